"""The rows and the quantiles that shape a depth region."""
