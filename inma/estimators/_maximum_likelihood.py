"""Exact maximum likelihood, with some parameters held fixed if need be."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from inma._base.censoring import midpoints
from inma._base.typing import Floats, Numeric, Values
from inma.estimators import _scoring
from inma.estimators._gaussian import gaussian_peak
from inma.estimators._newton import NO_HINTS, Climb, Hints, Objective, Optimum, jacobian
from inma.estimators._possible import impossible
from inma.estimators._problem import Estimate, Problem, definite_inverse
from inma.models._family import Plan

# A mean of the innovations leaves zero by steps of this share of the mean count.
_UNIT_OF_A_MEAN = 0.02
# In rough standard errors: the stretch of the spring on a fixed parameter, and the gap that counts
# as none.
_STRETCH, _AT_REST = 0.1, 1e-5
# A spring that leaves more than this share of its last gap is too weak, and is made stiffer.
_SLOW, _STIFFER, _MOST_CLIMBS = 0.1, 0.2, 16


def spring(position: Objective, anchor: Numeric, stretch: Numeric) -> Objective:
    """Return a penalty on each row of ``position``, which is a half at ``stretch`` from its anchor.

    A parameter need not be a coordinate of the search, and holding one may bend the admissible
    region of the others. With a spring the search stays in its box, where all is admissible.
    """
    return lambda x: (((position(x).T - anchor) / stretch) ** 2).sum(axis=1) / 2


class Peaks:
    """Finds peaks of a problem's log-likelihood less springs, on sums that are wide enough.

    The ``value`` of such a peak is the log-likelihood alone. None stands for impossible counts.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._space = problem, problem.space
        self._plan: Plan | None = None

    def find(self, starts: Floats, *springs: Objective, hints: Hints = NO_HINTS) -> Optimum | None:
        """Hold the fixed parameters by one more spring, whose anchors move until they are met.

        This is the augmented Lagrangian method. A Newton step along the faces of the box closes
        what is left of the gaps.
        """
        space, fixed, n = self._space, self._problem.fixed, len(self._problem.counts)
        if not fixed:
            return self._climb(starts, springs, hints)
        held, targets = partial(space.vector, names=fixed), np.array(list(fixed.values()))
        box, sizes = (space.lower, space.upper), np.maximum(np.abs(starts[:, 0]), 1.0)
        reach = np.abs(jacobian(held, starts[:, 0], *box, sizes)) @ sizes
        errors = (np.minimum(reach, np.abs(targets) + 1) + 1e-12) / np.sqrt(n)
        anchors, stretch, last_gap = targets, _STRETCH * errors, np.inf
        for _ in range(_MOST_CLIMBS):
            if not (peak := self._climb(starts, [spring(held, anchors, stretch), *springs], hints)):
                return None
            starts = peak.x[:, None]
            gaps = targets - held(starts)[:, 0]
            if (gap := np.abs(gaps / errors).max()) < _AT_REST:
                slopes = jacobian(held, peak.x, *box) * ~space.held(peak.x)
                return peak._replace(x=(peak.x + np.linalg.pinv(slopes) @ gaps).clip(*box))
            share = _STIFFER if gap > _SLOW * last_gap else 1.0
            anchors = targets + (anchors - targets + gaps) * share**2
            stretch, last_gap = stretch * share, gap
            hints = hints._replace(hessian=peak.hessian, several_peaks=False)
        raise ValueError(
            f"{space.family!r} has no admissible parameters with {fixed} that make these counts "
            "possible."
        )

    def _climb(self, starts: Floats, springs: Sequence[Objective], hints: Hints) -> Optimum | None:
        space, likelihood = self._space, self._problem.likelihood
        plan = self._plan or likelihood.plan(space.at(starts[:, :1]))

        def objective(loglike: Callable[[Values], Floats], x: Floats) -> Floats:
            return loglike(space.at(x)) - sum(penalty(x) for penalty in springs)

        while True:  # the peak may need a wider truncation than the start did
            on_stencil = plan.on_stencil and partial(objective, plan.on_stencil)
            hints = hints._replace(on_stencil=on_stencil)
            peak = Climb(partial(objective, plan), space.lower, space.upper, hints).search(starts)
            if peak is None:
                return None
            starts, used = peak.x[:, None], plan
            llf, plan = likelihood.widen_until_stable(space.at(starts), plan, peak.value)
            if plan is used:
                self._plan = plan
                return peak._replace(value=llf)


def estimate(problem: Problem, prior_sd: Mapping[str, float] | None = None) -> Estimate:
    """Maximise the likelihood. The covariance is the inverse of the observed information.

    The members of some saved pools shrink their coefficients toward zero, by normal priors with the
    spreads ``prior_sd``, and a refit must do as they did.
    """
    if problem.space.family.has_prior:
        return _scoring.estimate(problem)
    space, starts, likelihood = problem.space, problem.starts(), problem.likelihood
    hints = Hints(likelihood.is_costly, space.family.has_several_peaks and not prior_sd)
    if likelihood.is_costly:
        hints = hints._replace(units=_units(problem))
        if near := gaussian_peak(problem, starts[:, 0], likelihood.conditioned_on, hints):
            starts = np.column_stack([near.x, starts[:, :-1]])
            hints = hints._replace(hessian=near.hessian)
    spreads = (prior_sd or {}).items()
    priors = [spring(partial(space.vector, names=[name]), 0.0, sd) for name, sd in spreads]
    if not (peak := Peaks(problem).find(starts, *priors, hints=hints)):
        where = "at any parameters" if problem.start is None else "at the given start"
        raise impossible(problem, starts[:, 0], where)
    covariance, source = _inverse_information(problem, peak), "observed information"
    nobs, notes = likelihood.nobs, likelihood.notes()
    return Estimate(peak.x, covariance, peak.converged, nobs, source, notes, llf=peak.value)


def _units(problem: Problem) -> Floats:
    """The means of the innovations and of their common part are on the scale of the counts."""
    space = problem.space
    means = {"phi", *(name for block in space.family.blocks for name in block.levels)}
    is_mean = np.isin(space.labels, list(means)) & (space.lower >= 0) & (space.upper == np.inf)
    unit = max(_UNIT_OF_A_MEAN * midpoints(problem.counts).mean(axis=0).min(), 1)
    return np.where(is_mean, unit, 1.0)


def _inverse_information(problem: Problem, peak: Optimum) -> Floats:
    """Invert it all or, since a boundary need not be a peak, the part that no boundary holds."""
    if (covariance := definite_inverse(-peak.hessian)) is None:
        free = np.ix_(*[~problem.space.held(peak.x)] * 2)
        covariance = np.full_like(peak.hessian, np.nan)
        if (part := definite_inverse(-peak.hessian[free])) is not None:
            covariance[free] = part
    return covariance
