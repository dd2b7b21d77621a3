"""Exact halfspace, simplicial and Oja depth in any dimension, by recursive projection."""
