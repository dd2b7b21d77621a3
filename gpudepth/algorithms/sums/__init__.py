"""Sums over the rows, or over sampled simplices, for each query."""
