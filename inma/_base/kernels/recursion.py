"""The recursion for the level of an INGARCH model, and for its uncertainty after a gap.

The state holds what the past has added so far to each coming level. A missing count makes it
uncertain, and a Kalman filter then follows its mean and covariance.
"""

import cython
import numpy as np
from cython.cimports.inma._base.kernels import native as c

from inma._base.typing import Floats

# The variance of a level may grow without end in a gap, through ever rarer outbreaks. A negative
# binomial distribution with all that variance would put nearly everything at zero, so the level's
# variance stops at this many times its mean squared, and that of a log level at this number.
_WIDEST = cython.declare(float, 1.0)
# Smaller covariances are dropped, as arithmetic near the smallest float is slow.
_NEGLIGIBLE = cython.declare(float, 1e-100)
# A log level stays within this distance of zero, so that a wild trial stays finite.
_FURTHEST = cython.declare(float, 200.0)


@cython.cfunc
def _within(
    least: c.Int, most: c.Int, mean: float, dispersion: float, is_log: cython.bint
) -> float:
    """Return the expected count, or log(1 + count), given that it lies in a range."""
    average: float = c.log1p(least) if is_log else least
    share: float = 1.0  # of the last count, among those so far
    for k in range(least + 1, most + 1):
        share *= (1 + (k - 1) * dispersion) / k * mean / (1 + mean * dispersion)
        share /= 1 + share
        average += share * ((c.log1p(k) if is_log else k) - average)
    return average


def levels(
    least: c.GivenInts1,
    most: c.GivenInts1,
    scales: c.GivenFloats2,
    omega: c.GivenFloats1,
    dispersion: c.GivenFloats1,
    alphas: c.GivenFloats2,
    betas: c.GivenFloats2,
    state: c.Floats2,
    is_log: cython.bint,
) -> tuple[Floats, Floats]:
    """Return the mean and the variance of each level given the past, by time and parameter point.

    Each count lies from ``least`` to ``most``, and is missing if that range is empty. Its rate is
    the count over its scale or, if ``is_log``, the logarithm of one more than the count over the
    scale. ``dispersion`` is 1 / r. The ``state`` has a last row of zeros, and is advanced in place.
    """
    n, n_points, order = len(least), len(omega), len(alphas)
    means, variances = np.empty((n, n_points)), np.zeros((n, n_points))
    mean: c.Floats2 = means
    variance: c.Floats2 = variances
    covariance: c.Floats3 = np.zeros((n_points, order + 1, order + 1))
    with_level: c.Floats1 = np.zeros(order + 1)
    follows_a_gap: cython.bint = False
    for t in range(n):
        is_missing: cython.bint = least[t] > most[t]
        follows_a_gap = follows_a_gap or is_missing
        for k in range(n_points):
            scale: float = scales[min(t, len(scales) - 1), k]
            level: float = omega[k] + state[0, k]
            level = min(max(level, -_FURTHEST), _FURTHEST) if is_log else level
            mean[t, k] = level
            expected: float = scale * (c.exp(level) if is_log else level)
            rate: float = _within(least[t], most[t], expected, dispersion[k], is_log)
            rate = rate - c.log(scale) if is_log else rate / scale
            if follows_a_gap:
                unit: float = 1.0 if is_log else level * level
                kept: float = 1 / max(covariance[k, 0, 0] / (_WIDEST * unit), 1.0)
                for i in range(order):
                    with_level[i] = kept * covariance[k, i, 0]
                variance[t, k] = with_level[0]
                # The rate is about the usual one, plus a slope times the level's error, plus noise.
                usual: float = level
                slope: float = 1.0
                noise: float = level / scale + (unit + with_level[0]) * dispersion[k]
                if is_log:
                    slope = expected / (1 + expected)
                    noise = slope * (1 + expected * dispersion[k]) / (1 + expected)
                    usual = c.log1p(expected) - noise / (2 + noise) - c.log(scale)
                rate = usual if is_missing else rate
                precision: float = 0.0
                if not is_missing:
                    precision = slope / (slope * slope * with_level[0] + noise)
                for i in range(order):
                    state[i, k] += with_level[i] * precision * (rate - usual)
                level = max(omega[k] + state[0, k], -_FURTHEST if is_log else 0.0)
                # An observed count carries no error forward. A missing one carries the level's,
                # and adds its own noise.
                unseen: float = slope if is_missing else 0.0
                noise = noise if is_missing else 0.0
                for i in range(order):
                    own: float = betas[i, k] + unseen * alphas[i, k]
                    first: float = with_level[i + 1] + own * with_level[0]
                    for j in range(order):
                        other: float = betas[j, k] + unseen * alphas[j, k]
                        second: float = with_level[j + 1] + other * with_level[0]
                        total: float = kept * covariance[k, i + 1, j + 1] + own * with_level[j + 1]
                        total += first * (other - second * precision * slope)
                        total += alphas[i, k] * alphas[j, k] * noise
                        covariance[k, i, j] = total if abs(total) > _NEGLIGIBLE else 0.0
            for i in range(order):
                later: float = state[i + 1, k] if is_log else max(state[i + 1, k], 0.0)
                state[i, k] = later + alphas[i, k] * rate + betas[i, k] * level
    return means, variances
