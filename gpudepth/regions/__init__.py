"""Depth regions and what is built on them: pixel grids, medians, the bagplot."""
