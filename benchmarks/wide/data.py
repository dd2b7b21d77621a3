"""Made-up inputs. Each is skewed, and is either left so or rounded as an instrument would round it."""

import numpy as np
import pandas as pd


def _as(kind, values, decimals=2):
    return values.round(decimals) if kind == "rounded" else values


def rows(kind, n, d):
    """Lognormal columns that depend on each other."""
    normal = np.random.default_rng(0).normal(size=(n, d + 1))
    return _as(kind, np.exp(0.6 * normal[:, 1:] + 0.3 * normal[:, :1]))


def column(kind, n):
    return rows(kind, n, 1)[:, 0]


def halves(make):
    """Returns a maker of two samples of one law."""
    return lambda kind, n, *rest: np.split(make(kind, 2 * n, *rest), 2)


def unlike_halves(make):
    """Returns a maker of two samples, of which the second is half as large again."""

    def made(kind, n, *rest):
        first, second = np.split(make("skewed", 2 * n, *rest), 2)
        return _as(kind, first), _as(kind, 1.5 * second)

    return made


def classes(kind, n, d):
    """Rows in three overlapping groups, and their labels."""
    labels = np.arange(n) % 3
    return _as(kind, rows("skewed", n, d) + 2 * labels[:, None]), labels


def frame(kind, n, d):
    values, labels = classes(kind, n, d)
    return pd.DataFrame(values, columns=[f"x{k}" for k in range(d)]).assign(group=np.array(["a", "b", "c"])[labels])


def solar(kind, n):
    """A panel's power beside the sunlight on it: both 0 at night, the light in whole numbers, and both float32."""
    random = np.random.default_rng(0)
    light = 1070 * np.maximum(0, np.sin(np.arange(n) * np.pi / 48)) * random.beta(1.5, 1, n)
    power = np.minimum(3334, 3 * light * random.lognormal(0, 0.4, n)) + (random.random(n) < 0.14) * random.random(n)
    return np.column_stack([_as(kind, power, 1), light.round()]).astype(np.float32)


def curves(kind, n, points, *channels):
    """Positive random walks, each at a level of its own."""
    random = np.random.default_rng(0)
    walks = random.normal(size=(n, points, *channels)).cumsum(axis=1) / points**0.5
    return _as(kind, np.exp(0.5 * walks + 0.3 * random.normal(size=(n, 1, *channels))))


def curves_with_gaps(kind, n, points):
    return np.where(np.random.default_rng(1).random((n, points)) < 0.1, np.nan, curves(kind, n, points))


def rain(kind, n, points):
    """Curves that are 0 at most points."""
    random = np.random.default_rng(0)
    return _as(kind, random.gamma(0.7, 3, (n, points)) * (random.random((n, points)) < 0.3), 1)


def fields(kind, n, height, width):
    """Hills, each a little off the middle and of a width of its own. Their contours at 0.5 are rings."""
    random = np.random.default_rng(0)
    x, y = random.normal(0, 0.1, (2, n, 1, 1))
    squares = (np.linspace(-1, 1, height)[:, None] - y) ** 2 + (np.linspace(-1, 1, width) - x) ** 2
    return _as(kind, np.exp(-squares / random.lognormal(-1, 0.3, (n, 1, 1))))


def forecasts(kind, cases, members, d):
    """Ensembles, and what was observed in each case."""
    values = rows(kind, cases * (members + 1), d).reshape(cases, members + 1, d)
    return values[:, 1:].copy(), values[:, 0].copy()


def readings(kind, n, most):
    """The times and the values of curves that have up to `most` readings each, and mostly far fewer."""
    random = np.random.default_rng(0)
    counts = np.minimum(most, 5 + most / 30 * random.lognormal(0, 1.4, n)).astype(int)
    times = [(np.arange(count) + random.uniform(0, 0.5, count)) / count for count in counts]
    return times, [_as(kind, random.lognormal(size=count)) for count in counts]


def series(kind, days):
    """A reading every ten minutes."""
    return pd.Series(column(kind, 144 * days), pd.date_range("2001-01-01", periods=144 * days, freq="10min"))


def observations(kind, n, p=1):
    """Regressors, and a response with skewed errors."""
    x = rows(kind, n, p)
    y = _as(kind, 1 + x.sum(axis=1) + np.random.default_rng(1).exponential(size=n))
    return x[:, 0] if p == 1 else x, y


def fits(kind, n, p, m):
    """Those, and m fits near the true one."""
    return *observations(kind, n, p), np.append(1.7, np.ones(p)) + np.random.default_rng(2).normal(0, 0.02, (m, p + 1))


def lines(kind, n):
    return np.column_stack([np.ones(n), *observations(kind, n)])


def directions(d, count=200):
    return np.random.default_rng(3).normal(size=(count, d))


def then(make, prepare):
    """Returns a maker whose input has been through `prepare`, which is not timed."""
    return lambda *arguments: prepare(make(*arguments))
