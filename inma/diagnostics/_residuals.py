"""Pearson residuals, their serial correlation, and counts that the model cannot explain."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from inma._base.deferred import chdtrc
from inma._base.domains import OPEN_UNIT, check_integer, check_number
from inma._base.limits import MAX_LAG
from inma._base.typing import Floats, Seed
from inma.diagnostics._correlations import autocorrelations, pairs_observed
from inma.diagnostics._laws import Laws, gather
from inma.diagnostics._layout import last_lag, row_per_series
from inma.diagnostics._subject import Subject

# Tail probabilities are tallied in classes of this width in their logarithm, down to about 1e-17.
_TAIL_STEP, _TAIL_CLASSES = 0.02, 2000


class Seen(NamedTuple):
    """Each count of a series beside its distribution, and the tail probabilities to expect."""

    table: pd.DataFrame
    tails: Floats  # the expected number of counts in each class

    @classmethod
    def of(cls, laws: Laws) -> Seen:
        # Rounding in a long cumulative sum must not make a far tail negative.
        above = (laws.to_cells(laws.total(laws.probability)) - laws.cumulative).clip(0)
        tails = np.minimum(laws.cumulative, above + laws.probability).clip(1e-300, 1)
        classes = np.minimum(-np.log(tails) / _TAIL_STEP, _TAIL_CLASSES).astype(np.int64)
        columns = {
            "count": laws.counts,
            "expected": laws.mean,
            "residual": laws.standardised[laws.observed],
            "chance_of_zero": laws.probability[laws.starts],
            "tail": classes[laws.observed],
            "chance": laws.probability[laws.observed],
        }
        expected = np.bincount(classes, laws.probability, _TAIL_CLASSES + 1)
        return cls(pd.DataFrame(columns, laws.times), expected.astype(float))

    @classmethod
    def total(cls, parts: Sequence[Seen]) -> Seen:
        return cls(
            pd.concat([part.table for part in parts]), np.sum([p.tails for p in parts], axis=0)
        )

    def residuals(self, n: int) -> Floats:
        """Return a residual for each of ``n`` times, NaN where there is none."""
        return self.table["residual"].reindex(range(n)).to_numpy()


def _seen(subject: Subject, rng: Seed) -> dict[Hashable, Seen]:
    return {name: Seen.total(parts) for name, parts in gather(subject, rng, Seen.of).items()}


def residuals(subject: Subject, *, rng: Seed = None) -> pd.Series | pd.DataFrame:
    r"""Return the Pearson residuals.

    .. math:: R_t = \frac{X_t - \operatorname{E}(X_t \mid \text{past})}
                         {\sqrt{\operatorname{Var}(X_t \mid \text{past})}}

    The past is every earlier count, of both series if there are two. Under the right model the
    residuals have mean 0 and variance 1 and are uncorrelated.

    Parameters
    ----------
    rng : seed or Generator, optional
        Here and in the other diagnostics of one-step distributions, it matters only where the exact
        state is too large and particles stand in for it.

    Returns
    -------
    Series or DataFrame
        On the index of the data, less the first counts on which an autoregression conditions.
        A missing count has the residual NaN.

    Examples
    --------
    >>> import inma
    >>> fit = inma.INAR(p=1).fit(inma.datasets.load("cuts"))
    >>> float(fit.residuals().var().round(1))
    1.6
    """
    columns = [seen.residuals(len(subject.counts)) for seen in _seen(subject, rng).values()]
    labelled: pd.Series | pd.DataFrame = subject.labels.attach(np.transpose(columns))
    return labelled.iloc[subject.times[0] :]


def ljung_box(
    subject: Subject, lags: int | None = None, *, model_df: int | None = None, rng: Seed = None
) -> pd.DataFrame:
    r"""Test whether the Pearson residuals are serially correlated.

    .. math:: Q = n (n + 2) \sum_{k=1}^{m} r_k^2 / n_k

    Here :math:`r_k` is the autocorrelation of the :math:`n` residuals and :math:`n_k` the number
    of observed pairs at lag :math:`k`, which is :math:`n - k` without gaps. :math:`Q` is referred
    to the chi-square distribution with ``lags - model_df`` degrees of freedom.

    Parameters
    ----------
    lags : int, optional
        The last lag :math:`m`. By default 12, or a quarter of the length of a short series, and
        always more than `model_df`.
    model_df : int, optional
        By default the number of the series' lag coefficients that are estimated above 0. The
        thesis uses 0.
    rng : seed or Generator, optional
        As in `residuals`.

    Returns
    -------
    DataFrame
        ``statistic``, ``df`` and ``pvalue``, with a row for each series.

    Examples
    --------
    >>> import inma
    >>> fit = inma.INMA(q=0).fit(inma.datasets.load("cuts"))
    >>> bool(fit.ljung_box()["pvalue"].item() < 0.001)
    True
    """
    found, rows = _seen(subject, rng), []
    for series, seen in enumerate(found.values()):
        used = subject.lag_coefficients(series, at_zero=False) if model_df is None else model_df
        used, n = check_integer("model_df", used, 0, MAX_LAG), len(seen.table)
        last = max(last_lag(None, n), used + 1) if lags is None else lags
        last = check_integer("lags", last, used + 1, max(n - 1, used + 1))
        rows.append(portmanteau(seen.residuals(len(subject.counts)), last, used))
    return row_per_series(list(found), rows)


def outliers(subject: Subject, alpha: float = 0.05, *, rng: Seed = None) -> pd.DataFrame:
    r"""List the counts that are too far out in their one-step distributions.

    A count is as far out as its smaller tail probability, :math:`\Pr(X_t \le x_t \mid
    \text{past})` or :math:`\Pr(X_t \ge x_t \mid \text{past})`, is small. Its p-value is the
    chance that any count of the series would be further out, or half as much for one just as far.
    Under the right model the table is therefore empty with a probability of about ``1 - alpha``.
    One gross outlier can drag the estimates so far that ordinary counts are listed after it.

    Parameters
    ----------
    alpha : float
        Counts with a smaller p-value are listed.
    rng : seed or Generator, optional
        As in `residuals`.

    Returns
    -------
    DataFrame
        ``position`` (from 0), ``label``, ``series``, ``count``, ``expected`` and ``pvalue``, with
        the least probable count first.

    Examples
    --------
    >>> import inma
    >>> fit = inma.INMA(q=1).fit(inma.datasets.load("polio"))
    >>> worst = fit.outliers().iloc[0]
    >>> str(worst["label"]), int(worst["count"])
    ('1972-11', 14)
    """
    alpha = check_number("alpha", alpha, OPEN_UNIT)
    ranked = counts_by_surprise(subject, _seen(subject, rng))
    return ranked[ranked["pvalue"] < alpha].reset_index(drop=True)


def counts_by_surprise(subject: Subject, found: Mapping[Hashable, Seen]) -> pd.DataFrame:
    """Return the table of `outliers` for every count."""
    tails = np.sum([seen.tails for seen in found.values()], axis=0)
    further = tails[::-1].cumsum()[::-1] - tails / 2
    table = pd.concat([seen.table for seen in found.values()])
    names = pd.Series(list(found)).repeat([len(seen.table) for seen in found.values()])
    table["series"] = names.to_numpy()
    # Far enough out the probabilities underflow, and the residuals then tell the counts apart.
    table = table.iloc[np.lexsort((-table["residual"].abs(), table["chance"], -table["tail"]))]
    times = table.index.to_numpy()
    places = {"position": times, "label": subject.labels.index[times].to_flat_index()}
    own = table[["series", "count", "expected"]].reset_index(drop=True)
    pvalues = -np.expm1(-further[table["tail"]])
    return pd.concat([pd.DataFrame(places), own], axis=1).assign(pvalue=pvalues)


def portmanteau(values: Floats, lags: int, model_df: int) -> dict[str, float]:
    """Return Ljung and Box's statistic. A lag without an observed pair does not count."""
    pairs = pairs_observed(values, lags)
    usable = np.flatnonzero(pairs[1:]) + 1
    n, df = pairs[0], len(usable) - model_df
    if df < 1 or np.nanmin(values) == np.nanmax(values):
        raise ValueError(
            f"the {n:.0f} residuals are too few, or vary too little, for a test up to lag {lags}"
        )
    squares = autocorrelations(values, lags)[usable] ** 2
    statistic = n * (n + 2) * (squares / pairs[usable]).sum()
    return {"statistic": statistic, "df": df, "pvalue": chdtrc(df, statistic)}
