"""Exact maximum likelihood."""

from collections.abc import Callable, Mapping

import numpy as np

from inma._base.typing import Floats, Values
from inma.estimators import _newton
from inma.estimators._gaussian import gaussian_peak
from inma.estimators._possible import impossible
from inma.estimators._problem import Estimate, Problem, definite_inverse
from inma.estimators._ridge import ridge_of
from inma.models._space import Space


def estimate(problem: Problem, prior_sd: Mapping[str, float] | None = None) -> Estimate:
    """Maximise the likelihood. The covariance is the inverse of the observed information.

    A pool shrinks some coefficients toward zero, by normal priors with the spreads ``prior_sd``.
    """
    space, starts = problem.space, problem.starts()
    likelihood = space.family.likelihood(problem.counts, space.rows)
    guide = _newton.UNGUIDED
    if likelihood.is_costly:
        guide = _newton.Guide(ridge_of(space), units=_units(problem))
        given = likelihood.conditioned_on
        if problem.start is None and (near := gaussian_peak(problem, starts[:, 0], given, guide)):
            starts = np.column_stack([near.x, starts[:, :-1]])
            guide = guide._replace(hessian=near.hessian)
    plan, used = likelihood.plan(space.at(starts[:, :1])), None

    def objective(x: Floats) -> Floats:
        params = space.params(x)
        logs = evaluate(plan, x, space.values(params))
        for name, sd in (prior_sd or {}).items():
            logs = logs - (params[name] / sd) ** 2 / 2
        return logs

    while plan is not used:  # the optimum may need a wider truncation than the start did
        optimum = _newton.search(
            objective,
            starts,
            space.lower,
            space.upper,
            space.family.has_several_peaks and not prior_sd,
            compares_starts=not hasattr(plan, "on_stencil"),
            guide=guide,
        )
        if optimum is None:
            where = "at any parameters" if problem.start is None else "at the given start"
            raise impossible(problem, starts[:, 0], where)
        starts, used = optimum.x[:, None], plan
        llf, plan = likelihood.widen_until_stable(space.at(starts), plan, optimum.value)
    assert optimum is not None
    x = optimum.x
    covariance = _inverse_information(-optimum.hessian, space, x)
    notes, options = tuple(likelihood.notes()), {"prior_sd": prior_sd} if prior_sd else {}
    if prior_sd:
        notes += ("The covariates' coefficients are shrunk toward 0 by normal priors.",)
    return Estimate(
        x,
        covariance,
        optimum.converged,
        likelihood.nobs,
        "observed information",
        notes,
        options,
        llf,
    )


def _units(problem: Problem) -> Floats:
    """The means of the innovations and of their common part are on the scale of the counts."""
    space = problem.space
    means = {"phi", *(name for block in space.family.blocks for name in block.levels)}
    is_mean = np.isin(space.labels, list(means)) & (space.lower >= 0) & (space.upper == np.inf)
    return np.where(is_mean, max(0.02 * problem.counts.mean(axis=0).min(), 1), 1.0)


def evaluate(plan: Callable[[Values], Floats], x: Floats, values: Values) -> Floats:
    """Return the log-likelihood at the points ``x``. A plan may be quicker on a stencil."""
    if hasattr(plan, "on_stencil") and _newton.is_stencil(x):
        plan = plan.on_stencil
    return plan(values)


def _inverse_information(information: Floats, space: Space, x: Floats) -> Floats:
    """Invert it all or, since a boundary need not be a peak, the part that no boundary holds."""
    covariance = definite_inverse(information)
    if covariance is None:
        free = np.ix_(*[~space.held(x)] * 2)
        covariance, part = np.full_like(information, np.nan), definite_inverse(information[free])
        if part is not None:
            covariance[free] = part
    return covariance
