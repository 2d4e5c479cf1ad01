"""The filter of the state-space model, which follows the mean and the covariance of the state.

Each step replaces the normal distribution of the log rate by a gamma distribution of the rate with
the same log variance. The count is then negative binomial, and the update has a closed form (West,
Harrison and Migon, 1985). `inma.models._state_space` describes the model.
"""

from dataclasses import dataclass

import cython
import numpy as np
from cython.cimports.inma._base.kernels import native as c

from inma._base.typing import Floats

# A log volatility moves by this share of each squared surprise less its expectation, and then keeps
# this share of itself. That of a weekday or an hour moves faster, as it has fewer counts to go by.
_PACE = cython.declare(float, 0.04)
_GROUP_PACE = cython.declare(float, 0.1)
_KEPT = cython.declare(float, 0.98)
# For the volatility, a surprise counts as at most three standard deviations.
_LARGEST_SQUARE = cython.declare(float, 9.0)
# Counts are steadier where they are higher, so the variances fall as the root of the rate over its
# mean, whose logarithm is the centre. The logarithm of that ratio counts up to this size.
_TALLEST = cython.declare(float, 3.0)
# The log mean stays within these ends, so that a wild trial of the parameters stays finite.
_LOWEST = cython.declare(float, -30.0)
_HIGHEST = cython.declare(float, 15.0)


@cython.cfunc
@cython.exceptval(check=False)
def _log_moments(shape: float) -> tuple[float, float]:
    """Return the mean and the variance of a gamma variable's logarithm, to six digits."""
    mean: float = 0.0
    variance: float = 0.0
    x: float = 1 / (shape + 3)
    for step in range(3):
        mean -= 1 / (shape + step)
        variance += 1 / ((shape + step) * (shape + step))
    mean -= c.log(x) + x * (0.5 + x * (1 / 12.0 - x * x / 120))
    return mean, variance + x * (1 + x * (0.5 + x * (1 / 6.0 - x * x / 30)))


@cython.cfunc
def _shape(log_variance: float) -> float:
    """Return the shape of a gamma variable whose logarithm has about this variance."""
    return (1 + c.sqrt(1 + 2 * log_variance)) / (2 * log_variance)


@cython.cclass
@dataclass(eq=False, repr=False)
class System:
    """The model at a batch of parameter points, and what the filter knows of it at ``time``.

    The state is the level, its slope, the autoregression and then constants. When compiled, the
    fields are memoryviews, on which NumPy can work only after `numpy.asarray`.
    """

    # By time: the coefficients that sum the state to the log rate, and what is added at each point.
    design: c.GivenFloats2
    offsets: c.GivenFloats2
    # By kind of count: its chance, its factor on the noise, what it adds to that, and the chance
    # that the addition stays in the level.
    kinds: c.GivenFloats2
    # The rest are by point. The variances are those of the state's steps and lastly of the noise.
    variances: c.GivenFloats2
    decays: c.GivenFloats2
    centres: c.GivenFloats1
    state: c.Floats2
    covariance: c.Floats3
    # The logarithms of the common volatility, and then of that of each period in a cycle.
    volatility: c.Floats2
    time: c.Int = 0


def follow(system: System, least: c.GivenInts1, most: c.GivenInts1) -> Floats:
    """Advance the system in place, through counts that each lie from ``least`` to ``most``.

    A count is missing if that range is empty.

    Return, by point and time: the count's log-probability less that term which has only the count,
    the mean, the variance of the log rate, the volatility's factor on the variances, and the
    negative binomial size of each kind.
    """
    design: c.GivenFloats2 = system.design[system.time :]
    offsets: c.GivenFloats2 = system.offsets[system.time :]
    state, covariance, volatility = system.state, system.covariance, system.volatility
    kinds, variances, decays = system.kinds, system.variances, system.decays
    n, width, n_kinds = len(least), design.shape[1], len(kinds)
    result = np.zeros((len(state), n, 4 + n_kinds))
    found: c.Floats3 = result
    link: c.Floats1 = np.empty(width)  # the covariance of each state with the log rate
    for point in range(len(state)):
        for t in range(n):
            log_rate: float = 0.0
            doubt: float = 1e-12
            if cython.compiled:
                link[:] = 0.0
                for i in range(width):
                    for j in range(width):
                        link[j] += covariance[point, i, j] * design[t, i]
            else:
                link = np.dot(covariance[point], design[t])
            for i in range(width):
                log_rate += state[point, i] * design[t, i]
                doubt += link[i] * design[t, i]
            height: float = min(max(log_rate - system.centres[point], -_TALLEST), _TALLEST)
            unrest: float = c.exp(volatility[point, 0] - height / 2)
            group: c.Int = 1 + (system.time + t) % (volatility.shape[1] - 1)
            noise: float = variances[point, width] * unrest * c.exp(volatility[point, group])
            size: float = _shape(doubt)
            log_rate += offsets[t, point] + c.log(size) - _log_moments(size)[0]
            mean: float = c.exp(min(max(log_rate, _LOWEST), _HIGHEST))
            found[point, t, 1], found[point, t, 2], found[point, t, 3] = mean, doubt, unrest

            # Sums over the kinds and the possible counts, each weighted by its probability: of the
            # first two derivatives of that probability in the log rate, and of these in a shift.
            top, total, rise, bend = -1e300, 0.0, 0.0, 0.0
            shift, shift_bend, shift_variance, excess = 0.0, 0.0, 0.0, 0.0
            for kind in range(n_kinds):
                spread: float = doubt + noise * kinds[kind, 1] + kinds[kind, 2]
                size = found[point, t, 4 + kind] = _shape(spread)
                if least[t] > most[t]:
                    continue
                before, odds = _log_moments(size), c.log1p(mean / size)
                start: float = c.log(kinds[kind, 0]) - c.lgamma(size) - size * odds
                for k in range(least[t], most[t] + 1):
                    start -= c.log(k) if k > least[t] else 0.0
                    term: float = start + c.lgamma(size + k) - k * c.log1p(size / mean)
                    after = _log_moments(size + k)
                    first: float = (after[0] - before[0] - odds) / c.sqrt(before[1] * spread)
                    second: float = first * first - (1 - after[1] / before[1]) / spread
                    if kind == 0 and least[t] == most[t]:
                        excess = second * spread - max(first * first * spread - _LARGEST_SQUARE, 0)
                    old, new = (c.exp(top - term), 1.0) if term > top else (1.0, c.exp(term - top))
                    top, stays = max(top, term), new * kinds[kind, 2] * kinds[kind, 3]
                    total, rise = old * total + new, old * rise + new * first
                    bend = old * bend + new * second
                    shift = old * shift + stays * first
                    shift_bend = old * shift_bend + stays * second
                    shift_variance = old * shift_variance + stays * (1 + kinds[kind, 2] * second)

            if total > 0:
                found[point, t, 0] = top + c.log(total)
                rise, shift = rise / total, shift / total
                bend, shift_bend = bend / total - rise * rise, shift_bend / total - rise * shift
                if cython.compiled:
                    for i in range(width):
                        step: float = bend * link[i]
                        for j in range(width):
                            covariance[point, i, j] += step * link[j]
                else:
                    covariance[point] += bend * np.outer(link, link)
                for i in range(width):
                    state[point, i] += rise * link[i]
                    covariance[point, 0, i] += shift_bend * link[i]
                    covariance[point, i, 0] += shift_bend * link[i]
                state[point, 0] += shift
                covariance[point, 0, 0] += shift_variance / total - shift * shift
            volatility[point, 0] = _KEPT * (volatility[point, 0] + _PACE * excess)
            if volatility.shape[1] > 2:
                volatility[point, group] = _KEPT * volatility[point, group] + _GROUP_PACE * excess
            _move_on(state, covariance, variances, decays, point, unrest)
    system.time += n
    return result


@cython.cfunc
@cython.exceptval(check=False)
def _move_on(
    state: c.Floats2,
    covariance: c.Floats3,
    variances: c.GivenFloats2,
    decays: c.GivenFloats2,
    point: c.Int,
    unrest: float,
) -> cython.void:
    """Add the slope to the level, let the first three states decay, and add the new variances."""
    level, slope, echo = decays[point, 0], decays[point, 1], decays[point, 2]
    # Less half the variance of its step, so that chance alone does not raise the mean rate.
    state[point, 0] = level * (state[point, 0] + state[point, 1]) - variances[point, 0] * unrest / 2
    state[point, 1] *= slope
    state[point, 2] *= echo
    for j in range(state.shape[1]):
        covariance[point, 0, j] = level * (covariance[point, 0, j] + covariance[point, 1, j])
        covariance[point, 1, j] *= slope
        covariance[point, 2, j] *= echo
    for i in range(state.shape[1]):
        covariance[point, i, 0] = level * (covariance[point, i, 0] + covariance[point, i, 1])
        covariance[point, i, 1] *= slope
        covariance[point, i, 2] *= echo
        covariance[point, i, i] += variances[point, i] * (unrest if i in (0, 2) else 1.0)
