"""The generalised method of moments of sections 4.1 and 4.2 of the thesis.

Each condition is a sample mean less a function of the parameters. Their centred covariance does
not depend on the parameters, so the continuously updated estimator reads the data only once.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from inma._base.domains import check_choice
from inma._base.typing import Floats, Integers, Values
from inma.estimators._conditions import Conditions, LeastSquares, Windows, lag_option
from inma.estimators._problem import Estimate, Problem
from inma.models._space import Space

WEIGHTS = ("covariance", "identity", "diagonal", "hac")


def estimate(problem: Problem, weights: str = "covariance", lags: Any = None) -> Estimate:
    """Match the means, and the products of counts at the given lags."""
    family = problem.space.family
    options: dict[str, Any] = {"weights": check_choice("weights", weights, WEIGHTS)}
    chosen = family.lags if lags is None else (lag_option(lags),) * family.n_series
    lag, later, sooner = _products(problem.space, chosen)
    windows = Windows(problem.counts, sorted(set(lag.tolist()) - {0})).require(1)
    now, past = windows.values[0], windows.values[np.searchsorted(windows.lags, lag), sooner]
    terms = np.vstack([now, now[later] * past])
    # A product holds the mean times a difference of counts. Such differences cancel over time,
    # but at large means their noise would swamp an estimate of the long-run covariance.
    smoothed = terms.copy()
    smoothed[len(now) :] -= now.mean(axis=1, keepdims=True)[later] * (past - now[sooner])
    sample = terms.mean(axis=1, keepdims=True)

    def residual(values: Values) -> Floats:
        mean, cov = family.moments(values, windows.span)
        products = cov[lag, later, sooner] + mean[later] * mean[sooner]
        return np.asarray(sample - np.concatenate([mean, products]))

    conditions, starts = Conditions(residual, lambda x: terms, windows, smoothed), problem.starts()
    fit = LeastSquares(problem, conditions, weights, starts[:, 0])
    options = options if lags is None else {**options, "lags": list(chosen[0])}
    return fit.report(fit.solve(starts), options)


@lru_cache(maxsize=256)
def _products(space: Space, lags: tuple[tuple[int, ...], ...]) -> Integers:
    """List (k, i, j) for each product of series i at t and series j at t - k, as three rows.

    Like the thesis, this leaves out the squares of two series whose variances equal their means.
    """
    family = space.family
    typical = np.clip(0.37 + 0.01 * np.arange(len(space.lower)) % 0.2, space.lower + 0.1, None)
    mean, cov = family.moments(space.at(typical[:, None]), 0)
    everyone = range(family.n_series)
    equidispersed = family.n_series == 2 and np.allclose(cov[0].diagonal().T, mean, rtol=1e-9)
    products = [] if equidispersed else [(0, i, i) for i in everyone]
    products += [(0, 0, 1)] * (family.n_series - 1)
    products += [(k, i, j) for i in everyone for k in lags[i] for j in everyone]
    return np.array(products, np.int64).reshape(-1, 3).T
