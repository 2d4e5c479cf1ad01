"""Negative binomial distributions by their mean and size, and mixtures of them.

A size of None gives the Poisson distribution.
"""

from typing import NamedTuple, Self

import numpy as np

from inma._base import special
from inma._base.censoring import MISSING, ranges
from inma._base.inversion import support_length
from inma._base.limits import MAX_COUNT
from inma._base.pmf import Pmf
from inma._base.predictive import Collector
from inma._base.typing import Floats, Integers, Numeric

# A size at which the negative binomial distribution is the Poisson, to all the digits.
POISSON_SIZE = 1e16
_TAIL_STEPS = 1.3 ** np.arange(64)
# A distribution that reaches beyond this count is kept only at nodes. Near its mean these are the
# given share of a standard deviation apart, and further out that share of their distance from it.
_LONGEST_TABLE, _SPACING = 2000, 0.04
# The probabilities that are tabulated together, which stay in the cache.
_CELLS_AT_ONCE = 100_000
# Simulated means are merged where they are within this many standard deviations of a count.
_MERGE_WITHIN = 0.1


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


def log_mass_within(counts: Integers, means: Floats, sizes: Floats) -> Floats:
    """Return the log-probability of each count or, if it is censored, of its range.

    The counts are by time, and the other arrays by time and anything else. A missing count gives 0.
    """
    least, most = (ends[:, None] for ends in ranges(counts))
    logs = log_mass(least, means, sizes)
    for step in range(1, (most - least).max(initial=0) + 1):
        more = np.where(least + step <= most, log_mass(least + step, means, sizes), -np.inf)
        logs = np.logaddexp(logs, more)
    return np.where(counts[:, None] == MISSING, 0.0, logs)


class Mixtures(NamedTuple):
    """A mixture for each time. The ``means`` and ``sizes`` are by time and component."""

    weights: Floats
    means: Floats
    sizes: Floats

    @classmethod
    def over(cls, means: Floats, size: float | None) -> Self:
        """Mix equally over one time's means, merging those that are too close to tell apart."""
        # On this scale a count's standard deviation is about 1. A small size would be too coarse.
        wide = max(size or POISSON_SIZE, 4.0)
        positions = 2 * np.sqrt(wide) * np.arcsinh(np.sqrt(means / wide)) // _MERGE_WITHIN
        groups = (positions - positions.min()).astype(np.int64)
        members = np.bincount(groups)
        members, sums = members[members > 0], np.bincount(groups, means)[members > 0]
        return cls(members / len(means), (sums / members)[None], np.array([[size or POISSON_SIZE]]))

    def standard_error(self, draws: int) -> float:
        """Return about the largest standard error of a probability, if the means were drawn."""
        weights, (means,), sizes = self
        modes = np.unique(np.r_[0, means[:: len(means) // 20 + 1]].astype(np.int64))
        pmfs = np.exp(log_mass(modes, means[:, None], sizes))
        return float(np.sqrt((weights @ (pmfs - weights @ pmfs) ** 2).max() / draws))

    def at(self, times: Integers | list[int]) -> "Mixtures":
        return Mixtures(self.weights, self.means[times], self.sizes[times])

    def log_probabilities(self, counts: Integers) -> Floats:
        """Return the log-probability of each time's count, or NaN where it is missing."""
        logs = log_mass_within(counts, self.means, self.sizes) + np.log(self.weights)
        return np.where(counts == MISSING, np.nan, special.log_sum(logs.T))

    def add_to(self, collector: Collector, counts: Integers) -> None:
        """Hand over each time's distribution, which reaches at least to that time's count."""
        # Chernoff's bound on the upper tail is the ratio in `log_mass_ratio`.
        far = self.means + (np.sqrt(self.means) + 1) * _TAIL_STEPS[:, None, None]
        is_beyond = log_mass_ratio(far, self.means, self.sizes) < -31 - np.log(self.weights)
        bounds = np.where(is_beyond, far, 10 * MAX_COUNT).min(axis=0).max(axis=1)
        most = ranges(counts)[1]
        lasts = np.maximum(np.minimum(bounds, 10 * MAX_COUNT).astype(np.int64) + 1, most)
        long = np.flatnonzero(lasts > _LONGEST_TABLE).tolist()
        found = {t: self._on_nodes(t, lasts[t]) for t in long}
        short = np.flatnonzero(lasts <= _LONGEST_TABLE)
        cells = len(short) * len(self.weights) * lasts[short].max(initial=0)
        for times in np.array_split(short, cells // _CELLS_AT_ONCE + 1):
            tables = self._tables(times, lasts[times].max(initial=0))
            for t, table in zip(times, tables, strict=True):
                found[t] = Pmf.from_zero(table[: max(support_length(table, 0), most[t] + 1)].copy())
        for t, log in enumerate(self.log_probabilities(counts)):
            collector.add_pmf(found[t], [log])

    def _tables(self, times: Integers, last: int) -> Floats:
        """Tabulate the counts from 0, a row for each time, by the ratios of neighbours."""
        k, mean, size = np.arange(last), self.means[times, :, None], self.sizes[times, :, None]
        ratios = special.log((size + k) / (k + 1) * (mean / (size + mean)))
        logs = np.concatenate([-size * np.log1p(mean / size), ratios], axis=-1).cumsum(axis=-1)
        return np.asarray(self.weights @ np.exp(logs))

    def _on_nodes(self, t: int, last: int) -> Pmf:
        means, sizes = self.means[t], self.sizes[t]
        centre = self.weights @ (means + 0 * sizes)
        # On the scale of log(1 + count), where no mixture is wider than about 1 at its peak.
        unit = min(np.sqrt(1 / (centre + 1) + 1 / sizes.max()), 1.0)
        low, high = np.arcsinh((np.log1p([0, last]) - np.log1p(centre)) / unit)
        logs = unit * np.sinh(np.linspace(low, high, int((high - low) / _SPACING)))
        nodes = np.unique(((centre + 1) * np.exp(logs) - 1).round().astype(np.int64))
        return Pmf((nodes,), np.exp(log_mass(nodes[:, None], means, sizes)) @ self.weights)
