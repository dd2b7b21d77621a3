"""Depths at every grid point of a set of curves, and their sums over the grid."""
