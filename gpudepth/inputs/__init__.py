"""Checks and converts what the caller passes, once, before any statistic sees it."""
