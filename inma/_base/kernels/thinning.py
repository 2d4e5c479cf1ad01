"""The probabilities of the three thinning operators, and draws from them.

Single probabilities are built from Poisson ones in the saddle-point form of Loader (2000), and so
keep their digits however large the counts are.

Every draw is by inversion, and uses exactly one uniform number. A simulation with a fixed seed
then changes little when its parameters change little, which simulated estimators need.
"""

import cython
import numpy as np
from cython.cimports.inma._base.kernels import native as c

from inma._base.typing import Floats, Integers

# Each has P(k) / P(k - 1) = beta * (count - spread * (k - 1)) / (k * (1 - spread * beta)).
# The sign of the spread tells them apart.
BINOMIAL, POISSON, NEGATIVE_BINOMIAL = 1, 0, -1
# Up to this count, differences of tabulated log-factorials keep enough digits.
_TABULATED = cython.declare(c.Int, 2048)
_LOG_FACTORIALS = cython.declare(
    c.Floats1, np.array([c.lgamma(k + 1.0) for k in range(_TABULATED)])
)
# From this count on, four terms of Stirling's series are right to 1e-14.
_STIRLING_FROM = cython.declare(cython.double, 16.0)
# Within this relative distance of the mean, four terms of Loader's series give the deviance.
_NEAR_THE_MEAN = cython.declare(cython.double, 0.02)
_TWO_PI = cython.declare(cython.double, 2 * np.pi)
# A draw starts so many counts and so many standard deviations below the mean.
_SMALL_MEAN = cython.declare(cython.double, 20.0)
_LEFT_TAIL_SDS = cython.declare(cython.double, 9.0)


@cython.cfunc
def _stirling(k: float) -> float:
    """Return log k! less Stirling's approximation, for k of at least 16."""
    inverse = 1 / k
    square = inverse * inverse
    return inverse * (1.0 / 12 - square * (1.0 / 360 - square * (1.0 / 1260 - square / 1680)))


@cython.cfunc
def _at_own_mean(k: float) -> float:
    """Return the Poisson log-probability of k where the mean is k."""
    if k < _STIRLING_FROM:
        return k * c.log(k) - k - c.lgamma(k + 1) if k > 0 else 0.0
    return -0.5 * c.log(_TWO_PI * k) - _stirling(k)


@cython.cfunc
def _deviance(k: float, mean: float) -> float:
    """Return half the Poisson deviance."""
    if k <= 0 or mean <= 0:
        return mean if k == 0 else c.INFINITY
    gap = k - mean
    v = gap / (k + mean)
    if abs(v) < _NEAR_THE_MEAN:  # which is quicker than a logarithm
        w = v * v
        return v * (gap + 2 * k * w * (1.0 / 3 + w * (0.2 + w * (1.0 / 7 + w * (1.0 / 9)))))
    return k * (c.log1p(gap / mean) if abs(gap) < mean / 2 else c.log(k) - c.log(mean)) - gap


@cython.cfunc
def _poisson(k: float, mean: float) -> float:
    return _at_own_mean(k) - _deviance(k, mean)


@cython.cfunc
def _binomial(k: float, others: float, chance: float, rest: float) -> float:
    trials = k + others
    deviance = _deviance(k, trials * chance) + _deviance(others, trials * rest)
    if min(k, others) < _STIRLING_FROM:
        return _at_own_mean(k) + _at_own_mean(others) - _at_own_mean(trials) - deviance
    errors = _stirling(trials) - _stirling(k) - _stirling(others)
    return errors - 0.5 * c.log(_TWO_PI * k * others / trials) - deviance


@cython.cfunc
def _thinned(spread: c.Int, k: float, count: float, beta: float) -> float:
    if spread == 0 or count == 0:
        return _poisson(k, count * beta)
    if spread > 0:
        return _binomial(k, count - k, beta, 1 - beta) if k <= count else -c.INFINITY
    return c.log(count / (count + k)) + _binomial(k, count, beta / (1 + beta), 1 / (1 + beta))


@cython.cfunc
def _log_rest(spread: c.Int, beta: float) -> float:
    return -beta if spread == 0 else spread * c.log1p(-spread * beta)


def thinned(
    spread: c.Int, k: c.GivenFloats1, count: c.GivenFloats1, betas: c.GivenFloats2
) -> Floats:
    """Return log P(thinning ``count`` gives ``k``).

    The result is by count and parameter point. ``betas`` has a row for each count, or one for all.
    Between two values of beta the logarithm changes by a linear function of k and the count.
    """
    points = betas.shape[1]
    shared: cython.bint = betas.shape[0] == 1
    result = np.empty((len(k), points))
    logs: c.Floats2 = result
    slopes: c.Floats2 = np.zeros((2, points))
    near: cython.bint = False
    log_beta, log_rest, rest = 0.0, 0.0, 0.0
    for i in range(len(k)):
        row = 0 if shared else i
        beta = betas[row, 0]
        if i == 0 or not shared:
            near, rest = True, 1 - spread * beta
            log_beta, log_rest = c.log(beta), _log_rest(spread, beta)
            for point in range(1, points):
                step = betas[row, point] - beta
                near = near and 2 * abs(step) < (min(beta, rest) if spread else beta)
                if near:
                    slopes[0, point] = c.log1p(step / beta)
                    slopes[1, point] = spread * c.log1p(-spread * step / rest) if spread else -step
        others = count[i] - spread * k[i]
        # A binomial chooses k of the count, and a negative binomial k of count + k - 1.
        trials = count[i] if spread > 0 else others - 1
        whole, part = cython.cast(c.Int, min(trials, _TABULATED)), cython.cast(c.Int, k[i])
        if spread and 0 <= part <= whole == trials < _TABULATED and beta > 0 and rest > 0:
            first = _LOG_FACTORIALS[whole] - _LOG_FACTORIALS[part] - _LOG_FACTORIALS[whole - part]
            first += k[i] * log_beta + others * log_rest
        else:
            first = _thinned(spread, k[i], count[i], beta)
        logs[i, 0] = first
        result_count = k[i]
        for point in range(points if near else 0):
            logs[i, point] = first + (result_count * slopes[0, point] + others * slopes[1, point])
        for point in range(1, 0 if near else points):
            logs[i, point] = _thinned(spread, result_count, count[i], betas[row, point])
    return result


def log_table(spread: c.Int, betas: c.GivenFloats1, counts: c.Int, results: c.Int) -> Floats:
    """Return log-probabilities by count, result and parameter point."""
    result = np.empty((counts, results, len(betas)))
    table: c.Floats3 = result
    logs: c.Floats2 = np.empty((2, len(betas)))
    for point in range(len(betas)):
        logs[0, point], logs[1, point] = c.log(betas[point]), _log_rest(spread, betas[point])
    log_of: c.Floats1 = np.empty(counts + results)
    for k in range(counts + results):
        log_of[k] = c.log(k)
    for count in range(counts):
        ways = 0.0
        for k in range(results):
            ways += log_of[max(count - spread * (k - 1), 0)] - log_of[k] if k else 0.0
            for point in range(len(betas)):
                # Zero to the power zero is one.
                powers: float = k * logs[0, point] if k > 0 else 0.0
                powers += (count - spread * k) * logs[1, point] if count > spread * k else 0.0
                table[count, k, point] = ways + powers
    return result


@cython.cfunc
def _invert(spread: c.Int, count: float, beta: float, uniform: float) -> c.Int:
    if count == 0 or beta == 0:
        return 0
    if spread > 0 and beta >= 1:
        return cython.cast(c.Int, count)
    mean, rest = count * beta, 1 - spread * beta
    # The mass of zero underflows at large means, so start where the left tail becomes visible.
    k = cython.cast(c.Int, max(0.0, mean - _LEFT_TAIL_SDS * c.sqrt(mean * rest) - _SMALL_MEAN))
    total = mass = c.exp(_thinned(spread, k, count, beta) if k else count * _log_rest(spread, beta))
    while total < uniform:
        mass *= beta * (count - spread * k) / ((k + 1) * rest)
        if k > mean - 1 and mass < 1e-18:  # rounding has left the total short of one
            break
        k += 1
        total += mass
    return k


def thin(
    spread: c.Int, counts: c.GivenFloats1, betas: c.GivenFloats1, uniforms: c.GivenFloats1
) -> Integers:
    """Thin each count with its own parameter and uniform number."""
    result = np.empty(len(counts), np.int64)
    thinned: c.Ints1 = result
    for i in range(len(counts)):
        thinned[i] = _invert(spread, counts[i], betas[i], uniforms[i])
    return result


def autoregress(
    spread: c.Int,
    path: c.Ints1,
    alphas: c.GivenFloats1,
    lags: c.GivenInts2,
    uniforms: c.GivenFloats2,
) -> None:
    """Add thinned earlier counts to the innovations that fill the end of ``path``.

    ``uniforms`` has a row for each innovation; ``lags`` has one too, or one row for all.
    """
    start = len(path) - len(uniforms)
    for t in range(len(uniforms)):
        for j in range(len(alphas)):
            earlier = path[start + t - lags[min(t, len(lags) - 1), j]]
            path[start + t] += _invert(spread, earlier, alphas[j], uniforms[t, j])
