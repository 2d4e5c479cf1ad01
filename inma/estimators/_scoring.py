"""The peak of the posterior, for a family that has a prior.

The information is estimated by the outer products of each count's scores (Berndt, Hall, Hall and
Hausman, 1974). For k parameters a step then takes k + 1 passes through the counts, where Newton's
method takes about k squared. The prior keeps that matrix definite, however few the counts.
"""

from typing import cast

import numpy as np

from inma._base.censoring import MISSING
from inma._base.typing import Floats
from inma.estimators._problem import Estimate, Problem
from inma.models._state_space import StateSpaceFamily

# The search ends when a step would add less than this to the log posterior: a quarter of a
# standard error, which no forecast shows.
_TOLERANCE, _MOST_STEPS = 0.03, 60
_DIFFERENCE, _LONGEST_STEP, _SHARES = 1e-4, 1.5, (1.0, 0.4, 0.1)
# The prior's spread for a covariate's effect on the log mean, per standard deviation of its own.
_COVARIATE_SD = 1.5
_FLATTEST = 0.1  # the least that a measured curvature may be, as a share of the outer products'


def estimate(problem: Problem) -> Estimate:
    """Climb from the prior's median. The priors are normal in the coordinates."""
    space, counts = problem.space, problem.counts
    family = cast(StateSpaceFamily, space.family)
    names = space.covariates.names if space.covariates else ()
    slopes = dict.fromkeys(names, 0.0) | dict(problem.fixed)
    values = space.values({n: np.array([slopes.get(n, 1.0)]) for n in space.names})
    unit = values.get("scale", np.ones((1, 1)))
    medians, spreads = family.prior(counts, np.resize(unit[space.rows, 0], len(counts)))
    centre = space.coordinates(medians | slopes)
    precision = np.array([spreads.get(name, _COVARIATE_SD) for name in space.labels]) ** -2.0
    free = np.flatnonzero(~np.isin(space.labels, list(problem.fixed)))
    moves, precision = np.eye(len(centre))[:, free], precision[free]

    def posterior(x: Floats) -> tuple[Floats, float]:
        terms = family.log_terms(counts, space.rows, space.at(x[:, None]))
        return terms, terms.sum() - precision @ (x - centre)[free] ** 2 / 2

    x = centre if problem.start is None else centre + moves @ (problem.start - centre)[free]
    terms, value = posterior(x)
    taken = last_gradient = np.zeros(len(free))
    for _ in range(_MOST_STEPS):
        nearby = space.at(x[:, None] + _DIFFERENCE * moves)
        scores = (family.log_terms(counts, space.rows, nearby) - terms) / _DIFFERENCE
        gradient = scores.sum(axis=0) - precision * (x - centre)[free]
        information = scores.T @ scores + np.diag(precision)
        step = np.linalg.solve(_with_secant(information, taken, last_gradient - gradient), gradient)
        if converged := bool(gradient @ step / 2 < _TOLERANCE):
            break
        step /= max(np.abs(step).max() / _LONGEST_STEP, 1)
        trials = ((x + share * moves @ step).clip(space.lower, space.upper) for share in _SHARES)
        better = next(((p, *found) for p in trials if (found := posterior(p))[1] > value), None)
        if converged := better is None:  # the outer products have overstated the gain
            break
        taken, last_gradient = (better[0] - x)[free], gradient
        x, terms, value = better
    # Few counts inform the effect of a step, too few for their outer products. So a covariate's
    # curvature is measured, over one standard error to each side.
    factors = np.ones(len(free))
    for i in np.flatnonzero(np.isin(space.labels, list(slopes))[free]):
        move = moves[:, i] / np.sqrt(information[i, i])
        factors[i] = max(2 * value - posterior(x + move)[1] - posterior(x - move)[1], _FLATTEST)
    information *= np.sqrt(np.outer(factors, factors))
    nobs, source = int((counts != MISSING).sum()), "outer product of the scores, and the prior"
    covariance = moves @ np.linalg.inv(information) @ moves.T
    return Estimate(x, covariance, converged, nobs, source, llf=terms.sum())


def _with_secant(information: Floats, step: Floats, fall: Floats) -> Floats:
    """Give the matrix the curvature that the last step met, as the BFGS method does.

    Under a wrong model the outer products overstate the curvature, and the steps would creep.
    """
    if step @ fall <= 0:
        return information
    along = information @ step
    corrected = information - np.outer(along, along) / (step @ along)
    return np.asarray(corrected + np.outer(fall, fall) / (step @ fall))
