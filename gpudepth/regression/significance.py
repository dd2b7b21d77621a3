"""The p-value of a trend and the reach of its interval, with or without an allowance for autocorrelation.

Kendall's tau of n independent values has a variance of about 4 / (9 n). A series whose neighbours have the correlation
phi counts for only n (1 - phi) / (1 + phi) of them. The residuals' own correlation r is too low, since the fitted line
has taken some of it, and it is lowest in just those series that seem to have a trend. So phi is (n r + 4) / (n - 6),
whose constants keep the stated rate on simulated first-order autoregressions.

The allowance never makes a trend more significant, nor less than it would be in a random walk.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpudepth.algorithms.regression.numpy_form import tie_term
from gpudepth.arrays import Floats

_STEPS = 256
_erfc = np.vectorize(math.erfc, otypes=[float])


@dataclass(frozen=True)
class Significance:
    """A series is known by its number of values, and by the step from -1 to 1 of its residuals' correlation."""

    deviate: float
    """The standard deviations that the interval of independent values reaches."""
    allows_for_autocorrelation: bool

    @property
    def steps(self) -> int:
        return _STEPS if self.allows_for_autocorrelation else 1

    def deviates(self, count: Any, step: Any) -> Floats:
        """Returns how many of the standard deviations that independent values would have the interval reaches."""
        if not self.allows_for_autocorrelation:
            return np.full(np.broadcast(count, step).shape, self.deviate)
        by_correlation = self.deviate / _precision(count, step)
        tau = np.minimum(by_correlation, np.tanh(self.deviate / _precision_in_a_walk(count)))
        return np.asarray(np.maximum(self.deviate, tau * _greatest_score(count)))

    def table(self, n: int) -> Floats:
        """Returns the (n + 1, steps) deviates of all series of up to n values."""
        return self.deviates(np.arange(n + 1)[:, None], np.arange(self.steps))

    def p_values(self, score: Any, count: Any, step: Any) -> Floats:
        """Returns the two-sided p-values of Kendall's statistic, which is given in those standard deviations."""
        score = np.abs(score)
        if self.allows_for_autocorrelation:
            tau = np.minimum(score / _greatest_score(count), 1 - 2.0**-53)
            allowed = np.maximum(tau * _precision(count, step), np.arctanh(tau) * _precision_in_a_walk(count))
            score = np.minimum(score, allowed)
        return np.asarray(_erfc(score / math.sqrt(2)))


def _greatest_score(count: Any) -> Any:
    """Returns Kendall's statistic in standard deviations, for that many values that rise all the way."""
    count = np.maximum(count, 2)
    return count * (count - 1) / 2 / np.sqrt(tie_term(count) / 18)


def _precision(count: Any, step: Any) -> Any:
    """Returns one over the standard deviation of tau, for a series with that step of correlation."""
    correlation = (2 * step + 1) / _STEPS - 1
    phi = np.clip((count * correlation + 4) / np.maximum(count - 6, 3), 0, 1)
    return 1.5 * np.sqrt(np.maximum(count * (1 - phi) / (1 + phi) - 1, 1e-6))


def _precision_in_a_walk(count: Any) -> Any:
    """Returns one over the standard deviation of arctanh(tau) in a random walk, where that is about normal."""
    return 1.85 * (1 - 2 / np.maximum(count, 3))
