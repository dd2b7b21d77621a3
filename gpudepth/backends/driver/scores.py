"""From the kernels' scores to depths. See kernels/score.cuh and kernels/results.cu."""

import numpy as np

from gpudepth.arrays import Array
from gpudepth.backends.base import Found
from gpudepth.backends.device import Device
from gpudepth.backends.driver.cloud import Cloud
from gpudepth.backends.driver.workspace import size

NO_SCORE = 2**63 - 1


def empty_result(device: Device, m: int) -> Found:
    return Found(device.empty(m), device.empty(m, np.int32))


def unpack_scores(
    device: Device, best: Array, queries: Cloud, bits: int, total: int, found: Found, span: slice
) -> None:
    m = size(span)
    device.launch(
        "unpack_scores",
        device.blocks(m),
        best,
        queries.groups,
        m,
        bits,
        total,
        found.depth[span],
        found.sides[span],
    )
