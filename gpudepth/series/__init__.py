"""Turns readings in time into curves on one grid."""
