"""Tests of a change at an unknown time, and of one forecast against another."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from inma._base.deferred import stdtr
from inma._base.domains import check_integer
from inma._base.typing import Floats, Seed
from inma.diagnostics._correlations import lagged_products
from inma.diagnostics._replicas import bootstrap_pvalues
from inma.diagnostics._residuals import residuals
from inma.diagnostics._subject import Subject

# A change is looked for where at least this share of the residuals lies on each side.
_TRIMMED, _FEWEST_COUNTS = 0.1, 10


class TestResult(NamedTuple):
    """The outcome of :func:`~inma.lr_test` or :func:`~inma.compare_forecasts`.

    Examples
    --------
    >>> import inma
    >>> y = inma.datasets.load("polio")
    >>> statistic, pvalue = inma.lr_test(inma.INAR().fit(y), inma.INAR(p=2).fit(y), 19, rng=1)
    >>> 0 < pvalue <= 1
    True
    """

    statistic: float
    pvalue: float


class BreakTest(NamedTuple):
    """The outcome of ``break_test``. ``time`` labels the first count after the change.

    Examples
    --------
    >>> import inma
    >>> y = inma.datasets.load("van_killed")
    >>> inma.INMA(q=0).fit(y).break_test(19, rng=1).time.year
    1976
    """

    statistic: float
    pvalue: float
    time: Hashable


def break_test(
    subject: Subject,
    replications: int = 199,
    *,
    rng: Seed = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> BreakTest:
    r"""Test whether the level of the counts changed at some time, and say when.

    With :math:`S_k` the sum of the first :math:`k` of the :math:`n` Pearson residuals, less their
    mean, the statistic is the largest :math:`S_k^2 / \{k (1 - k/n)\}` over the middle 80% of the
    times. For two series it adds both. Searching for the time makes large values common, so the
    p-value comes from series that are simulated from the fit and refitted.

    A model with a long memory, and so any pool, explains much of a change as its own drift. The
    test has most power with the shortest memory that suits the counts on each side.

    Parameters
    ----------
    replications : int
        The number of simulated series.
    rng, n_jobs, progress
        As for :meth:`Fit.bootstrap <inma.Fit.bootstrap>`.

    Returns
    -------
    inma.diagnostics.BreakTest

    Examples
    --------
    >>> import inma
    >>> test = inma.INAR().fit(inma.datasets.load("van_killed")).break_test(rng=1)
    >>> test.pvalue, str(test.time)
    (0.005, '1976-05')
    """
    sizes = _changes(subject)
    (pvalue,), _ = bootstrap_pvalues(
        subject, [sizes.max()], lambda s: [_changes(s).max()], replications, rng, n_jobs, progress
    )
    time = subject.labels.index[subject.times[0] + 1 + int(sizes.argmax())]
    return BreakTest(float(sizes.max()), float(pvalue), time)


def _changes(subject: Subject) -> Floats:
    """Return the statistic for a change after each time."""
    values = pd.DataFrame(residuals(subject, rng=0)).to_numpy()
    before, n = np.isfinite(values).cumsum(axis=0), np.isfinite(values).sum(axis=0)
    if n.min() < _FEWEST_COUNTS:
        raise ValueError(f"break_test needs {_FEWEST_COUNTS} residuals, but there are {n.min()}.")
    sums = np.nancumsum(values - np.nanmean(values, axis=0), axis=0)
    is_inside = np.abs(before / n - 0.5) <= 0.5 - _TRIMMED
    sizes = sums**2 / np.maximum(before * (1 - before / n), 0.5)
    return np.asarray((is_inside * sizes).sum(axis=1))


def compare_forecasts(losses_a: Any, losses_b: Any, steps: int = 1) -> TestResult:
    r"""Test whether two forecasts of the same counts are equally good.

    This is the two-sided test of Diebold and Mariano (1995), with the correction of Harvey,
    Leybourne and Newbold (1997). Forecasts :math:`h` steps ahead overlap, so the variance of the
    mean difference includes its autocovariances up to the lag :math:`h - 1`. That variance is as
    noisy as one from :math:`n / (2h - 1)` differences, and the p-value is from Student's
    distribution with one degree of freedom fewer than that.

    Parameters
    ----------
    losses_a, losses_b : array_like
        The loss of each forecast in time order, such as a column of ``rolling_scores``. A time at
        which either is NaN is left out.
    steps : int
        The horizon :math:`h` of the forecasts.

    Returns
    -------
    inma.diagnostics.TestResult
        The ``statistic`` is negative if the first forecast has the smaller losses.

    Examples
    --------
    >>> import inma
    >>> y = inma.datasets.load("cuts")
    >>> a, b = (model.fit(y).rolling_scores(60)["log"] for model in (inma.INAR(), inma.INMA(q=0)))
    >>> test = inma.compare_forecasts(a, b)
    >>> round(test.statistic, 1), test.pvalue < 0.001
    (-3.7, True)
    """
    first, second = (np.asarray(losses, float) for losses in (losses_a, losses_b))
    indexes = [losses.index for losses in (losses_a, losses_b) if isinstance(losses, pd.Series)]
    are_aligned = all(index.equals(indexes[0]) for index in indexes)
    if first.ndim != 1 or first.shape != second.shape or not are_aligned:
        raise ValueError("losses_a and losses_b must each have one loss for the same times.")
    if np.isinf([first, second]).any():
        raise ValueError("A loss is infinite. Use a bounded score, such as 'ranked_probability'.")
    gaps, steps = first - second, check_integer("steps", steps, 1, len(first))
    if (n := int(np.isfinite(gaps).sum())) < 2 * (2 * steps - 1):
        raise ValueError(f"There are {n} pairs of losses, but steps={steps} needs {4 * steps - 2}.")
    errors = np.nan_to_num(gaps - np.nanmean(gaps))
    products = lagged_products(errors, errors, steps - 1) / n
    # The sum can be negative by chance. Overlap never makes the true variance that small.
    variance = total if (total := 2 * products.sum() - products[0]) > 0 else products[0]
    size = np.sqrt((n + 1 - 2 * steps + steps * (steps - 1) / n) / max(variance, 1e-300))
    statistic = float(np.nanmean(gaps) * size)
    return TestResult(statistic, float(2 * stdtr(n / (2 * steps - 1) - 1, -abs(statistic))))
