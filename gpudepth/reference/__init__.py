"""A sample that is fitted once, to give the depths and the ranks of new points or curves."""
