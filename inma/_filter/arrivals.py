"""Add the new arrivals to the survivors, whose distribution is known on a lattice."""

from functools import cached_property, partial

import numpy as np

from inma._base.inversion import Characteristic, Inverter, transform
from inma._base.limits import MAX_CELLS, TooCostly
from inma._base.pmf import MOST_COUNTS, Pmf
from inma._base.typing import Floats, Integers
from inma.distributions._law import AnyLaw, Law, has_closed_pgf, tail_bounds

# The probabilities must sum to one this closely.
_LOST = 1e-8
# The quantiles that mark a distribution: many in its body, and a few out to 1e-13 at each end.
_LEVELS = 1 / (1 + np.exp(-np.r_[-30, -20, -12, -7, np.linspace(-4, 4, 33), 7, 12, 20, 29]))
# The survivors' nodes are nearly even, so a polynomial through this many of them is stable.
_ORDER = 12
# A table of the arrivals first starts this many standard deviations below their mean, and goes
# back to zero if it then lacks this much.
_TAIL_SDS, _LACKING = 10, 1e-12
# A pair's grid reaches so many standard deviations, and for its skewness so many times its variance
# over its mean, and so many counts. Above a mean of so many, it has so many nodes to a deviation.
_PAIR_SDS, _PAIR_SKEWNESS, _PAIR_COUNTS, _SMOOTH_MEAN, _NODES_PER_SD = 9, 30, 5, 100, 3


class TooCoarse(TooCostly):
    """A distribution does not sum to one, so its lattice must be refined."""


def quantiles(table: Floats) -> Integers:
    """Return the places that mark where a distribution has its peaks and its ends."""
    totals = table.cumsum()
    return np.asarray(np.searchsorted(totals, _LEVELS * totals[-1]).clip(max=len(table) - 1))


def _checked(total: float) -> None:
    if not abs(total - 1) < _LOST:
        raise TooCoarse("a predictive distribution on its lattice does not sum to one")


class Arrivals:
    """The distribution of what is new in a count, or in a pair."""

    def __init__(self, law: AnyLaw) -> None:
        self._law, self._invert = law, Inverter(2)

    def added_to(self, survivors: Pmf, seen: Integers) -> Pmf:
        """Return the distribution of the survivors plus independent arrivals.

        It is most accurate at the counts that were ``seen``.
        """
        if isinstance(self._law, Law):
            return self._one(survivors)
        return self._two(survivors, seen)

    @cached_property
    def _table(self) -> tuple[int, Floats, Integers]:
        """The first count that matters, the probabilities from there on, and their quantiles."""
        law, last = self._law, tail_bounds(self._law)[0]
        assert isinstance(law, Law)
        for first in (max(int(law.mean - _TAIL_SDS * np.sqrt(law.variance)), 0), 0):
            table = np.exp(law.log_mass(np.arange(first, last + 1)))
            if table.sum() > 1 - _LACKING:
                break
        return first, table, quantiles(table)

    def _one(self, survivors: Pmf) -> Pmf:
        """Convolve count by count, so that extra zeros or an edge in the arrivals do no harm."""
        (old_counts,), old, _ = survivors.filled(_ORDER)
        _checked(old.sum())
        (first, new, marks), backwards = self._table, old[::-1].copy()
        first += old_counts[0]

        def pmf(counts: Integers) -> Floats:
            ends = counts - first + 1
            if len(old) + len(new) < MOST_COUNTS:
                return np.asarray(np.convolve(old, new)[ends - 1])
            starts, stops = (ends - len(old)).clip(0), ends.clip(max=len(new))
            spans = zip(starts, stops, len(old) - ends, strict=True)
            return np.array([new[a:b] @ backwards[a + shift : b + shift] for a, b, shift in spans])

        old_marks, middle = quantiles(old), len(_LEVELS) // 2
        # The sum has its features where one part has them, and the other is typical or at an edge.
        sums = np.r_[marks + old_marks[middle], old_marks + marks[middle], old_marks + marks[0]]
        found = Pmf.of(pmf, first + np.append(sums, old_marks[-1] + marks[-1]))
        # Bins are quick, but too rough for a distribution with many peaks.
        if found.is_dense or not abs(found.bins(0)[1].sum() - 1) < _LOST:
            _checked(found.filled().table.sum())
        return found

    def _two(self, survivors: Pmf, seen: Integers) -> Pmf:
        """Multiply the characteristic functions, since a sum over pairs of pairs would be slow."""
        if any(np.ptp(np.diff(nodes)) for nodes in survivors.counts if len(nodes) > 1):
            survivors = survivors.filled()
        _checked(survivors.masses.sum())
        old, new = partial(transform, survivors), self._characteristic
        return self._invert(lambda *angles: old(*angles) * new(*angles), seen)

    @cached_property
    def _characteristic(self) -> Characteristic:
        """A pair's, from its pgf if that has a closed form, and else from a grid of its masses."""
        law = self._law
        assert not isinstance(law, Law)
        if has_closed_pgf(law):
            return lambda *angles: law.pgf(*(np.exp(-1j * angle) for angle in angles))
        means, variances = law.mean, law.variance
        given_other = np.linalg.det(law.covariance) / variances[::-1].clip(1e-300)
        widest = np.sqrt(given_other.clip(0)) // _NODES_PER_SD
        strides = np.where(means > _SMOOTH_MEAN, widest, 1).clip(1)
        reach = _PAIR_SDS * np.sqrt(variances)
        skewness = _PAIR_SKEWNESS * variances / means.clip(1) + _PAIR_COUNTS
        ends = (means - reach).clip(0), means + reach + skewness, strides
        first, second = map(np.arange, *np.array(ends, np.int64))
        if len(first) * len(second) > MAX_CELLS // 10:
            raise TooCostly("the joint distribution is too wide for its lattice")
        pmf = Pmf((first, second), np.exp(law.log_mass(first[:, None], second)))
        _checked(pmf.masses.sum())
        return partial(transform, pmf)
