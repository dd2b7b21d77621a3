"""Data of every awkward kind."""

import numpy as np
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

SHAPES = [
    "normal",
    "cauchy",
    "clusters",
    "nested",
    "tied",
    "rounded",
    "half equal",
    "correlated",
    "flat",
    "wild",
    "sorted",
]


def shaped(kind, n, d, seed=0):
    random = np.random.default_rng(seed)
    normal = random.normal(size=(n, d))
    centres = random.normal(size=(4, d))[random.integers(0, 4, n)]
    chance = random.random((n, 1))
    return {
        "normal": lambda: normal,
        "cauchy": lambda: random.standard_cauchy((n, d)),
        "clusters": lambda: centres + 1e-7 * normal,
        "nested": lambda: centres + normal * 10.0 ** random.integers(-14, 1, (n, 1)),
        "tied": lambda: random.integers(0, 3, (n, d)) / 10,
        "rounded": lambda: np.round(normal, 1),
        "half equal": lambda: normal * (chance > 0.55),
        "correlated": lambda: normal[:, :1] + 1e-6 * normal,
        "flat": lambda: np.column_stack([normal[:, 1:], normal[:, 1:].sum(axis=1)]),
        "wild": lambda: normal * np.where(chance > 0.9, 1e30, 1),
        "sorted": lambda: np.sort(np.exp(3 * normal), axis=0),
    }[kind]()


def lattice(d, most=12, span=3):
    """Few points on a small lattice: duplicates, collinear and coplanar points abound."""
    return arrays(
        np.int64,
        st.tuples(st.integers(1, most), st.just(d)),
        elements=st.integers(-span, span),
        fill=st.nothing(),
    )


def typed(whole, exponent):
    """The floats that reading whole * 10^exponent from text gives."""
    return np.vectorize(lambda value: float(f"{value}e{exponent}"))(whole)
