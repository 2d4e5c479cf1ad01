"""Recursions that fill probability tables. The last axis holds the parameter points."""

import cython
import numpy as np
from cython.cimports.inma._base.kernels import native as c

from inma._base.typing import Floats


@cython.cfunc
def _log_sum(x: float, y: float, z: float) -> float:
    high, low, middle = max(x, y, z), min(x, y, z), max(min(x, y), min(max(x, y), z))
    if middle == -c.INFINITY:
        return high
    rest = c.exp(middle - high) + (c.exp(low - high) if low > -c.INFINITY else 0.0)
    return high + c.log(1 + rest)


def log_gamma(values: c.Floats1) -> None:
    """Replace each value by the logarithm of its gamma function."""
    for i in range(len(values)):
        values[i] = c.lgamma(values[i])


def mixed_poisson_table(
    rows: c.Int, columns: c.Int, parts: c.GivenFloats2, in_logs: cython.bint
) -> Floats:
    """Tabulate a gamma-mixed bivariate Poisson distribution.

    ``parts`` holds, by point, the means of the two own parts and of the common part, and the
    variance of the gamma factor. Differentiating the pgf gives a recursion with positive terms.
    """
    points = parts.shape[1]
    result = np.empty((rows, columns, points))
    table: c.Floats3 = result
    scales: c.Floats1 = np.empty(points)
    # By point, the weights of the entries above, to the left and across.
    weights: c.Floats2 = np.empty((3, points))
    for point in range(points):
        spread, total = parts[3, point], parts[0, point] + parts[1, point] + parts[2, point]
        first: float = -c.log1p(spread * total) / spread if spread > 0 else -total
        table[0, 0, point], scales[point] = first if in_logs else c.exp(first), 1 + spread * total
        for y in range(1, columns):
            ratio = parts[1, point] * (1 + spread * (y - 1)) / (y * scales[point])
            last = table[0, y - 1, point]
            table[0, y, point] = last + c.log(ratio) if in_logs else last * ratio
    for x in range(1, rows):
        for point in range(points):
            for side in range(3):
                growth = parts[3, point] if side == 1 else (1 + parts[3, point] * (x - 1)) / x
                weight = parts[side, point] * growth / scales[point]
                weights[side, point] = c.log(weight) if in_logs else weight
            last, down = table[x - 1, 0, point], weights[0, point]
            table[x, 0, point] = last + down if in_logs else last * down
        for y in range(1, columns):
            for point in range(points):
                above, left = table[x - 1, y, point], table[x, y - 1, point]
                across = table[x - 1, y - 1, point]
                a, b, d = weights[0, point], weights[1, point], weights[2, point]
                if in_logs:
                    table[x, y, point] = _log_sum(above + a, left + b, across + d)
                else:
                    table[x, y, point] = above * a + left * b + across * d
    return result


def compound_logs(log_first: c.GivenFloats1, log_weights: c.GivenFloats2) -> Floats:
    """Solve ``k P(k) = sum of weight(j) P(k - j)`` over j = 1..k, in logarithms."""
    result = np.empty((len(log_weights) + 1, len(log_first)))
    table: c.Floats2 = result
    for point in range(len(log_first)):
        table[0, point] = log_first[point]
        for k in range(1, len(table)):
            high: float = -1e300
            total = 0.0
            for j in range(k):
                high = max(high, log_weights[j, point] + table[k - 1 - j, point])
            for j in range(k):
                total += c.exp(log_weights[j, point] + table[k - 1 - j, point] - high)
            table[k, point] = high + c.log(total / k)
    return result


def add_individuals(
    table: c.Floats3,
    recipe: c.GivenInts2,
    origins: c.GivenInts2,
    chances: c.GivenFloats3,
    in_logs: cython.bint,
) -> None:
    """Fill each row of ``table`` after the first from an earlier one, by adding one individual.

    ``recipe[row]`` is the earlier row and the individual's kind, ``chances[kind, pattern]`` the
    probability of a pattern of presence, and ``origins[pattern, cell]`` the cell from which that
    pattern leads here, or -1.
    """
    points, never = table.shape[2], -c.INFINITY if in_logs else 0.0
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
                        table[row, cell, point] = _log_sum(table[row, cell, point], term, never)
                else:
                    for point in range(points):
                        term = table[earlier, origin, point] * chances[kind, pattern, point]
                        table[row, cell, point] += term
