"""Single probabilities from a pgf G, to about twelve digits however far out in a tail they are.

P(k) is the integral of G(s) / s^(k + 1) around zero. Along a contour through the saddle point of
that integrand hardly anything cancels, and a few dozen points give it at any size of count. This
needs a distribution with one peak, whose pgf has its singularities on the real axis.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from inma._base.limits import TooCostly
from inma._base.typing import Floats, Integers, Numeric

# log G(1 - gap), for an array of gaps, with a further axis for the parameter points.
LogPgf = Callable[[Numeric], Numeric]

# Points on one half of a contour at first, and their distance in widths of the integrand's peak.
_POINTS, _STEP = 64, 0.25
# The saddle point is moved away from a singularity as a pole of this order would move it.
_REPULSION = 3.0
# A contour suits a count if the terms' sizes sum to at most so many times the integral, half of its
# points give that to so many digits, and its ends hold less than so much of it.
_CANCELLING, _HALVED, _AT_THE_ENDS = 300, 1e-6, 1e-14
# A saddle point lies at most this far inside the singularity, in logarithms. So many bisections
# place it to about one part in 200,000.
_FARTHEST, _BISECTIONS = 60, 22
# The most by which the points are multiplied before giving up, and the most counts on one contour.
_MOST_EFFORT, _LARGEST_GROUP = 64, 4096


class _Saddles(NamedTuple):
    """The logarithms of saddle points, the widths of the peaks there, and the contours' bends."""

    places: Floats
    widths: Floats
    bends: Floats


@np.errstate(all="ignore")
def log_masses(
    log_pgf: LogPgf, margin: float, counts: Integers, at_first: LogPgf | None = None
) -> Floats:
    """Return log-probabilities by count and parameter point. The points must lie close together.

    At the first of them G has no singularity below 1 + margin, and ``at_first`` may spare the rest.
    """
    distinct, places = np.unique(counts, return_inverse=True)
    logs = np.repeat(log_pgf(np.ones(1)), len(distinct), axis=0)
    # Counts share a contour. Those that it does not suit are split into smaller groups.
    left = np.flatnonzero(distinct > 0)
    groups, effort = np.log2(distinct[left]).astype(np.int64) + left // _LARGEST_GROUP, 1
    while len(left):
        if effort > _MOST_EFFORT:
            raise TooCostly("the distribution of a hidden count cannot be found from its pgf")
        k, (_, starts, group) = distinct[left], np.unique(groups, True, True)
        low, high = k[starts], np.maximum.reduceat(k, starts)
        saddles = _saddles(at_first or log_pgf, margin, (low + high) / 2 + 1)
        logs[left] = _integrals(log_pgf, saddles, effort, np.split(k, starts[1:]))
        failed = np.isnan(logs[left]).any(axis=1)
        groups = (4 * group + 4 * (k - low[group]) // (high - low + 1)[group])[failed]
        effort *= 2 if (low == high)[group][failed].all() else 1
        left = left[failed]
    return np.asarray(logs[places])


def _saddles(log_pgf: LogPgf, margin: float, counts: Floats) -> _Saddles:
    """Find, for each count, the exponential tilt under which it is the mean."""
    limit = min(np.log1p(margin), _FARTHEST / 2)

    def mean(distance: Floats) -> Floats:
        """Differentiate log G(exp(u)) by a complex step, this far below the limit."""
        step = 1e-6 * np.minimum(distance, 1)
        logs = log_pgf(-np.expm1(limit - distance + 1j * step))[..., 0]
        return np.asarray(logs.imag / step + _REPULSION / distance)

    near, far = 1 / counts, np.full_like(counts, _FARTHEST)
    for _ in range(_BISECTIONS):
        distance = np.sqrt(near * far)
        near, far = np.where(mean(distance) > counts, [distance, far], [near, distance])
    step = 0.02 * np.minimum(far, 1)
    above, middle, below = mean(far + step * np.arange(-1, 2)[:, None])
    variance, third = (above - below) / (2 * step), (above - 2 * middle + below) / step**2
    return _Saddles(limit - far, variance**-0.5, np.maximum(third / (6 * variance), 0))


def _integrals(log_pgf: LogPgf, saddles: _Saddles, effort: int, groups: list[Integers]) -> Floats:
    """Integrate along each group's contour. Return NaN for a count that it does not suit."""
    n = _POINTS * effort
    steps = np.minimum(_STEP * saddles.widths, np.pi / n)[:, None]
    angles, bends = steps * np.arange(n + 1), saddles.bends[:, None] / effort**2
    # Near a saddle point this is the path of steepest descent. It closes at an angle of pi.
    paths = 1j * angles + 4 * bends * np.sin(angles / 2) ** 2
    weights = (1 - 2j * bends * np.sin(angles)) * steps / np.pi
    weights[:, [0, -1]] /= 2
    logs, found = log_pgf(-np.expm1(saddles.places[:, None] + paths)), []
    for i, k in enumerate(groups):
        top, middle = logs[i, 0].real, k[len(k) // 2]
        terms = weights[i, :, None] * np.exp(logs[i] - top - middle * paths[i, :, None])
        waves = np.exp(-np.outer(k - middle, paths[i]))
        total, coarse = (waves @ terms).real, 2 * (waves[:, ::2] @ terms[::2, 0]).real
        # Little may cancel, and the ends must hold nothing. Halving the step squares the error.
        sizes, value = np.abs(waves * terms[:, 0]), total[:, 0]
        is_right = (sizes.sum(axis=1) < _CANCELLING * effort**2 * value) & (
            np.abs(coarse - value) < _HALVED * value
        )
        is_right &= (sizes[:, -4:].max(axis=1) < _AT_THE_ENDS * value) | (steps[i] == np.pi / n)
        total = np.log(total) + top - saddles.places[i] * k[:, None]
        found.append(np.where(is_right[:, None], total, np.nan))
    return np.concatenate(found)
