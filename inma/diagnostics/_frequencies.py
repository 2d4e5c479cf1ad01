"""How often each count was seen, against how often the model expects it."""

from __future__ import annotations

from functools import reduce

import numpy as np
import pandas as pd

from inma._base.deferred import chdtrc
from inma._base.domains import check_rng
from inma._base.inversion import margin
from inma._base.typing import Floats, Integers, Seed
from inma.diagnostics._laws import gather
from inma.diagnostics._layout import row_per_series, series_names, side_by_side
from inma.diagnostics._replicas import with_bootstrap
from inma.diagnostics._subject import Subject

_FEWEST_EXPECTED = 5.0


def frequencies(subject: Subject, *, rng: Seed = None) -> pd.DataFrame:
    r"""Return the observed and the fitted frequency of each count.

    The fitted frequency of :math:`k` is :math:`n \Pr(X_t = k)` under the stationary distribution.
    With covariates there is no such distribution, and for some models it cannot be calculated. The
    fitted frequency is then :math:`\sum_t \Pr(X_t = k \mid \text{past})`, which has the same
    expectation, and both columns cover the counts that have a one-step distribution.

    Parameters
    ----------
    rng : seed or Generator, optional
        As in `residuals`.

    Returns
    -------
    DataFrame
        ``observed`` and ``fitted``, by count from 0 to one past the largest; for two series, under
        the name of each. The last row takes the whole upper tail, so the columns have equal sums.

    Examples
    --------
    >>> import inma
    >>> fit = inma.INMA(q=1).fit(inma.datasets.load("sex_offences"))
    >>> fit.frequencies().head(3).round(1)  # doctest: +NORMALIZE_WHITESPACE
           observed  fitted
    count
    0            90    79.9
    1            36    47.1
    2            12    13.9
    """
    index = pd.RangeIndex(subject.counts.max() + 2, name="count")
    tallies = _tallies(subject, check_rng(rng))
    frames = [
        pd.DataFrame({"observed": observed.astype(int), "fitted": fitted}, index)
        for observed, fitted in _pooled(tallies, [index.to_numpy()] * subject.counts.shape[1])
    ]
    return side_by_side(subject.labels.names, frames)


def frequency_test(subject: Subject, replications: int = 199, *, rng: Seed = None) -> pd.DataFrame:
    r"""Test the observed frequencies against the fitted ones.

    .. math:: Q = \sum_c (O_c - E_c)^2 / E_c

    Neighbouring counts of `frequencies` are pooled, from 0 upwards, until each class :math:`c`
    expects five. The chi-square distribution of :math:`Q` assumes independent counts. Serial
    dependence makes frequencies vary more, so that test rejects a true model too often. The p-value
    therefore comes from series that are simulated from the fit and refitted.

    Parameters
    ----------
    replications : int
        The number of simulated series. With 0 there is only the nominal p-value.
    rng : seed or Generator, optional
        Their source.

    Returns
    -------
    DataFrame
        A row for each series, with ``statistic``; ``df``, the classes less one and less the
        estimated parameters other than lag coefficients; ``nominal_pvalue``, from the chi-square
        distribution (NaN if no degree of freedom is left); ``pvalue``; and ``replications``, the
        number of simulated series that could be refitted.

    Examples
    --------
    >>> import inma
    >>> fit = inma.INMA(q=1).fit(inma.datasets.load("cuts"))
    >>> bool(fit.frequency_test(99, rng=1)["pvalue"].item() < 0.05)
    True
    """
    generator = check_rng(rng)
    tallies, names = _tallies(subject, generator), series_names(subject.labels)
    classes = [_classes(fitted) for _, fitted in tallies]
    for name, firsts in zip(names, classes, strict=True):
        if len(firsts) < 2:
            raise ValueError(
                f"series {name!r} is too short or too nearly constant for this test, which needs "
                f"two classes of counts that each expect {_FEWEST_EXPECTED:g}"
            )
    rows = []
    for statistic, firsts in zip(_pearson(tallies, classes), classes, strict=True):
        df = max(len(firsts) - 1 - _marginal_parameters(subject), 0)
        nominal = chdtrc(df, statistic) if df else np.nan
        rows.append({"statistic": statistic, "df": df, "nominal_pvalue": nominal})

    def statistics(refit: Subject) -> list[float]:
        return _pearson(_tallies(refit, generator), classes)

    return with_bootstrap(row_per_series(names, rows), subject, statistics, replications, generator)


def _tallies(subject: Subject, rng: np.random.Generator) -> list[tuple[Floats, Floats]]:
    """The observed and fitted frequencies of each series, from count 0."""
    pmf = subject.stationary_pmf()
    if pmf is None:
        found = gather(subject, rng, lambda laws: (laws.counts, laws.frequencies())).values()
        return [
            (_tally(np.concatenate(counts)), reduce(np.polynomial.polynomial.polyadd, fitted))
            for counts, fitted in (zip(*blocks, strict=True) for blocks in found)
        ]
    seen = [column[column >= 0] for column in subject.counts.T]
    return [
        (_tally(counts), len(counts) * margin(pmf, series)) for series, counts in enumerate(seen)
    ]


def _tally(counts: Integers) -> Floats:
    return np.bincount(counts).astype(float)


def _classes(fitted: Floats) -> Integers:
    """The first count of each class. A tail that expects too little joins the last class."""
    firsts, expected = [0], 0.0
    for count, frequency in enumerate(fitted):
        expected += frequency
        if expected >= _FEWEST_EXPECTED:
            firsts.append(count + 1)
            expected = 0.0
    return np.array(firsts[:-1] or [0])


def _pooled(tallies: list[tuple[Floats, Floats]], classes: list[Integers]) -> list[Floats]:
    def pool(tally: Floats, firsts: Integers) -> Floats:
        return np.add.reduceat(np.pad(tally, (0, max(firsts[-1] + 1 - len(tally), 0))), firsts)

    return [
        np.array([pool(tally, firsts) for tally in pair])
        for pair, firsts in zip(tallies, classes, strict=True)
    ]


def _pearson(tallies: list[tuple[Floats, Floats]], classes: list[Integers]) -> list[float]:
    return [
        float(((observed - fitted) ** 2 / np.maximum(fitted, 1e-12)).sum())
        for observed, fitted in _pooled(tallies, classes)
    ]


def _marginal_parameters(subject: Subject) -> int:
    """The estimated parameters of one series' level and spread; shared ones count as half."""
    n_series = len(subject.labels.names)
    lagged = sum(subject.lag_coefficients(series) for series in range(n_series))
    return (subject.n_estimated - lagged) // n_series
