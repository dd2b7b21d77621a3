"""Curves and surfaces: their depths, summaries and outliers."""
