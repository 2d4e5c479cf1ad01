"""The pool that users hold, and the function that makes one."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from inma._base.censoring import with_ranges
from inma._base.counts import check_counts
from inma._base.covariates import Regressors, check_regressors
from inma._base.domains import Interval, check_integer, check_number, repeatable_rng
from inma._base.limits import MAX_LENGTH
from inma._base.seasons import season_of
from inma._base.typing import Floats
from inma._results import storage
from inma._results.comparison import compare_fitted
from inma._results.fit import Fit, as_fit
from inma._results.forecaster import Forecaster
from inma._results.pool import record
from inma._results.pool.findings import findings
from inma._results.pool.pooled import Pooled, fit_pool
from inma._results.summary import Summary, describe_counts
from inma.estimators._fitting import Estimated

# `inma fit --save` may write a pool, and a program that loads the file may expect a fit.
_ASKED_OF_BEST = {*dir(Fit), *Fit.__annotations__} - {*dir(Forecaster)}


@dataclass(frozen=True, eq=False, repr=False)
class Pool(Forecaster):
    """Fitted models of one series that forecast together, as :func:`auto` returns them.

    A pool has the methods of :class:`Fit` that forecast, score and check: ``forecast``, ``append``,
    ``evaluate``, ``diagnose``, ``plot_diagnostics`` and the rest. What only one model can have,
    such as ``params`` or ``aic``, is that of :attr:`best`.

    Examples
    --------
    >>> import inma
    >>> pool = inma.auto(inma.datasets.load("van_killed"))
    >>> float(pool.weights.sum().round(6)), pool.season
    (1.0, 12.0)
    >>> pool.fits["trend"].model
    StateSpace(seasons=(12,), trend=True)
    """

    _state: Pooled

    @property
    def weights(self) -> "pd.Series[float]":
        """Each member's share in the next forecast, by label, largest first."""
        labels = pd.Index(list(self._state.members), name="member")
        weights = pd.Series(self._state.weights, labels, name="weight")
        return weights.sort_values(ascending=False, kind="stable")

    @property
    def fits(self) -> dict[str, Fit]:
        """The members, by label, in the order of :attr:`weights`."""
        return {label: as_fit(self._state.members[label]) for label in self.weights.index}

    @cached_property
    def best(self) -> Fit:
        """The member with the lowest AIC."""
        return as_fit(min(self._state.members.values(), key=lambda fit: round(self._aic(fit), 4)))

    @property
    def season(self) -> float:
        """The length of the season that some members have, or 1 if none has one."""
        return self._state.season

    @property
    def findings(self) -> dict[str, str]:
        """What the counts show, in a sentence for each topic. The summary prints these."""
        return findings(self._state)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the forecasts should know, such as which models were left out."""
        return self._state.notes

    def summary(self) -> Summary:
        """Return what was found, in words, and a table of the members and their weights."""
        rows = []
        for label, weight in zip(self.weights.index, self.weights, strict=True):
            fit = self._state.members[label]
            rows.append([label, f"{weight:.3f}", str(fit.n_estimated), f"{self._aic(fit):.1f}"])
        facts = [("Counts", describe_counts(self._state)), *self.findings.items()]
        title = f"Pool of {len(rows)} model{'s' * (len(rows) > 1)}, weighted by recent scores"
        return Summary(title, facts, [["", "weight", "parameters", "AIC"], *rows], self.notes)

    def compare(self, last: int | None = None) -> pd.DataFrame:
        """Return the table of :func:`compare` for the members, with a column of their labels.

        With ``last``, the quadratic and ranked probability scores cover only so many of the latest
        times, which spares the wait on a long series.
        """
        last = None if last is None else check_integer("last", last, 1, MAX_LENGTH)
        return compare_fitted(self._state.members, repeatable_rng(None), last)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the pool and its counts as versioned JSON, which :func:`load` reads."""
        storage.save(record.FORMAT, record.encode(self._state), path)

    def __repr__(self) -> str:
        shown = ", ".join(f"{label} {weight:.2f}" for label, weight in self.weights.head(3).items())
        return f"<Pool of {len(self.weights)}: {shown}{', ...' * (len(self.weights) > 3)}>"

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in _ASKED_OF_BEST:
            raise AttributeError(f"'Pool' object has no attribute {name!r}")
        return getattr(self.best, name)

    def _aic(self, fit: Estimated) -> float:
        """A member that takes a count above its ceiling as missing must not gain by that."""
        return fit.criteria()[0] if np.array_equal(fit.counts, self._state.counts) else np.inf

    def _members(self) -> tuple[list[Estimated], Floats]:
        return list(self._state.members.values()), self._state.weights


def auto(
    y: ArrayLike,
    season: float | None = None,
    exog: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    *,
    censored: Any = None,
) -> Pool:
    """Forecast one series with no choice of model.

    :class:`StateSpace` models are fitted with a trend, with a level that returns or shifts, and
    with no season. They learn the seasons, the holidays and the closed days from the counts. Rare
    counts, and those that vary less than Poisson counts, also get a thinning model. The forecasts
    are averaged with weights that follow the recent scores. See :ref:`docs-forecasts` for the
    rule's record.

    Parameters
    ----------
    y : array_like
        The counts, with None or NaN where one is missing.
    season : float, optional
        The number of periods in a cycle, or 1 for none. By default the dates tell: 24 for hours,
        7 for days, 52.18 for weeks, 12 for months and 4 for quarters. Hours also get a week, and
        days a year.
    exog, offset, censored : optional
        Covariates, the log of an exposure and the range of missing counts, as in :meth:`Model.fit`.

    Returns
    -------
    Pool

    Examples
    --------
    >>> import inma
    >>> pool = inma.auto(inma.datasets.load("cuts"))
    >>> pool.forecast(2).interval(0.9).to_numpy().tolist()
    [[1, 9], [1, 9]]
    """
    counts, labels = check_counts(with_ranges(y, censored), None)
    if counts.shape[1] != 1:
        raise ValueError(
            f"y has {counts.shape[1]} columns, but auto takes one series. inma.forecast_each "
            "forecasts many, and inma.compare chooses a joint model of two."
        )
    labels.check_unbroken(has_season=season != 1)
    season = check_season(season) or season_of(labels.times)
    supplied = check_regressors(Regressors(exog, offset), len(counts), labels.index)
    return Pool(fit_pool(counts, labels, supplied, season))


def check_season(season: float | None) -> float | None:
    """Accept None, 1, or a length of at least two periods."""
    if season is None:
        return None
    if 1 < (length := check_number("season", season, Interval(1, np.inf, "left"))) < 2:
        raise ValueError(f"season is {season}, but must be 1, for none, or at least 2.")
    return length
