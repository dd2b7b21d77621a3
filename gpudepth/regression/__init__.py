"""The depth of a fit, and robust fits."""
