import numpy as np
import pytest

from gpudepth import DynamicDepth, InputError, depth_regions, halfspace_depth
from gpudepth.regions import dynamic
from tests.samples import SHAPES, shaped


def corners(regions):
    return [(region.level, sorted(region.vertices.tolist())) for region in regions]


@pytest.mark.parametrize("kind", SHAPES)
def test_depths_and_regions_stay_exact_through_many_changes(kind):
    random, pool = np.random.default_rng(1), shaped(kind, 260, 2)
    sample = DynamicDepth(pool[:200])
    for step, point in enumerate(pool[200:]):
        if random.random() < 0.5:
            sample.add(point)
        else:
            sample.remove(int(random.integers(len(sample))))
        assert sample.depths.tolist() == halfspace_depth(sample.data).tolist()
        if step < 5:
            assert corners(sample.regions([1, 9, 50])) == corners(depth_regions(sample.data, [1, 9, 50]))


def test_every_back_end_keeps_depths_current(backend):
    sample = DynamicDepth(shaped("rounded", 12, 2), backend=backend)
    sample.add([[0.1, 0.2], [0.1, 0.2], [1e300, 1 / 3]])
    sample.remove([0.1, 0.2])
    assert len(sample) == 14
    assert sample.depths.tolist() == halfspace_depth(sample.data, backend="numpy").tolist()


def test_a_long_value_changes_how_its_column_is_read():
    sample = DynamicDepth([[0.1, 0.3], [0.2, 0.6], [0.3, 0.9]])
    sample.add([1 / 3, 5])
    sample.remove(-1)
    assert sample.depths.tolist() == [1 / 3, 2 / 3, 1 / 3]


def test_few_points_and_only_moved_regions_are_computed_again(monkeypatch):
    sample, measured, measure = DynamicDepth(shaped("normal", 2000, 2)), [], dynamic._measure
    monkeypatch.setattr(
        dynamic, "_measure", lambda problem, numbers: measured.append(len(numbers.queries)) or measure(problem, numbers)
    )
    outer, inner = sample.regions([10, 800])
    sample.add([1.0, 0.2])
    assert measured[0] < 300
    assert sample.regions(10)[0] is outer
    assert sample.regions(800)[0] is not inner


def test_all_levels_and_many_points_at_once():
    pool = shaped("normal", 60, 2)
    sample = DynamicDepth(pool[:20])
    assert corners(sample.regions()) == corners(depth_regions(pool[:20]))
    sample.add(pool[20:])
    sample.remove(pool[:15])
    assert corners(sample.regions()) == corners(depth_regions(pool[15:]))


def test_all_levels_are_given_after_an_empty_one_was_asked_for():
    square = [[0, 0], [2, 0], [2, 2], [0, 2]]
    sample = DynamicDepth(square)
    sample.regions(4)
    assert corners(sample.regions()) == corners(depth_regions(square))


def test_the_sample_does_not_follow_the_callers_array():
    data = shaped("normal", 9, 2).copy()
    sample = DynamicDepth(data)
    data[:] = 0
    assert sample.data.all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda sample: sample.add([[5, 5], [np.nan, 0]]), "NaN at row 1"),
        (lambda sample: sample.add([1, 2, 3]), "3 coordinates"),
        (lambda sample: sample.remove(2), "no row 2"),
        (lambda sample: sample.remove([[0, 0], [0, 0]]), "not in the data"),
        (lambda sample: sample.remove([[0, 0], [1, 1]]), "one point must stay"),
    ],
)
def test_a_refused_change_changes_nothing(change, message):
    sample = DynamicDepth([[0, 0], [1, 1]])
    with pytest.raises(InputError, match=message):
        change(sample)
    assert sample.data.tolist() == [[0, 0], [1, 1]]
