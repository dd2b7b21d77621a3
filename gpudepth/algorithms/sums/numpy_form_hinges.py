"""The NumPy form of kernels/sums/hinges.cu. It solves the programmes side by side, each from a start of its own.

It also gives the place of each minimum, which is what a directional quantile regression is.
"""

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.backends.workspace import size, spans
from gpudepth.progress import Report, silent

_CELLS_A_TILE = 2**16
_NUDGE = 1e-10
"""Each term is moved by about this, so that no vertex has more terms at 0 than it needs, and no step stalls."""
_ROUNDING = 1e-12


def nudges_of(n: int) -> Floats:
    return _NUDGE * np.random.default_rng(0).uniform(-1, 1, n)


def solved_hinges(rows: Floats, linear: Floats, constraints: Floats, report: Report = silent) -> tuple[Floats, Floats]:
    """Returns the minimum for each of the (m, k) constraints, and its place, for (n, k) rows of a size near 1."""
    nudges = nudges_of(len(rows))
    least, places = np.empty(len(constraints)), np.empty(constraints.shape)
    for span in spans(len(constraints), max(1, _CELLS_A_TILE // len(rows))):
        places[span] = _solved(rows, linear, constraints[span], nudges)
        terms = places[span] @ rows.T
        terms[terms <= _ROUNDING * (np.abs(places[span]) @ np.abs(rows).T)] = 0
        least[span] = terms.sum(axis=1) + places[span] @ linear
        report(size(span) / len(constraints))
    return least, places


def _solved(rows: Floats, linear: Floats, constraints: Floats, nudges: Floats) -> Floats:
    """Returns the place of each minimum.

    Row 0 of a basis is the constraint. Each other is a term that is 0, or at first a fixed direction.
    """
    m, k = constraints.shape
    columns = np.ascontiguousarray(rows.T)
    lengths = np.linalg.norm(rows, axis=1)
    bases = np.linalg.qr(constraints[:, :, None], mode="complete")[0].mT.copy()
    bases[:, 0] = constraints
    members = np.full((m, k), -1)
    active = np.arange(m if k > 1 else 0)
    for _ in range(100 * k):
        if not len(active):
            break
        inverses = np.linalg.inv(bases[active])
        own = members[active]
        each = np.arange(len(active))
        targets = np.where(own >= 0, -nudges[own], 0)
        targets[:, 0] = 1
        terms = (inverses @ targets[:, :, None])[:, :, 0] @ columns + nudges
        terms[np.nonzero(own >= 0)[0], own[own >= 0]] = 0
        pulls = ((terms > 0) @ rows + linear)[:, None] @ inverses
        sizes = np.linalg.norm(inverses, axis=1)[:, None]
        slopes = (np.concatenate([pulls + (own >= 0)[:, None], -pulls], axis=1) / sizes)[:, :, 1:].reshape(len(own), -1)
        side, freed = np.divmod(slopes.argmin(axis=1), k - 1)
        steps = inverses[each, :, freed + 1] * ((1 - 2 * side) / sizes[each, 0, freed + 1])[:, None]
        falls = -slopes.min(axis=1)
        goes_on = falls > _ROUNDING * len(rows)
        entering = _line_search(terms[goes_on], steps[goes_on] @ columns, lengths, falls[goes_on])
        active = active[goes_on][entering >= 0]
        freed = freed[goes_on][entering >= 0] + 1
        members[active, freed], bases[active, freed] = entering[entering >= 0], rows[entering[entering >= 0]]
    return np.asarray(np.linalg.inv(bases)[:, :, 0])


def _line_search(terms: Floats, rates: Floats, lengths: Floats, falls: Floats) -> Integers:
    """Returns the term at whose kink the sum stops falling, or -1 if none lies ahead."""
    gains = np.abs(rates)
    is_ahead = (terms * rates < 0) & (gains > _ROUNDING * lengths)
    kinks = np.divide(np.abs(terms), gains, out=np.full(terms.shape, np.inf), where=is_ahead)
    order = np.argsort(kinks, axis=1)
    counts = is_ahead.sum(axis=1)
    each = np.arange(len(terms))
    passed = (np.take_along_axis(gains, order, axis=1).cumsum(axis=1) < falls[:, None] * (1 - _ROUNDING)).sum(axis=1)
    return np.asarray(np.where(counts > 0, order[each, np.minimum(passed, counts - 1)], -1))
