"""Jobs that between them launch every kernel, and the comparison of two back ends on them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.backends.base import KINDS, Backend, Descent, Found, Standardisation
from gpudepth.backends.grid_plan import GridPlan
from gpudepth.backends.ladders import Ladders, Scoring
from gpudepth.inputs.curves import Curves, CurveSample
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.sample import Numbers, Sample
from gpudepth.inputs.stack import Stack
from gpudepth.progress import silent


@dataclass(frozen=True)
class Job:
    name: str
    run: Callable[[Backend], Any]
    """Returns a dataclass of arrays."""
    tolerance: float = 0.0


def jobs(n: int, m: int, k: int) -> Iterator[Job]:
    """Jobs on n rows, with m queries or the rows themselves, and k directions."""
    random = np.random.default_rng(0)
    directions = random.uniform(-1, 1, (k, 3))
    heavy = random.standard_cauchy((n, 3))
    clustered = random.normal(size=(2, 3))[random.integers(0, 2, n)] + 1e-7 * random.normal(size=(n, 3))
    clustered[::50] = 99 * heavy[::50]
    tied = random.integers(0, 9, (n, 3)) / 10
    weights = random.integers(0, 9, n)

    def job(name: str, data: Floats, points: Floats | None, operation: str, *options: Any, tol: float = 0) -> Job:
        def run(backend: Backend) -> Any:
            numbers: Numbers = Sample.checked(data, points).read(backend.survey)
            frame = () if operation == "halfspace_line" else (Frame.fit(numbers),)
            found = getattr(backend, operation)(numbers, *frame, *options, silent)
            return Found(found) if isinstance(found, np.ndarray) else found

        return Job(name, run, tol)

    def rule(location: str, scale: str) -> Standardisation:
        return Standardisation(location, scale, np.full(k, 1e-14))

    robust, classical = rule("median", "mad"), rule("mean", "std")
    yield job("halfspace, random, heavy tails", heavy, None, "halfspace_directions", directions, None)
    yield job("halfspace, exact, plane, ties", tied[:, :2], tied[:m, 1:], "halfspace_plane", weights)
    yield job("projection, heavy tails", heavy, None, "outlyingness", directions, robust, tol=1e-9)
    yield job("halfspace, random, clusters", clustered, clustered[:m], "halfspace_directions", directions, weights)
    yield job("halfspace, exact, line", tied[:, 0], None, "halfspace_line", weights)
    yield job("halfspace, exact, plane", heavy[:, :2], heavy[:m, :2], "halfspace_plane", None)
    yield job("projection, clusters", clustered, None, "outlyingness", directions, robust, tol=1e-9)
    yield job("projection, mean and std, ties", tied, heavy[:m], "outlyingness", directions, classical, tol=1e-9)
    yield job("floors of arcs", tied[:, :2], heavy[:m, :2], "plane_floors")
    yield job("directional quantiles", heavy, None, "directional_quantiles", directions, np.array([1, (n + 1) // 2]))
    yield Job("pixel grid", partial(_grid, heavy[:, :2] ** 3, np.linspace(-2, 3, 5 * m), 4 + k))
    yield Job("sectors of regions", partial(_sectors, heavy[:, :2].copy(), weights + 1))

    curves = np.column_stack(
        [heavy, clustered, tied, tied[:, 0] + heavy[:, 0] / 99, np.where(weights, heavy[:, 0], np.nan)]
    )
    yield Job("curves, modified band", partial(_curves, curves, None, "modified-band"))
    yield Job("curves, halfspace", partial(_curves, curves, curves[:m] / 2, "halfspace"))
    yield Job("few curves, halfspace", partial(_curves, curves[:100], None, "halfspace"))
    for kind in KINDS:
        yield Job(f"curves, {kind}", partial(_curves, curves[:, 5:], None, kind), 1e-7)
    yield Job("curves, band", partial(_bands, curves[:2000, [0, 1, 9, 10]], curves[:m, [0, 1, 9, 10]]))
    pairs = curves[:1000, 5:].reshape(-1, 3, 2)
    for operation in ("stack_plane", "stack_halfspace", "stack_outlyingness"):
        own = np.tile(directions[:8, :2], (3, 1, 1))
        yield Job(operation.replace("_", " of samples, "), partial(_stack, pairs, pairs[:m], own, operation), 1e-9)

    few = np.vstack([heavy[:12], tied[:12], tied[:3]])
    for name, data in [("3-D", few), ("4-D, ties", np.column_stack([tied, weights])[:14]), ("plane", heavy[:300, :2])]:
        for operation in ("stack_space", "stack_simplices", "stack_determinants")[name == "plane" :]:
            yield Job(f"{operation[6:]}, exact, {name}", partial(_walk, data, data[-min(m, 3) :], operation), 1e-9)
    yield Job("spatial", partial(_unit_vectors, heavy, heavy[:m], directions[[0, -1, 1]]), 1e-9)
    yield Job("sampled simplices", partial(_forms, random.normal(size=(40, 4, 3)), heavy[:m]), 1e-9)
    yield Job("ladders", partial(_ladders, np.vstack([heavy, tied]), directions[:8]))
    yield Job("regression", partial(_crossings, np.rint(10 * tied.T) - 4, np.rint(3 * directions[:8]), weights))
    for is_projection in (False, True) if n > 9 else ():  # among fewer rows a search soon has nothing to gain
        plan = Descent(np.eye(3), np.array([0.5, 0.3, 0.2]), 0.5, is_projection)
        name = f"refined {'projection' if is_projection else 'halfspace'}"
        yield Job(name, partial(_descent, np.arctan(heavy[:101]), np.arctan(heavy[:2]) / 3, plan), 1e-3)


def _walk(data: Floats, points: Floats, operation: str, backend: Backend) -> Found:
    stack = Stack.of(Sample.checked(data, points).read(backend.survey))
    return Found(getattr(backend, operation)(stack, *[None] * (operation == "stack_space"), silent))


def _unit_vectors(data: Floats, points: Floats, axes: Floats, backend: Backend) -> Found:
    stack = Stack.of(Sample.checked(data, points).read(backend.survey))
    return Found(*(backend.stack_unit_vectors(stack, stack.frame, maps, silent) for maps in (None, axes[None])))


def _forms(forms: Floats, queries: Floats, backend: Backend) -> Found:
    counts = backend.count_holding(forms, np.arange(len(forms)) % 3 == 0, queries, silent)
    return Found(counts, backend.sum_magnitudes(forms[:, 0].copy(), queries, silent))


def _descent(data: Floats, points: Floats, plan: Descent, backend: Backend) -> Found:
    numbers = Sample.checked(data, points).read(backend.survey)
    frame = Frame.fit(numbers)
    return Found(
        backend.descend(numbers, frame, plan, None, silent), backend.weights_above(numbers, frame, points, None)
    )


def _ladders(data: Floats, directions: Floats, backend: Backend) -> Found:
    numbers, rungs = (
        Sample.checked(data).read(backend.survey),
        [np.linspace(-3, 1, 9 + k) for k in range(2 * len(directions))],
    )
    frame, sides = Frame.fit(numbers), Ladders.of(directions, rungs)
    distances = Ladders.of(directions, rungs, "distance", directions[:, 0].copy())
    tallies = [backend.tally_rungs(numbers.data, frame, ladders) for ladders in (sides, distances)]
    scoring = Scoring(sides.counts(tallies[0]), len(data), 2, 6)
    best, _ = backend.bound_by_rungs(numbers.data, frame, sides, scoring, np.full(len(data), 2**62), False)
    return Found(best, np.array(tallies), backend.bound_by_rungs(numbers.data, frame, sides, scoring, best, True)[1])


def _crossings(rows: Floats, forms: Floats, flags: Integers, backend: Backend) -> Found:
    steps = (4 * np.argsort(rows, axis=1) + flags % 4 | (np.arange(len(flags)) == 0)).astype(np.uint32)
    return Found(backend.least_crossings(rows, forms, lambda q, i: np.zeros(len(q), np.int64), lambda: [steps]))


def _curve_sample(data: Floats, others: Floats | None) -> CurveSample:
    queries = None if others is None else Curves("others", np.atleast_3d(others))
    return CurveSample(Curves("curves", np.atleast_3d(data)), queries, 1 / np.arange(1, data.shape[1] + 1), omit=True)


def _curves(data: Floats, others: Floats | None, score: str, backend: Backend) -> Found:
    sample = _curve_sample(data, others)
    if score in KINDS:
        return Found(np.nan_to_num(backend.curve_scores(sample, slice(0, data.shape[1]), score).values, nan=-1))
    return Found(backend.integrate_curves(sample, score, silent).table.view(np.int32))


def _bands(data: Floats, others: Floats, backend: Backend) -> Found:
    return Found(backend.band_counts(_curve_sample(data, others), silent))


def _stack(data: Floats, others: Floats, directions: Floats, operation: str, backend: Backend) -> Found:
    stack = Stack.read(_curve_sample(data, others), slice(0, data.shape[1]), backend.survey)
    noises = np.full(directions.shape[:2], 1e-14)
    options = {"stack_plane": (), "stack_halfspace": (directions,)}.get(operation, (directions, noises, "adjusted"))
    found = getattr(backend, operation)(stack, *options, silent)
    return Found(np.nan_to_num(getattr(found, "values", found), nan=-1))


def _grid(data: Floats, edge: Floats, k: int, backend: Backend) -> Found:
    numbers = Sample.checked(data).read(backend.survey)
    frame = Frame.fit(numbers)
    return backend.halfspace_grid(numbers, frame, GridPlan.of(frame, frame.even_directions(k), edge, edge[::2]), silent)


def _sectors(rows: Floats, weights: Integers, backend: Backend) -> Found:
    searches = backend.level_leaves(rows, weights, np.array([1, 2]), np.array([1, 1 + len(rows) // 9]))
    return Found(np.array([value for leaves in searches for leaf in leaves for value in (*leaf[:3], *leaf.rows)]))


def disagreement(result: Any, expected: Any, tolerance: float) -> str | None:
    """Where two results of a job differ, if they do. NaN differs from everything."""
    for field in fields(expected):
        if getattr(expected, field.name) is None:
            continue
        ours, theirs = (to_host(getattr(side, field.name)) for side in (result, expected))
        if ours.shape != theirs.shape:
            return f"{field.name} has shape {ours.shape}, not {theirs.shape}"
        agrees = np.isclose(ours, theirs, rtol=tolerance, atol=tolerance)
        if not agrees.all():
            place = int(agrees.argmin())
            return f"{field.name}[{place}] is {ours.flat[place]}, not {theirs.flat[place]}"
    return None


def first_disagreement(backend: Backend, reference: Backend) -> str | None:
    """The tiny comparison that a GPU passes before `auto` takes it. Its time is that of compiling."""
    for _, job in zip(range(3), jobs(n=300, m=8, k=4), strict=False):
        if failure := disagreement(job.run(backend), job.run(reference), job.tolerance):
            return f"{job.name}: {failure}"
    return None
