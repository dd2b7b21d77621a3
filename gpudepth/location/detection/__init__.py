"""The default outlier rule for tables, and what it shares with that for curves. docs/outliers.md explains it."""
