"""Sum over a hidden count e that two others share, at a cost that does not grow with them.

An entry is a row (k1, k2, n). With j = n - e, its term is

    exp(slope * e) * W(e) / (j! (k1 - j)! (k2 - j)!).

``law`` is the row (c, a, xi, least, most) of a `Recursion`, whose W(e) is P(e) e!.
"""

import cython
import numpy as np
from cython.cimports.inma._base.kernels import native as c

from inma._base.typing import Floats, Integers

# Terms below the first share of the largest are left out. On a stride, the terms beside a bound
# must be below the second.
_NEGLIGIBLE = cython.declare(cython.double, 1e-13)
_BESIDE_A_BOUND = cython.declare(cython.double, 1e-11)
# A bell is summed at a stride of so many standard deviations, which leaves an error of 4e-14. A
# small count is skewed, so its variance is first lowered by so much.
_STRIDE = cython.declare(cython.double, 0.8)
_SKEWNESS = cython.declare(cython.double, 8.0)
# Up to this count, differences of tabulated logarithms keep enough digits.
_TABULATED = cython.declare(c.Int, 20_000)
_LOGS = cython.declare(c.Floats1, np.log(np.arange(_TABULATED).clip(1)))
_LOG_GAMMAS = cython.declare(c.Floats1, np.array([c.lgamma(max(k, 1)) for k in range(_TABULATED)]))
# From this count on, two terms of Stirling's series are right to 1e-13.
_STIRLING_FROM = cython.declare(cython.double, 100.0)


@cython.cfunc
@cython.inline
def _bend(x: float, move: float) -> float:
    """Return log Gamma(x + move) - log Gamma(x) - move * log(x), without cancelling digits."""
    y, whole = x + move, cython.cast(c.Int, x)
    if max(x, y) < _TABULATED and x == whole:
        return _LOG_GAMMAS[cython.cast(c.Int, y)] - _LOG_GAMMAS[whole] - move * _LOGS[whole]
    if min(x, y) < _STIRLING_FROM:
        return c.lgamma(y) - c.lgamma(x) - move * c.log(x)
    inverse = 1 / (x * y)
    stirling = move * inverse * ((x * x + x * y + y * y) * inverse * inverse / 360 - 1.0 / 12)
    return (y - 0.5) * c.log1p(move * y * inverse) - move + stirling


@cython.final
@cython.cclass
class _Terms:
    """The terms of one entry at a time, for e from ``low`` to ``high``."""

    c0: float
    a: float
    xi: float
    slope: float
    rate: float
    # At e = 0, these would be k1 - j, k2 - j and j.
    first: c.Int
    second: c.Int
    shared: c.Int
    low: c.Int
    high: c.Int
    # The term against which the others are measured, and the linear part of their logarithms.
    e: c.Int
    tilt: float
    # The terms that have been found, and their sum.
    shares: c.Floats1
    used: c.Int
    total: float

    def __init__(self, law: c.GivenFloats1, slope: float):
        self.c0, self.a, self.xi = law[0], law[1], law[2]
        self.slope, self.rate = slope, c.exp(slope)
        self.shares, self.used = np.empty(1024), 0

    @cython.cfunc
    @cython.inline
    def ratio(self, e: float) -> float:
        """Return the term at e + 1 over that at e."""
        of_law = self.c0 + (self.a + self.xi) * e
        if self.xi:
            of_law *= c.exp(e * c.log1p(self.xi / of_law) - self.xi)
        others = (self.shared - e) / ((self.first + e + 1) * (self.second + e + 1))
        return self.rate * of_law * others

    @cython.cfunc
    @cython.inline
    def height(self, move: float) -> float:
        """Return the logarithm of the term at ``self.e + move`` over that at ``self.e``."""
        e, of_law = self.e, 0.0
        if self.xi:
            of_law = (e + move - 1) * c.log1p(self.xi * move / (self.c0 + self.xi * e))
        elif self.a > 0:
            of_law = _bend(e + self.c0 / self.a, move)
        elif self.a < 0:
            of_law = -_bend(1 - e - self.c0 / self.a, -move)
        of_law -= _bend(self.first + e + 1, move) + _bend(self.second + e + 1, move)
        return of_law - _bend(self.shared - e + 1, -move) + self.tilt * move

    @cython.cfunc
    def find_peak(self) -> c.Int:
        """Go to the likeliest term by bisection, and return the stride that its bell allows."""
        e: c.Int = self.low
        beyond: c.Int = self.high
        while e < beyond:
            middle: c.Int = (e + beyond) // 2
            e, beyond = (middle + 1, beyond) if self.ratio(middle) > 1 else (e, middle)
        self.e, stride = e, cython.cast(c.Int, 1)
        if self.low < e < self.high:
            least = 1.0 / (self.shared - e + 1) + 1.0 / (self.second + e + 1)
            variance = 1 / max(self.ratio(e - 1) / self.ratio(e) - 1, least)
            most = _STRIDE * c.sqrt(max(variance - _SKEWNESS, 0.0))
            # Few strides are allowed, so that entries share their values of e.
            while 2 * stride <= most:
                stride *= 2
            stride += stride // 2 if 1.5 * stride <= most else 0
        return stride

    @cython.cfunc
    @cython.inline
    def append(self, term: float) -> cython.bint:
        if self.used == len(self.shares):
            self.shares = np.concatenate([np.asarray(self.shares)] * 4)
        self.shares[self.used], self.used, self.total = term, self.used + 1, self.total + term
        return True

    @cython.cfunc
    def walk(self, step: c.Int) -> c.Int:
        """List the terms on one side of ``e``. Return the last, or -1 if the stride fails."""
        e, term = self.e, 1.0
        room: c.Int = max(step, -step) * (step * step > 1)
        while term > _NEGLIGIBLE and self.low + room <= e + step <= self.high - room:
            if room:
                term = c.exp(self.height(e + step - self.e))
            else:
                term *= self.ratio(e) if step > 0 else 1 / self.ratio(e - 1)
            e += step
            self.append(term)
        return -1 if room and term > _BESIDE_A_BOUND else e

    @cython.cfunc
    def add(self, e: c.Int, stride: c.Int, spans: c.Ints2, i: c.Int) -> cython.bint:
        """List the terms around that at e, in rising order. Tell whether the stride serves."""
        self.e, self.total, begin = e, 0.0, self.used
        if stride > 1:
            of_law = self.c0 + (self.a + self.xi) * e - min(self.a, 0.0)
            others = (self.shared - e + 1.0) / ((self.first + e + 1) * (self.second + e + 1))
            self.tilt = c.log(of_law * others) - self.xi + self.slope
        spans[i, 0], spans[i, 1], spans[i, 2] = e, self.walk(-stride), stride
        for k in range((self.used - begin) // 2):
            near, far = begin + k, self.used - 1 - k
            self.shares[near], self.shares[far] = self.shares[far], self.shares[near]
        self.append(1.0)
        spans[i, 3] = self.walk(stride) if spans[i, 1] >= 0 else -1
        return spans[i, 3] >= 0


def sums(
    entries: c.GivenInts2, law: c.GivenFloats1, slope: float, keep: cython.bint
) -> tuple[Floats, Integers, Floats]:
    """Return each entry's total on its stride, as a multiple of one of its largest terms.

    Also return its span: that term's e, and the first, stride and last of those summed. If the
    terms are to be kept, they come last, end to end.
    """
    terms: _Terms = _Terms(law, slope)
    result = np.empty(len(entries)), np.empty((len(entries), 4), np.int64)
    totals: c.Floats1 = result[0]
    spans: c.Ints2 = result[1]
    for i in range(len(entries)):
        terms.shared = n = entries[i, 2]
        terms.first, terms.second = entries[i, 0] - n, entries[i, 1] - n
        terms.low = max(-terms.first, -terms.second, cython.cast(c.Int, law[3]))
        terms.high = cython.cast(c.Int, min(n, law[4]))
        stride = terms.find_peak()
        peak, begin = terms.e, terms.used * keep
        terms.used = begin
        if not terms.add(max(peak - peak % stride, terms.low), stride, spans, i):
            terms.used = begin
            terms.add(peak, 1, spans, i)
        totals[i] = terms.total * (terms.low <= terms.high)
    return result[0], result[1], np.asarray(terms.shares)


def reweighted(
    shares: c.GivenFloats1,
    spans: c.GivenInts2,
    slopes: c.GivenFloats1,
    ratios: c.GivenFloats2,
    rows: c.GivenInts1,
) -> Floats:
    """Sum the same terms at each of some nearby points, whose slope is steeper by ``slopes``.

    The slopes act from each entry's first term on. Each term has a further factor, in its row of
    ``ratios``.
    """
    result = np.zeros((len(spans), len(slopes)))
    totals: c.Floats2 = result
    steps: c.Floats1 = np.empty(len(slopes))
    begin: c.Int = 0
    for i in range(len(spans)):
        stride, n = spans[i, 2], (spans[i, 3] - spans[i, 1]) // spans[i, 2] + 1
        for point in range(len(slopes) if i == 0 or stride != spans[i - 1, 2] else 0):
            steps[point] = c.exp(slopes[point] * stride)
        for k in range(n - 1, -1, -1):  # Horner's rule
            share, row = shares[begin + k], rows[begin + k]
            for point in range(len(slopes)):
                totals[i, point] = totals[i, point] * steps[point] + share * ratios[row, point]
        begin += n
    return result
