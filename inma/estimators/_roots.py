"""Find all the parameter points that meet a set of moment conditions about equally well.

A moving average can have the same mean and autocovariances at several points, as a Gaussian one
has. A search from one start then ends at whichever is nearest.
"""

import numpy as np

from inma._base.domains import repeatable_rng
from inma._base.typing import Floats
from inma.estimators._newton import Objective
from inma.models._space import Space

# The scattered starts for each parameter, and the most numbers in all their points together.
_STARTS, _MOST_NUMBERS = 16, 500_000
# A descent that still gains this much in its last steps is crawling along a valley, past no root.
_ITERATIONS, _LAST_STEPS, _CRAWLING = 40, 6, 1e-5
# A root's sum of squares, in standard errors, is at most this far above the least one.
_AS_GOOD = 6.0
# Two roots are the same if the conditions halfway between them are this close to theirs.
_SAME = 1e-4


@np.errstate(all="ignore")
def roots(residual: Objective, x: Floats, space: Space) -> Floats:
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
