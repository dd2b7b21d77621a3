"""`find_outliers`: its speed, its rates of false alarms, its power, and its AUC beside the peers.

For the last, GPUDEPTH_LABELLED_SETS names a folder with `tables` and `curves` in it. Each set there is an .npz with
`X`, and `y` that is 1 for an anomaly. A set of curves also has `spare`: more anomalies, for drawing other samples.
"""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from sklearn.covariance import LedoitWolf
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import LocalOutlierFactor, NearestNeighbors
from sklearn.svm import OneClassSVM

from gpudepth import find_outliers, functional_outliers
from tests.outliers.laws import CURVES, POINTS, SHAPES, TABLES, beside_normal, with_shape

LABELLED_SETS = os.environ.get("GPUDEPTH_LABELLED_SETS")


def test_a_million_rows(race, backend):
    rows = np.random.default_rng(0).normal(size=(1_000_000, 10))
    rows[0, 3] = 12
    found, ours = race.ours(lambda: find_outliers(rows, backend=backend), rounds=1)
    _, theirs = race.other(lambda: IsolationForest(random_state=0, n_jobs=-1).fit(rows).score_samples(rows), rounds=1)
    race.faster("Outliers, 1,000,000 x 10", ours, "IsolationForest", theirs, at_least=1)
    assert found.score.argmax() == 0


@pytest.mark.parametrize(("method", "at_least"), [("auto", 0.3), ("combined", 0.6), ("directional", None)])
@pytest.mark.parametrize("kind", ["normal", "rain"])
def test_large_fields(race, backend, kind, method, at_least):
    fields = np.random.default_rng(0).standard_normal((51, 1_000_000), np.float32)
    if kind == "rain":
        fields = (fields - 0.5).clip(0).round(1)
    fields[7, 300_000:400_000] += 3
    found, ours = race.ours(lambda: functional_outliers(fields, method=method, backend=backend), rounds=2)
    _, sort = race.other(lambda: np.sort(fields, axis=0))
    job = f"Outliers, {method}, 51 x 1,000,000, {kind}"
    race.faster(job, ours, "numpy.sort", sort, at_least if kind == "normal" else None)
    assert 7 in found.outliers


@pytest.mark.parametrize("method", ["auto", "combined", "directional"])
@pytest.mark.parametrize("shape", [(1_000_000, 32), (100_000, 500)])
def test_many_curves(race, backend, shape, method):
    curves = np.random.default_rng(0).standard_normal(shape, np.float32)
    curves[7] += 3
    found, ours = race.ours(lambda: functional_outliers(curves, method=method, backend=backend), rounds=1)
    _, sort = race.other(lambda: np.sort(curves, axis=0), rounds=1)
    race.faster(f"Outliers, {method}, {shape[0]:,} x {shape[1]}", ours, "numpy.sort", sort, None)
    assert 7 in found.outliers


def test_a_small_call(race, backend):
    curves = np.random.default_rng(0).normal(size=(50, 100))
    found, ours = race.ours(lambda: find_outliers(curves, curves=True, backend=backend))
    _, theirs = race.other(lambda: IsolationForest(random_state=0).fit(curves).score_samples(curves))
    race.faster("Outliers, 50 curves of 100 points", ours, "IsolationForest", theirs, at_least=3)
    assert found.is_outlier.mean() < 0.1


def remark_on_rates(race, job, rates, limit):
    worst = max(rates, key=rates.get)
    race.remark(job, f"  mean {np.mean(list(rates.values())):.1%}; worst {rates[worst]:.1%}, for {worst}")
    assert rates[worst] <= limit


def test_false_alarms_in_a_sample(race, backend):
    rng = np.random.default_rng(1)

    def rate(draw, n, **options):
        return np.mean([find_outliers(draw(), backend=backend, **options).is_outlier for _ in range(max(2, 1500 // n))])

    of_curves = {
        (name, n): rate(partial(law, rng, n), n, curves=True) for name, law in CURVES.items() for n in (10, 30, 200)
    }
    of_rows = {
        (name, shape): rate(partial(law, rng, shape), shape[0])
        for name, law in TABLES.items()
        for shape in [(15, 3), (50, 5), (200, 4), (2000, 8)]
    }
    remark_on_rates(race, "Clean curves flagged at 1%", of_curves, 0.06)
    remark_on_rates(race, "Clean rows flagged at 1%", of_rows, 0.025)


@pytest.mark.parametrize("sigma", [2, 3])
def test_false_alarms_beside_a_very_skewed_column(race, backend, sigma):
    rng = np.random.default_rng(1)

    def flags(n):
        return find_outliers(beside_normal(rng, rng.lognormal(0, sigma, (n, 4))), backend=backend).is_outlier

    rates = {n: np.mean([flags(n) for _ in range(10_000 // n)]) for n in (50, 200, 2000)}
    remark_on_rates(race, f"Clean rows flagged at 1%, one lognormal column, sigma {sigma}", rates, 0.08)


def test_false_alarms_against_a_history(race, backend):
    rng = np.random.default_rng(1)

    def rate(draw, **options):
        found = (find_outliers(draw(50), against=draw(60), false_alarms=0.05, **options) for _ in range(30))
        return np.mean([own.is_outlier for own in found])

    rates = {f"{name} curves": rate(partial(law, rng), curves=True, backend=backend) for name, law in CURVES.items()}
    rates |= {
        f"{name} rows": rate(lambda n, law=law: law(rng, (n, 4)), backend=backend) for name, law in TABLES.items()
    }
    remark_on_rates(race, "New clean items flagged at 5%, by a history of 60", rates, 0.08)


@pytest.mark.parametrize(("n", "count"), [(10, 1), (60, 3)])
def test_power(race, backend, n, count):
    rng = np.random.default_rng(1)

    def flags(shape):
        return find_outliers(with_shape(rng, shape, n, count), curves=True, backend=backend).is_outlier[:count]

    shares = {shape: np.mean([flags(shape) for _ in range(100)]) for shape in SHAPES}
    race.remark(
        f"Found: {count} of {n} curves of {POINTS} points", "".join(f"  {k} {v:.0%}" for k, v in shares.items())
    )
    assert min(shares.values()) >= (0.9 if n > 10 else 0.75)


@pytest.mark.parametrize("n", [15, 50])
def test_power_among_rows(race, backend, n):
    rng = np.random.default_rng(1)

    def is_found(deviations):
        rows = rng.normal(size=(n, 3))
        rows[0, 1] = deviations
        return find_outliers(rows, backend=backend).is_outlier[0]

    shares = {deviations: np.mean([is_found(deviations) for _ in range(300)]) for deviations in (5, 6, 8)}
    race.remark(f"Found: one value among {n} x 3", "".join(f"  {k} sd out {v:.0%}" for k, v in shares.items()))
    assert shares[8] > shares[5]


def cases(path, has_history):
    """Yields a sample, the new items or None, and whether each judged item is an anomaly."""
    data = np.load(path)
    items, is_anomaly = data["X"].astype(float), data["y"] == 1
    anomalies = np.concatenate([items[is_anomaly], data["spare"]]) if "spare" in data else items[is_anomaly]
    for seed in range(5 if "spare" in data else 3 if has_history and len(items) <= 1000 else 1):
        rng, sample = np.random.default_rng(seed), items.copy()
        if has_history:
            history, rest = np.array_split(rng.permutation(items[~is_anomaly]), 2)
            yield history, np.concatenate([rest, anomalies]), np.repeat([False, True], [len(rest), len(anomalies)])
        else:
            if seed:
                sample[is_anomaly] = anomalies[rng.choice(len(anomalies), is_anomaly.sum(), replace=False)]
            yield sample, None, is_anomaly


def nearest(k, sample, new):
    return NearestNeighbors(n_neighbors=min(k, len(sample) // 2)).fit(sample).kneighbors(new)[0][:, -1]


def local_factor(sample, new):
    model = LocalOutlierFactor(min(20, len(sample) // 2), novelty=True).fit(sample)
    return -(model.negative_outlier_factor_ if new is None else model.score_samples(new))


def mahalanobis(sample, new):
    """Curves with more values than there are items are first turned into the span of those, to save time."""
    judged = sample if new is None else new
    if sample.shape[1] > len(sample) + len(judged):
        axes = np.linalg.qr(np.vstack([sample, judged]).T)[0]
        sample, judged = sample @ axes, judged @ axes
    return LedoitWolf().fit(sample).mahalanobis(judged)


def by_estimator(estimator, sample, new):
    return -estimator.fit(sample).score_samples(sample if new is None else new)


PEERS = {
    "IsolationForest": (partial(by_estimator, IsolationForest(random_state=0)), np.std),
    "5 neighbours": (partial(nearest, 5), np.std),
    "50 neighbours": (partial(nearest, 50), np.std),
    "5 neighbours by range": (partial(nearest, 5), np.ptp),
    "50 neighbours by range": (partial(nearest, 50), np.ptp),
    "LOF": (local_factor, np.std),
    "Mahalanobis": (mahalanobis, np.std),
    "one-class SVM": (partial(by_estimator, OneClassSVM()), np.std),
}
"""Each with the scale by which it takes the columns of a table, or the channels of curves."""


def peer_scores(name, are_curves, sample, new):
    method, spread = PEERS[name]
    axes = (0, 1) if are_curves else 0
    centre, scale = sample.mean(axis=axes), spread(sample, axis=axes)

    def flat(items):
        return ((items - centre) / np.where(scale > 1e-12, scale, 1)).reshape(len(items), -1)

    return method(flat(sample), None if new is None else flat(new))


@pytest.mark.skipif(not LABELLED_SETS, reason="GPUDEPTH_LABELLED_SETS names no folder")
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("has_history", [False, True])
@pytest.mark.parametrize("kind", ["curves", "tables"])
def test_auc(race, backend, kind, has_history):
    def ours(sample, new):
        data, against = (sample, None) if new is None else (new, sample)
        return find_outliers(data, against=against, curves=kind == "curves", backend=backend).score

    methods = {"ours": ours} | {name: partial(peer_scores, name, kind == "curves") for name in PEERS}
    paths = sorted(Path(LABELLED_SETS, kind).glob("*.npz"))
    aucs = {
        name: np.array(
            [np.mean([roc_auc_score(y, method(*pair)) for *pair, y in cases(path, has_history)]) for path in paths]
        )
        for name, method in methods.items()
    }
    best = max(PEERS, key=lambda name: aucs[name].mean())
    margins = aucs["ours"] - aucs[best]
    losses = ", ".join(f"{paths[k].stem} {margins[k]:.2f}" for k in margins.argsort()[:3])
    race.remark(
        f"Mean AUC, {len(paths)} {kind}, {'against a history' if has_history else 'within'}",
        f"  ours {aucs['ours'].mean():.3f}; {best} {aucs[best].mean():.3f}, which is ahead by over 0.01 on "
        f"{np.sum(margins < -0.01)} sets, most on {losses}",
    )
    assert aucs["ours"].mean() > 0.5
