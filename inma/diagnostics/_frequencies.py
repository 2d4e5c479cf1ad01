"""How often each count was seen, against how often the model expects it."""

from functools import reduce

import numpy as np
import pandas as pd

from inma._base.deferred import chdtrc
from inma._base.domains import check_rng
from inma._base.inversion import margin
from inma._base.typing import Floats, Integers, Seed
from inma.diagnostics._laws import Laws, Survey
from inma.diagnostics._layout import row_per_series, series_names, side_by_side
from inma.diagnostics._replicas import bootstrap_pvalues
from inma.diagnostics._subject import Subject

_FEWEST_EXPECTED = 5.0

# The "observed" and the "fitted" frequencies of one series.
_Tally = dict[str, Floats | Integers]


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
    tables = [_pooled(tally, index.to_numpy()) for tally in _tallies(subject, check_rng(rng))]
    return side_by_side(subject.labels.names, tables, index)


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
    generator, rows = check_rng(rng), {}
    tallies, names = _tallies(subject, generator), series_names(subject.labels)
    classes = [_classes(tally["fitted"]) for tally in tallies]
    # The estimated parameters of one series' level and spread; shared ones count as half.
    lagged = sum(map(subject.lag_coefficients, range(len(names))))
    marginal = (subject.n_estimated - lagged) // len(names)
    for name, tally, firsts in zip(names, tallies, classes, strict=True):
        if len(firsts) < 2:
            raise ValueError(
                f"series {name!r} is too short or too nearly constant for this test, which needs "
                f"two classes of counts that each expect {_FEWEST_EXPECTED:g}"
            )
        statistic, df = _pearson(tally, firsts), max(len(firsts) - 1 - marginal, 0)
        rows[name] = statistic, df, chdtrc(df, statistic) if df else np.nan
    test = row_per_series(rows, "statistic", "df", "nominal_pvalue")

    def statistics(refit: Subject) -> list[float]:
        return list(map(_pearson, _tallies(refit, generator), classes))

    if replications != 0:
        test["pvalue"], test["replications"] = bootstrap_pvalues(
            subject, list(test["statistic"]), statistics, replications, generator
        )
    return test


def _tallies(subject: Subject, rng: np.random.Generator) -> list[_Tally]:
    """The frequencies of each series, from count 0."""
    if (pmf := subject.stationary_pmf()) is None:
        survey = Survey(subject, rng, Laws.frequencies)
        seen = [table["count"].to_numpy() for table in survey.tables.values()]
        fitted = [reduce(np.polynomial.polynomial.polyadd, own) for own in survey.measured.values()]
    else:
        seen = [column[column >= 0] for column in subject.counts.T]
        fitted = [len(counts) * margin(pmf, series) for series, counts in enumerate(seen)]
    return [{"observed": np.bincount(x), "fitted": f} for x, f in zip(seen, fitted, strict=True)]


def _classes(fitted: Floats | Integers) -> Integers:
    """The first count of each class. A tail that expects too little joins the last class."""
    firsts, expected = [0], 0.0
    for count, frequency in enumerate(fitted):
        expected += frequency
        if expected >= _FEWEST_EXPECTED:
            firsts.append(count + 1)
            expected = 0.0
    return np.array(firsts[:-1])


def _pooled(tally: _Tally, firsts: Integers) -> _Tally:
    """Add up the frequencies in the classes that begin at these counts."""
    return {
        kind: np.add.reduceat(np.pad(own, (0, max(firsts[-1] + 1 - len(own), 0))), firsts)
        for kind, own in tally.items()
    }


def _pearson(tally: _Tally, firsts: Integers) -> float:
    observed, fitted = _pooled(tally, firsts).values()
    return float(((observed - fitted) ** 2 / np.maximum(fitted, 1e-12)).sum())
