"""Each direction's location and scale, and each query's greatest ratio to them."""
