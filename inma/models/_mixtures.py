"""Negative binomial distributions by their mean and size, and mixtures of them over the mean.

A size of None gives the Poisson distribution.
"""

from typing import NamedTuple, Self

import numpy as np

from inma._base import special
from inma._base.inversion import support_length
from inma._base.limits import MAX_COUNT
from inma._base.pmf import MOST_COUNTS, Pmf
from inma._base.predictive import Collector
from inma._base.typing import Floats, Integers, Numeric

# In standard deviations of one component: how far apart means are merged, and counts are taken.
_MERGE_WITHIN, _COUNT_SPACING = 0.1, 0.02
# A mixture of up to this many terms in all is evaluated at every count.
_MOST_TERMS = 100_000
_TAIL_STEPS = 1.15 ** np.arange(120)
_TIMES_AT_ONCE = 200


def log_mass(k: Numeric, mean: Numeric, size: Numeric | None) -> Numeric:
    """Return log P(X = k)."""
    return log_mass_at_own_mean(k, size) + log_mass_ratio(k, mean, size)


def log_mass_at_own_mean(k: Numeric, size: Numeric | None) -> Numeric:
    """Return log P(X = k) where the mean is k."""
    if size is None:
        return special.poisson_logpmf(k, k)
    return special.negative_binomial_logpmf(k, size, k / (k + size))


def log_mass_ratio(k: Numeric, mean: Numeric, size: Numeric | None) -> Numeric:
    """Return the rest of `log_mass`, which stays small and so keeps its digits at large counts."""
    mean = np.maximum(mean, 1e-300)
    gain = k * np.log(mean / np.maximum(k, 1))
    return gain - (mean - k if size is None else (k + size) * np.log1p((mean - k) / (k + size)))


def _tail_bounds(means: Floats, sizes: Numeric | None, share: float = 1.0) -> Integers:
    """Return counts beyond which each mean has almost nothing, if it has this share of a mixture.

    Chernoff's bound on the upper tail is the ratio in `log_mass_ratio`.
    """
    counts = means + (np.sqrt(means) + 1) * _TAIL_STEPS[:, None]
    is_beyond = log_mass_ratio(counts, means, sizes) < -31 - np.log(share)
    bounds = np.where(is_beyond, counts, np.inf).min(axis=0)
    return np.asarray(np.minimum(bounds, 10 * MAX_COUNT) + 1, np.int64)


def add_each(collector: Collector, means: Floats, sizes: Floats, observed: Integers) -> None:
    """Hand over one distribution for each mean, with the log-probability of its count if any."""
    for first in range(0, len(means), _TIMES_AT_ONCE):
        times = slice(first, first + _TIMES_AT_ONCE)
        mean, size, seen = means[times], sizes[times], observed[times]
        lasts = np.maximum(_tail_bounds(mean, size), seen)
        is_short = lasts < MOST_COUNTS
        tables = iter(_tables(mean[is_short], size[is_short], lasts[is_short].max(initial=0)))
        logs = np.where(seen < 0, np.nan, log_mass(np.maximum(seen, 0), mean, size))
        for at, last in enumerate(lasts.tolist()):
            if last < MOST_COUNTS:
                table = next(tables)[: last + 1]
                kept = table[: max(support_length(table, 0), seen[at] + 1)].copy()
                collector.add_pmf(Pmf.from_zero(kept), logs[at : at + 1])
            else:
                Mixture.of(mean[at : at + 1], size[at]).add_to(collector, seen[at])


def _tables(means: Floats, sizes: Floats, last: int) -> Floats:
    """Tabulate the counts from 0 to ``last``, a row for each mean, by the ratios of neighbours."""
    k, mean, size = np.arange(last), means[:, None], sizes[:, None]
    ratios = special.log((size + k) / (k + 1) * (mean / (size + mean)))
    return np.asarray(np.exp(np.hstack([-size * np.log1p(mean / size), ratios]).cumsum(axis=1)))


def _stabilised(x: Numeric, size: float | None) -> Numeric:
    """Return the scale on which the standard deviation is about 1 at every mean."""
    return 2 * np.sqrt(x) if size is None else 2 * np.sqrt(size) * np.arcsinh(np.sqrt(x / size))


def _unstabilised(z: Numeric, size: float | None) -> Numeric:
    return z**2 / 4 if size is None else size * np.sinh(z / (2 * np.sqrt(size))) ** 2


class Mixture(NamedTuple):
    """The distribution of a count whose conditional mean is one of ``means``."""

    weights: Floats
    means: Floats
    size: float | None

    @classmethod
    def of(cls, means: Floats, size: float | None) -> Self:
        """Mix equally over the means, merging those that are too close to tell apart."""
        if len(means) == 1:
            return cls(np.ones(1), means, size)
        # Below a size of 1 the stabilised scale is too coarse: it would merge means far apart.
        positions = _stabilised(means, size and max(size, 4.0)) // _MERGE_WITHIN
        _, groups, members = np.unique(positions, return_inverse=True, return_counts=True)
        return cls(members / len(means), np.bincount(groups, means) / members, size)

    def add_to(self, collector: Collector, observed: int) -> None:
        """Hand over the distribution, and the log-probability of the count if one was observed."""
        last = int(_tail_bounds(self.means[-1:], self.size, self.weights[-1])[0])
        if max(last, observed) < MOST_COUNTS:
            log_pmf = self._log_pmf(max(last, int(observed)), observed)
            collector.add(np.exp(log_pmf), log_pmf)
            return
        low, high = _stabilised(np.array([self.means.min(), self.means.max()]), self.size)
        bulk = _unstabilised(np.linspace(max(low - 8, 0), high + 8, 64), self.size).clip(max=last)
        landmarks = np.r_[0, bulk, last].astype(np.int64)
        noise = 1e-8 if len(self.means) == 1 else 1e-5  # several means come from a simulation
        pmf = Pmf.of(lambda k: np.exp(self._log_mass(k)), landmarks, noise)
        collector.add_pmf(pmf, self._log_mass(np.array([observed])) if observed >= 0 else [np.nan])

    def _log_pmf(self, last: int, at_least: int) -> Floats:
        """Return the log-probabilities from 0 to ``last``, with that of ``at_least`` exact."""
        counts = np.arange(last + 1)
        if last * len(self.means) <= _MOST_TERMS:
            return self._log_mass(counts)
        size = self.size and max(self.size, 4.0)
        spaced = _unstabilised(np.arange(0, _stabilised(last, size), _COUNT_SPACING), size)
        knots = np.unique(np.r_[spaced, last, max(at_least, 0)].astype(np.int64))
        logs = np.interp(counts, knots, self._log_mass(knots))
        return np.asarray(logs - np.log(np.exp(logs).sum()))

    def standard_error(self, paths: int) -> float:
        """Return about the largest standard error of a probability, for so many simulated means."""
        if len(self.means) == 1:
            return 0.0
        modes = np.unique(np.r_[0, self.means[:: len(self.means) // 20 + 1]].astype(np.int64))
        pmfs = np.exp(log_mass(modes, self.means[:, None], self.size))
        return float(np.sqrt((self.weights @ (pmfs - self.weights @ pmfs) ** 2).max() / paths))

    def _log_mass(self, counts: Integers) -> Floats:
        ratios = log_mass_ratio(counts, self.means[:, None], self.size)
        mixed = special.log_sum(np.log(self.weights)[:, None] + ratios)
        return np.asarray(log_mass_at_own_mean(counts, self.size) + mixed)
