"""Distances to the nearest rows, and the responses of curves to short filters: the measures of the outlier rule."""
