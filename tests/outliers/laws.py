"""Clean laws of curves and tables, and shapes of outliers. The tests and the benchmark share them."""

import numpy as np
from scipy.ndimage import gaussian_filter

from tests.outlier_models import noise

POINTS = 48
GRID = np.linspace(0, 1, POINTS)


def rough(rng, n):
    return noise(rng, n, POINTS, rate=1 / 0.3)


def smooth(rng, n):
    return gaussian_filter(rng.normal(size=(n, 3 * POINTS)), (0, 8))[:, POINTS:-POINTS] * 5.3


def solar_days(rng, n):
    season = 0.3 * np.cos(2 * np.pi * rng.random((n, 1)))
    clouds = rng.beta(3, 1, (n, 1)) * (1 - rng.random((n, 1)) ** 2 * rng.random((n, POINTS)))
    return (500 * np.maximum(0, season - np.cos(2 * np.pi * GRID)) * clouds).round()


def showers(rng, shape):
    return (rng.random(shape) < 0.15) * rng.gamma(0.7, 5, shape)


def beside_normal(rng, rows):
    """Keeps the first column, and makes the others normal."""
    return np.hstack([rows[:, :1], rng.normal(size=rows.shape)[:, 1:]])


def with_gaps(rng, values, share=0.15):
    return np.where(rng.random(values.shape) < share, np.nan, values)


CURVES = {
    "white noise": lambda rng, n: rng.normal(size=(n, POINTS)),
    "smooth": smooth,
    "lognormal": lambda rng, n: np.exp(rough(rng, n)),
    "counts": lambda rng, n: rng.poisson(0.3, (n, POINTS)),
    "rounded": lambda rng, n: smooth(rng, n).round(),
    "rain": lambda rng, n: showers(rng, (n, POINTS)),
    "shifted peaks": lambda rng, n: (
        rng.normal(1, 0.1, (n, 1)) * np.exp(-(((GRID - rng.normal(0.5, 0.03, (n, 1))) / 0.07) ** 2))
    ),
    "fields": lambda rng, n: gaussian_filter(rng.normal(size=(n, 12, 12)), (0, 2, 2)).reshape(n, -1),
    "mostly zero": lambda rng, n: rng.poisson(0.005, (n, POINTS)),
    "nights and seasons": solar_days,
    "heavy tails": lambda rng, n: rng.standard_t(3, (n, POINTS)),
    "gaps": lambda rng, n: with_gaps(rng, rough(rng, n)),
    "copies": lambda rng, n: rough(rng, n)[rng.integers(0, n // 2, n)],
    "channels": lambda rng, n: np.dstack([rough(rng, n), 1e6 * smooth(rng, n), np.ones((n, POINTS))]),
}

TABLES = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "correlated": lambda rng, shape: rng.normal(size=shape).cumsum(axis=1),
    "lognormal": lambda rng, shape: rng.lognormal(size=shape),
    "counts": lambda rng, shape: rng.poisson(0.4, shape),
    "mostly zero": lambda rng, shape: rng.poisson(0.05, shape),
    "rounded": lambda rng, shape: rng.normal(size=shape).round(),
    "rain": showers,
    "Student's t": lambda rng, shape: rng.standard_t(3, shape),
    "Cauchy": lambda rng, shape: rng.standard_cauchy(shape),
    "a rare flag": lambda rng, shape: np.hstack([rng.normal(size=shape)[:, 1:], rng.random((shape[0], 1)) < 0.05]),
    "one lognormal column": lambda rng, shape: beside_normal(rng, rng.lognormal(size=shape)),
    "one column of rain": lambda rng, shape: beside_normal(rng, rng.gamma(0.7, 10, shape) * (rng.random(shape) < 0.3)),
    "copies": lambda rng, shape: rng.normal(size=shape)[rng.integers(0, shape[0] // 2, shape[0])],
    "gaps": lambda rng, shape: with_gaps(rng, rng.normal(size=shape)),
}

SHAPES = {
    "shift": lambda rng, place: np.full(POINTS, 5.0),
    "spike": lambda rng, place: 6.0 * (np.arange(POINTS) == int(place * POINTS)),
    "step": lambda rng, place: 4.0 * (place < GRID),
    "roughness": lambda rng, place: 0.8 * rng.normal(size=POINTS),
    "dip": lambda rng, place: -4.0 * (abs(GRID - place) < 0.05),
    "wave": lambda rng, place: 1.5 * np.sin(16 * np.pi * (GRID + place)),
}
"""In standard deviations of the `rough` curves, to which they are added."""


def with_shape(rng, name, n, count):
    """n rough curves, of which the first few have that shape."""
    curves = rough(rng, n)
    curves[:count] += [SHAPES[name](rng, rng.uniform(0.2, 0.8)) for _ in range(count)]
    return curves
