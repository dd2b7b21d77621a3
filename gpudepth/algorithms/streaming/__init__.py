"""Histograms that add up over tiles of rows, for data that do not fit in memory."""
