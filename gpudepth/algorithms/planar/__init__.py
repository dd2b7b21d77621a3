"""Exact halfspace depth of many points in the plane, in less than quadratic time."""
