"""Log-probabilities at scattered counts, which keep their digits however large the counts are.

Each is built from Poisson probabilities in the saddle-point form of Loader (2000). The results are
by count and parameter point. Parameters have a row for each count, or one row for all.
"""

import cython
import numpy as np
from cython.cimports.inma._base.kernels.native import (
    INFINITY,
    Floats1,
    Floats2,
    GivenFloats1,
    GivenFloats2,
    GivenFloats3,
    Int,
    exp,
    expm1,
    lgamma,
    log,
    log1p,
    sqrt,
)

from inma._base.typing import Floats

# Up to this count, differences of tabulated log-factorials keep enough digits.
_TABULATED = cython.declare(Int, 2048)
_LOG_FACTORIALS = cython.declare(Floats1, np.array([lgamma(k + 1.0) for k in range(_TABULATED)]))
# From this count on, four terms of Stirling's series are right to 1e-14.
_STIRLING_FROM = cython.declare(cython.double, 16.0)
# The terms of a pair's sum are left out below this share of the largest. From this standard
# deviation on they are taken at a stride, of that over so many, which leaves an error of 4e-14.
_NEGLIGIBLE = cython.declare(cython.double, 1e-13)
_STRIDED_FROM = cython.declare(cython.double, 15.0)
_NODES_PER_SD = cython.declare(cython.double, 1.25)
# A nearby point is found from the first if the series for that leaves out less than this.
_TILT_ERROR = cython.declare(cython.double, 1e-11)
# The highest degree of the series for those terms' logarithms, which the narrowest bell needs.
_DEGREE = cython.declare(Int, 16)
_RECIPROCALS = cython.declare(
    Floats1, np.array([1.0 / (m * m - m) if m > 1 else 0.0 for m in range(_DEGREE + 1)])
)


@cython.cfunc
@cython.exceptval(check=False)
def _stirling(k: float) -> float:
    """Return log k! less Stirling's approximation, for k of at least 16."""
    inverse = 1 / k
    square = inverse * inverse
    return inverse * (1.0 / 12 - square * (1.0 / 360 - square * (1.0 / 1260 - square / 1680)))


@cython.cfunc
@cython.exceptval(check=False)
def _at_own_mean(k: float) -> float:
    """Return the Poisson log-probability of k where the mean is k."""
    if k < _STIRLING_FROM:
        return k * log(k) - k - lgamma(k + 1) if k > 0 else 0.0
    return -0.5 * log(6.283185307179586 * k) - _stirling(k)


@cython.cfunc
@cython.exceptval(check=False)
def _deviance(k: float, mean: float) -> float:
    """Return half the Poisson deviance."""
    if k <= 0 or mean <= 0:
        return mean if k == 0 else INFINITY
    gap = k - mean
    v = gap / (k + mean)
    if abs(v) < 0.02:  # Loader's series, which is quicker than a logarithm
        w = v * v
        return v * (gap + 2 * k * w * (1.0 / 3 + w * (0.2 + w * (1.0 / 7 + w * (1.0 / 9)))))
    return k * (log1p(gap / mean) if abs(gap) < mean / 2 else log(k) - log(mean)) - gap


@cython.cfunc
@cython.exceptval(check=False)
def _poisson(k: float, mean: float) -> float:
    return _at_own_mean(k) - _deviance(k, mean)


@cython.cfunc
@cython.exceptval(check=False)
def _binomial(k: float, others: float, chance: float, rest: float) -> float:
    trials = k + others
    deviance = _deviance(k, trials * chance) + _deviance(others, trials * rest)
    if min(k, others) < _STIRLING_FROM:
        return _at_own_mean(k) + _at_own_mean(others) - _at_own_mean(trials) - deviance
    errors = _stirling(trials) - _stirling(k) - _stirling(others)
    return errors - 0.5 * log(6.283185307179586 * k * others / trials) - deviance


@cython.cfunc
@cython.exceptval(check=False)
def _thinned(spread: Int, k: float, count: float, beta: float) -> float:
    if spread == 0 or count == 0:
        return _poisson(k, count * beta)
    if spread > 0:
        return _binomial(k, count - k, beta, 1 - beta) if k <= count else -INFINITY
    return log(count / (count + k)) + _binomial(k, count, beta / (1 + beta), 1 / (1 + beta))


def thinned(spread: Int, k: GivenFloats1, count: GivenFloats1, betas: GivenFloats2) -> Floats:
    """Return log P(thinning ``count`` gives ``k``); ``thinning.py`` explains the spread.

    Between two values of beta the logarithm changes by a linear function of k and the count.
    """
    points = betas.shape[1]
    shared: cython.bint = betas.shape[0] == 1
    result = np.empty((len(k), points))
    logs: Floats2 = result
    slopes: Floats2 = np.zeros((2, points))
    near: cython.bint = False
    log_beta, log_rest, rest = 0.0, 0.0, 0.0
    for i in range(len(k)):
        row = 0 if shared else i
        beta = betas[row, 0]
        if i == 0 or not shared:
            near, rest = True, 1 - spread * beta
            log_beta, log_rest = log(beta), spread * log1p(-spread * beta)
            for point in range(1, points):
                step = betas[row, point] - beta
                near = near and 2 * abs(step) < (min(beta, rest) if spread else beta)
                if near:
                    slopes[0, point] = log1p(step / beta)
                    slopes[1, point] = spread * log1p(-spread * step / rest) if spread else -step
        others = count[i] - spread * k[i]
        # A binomial chooses k of the count, and a negative binomial k of count + k - 1.
        trials = count[i] if spread > 0 else others - 1
        whole, part = cython.cast(Int, min(trials, _TABULATED)), cython.cast(Int, k[i])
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


@cython.cfunc
@cython.exceptval(check=False)
def _add_bend(series: Floats1, degree: Int, weight: float, n: float, sign: float) -> cython.void:
    """Add a multiple of the series in d of log((n + sign d)! / n!) - sign d log(n + 1/2)."""
    ratio, power = -sign / (n + 0.5), weight * (n + 0.5)
    correction = ratio * ratio / 24
    for m in range(1, degree + 1):
        power *= ratio
        series[m] += power * (_RECIPROCALS[m] - correction)


@cython.cfunc
@cython.exceptval(check=False)
def _pair(
    k1: float,
    k2: float,
    own1: float,
    own2: float,
    common: float,
    spread: float,
    found: Floats1,
    series: Floats1,
) -> float:
    """Sum over the common part of a pair, and leave its first four cumulants in ``found``.

    ``series`` is room for a power series.
    """
    mean = own1 + own2 + common
    # One more common arrival multiplies a term by odds (k1 - j) (k2 - j) / (j + 1) / crowding.
    odds = common * (1 + spread * mean) / max(own1 * own2, 1e-280)
    j: float = 0.0
    beyond: float = min(k1, k2) if common > 0 else 0.0
    while j < beyond:
        middle = cython.cast(cython.double, cython.cast(Int, (j + beyond) / 2))
        crowding = 1 + spread * (k1 + k2 - middle - 1)
        if odds * (k1 - middle) * (k2 - middle) > (middle + 1) * crowding:
            j = middle + 1
        else:
            beyond = middle
    first, second, arrivals = k1 - j, k2 - j, k1 + k2 - j
    scale = arrivals / mean if spread > 0 and mean > 0 else 1.0
    peak = _poisson(first, own1 * scale) + _poisson(second, own2 * scale)
    peak += _poisson(j, common * scale)
    if spread > 0:
        peak += _thinned(-1, arrivals, 1 / spread, mean * spread) - _at_own_mean(arrivals)
    sd = 1 / sqrt(1 / (first + 0.5) + 1 / (second + 0.5) + 1 / (j + 0.5))
    # The terms form a smooth bell, so where it is wide a few evenly spaced ones give the sum.
    stride = (
        cython.cast(cython.double, cython.cast(Int, sd / _NODES_PER_SD))
        if sd > _STRIDED_FROM
        else 1.0
    )
    # The terms beyond this degree change the sum by less than 1e-12.
    degree: Int = 6 if sd > 150 else 8 if sd > 50 else 10 if sd > 30 else _DEGREE
    if stride > 1:
        for m in range(degree + 1):
            series[m] = 0.0
        slope = odds * (first + 0.5) * (second + 0.5) / (j + 0.5)
        series[1] = log(slope / (1 + spread * (arrivals - 0.5)))
        _add_bend(series, degree, -1, first, -1)
        _add_bend(series, degree, -1, second, -1)
        _add_bend(series, degree, -1, j, 1)
        if spread > 0:
            _add_bend(series, degree, 1, 1 / spread + arrivals - 1, -1)
    total, m1, m2, m3, m4 = 1.0, 0.0, 0.0, 0.0, 0.0
    for sign in range(-1, 2 if common > 0 else -1, 2):
        d: float = 0.0
        term: float = 1.0
        while term > _NEGLIGIBLE and 0 <= j + d + sign * stride <= min(k1, k2):
            d += sign * stride
            if stride > 1:
                logs: float = 0.0
                for m in range(degree, 0, -2):
                    logs = logs * (d * d) + (series[m] * d + series[m - 1]) * d
                term = exp(logs)
            else:
                last = d - 1 if sign > 0 else d
                up = odds * (first - last) * (second - last)
                down = (j + last + 1) * (1 + spread * (arrivals - last - 1))
                term *= up / down if sign > 0 else down / up
            total, m1, m2 = total + term, m1 + term * d, m2 + term * d * d
            m3, m4 = m3 + term * d * d * d, m4 + term * d * d * d * d
    m1, m2, m3, m4 = m1 / total, m2 / total, m3 / total, m4 / total
    variance = m2 - m1 * m1
    found[0], found[1], found[2] = j + m1, variance, m3 - m1 * (3 * variance + m1 * m1)
    found[3] = m4 - m1 * (4 * m3 - m1 * (6 * m2 - 3 * m1 * m1)) - 3 * variance * variance
    return peak + log(total * stride)


@cython.cfunc
@cython.exceptval(check=False)
def _digamma(x: float) -> float:
    """For x of at least 16."""
    square = 1 / (x * x)
    return log(x) - 0.5 / x - square * (1.0 / 12 - square * (1.0 / 120 - square * (1.0 / 252)))


@cython.cfunc
@cython.exceptval(check=False)
def _trigamma(x: float) -> float:
    square = 1 / (x * x)
    return (1 + 0.5 / x + square * (1.0 / 6 - square * (1.0 / 30))) / x


@cython.cfunc
@cython.exceptval(check=False)
def _bend(step: float, x: float, trigamma: float) -> float:
    """Return log Gamma(x + step) - log Gamma(x) less its linear part, for a short step."""
    return step * step * trigamma * (0.5 - step * trigamma * (1.0 / 6 - step / (12 * x)))


@cython.cfunc
@cython.exceptval(check=False)
def _set_tilts(tilts: Floats2, parts: GivenFloats3, row: Int) -> cython.void:
    """Say how each point changes a term of `_pair`, which has the counts of the three parts.

    By column: the logarithm's slope in each count, a constant, the step in the gamma factor's
    shape, and the relative change for one more common arrival. That is infinite for a far point.
    """
    spread, mean = parts[3, row, 0], parts[0, row, 0] + parts[1, row, 0] + parts[2, row, 0]
    for point in range(1, tilts.shape[0]):
        other = parts[3, row, point]
        moved: float = 0.0
        is_near: cython.bint = abs(other - spread) <= 1e-3 * spread and not 0 < spread < 1e-7
        for part in range(3):
            old, step = parts[part, row, 0], parts[part, row, point] - parts[part, row, 0]
            tilts[point, part], moved = log1p(step / old) if old > 0 else 0.0, moved + step
            is_near = is_near and (old > 0 or step == 0) and step > -old - (old == 0)
        tilts[point, 3], tilts[point, 4] = -moved, 0.0
        if is_near and spread > 0:
            shape, step = 1 / spread, (spread - other) / (spread * other)
            crowding = log1p((moved + step) / (mean + shape))
            for part in range(3):
                tilts[point, part] -= crowding
            constant: float = shape * (log1p(step / shape) - crowding) - step * log1p(
                (mean + moved) * other
            )
            if shape < _STIRLING_FROM:
                constant -= lgamma(shape + step) - lgamma(shape)
            else:
                constant -= step * _digamma(shape) + _bend(step, shape, _trigamma(shape))
            tilts[point, 3], tilts[point, 4] = constant, step
        tilt = tilts[point, 2] - tilts[point, 0] - tilts[point, 1]
        tilts[point, 5] = expm1(tilt) if is_near else INFINITY


def mixed_poisson(k1: GivenFloats1, k2: GivenFloats1, parts: GivenFloats3) -> Floats:
    """Return the log-probabilities of pairs; ``parts`` are as in `tables.mixed_poisson_table`.

    Nearby parameters only tilt the distribution of the common part, whose factorial cumulants then
    give the change.
    """
    points = parts.shape[2]
    shared: cython.bint = parts.shape[1] == 1
    result = np.empty((len(k1), points))
    logs: Floats2 = result
    tilts: Floats2 = np.zeros((points, 6))
    found: Floats1 = np.zeros(4)
    room: Floats1 = np.empty(_DEGREE + 1)
    spare: Floats1 = np.zeros(4)
    for i in range(len(k1)):
        row = 0 if shared else i
        if i == 0 or not shared:
            _set_tilts(tilts, parts, row)
        own1, own2, common, spread = (
            parts[0, row, 0],
            parts[1, row, 0],
            parts[2, row, 0],
            parts[3, row, 0],
        )
        first = _pair(k1[i], k2[i], own1, own2, common, spread, found, room)
        logs[i, 0] = first
        if points == 1:
            continue
        mean, variance, skew = found[0], found[1], found[2]
        second, third = variance - mean, skew - 3 * variance + 2 * mean
        fourth = found[3] - 6 * skew + 11 * variance - 6 * mean
        # The gamma factor's shape enters as log Gamma(x), where x falls as the common part rises.
        x = 1 / spread + k1[i] + k2[i] - mean if spread > 0 else 16.0
        digamma, trigamma = _digamma(x), _trigamma(x)
        for point in range(1, points):
            step = tilts[point, 4]
            z = step * trigamma
            gain: float = (tilts[point, 5] - z) / (1 + z) if common > 0 else 0.0
            error: float = (abs(third) + abs(fourth)) * gain * gain * gain * gain * abs(gain)
            if (
                tilts[point, 5] < 1.1
                and error < _TILT_ERROR
                and x >= (200 if step and common else 16)
            ):
                change: float = k1[i] * tilts[point, 0] + k2[i] * tilts[point, 1] + tilts[point, 3]
                change += step * digamma + _bend(step, x, trigamma)
                change += gain * (
                    mean + gain * (second / 2 + gain * (third / 6 + gain * fourth / 24))
                )
                change += mean * z * (1 - z * (0.5 - z * (1.0 / 3 - z / 4)))
                square: float = variance + gain * (skew + gain * variance * variance)
                bend: float = -z * trigamma / (1 + z) * square / 2
                bend -= z * trigamma * trigamma * (skew + 3 * gain * variance * variance) / 3
                logs[i, point] = first + (change + bend * (1 + bend))
            else:
                own1, own2 = parts[0, row, point], parts[1, row, point]
                other, wider = parts[2, row, point], parts[3, row, point]
                logs[i, point] = _pair(k1[i], k2[i], own1, own2, other, wider, spare, room)
    return result


def interpolate(
    nodes: GivenFloats1, values: GivenFloats2, wanted: GivenFloats1, most: Int
) -> Floats:
    """Pass a polynomial through so many nodes around each count, for each column of ``values``.

    The counts must rise, and lie between the first node and the last.
    """
    n, order = len(nodes), min(len(nodes), most)
    result = np.zeros((len(wanted), values.shape[1]))
    found: Floats2 = result
    scales: Floats1 = np.empty(order)
    below: Int = 0
    scaled_from: Int = -1
    for i in range(len(wanted)):
        while below + 1 < n and nodes[below + 1] <= wanted[i]:
            below += 1
        if nodes[below] == wanted[i]:
            for column in range(values.shape[1]):
                found[i, column] = values[below, column]
            continue
        first: Int = max(0, min(below + 1 - most // 2, n - order))
        product: float = 1.0
        for a in range(order):
            product *= wanted[i] - nodes[first + a]
            if first != scaled_from:
                scales[a] = 1.0
                for b in range(order):
                    scales[a] *= nodes[first + a] - nodes[first + b] if a != b else 1.0
        scaled_from = first
        for a in range(order):
            weight = product / (scales[a] * (wanted[i] - nodes[first + a]))
            for column in range(values.shape[1]):
                found[i, column] += weight * values[first + a, column]
    return result
