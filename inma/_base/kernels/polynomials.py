"""Interpolation by polynomials through the nearest nodes."""

import numpy as np
from cython.cimports.inma._base.kernels import native as c

from inma._base.typing import Floats


def interpolate(
    nodes: c.GivenFloats1, values: c.GivenFloats2, wanted: c.GivenFloats1, most: c.Int
) -> Floats:
    """Pass a polynomial through so many nodes around each count, for each column of ``values``.

    The counts must rise, and lie between the first node and the last.
    """
    n, order = len(nodes), min(len(nodes), most)
    result = np.zeros((len(wanted), values.shape[1]))
    found: c.Floats2 = result
    scales: c.Floats1 = np.empty(order)
    below: c.Int = 0
    scaled_from: c.Int = -1
    for i in range(len(wanted)):
        while below + 1 < n and nodes[below + 1] <= wanted[i]:
            below += 1
        if nodes[below] == wanted[i]:
            for column in range(values.shape[1]):
                found[i, column] = values[below, column]
            continue
        first: c.Int = max(0, min(below + 1 - most // 2, n - order))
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
