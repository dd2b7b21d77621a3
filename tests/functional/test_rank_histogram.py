"""The ranks of observations among their ensembles."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import gpudepth
from gpudepth import functional_depth, rank_histogram
from gpudepth.errors import InputError
from tests.ensembles import forecast

Z = forecast().z.isel(level=0)
OBSERVED = forecast(1).z.isel(level=0, number=0, drop=True)


def pools(*shape):
    return np.random.default_rng(0).normal(size=shape)


def with_gaps(values, share):
    return np.where(np.random.default_rng(1).random(values.shape) < share, np.nan, values)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((9,), {"grid": np.arange(9) ** 1.5}),
        ((9, 2), {"depth": "halfspace", "grid_weights": np.arange(1, 10) ** 0.5}),
        ((3, 4), {"depth": "projection", "domain_ndim": 2, "mask": np.eye(3, 4)}),
        ((9,), {"depth": "modal"}),
    ],
)
def test_the_rank_is_that_of_the_depth_in_the_pool(shape, options, backend, monkeypatch):
    monkeypatch.setattr(gpudepth.functional.rank_histogram, "_VALUES_A_BLOCK", 500)
    values = pools(20, 8, *shape)
    found = rank_histogram(values[:, 1:], values[:, 0], backend=backend, **options)
    depths = np.array([functional_depth(pool, **{"depth": "modified-band"} | options) for pool in values])
    assert ((depths < depths[:, :1]).sum(axis=1) <= found.ranks).all()
    assert (found.ranks < (depths <= depths[:, :1]).sum(axis=1)).all()
    assert found.counts.tolist() == np.bincount(found.ranks, minlength=8).tolist()


RAIN = (pools(3000, 8, 12) - 1.5).clip(0).round(1)
WALKS = pools(3000, 8, 12).cumsum(axis=2)
FAIR = {
    "walks": (WALKS[:, 1:], WALKS[:, 0]),
    "rain": (RAIN[:, 1:], RAIN[:, 0]),
    "rain in two types": (RAIN[:, 1:].astype(np.float32), RAIN[:, 0]),
    "one number": (RAIN[:, 1:, 0], RAIN[:, 0, 0]),
    "all dry": (0 * RAIN[:, 1:], 0 * RAIN[:, 0]),
    "gaps in the observations": (WALKS[:, 1:], with_gaps(WALKS[:, 0], 0.7)),
    "gaps in the members": (with_gaps(WALKS[:, 1:], 0.1), WALKS[:, 0]),
    "lost members": (WALKS[:, 1:] + with_gaps(np.zeros((3000, 7, 1)), 0.4), WALKS[:, 0]),
}


@pytest.mark.parametrize("kind", FAIR)
def test_exchangeable_data_give_a_flat_histogram(kind):
    found = rank_histogram(*FAIR[kind], nan_policy="omit")
    assert stats.chisquare(found.counts).pvalue > 0.002
    assert found.counts.sum() == np.count_nonzero(~np.isnan(found.ranks)) > 2900


@pytest.mark.parametrize(("scale", "bias", "fullest"), [(0.5, 0, 0), (1, 1, 0), (2, 0, 9)])
def test_a_wrong_spread_or_a_bias_shows(scale, bias, fullest):
    values = pools(100, 10, 30)
    assert rank_histogram(scale * values[:, 1:] + bias, values[:, 0]).counts[fullest] > 70


def test_labelled_cases_are_matched_weighed_saved_and_drawn(tmp_path):
    cosines, weights = np.cos(np.radians(Z.lat)), pd.Series([3, 2, 0.5], Z.indexes["time"][::-1])
    found = rank_histogram(Z.T.chunk(time=1), OBSERVED[::-1, ::-1], grid_weights=cosines, weights=weights)
    plain = rank_histogram(
        Z.values.swapaxes(0, 1), OBSERVED.values, domain_ndim=2, grid_weights=cosines.values[:, None]
    )
    assert found.ranks.values.tolist() == plain.ranks.tolist()
    assert found.counts.tolist() == np.bincount(plain.ranks, [0.5, 2, 3], 11).tolist()
    pickle.loads(pickle.dumps(found)).to_dataset().to_netcdf(tmp_path / "r.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "r.nc").ranks.valid_time.variable, Z.valid_time.variable)
    assert [bar.get_height() for bar in found.plot(Figure().subplots()).patches] == found.counts.tolist()


@pytest.mark.parametrize(
    ("ensembles", "observed", "options", "message"),
    [
        (Z, OBSERVED.assign_attrs(units="m"), {}, "observed is in m"),
        (Z, OBSERVED.assign_coords(time=OBSERVED.time + pd.Timedelta("365D")), {}, "observed lacks the label"),
        (Z, OBSERVED[:, 1:], {}, "observed lacks lat 90"),
        (Z[:, 0], OBSERVED[0], {}, "case_dim"),
        (Z, OBSERVED.where(OBSERVED.time != OBSERVED.time[1]), {}, "observed has NaN.* in case 1"),
        (Z, OBSERVED, {"weights": np.ones(10)}, "each of the 3 cases"),
        (Z.values, OBSERVED.values, {}, r"must have shape \(cases, members"),
        (Z, np.nan * OBSERVED, {"nan_policy": "omit"}, "no case has"),
    ],
)
def test_what_does_not_match_is_refused(ensembles, observed, options, message):
    with pytest.raises(InputError, match=message):
        rank_histogram(ensembles, observed, **options)


def test_members_beyond_the_range_of_the_observations_type_are_not_infinite():
    members = np.array([[-1e6, -1e5, 1e5, 1e6]])
    assert rank_histogram(members, np.zeros(1, np.float16)).ranks.tolist() == [4]
