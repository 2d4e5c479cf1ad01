"""The one-step distributions of a series beside what then happened. Most diagnostics start here.

A `Survey` goes through them once, in blocks of times. In each block it lays each series'
distributions out as `Laws`, from which a check takes what it needs, often as `Sums`.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from inma._base.censoring import MISSING, ranges
from inma._base.domains import check_rng
from inma._base.pmf import Pmf
from inma._base.predictive import Predictive
from inma._base.typing import Floats, Integers, Seed
from inma.diagnostics._layout import series_names
from inma.diagnostics._subject import Subject

# The joint distributions end where 1e-12 is left, so a row with less mass than this is too ragged.
_SMALLEST_CONDITION = 1e-9
# Below this, a difference of two probabilities is mostly the error of cutting their tails.
_SMALLEST_PROBABILITY = 1e-9
# A long series is checked in blocks of this many times, which bounds the memory. The distributions
# of a short one are kept for the next check.
TIMES_AT_ONCE, _SHORT = 400, 1000
_CELLS_AT_ONCE = 50_000
# Tail probabilities are tallied in classes of this width in their logarithm, down to about 1e-17.
_TAIL_STEP, _TAIL_CLASSES = 0.02, 2000

_ByTime = dict[int, Pmf]


class Sums(NamedTuple):
    """Sums less their expectations, their covariance, and their covariance with the score.

    Each term less its one-step mean is a martingale difference, so the one-step covariances add up,
    whatever the serial dependence.
    """

    excess: Floats
    covariance: Floats
    with_score: Floats

    @classmethod
    def total(cls, parts: Iterable[Sums]) -> Sums:
        return cls(*(np.sum(each, axis=0) for each in zip(*parts, strict=True)))

    def less_fitted(self, score: Sums) -> Sums:
        """Take out the regression on the score, which is Neyman's C(alpha) test.

        The estimates have adapted to the same counts. This allows for that, for any estimator whose
        error falls as one over the root of n.
        """
        slopes = self.with_score @ np.linalg.pinv(score.covariance, 1e-8, hermitian=True)
        covariance = self.covariance - slopes @ self.with_score.T
        return Sums(self.excess - slopes @ score.excess, covariance, 0 * self.with_score)


class Laws:
    """A distribution for each observed count of one series, laid end to end.

    One outlier makes one distribution very long, so the distributions are not padded into a matrix.
    A *cell* is one possible count at one time or, where the counts are large, a narrow range of
    them. ``moved`` has the same distributions after a small step in each parameter.
    """

    def __init__(
        self, counts: Integers, series: int, pmfs: _ByTime, moved: Sequence[_ByTime] = ()
    ) -> None:
        self.times = np.array(list(pmfs))
        self.counts = seen = counts[self.times, series]
        seen[seen < 0] = [_drawn_within(counts, t, series, pmfs[t]) for t in self.times[seen < 0]]
        edges, masses = zip(*map(Pmf.bins, pmfs.values(), seen.tolist()), strict=True)
        self._lengths = np.array([len(own) for own in masses])
        # The first cell of each time, and the cell of the count that was seen.
        self.starts = self._lengths.cumsum() - self._lengths
        self.observed = self.starts + list(map(np.ndarray.searchsorted, edges, seen))
        # By cell: its lowest count, how many it has, and the one that it stands for.
        self.first = np.concatenate([own[:-1] for own in edges])
        self.width = np.concatenate([own[1:] for own in edges]) - self.first
        self.value = self.first + (self.width - 1) / 2
        self.probability: Floats = np.concatenate(masses)
        self.cumulative: Floats = np.concatenate([own.cumsum() for own in masses])
        # By parameter and cell. A time that is missing from a moved version does not move.
        self._changes = np.empty((len(moved), len(self.probability)))
        for row, other in zip(self._changes, moved, strict=True):
            bins = map(Pmf.bins, (other.get(time, pmf) for time, pmf in pmfs.items()), seen)
            row[:] = np.concatenate([own for _, own in bins]) - self.probability

    def sums(self, functions: Callable[[Laws, Integers | slice], Floats]) -> Sums:
        """Add up functions of the counts whose one-step means are 0.

        ``functions`` gives them for some of the cells, by cell and function.
        """
        covariance = with_score = np.zeros(())
        for first in range(0, len(self.probability), _CELLS_AT_ONCE):
            cells = slice(first, first + _CELLS_AT_ONCE)
            values = functions(self, cells).T
            covariance = covariance + values * self.probability[cells] @ values.T
            with_score = with_score + values @ self._changes[:, cells].T
        return Sums(functions(self, self.observed).sum(axis=0), covariance, with_score)

    def tabulate(self) -> tuple[pd.DataFrame, Floats]:
        """Set each count beside its distribution. Also count how many each tail class expects."""
        # Rounding in a long cumulative sum must not make a far tail negative.
        above = (self.to_cells(self.total(self.probability)) - self.cumulative).clip(0)
        tails = np.minimum(self.cumulative, above + self.probability).clip(1e-300, 1)
        classes = np.minimum(-np.log(tails) / _TAIL_STEP, _TAIL_CLASSES).astype(np.int64)
        columns = {
            "count": self.counts,
            "expected": self.expect(self.value),
            "residual": self.standardised[self.observed],
            "chance_of_zero": self.probability[self.starts],
            "tail": classes[self.observed],
            "chance": self.probability[self.observed],
        }
        expected = np.bincount(classes, self.probability, _TAIL_CLASSES + 1)
        return pd.DataFrame(columns, self.times), expected.astype(float)

    def frequencies(self) -> Floats:
        """Add up the probabilities of each count, from zero, over all the times."""
        wide, height, end = self.width > 1, self.probability / self.width, self.first + self.width
        size = end[self.probability > 0].max() if wide.any() else end.max(initial=1)
        rises = np.bincount(self.first[wide], height[wide], size)[:size]
        falls = np.bincount(end[wide], height[wide], size)[:size]
        single = np.bincount(self.first[~wide], height[~wide], size)[:size]
        return np.asarray(single + (rises - falls).cumsum().clip(0))

    @cached_property
    def standardised(self) -> Floats:
        """The Pearson residual that each cell would give."""
        deviation = self.centred(self.value)
        spread = np.sqrt(self.expect(deviation**2))
        # A count that the model makes certain has no spread, and no deviation either.
        return deviation / self.to_cells(np.where(spread > 0, spread, 1.0))

    @cached_property
    def square_and_zero(self) -> Floats:
        """By cell, the squared residual and whether the count is zero, less their expectations."""
        both = self.standardised**2, 1.0 * (self.first == 0)
        return np.column_stack([self.centred(each) for each in both])

    def to_cells(self, by_time: Floats | Integers) -> Floats:
        """Repeat one value for each time over that time's cells."""
        return np.repeat(by_time.astype(float), self._lengths)

    def total(self, by_cell: Floats) -> Floats:
        """Add up the cells of each time."""
        return np.add.reduceat(by_cell, self.starts)

    def expect(self, by_cell: Floats | Integers) -> Floats:
        """Take the expectation under each time's distribution."""
        return self.total(self.probability * by_cell)

    def centred(self, by_cell: Floats) -> Floats:
        """Take that expectation away from each cell."""
        return by_cell - self.to_cells(self.expect(by_cell))


class Survey:
    """One pass through the one-step distributions, of all the times or only the ``last`` so many.

    If ``conditional``, each series' distributions are also given the other's present count. If
    ``fitted``, the pass also finds what a test needs to allow for the estimates.

    Attributes
    ----------
    tables
        By series, the table of `Laws.tabulate`.
    tails
        The expected number of counts, of all the series, in each class of tail probabilities.
    measured
        By series, what ``measure`` returned for each block of times.
    score, products
        If ``fitted``, the score and, for a pair that is not ``conditional``, the products of the
        residuals by block.
    """

    def __init__(
        self,
        subject: Subject,
        rng: Seed,
        measure: Callable[[Laws], Any] = lambda laws: None,
        conditional: bool = False,
        fitted: bool = False,
        last: int | None = None,
    ) -> None:
        generator, counts, names = check_rng(rng), subject.counts, _names(subject, conditional)
        copies, scores = subject.nudged() if fitted else (), []
        tables: dict[Hashable, list[pd.DataFrame]] = {name: [] for name in names}
        self.measured: dict[Hashable, list[Any]] = {name: [] for name in names}
        self.tails, self.products = np.zeros(_TAIL_CLASSES + 1), []
        for base in predictives(subject, generator, last):
            moved = [_nudge(base, copy, generator) for copy in copies]
            scores.append(_score(counts, base, moved))
            if fitted and len(names) == 2 and not conditional:
                self.products.append(_products(counts, base, moved))
            for series, name in enumerate(names):
                own, *others = (_by_time(counts, p, series, conditional) for p in [base, *moved])
                if own:
                    laws = Laws(counts, series, own, others)
                    table, tails = laws.tabulate()
                    tables[name].append(table)
                    self.tails += tails
                    self.measured[name].append(measure(laws))
        if unseen := [name for name in names if not tables[name]]:
            raise ValueError(
                f"series {unseen[0]!r} has no observed count with a one-step distribution to check"
            )
        self.tables = {name: pd.concat(blocks) for name, blocks in tables.items()}
        self.score = Sums.total(scores)


def predictives(subject: Subject, rng: Seed, last: int | None = None) -> Iterator[Predictive]:
    """Yield the one-step distributions in blocks: all of them, or only the ``last`` so many."""
    times, generator = subject.times[-(last or 0) :], check_rng(rng)
    if len(times) == len(subject.times) <= _SHORT:
        yield subject.one_step(generator)
        return
    for first in range(0, len(times), TIMES_AT_ONCE):
        yield subject.predict(times[first : first + TIMES_AT_ONCE], generator)


def _names(subject: Subject, conditional: bool) -> Sequence[Hashable]:
    if not conditional:
        return series_names(subject.labels)
    if subject.counts.shape[1] == 1:
        raise ValueError("conditional is True, but that needs two series and this fit has one")
    first, second = subject.labels.names
    return f"{first} given {second}", f"{second} given {first}"


def _by_time(counts: Integers, predictive: Predictive, series: int, conditional: bool) -> _ByTime:
    """Return one series' distributions, at the times that have a count to check against them."""
    found, times = {}, predictive.times.tolist()
    for time, pmf, seen in zip(times, predictive.pmfs, counts[times].tolist(), strict=True):
        if not conditional and seen[series] != MISSING:
            found[time] = pmf.margin(series)
        elif conditional and min(seen) >= 0:
            row = pmf.beside(series, seen[1 - series])
            if (mass := row.masses.sum()) > _SMALLEST_CONDITION:
                found[time] = Pmf(row.counts, row.table / mass)
    return found


def _drawn_within(counts: Integers, time: int, series: int, pmf: Pmf) -> int:
    """Draw a censored count from its range. Left out, such counts would make the rest look odd.

    The time and the counts seed the draw, so that every check sees the same count.
    """
    least, most = map(int, ranges(counts[time, series]))
    chances = (pmf.at(np.arange(least, most + 1)) + 1e-300).cumsum()
    share = np.random.default_rng([time, abs(counts.sum())]).random()
    return int(least + chances.searchsorted(share * chances[-1]))


def _nudge(base: Predictive, copy: Subject, rng: np.random.Generator) -> Predictive:
    """Predict the times of ``base``, on its cells, at the slightly different parameters of a copy.

    Nothing moves where particles are needed, as their noise would swamp the step. Nor do the
    probabilities that are too small to compare.
    """
    if base.monte_carlo_error or (moved := copy.predict(base.times, rng)).monte_carlo_error:
        return base
    pmfs = []
    for own, other in zip(base.pmfs, moved.pmfs, strict=True):
        found = other.at(*own.counts, shear=own.shear)
        is_comparable = (own.masses > _SMALLEST_PROBABILITY) & (found > 0)
        pmfs.append(own._replace(table=np.where(is_comparable, found, own.table)))
    return replace(moved, pmfs=pmfs)


def _score(counts: Integers, base: Predictive, moved: Sequence[Predictive]) -> Sums:
    """Return the score. For its covariance, a time with one count of two is taken as whole."""
    information = np.zeros((len(moved),) * 2)
    for at in np.flatnonzero((counts[base.times] >= 0).any(axis=1)).tolist() if moved else ():
        masses, changes = _changes(base, moved, at)
        information += changes / (masses + 1e-300) @ changes.T
    with np.errstate(invalid="ignore"):
        gains = [np.nansum(each.log_joint - base.log_joint) for each in moved]
    return Sums(np.array(gains), information, information)


def _products(counts: Integers, base: Predictive, moved: Sequence[Predictive]) -> Sums:
    """Add up the product of the two Pearson residuals of a pair."""
    parts = [Sums(np.zeros(1), np.zeros((1, 1)), np.zeros((1, len(moved))))]
    for at in np.flatnonzero((counts[base.times] >= 0).all(axis=1)).tolist():
        pmf, product, observed = base.pmfs[at], np.ones(1), np.ones(1)
        for possible, count in zip(pmf.grid, counts[base.times[at]], strict=True):
            mean = (pmf.masses * possible).sum()
            sd = np.sqrt((pmf.masses * (possible - mean) ** 2).sum()) or 1.0
            product, observed = product * (possible - mean) / sd, observed * (count - mean) / sd
        masses, changes = _changes(base, moved, at)
        centred = product.reshape(1, -1) - (expected := product.ravel() @ masses)
        parts.append(Sums(observed - expected, centred * masses @ centred.T, centred @ changes.T))
    return Sums.total(parts)


def _changes(base: Predictive, moved: Sequence[Predictive], at: int) -> tuple[Floats, Floats]:
    """Return the probabilities of one time's cells, and by parameter how they move."""
    masses = base.pmfs[at].masses.ravel()
    return masses, np.reshape([each.pmfs[at].masses for each in moved], (-1, len(masses))) - masses
