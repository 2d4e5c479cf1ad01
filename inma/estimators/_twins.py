"""Choose among parameter points that have the same moments, by what else the counts show."""

import dataclasses
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from inma._base.limits import TooCostly
from inma._base.typing import Floats
from inma.estimators import _pgf
from inma.estimators._newton import Objective
from inma.estimators._problem import Estimate, Problem
from inma.estimators._roots import roots

# The lead in log-likelihood from which a choice is called clear: odds of 20 to 1.
_CLEAR = 3.0


def best_twin(
    problem: Problem, found: Estimate, estimator: Callable[[Problem], Estimate]
) -> Estimate:
    """Look for other roots of the conditions, and estimate again from the most probable one."""
    space = problem.space
    if space.family.moments_identify or space.covariates or problem.start is not None:
        return found
    points = roots(found.conditions or _moment_gap(problem, found.x), found.x, space)
    if found.llf is not None:
        return _highest_peak(problem, found, estimator, points)

    def from_root(x: Floats) -> Estimate:
        return found if _is_at(found, x) else estimator(_starting_at(problem, x))

    if points.shape[1] == 1:
        return from_root(points[:, 0])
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
    chosen = from_root(points[:, best])
    return dataclasses.replace(chosen, notes=(note, *chosen.notes))


def _is_at(found: Estimate, x: Floats) -> bool:
    return np.allclose(x, found.x, rtol=1e-3, atol=1e-3)


def _starting_at(problem: Problem, x: Floats) -> Problem:
    return dataclasses.replace(problem, start=problem.inside(x))


def _highest_peak(
    problem: Problem, found: Estimate, estimator: Callable[[Problem], Estimate], points: Floats
) -> Estimate:
    """Climb the likelihood from each other root or, where that is costly, from those that vie."""
    others, space = [x for x in points.T if not _is_at(found, x)], problem.space
    if not others:
        return found
    peaks, likelihood = [found], space.family.likelihood(problem.counts, space.rows)
    lowest = (found.llf or 0.0) - _CLEAR
    for x in others:
        with suppress(ValueError):
            root = space.at(problem.inside(x)[:, None])
            if not likelihood.is_costly or likelihood.at(root) > lowest:
                peaks.append(estimator(_starting_at(problem, x)))
    return max(peaks, key=lambda peak: round(peak.llf or 0.0, 6))


def _moment_gap(problem: Problem, x: Floats) -> Objective:
    """Return how far the moments lie from those at ``x``, in rough standard errors."""
    space, n = problem.space, len(problem.counts)
    last = 1 + max(max(lags, default=0) for lags in space.family.lags)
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
        likelihood = space.family.likelihood(problem.counts, space.rows)
        if best < second + 2 * _CLEAR and not (likelihood.is_costly and support.any()):
            inside = map(problem.inside, points.T)
            return np.array([likelihood.at(space.at(x[:, None])) for x in inside]), True
    return support, False
