"""The default outlier rule for curves and surfaces. docs/outliers.md explains it."""
