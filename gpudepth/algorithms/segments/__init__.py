"""Ranks, medians and scales within many equal runs of values at once."""
