"""A distribution of one count or of two, held at a cost that does not grow with the counts."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple, Self

import numpy as np

from inma._base.kernels.polynomials import interpolate
from inma._base.limits import MAX_PREDICTED_CELLS
from inma._base.typing import Floats, Integers

# A distribution over more counts than this is kept at only some of them.
MOST_COUNTS = 8192
# The probability that interpolation may misplace between two neighbouring nodes.
_MISPLACED = 1e-12
# How far below the largest probability, in logarithms, the others are taken as zero.
_DEPTH = 48.0
_BINS = 2000
# Keeps rounding from skipping a count at which the cdf is exactly reached.
_CDF_ROUNDING = 1e-12


def _along(
    table: Floats, axis: int, nodes: Integers, wanted: Floats | Integers, order: int = 6
) -> Floats:
    """Interpolate the logarithms along one axis. Beyond the nodes there is no probability."""
    table, inside = np.moveaxis(table, axis, 0), (wanted >= nodes[0]) & (wanted <= nodes[-1])
    found, within = np.zeros((len(wanted), *table.shape[1:])), wanted[inside]
    if nodes[-1] - nodes[0] < len(nodes) and within.dtype.kind == "i":
        found[inside] = table[within - nodes[0]]
    elif table.any():
        floor = np.log(table.max()) - _DEPTH
        logs = np.ascontiguousarray(np.log(table.clip(np.exp(floor))).reshape(len(nodes), -1))
        fitted = interpolate(nodes.astype(float), logs, within.astype(float), order)
        # Beside a cliff a polynomial can overshoot.
        above = np.searchsorted(nodes, within)
        fitted = np.minimum(fitted, np.maximum(logs[above], logs[(above - 1).clip(0)]) + 1)
        found[inside] = (np.exp(fitted) * (fitted > floor + 1e-6)).reshape(-1, *table.shape[1:])
    return np.moveaxis(found, 0, axis)


class Pmf(NamedTuple):
    """The probabilities ``table`` at rising ``counts``, which has an entry for each series.

    Between those counts the logarithm is smooth. For two series they are evenly spaced. Where a
    pair keeps close to a line the grid follows it, and holds the second count less ``shear`` times
    the first.
    """

    counts: tuple[Integers, ...]
    table: Floats
    shear: float = 0.0

    @classmethod
    def from_zero(cls, table: Floats) -> Self:
        """Take the probabilities of 0, 1, 2, ... along each axis."""
        return cls(tuple(map(np.arange, table.shape)), table)

    @classmethod
    def of(cls, pmf: Callable[[Integers], Floats], landmarks: Integers, noise: float = 0.0) -> Self:
        """Evaluate the pmf of one count, at all the counts or at enough for interpolation.

        ``landmarks`` include the first count and the last, and several on every peak. Where the
        pmf is itself only right to a relative error of ``noise``, no more is asked.
        """
        landmarks = np.unique(landmarks)
        if landmarks[-1] - landmarks[0] < MOST_COUNTS:
            nodes = np.arange(landmarks[0], landmarks[-1] + 1)
            return cls((nodes,), pmf(nodes))
        nodes = np.linspace(landmarks[0], landmarks[-1], 33).round().astype(np.int64)
        table, doubtful = pmf(nodes), np.ones(len(nodes) - 1, bool)
        while len(at := np.flatnonzero(doubtful & (np.diff(nodes) > 1))):
            middles, widths = (nodes[at] + nodes[at + 1]) // 2, np.diff(nodes)[at]
            found = pmf(middles)
            error = np.abs(found - _along(table, 0, nodes, middles))
            wrong = (error - noise * found) * widths > _MISPLACED
            wrong |= np.diff(np.searchsorted(landmarks, nodes))[at] > 3
            # A jump at one end hardly shows in the middle of a long interval.
            wrong |= np.maximum(table[at], table[at + 1]) > 20 * found + _MISPLACED
            doubtful = np.zeros_like(doubtful)
            doubtful[at] = wrong
            doubtful = np.insert(doubtful, at + 1, wrong)
            nodes, table = np.insert(nodes, at + 1, middles), np.insert(table, at + 1, found)
        return cls((nodes,), table)

    @classmethod
    def mix(cls, weights: Sequence[float], pmfs: Sequence["Pmf"]) -> Self:
        """Return the weighted sum of distributions of one count."""
        # Short tables that have every count from zero need no interpolation.
        if all(p.counts[0][-1] < len(p.table) <= MOST_COUNTS for p in pmfs):
            table = np.zeros(max(len(p.table) for p in pmfs))
            for weight, pmf in zip(weights, pmfs, strict=True):
                table[: len(pmf.table)] += weight * pmf.table
            return cls.from_zero(table)

        # The counts just outside each part keep its cliffs, such as a binomial's end, sharp.
        edges = [np.r_[max(p.counts[0][0] - 1, 0), p.counts[0], p.counts[0][-1] + 1] for p in pmfs]
        nodes = np.unique(np.concatenate(edges))
        return cls((nodes,), np.dot(weights, [pmf.at(nodes) for pmf in pmfs]))

    def at(self, *counts: Floats | Integers, shear: float = 0.0, order: int = 6) -> Floats:
        """Return the probabilities on another grid of rising counts, which may be sheared too.

        Each comes from a polynomial through ``order`` nodes. More than six need nearly even steps.
        """
        if shear != self.shear:
            rows = _along(self.table, 0, self.counts[0], counts[0], order)
            seconds = counts[1] + (shear - self.shear) * counts[0][:, None]
            pairs = zip(rows, seconds, strict=True)
            return np.array([_along(row, 0, self.counts[1], own, order) for row, own in pairs])
        table = self.table
        for axis, (nodes, wanted) in enumerate(zip(self.counts, counts, strict=True)):
            table = _along(table, axis, nodes, wanted, order)
        return table

    @property
    def is_dense(self) -> bool:
        """Whether no count between the first and the last is left out."""
        return all(nodes[-1] - nodes[0] < len(nodes) for nodes in self.counts)

    @property
    def masses(self) -> Floats:
        """The probability that each entry stands for."""
        if self.is_dense:
            return self.table
        shares = [np.gradient(nodes) if len(nodes) > 1 else np.ones(1) for nodes in self.counts]
        return np.asarray(self.table * reduce(np.multiply.outer, shares))

    def margin(self, series: int) -> "Pmf":
        """Sum over the other series, if there is one."""
        if self.table.ndim == 1:
            return self
        if self.shear and series == 1:
            low, high = (int(end(self.grid[1])) for end in (np.min, np.max))
            stride = max(int(abs(self.shear) * np.ptp(self.counts[0][:2]) / 2), 1)
            seconds = np.arange(max(low, 0), high, stride)
            crossed = sum(self._crossing(seconds)) * np.ptp(self.counts[1][:2]) / abs(self.shear)
            return Pmf((seconds,), np.asarray(crossed))
        others = self.counts[1 - series]
        stride = others[1] - others[0] if len(others) > 1 else 1
        return Pmf((self.counts[series],), stride * self.table.sum(axis=1 - series))

    def beside(self, series: int, other: int) -> "Pmf":
        """Return the joint probabilities of one series' counts and one count of the other."""
        counts = self.counts[series]
        if self.shear:
            met = counts + self.shear * other if series else (other - self.counts[1]) / self.shear
            counts = np.unique(met.round().clip(0).astype(np.int64))
        wanted = (np.array([other]), counts) if series else (counts, np.array([other]))
        return Pmf((counts,), self.at(*wanted).ravel())

    def _crossing(self, seconds: Integers) -> Iterator[Floats]:
        """Yield the probabilities at which each column of a sheared grid meets these counts."""
        order = slice(None, None, int(np.sign(self.shear)))
        for offset, column in zip(self.counts[1], self.table.T, strict=True):
            yield _along(column, 0, self.counts[0], (seconds - offset)[order] / self.shear)[order]

    @property
    def grid(self) -> tuple[Floats, Floats]:
        """For a pair, both counts at each entry."""
        first = self.counts[0][:, None].astype(float)
        return first, self.counts[1] + self.shear * first

    def filled(self, order: int = 6) -> "Pmf":
        """Return the probabilities of all the counts from the first to the last; see `at`."""
        if self.is_dense:
            return self
        counts = tuple(np.arange(nodes[0], nodes[-1] + 1) for nodes in self.counts)
        return Pmf(counts, self.at(*counts, shear=self.shear, order=order), self.shear)

    def bins(self, observed: int) -> tuple[Integers, Floats]:
        """Divide one series' counts into bins, and return their edges and probabilities.

        Zero and the ``observed`` count each have their own bin, and so has every count of a dense
        table. Other bins are narrow enough for moments and scores to about five digits.
        """
        (nodes,) = self.counts
        if self.is_dense and nodes[0] == 0 and observed <= nodes[-1]:
            return np.arange(len(nodes) + 1), self.table
        parts = -(-_BINS // len(nodes))
        inner = nodes[:-1, None] + np.diff(nodes)[:, None] * np.arange(parts) // parts
        edges = np.unique(np.r_[0, 1, inner.ravel(), nodes[-1] + [0, 1], observed, observed + 1])
        widths = np.diff(edges)
        # Two points at the bin's mean plus and minus its standard deviation sum a cubic exactly.
        middles, spread = edges[:-1] + (widths - 1) / 2, np.sqrt((widths**2 - 1) / 12)
        return edges, widths * (self.at(middles - spread) + self.at(middles + spread)) / 2

    def moments(self) -> tuple[float, float]:
        """Return the mean and the variance of one series' count."""
        edges, masses = self.bins(0)
        middles = (edges[:-1] + edges[1:] - 1) / 2
        return float(masses @ middles), float(masses @ (middles - masses @ middles) ** 2)

    def mode(self) -> int:
        """Return the most probable count of one series."""
        (nodes,), top = self.counts, int(self.table.argmax())
        near = np.arange(nodes[max(top - 1, 0)], nodes[min(top + 1, len(nodes) - 1)] + 1)
        return int(near[self.at(near).argmax()])

    def quantile(self, probability: float) -> int:
        """Return the lowest count at which one series' cdf is at least ``probability``."""
        (edges, masses), probability = self.bins(0), probability - _CDF_ROUNDING
        at = int((masses[:-1].cumsum() < probability).sum())
        inside = masses[:at].sum() + self.at(np.arange(edges[at], edges[at + 1] - 1)).cumsum()
        return int(edges[at] + (inside < probability).sum())

    def at_least(self, count: int) -> float:
        """Return the probability that one series' count is not below this one."""
        edges, masses = self.bins(min(count, self.counts[0][-1]))
        return min(float(masses[edges[:-1] >= count].sum()), 1.0)


def check_size(cells: float) -> None:
    """Refuse to hold too many probabilities at once."""
    if cells > MAX_PREDICTED_CELLS:
        raise ValueError(
            "The predictive distributions would hold more than the limit of "
            f"{MAX_PREDICTED_CELLS:,} probabilities. Use a shorter series or horizon."
        )
