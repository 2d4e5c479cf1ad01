"""Find the parameter points that have the same moments, and choose by what else the counts show.

A moving average can have the same mean and autocovariances at several points, as a Gaussian one
has. A search from one start then ends at whichever is nearest.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from inma._base.domains import repeatable_rng
from inma._base.limits import TooCostly
from inma._base.typing import Floats
from inma.estimators import _pgf
from inma.estimators._newton import Objective
from inma.estimators._problem import Estimate, Problem
from inma.models._space import Space

# The lead in log-likelihood from which a choice is called clear: odds of 20 to 1.
_CLEAR = 3.0
# The scattered starts for each parameter, and the most numbers in all their points together.
_STARTS, _MOST_NUMBERS = 16, 500_000
# A descent that still gains this much in its last steps is crawling along a valley, past no root.
_ITERATIONS, _LAST_STEPS, _CRAWLING = 40, 6, 1e-5
# A root's sum of squares, in standard errors, is at most this far above the least one.
_AS_GOOD = 6.0
# Two roots are the same if the conditions halfway between them are this close to theirs.
_SAME = 1e-4


def best_twin(
    problem: Problem, found: Estimate, estimator: Callable[[Problem], Estimate]
) -> Estimate:
    """Look for other roots of the conditions, and estimate again from the most probable one."""
    space = problem.space
    if space.family.moments_identify or space.covariates or problem.start is not None:
        return found
    points = _roots(found.conditions or _moment_gap(problem, found.x), found.x, space)
    is_new = [not np.allclose(x, found.x, rtol=1e-3, atol=1e-3) for x in points.T]

    def from_root(i: int) -> Estimate:
        start = problem.inside(points[:, i])
        return estimator(replace(problem, start=start)) if is_new[i] else found

    if found.llf is not None:  # climb from each root or, where that is costly, from those that vie
        peaks, is_costly, lowest = [found], problem.likelihood.is_costly, found.llf - _CLEAR
        for i in np.flatnonzero(is_new).tolist():
            with suppress(ValueError):
                if not is_costly or problem.loglike(problem.inside(points[:, i])) > lowest:
                    peaks.append(from_root(i))
        return max(peaks, key=lambda peak: round(peak.llf or 0.0, 6))
    if points.shape[1] == 1:
        return from_root(0)
    support, is_exact = _support(problem, points)
    # If only the pgf has spoken, and faintly, the root nearest to the usual guess is the best bet.
    is_first = np.arange(len(support)) == np.abs(points.T - found.x).sum(axis=1).argmin()
    best, second = np.argsort(-support - _CLEAR * is_first * (not is_exact), kind="stable")[:2]
    other = ", ".join(f"{k}={v:.3g}" for k, v in space.params(points[:, second]).items())
    note = f"The moments fit about as well at {other}. " + (
        "The rest of the counts' distribution clearly favours the estimates."
        if support[best] > np.delete(support, best).max() + _CLEAR
        else "These counts hardly tell the two apart, which the standard errors do not show."
    )
    chosen = from_root(best)
    return chosen._replace(notes=(note, *chosen.notes))


def _moment_gap(problem: Problem, x: Floats) -> Objective:
    """Return how far the moments lie from those at ``x``, in rough standard errors."""
    space, n, last = problem.space, len(problem.counts), 1 + max(problem.space.lags, default=0)
    mean, cov = space.family.moments(space.at(x[:, None]), last)
    sd = np.sqrt(np.einsum("iil->il", cov[0]))

    def gap(points: Floats) -> Floats:
        other = space.family.moments(space.at(points), last)
        covariances = ((other.cov - cov) / (sd[:, None] * sd)).reshape(-1, points.shape[1])
        return np.asarray(np.vstack([(other.mean - mean) / sd, covariances]) * np.sqrt(n))

    return gap


def _support(problem: Problem, points: Floats) -> tuple[Floats, bool]:
    """Return a log-likelihood of each point, and whether it is the exact one or the sample pgf's.

    The pgf costs little at any order and any size of count, but tells less.
    """
    space, support = problem.space, np.zeros(points.shape[1])
    with suppress(ValueError):
        if "pgf" in space.family.methods:
            support = _pgf.support(problem, points)
    second, best = np.sort(support)[-2:]
    with suppress(TooCostly):
        if best < second + 2 * _CLEAR and not (problem.likelihood.is_costly and support.any()):
            return np.array([problem.loglike(problem.inside(x)) for x in points.T]), True
    return support, False


@np.errstate(all="ignore")
def _roots(residual: Objective, x: Floats, space: Space) -> Floats:
    """Return the distinct local minima of the sum of squares that rival ``x``, best first.

    ``residual`` gives conditions in units of their standard errors, with a column for each point.
    """
    points = _descend(residual, _scattered(x, space), space)
    squares = np.nan_to_num((residual(points) ** 2).sum(axis=0), nan=np.inf)
    points = points[:, squares.argsort()[: (squares <= squares.min() + _AS_GOOD).sum()]]
    found = []
    while points.size:
        found.append(best := points[:, :1])
        halfway, own = np.split((residual(np.hstack([(points + best) / 2, points])) ** 2).sum(0), 2)
        points = points[:, halfway > own + _SAME]  # a ridge parts these from the best
    return np.hstack(found)


def _scattered(x: Floats, space: Space) -> Floats:
    """Return ``x``, and points all over the bounded coordinates and around it in the others."""
    k, width = len(x), space.upper - space.lower
    number = max(min(_STARTS * k, _MOST_NUMBERS // k**2), 1)
    shares = repeatable_rng(None).uniform(0.02, 0.98, (number, k))
    around = np.maximum(x, 0.1) * 4 ** (shares - 0.5) * (x >= 0) + x * (x < 0)
    starts = np.where(width <= 2, space.lower + shares * width, around)
    return np.vstack([x, starts.clip(space.lower, space.upper)]).T


def _descend(residual: Objective, starts: Floats, space: Space) -> Floats:
    """Run the method of Levenberg and Marquardt within the box, from all the starts at once.

    Return where the first start ends, and where the others do if they came to rest.
    """
    x, k = starts.T, len(starts)
    damping, (value, slopes) = np.full(len(x), 1e-3), _linearised(residual, x, space)
    late_gain = np.zeros(len(x))
    for steps_left in range(_ITERATIONS, 0, -1):
        downhill = -np.einsum("sck,sc->sk", slopes, value)
        is_free = np.where(downhill > 0, x < space.upper, x > space.lower)
        free = slopes * is_free[:, None]
        normal = free.swapaxes(1, 2) @ free
        normal += np.eye(k) * (damping[:, None, None] * normal + 1e-12)
        step = np.linalg.solve(normal, (downhill * is_free)[..., None])[..., 0]
        if (step * downhill).sum(axis=1).max() < _SAME**2:
            break
        trial = (x + step).clip(space.lower, space.upper)
        new_value, new_slopes = _linearised(residual, trial, space)
        gains = (gain := (value**2 - new_value**2).sum(axis=1)) > 0
        late_gain[1:] += (gain * gains)[1:] * (steps_left <= _LAST_STEPS)
        x = np.where(gains[:, None], trial, x)
        value[gains], slopes[gains] = new_value[gains], new_slopes[gains]
        damping = np.where(gains, np.maximum(damping / 5, 1e-10), damping * 8)
    return x[late_gain < _CRAWLING].T


def _linearised(residual: Objective, x: Floats, space: Space) -> tuple[Floats, Floats]:
    """Return the conditions and their slopes, by start. Impossible points get huge conditions."""
    number, k = x.shape
    h = 1e-7 * np.maximum(np.abs(x), 0.1)
    h = np.where(x + h > space.upper, -h, h)
    points = x[:, None] + np.eye(k + 1, k, -1) * h[:, None]
    found = residual(np.ascontiguousarray(points.reshape(-1, k).T)).T.reshape(number, k + 1, -1)
    found[~np.isfinite(found).all(axis=(1, 2))] = 1e100
    return found[:, 0].copy(), ((found[:, 1:] - found[:, :1]) / h[..., None]).swapaxes(1, 2)
