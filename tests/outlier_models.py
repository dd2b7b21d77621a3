"""The nine usual simulation models of outlying curves, with the defaults that R's fdaoutlier documents."""

import numpy as np

MODELS = ("shift", "spike", "jump", "mirrored", "rough", "bump", "wave", "phase", "amplitude")


def noise(rng, n, length=50, variance=1.0, rate=1.0, power=1.0):
    """A Gaussian process on [0, 1] with the covariance variance exp(-rate |s - t|^power)."""
    t = np.linspace(0, 1, length)
    return rng.normal(size=(n, length)) @ np.linalg.cholesky(variance * np.exp(-rate * abs(t - t[:, None]) ** power)).T


def simulated(model, n, rng, length=50):
    """n curves, of which the first tenth are outlying."""
    t, k = np.linspace(0, 1, length), n // 10
    sign, place = rng.choice([-1, 1], (k, 1)), rng.uniform(0.1, 0.9, (k, 1))
    middle, errors = rng.uniform(0.25, 0.75, (k, 1)), noise(rng, n, length)
    means = np.tile(4 * t, (n, 1))
    if model == "shift":
        means[:k] += 8 * sign
    elif model == "spike":
        means[:k] += 8 * sign * ((place <= t) & (t <= place + 0.05))
    elif model == "jump":
        means[:k] += 6 * sign * (place <= t)
    elif model == "mirrored":
        means[k:], means[:k] = 30 * t * (1 - t) ** 1.5, 30 * t**1.5 * (1 - t)
        errors = noise(rng, n, length, 0.3, 1 / 0.3)
    elif model == "rough":
        errors[:k] = noise(rng, k, length, 5, 2, 0.5)
    elif model == "bump":
        means[:k] += sign * (1.8 - np.exp(-50 * (t - middle) ** 2) / np.sqrt(0.02 * np.pi))
    elif model == "wave":
        means[:k] += 2 * np.sin(4 * np.pi * (t + middle))
    elif model == "phase":
        means[k:], means[:k] = 2 * np.sin(15 * np.pi * t), 2 * np.sin(15 * np.pi * t + 2)
    else:
        sizes = rng.uniform(3, 8, (n, 2))
        sizes[:k] = np.where(sign > 0, rng.uniform(9, 10.5, (k, 2)), rng.uniform(1.5, 2.5, (k, 2)))
        means = sizes @ [np.sin(2 * np.pi * t), np.cos(2 * np.pi * t)]
    return means + errors
