"""Pearson residuals, their serial correlation, and counts that the model cannot explain."""

import numpy as np
import pandas as pd

from inma._base.deferred import chdtrc
from inma._base.domains import OPEN_UNIT, check_integer, check_number
from inma._base.limits import MAX_LAG
from inma._base.typing import Floats, Seed
from inma.diagnostics._correlations import autocorrelations, pairs_observed
from inma.diagnostics._laws import Survey
from inma.diagnostics._layout import last_lag, row_per_series
from inma.diagnostics._subject import Subject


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
    columns = [_at_all_times(subject, table) for table in Survey(subject, rng).tables.values()]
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
    rows = {
        name: portmanteau(subject, series, table, lags, model_df)[0]
        for series, (name, table) in enumerate(Survey(subject, rng).tables.items())
    }
    return row_per_series(rows, "statistic", "df", "pvalue")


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
    ranked = counts_by_surprise(subject, Survey(subject, rng))
    return ranked[ranked["pvalue"] < alpha].reset_index(drop=True)


def counts_by_surprise(subject: Subject, survey: Survey) -> pd.DataFrame:
    """Return the table of `outliers` for every count."""
    further = survey.tails[::-1].cumsum()[::-1] - survey.tails / 2
    table, lengths = pd.concat(survey.tables.values()), list(map(len, survey.tables.values()))
    table["series"] = pd.Series(list(survey.tables)).repeat(lengths).to_numpy()
    # Far enough out the probabilities underflow, and the residuals then tell the counts apart.
    order = np.lexsort((-table["residual"].abs(), table["chance"], -table["tail"]))
    table = table.iloc[order].reset_index(names="position")
    table["label"] = subject.labels.index[table["position"]].to_flat_index()
    table["pvalue"] = -np.expm1(-further[table["tail"]])
    return table[["position", "label", "series", "count", "expected", "pvalue"]]


def portmanteau(
    subject: Subject, series: int, table: pd.DataFrame, lags: int | None, model_df: int | None
) -> tuple[tuple[float, int, float], Floats]:
    """Return one series' row of `ljung_box`, and the autocorrelations of its residuals.

    A lag without an observed pair does not count.
    """
    used = subject.lag_coefficients(series, at_zero=False) if model_df is None else model_df
    used, n = check_integer("model_df", used, 0, MAX_LAG), len(table)
    lags = max(last_lag(None, n), used + 1) if lags is None else lags
    lags = min(check_integer("lags", lags, used + 1, max(n - 1, used + 1)), len(subject.counts) - 1)
    values = _at_all_times(subject, table)
    pairs, correlations = pairs_observed(values, lags), autocorrelations(values, lags)
    usable = np.flatnonzero(pairs[1:]) + 1
    if (df := len(usable) - used) < 1 or np.nanmin(values) == np.nanmax(values):
        raise ValueError(
            f"the {n} residuals are too few, or vary too little, for a test up to lag {lags}"
        )
    statistic = n * (n + 2) * (correlations[usable] ** 2 / pairs[usable]).sum()
    return (statistic, df, chdtrc(df, statistic)), correlations


def _at_all_times(subject: Subject, table: pd.DataFrame) -> Floats:
    """Return a residual for each time, NaN where there is none."""
    return table["residual"].reindex(range(len(subject.counts))).to_numpy()
