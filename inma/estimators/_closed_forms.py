"""Yule-Walker and least-squares estimators, in forms that need only the observed counts.

Each has as many equations as parameters. Solving them within the admissible region gives the
closed form where that is admissible, and the nearest admissible point where it is not.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from inma._base.moments import SecondOrder, regression_slopes, sample_moments
from inma._base.typing import Floats, Integers, Values
from inma.estimators._conditions import Conditions, LeastSquares, Windows
from inma.estimators._newton import jacobian
from inma.estimators._problem import Estimate, Problem
from inma.models._family import Family


def _influence(
    summaries: Callable[[SecondOrder], Floats], sample: SecondOrder, counts: Integers
) -> Floats:
    """Return what each time after the first few adds to each summary, to first order."""
    (mean, cov), (n, d), span = sample, counts.shape, len(sample.cov) - 1
    flat = np.concatenate([mean.ravel(), cov.ravel()])

    def summarise(points: Floats) -> Floats:
        return summaries(SecondOrder(points[:d], points[d:].reshape(*cov.shape[:3], -1)))

    scale = np.abs(flat) + cov[0, ..., 0].diagonal().min()
    slopes = jacobian(summarise, flat, flat - scale, flat + scale, scale)
    centred = np.where(counts >= 0, counts - mean[:, 0], 0.0).T
    terms = slopes[:, :d] @ centred[:, span:]
    for (lag, i, j), slope in zip(np.ndindex(cov.shape[:3]), slopes.T[d:], strict=True):
        if slope.any():
            terms += np.outer(slope, centred[i, span:] * centred[j, span - lag : n - lag])
    return np.asarray(terms)


def _solve(problem: Problem, conditions: Conditions, starts: Floats) -> Estimate:
    fit = LeastSquares(problem, conditions, "diagonal", starts[:, 0])
    estimate = fit.report(fit.solve(starts), {})
    if fit.objective(estimate.x[:, None])[0] > -1e-6:
        return estimate
    outside = (
        "The estimator's equations have no solution inside the admissible region, so these are "
        "the admissible parameters that come nearest to solving them."
    )
    return estimate._replace(notes=(outside, *estimate.notes))


def match(method: str, problem: Problem) -> Estimate:
    """Match the means, the slopes on the lags, and the variance or covariance if needed.

    The slopes are those of the sample autocorrelations for ``"yw"``, and those of a least-squares
    regression for ``"cls"``.
    """
    space, family = problem.space, problem.thinning_family
    windows = Windows(problem.counts, space.lags).require(len(space.labels))

    def summaries(moments: SecondOrder, slopes: list[Floats] | None = None) -> Floats:
        implied = (regression_slopes(moments.cov[:, j, j], k) for j, k in enumerate(family.lags))
        return np.array(family.summaries(moments, slopes or list(implied), method))

    sample = sample_moments(problem.counts, windows.span)
    terms = _influence(summaries, sample, problem.counts)[:, windows.complete]
    mean, slopes = _regress(family, windows, sample.mean) if method == "cls" else (sample.mean, [])
    target = summaries(SecondOrder(mean, sample.cov), slopes)

    def residual(values: Values) -> Floats:
        return target - summaries(family.moments(values, windows.span))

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


def feasible_gls(problem: Problem) -> Estimate:
    """Regress again, weighting by the inverse conditional variances at the CLS estimate."""
    dynamics, space = problem.thinning_family.dynamics, problem.space
    unweighted = match("cls", replace(problem, with_errors=False))
    first, windows = unweighted.x, Windows(problem.counts, space.lags)
    # A boundary can make a conditional variance vanish, so the weights come from just inside.
    first = space.start(space.params(first)) if space.held(first).any() else first
    now, lagged = windows.values[0, 0][:, None], windows.values[1:, 0].T.astype(np.int64)
    distinct, which = np.unique(lagged, axis=0, return_inverse=True)
    which, k = which.ravel(), len(space.labels)
    weights = 1 / dynamics.regression(space.at(first[:, None]), distinct)[1][:, 0]
    instruments = np.vstack([np.ones(len(distinct)), (distinct - lagged.mean(axis=0)).T]) * weights
    share, level, square = (
        np.bincount(which, now[:, 0] ** power)[:, None] / windows.n for power in range(3)
    )

    def residual(values: Values) -> Floats:
        mean, variance = dynamics.regression(values, distinct)
        excess = square - 2 * mean * level + share * (mean**2 - variance)
        return np.vstack([instruments @ (level - share * mean), weights**2 @ excess])[:k]

    def terms(x: Floats) -> Floats:
        mean, variance = (v[which, 0] for v in dynamics.regression(space.at(x[:, None]), distinct))
        error = now[:, 0] - mean
        excess = weights[which] ** 2 * (error**2 - variance)
        return np.vstack([instruments[:, which] * error, excess])[:k]

    if not np.isfinite(weights).all():
        raise ValueError(f"{space.family!r} cannot produce such counts, so FGLS has no weights.")
    found = _solve(problem, Conditions(residual, terms, windows), first[:, None])
    # Which root this reaches depends on the first step's.
    return found._replace(conditions=unweighted.conditions)
