"""Clusters of fields: the grid's options, and labelled results."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.distance import cdist
from sklearn.utils import get_tags

from gpudepth import functional_depth, learn, projection_depth
from gpudepth.errors import InputError
from tests.ensembles import ocean

CLUSTERS = [learn.k_medoids, learn.hierarchical_clusters]
TRUTH = np.array([0, 1, 1, 0, 2, 2, 0, 1, 2])
SEA = (
    (ocean() + xr.DataArray(6.0 * TRUTH, dims="member")).assign_coords(member=list("abcdefghi")).assign_attrs(units="K")
)


@pytest.mark.parametrize("cluster", CLUSTERS)
def test_scenarios_are_one_call(cluster, tmp_path):
    sea = SEA.copy()
    sea[2, 2:5] = np.nan
    found = cluster(sea.T, 3, nan_policy="omit")
    xr.testing.assert_equal(found.labels, SEA.member.copy(data=TRUTH))
    wanted = functional_depth(sea[TRUTH == 2], depth="projection", nan_policy="omit")
    xr.testing.assert_allclose(found.depths[TRUTH == 2], wanted)
    pickle.loads(pickle.dumps(found)).to_dataset().to_netcdf(tmp_path / "r.nc")
    saved = xr.load_dataset(tmp_path / "r.nc")
    assert saved["size"].values.tolist() == [3, 3, 3]
    assert saved["median"].units == "K"
    np.testing.assert_array_equal(saved["median"].transpose(..., "y", "x"), sea.sel(member=saved.median_member.values))
    with pytest.raises(InputError, match="nan_policy='omit'"):
        cluster(sea, 3)


@pytest.mark.parametrize("cluster", CLUSTERS)
def test_only_what_has_weight_parts_the_members(cluster):
    fields = np.random.default_rng(0).normal(size=(9, 4, 5))
    fields[:, 0] += 9 * TRUTH[:, None]
    fields[:, 1] += 900 * (np.arange(9) % 3)[:, None]
    fields[:, 2, 0] = np.nan
    options = {"domain_ndim": 2, "mask": np.isnan(fields[0])}
    assert cluster(fields, 3, **options).labels.tolist() == [0, 1, 2] * 3
    assert cluster(fields, 3, grid_weights=[[1], [1e-9], [1], [1]], **options).labels.tolist() == TRUTH.tolist()


@pytest.mark.parametrize("metric", ["euclidean", "cityblock"])
def test_new_fields_go_to_the_nearest_medoid_by_the_same_weights(metric):
    coordinates = {"lat": [0.0, 40, 80], "lon": [0, 1, 2, 3]}
    fields = xr.DataArray(np.random.default_rng(0).normal(size=(40, 3, 4)), coordinates, ("number", "lat", "lon"))
    weights = np.cos(np.radians(fields.lat))
    found = learn.k_medoids(fields[:20], 4, grid_weights=weights, metric=metric)
    rows = fields.values.reshape(40, -1)
    wanted = cdist(rows, rows[found.medoids], metric, w=weights.values.repeat(4)).argmin(axis=1)
    assert found.labels.values.tolist() == wanted[:20].tolist()
    assert found.predict(fields[:, ::-1].T).tolist() == wanted.tolist()
    with pytest.raises(InputError, match="cannot weigh"):
        learn.k_medoids(fields, 4, grid_weights=weights, metric="seuclidean")


def test_the_units_of_a_variable_do_not_decide():
    pressure = (1000 * ocean(1)).assign_attrs(units="Pa")
    found = learn.k_medoids(
        xr.Dataset({"heat": SEA, "pressure": pressure}), 3, nan_policy="omit", depth="modified-band"
    )
    assert found.labels.values.tolist() == TRUTH.tolist()


@pytest.mark.parametrize("cluster", CLUSTERS)
def test_a_large_cluster_gets_a_bound_unless_the_depth_is_named(cluster):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 3)), np.arange(400) + 7)
    tight = projection_depth(frame)
    pd.testing.assert_series_equal(cluster(frame, 1, depth="projection").depths, tight)
    assert np.corrcoef(cluster(frame, 1).depths, tight)[0, 1] > 0.99


def test_estimators_declare_that_they_take_curves():
    assert get_tags(learn.DDClassifier()).input_tags.three_d_array
    assert not get_tags(learn.DeepestRegressor()).input_tags.three_d_array


@pytest.mark.parametrize("are_curves", [False, True])
def test_the_date_line_parts_no_cluster(are_curves):
    east = np.array([178.0, 179, -179, -178, 120, 121])
    places = (
        xr.DataArray(np.c_[east, east], dims=("member", "time"), name="lon")
        if are_curves
        else pd.Series(east, name="lon")
    )
    found = learn.k_medoids(places, 2, curves=are_curves)
    assert found.labels.values.tolist() == [0, 0, 0, 0, 1, 1]
    assert found.predict(places).tolist() == [0, 0, 0, 0, 1, 1]


def test_an_estimator_refuses_a_variable_in_other_units():
    other = xr.Dataset({"t": SEA.fillna(0).assign_attrs(units="degC"), "u": SEA.fillna(0).assign_attrs(units="m/s")})
    fitted = learn.DepthTransformer("spatial", curves=True).fit(other.assign(t=SEA.fillna(0)))
    with pytest.raises(InputError, match="t of X is in degC and that of the training data is in K"):
        fitted.transform(other)
