"""Yule-Walker and least-squares estimators, in forms that need only the observed counts.

Each has as many equations as parameters. Solving them within the admissible region gives the
closed form where that is admissible, and the nearest admissible point where it is not.
"""

import dataclasses

import numpy as np

from inma._base.moments import SecondOrder, regression_slopes, sample_moments
from inma._base.typing import Floats, Values
from inma.estimators import _newton
from inma.estimators._conditions import Conditions, LeastSquares, Windows
from inma.estimators._problem import Estimate, Problem
from inma.models._family import Family


def _windows(problem: Problem) -> Windows:
    windows = Windows(
        problem.counts, sorted({k for lags in problem.space.family.lags for k in lags})
    )
    windows.require(len(problem.space.labels))
    return windows


def _summaries(
    family: Family, moments: SecondOrder, method: str, slopes: list[Floats] | None = None
) -> Floats:
    if slopes is None:
        slopes = [
            regression_slopes(moments.cov[:, j, j], lags) for j, lags in enumerate(family.lags)
        ]
    return np.array(family.summaries(moments, slopes, method))


def _influence(
    family: Family, problem: Problem, sample: SecondOrder, method: str, windows: Windows
) -> Floats:
    """Return what each window adds to each summary, to first order."""
    (mean, cov), d = sample, family.n_series
    flat = np.concatenate([mean.ravel(), cov.ravel()])

    def summarise(points: Floats) -> Floats:
        return _summaries(
            family, SecondOrder(points[:d], points[d:].reshape(*cov.shape[:3], -1)), method
        )

    scale = np.abs(flat) + cov[0, ..., 0].diagonal().min()
    slopes = _newton.jacobian(summarise, flat, flat - scale, flat + scale, scale)
    centred = np.where(problem.counts >= 0, problem.counts - mean[:, 0], 0.0).T
    now = centred[:, windows.span :]
    terms = slopes[:, :d] @ now
    for (lag, i, j), slope in zip(np.ndindex(cov.shape[:3]), slopes.T[d:], strict=True):
        if slope.any():
            terms += np.outer(
                slope, now[i] * centred[j, windows.span - lag : centred.shape[1] - lag]
            )
    return np.asarray(terms[:, windows.complete])


def _solve(problem: Problem, conditions: Conditions, starts: Floats) -> Estimate:
    fit = LeastSquares(problem, conditions, "diagonal", starts[:, 0])
    estimate = fit.report(fit.solve(starts), {})
    if fit.objective(estimate.x[:, None])[0] > -1e-6:
        return estimate
    outside = (
        "The estimator's equations have no solution inside the admissible region, so these are "
        "the admissible parameters that come nearest to solving them."
    )
    return dataclasses.replace(estimate, notes=(outside, *estimate.notes))


def _match(problem: Problem, method: str) -> Estimate:
    family, windows = problem.space.family, _windows(problem)
    sample = sample_moments(problem.counts, windows.span)
    terms = _influence(family, problem, sample, method, windows)
    if method == "cls":
        mean, slopes = _regress(family, windows, sample.mean)
        target = _summaries(family, SecondOrder(mean, sample.cov), method, slopes)
    else:
        target = _summaries(family, sample, method)

    def residual(values: Values) -> Floats:
        return target - _summaries(family, family.moments(values, windows.span), method)

    return _solve(problem, Conditions(residual, lambda x: terms, windows), problem.starts())


def _regress(family: Family, windows: Windows, sample_mean: Floats) -> tuple[Floats, list[Floats]]:
    """Regress each series on its own lags. Return the means that this implies, and the slopes."""
    means, slopes = sample_mean.copy(), []
    for j, lags in enumerate(family.lags):
        lagged = windows.values[np.searchsorted(windows.lags, lags), j]
        design = np.vstack([np.ones(windows.n), lagged]).T
        intercept, *own = np.linalg.lstsq(design, windows.values[0, j])[0]
        slopes.append(np.reshape(own, (-1, 1)))
        if intercept > 0 and sum(own) < 1:  # otherwise the fit lies outside the region
            means[j] = intercept / (1 - sum(own))
    return means, slopes


def yule_walker(problem: Problem) -> Estimate:
    """Match the sample mean and autocorrelations, and the variance or covariance if needed."""
    return _match(problem, "yw")


def conditional_least_squares(problem: Problem) -> Estimate:
    """Match the least-squares regression on the lags, and the variance or covariance if needed."""
    return _match(problem, "cls")


def feasible_gls(problem: Problem) -> Estimate:
    """Regress again, weighting by the inverse conditional variances at the CLS estimate."""
    family, space, windows = problem.space.family, problem.space, _windows(problem)
    unweighted = conditional_least_squares(dataclasses.replace(problem, with_errors=False))
    first = unweighted.x
    # A boundary can make a conditional variance vanish, so the weights come from just inside.
    first = space.start(space.params(first)) if space.held(first).any() else first
    now, lagged = windows.values[0, 0][:, None], windows.values[1:, 0].T.astype(np.int64)
    distinct, which = np.unique(lagged, axis=0, return_inverse=True)
    which, k = which.ravel(), len(space.labels)
    weights = 1 / family.regression(space.at(first[:, None]), distinct)[1][:, 0]
    instruments = np.vstack([np.ones(len(distinct)), (distinct - lagged.mean(axis=0)).T]) * weights
    share, level, square = (
        np.bincount(which, now[:, 0] ** power)[:, None] / windows.n for power in range(3)
    )

    def residual(values: Values) -> Floats:
        mean, variance = family.regression(values, distinct)
        excess = square - 2 * mean * level + share * (mean**2 - variance)
        return np.vstack([instruments @ (level - share * mean), weights**2 @ excess])[:k]

    def terms(x: Floats) -> Floats:
        mean, variance = (v[which, 0] for v in family.regression(space.at(x[:, None]), distinct))
        error = now[:, 0] - mean
        return np.vstack(
            [instruments[:, which] * error, weights[which] ** 2 * (error**2 - variance)]
        )[:k]

    if not np.isfinite(weights).all():
        raise ValueError(f"{family!r} cannot produce counts like these, so FGLS has no weights.")
    found = _solve(problem, Conditions(residual, terms, windows), first[:, None])
    # Which root this reaches depends on the first step's.
    return dataclasses.replace(found, conditions=unweighted.conditions)
