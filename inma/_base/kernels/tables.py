"""Recursions that fill probability tables. The last axis holds the parameter points."""

import cython
import numpy as np
from cython.cimports.inma._base.kernels.native import (
    INFINITY,
    Floats1,
    Floats2,
    Floats3,
    GivenFloats1,
    GivenFloats2,
    GivenFloats3,
    GivenInts2,
    Int,
    exp,
    lgamma,
    log,
    log1p,
)

from inma._base.typing import Floats


@cython.cfunc
@cython.exceptval(check=False)
def _log_sum(a: float, b: float, c: float) -> float:
    high, low, middle = max(a, b, c), min(a, b, c), max(min(a, b), min(max(a, b), c))
    if middle == -INFINITY:
        return high
    rest = exp(middle - high) + (exp(low - high) if low > -INFINITY else 0.0)
    return high + log(1 + rest)


def log_gamma(values: Floats1) -> None:
    """Replace each value by the logarithm of its gamma function."""
    for i in range(len(values)):
        values[i] = lgamma(values[i])


def mixed_poisson_table(
    rows: Int, columns: Int, parts: GivenFloats2, in_logs: cython.bint
) -> Floats:
    """Tabulate a gamma-mixed bivariate Poisson distribution.

    ``parts`` holds, by point, the means of the two own parts and of the common part, and the
    variance of the gamma factor. Differentiating the pgf gives a recursion with positive terms.
    """
    points = parts.shape[1]
    result = np.empty((rows, columns, points))
    table: Floats3 = result
    # By point, the weights of the entries above, to the left and across.
    weights: Floats2 = np.empty((3, points))
    for x in range(rows):
        for point in range(points):
            spread, total = parts[3, point], parts[0, point] + parts[1, point] + parts[2, point]
            scale = 1 + spread * total
            if x == 0:
                first: float = -log1p(spread * total) / spread if spread > 0 else -total
                table[0, 0, point] = first if in_logs else exp(first)
                for y in range(1, columns):
                    ratio = parts[1, point] * (1 + spread * (y - 1)) / (y * scale)
                    last = table[0, y - 1, point]
                    table[0, y, point] = last + log(ratio) if in_logs else last * ratio
                continue
            growth = (1 + spread * (x - 1)) / (x * scale)
            weights[0, point], weights[2, point] = (
                parts[0, point] * growth,
                parts[2, point] * growth,
            )
            weights[1, point] = spread * parts[1, point] / scale
            for side in range(3 if in_logs else 0):
                weights[side, point] = log(weights[side, point])
            last, down = table[x - 1, 0, point], weights[0, point]
            table[x, 0, point] = last + down if in_logs else last * down
        for y in range(1, columns if x else 0):
            for point in range(points):
                above, left = table[x - 1, y, point], table[x, y - 1, point]
                across = table[x - 1, y - 1, point]
                a, b, c = weights[0, point], weights[1, point], weights[2, point]
                if in_logs:
                    table[x, y, point] = _log_sum(above + a, left + b, across + c)
                else:
                    table[x, y, point] = above * a + left * b + across * c
    return result


def compound_logs(log_first: GivenFloats1, log_weights: GivenFloats2) -> Floats:
    """Solve ``k P(k) = sum of weight(j) P(k - j)`` over j = 1..k, in logarithms."""
    result = np.empty((len(log_weights) + 1, len(log_first)))
    table: Floats2 = result
    for point in range(len(log_first)):
        table[0, point] = log_first[point]
        for k in range(1, len(table)):
            high: float = -1e300
            total = 0.0
            for j in range(k):
                high = max(high, log_weights[j, point] + table[k - 1 - j, point])
            for j in range(k):
                total += exp(log_weights[j, point] + table[k - 1 - j, point] - high)
            table[k, point] = high + log(total / k)
    return result


def add_individuals(
    table: Floats3,
    recipe: GivenInts2,
    origins: GivenInts2,
    chances: GivenFloats3,
    in_logs: cython.bint,
) -> None:
    """Fill each row of ``table`` after the first from an earlier one, by adding one individual.

    ``recipe[row]`` is the earlier row and the individual's kind, ``chances[kind, pattern]`` the
    probability of a pattern of presence, and ``origins[pattern, cell]`` the cell from which that
    pattern leads here, or -1.
    """
    points, never = table.shape[2], -INFINITY if in_logs else 0.0
    for row in range(1, len(table)):
        earlier, kind = recipe[row, 0], recipe[row, 1]
        for pattern in range(len(origins)):
            is_possible: cython.bint = False
            for point in range(points):
                is_possible |= chances[kind, pattern, point] != never
            for cell in range(origins.shape[1] * is_possible):
                origin = origins[pattern, cell]
                if origin < 0:
                    continue
                if in_logs:
                    for point in range(points):
                        term = table[earlier, origin, point] + chances[kind, pattern, point]
                        table[row, cell, point] = _log_sum(table[row, cell, point], term, -INFINITY)
                else:
                    for point in range(points):
                        term = table[earlier, origin, point] * chances[kind, pattern, point]
                        table[row, cell, point] += term
