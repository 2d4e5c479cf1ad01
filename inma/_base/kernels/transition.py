"""Sum over the innovation that takes a hidden count to the next, given its part that was seen.

An entry is a row (last count, part seen, next count). With an innovation of e, its term is

    P(e) * P(thinning e gives the part seen) * P(thinning the last count gives the next less e).

A ``law`` is the row (c, a, xi) of a `Recursion`. The chances of the thinnings multiply
each term by ``exp(slope * e)``.
"""

import cython
import numpy as np
from cython.cimports.inma._base.kernels.native import (
    Floats1,
    Floats2,
    GivenFloats1,
    GivenFloats2,
    GivenInts1,
    GivenInts2,
    Int,
    Ints2,
    exp,
    exponentials,
    lgamma,
    log,
    log1p,
    sqrt,
)

from inma._base.typing import Floats, Integers

# Terms that lie this far below the largest, in logarithms, are left out.
_DEPTH = cython.declare(cython.double, 30.0)
# A bell is summed at a stride of so many standard deviations, which leaves an error of 4e-14. A
# small count is skewed, so its variance is first lowered by so much.
_STRIDE = cython.declare(cython.double, 0.8)
_SKEWNESS = cython.declare(cython.double, 8.0)
# Up to this count, differences of tabulated logarithms keep enough digits.
_TABULATED = cython.declare(Int, 20_000)
_LOGS = cython.declare(Floats1, np.log(np.arange(_TABULATED).clip(1)))
_LOG_GAMMAS = cython.declare(Floats1, np.array([lgamma(max(k, 1)) for k in range(_TABULATED)]))


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _bend(x: float, move: float) -> float:
    """Return log Gamma(x + move) - log Gamma(x) - move * log(x), without cancelling digits."""
    y = x + move
    if max(x, y) < _TABULATED:
        whole: Int = cython.cast(Int, x)
        if x == whole:
            return _LOG_GAMMAS[cython.cast(Int, y)] - _LOG_GAMMAS[whole] - move * _LOGS[whole]
    if min(x, y) < 100:
        return lgamma(y) - lgamma(x) - move * log(x)
    inverse = 1 / (x * y * (x + y))  # one division serves for three
    v, both = move * x * y * inverse, (x + y) * inverse
    stirling = move * both * ((x * x + x * y + y * y) * both * both * (1.0 / 360) - 1.0 / 12)
    w = v * v
    rest = (
        1.0 / 3 + w * 0.2 + w * w * (1.0 / 7 + w * (1.0 / 9) + w * w * (1.0 / 11 + w * (1.0 / 13)))
    )
    growth = 2 * v * (1 + w * rest) if w < 0.01 else log1p(move / x)
    return (y - 0.5) * growth - move + stirling


@cython.final
@cython.cclass
class _Terms:
    """The terms of one entry at a time. At e = 0, ``dead`` would not have survived."""

    c: float
    a: float
    xi: float
    slope: float
    seen: float
    dead: float
    new: float
    # The term against which heights are measured, and their linear part.
    e: float
    tilt: float

    def __init__(self, law: GivenFloats1, slope: float):
        self.c, self.a, self.xi, self.slope = law[0], law[1], law[2], slope

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def take(self, entries: GivenInts2, i: Int) -> cython.void:
        self.seen, self.dead, self.new = entries[i, 1], entries[i, 0] - entries[i, 2], entries[i, 2]

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def ratio(self, e: float) -> float:
        """Return the term at e + 1 over that at e, without the slope."""
        of_law = self.c + (self.a + self.xi) * e
        if self.xi:
            of_law *= exp(e * log1p(self.xi / of_law) - self.xi)
        return of_law * (self.new - e) / ((e + 1 - self.seen) * (e + 1 + self.dead))

    @cython.cfunc
    @cython.exceptval(check=False)
    def anchor(self, e: float) -> cython.void:
        of_law = self.c + (self.a + self.xi) * e - min(self.a, 0.0)
        thinnings = (self.new - e + 1) / ((e + 1 - self.seen) * (e + 1 + self.dead))
        self.e, self.tilt = e, log(of_law * thinnings) - self.xi + self.slope

    @cython.cfunc
    @cython.exceptval(check=False)
    def height(self, move: float) -> float:
        """Return the logarithm of a term over the anchor's."""
        e, of_law = self.e, 0.0
        if self.xi:
            of_law = (e + move - 1) * log1p(self.xi * move / (self.c + self.xi * e))
        elif self.a > 0:
            of_law = _bend(e + self.c / self.a, move)
        elif self.a < 0:
            of_law = -_bend(1 - e - self.c / self.a, -move)
        of_law -= _bend(e + 1 - self.seen, move) + _bend(e + 1 + self.dead, move)
        return of_law - _bend(self.new - e + 1, -move) + self.tilt * move


@cython.cfunc
@cython.exceptval(check=False)
def _stride(variance: float) -> Int:
    """Return the stride of a bell. Few strides are allowed, so that entries share their terms."""
    most = _STRIDE * sqrt(max(variance - _SKEWNESS, 0.0))
    stride: Int = 1
    while 2 * stride <= most:
        stride *= 2
    return stride + stride // 2 if 1.5 * stride <= most else stride


def spans(entries: GivenInts2, law: GivenFloats1, slope: float, least: Int, most: Int) -> Integers:
    """Return each entry's likeliest innovation, and the first, stride and last of those to sum.

    The innovations lie between ``least`` and ``most``.
    """
    terms: _Terms = _Terms(law, slope)
    result = np.empty((entries.shape[0], 4), np.int64)
    found: Ints2 = result
    peak: Int = 0
    stride: Int
    first: Int
    last: Int
    below: Int
    above: Int
    left: Int
    end: Int
    is_whole: cython.bint
    for i in range(entries.shape[0]):
        seen, dead, new = entries[i, 1], entries[i, 0] - entries[i, 2], entries[i, 2]
        low, high = max(seen, -dead, least), min(new, most)
        terms.take(entries, i)
        # Newton's method within a bracket, from the last entry's peak.
        below, above, rise, variance = low + 1, high - 1, 0.0, 0.0
        peak = max(min(peak, above), below) if below <= above else low
        while below <= above:
            down, up = -log(terms.ratio(peak - 1)), log(terms.ratio(peak))
            rise = (up - down) / 2 + slope
            variance = 1 / max(-up - down, 1.0 / (new - peak + 1) + 1.0 / (dead + peak + 1))
            if rise * rise * variance < 0.25:
                break
            below, above = (peak + 1, above) if rise > 0 else (below, peak - 1)
            peak += cython.cast(Int, rise * variance) + (1 if rise > 0 else -1)
            if below > above:
                peak = below if rise > 0 else above
            elif not below <= peak <= above:
                peak = (below + above) // 2
        reach = cython.cast(Int, min(sqrt(2 * _DEPTH * variance), _DEPTH / (abs(rise) + 1e-9)))
        if low <= high:
            terms.anchor(peak)
        stride = _stride(variance)
        while True:
            # On a stride the ends must be negligible, a stride short of the bounds.
            room = stride if stride > 1 else 0
            first, last = max(peak - reach, low + room), min(peak + reach, high - room)
            first, last = first + (stride - first % stride) % stride, last - last % stride
            is_whole = first <= last
            for sign in range(-1, 2 if first <= last else -1, 2):
                end = first if sign < 0 else last
                while True:
                    height = terms.height(end - peak)
                    if height > 0:
                        peak = end
                        terms.anchor(peak)
                    left = (high - room - end if sign > 0 else end - low - room) // stride
                    if height < -_DEPTH or left == 0:
                        break
                    end += sign * stride * min(left, 1 + abs(end - peak) // (6 * stride))
                first, last = (end, last) if sign < 0 else (first, end)
                is_whole = is_whole and height < 5 - _DEPTH
            if stride == 1 or (is_whole and first < peak < last):
                break
            stride = 1
        found[i, 0], found[i, 1], found[i, 2], found[i, 3] = peak, first, stride, last
    return result


def sums(
    entries: GivenInts2,
    law: GivenFloats1,
    slopes: GivenFloats1,
    found: GivenInts2,
    ratios: GivenFloats2,
    rows: GivenInts1,
) -> Floats:
    """Return the logarithm of each sum over its likeliest term, by entry and parameter point.

    From ``rows[entry]`` on, ``ratios`` holds each term's P(e) at each point over that at the first.
    """
    points = len(slopes)
    result = np.empty((entries.shape[0], points))
    out: Floats2 = result
    # A steeper slope discounts the earlier terms and a flatter one the later, so none overflows.
    earlier: Floats1 = np.ones(points)
    later: Floats1 = np.ones(points)
    totals: Floats1 = np.empty(points)
    discounts: Floats1 = np.empty(points)
    longest: Int = 8
    for i in range(entries.shape[0]):
        longest = max(longest, (found[i, 3] - found[i, 1]) // found[i, 2] + 8)
    heights: Floats1 = np.zeros(longest)
    shares: Floats1 = np.empty(longest)
    terms: _Terms = _Terms(law, slopes[0])
    rate: float = exp(slopes[0])
    k: Int
    n: Int
    for i in range(entries.shape[0]):
        peak, first, stride, last = found[i, 0], found[i, 1], found[i, 2], found[i, 3]
        n, top, total = (last - first) // stride + 1 if first <= last else 0, 0.0, 0.0
        terms.take(entries, i)
        if n and stride == 1:
            shares[peak - first] = 1.0
            for k in range(peak - first, n - 1):
                shares[k + 1] = shares[k] * (rate * terms.ratio(first + k))
            for k in range(peak - first, 0, -1):
                shares[k - 1] = shares[k] * (1 / (rate * terms.ratio(first + k - 1)))
        elif n:
            terms.anchor(peak)
            for k in range(n):
                heights[k] = terms.height(first + k * stride - peak)
                top = max(top, heights[k])
            for k in range(n):
                heights[k] = max(heights[k] - top, -34.0)
            exponentials(shares, heights, n)
        for j in range(1, points if i == 0 or stride != found[i - 1, 2] else 0):
            earlier[j] = exp(min(slopes[0] - slopes[j], 0.0) * stride)
            later[j] = exp(min(slopes[j] - slopes[0], 0.0) * stride)
        for j in range(points):
            totals[j], discounts[j] = 0.0, 1.0
        for k in range(n):
            term = shares[k]
            total += term
            for j in range(points if points > 1 else 0):
                totals[j] = totals[j] * earlier[j] + term * discounts[j] * ratios[rows[i] + k, j]
                discounts[j] *= later[j]
        totals[0] = total
        for j in range(points):
            change = slopes[j] - slopes[0]
            anchor = last if change > 0 else first
            out[i, j] = top + log(stride * totals[j]) + change * (anchor - peak)
    return result
