"""The negative binomial likelihood of the rises between one known total and the next.

A rise of mean m has the variance m + m^2 / k. One that spans n reporting periods has n k in place of k.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln, xlogy

from fem_epi.arrays import Floats, Integers, Mask

BACKGROUND = 0.01  # expected cases in any rise, so that one stray case does not rule a model out
DISPERSIONS = (0.01, 1e6)


@dataclass(frozen=True)
class Rises:
    """New cases in region `rows` after the time of index `since` (-1: time 0), up to that of `until`."""

    rows: Integers
    since: Integers
    until: Integers
    cases: Floats
    periods: Floats

    @classmethod
    def of(cls, times: Floats, cumulative: Floats) -> Self:
        """From totals that never fall, NaN where unknown."""
        rows, until = np.nonzero(np.isfinite(cumulative))
        first = np.diff(rows, prepend=-1) > 0
        since = np.where(first, -1, np.roll(until, 1))
        cases = cumulative[rows, until] - np.where(first, 0, cumulative[rows, since])
        spans = times[until] - times[since]
        usual = np.median(spans[~first]) if (~first).any() else 1.0
        # The first rise covers a long time, but nearly all its cases come at the end.
        return cls(rows, since, until, cases, np.where(first, 1.0, spans / usual))

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, chosen: Mask) -> Self:
        """Some of them."""
        return type(self)(*(column[chosen] for column in vars(self).values()))

    def means(self, predicted: Floats) -> Floats:
        """The expected rises, given the expected totals by region and time."""
        before = np.where(self.since < 0, 0, predicted[self.rows, self.since])
        return np.maximum(predicted[self.rows, self.until] - before, 0) + BACKGROUND

    def log_probabilities(self, means: Floats, dispersion: float) -> Floats:
        """Of each rise."""
        y, k = self.cases, dispersion * self.periods
        ways = gammaln(y + k) - gammaln(k) - gammaln(y + 1)
        return ways - k * np.log1p(means / k) + xlogy(y, means / (means + k))

    def likeliest_dispersion(self, means: Floats) -> float:
        """The k that fits best."""

        def misfit(logarithm: float) -> float:
            return -float(self.log_probabilities(means, np.exp(logarithm)).sum())

        return float(np.exp(minimize_scalar(misfit, bounds=np.log(DISPERSIONS), options={"xatol": 1e-3}).x))

    def residuals(self, means: Floats, dispersion: float) -> Floats:
        """Signed roots of the deviance, whose sum of squares is a constant less twice the log likelihood."""
        y, k = self.cases, dispersion * self.periods
        half = xlogy(y, y / means) - (y + k) * np.log1p((y - means) / (means + k))
        return np.sign(means - y) * np.sqrt(2 * np.maximum(half, 0))

    def information(self, means: Floats, dispersion: float) -> Floats:
        """Fisher's information on the logarithm of each mean."""
        return means / (1 + means / (dispersion * self.periods))

    def scores(self, means: Floats, dispersion: float) -> Floats:
        """The log likelihood's derivatives by the logarithm of each mean."""
        return (self.cases / means - 1) * self.information(means, dispersion)

    def residual_slopes(self, means: Floats, dispersion: float) -> Floats:
        """The residuals' derivatives by the logarithm of each mean."""
        residuals = self.residuals(means, dispersion)
        at_zero = np.sqrt(self.information(means, dispersion))
        return np.divide(
            -self.scores(means, dispersion), residuals, out=at_zero, where=np.abs(residuals) > 1e-3
        )
