"""A start for exact ML: the maximum of the Gaussian likelihood with the model's own moments.

Large counts are nearly normal, so this lies within a small part of a standard error of the exact
maximum, and costs far less than a pass of the filter.
"""

import numpy as np

from inma._base.censoring import midpoints
from inma._base.typing import Floats
from inma.estimators._conditions import Windows
from inma.estimators._newton import Climb, Hints, Objective, Optimum
from inma.estimators._problem import Problem
from inma.models._space import Space

# Except in an autoregression, each count is predicted from this many before it: the first number
# that the gaps allow.
_LAGS = (12, 6, 3)
# A maximum near a bound is used only if its log-likelihood is this far above that of the guess.
_FAR_BETTER = 20
# The last step gains less than this, and leaves about its square.
_TOLERANCE = 3e-2
# A wrong model may give up the means to match the variances, which exact ML would not. So the
# maximum is used only if its means are within this share of the sample's.
_MEANS_WITHIN = 0.2


def gaussian_peak(
    problem: Problem, start: Floats, conditioned_on: int, hints: Hints
) -> Optimum | None:
    """Return that maximum, if the model is stationary and free, and it makes a better start."""
    space, d = problem.space, problem.counts.shape[1]
    if space.covariates or problem.fixed or problem.start is not None:
        return None
    for lags in [conditioned_on] if conditioned_on else _LAGS:
        windows = Windows(midpoints(problem.counts), range(1, lags + 1))
        if windows.n >= len(problem.counts) / 2:
            break
    else:
        return None
    # A window is a column, oldest count first. Its last row is a constant.
    centre = windows.values[0].mean(axis=1)
    stacked = (windows.values[::-1] - centre[:, None]).reshape(-1, windows.n)
    stacked = np.vstack([stacked, np.ones(windows.n)])
    products = stacked @ stacked.T
    time, series = np.divmod(np.arange(len(stacked) - 1), d)
    # The Cholesky factor reads only the lower triangle, where the row is the later count.
    places = np.abs(time[:, None] - time), series[:, None], series
    times_used = np.where(time == lags, windows.n, not conditioned_on)

    def objective(x: Floats) -> Floats:
        mean, cov = space.family.moments(space.at(x), lags)
        try:
            whiten = np.linalg.inv(np.linalg.cholesky(cov[places].transpose(2, 0, 1)))
        except np.linalg.LinAlgError:
            return np.full(x.shape[1], -np.inf)
        rows = np.concatenate([whiten, whiten @ (centre - mean.T)[:, series, None]], axis=-1)
        squares = (rows[:, -d:] @ products * rows[:, -d:]).sum(axis=(1, 2))
        squares += (rows[:, :-d] @ stacked[:, 0]) ** 2 @ times_used[:-d]
        return np.asarray(np.log(whiten.diagonal(axis1=1, axis2=2)) @ times_used - squares / 2)

    if not (found := _usable_peak(objective, start, space, hints)):
        return None
    means = space.family.moments(space.at(found.x[:, None]), 0).mean[:, 0]
    return found if (np.abs(means - centre) < _MEANS_WITHIN * centre).all() else None


def _usable_peak(objective: Objective, start: Floats, space: Space, hints: Hints) -> Optimum | None:
    hints = hints._replace(is_costly=False, tolerance=_TOLERANCE)
    if not (found := Climb(objective, space.lower, space.upper, hints).run(start)):
        return None
    # Near a bound the hidden counts are small, and a beta of 1 is a peak here whatever the data.
    highest = space.upper - space.margins
    inside = (space.lower + space.margins < found.x) & (found.x < highest)
    if not (inside | ((space.upper == np.inf) & (space.lower == 0))).all():
        if found.value < objective(start[:, None])[0] + _FAR_BETTER:
            return None
        if (at_the_top := found.x >= space.upper).any():
            upper = np.where(at_the_top, highest, space.upper)
            return Climb(objective, space.lower, upper, hints).run(found.x.clip(max=upper))
    return found
