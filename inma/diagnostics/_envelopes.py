"""Sample statistics against their spread over series simulated from the fit (Tsay, 1992)."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from inma._base.domains import OPEN_UNIT, check_number
from inma._base.moments import Moments, partial_autocorrelations
from inma._base.typing import Floats, Seed
from inma.diagnostics._correlations import autocorrelations, cross_correlations
from inma.diagnostics._layout import last_lag, side_by_side
from inma.diagnostics._replicas import replicas
from inma.diagnostics._subject import Subject

if TYPE_CHECKING:
    from inma.plots._canvas import Drawn, Target


@dataclass(frozen=True, eq=False, repr=False)
class Envelope:
    """Sample correlations, and the range that series simulated from a fit give them.

    Each table has a row for each lag and the columns ``sample``, ``lower``, ``median``, ``upper``
    and ``outside``. The range holds lag by lag: at the level 0.95, one lag in twenty falls outside
    by chance.

    Attributes
    ----------
    acf : pandas.DataFrame
        From lag 1. For two series the columns stand under the name of each.
    pacf : pandas.DataFrame
        Likewise.
    ccf : pandas.DataFrame or None
        For two series, at negative and positive lags as in `ccf`.
    names : tuple
        The names of the series.
    level : float
        The share of simulated series between ``lower`` and ``upper``.
    replications : int
        The number of simulated series.

    Examples
    --------
    >>> import inma
    >>> envelope = inma.INMA(q=1).fit(inma.datasets.load("gold_particles")).envelope(rng=1)
    >>> bool(envelope.acf.loc[2, "outside"])
    True
    """

    acf: pd.DataFrame
    pacf: pd.DataFrame
    ccf: pd.DataFrame | None
    names: tuple[Hashable, ...]
    level: float
    replications: int

    def plot(self, kind: str = "acf", ax: Target = None) -> Drawn:
        """Draw ``"acf"``, ``"pacf"`` or ``"ccf"``, as `inma.plots.envelope` does."""
        from inma.plots._correlations import envelope

        return envelope(self, kind, ax=ax)

    def __repr__(self) -> str:
        tables = {"ACF": self.acf, "PACF": self.pacf, "CCF": self.ccf}
        parts = [f"{name}\n{table.round(3)}" for name, table in tables.items() if table is not None]
        heading = f"{100 * self.level:g}% envelopes from {self.replications} simulated series"
        return "\n\n".join([heading, *parts])


def envelope(
    subject: Subject,
    lags: int | None = None,
    replications: int = 1000,
    level: float = 0.95,
    *,
    rng: Seed = None,
) -> Envelope:
    """Compare the sample ACF, PACF and CCF with those of series simulated from the fit.

    The simulated series have the length, the gaps and the covariates of the data. The envelope
    joins their ``(1 - level) / 2`` and ``(1 + level) / 2`` quantiles at each lag (Tsay, 1992).
    A simulated series that never varies has no correlations and does not count.

    Parameters
    ----------
    lags : int, optional
        The last lag. By default 12, or a quarter of the length of a short series.
    replications : int
        The number of simulated series. The thesis uses 5000.
    level : float
        The share of them inside the envelope at each lag.
    rng : seed or Generator, optional
        Their source.

    Returns
    -------
    inma.diagnostics.Envelope

    Examples
    --------
    >>> import inma
    >>> fit = inma.INMA(q=1).fit(inma.datasets.load("sex_offences"))
    >>> fit.envelope(lags=3, rng=1).acf["outside"].tolist()
    [False, False, False]
    """
    last, names = last_lag(lags, len(subject.counts)), tuple(subject.labels.names)
    tables = _ranges(subject, lambda x: _sample_correlations(x, last), replications, level, rng)
    both_ways = pd.RangeIndex(-last, last + 1, name="lag")
    acf = side_by_side(names, [table[:last] for table in tables], both_ways[-last:])
    pacf = side_by_side(names, [table[last : 2 * last] for table in tables], both_ways[-last:])
    ccf = tables[0][2 * last :].set_axis(both_ways) if len(names) == 2 else None
    return Envelope(acf, pacf, ccf, names, level, replications)


def moment_check(
    subject: Subject,
    lags: int = 3,
    replications: int = 1000,
    level: float = 0.95,
    *,
    rng: Seed = None,
) -> pd.DataFrame:
    """Set the sample moments beside the model's.

    Parameters
    ----------
    lags : int
        The last lag of the autocorrelations.
    replications, level, rng
        As in `envelope`.

    Returns
    -------
    DataFrame
        Rows for the mean, the variance (divisor ``n - 1``), each autocorrelation and, for two
        series, their correlation. ``sample`` is from the data and ``model`` is the stationary
        value; with covariates there is none, and ``model`` is the median over the simulated series.
        ``lower``, ``upper`` and ``outside`` are as in `envelope`. For two series the columns stand
        under the name of each.

    Examples
    --------
    >>> import inma
    >>> fit = inma.INMA(q=1).fit(inma.datasets.load("sex_offences"))
    >>> fit.moment_check(lags=1, rng=1)[["sample", "model", "outside"]].round(2)
              sample  model  outside
    mean        0.59   0.59    False
    variance    1.03   0.59     True
    acf1        0.23   0.15    False
    """
    last, n_series = last_lag(lags, len(subject.counts)), subject.counts.shape[1]
    rows = ["mean", "variance", *(f"acf{k}" for k in range(1, last + 1))]
    rows += ["correlation"] * (n_series - 1)
    tables = _ranges(subject, lambda x: _sample_moments(x, last), replications, level, rng)
    moments = subject.stationary_moments(last)
    for series, table in enumerate(tables):
        median = table.pop("median")
        table.insert(1, "model", median if moments is None else _as_rows(moments)[series])
    return side_by_side(subject.labels.names, tables, pd.Index(rows))


def _ranges(
    subject: Subject, statistics: Callable[[Floats], Floats], number: int, level: float, rng: Seed
) -> list[pd.DataFrame]:
    """Set each series' statistics beside their range over a ``number`` of replicas.

    ``statistics`` takes counts by replica, series and time, and replaces that last axis.
    """
    check_number("level", level, OPEN_UNIT)
    found, tables = [], []
    for batch in chain([subject.counts[None]], replicas(subject, number, rng)):
        by_series = np.ascontiguousarray(np.where(batch < 0, np.nan, batch).swapaxes(1, 2))
        found.append(statistics(by_series))
    for own in np.concatenate(found).swapaxes(0, 1):
        quantiles = pd.DataFrame(own[1:]).quantile([(1 - level) / 2, 0.5, (1 + level) / 2])
        sample, (lower, median, upper) = own[0], quantiles.to_numpy()
        table = pd.DataFrame({"sample": sample, "lower": lower, "median": median, "upper": upper})
        tables.append(table.assign(outside=(sample < lower) | (sample > upper)))
    return tables


def _sample_correlations(x: Floats, lags: int) -> Floats:
    """Lay the ACF, the PACF and any CCF end to end. Both series of a pair get the same CCF."""
    acf = autocorrelations(x, lags)
    parts = [acf[..., 1:], partial_autocorrelations(acf)[..., 1:]]
    if x.shape[1] == 2:
        parts.append(cross_correlations(x[:, :1], x[:, 1:], lags).repeat(2, axis=1))
    return np.concatenate(parts, axis=-1)


def _sample_moments(x: Floats, lags: int) -> Floats:
    mean, variance = np.nanmean(x, axis=-1), np.nanvar(x, axis=-1, ddof=1)
    parts = [mean, variance, autocorrelations(x, lags)[..., 1:]]
    if x.shape[1] == 2:
        parts.append(cross_correlations(x, x[:, ::-1], 0))
    return np.dstack(parts)


def _as_rows(moments: Moments) -> Floats:
    rows = [moments.mean, moments.variance, *moments.acf[1:]]
    if moments.ccf is not None:
        rows.append(np.full(2, moments.ccf[0]))
    return np.array(rows).reshape(len(rows), -1).T
