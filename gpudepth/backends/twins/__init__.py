"""The `numpy` back end: a short, plain twin of each kernel."""

import numpy as np

from gpudepth.backends.twins import (
    crossings,
    curves,
    descent,
    flags,
    grid,
    halfspace,
    ladders,
    plane,
    projection,
    reading,
    sectors,
    stack,
    sums,
)


class NumpyBackend:
    name = "numpy"
    description = f"NumPy {np.__version__}"

    survey = staticmethod(reading.survey)
    halfspace_line = staticmethod(halfspace.halfspace_line)
    halfspace_directions = staticmethod(halfspace.halfspace_directions)
    halfspace_plane = staticmethod(plane.halfspace_plane)
    outlyingness = staticmethod(projection.outlyingness)
    standards = staticmethod(projection.standards)
    plane_floors = staticmethod(plane.plane_floors)
    halfspace_grid = staticmethod(grid.halfspace_grid)
    directional_quantiles = staticmethod(grid.directional_quantiles)
    level_leaves = staticmethod(sectors.level_leaves)
    curve_scores = staticmethod(curves.curve_scores)
    integrate_curves = staticmethod(curves.integrate_curves)
    band_counts = staticmethod(curves.band_counts)
    stack_plane = staticmethod(stack.stack_plane)
    stack_halfspace = staticmethod(stack.stack_halfspace)
    stack_outlyingness = staticmethod(stack.stack_outlyingness)
    stack_space = staticmethod(flags.stack_space)
    stack_simplices = staticmethod(flags.stack_simplices)
    stack_determinants = staticmethod(flags.stack_determinants)
    stack_unit_vectors = staticmethod(sums.stack_unit_vectors)
    count_holding = staticmethod(sums.count_holding)
    sum_magnitudes = staticmethod(sums.sum_magnitudes)
    descend = staticmethod(descent.descend)
    weights_above = staticmethod(descent.weights_above)
    tally_rungs = staticmethod(ladders.tally_rungs)
    bound_by_rungs = staticmethod(ladders.bound_by_rungs)
    least_crossings = staticmethod(crossings.least_crossings)
