"""The rules for what an input states: its coordinates, units, dimensions and angles."""

import numpy as np
import pytest

from gpudepth import InputError
from gpudepth.inputs.angles import angle_centre, around, full_turn
from gpudepth.inputs.dimensions import coordinate_grid, member_dimensions
from gpudepth.inputs.matching import order_like
from gpudepth.inputs.units import check_same_units
from gpudepth.inputs.unwrapping import turned, wrapped_again

HOURS = np.datetime64("2024-01-01T00") + np.arange(24).astype("m8[h]")
MONTHS = np.arange("2023-01", "2025-01", dtype="M8[M]").astype("M8[D]")


def order(name, points, model):
    found = order_like(np.array(points), np.array(model), name, ("b", "a"), "align them")
    return found if found is None else found.tolist()


@pytest.mark.parametrize(
    ("name", "points", "model", "expected"),
    [
        ("lat", [30, 0, -30], [-30.0, 0, 30], [2, 1, 0]),
        ("lon", [-180, -90, 0, 90], [0, 90, 180, 270], [2, 3, 0, 1]),
        ("x", np.float32([0.1, 0.2]), [0.1, 0.2], None),
        ("", ["b", "a"], ["a", "b"], [1, 0]),
        ("time", HOURS[::-1].astype("M8[ns]"), HOURS, list(range(24))[::-1]),
        ("time", HOURS + np.timedelta64(48, "h"), HOURS, None),
        ("time", MONTHS[12:], MONTHS[:12], None),
    ],
)
def test_coordinates_are_matched_by_value(name, points, model, expected):
    assert order(name, points, model) == expected


@pytest.mark.parametrize(
    ("points", "model"),
    [
        ([1, 2, 3], [2, 3, 4]),
        ([1, 2, 3], [1, 2]),
        ([1.0, 2], [5.0, 6]),
        (HOURS + np.timedelta64(12, "h"), HOURS),
        (HOURS + np.timedelta64(36, "h"), HOURS),
    ],
)
def test_coordinates_that_differ_are_refused(points, model):
    with pytest.raises(InputError, match=r"^b (lacks|has) x .*align them"):
        order("x", points, model)


def test_units_are_compared_whatever_their_spelling():
    for pair in [("K", "kelvin"), ("m/s", "m s**-1"), ("kg m-2 s-1", "kg/m2/s"), ("°C", "degrees_Celsius"), ("K", "")]:
        check_same_units(*pair, ("a", "b"))
    for pair in [("K", "degC"), ("m", "cm"), ("mm/day", "mm/s"), ("mW", "MW"), ("1", "%"), ("1e-3", "1")]:
        with pytest.raises(InputError, match="same units"):
            check_same_units(*pair, ("a", "b"))


@pytest.mark.parametrize(
    ("dims", "expected"),
    [("time member", "member"), ("chain draw x", "chain draw"), ("station time", "station"), ("time lat lon", "time")],
)
def test_the_members_dimension_is_found_by_name(dims, expected):
    assert member_dimensions(dims.split(), "dim") == tuple(expected.split())


@pytest.mark.parametrize("dims", ["time station", "time well", "lat lon time", "time station level"])
def test_a_first_dimension_that_may_be_the_grid_is_refused(dims):
    with pytest.raises(InputError, match="name one with dim"):
        member_dimensions(dims.split(), "dim")


def test_one_axis_is_the_grid_and_several_are_if_one_is_uneven():
    even, uneven = np.arange(3), np.array([1, 2, 9])
    assert coordinate_grid([("time", even)], [3])[0] is even
    assert coordinate_grid([("station", uneven)], [3]) is None
    assert coordinate_grid([("y", even), ("x", even)], [3, 3]) is None
    assert [own.tolist() for own in coordinate_grid([("z", uneven), ("x", None)], [3, 2])] == [[1, 2, 9], [0, 1]]


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("lon", [178.1, -179.3, 179], [178.1, 180.7, 179]),
        ("Longitude (deg)", [359, 1, 2], [-1, 1, 2]),
        ("windDirection", [350, 10, 5], [-10, 10, 5]),
        ("lon", [-100, -20, 30, 100], [-100, -20, 30, 100]),
    ],
)
def test_angles_that_wrap_are_brought_together(name, values, expected):
    values, turn = np.array(values, float), full_turn(name)
    assert around(values, angle_centre(values, turn, name, ""), turn).tolist() == expected


def test_angles_that_go_all_round_are_refused_and_other_names_are_no_angles():
    with pytest.raises(InputError, match="go all round"):
        angle_centre(np.arange(0, 360, 10), 360, "heading", "")
    assert not any(map(full_turn, ["long term rate", "salon", "wind_dir_std", "direct", "bearing_temp"]))


@pytest.mark.parametrize("centre", [260.0, -80.0])
def test_turned_angles_can_be_wrapped_again(centre):
    angles, directions = ((0, centre, 360.0),), np.arange(0, 360, 7.5)[:, None]
    found = wrapped_again(turned(directions, angles), angles)
    assert -180 <= found.min() <= found.max() <= 360
    assert (found % 360).tolist() == directions.tolist()
