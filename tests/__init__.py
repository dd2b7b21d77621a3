"""A package, so that no other called `tests` can take its place in `python -m tests.hardware`."""
