"""A forecast: the whole distribution of each coming count, and of their sum."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from inma._base.counts import Labels
from inma._base.domains import (
    OPEN_UNIT,
    REAL_LINE,
    check_integer,
    check_number,
    check_rng,
    repeatable_rng,
)
from inma._base.limits import MAX_PREDICTED_CELLS
from inma._base.pmf import Pmf, check_size
from inma._base.predictive import Predictive
from inma._base.typing import Floats, Integers, Seed
from inma.diagnostics._layout import side_by_side

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDEST_FILLED = 20_000  # a distribution over more counts stays on its nodes, to save memory

# Draws a number of paths, by path, step and series.
DrawPaths = Callable[[int, np.random.Generator], Integers]
_PATHS = 100_000  # so that no probability has a standard error above 0.0016
_DRAWS = 2_400_000  # over all the steps, which takes about half a second


def _filled(pmf: Pmf) -> Pmf:
    return pmf.filled() if np.ptp(pmf.counts[0]) < _WIDEST_FILLED else pmf


def _from_zero(pmfs: list[Pmf]) -> Floats:
    """Stack distributions in one table, with an axis for each series that starts at zero."""
    largest = [[pmf.margin(j).counts[0][-1] for j in range(pmf.table.ndim)] for pmf in pmfs]
    sizes = np.max(largest, axis=0) + 1
    check_size(len(pmfs) * sizes.prod())
    return np.array([pmf.at(*map(np.arange, sizes)) for pmf in pmfs])


class _Summarised(ABC):
    """The summaries of distributions of counts, which a forecast and its total share."""

    @abstractmethod
    def _each(self, summary: Callable[[Pmf], Any]) -> Any:
        """Summarise each distribution, and label the results."""

    @property
    def mean(self) -> Any:
        """The expectation."""
        return self._each(lambda pmf: pmf.moments()[0])

    @property
    def variance(self) -> Any:
        """The variance."""
        return self._each(lambda pmf: pmf.moments()[1])

    @property
    def median(self) -> Any:
        """The lowest value that holds at least half of the probability."""
        return self.quantile(0.5)

    @property
    def mode(self) -> Any:
        """The most probable value."""
        return self._each(Pmf.mode)

    def quantile(self, probability: float) -> Any:
        """Return the lowest k with P(X <= k) of at least ``probability``."""
        probability = check_number("probability", probability, OPEN_UNIT)
        return self._each(lambda pmf: pmf.quantile(probability))

    def exceedance(self, threshold: float) -> Any:
        """Return the probability of a value above ``threshold``."""
        first = max(int(np.floor(check_number("threshold", threshold, REAL_LINE))) + 1, 0)
        return self._each(lambda pmf: pmf.at_least(first))


class Forecast(_Summarised):
    r"""The distribution of each coming count given the past, as :meth:`Fit.forecast` returns it.

    Row h holds :math:`P(X_{n+h} = k \mid X_1, \dots, X_n)`, at the fit's parameters. Their
    uncertainty is not included, but a pool allows for that of its level and season. The rows are
    labelled by times that continue the counts' index, or by step where that has no regular
    continuation. For one series the summaries are Series; for two they have a column for each.

    Attributes
    ----------
    history : pandas.Series or pandas.DataFrame
        The observed counts.
    names : tuple
        The names of the series.
    monte_carlo_error : float
        Zero for an exact forecast. For a simulated one, the largest standard error of any
        probability in :attr:`pmf`.

    Examples
    --------
    >>> import inma
    >>> ahead = inma.INAR().fit(inma.datasets.load("cuts")).forecast(steps=2)
    >>> ahead.mean.round(2).tolist(), ahead.interval(0.9).to_numpy().tolist()
    ([5.64, 5.92], [[2, 9], [2, 10]])
    """

    def __init__(
        self, predictive: Predictive, labels: Labels, history: Any, draw_paths: DrawPaths
    ) -> None:
        self.history = history
        self.names: tuple[Hashable, ...] = labels.names
        self.monte_carlo_error = predictive.monte_carlo_error
        self._pmfs, self._labels = predictive.pmfs, labels
        self._index, self._draw_paths = labels.index, draw_paths

    @cached_property
    def _margins(self) -> list[list[Pmf]]:
        """By series and step, the distribution: at every count, unless it is very wide."""
        return [[_filled(pmf.margin(j)) for pmf in self._pmfs] for j in range(len(self.names))]

    def _each(self, summary: Callable[[Pmf], Any]) -> Any:
        return self._labels.attach(np.transpose([list(map(summary, own)) for own in self._margins]))

    @property
    def pmf(self) -> pd.DataFrame:
        """The probabilities by step and count; for two series the columns are (series, count).

        The counts run from 0 to where less than 1e-12 is left.
        """
        tables = [pd.DataFrame(_from_zero(m)).rename_axis(columns="count") for m in self._margins]
        return side_by_side(self.names, tables, self._index)

    @property
    def joint_pmf(self) -> Floats:
        """For two series, the probabilities by step, first count and second count."""
        if len(self.names) == 1:
            raise ValueError("joint_pmf is for two series; the forecast of one is in pmf.")
        return _from_zero(self._pmfs)

    def interval(self, level: float = 0.9) -> pd.DataFrame:
        """Return ``lower`` and ``upper`` counts, both included, with equal tails outside them.

        Counts are whole, so an interval holds at least ``level``, and usually more. For two
        series the columns are (series, end).
        """
        tail = (1 - check_number("level", level, OPEN_UNIT)) / 2
        ends = [[(p.quantile(tail), p.quantile(1 - tail)) for p in own] for own in self._margins]
        tables = [pd.DataFrame(own, columns=["lower", "upper"]) for own in ends]
        return side_by_side(self.names, tables, self._index)

    def sample(self, size: int, *, rng: Seed = None) -> Integers:
        """Draw whole paths, which keep the dependence between the steps.

        The shape is ``(size, steps)``, and ``(size, steps, 2)`` for two series.
        """
        size = check_integer("size", size, 1, MAX_PREDICTED_CELLS // len(self._index))
        paths = self._draw_paths(size, check_rng(rng))
        return paths[..., 0] if len(self.names) == 1 else paths

    def total(self, *, rng: Seed = None) -> "Total":
        """Return the distribution of the sum over all the steps.

        It rests on 100,000 paths, or fewer beyond 24 steps, weighted so that its mean is the sum
        of :attr:`mean`. ``rng`` is as in :meth:`Fit.forecast`.
        """
        if len(self._index) == 1:
            return Total([own[0] for own in self._margins], self.names, self.monte_carlo_error)
        return _simulated_total(self._draw_paths, pd.DataFrame(self.mean), self.names, rng)

    def plot(self, ax: "Axes | None" = None) -> Any:
        """Draw the fan chart of :func:`inma.plots.fan_chart`, and return its axes."""
        from inma.plots import fan_chart

        return fan_chart(self, ax=ax)

    def __repr__(self) -> str:
        columns = {"mean": self.mean.round(3), "median": self.median}
        columns |= {"5%": self.quantile(0.05), "95%": self.quantile(0.95)}
        table = pd.concat(columns, axis=1)
        if len(self.names) > 1:
            table = table.swaplevel(axis=1)[list(self.names)]
        error = self.monte_carlo_error
        return f"{table}" + (f"\nSimulated; Monte Carlo error up to {error:.2g}." if error else "")


class Total(_Summarised):
    """The distribution of the sum of the coming counts, as :meth:`Forecast.total` returns it.

    For one series the summaries are numbers; for two, Series by name.

    Attributes
    ----------
    monte_carlo_error : float
        The largest standard error of any probability in :attr:`pmf`.

    Examples
    --------
    >>> import inma
    >>> ahead = inma.INAR().fit(inma.datasets.load("cuts")).forecast(steps=6)
    >>> total = ahead.total()
    >>> round(total.mean, 1), total.interval(0.9).tolist()
    (35.9, [23, 51])
    """

    def __init__(self, pmfs: Sequence[Pmf], names: Sequence[Hashable], error: float) -> None:
        self._pmfs, self._names, self.monte_carlo_error = pmfs, list(names), error

    @property
    def pmf(self) -> Any:
        """The probabilities by total; for two series, a column for each."""
        columns = [pd.Series(_from_zero([pmf])[0]).rename_axis("total") for pmf in self._pmfs]
        table = pd.concat(columns, axis=1, keys=self._names).fillna(0.0)
        return table.iloc[:, 0] if len(columns) == 1 else table

    def interval(self, level: float = 0.9) -> Any:
        """Return ``lower`` and ``upper``, both included; for two series, a row for each."""
        tail = (1 - check_number("level", level, OPEN_UNIT)) / 2
        ends = {"lower": self.quantile(tail), "upper": self.quantile(1 - tail)}
        return pd.Series(ends) if len(self._pmfs) == 1 else pd.DataFrame(ends)

    def __repr__(self) -> str:
        columns = {"mean": np.round(self.mean, 3), "median": self.median}
        columns |= {"5%": self.quantile(0.05), "95%": self.quantile(0.95)}
        return str(pd.DataFrame(columns, ["total"] if len(self._pmfs) == 1 else self._names))

    def _each(self, summary: Callable[[Pmf], Any]) -> Any:
        values = list(map(summary, self._pmfs))
        return values[0] if len(values) == 1 else pd.Series(values, self._names)


def _simulated_total(draw: DrawPaths, means: Any, names: Sequence[Hashable], rng: Seed) -> Total:
    """Tally the sums of paths, weighted to agree with the exact ``means`` by step and series."""
    sums = draw(min(_PATHS, max(_DRAWS // len(means), 2000)), repeatable_rng(rng)).sum(axis=1)
    if sums.max() > MAX_PREDICTED_CELLS:
        raise ValueError(f"The total can exceed {MAX_PREDICTED_CELLS:,}. Add up sample() instead.")
    centred = sums - sums.mean(axis=0)
    slopes = (means.sum().to_numpy() - sums.mean(axis=0)) / np.maximum(centred.var(axis=0), 1e-300)
    weights = np.maximum(1 + centred * slopes, 0.0)
    pmfs = [np.bincount(k, w) / w.sum() for k, w in zip(sums.T, weights.T, strict=True)]
    error = max(np.sqrt(pmf * (1 - pmf) / len(sums)).max() for pmf in pmfs)
    return Total(list(map(Pmf.from_zero, pmfs)), names, error)
