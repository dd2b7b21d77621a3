"""Depths of points."""
