"""The responses of curves to short filters. See kernels/detection/filters.cu."""

import numpy as np

from gpudepth.algorithms.detection import numpy_form
from gpudepth.algorithms.detection.numpy_form import LEVELS, Filters, Singles
from gpudepth.algorithms.detection.panels import in_panels
from gpudepth.arrays import Array, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Workspace, round_up, size, spans

_PANEL = constant("kFilterPanel")


@operation(numpy_form.pooled_responses)
def pooled_responses(workspace: Workspace, curves: Singles, weights: Singles, filters: Filters) -> Singles:
    """Returns (LEVELS + 2, filters, m) features of (m, T, d) curves.

    They are the weight of the points at which a response is above each of its filter's levels, then the least and the
    greatest response. The weights are whole, and sum to under 2^24.
    """
    device = workspace.device
    m, points, d = curves.shape
    count = len(filters.taps)
    shared = uploaded_filters(device, filters, weights)
    features = np.empty((LEVELS + 2, count, m), np.float32)

    def respond(span: slice) -> None:
        found = launch_filters(device, device.upload(in_panels(curves[span].swapaxes(1, 2), _PANEL)), shared)
        features[:, :, span] = to_host(found)[:, :, : size(span)]

    curve_bytes = 4 * (points * d + (LEVELS + 2) * count)
    tile = min(workspace.tile(16 * points), workspace.fitting(curve_bytes, device.worker_count()))
    device.for_each(respond, spans(m, round_up(tile, _PANEL)))
    return features


def uploaded_filters(device: Device, filters: Filters, weights: Singles) -> dict[str, Array]:
    return {name: device.upload(array) for name, array in (filters._asdict() | {"weights": weights}).items()}


def launch_filters(device: Device, panels: Array, filters: dict[str, Array]) -> Array:
    """Returns the features of (panels, d, T, 32) curves on the device, given the `uploaded_filters`."""
    _, d, points, _ = panels.shape
    m = len(panels) * _PANEL
    count = len(filters["taps"])
    features = device.empty((LEVELS + 2, count, m), np.float32)
    sizes = {"m": m, "channel_count": d, "points": points, "filters": count}
    device.launch("pool_responses", device.blocks(m, count), curves=panels, **sizes, **filters, features=features)
    return features
