"""Newton's step for a sum of terms that each involve a few neighbouring variables.

Its Hessian is banded. ``band[v, d]`` holds minus the entry for the variables v and v + d.
"""

import numpy as np
from cython.cimports.inma._base.kernels import native as c

from inma._base.typing import Floats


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
