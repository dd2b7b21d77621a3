import numpy as np


def sample(kind, n, d):
    random = np.random.default_rng(0)
    normal = random.normal(size=(n, d))
    if kind.endswith("clusters"):
        k = int(kind.split()[0])
        return random.normal(size=(k, d))[random.integers(0, k, n)] + 1e-6 * normal
    if kind == "exponential":
        return random.exponential(size=(n, d))
    if kind == "Cauchy":
        return random.standard_cauchy((n, d))
    return {"normal": np.asarray, "lognormal": np.exp, "tied": lambda a: np.round(a / 1.5)}[kind](normal)


def mixed(data, condition=1e6):
    d = data.shape[1]
    first, second = np.linalg.qr(np.random.default_rng(1).normal(size=(2, d, d)))[0]
    return data @ (first * np.geomspace(1, 1 / condition, d)) @ second
