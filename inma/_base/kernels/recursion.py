"""The recursion for the level of an INGARCH model, and for its uncertainty after a gap.

The state holds what the past has added so far to each coming level. A missing count makes it
uncertain, and a Kalman filter then follows its mean and covariance.
"""

import cython
import numpy as np
from cython.cimports.inma._base.kernels.native import (
    Floats1,
    Floats2,
    Floats3,
    GivenFloats1,
    GivenFloats2,
)

from inma._base.typing import Floats

# The variance of a level may grow without end in a gap, through ever rarer outbreaks. A negative
# binomial distribution with all that variance would put nearly everything at zero, so the level's
# variance stops at this many times its mean squared.
_WIDEST = cython.declare(float, 1.0)
# Smaller covariances are dropped, as arithmetic near the smallest float is slow.
_NEGLIGIBLE = cython.declare(float, 1e-100)


def levels(
    rates: GivenFloats2,
    scale: GivenFloats2,
    omega: GivenFloats1,
    dispersion: GivenFloats1,
    alphas: GivenFloats2,
    betas: GivenFloats2,
    state: Floats2,
) -> tuple[Floats, Floats]:
    """Return the mean and the variance of each level given the past, by time and parameter point.

    ``rates`` holds each count over its ``scale``, and NaN where one is missing. ``dispersion`` is
    1 / r. The ``state`` has a last row of zeros, and is advanced in place.
    """
    n, n_points, order = rates.shape[0], rates.shape[1], len(alphas)
    means, variances = np.empty((n, n_points)), np.zeros((n, n_points))
    mean: Floats2 = means
    variance: Floats2 = variances
    covariance: Floats3 = np.zeros((n_points, order + 1, order + 1))
    with_level: Floats1 = np.zeros(order + 1)
    follows_a_gap: cython.bint = False
    for t in range(n):
        is_missing: cython.bint = rates[t, 0] != rates[t, 0]
        follows_a_gap = follows_a_gap or is_missing
        for k in range(n_points):
            level: float = omega[k] + state[0, k]
            rate: float = level if is_missing else rates[t, k]
            mean[t, k] = level
            if follows_a_gap:
                kept: float = 1 / max(covariance[k, 0, 0] / (_WIDEST * level * level), 1.0)
                for i in range(order):
                    with_level[i] = kept * covariance[k, i, 0]
                variance[t, k] = with_level[0]
                noise: float = level / scale[min(t, len(scale) - 1), k]
                noise += (level * level + with_level[0]) * dispersion[k]
                precision: float = 0.0 if is_missing else 1 / (with_level[0] + noise)
                for i in range(order):
                    state[i, k] += with_level[i] * precision * (rate - level)
                level = max(omega[k] + state[0, k], 0.0)
                # An observed count carries no error forward. A missing one carries the level's,
                # and adds its own noise.
                unseen: float = 1.0 if is_missing else 0.0
                for i in range(order):
                    own: float = betas[i, k] + unseen * alphas[i, k]
                    first: float = with_level[i + 1] + own * with_level[0]
                    for j in range(order):
                        other: float = betas[j, k] + unseen * alphas[j, k]
                        second: float = with_level[j + 1] + other * with_level[0]
                        total: float = kept * covariance[k, i + 1, j + 1] + own * with_level[j + 1]
                        total += first * (other - second * precision)
                        total += unseen * alphas[i, k] * alphas[j, k] * noise
                        covariance[k, i, j] = total if abs(total) > _NEGLIGIBLE else 0.0
            for i in range(order):
                state[i, k] = max(state[i + 1, k], 0.0) + alphas[i, k] * rate + betas[i, k] * level
    return means, variances
