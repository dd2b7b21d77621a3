import numpy as np
import pandas as pd
import pytest

from gpudepth import InputError, configure, halfspace_depth, outlyingness, projection_depth

GOOD = np.arange(12.0).reshape(4, 3)


@pytest.mark.parametrize("depth", [halfspace_depth, projection_depth])
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinity")])
def test_the_first_value_that_is_not_finite_is_named(backend, depth, value, word):
    bad = np.ones((3000, 3))
    bad[2900, 0] = bad[2500, 2] = value
    with (
        configure(memory="64KiB"),
        pytest.raises(InputError, match=f"^data has {word} at row 2500, column 2$"),
    ):
        depth(bad, backend=backend)
    with pytest.raises(InputError, match=f"^points has {word} at row 2500, column 2$"):
        depth(GOOD, bad, backend=backend)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ([[]], {}, "data is empty"),
        ([np.empty((3, 0))], {}, "no columns"),
        ([np.ones((2, 2, 2))], {}, r"shape \(n, d\) or \(n,\), not \(2, 2, 2\)"),
        ([None], {}, "array of numbers, not NoneType"),
        (["rows.csv"], {}, "array of numbers, not str"),
        ([[[1, 2], [3]]], {}, "row 1 has 1 values and row 0 has 2"),
        ([[[1, 2], [3, "x"]]], {}, "'x' at row 1, column 1"),
        ([[[1, None]]], {}, "None at row 0, column 1"),
        ([GOOD * 1j], {}, "real numbers, not complex128"),
        ([np.ma.masked_equal(GOOD, 4)], {}, r"masked value at index \(1, 1\)"),
        ([pd.DataFrame({"a": [1, 2], "b": ["u", "v"]})], {}, "column 'b' of data has 'u' at row 0"),
        (
            [pd.DataFrame({"a": [1, 2], "b": pd.array([1, None], dtype="Int64")})],
            {},
            "NaN at row 1, column 'b'",
        ),
        (
            [pd.DataFrame({"a": [1], "b": [1]}), pd.DataFrame({"a": [1], "c": [1]})],
            {},
            "lacks the column 'b'",
        ),
        ([GOOD, [1, 2]], {}, "2 coordinates a point, but data has 3"),
        ([GOOD], {"method": "best"}, "method must be one of"),
        ([GOOD[:, :2]], {"method": "exact", "directions": 5}, "directions has no use"),
        ([GOOD], {"directions": 0}, "at least 1, not 0"),
        ([GOOD], {"directions": 2.5}, "whole number"),
        ([GOOD], {"directions": 10**9}, "the limit is"),
        ([GOOD], {"directions": [[1, 2]]}, r"shape \(k, 3\)"),
        ([GOOD], {"directions": [[1, 2, 3], [0, 0, 0]]}, "only zeros at row 1"),
        ([GOOD], {"directions": [[1, np.nan, 3]]}, "nan at row 0, column 1"),
        ([GOOD], {"weights": [1, 2]}, "each of the 4 rows"),
        ([GOOD], {"weights": [1, 1, -1, 1]}, "negative value -1.0 at row 2"),
        ([GOOD], {"weights": [1, np.inf, 1, 1]}, "inf at row 1"),
        ([GOOD], {"weights": [0] * 4}, "all zero"),
        ([GOOD], {"seed": -1}, "seed must be"),
        ([GOOD], {"backend": "gpu"}, "backend must be"),
    ],
)
def test_bad_input_names_its_cause(arguments, options, message):
    with pytest.raises(InputError, match=message):
        halfspace_depth(*arguments, **options)


@pytest.mark.parametrize("option", ["kind", "location", "scale"])
def test_an_unknown_name_lists_the_known_ones(option):
    with pytest.raises(InputError, match=f"{option} must be one of '"):
        outlyingness(GOOD, **{option: "other"})


@pytest.mark.parametrize("options", [{"threads": 0}, {"threads": 1.5}, {"memory": "lots"}, {"memory": 10}])
def test_a_bad_setting_is_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        configure(**options)
