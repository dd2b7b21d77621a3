"""Outlyingness over given directions. See kernels/outlyingness/directions.cu."""

from functools import partial

import numpy as np

from gpudepth.algorithms.outlyingness import numpy_form
from gpudepth.algorithms.outlyingness.estimators import Estimators, Ratios
from gpudepth.algorithms.outlyingness.location_scale import fit_on_device
from gpudepth.algorithms.prepare.convert import working_rows
from gpudepth.algorithms.prepare.weighted_rows import WeightedRows, query_tiles
from gpudepth.algorithms.projection.keys import GROUP, PANEL, Panels
from gpudepth.arrays import Array, Floats, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.launch import Shared
from gpudepth.backends.operation import operation
from gpudepth.backends.workspace import Workspace, round_up, size, spans
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.sample import CheckedSample
from gpudepth.progress import Report, part_of

_DIRECTIONS_A_LAUNCH = 1024
_MOST_SINGLE_ERROR = 0.1  # of a typical row's ratio in float32


@operation(numpy_form.max_over_directions)
def max_over_directions(
    workspace: Workspace,
    checked: CheckedSample,
    coordinates: Coordinates,
    directions: Floats,
    estimators: Estimators,
    report: Report,
) -> Ratios:
    """Returns each query's greatest distance from a direction's location, in that direction's scales."""
    device, n, m = workspace.device, len(checked.data), len(checked.queries)
    convert = partial(working_rows, workspace, coordinates=coordinates)
    needs_fit = estimators.fitted is None
    data = WeightedRows.of(device, convert(checked.data), merge=coordinates.has_ties and needs_fit)
    fitting_share = 3 * n / (3 * n + m) if needs_fit else 0
    fitting_report = part_of(report, fitting_share)
    fitted, data_panels = fit_on_device(workspace, data, coordinates, directions, estimators, fitting_report)
    of_directions = _standardized(device, fitted, data.width, is_thin=False)
    errors = to_host(of_directions["errors"])[:, 0] * data.width**0.5
    if is_thin := bool(2 * np.count_nonzero(errors > _MOST_SINGLE_ERROR) > len(errors)):
        of_directions = _standardized(device, fitted, data.width, is_thin=True)
    ratios = Ratios(device.empty(m), device.empty(m), device.empty(m, np.int32))
    for span, queries in query_tiles(workspace, checked, data, convert):
        is_reused = queries is data and not is_thin
        panels = data_panels if data_panels and is_reused else Panels(device, queries, double=is_thin)
        tile_report = part_of(report, (1 - fitting_share) * size(span) / m)
        best, sides = _greatest_ratios(workspace, panels, of_directions, tile_report)
        device.launch(
            "unpack_outlyingness",
            device.blocks(size(span)),
            best=best,
            best_sides=sides,
            groups=queries.groups,
            m=size(span),
            outlyingness=ratios.outlyingness[span],
            depths=ratios.depth[span],
            sides=ratios.sides[span],
        )
    return ratios


def _standardized(device: Device, fitted: Shared, d: int, *, is_thin: bool) -> Shared:
    """Returns the fitted directions, with the coefficients and the errors of the product that rules most out."""
    k = fitted["scales"].size
    groups = -(-k // GROUP)
    shared = Shared(fitted, d=d, errors=device.empty((groups, 2), np.float32))
    shared["coefficients"] = device.empty((groups, d + 1, GROUP), np.float64 if is_thin else np.float32)
    kernel = "standardize_thin_directions" if is_thin else "standardize_directions"
    device.run(shared.bind(kernel, device.blocks(groups), count=k))
    return shared


def _greatest_ratios(
    workspace: Workspace, panels: Panels, of_directions: Shared, report: Report
) -> tuple[Array, Array]:
    device, queries = workspace.device, panels.source
    m, d, k = len(queries), queries.width, of_directions["scales"].size
    kernel = "max_thin_outlyingness" if panels.values.dtype == np.float64 else "max_outlyingness"
    best, sides = device.full(m, -1.0), device.empty(m, np.int32)

    def rank(span: slice) -> None:
        shared = Shared(of_directions, queries=queries.rows[span], m=size(span), best=best[span], sides=sides[span])
        shared.update(panels=panels.values[span.start // PANEL :], lengths=panels.lengths[span.start :])
        blocks = device.blocks(size(span), least=device.run_rows(4 * d))
        for chunk in spans(k, _DIRECTIONS_A_LAUNCH):
            device.run(shared.bind(kernel, blocks, first=chunk.start, stop=chunk.stop))

    query_cells = min(k, _DIRECTIONS_A_LAUNCH) * (d + 8) // 64
    device.for_each(rank, spans(m, round_up(workspace.tile(query_cells), PANEL)), report=report)
    return best, sides
