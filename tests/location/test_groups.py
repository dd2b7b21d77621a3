import numpy as np
import pandas as pd
import pytest

import gpudepth
from gpudepth import InputError, halfspace_depth, projection_depth

pytestmark = pytest.mark.filterwarnings("ignore::gpudepth.DataWarning")
DEPTHS = ["halfspace", "projection", "simplicial", "oja", "spatial", "mahalanobis", "zonoid", "peeling", "local"]


def grouped(d, places):
    """Rows in shuffled groups of a few sizes, each group in its own units, and their labels."""
    random = np.random.default_rng(0)
    labels = random.permutation(np.repeat(np.arange(8), [9, 9, 9, 9, 12, 12, 12, 14]))
    rows = random.lognormal(size=(len(labels), d)) * 3.0 ** labels[:, None]
    rows[labels % 2 == 0] = rows[labels % 2 == 0].round(places)
    return rows, labels


def assert_as_alone(function, rows, labels, **options):
    found = function(rows, by=labels, **options)
    for label in np.unique(labels):
        np.testing.assert_allclose(found[labels == label], function(rows[labels == label], **options), atol=1e-9)


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("name", DEPTHS)
def test_each_group_has_the_depths_that_it_has_alone(name, d):
    assert_as_alone(getattr(gpudepth, f"{name}_depth"), *grouped(d, 1))


@pytest.mark.parametrize("name", ["halfspace", "simplicial", "mahalanobis", "spatial"])
def test_a_flat_group_is_ranked_within_its_flat(backend, name):
    rows, labels = grouped(3, 0)
    rows[labels == 1, 2] = rows[labels == 1, 0] / 3 + rows[labels == 1, 1]
    rows[labels == 4, 1] = 7
    assert_as_alone(getattr(gpudepth, f"{name}_depth"), rows, labels, backend=backend)


def test_groups_keep_their_options_details_and_gaps():
    rows, labels = grouped(3, 1)
    assert_as_alone(halfspace_depth, rows, labels, directions=30, seed=2)
    assert_as_alone(gpudepth.outlyingness, rows[:, :1], labels)
    details = projection_depth(rows, by=labels, directions=30, details=True)
    alone = projection_depth(rows[labels == 2], directions=30, details=True)
    np.testing.assert_array_equal(details.direction[labels == 2], alone.direction)
    copies = 1 + np.arange(len(rows)) % 3
    repeated = halfspace_depth(rows.repeat(copies, axis=0), by=labels.repeat(copies))
    np.testing.assert_allclose(halfspace_depth(rows, by=labels, weights=copies).repeat(copies), repeated)
    rows[::7, 0] = np.nan
    assert_as_alone(halfspace_depth, rows, labels, nan_policy="omit")


def test_by_may_name_a_column():
    rows, labels = grouped(2, 1)
    frame = pd.DataFrame({"x": rows[:, 0], "kind": np.array(list("abcdefgh"))[labels], "y": rows[:, 1]})
    np.testing.assert_array_equal(halfspace_depth(frame, by="kind"), halfspace_depth(rows, by=labels))
    with pytest.raises(InputError, match="by is 'sort', but data has no column"):
        halfspace_depth(frame, by="sort")
    with pytest.raises(InputError, match="no use with points"):
        halfspace_depth(rows, rows, by=labels)
    with pytest.raises(InputError, match="in the group '0', simplicial depth in 2 dimensions needs at least 3 rows"):
        gpudepth.simplicial_depth(rows, by=np.arange(len(rows)).clip(1, 2) - 1)
