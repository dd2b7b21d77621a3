"""The search for each query's own direction."""
