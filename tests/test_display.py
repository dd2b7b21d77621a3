"""Every result prints in a few lines, whatever its size."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

import gpudepth
from tests.samples import shaped

POINTS = pd.DataFrame(shaped("normal", 300, 2), columns=["<x>", "y"])
CURVES = pd.DataFrame(shaped("normal", 200, 50))
RESULTS = {
    "regions": lambda: gpudepth.depth_regions(POINTS),
    "arrangement": lambda: gpudepth.arrangement_regions(shaped("normal", 14, 3)),
    "grid": lambda: gpudepth.depth_grid(POINTS),
    "bagplot": lambda: gpudepth.bagplot(POINTS),
    "details": lambda: gpudepth.outlyingness(POINTS, details=True),
    "boxplot": lambda: gpudepth.functional_boxplot(CURVES),
    "outliers": lambda: gpudepth.functional_outliers(CURVES, method="combined"),
    "trends": lambda: gpudepth.theil_sen(np.arange(200), CURVES),
    "dynamic": lambda: gpudepth.DynamicDepth(POINTS),
    "clusters": lambda: gpudepth.learn.k_medoids(POINTS, 2),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_is_short_as_text_and_as_html(name):
    result = RESULTS[name]()
    assert len(repr(result)) < 1500
    assert repr(result).count("\n") < 8
    assert len(result._repr_html_()) < 4000
    assert "<x>" not in result._repr_html_()


def test_every_public_result_has_a_table():
    kinds = [getattr(module, name) for module in (gpudepth, gpudepth.learn) for name in module.__all__]
    assert [kind for kind in kinds if dataclasses.is_dataclass(kind) and "_repr_html_" not in vars(kind)] == []


def test_regions_are_still_a_list():
    regions = gpudepth.depth_regions(POINTS, [1, 2])
    assert regions == [regions[0], regions[1]]
    assert [region.level for region in pickle.loads(pickle.dumps(regions))] == [1, 2]
