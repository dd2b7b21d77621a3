"""Halfspace counts: on a line, in the plane, over given directions, and at pixels."""
