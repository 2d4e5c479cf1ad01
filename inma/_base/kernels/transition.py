"""Sum over the innovation that takes a hidden count to the next, given its part that was seen.

An entry is a row (last count, part seen, next count). With an innovation of e, its term is

    P(e) * P(thinning e gives the part seen) * P(thinning the last count gives the next less e).

``logs`` holds log P(e), and log(e!) less any linear function of e. Besides these, a term's
logarithm depends on e only through e times a ``slope``.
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
    Ints1,
    Ints2,
    exp,
    exponentials,
    log,
    sqrt,
)

from inma._base.typing import Floats, Integers

# Terms that lie this far below the largest, in logarithms, are left out.
_DEPTH = cython.declare(cython.double, 30.0)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _term(logs: GivenFloats2, seen: Int, dead: Int, new: Int, e: Int) -> float:
    """Return a term's logarithm without its slope. At e = 0, ``dead`` would not have survived."""
    return logs[e, 0] + logs[e, 1] - logs[e - seen, 1] - logs[new - e, 1] - logs[dead + e, 1]


@cython.cfunc
@cython.exceptval(check=False)
def _stride(variance: float) -> Int:
    """Return the stride of a bell. Few strides are allowed, so that entries share their terms."""
    most = 0.8 * sqrt(max(variance - 8, 0.0))  # a small count is skewed
    stride: Int = 1
    while 2 * stride <= most:
        stride *= 2
    return stride + stride // 2 if 1.5 * stride <= most else stride


def spans(
    entries: GivenInts2, logs: GivenFloats2, slope: float, least: Int, most: Int, used: Ints1
) -> Integers:
    """Return each entry's likeliest innovation, and the first, stride and last of those to sum.

    The innovations lie between ``least`` and ``most``. Those that some entry sums are ``used``.
    """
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
        # Newton's method within a bracket, from the last entry's peak.
        below, above, rise, variance = low + 1, high - 1, 0.0, 0.0
        peak = max(min(peak, above), below) if below <= above else low
        while below <= above:
            middle = _term(logs, seen, dead, new, peak)
            down = _term(logs, seen, dead, new, peak - 1) - middle
            up = _term(logs, seen, dead, new, peak + 1) - middle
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
        top = _term(logs, seen, dead, new, peak) if low <= high else 0.0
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
                    own = _term(logs, seen, dead, new, end)
                    height = own - top + slope * (end - peak)
                    if height > 0:
                        top, peak = own, end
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
        while first <= last:
            used[first], first = 1, first + stride
    return result


def sums(
    entries: GivenInts2,
    logs: GivenFloats2,
    slopes: GivenFloats1,
    found: GivenInts2,
    ratios: GivenFloats2,
    rows: GivenInts1,
) -> Floats:
    """Return the logarithm of each sum over its likeliest term, by entry and parameter point.

    ``ratios[rows[e]]`` holds P(e) at each point over that at the first.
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
    terms: Floats1 = np.empty(longest)
    k: Int
    n: Int
    e: Int
    row: Int
    for i in range(entries.shape[0]):
        seen, dead, new = entries[i, 1], entries[i, 0] - entries[i, 2], entries[i, 2]
        peak, first, stride, last = found[i, 0], found[i, 1], found[i, 2], found[i, 3]
        n = (last - first) // stride + 1 if first <= last else 0
        own, top, total = _term(logs, seen, dead, new, peak) if n else 0.0, 0.0, 0.0
        for k in range(n):
            e = first + k * stride
            heights[k] = _term(logs, seen, dead, new, e) - own + slopes[0] * (e - peak)
            top = max(top, heights[k])
        for k in range(n):
            heights[k] = max(heights[k] - top, -34.0)
        exponentials(terms, heights, n)
        for j in range(1, points if i == 0 or stride != found[i - 1, 2] else 0):
            earlier[j] = exp(min(slopes[0] - slopes[j], 0.0) * stride)
            later[j] = exp(min(slopes[j] - slopes[0], 0.0) * stride)
        for j in range(points):
            totals[j], discounts[j] = 0.0, 1.0
        for k in range(n):
            term = terms[k]
            total += term
            row = rows[first + k * stride] if points > 1 else 0
            for j in range(points if points > 1 else 0):
                totals[j] = totals[j] * earlier[j] + term * discounts[j] * ratios[row, j]
                discounts[j] *= later[j]
        totals[0] = total
        for j in range(points):
            change = slopes[j] - slopes[0]
            anchor = last if change > 0 else first
            out[i, j] = top + log(stride * totals[j]) + change * (anchor - peak)
    return result
