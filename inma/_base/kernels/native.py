"""What the kernels take from C, for when they are not compiled; see ``native.pxd``.

Like C's functions, and unlike those of ``math``, these return infinity or NaN instead of raising.
"""

import math
from itertools import product

import numpy as np

from inma._base.typing import Floats, Integers

Int = int
Floats1 = Floats2 = Floats3 = GivenFloats1 = GivenFloats2 = GivenFloats3 = Floats
Places = Ints1 = Ints2 = Ints3 = GivenInts1 = GivenInts2 = GivenInts3 = Integers
INFINITY, isfinite = math.inf, math.isfinite


def exp(x: float) -> float:
    return math.inf if x > 709.78 else math.exp(x)


def expm1(x: float) -> float:
    return math.inf if x > 709.78 else math.expm1(x)


def log(x: float) -> float:
    return math.log(x) if x > 0 else -math.inf if x == 0 else math.nan


def log1p(x: float) -> float:
    return math.log1p(x) if x > -1 else log(1 + x)


def lgamma(x: float) -> float:
    return math.inf if x <= 0 and x == int(x) else math.lgamma(x)


def sqrt(x: float) -> float:
    return math.sqrt(x) if x >= 0 else math.nan


def multiply_add(out: Floats, left: Floats, right: Floats, nest: Integers, points: int) -> None:
    """Do ``out[i] += left[j] * right[k]`` in three nested loops: over layers, rows and cells.

    ``nest`` holds where (i, j, k) start, their steps from row to row and from cell to cell, and
    the range of the rows. Then come two limits on minus a row's first cell, one that falls with
    the row and one that stays; and three on its last, which fall, stay and rise. Last come
    the number of layers, and their steps in i and j.

    A cell holds a number for each parameter point. There is one point or a multiple of four.
    """
    start, by_row, by_cell = nest[:9].reshape(3, 3)
    by_layer = np.append(nest[17:19], 0)
    for layer, row in product(range(nest[16]), range(nest[9], nest[10])):
        last = min(nest[13] - row, nest[14], nest[15] + row)
        for cell in range(-min(nest[11] - row, nest[12]), last + 1):
            i, j, k = (start + layer * by_layer + row * by_row + cell * by_cell).tolist()
            out[i : i + points] += left[j : j + points] * right[k : k + points]


def weighted_products(
    state: Floats,
    at: int,
    old: int,
    ratios: Floats,
    places: Integers,
    n_arrays: int,
    chosen: Integers,
    shares: Floats,
    total: float,
    n: int,
) -> None:
    """Set one row of ``state`` to a weighted mean of n ``chosen`` terms."""
    sources, *parts = places[:n_arrays, chosen[:n]]
    state[at] = (
        shares[:n] @ math.prod((ratios[own] for own in parts), start=state[old + sources]) / total
    )


def exponentials(out: Floats, logs: Floats, n: int) -> None:
    """Exponentiate the first n of ``logs``, which lie between -34 and 0, to 13 digits.

    Both arrays must have room for seven more.
    """
    out[:n] = np.exp(logs[:n])
