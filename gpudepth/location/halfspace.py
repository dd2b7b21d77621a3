"""Halfspace (Tukey) depth."""

from typing import Any

from gpudepth.backends import select_backend
from gpudepth.backends.base import weight_bits
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.sample import Sample
from gpudepth.inputs.weights import whole_weights
from gpudepth.location.directions import Directions, choose_method
from gpudepth.location.results import DepthDetails
from gpudepth.progress import progress_bar

AUTO_EXACT_PLANE_ROWS = 50_000


def halfspace_depth(
    data: Any,
    points: Any = None,
    *,
    method: str = "auto",
    directions: Any = None,
    weights: Any = None,
    backend: str = "auto",
    seed: int = 0,
    progress: bool = False,
    details: bool = False,
) -> Any:
    """The least share of the data in a closed halfspace that holds each point.

    Parameters
    ----------
    data
        (n, d), or (n,) for d = 1.
    points
        (m, d), or one point (d,). Left out, the data are the queries.
    method
        "exact" for d = 1 and 2. "random" takes the least over `directions`, which is never below the exact
        depth. "auto" is exact for d = 1, and for d = 2 up to 50,000 rows.
    directions
        How many random directions to draw (1,000), or a (k, d) array to use as given.
    weights
        (n,), none negative. The share is then one of the total weight.
    backend
        "auto", "cuda", "cuda:1", "cpu" or "numpy".
    seed
        Of the random directions.
    progress
        Whether to show a progress bar on standard error.
    details
        Whether to return a `DepthDetails`. Its direction u has the depth's share of the data on the side
        u . x >= u . point.

    Returns
    -------
    (m,) float64 in [0, 1], in the kind of container that the queries came in.

    Examples
    --------
    >>> halfspace_depth([[0, 0], [2, 0], [2, 2], [0, 2]], [[1, 1], [0, 0], [3, 3]])
    array([0.5 , 0.25, 0.  ])

    References
    ----------
    Tukey (1975), Mathematics and the picturing of data.
    """
    sample = Sample.checked(data, points)
    n, d = sample.data.values.shape
    method = halfspace_method(n, d, method, directions)
    engine = select_backend(backend, sample.device)
    numbers = sample.read(engine.survey)
    frame = Frame.fit(numbers)
    search = Directions.of(directions, seed, frame) if method == "random" else None
    whole = whole_weights(weights, n, weight_bits(len(search.working) if search else 1))

    with progress_bar(progress, "halfspace depth") as report:
        if d == 1:
            found = engine.halfspace_line(numbers, whole, report)
        elif search:
            found = engine.halfspace_directions(numbers, frame, search.working, whole, report)
        else:
            found = engine.halfspace_plane(numbers, frame, whole, report)

    depth = sample.like_input(found.depth, "depth")
    if not details:
        return depth
    if search and d == 1:
        search = Directions.of([[1.0]], seed, frame)  # a line has one direction, whichever were given
    direction = sample.like_input(search.facing(found.sides), "direction") if search else None
    return DepthDetails(depth, method, engine.name, direction)


def halfspace_method(n: int, d: int, method: str, directions: object) -> str:
    """The method that `halfspace_depth` runs."""
    auto_is_exact = d == 1 or (d == 2 and n <= AUTO_EXACT_PLANE_ROWS)
    return choose_method(method, directions, d=d, exact_up_to=2, auto_is_exact=auto_is_exact)
