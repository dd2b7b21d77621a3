"""The one driver that plans and launches the kernels, on a GPU or on the CPU."""

from collections.abc import Callable
from importlib import import_module
from typing import Concatenate, ParamSpec, TypeVar

from gpudepth.backends.device import Device
from gpudepth.backends.driver import (
    band,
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
from gpudepth.backends.driver.workspace import Workspace

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_LEAST_BUDGET = 2**16


class KernelBackend:
    def __init__(self, device: Device) -> None:
        self.device = device
        self.name = device.name
        self.description = device.description
        self.survey = self._operation(reading.survey)
        self.halfspace_line = self._operation(halfspace.halfspace_line)
        self.halfspace_directions = self._operation(halfspace.halfspace_directions)
        self.halfspace_plane = self._operation(plane.halfspace_plane)
        self.outlyingness = self._operation(projection.outlyingness)
        self.standards = self._operation(projection.standards)
        self.plane_floors = self._operation(plane.plane_floors)
        self.halfspace_grid = self._operation(grid.halfspace_grid)
        self.directional_quantiles = self._operation(grid.directional_quantiles)
        self.level_leaves = self._operation(sectors.level_leaves)
        self.curve_scores = self._operation(curves.curve_scores)
        self.integrate_curves = self._operation(curves.integrate_curves)
        self.band_counts = self._operation(band.band_counts)
        self.stack_plane = self._operation(plane.stack_plane)
        self.stack_halfspace = self._operation(stack.stack_halfspace)
        self.stack_outlyingness = self._operation(stack.stack_outlyingness)
        self.stack_space = self._operation(flags.stack_space)
        self.stack_simplices = self._operation(flags.stack_simplices)
        self.stack_determinants = self._operation(flags.stack_determinants)
        self.stack_unit_vectors = self._operation(sums.stack_unit_vectors)
        self.count_holding = self._operation(sums.count_holding)
        self.sum_magnitudes = self._operation(sums.sum_magnitudes)
        self.descend = self._operation(descent.descend)
        self.weights_above = self._operation(descent.weights_above)
        self.tally_rungs = self._operation(ladders.tally_rungs)
        self.bound_by_rungs = self._operation(ladders.bound_by_rungs)
        self.least_crossings = self._operation(crossings.least_crossings)

    def __reduce__(self) -> tuple[object, ...]:
        """Results hold their back end. A copy takes that of the same name, or the best where there is no such."""
        return import_module("gpudepth.backends.selection").restored_backend, (self.name,)

    def _operation(self, plan: Callable[Concatenate[Workspace, _Arguments], _Result]) -> Callable[_Arguments, _Result]:
        """Runs a plan on the device, and again with smaller tiles each time that memory runs out."""

        def run(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
            with self.device.active():
                share = 1.0
                while True:
                    space = Workspace(self.device, share)
                    try:
                        return plan(space, *arguments, **options)
                    except self.device.out_of_memory as error:
                        # Only the text is kept: the error holds the frames, and so the arrays, of the failed try.
                        reason = str(error)
                    if share * space.device.memory_budget() <= _LEAST_BUDGET or share < 1e-6:
                        raise MemoryError(
                            f"{self.name} cannot hold the data and the smallest tile ({reason}); "
                            "use fewer rows or another back end"
                        )
                    share /= 4

        return run
