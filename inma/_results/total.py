"""The forecast of a sum over several steps."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from inma._base.domains import OPEN_UNIT, REAL_LINE, check_number, repeatable_rng
from inma._base.limits import MAX_PREDICTED_CELLS
from inma._base.pmf import CDF_ROUNDING
from inma._base.typing import Floats, Integers, Seed

# Draws a number of paths, by path, step and series.
DrawPaths = Callable[[int, np.random.Generator], Integers]
_PATHS = 100_000  # so that no probability has a standard error above 0.0016
_DRAWS = 2_400_000  # over all the steps, which takes about half a second


class Total:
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

    def __init__(self, pmfs: Sequence[Floats], names: Sequence[Hashable], error: float) -> None:
        self._pmfs, self._names, self.monte_carlo_error = pmfs, list(names), error

    @property
    def pmf(self) -> Any:
        """The probabilities by total; for two series, a column for each."""
        columns = [pd.Series(pmf).rename_axis("total") for pmf in self._pmfs]
        table = pd.concat(columns, axis=1, keys=self._names).fillna(0.0)
        return table.iloc[:, 0] if len(columns) == 1 else table

    @property
    def mean(self) -> Any:
        """The expected total."""
        return self._each(lambda pmf, k: float(pmf @ k))

    @property
    def variance(self) -> Any:
        """The variance of the total."""
        return self._each(lambda pmf, k: float(pmf @ (k - pmf @ k) ** 2))

    def quantile(self, probability: float) -> Any:
        """Return the lowest total k with P(total <= k) of at least ``probability``."""
        reached = check_number("probability", probability, OPEN_UNIT) - CDF_ROUNDING
        return self._each(lambda pmf, k: int((pmf.cumsum()[:-1] < reached).sum()))

    def interval(self, level: float = 0.9) -> Any:
        """Return ``lower`` and ``upper``, both included; for two series, a row for each."""
        tail = (1 - check_number("level", level, OPEN_UNIT)) / 2
        ends = {"lower": self.quantile(tail), "upper": self.quantile(1 - tail)}
        return pd.Series(ends) if len(self._pmfs) == 1 else pd.DataFrame(ends)

    def exceedance(self, threshold: float) -> Any:
        """Return the probability that the total is above ``threshold``."""
        threshold = check_number("threshold", threshold, REAL_LINE)
        return self._each(lambda pmf, k: float(pmf[k > threshold].sum()))

    def __repr__(self) -> str:
        columns = {"mean": np.round(self.mean, 3), "median": self.quantile(0.5)}
        columns |= {"5%": self.quantile(0.05), "95%": self.quantile(0.95)}
        return str(pd.DataFrame(columns, ["total"] if len(self._pmfs) == 1 else self._names))

    def _each(self, summary: Callable[[Floats, Integers], float]) -> Any:
        values = [summary(pmf, np.arange(len(pmf))) for pmf in self._pmfs]
        return values[0] if len(values) == 1 else pd.Series(values, self._names)


def simulated_total(draw: DrawPaths, means: Any, names: Sequence[Hashable], rng: Seed) -> Total:
    """Tally the sums of paths, weighted to agree with the exact ``means`` by step and series."""
    sums = draw(min(_PATHS, max(_DRAWS // len(means), 2000)), repeatable_rng(rng)).sum(axis=1)
    if sums.max() > MAX_PREDICTED_CELLS:
        raise ValueError(f"The total can exceed {MAX_PREDICTED_CELLS:,}. Add up sample() instead.")
    centred = sums - sums.mean(axis=0)
    slopes = (means.sum().to_numpy() - sums.mean(axis=0)) / np.maximum(centred.var(axis=0), 1e-300)
    weights = np.maximum(1 + centred * slopes, 0.0)
    pmfs = [np.bincount(k, w) / w.sum() for k, w in zip(sums.T, weights.T, strict=True)]
    return Total(pmfs, names, max(np.sqrt(pmf * (1 - pmf) / len(sums)).max() for pmf in pmfs))
