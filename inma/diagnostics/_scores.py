"""Proper scores of forecasts, in sample and from a rolling origin. Smaller is better."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from inma._base.censoring import MISSING
from inma._base.domains import OPEN_UNIT, check_integer, check_number, check_rng
from inma._base.limits import MAX_LENGTH
from inma._base.predictive import Predictive
from inma._base.typing import Seed
from inma.diagnostics._laws import TIMES_AT_ONCE, Laws, predictives
from inma.diagnostics._subject import Subject

RULES = ("log", "quadratic", "ranked_probability")

_Columns = dict[str, Any]


def scores(subject: Subject, *, rng: Seed = None) -> pd.Series:
    r"""Return the mean scores of the one-step distributions. Smaller is better.

    For the distribution :math:`p`, with distribution function :math:`F`, and the count :math:`x`:

    .. math::
        \text{log} &= -\log p(x)

        \text{quadratic} &= \sum_k p(k)^2 - 2 p(x)

        \text{ranked probability} &= \sum_k \{F(k) - 1(x \le k)\}^2

    These are in-sample scores, which favour the larger model; `rolling_scores` does not.

    Parameters
    ----------
    rng : seed or Generator, optional
        As in `residuals`.

    Returns
    -------
    Series
        ``log``, ``quadratic`` and ``ranked_probability``, averaged over the times with a one-step
        distribution and an observed count. For two series these are sums over both; ``joint_log``
        then scores the pair, and ``log[NAME]`` and so on each series. By as much as ``joint_log``
        is below ``log``, the dependence between simultaneous counts helps.

    Examples
    --------
    >>> import inma
    >>> inma.INAR(p=1).fit(inma.datasets.load("discoveries")).scores().round(3)
    log                   2.126
    quadratic            -0.147
    ranked_probability    1.167
    dtype: float64
    """
    return pd.concat(scores_by_time(subject, each) for each in predictives(subject, rng)).mean()


def rolling_scores(
    subject: Subject,
    start: int | None = None,
    steps: int = 1,
    refit_every: int = 1,
    *,
    level: float = 0.9,
    rng: Seed = None,
) -> pd.DataFrame:
    """Score forecasts that use nothing after their origin, not even for the estimates.

    At each origin the model is fitted to the counts so far, by the method and options of this fit,
    and its distribution for the count `steps` later is scored as in `scores`. Covariates are taken
    as known.

    Parameters
    ----------
    start : int, optional
        The number of counts before the first origin. By default two thirds of them.
    steps : int
        The horizon.
    refit_every : int
        Estimate anew at every so many origins. In between, the forecasts still use every count.
    level : float
        The probability of the intervals.
    rng : seed or Generator, optional
        As in `residuals`.

    Returns
    -------
    DataFrame
        A row for each observed count that was forecast. The columns are the entries of `scores`,
        and then ``observed``, ``mean``, ``lower``, ``upper`` and ``tail`` as in ``evaluate``. For
        two series those are ``mean[NAME]`` and so on.

    Examples
    --------
    >>> import inma
    >>> y = inma.datasets.load("cuts")
    >>> rivals = inma.INAR(p=1).fit(y), inma.INMA(q=0).fit(y)
    >>> memory, none = (fit.rolling_scores(start=96)["log"].mean() for fit in rivals)
    >>> bool(memory < none)
    True
    """
    n, generator = len(subject.counts), check_rng(rng)
    steps = check_integer("steps", steps, 1, n - 1)
    start = check_integer("start", 2 * n // 3 if start is None else start, 1, n - steps)
    refit_every = check_integer("refit_every", refit_every, 1, MAX_LENGTH)
    level, names = check_number("level", level, OPEN_UNIT), subject.labels.names
    # One pass of the filter serves a run of origins, unless counts must be hidden from it.
    origins, size, tables = range(start, n - steps + 1), TIMES_AT_ONCE if steps == 1 else 1, []
    for block in _runs(origins, refit_every):
        try:
            trained = subject.refit(block[0])
        except ValueError as error:
            raise ValueError(
                f"the first {block[0]} counts cannot be fitted, so give a later start: {error}"
            ) from error
        for run in _runs(block, size):
            ahead = _ahead(trained, run, steps, generator)
            shown = pd.DataFrame(_suffixed(names, forecasts(subject, ahead, level)), ahead.times)
            tables.append(scores_by_time(subject, ahead).join(shown))
    table = pd.concat(tables)
    return table.set_axis(subject.labels.index.take(table.index.to_numpy()))


def scores_by_time(subject: Subject, predictive: Predictive) -> pd.DataFrame:
    """Return every score, by the position of each time at which something was observed."""
    by_series = list(series_scores(subject, predictive))
    columns = {rule: np.nansum([own[rule] for own in by_series], axis=0) for rule in RULES}
    if len(by_series) == 2:
        columns |= {"joint_log": -predictive.log_joint} | _suffixed(subject.labels.names, by_series)
    seen = (subject.counts[predictive.times] >= 0).any(axis=1)
    return pd.DataFrame({name: row[seen] for name, row in columns.items()}, predictive.times[seen])


def series_scores(subject: Subject, predictive: Predictive) -> Iterator[_Columns]:
    """Yield each series' scores by rule, with NaN for a count that was not observed."""
    for series, counts in enumerate(subject.counts[predictive.times].T):
        values, seen = np.full((len(RULES), len(counts)), np.nan), np.flatnonzero(counts >= 0)
        if pmfs := {predictive.times[i]: predictive.pmfs[i].margin(series) for i in seen}:
            laws = Laws(subject.counts, series, pmfs)
            height = laws.probability / laws.width
            cdf = laws.cumulative - height * (laws.width - 1) / 2  # its average over the cell
            values[:, seen] = (
                -predictive.log_marginal[seen, series],
                laws.expect(height) - 2 * laws.probability[laws.observed],
                laws.total(laws.width * (cdf - (laws.value >= laws.to_cells(laws.counts))) ** 2),
            )
        yield dict(zip(RULES, values, strict=True))


def forecasts(subject: Subject, predictive: Predictive, level: float) -> Iterator[_Columns]:
    """Yield each series' counts, their means and intervals, and the chance of one as high."""
    for series, seen in enumerate(subject.counts[predictive.times].T):
        pmfs, tail = [pmf.margin(series) for pmf in predictive.pmfs], (1 - level) / 2
        yield {
            "observed": seen if seen.min() >= 0 else np.where(seen < 0, np.nan, seen),
            "mean": [pmf.moments()[0] for pmf in pmfs],
            "lower": [pmf.quantile(tail) for pmf in pmfs],
            "upper": [pmf.quantile(1 - tail) for pmf in pmfs],
            "tail": [p.at_least(k) if k >= 0 else np.nan for p, k in zip(pmfs, seen, strict=True)],
        }


def _suffixed(names: Sequence[Hashable], tables: Iterable[_Columns]) -> _Columns:
    """Join the columns of the series. Where there are two, each column has its series' name."""
    return {
        column + f"[{name}]" * (len(names) > 1): values
        for name, table in zip(names, tables, strict=True)
        for column, values in table.items()
    }


def _runs(origins: range, size: int) -> Iterator[range]:
    return (origins[first : first + size] for first in range(0, len(origins), size))


def _ahead(subject: Subject, origins: range, steps: int, rng: np.random.Generator) -> Predictive:
    """A forecast is the one-step distribution of a series whose latest counts are missing."""
    target, end = origins[0] + steps - 1, origins[-1] + steps
    counts = subject.counts[:end].copy()
    counts[origins[0] : target] = MISSING
    return subject.with_counts(counts).predict(np.arange(target, end), rng, ahead=steps > 1)
