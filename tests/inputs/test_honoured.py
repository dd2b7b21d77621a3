"""What arguments state is honoured: the result is that of the plain arrays that they mean, or a refusal."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpudepth as g
from gpudepth.learn import DepthOutlierDetector

RANDOM = np.random.default_rng(0)
VALUES = RANDOM.normal(np.arange(12).reshape(3, 4), size=(12, 3, 4)).round(2)
COORDS = {"lat": [-30.0, 0, 30], "lon": [0.0, 90, 180, 270]}
FIELDS = xr.DataArray(VALUES, COORDS, ("member", "lat", "lon"), "tas", {"units": "K"})
DEPTHS = g.functional_depth(VALUES, domain_ndim=2)
CURVES, UNEVEN = VALUES.reshape(12, 12), np.arange(12.0) ** 2
TRACKS = np.stack([180 + 3 * RANDOM.normal(size=(12, 5)), RANDOM.normal(size=(12, 5))], axis=2).round(2)
WRAPPED = np.where(TRACKS > 180, (TRACKS - 360).round(2), TRACKS)


class Quantity(np.ndarray):
    """As astropy's arrays are: NumPy's own, with a unit and perhaps a mask."""

    def __new__(cls, values, unit=None, mask=None):
        self = np.asarray(values).view(cls)
        self.unit, self.mask = unit, mask
        return self


def saved(reference, folder):
    reference.save(folder / "r.npz")
    return pickle.loads(pickle.dumps(g.load(folder / "r.npz")))


AGAINST = {
    "arrays": lambda curves, others, folder: g.functional_depth(curves, others),
    "dask": lambda curves, others, folder: g.functional_depth(curves.chunk(1).chunk(member=-1), others.chunk()),
    "lists": lambda curves, others, folder: g.functional_depth(list(curves), list(others.transpose("member", ...))),
    "one list": lambda curves, others, folder: g.functional_depth([*curves[:5], *others.transpose("member", ...)[5:]]),
    "reference": lambda curves, others, folder: saved(g.Reference(curves), folder).depth(others),
    "listed reference": lambda curves, others, folder: saved(g.Reference(list(curves)), folder).depth(others),
}
THE_SAME = {
    "reversed": FIELDS.isel(lat=slice(None, None, -1)),
    "from -180": FIELDS.assign_coords(lon=(FIELDS.lon + 180) % 360 - 180).sortby("lon"),
    "transposed": FIELDS.transpose("lon", "member", "lat"),
    "renamed": FIELDS.rename(lat="latitude").transpose("lon", "latitude", "member").isel(latitude=[2, 0, 1]),
    "spelt out": FIELDS.assign_attrs(units="kelvin"),
}
OTHERWISE = {
    "degC": FIELDS.assign_attrs(units="degC"),
    "lacks lat": FIELDS.assign_coords(lat=[0.0, 30, 60]),
}


@pytest.mark.parametrize("way", AGAINST)
def test_coordinates_are_matched_by_value_and_others_are_refused(way, tmp_path):
    for others in THE_SAME.values():
        np.testing.assert_allclose(AGAINST[way](FIELDS, others, tmp_path), DEPTHS)
    for cause, others in OTHERWISE.items():
        with pytest.raises(g.InputError, match=cause):
            AGAINST[way](FIELDS, others, tmp_path)


def tracks(values):
    return xr.DataArray(values, {"channel": ["lon", "lat"]}, ("member", "time", "channel"))


def places(values):
    return pd.DataFrame(values[:, 0], columns=["lon", "lat"])


def on(axis, dim="time"):
    return xr.DataArray(CURVES, {dim: axis}, ("member", dim))


CHAINS = xr.DataArray(CURVES.reshape(3, 4, 12), dims=("chain", "draw", "x"))
COUNTS = np.arange(12) % 3 + 1
IS_HIDDEN = np.eye(12, dtype=bool)
TICKS = np.datetime64("2020-01-01T13:00", "ns") + np.arange(12).astype("m8[ns]")
MASK = FIELDS[0] > 5
EQUAL = {
    "uneven coordinate": lambda: [g.functional_depth(on(UNEVEN)), g.functional_depth(CURVES, grid=UNEVEN)],
    "uneven columns": lambda: [g.functional_depth(on(UNEVEN).to_pandas()), g.functional_depth(CURVES, grid=UNEVEN)],
    "dates as text": lambda: [
        g.functional_depth(
            pd.DataFrame(CURVES, columns=(np.datetime64("2024-01-01") + UNEVEN.astype(int).astype("m8[D]")).astype(str))
        ),
        g.functional_depth(CURVES, grid=UNEVEN),
    ],
    "even coordinate": lambda: [g.functional_depth(on(range(12))), g.functional_depth(CURVES, grid=range(12))],
    "months in digits": lambda: [g.functional_depth(on(np.r_[202207:202213, 202301:202307])), DEPTHS],
    "stations": lambda: [g.functional_depth(on(UNEVEN, "station")), DEPTHS],
    "members last": lambda: [g.functional_depth(xr.DataArray(CURVES.T, dims=("time", "member"))), DEPTHS],
    "rows last": lambda: [g.spatial_depth(xr.DataArray(CURVES.T, dims=("x", "sample"))), g.spatial_depth(CURVES)],
    "chains": lambda: [g.functional_depth(CHAINS), g.functional_boxplot(CHAINS, depth="halfspace").depth, DEPTHS],
    "named chains": lambda: [g.functional_depth(CHAINS.T.chunk(), CHAINS, dim=("chain", "draw")), DEPTHS],
    "weights of chains": lambda: [
        g.functional_depth(CHAINS, weights=xr.DataArray(COUNTS.reshape(3, 4), dims=("chain", "draw")).T),
        g.functional_depth(CURVES, weights=COUNTS),
    ],
    "reversed mask": lambda: [g.functional_depth(FIELDS, mask=mask) for mask in (MASK.values, MASK[::-1, ::-1].T)],
    "another year": lambda: [
        g.functional_depth(*(on(pd.date_range(year, periods=12)) for year in ("2023", other)))
        for other in ("2023", "2024")
    ],
    "a mask of its own": lambda: [
        g.functional_depth(curves, nan_policy="omit")
        for curves in (Quantity(CURVES, mask=IS_HIDDEN), np.where(IS_HIDDEN, np.nan, CURVES))
    ],
    "masked rows": lambda: [
        g.spatial_depth(rows, nan_policy="omit")
        for rows in (Quantity(CURVES[:, :2], "m", IS_HIDDEN[:, :2]), list(np.ma.array(CURVES, mask=IS_HIDDEN)[:, :2]))
    ],
    "date line": lambda: [g.median(places(own)).point for own in (WRAPPED, TRACKS)],
    "queries from -180": lambda: [g.Reference(places(TRACKS)).depth(places(own)) for own in (WRAPPED, TRACKS)],
    "tracks": lambda: [
        g.functional_depth(TRACKS),
        g.functional_depth(tracks(WRAPPED)),
        g.functional_depth(tracks(da.from_array(WRAPPED, (12, 2, 1))), WRAPPED),
        g.functional_depth([pd.DataFrame(own, columns=["lon", "lat"]) for own in WRAPPED]),
        g.Reference(tracks(WRAPPED)).depth(tracks(WRAPPED)),
    ],
    "drift": lambda: [g.theil_sen(range(4), pd.Series([177, 179, -179, -177], name="lon")).slope, 2],
    "drifts": lambda: [g.theil_sen(range(3), xr.DataArray([[178, 1], [-179, 4], [-176, 7]], name="lon")).slope, 3],
    "estimator": lambda: [
        DepthOutlierDetector().fit(places(own)).score_samples(places(WRAPPED)) for own in (WRAPPED, TRACKS)
    ],
    "estimator of curves": lambda: [
        DepthOutlierDetector(curves=True).fit(on(UNEVEN).T).score_samples(own)
        for own in (CURVES, on(UNEVEN)[:, ::-1].T)
    ],
    "resampled track": lambda: [
        g.resample_curves([[0, 2]], [pd.Series([179, -179], name="lon")], grid=3).values[0],
        [179, 180, 181],
    ],
    "trimmed copies": lambda: [
        g.trimmed_mean(CURVES, 0.3, weights=COUNTS),
        g.trimmed_mean(CURVES.repeat(COUNTS, 0), 0.3),
    ],
    "two samples": lambda: [
        g.two_sample_test(CURVES.astype(kind), CURVES, depth="modified-band", permutations=1).statistic for kind in "fd"
    ],
    "nanoseconds": lambda: [g.theil_sen(TICKS, UNEVEN**0.5).predict(TICKS) + 1, np.arange(1, 13)],
    "singles in a list": lambda: [g.functional_depth([*CURVES[:6].astype(np.float32), *CURVES[6:]]), DEPTHS],
}


@pytest.mark.parametrize("case", EQUAL)
def test_a_stated_input_gives_what_its_plain_values_do(case):
    first, *others = EQUAL[case]()
    for other in others:
        np.testing.assert_allclose(first, other)


WILD = np.vstack([VALUES[:, 0, :3], [1e20, 0, 0]])
REFUSED = [
    ("in cm", lambda: g.halfspace_depth(Quantity(CURVES, "m"), Quantity(CURVES, "cm"))),
    (
        "in cm",
        lambda: g.halfspace_depth(Quantity(CURVES, "m", CURVES > 11), Quantity(CURVES, "cm"), nan_policy="omit"),
    ),
    ("in cm", lambda: g.functional_depth([Quantity(CURVES[0], "m"), Quantity(CURVES[1], "cm")])),
    ("in cm", lambda: g.Reference(Quantity(CURVES, "m")).add(CURVES).depth(Quantity(CURVES, "cm"))),
    ("in cm", lambda: g.theil_sen(Quantity(UNEVEN, "m"), UNEVEN).predict(Quantity(UNEVEN, "cm"))),
    ("in cm", lambda: DepthOutlierDetector().fit(Quantity(CURVES[:, :2], "m")).predict(Quantity(CURVES[:, :2], "cm"))),
    ("in cm", lambda: g.resample_curves([UNEVEN] * 2, [Quantity(UNEVEN, "m"), Quantity(UNEVEN, "cm")])),
    ("one curve", lambda: g.functional_outliers(CURVES[:1])),
    ("lacks the column", lambda: g.functional_depth(pd.DataFrame(CURVES[:, 1:]), pd.DataFrame(CURVES).iloc[:, 1:])),
    ("lacks the label", lambda: g.halfspace_depth(pd.Series(UNEVEN), weights=pd.Series(COUNTS, range(1, 13)))),
    ("go all round", lambda: g.spatial_depth(pd.DataFrame({"wind_direction": np.arange(0, 360, 10)}))),
    ("name one with dim", lambda: g.functional_depth(xr.DataArray(CURVES, dims=("time", "station")))),
    ("channels come last", lambda: g.functional_depth(CURVES[:, None], depth="spatial")),
    ("one curve", lambda: g.functional_boxplot(CURVES[:1])),
    ("level 99.*from -?\\d", lambda: g.contour_boxplot(FIELDS, level=99)),
    ("1e\\+20", lambda: g.projection_depth(WILD, method="exact")),
    ("1e\\+20", lambda: g.median(WILD, method="exact")),
    ("levels above 1", lambda: g.depth_regions(WILD)),
    ("1e\\+20", lambda: g.peeling_depth(WILD)),
    ("1e\\+20", lambda: g.median(WILD, depth="oja")),
]


@pytest.mark.parametrize(("cause", "call"), REFUSED)
def test_what_is_at_odds_or_means_nothing_is_refused(cause, call):
    with pytest.raises(g.InputError, match=cause):
        call()
