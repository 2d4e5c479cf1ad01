"""Newton's step for a sum of terms that each involve a few neighbouring variables.

Its Hessian is banded. ``band[v, d]`` holds minus the entry for the variables v and v + d.
"""

import numpy as np
from cython.cimports.inma._base.kernels import native as c

from inma._base.typing import Floats


def add_differences(
    values: c.GivenFloats2, members: c.GivenInts2, gradient: c.Floats1, band: c.Floats2
) -> None:
    """Add the derivatives of some terms, a row each. A member of -1 is a constant.

    The values are at the centre, and then a unit step up and down along each member and along
    the diagonal of each two, in the order of `quadratic.stencil`.
    """
    bends: c.Floats1 = np.empty(members.shape[1])
    for term in range(members.shape[0]):
        centre, column = values[term, 0], 1
        for i in range(members.shape[1]):
            up, down = values[term, column + 2 * i], values[term, column + 2 * i + 1]
            v, bends[i] = members[term, i], (centre - up) + (centre - down)
            if v >= 0:
                gradient[v] += (up - down) / 2
                band[v, 0] += bends[i]
            for j in range(i):
                w = members[term, j]
                both = (centre - values[term, column]) + (centre - values[term, column + 1])
                if v >= 0 and w >= 0:
                    band[min(v, w), max(v, w) - min(v, w)] += (both - bends[i] - bends[j]) / 2
                column += 2
            column += 2


def solve(band: c.Floats2, gradient: c.Floats1) -> tuple[Floats, Floats] | None:
    """Return the step and the diagonal of the inverse, or None if the matrix is not definite.

    This overwrites both arguments. The inverse within the band comes from Takahashi's recursion.
    """
    n, width = band.shape[0], band.shape[1]
    step, inverse = np.asarray(gradient), np.zeros((n, width))
    entries: c.Floats2 = inverse
    d: c.Int
    for v in range(n):
        if not band[v, 0] > 0:
            return None
        for d in range(1, min(width, n - v)):
            ratio = band[v, d] / band[v, 0]
            gradient[v + d] -= ratio * gradient[v]
            for e in range(d, width):
                band[v + d, e - d] -= ratio * band[v, e]
    for v in range(n - 1, -1, -1):
        later = min(width, n - v)
        for d in range(1, later):
            gradient[v] -= band[v, d] * gradient[v + d]
        gradient[v] /= band[v, 0]
        for d in range(later - 1, -1, -1):
            total = 1.0 if d == 0 else 0.0
            for e in range(1, later):
                total -= band[v, e] * entries[v + min(d, e), max(d, e) - min(d, e)]
            entries[v, d] = total / band[v, 0]
    return step, inverse[:, 0]
