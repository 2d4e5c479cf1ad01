"""Take a state through one table, in logarithms, where the terms are listed one by one."""

import cython
import numpy as np
from cython.cimports.inma._base.kernels.native import (
    INFINITY,
    Floats1,
    Floats2,
    GivenFloats1,
    GivenFloats2,
    GivenInts2,
    Int,
    exp,
    log,
)

from inma._base.typing import Floats

# A term this far below the largest of its sum, in logarithms, is lost in rounding.
_NEGLIGIBLE = cython.declare(cython.double, -34.0)


def add_terms(
    state: GivenFloats1,
    relative: GivenFloats2,
    table: GivenFloats1,
    ratios: GivenFloats2,
    terms: GivenInts2,
    size: Int,
) -> tuple[Floats, Floats]:
    """Return the next state, as one table's part of `Elimination.sums` would.

    The rows of ``terms`` say which entry of the state and which cell of the table are multiplied,
    and to which entry of the next state that is added. Nearby points are held as ratios.
    """
    points = ratios.shape[1]
    result = np.full(size, -INFINITY), np.zeros((size, points))
    top: Floats1 = result[0]
    means: Floats2 = result[1]
    totals: Floats1 = np.zeros(size)
    for m in range(terms.shape[1]):
        top[terms[2, m]] = max(top[terms[2, m]], state[terms[0, m]] + table[terms[1, m]])
    for m in range(terms.shape[1]):
        source, cell, goal = terms[0, m], terms[1, m], terms[2, m]
        if top[goal] > -INFINITY and state[source] + table[cell] > top[goal] + _NEGLIGIBLE:
            weight = exp(state[source] + table[cell] - top[goal])
            totals[goal] += weight
            for point in range(points):
                means[goal, point] += weight * relative[source, point] * ratios[cell, point]
    for entry in range(size):
        top[entry] += log(totals[entry])
        for point in range(points if totals[entry] > 0 else 0):
            means[entry, point] /= totals[entry]
    return result
