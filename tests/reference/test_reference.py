"""A reference gives the depths of the direct call, also when it has grown, or been saved."""

import datetime
import json
import pickle
import subprocess
import sys
import zipfile
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import gpudepth
from gpudepth import InputError, Reference, depth_with, functional_depth, halfspace_depth, load
from gpudepth.functional.depths import CURVE_DEPTHS
from gpudepth.location.depths import DEPTHS
from tests.samples import shaped

RANDOM = np.random.default_rng(0)
POINTS, NEW_POINTS = RANDOM.normal(size=(40, 3)).round(2), RANDOM.normal(size=(4, 3)).round(2) / 2
CURVES = RANDOM.uniform(size=(100, 6)).round(1)
NEW_CURVES = RANDOM.uniform(size=(3, 6)).round(1)


def copies_of(reference, folder):
    reference.save(folder / "saved.npz")
    return [reference, load(folder / "saved.npz"), pickle.loads(pickle.dumps(reference))]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *[(name, {}) for name in DEPTHS],
        *[
            (name, {"method": method})
            for name in ("halfspace", "projection")
            for method in ("random", "adaptive", "refined")
        ],
        ("halfspace", {"directions": RANDOM.normal(size=(5, 3)), "weights": np.arange(40) % 3}),
        ("projection", {"scale": "iqr", "location": "mean", "seed": 4}),
        ("mahalanobis", {"location": [0, 0, 1], "scatter": np.eye(3)}),
        ("spatial", {"whiten": True}),
    ],
)
def test_points_get_the_depths_of_the_direct_call(name, options, tmp_path):
    expected = getattr(gpudepth, f"{name}_depth")(POINTS, NEW_POINTS, **options)
    for reference in copies_of(Reference(POINTS, depth=depth_with(name, **options)), tmp_path):
        for _ in range(2):  # a pickle makes its index at the second call
            assert_array_equal(reference.depth(NEW_POINTS), expected)


@pytest.mark.parametrize("name", ["halfspace", "projection"])
@pytest.mark.parametrize("law", ["normal", "counts", "flat", "far"])
def test_deep_tied_and_far_points_get_them_too(name, law, backend):
    data = shaped("normal", 600, 3)
    data = {"normal": data, "counts": data.round(), "flat": data[:, [0, 1, 1]], "far": data * 1e-9 + 5}[law]
    points = np.vstack([data[:5], data.mean(axis=0), data[0] * 9])
    with gpudepth.configure(memory="64KiB"):  # so that most ranks are not kept
        reference = Reference(data, depth=name, directions=12, backend=backend)
    for asked in (points, points[:0], np.full((1, 3), 1e305), data):
        assert_array_equal(reference.depth(asked), DEPTHS[name].run(data, asked, directions=12, backend="cpu"))


GAPS = np.where(RANDOM.uniform(size=CURVES.shape) < 0.2, np.nan, CURVES)
READINGS = {
    "plain": (CURVES, {}),
    "grid": (CURVES.astype(np.float32), {"grid": [0, 1, 2, 5, 9, 10], "mask": np.arange(6) == 2, "alpha": 0.1}),
    "gaps": (np.ma.masked_invalid(GAPS), {"nan_policy": "omit", "grid_weights": [1, 2, 3, 1, 2, 3]}),
}


@pytest.mark.parametrize("reading", READINGS)
@pytest.mark.parametrize("name", CURVE_DEPTHS)
def test_curves_get_the_depths_of_the_direct_call(name, reading, tmp_path):
    curves, options = READINGS[reading]
    new = curves[:3] if reading == "gaps" else NEW_CURVES.astype(curves.dtype)
    expected = functional_depth(curves, new, depth=name, **options)
    for reference in copies_of(Reference(curves, depth=name, curves=True, **options), tmp_path):
        assert_array_equal(reference.depth(new), expected)
        assert_array_equal(reference.depth(new[0]), functional_depth(curves, new[0], depth=name, **options))


@pytest.mark.parametrize(
    "options", [{"depth": "modified-band"}, {"aggregate": "infimum"}, {"weights": np.arange(100) % 3}]
)
def test_every_back_end_finds_curves_among_the_sorted_values(options, backend):
    reference = Reference(GAPS, curves=True, nan_policy="omit", backend=backend, **options)
    assert_array_equal(reference.depth(GAPS[:3]), functional_depth(GAPS, GAPS[:3], nan_policy="omit", **options))


@pytest.mark.parametrize("shape", [(20, 15, 2), (20, 5, 3, 2)])
def test_channels_and_surfaces_are_taken(shape, tmp_path):
    curves, options = CURVES.reshape(shape), {"domain_ndim": len(shape) - 2, "depth": "projection", "directions": 9}
    for reference in copies_of(Reference(curves, **options), tmp_path):
        assert_array_equal(reference.depth(curves[:2] / 2), functional_depth(curves, curves[:2] / 2, **options))


def test_rows_with_gaps_are_left_out():
    found = Reference(GAPS[:, :2], nan_policy="omit").depth(GAPS[:9, 2:4])
    assert_array_equal(found, halfspace_depth(GAPS[:, :2], GAPS[:9, 2:4], nan_policy="omit"))
    assert np.isnan(found).any()


@pytest.mark.parametrize("are_curves", [False, True])
@pytest.mark.parametrize(
    "columns",
    [
        list("abc"),
        [0.5, 2, 7],
        pd.date_range("2020-01-01", periods=3, tz="Europe/Paris"),
        pd.date_range("2020-01-01", periods=3, tz="dateutil/Europe/Paris"),
        pd.period_range("2020-01", periods=3, freq="M"),
        [datetime.time(hour) for hour in (1, 5, 9)],
        pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)]),
    ],
    ids=lambda columns: type(columns[0]).__name__,
)
def test_columns_are_matched_by_label(columns, are_curves, tmp_path):
    data, new = pd.DataFrame(POINTS, columns=columns), pd.DataFrame(NEW_POINTS, list("wxyz"), columns)
    expected = (functional_depth if are_curves else halfspace_depth)(data, new)
    for reference in copies_of(Reference(data, curves=are_curves), tmp_path):
        pd.testing.assert_series_equal(reference.depth(new.iloc[:, ::-1]), expected)


def test_dimensions_and_coordinates_are_kept(tmp_path):
    cube = xr.DataArray(CURVES.reshape(100, 2, 3), {"lat": [10, 20], "member": range(100)}, ("member", "lat", "lon"))
    for reference in copies_of(Reference(cube, dim="member"), tmp_path):
        xr.testing.assert_identical(
            reference.depth(cube[:2].transpose()), functional_depth(cube, cube[:2], dim="member")
        )
        with pytest.raises(InputError, match="lat"):
            reference.depth(cube[:2].assign_coords(lat=[10, 30]))


def test_each_channel_keeps_its_units(tmp_path):
    def dataset(units):
        dims = ("member", "time")
        return xr.Dataset({"t": (dims, CURVES, {"units": units}), "p": (dims, CURVES[::-1], {"units": "Pa"})})

    for reference in copies_of(Reference(dataset("K")), tmp_path):
        assert_array_equal(reference.depth(dataset("K")), functional_depth(dataset("K"), dataset("K")))
        with pytest.raises(InputError, match="t of others is in degC"):
            reference.depth(dataset("degC"))


@pytest.mark.parametrize(
    "level", [500, "surface", np.array("surface", object), np.array("surface", np.dtypes.StringDType())]
)
def test_another_level_is_refused_and_another_date_is_not(level, tmp_path):
    coords = {"level": level, "time": np.datetime64("2020-01-01"), "step": np.timedelta64(6, "h")}
    fields = xr.DataArray(CURVES, coords, ("member", "x"))
    for reference in copies_of(Reference(fields, curves=True), tmp_path):
        later = fields[0].assign_coords(time=np.datetime64("2020-02-01"))
        assert_array_equal(reference.depth(later), functional_depth(CURVES, CURVES[0]))
        with pytest.raises(InputError, match="level 850"):
            reference.depth(fields.assign_coords(level=850))


def test_a_level_along_an_axis_of_one_point_is_kept(tmp_path):
    fields = xr.DataArray(CURVES[:, None], {"level": ("z", [500])}, ("member", "z", "x"))
    for reference in copies_of(Reference(fields, dim="member"), tmp_path):
        with pytest.raises(InputError, match="level 850"):
            reference.depth(fields.assign_coords(level=("z", [850])))


def test_the_grid_keeps_its_name_and_a_fixed_offset_that_is_named_like_a_zone(tmp_path):
    all_year = datetime.timezone(datetime.timedelta(hours=1), "CET")
    days = pd.date_range("2020-07-01", periods=6, tz=all_year, name="day")
    for reference in copies_of(Reference(pd.DataFrame(CURVES, columns=days), curves=True), tmp_path):
        verdicts = gpudepth.find_outliers(NEW_CURVES + 30, against=reference)
        assert "00:00:00+01:00" in verdicts.reason[0]
        assert verdicts._outline.axis.name == "day"


@pytest.mark.parametrize("are_curves", [False, True])
def test_no_file_is_written_that_could_not_be_loaded(are_curves, tmp_path):
    reference = Reference(xr.DataArray(POINTS, dims=("member", ("a", 1))), curves=are_curves)
    with pytest.raises(InputError, match="rename it"):
        reference.save(tmp_path / "saved.npz")


def test_a_series_that_is_cut_by_a_number_of_steps_is_taken(tmp_path):
    history, new = (gpudepth.cut_series(curves.ravel(), 6) for curves in (CURVES, NEW_CURVES))
    for reference in copies_of(Reference(history), tmp_path):
        assert_array_equal(reference.depth(new), functional_depth(history, new))


def test_new_directions_are_turned_as_the_references_were(tmp_path):
    westerly = np.degrees(np.random.default_rng(0).vonmises(np.radians(260), 2, (80, 30))).round() % 360
    winds = xr.DataArray(westerly, dims=("member", "time"), name="wind_direction")
    for reference in copies_of(Reference(winds[:60], curves=True), tmp_path):
        assert_array_equal(reference.depth(winds[60:]), functional_depth(winds[:60], winds[60:]))


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (POINTS, {"depth": "mahalanobis", "location": pd.Series([0, 0, 1], dtype=object)}),
        (CURVES, {"curves": True, "alpha": Fraction(1, 10)}),
        (POINTS[:33], {"curves": True, "alpha": Fraction(1, 11)}),
        (POINTS, {"curves": True, "alpha": np.float32(0.1)}),
    ],
)
def test_an_option_of_any_type_keeps_its_value(data, options, tmp_path):
    first, *others = copies_of(Reference(data, **options), tmp_path)
    for reference in others:
        assert_array_equal(reference.depth(data[:3]), first.depth(data[:3]))


def test_a_file_states_the_options_that_were_left_at_their_defaults(tmp_path):
    reference = Reference(POINTS, depth="projection")
    reference.save(tmp_path / "saved.npz")
    with np.load(tmp_path / "saved.npz") as arrays:
        options = json.loads(arrays["header"].item())["options"]
    assert options == {**DEPTHS["projection"].options, "method": "auto", "seed": 0}
    assert load(tmp_path / "saved.npz")._repr_html_() == reference._repr_html_()


@pytest.mark.parametrize(("row", "weight"), [([np.nan, 1], 2), ([[np.nan, 1]], [2]), ([[np.nan, 1]], None)])
def test_a_row_with_a_gap_adds_nothing_to_weighted_rows(row, weight):
    reference = Reference(POINTS[:, :2], nan_policy="omit", weights=np.arange(40))
    before = reference.depth(NEW_POINTS[:, :2])
    assert_array_equal(reference.add(row, weights=weight).depth(NEW_POINTS[:, :2]), before)


def test_rows_with_gaps_can_be_added_in_another_type():
    first, more = GAPS[:40, :2], GAPS[40:, :2]
    reference = Reference(first.astype(np.float32), nan_policy="omit").add(more)
    assert_array_equal(reference.depth(CURVES[:, :2]), halfspace_depth(GAPS[:, :2], CURVES[:, :2], nan_policy="omit"))


@pytest.mark.parametrize("are_curves", [False, True])
@pytest.mark.parametrize("weights", [None, [2, 0, 3, 1]])
def test_it_grows_and_never_follows_the_callers_array(are_curves, weights):
    data, more = POINTS.copy(), NEW_POINTS.copy()
    reference = Reference(data, curves=are_curves)
    before = reference.rank(NEW_POINTS)
    reference.add(more, weights=weights).add(more[0])
    data[:], more[:] = 0, 0
    whole = np.vstack([POINTS, NEW_POINTS, NEW_POINTS[:1]])
    expected = Reference(whole, curves=are_curves, weights=weights and [1] * 40 + weights + [1])
    assert len(reference) == 45
    assert_array_equal(reference.depth(NEW_POINTS), expected.depth(NEW_POINTS))
    assert reference.rank(NEW_POINTS).tolist() == expected.rank(NEW_POINTS).tolist() != before.tolist()


def test_typed_singles_keep_their_decimals_beside_doubles():
    reference = Reference(np.float32([0.1, 0.2, 0.3])).add([0.1, 0.7])
    assert reference.depth([0.1]).tolist() == [0.4]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Reference(GAPS), "NaN at row"),
        (lambda: Reference(GAPS, curves=True), "NaN at curve"),
        (lambda: Reference(POINTS, scale="iqr"), "scale has no use with halfspace depth"),
        (lambda: Reference(POINTS, alpha=0.2), "option for curves"),
        (lambda: Reference(POINTS).depth([1, 2]), "2 coordinates"),
        (lambda: Reference(CURVES, curves=True).depth(GAPS[1:3]), "others has NaN"),
        (lambda: Reference(CURVES, curves=True).add(GAPS), "NaN"),
        (lambda: Reference(POINTS, depth="projection", scale=np.std).save("unwritten.npz"), "scale is a function"),
    ],
)
def test_what_cannot_be_used_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("are_curves", [False, True])
def test_a_damaged_file_is_refused_or_gives_the_same_depths(are_curves, tmp_path):
    path, reference = tmp_path / "saved.npz", Reference(POINTS, curves=are_curves, weights=np.arange(40))
    reference.save(path)
    whole, arrays = path.read_bytes(), dict(np.load(path))
    damaged = [whole[:length] for length in range(0, len(whole), 397)]
    damaged += [whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :] for at in range(0, len(whole), 23)]
    refused = 0
    for content in damaged:
        path.write_bytes(content)
        try:
            assert_array_equal(load(path).depth(NEW_POINTS), reference.depth(NEW_POINTS))
        except InputError:
            refused += 1
    assert refused > 0.8 * len(damaged)
    for name in arrays:
        for changed in ({**arrays, name: arrays[name].ravel()[:2].copy().repeat(2)}, {**arrays, name: np.array([{}])}):
            np.savez(path, **changed)
            with pytest.raises(InputError, match=r"saved\.npz"):
                load(path)


def test_other_files_and_later_formats_are_refused(tmp_path):
    np.save(tmp_path / "plain.npy", POINTS)
    np.savez(tmp_path / "other.npz", values=POINTS)
    Reference(POINTS).save(tmp_path / "later.npz")
    arrays = dict(np.load(tmp_path / "later.npz"))
    np.savez(tmp_path / "later.npz", **arrays | {"header": str(arrays["header"]).replace('"format": 1', '"format": 2')})
    for name, message in [
        ("plain.npy", "no saved"),
        ("other.npz", "no saved"),
        ("later.npz", "later"),
        ("no", "No such"),
    ]:
        with pytest.raises(InputError, match=message):
            load(tmp_path / name)


def test_a_file_holds_no_pickle_and_needs_no_scikit_learn(tmp_path):
    Reference(POINTS).save(tmp_path / "saved.npz")
    with zipfile.ZipFile(tmp_path / "saved.npz") as archive:
        assert not any(b"'|O'" in archive.read(name) for name in archive.namelist())
    script = "import sys; sys.modules['sklearn'] = None; import gpudepth; print(len(gpudepth.load(sys.argv[1])))"
    assert subprocess.check_output([sys.executable, "-c", script, tmp_path / "saved.npz"], text=True) == "40\n"
