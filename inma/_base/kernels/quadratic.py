"""The algebra of Newton's method, on matrices so small that NumPy's overhead would dominate."""

import cython
import numpy as np
from cython.cimports.inma._base.kernels.native import (
    Floats1,
    Floats2,
    GivenFloats1,
    GivenFloats2,
    Int,
    isfinite,
    sqrt,
)

from inma._base.typing import Floats


def stencil(
    x: GivenFloats1, box: GivenFloats2, step: float, widest: GivenFloats1
) -> tuple[Floats, Floats]:
    """Return the points for central differences, a column each, and each coordinate's step.

    They are ``x``, a centre that lies far enough inside the box, and then a pair of opposite
    points along each axis and along the diagonal of each two axes. No step exceeds ``widest``.
    The rows of ``box`` are the lower ends, the upper ends and each coordinate's unit.
    """
    k = len(x)
    result = np.empty((k, 2 + k * (k + 1))), np.empty(k)
    points: Floats2 = result[0]
    h: Floats1 = result[1]
    for i in range(k):
        # Near a face the curvature may change quickly. On it, rounding is the greater danger.
        room = min(x[i] - box[0, i], box[1, i] - x[i], max(abs(x[i]), 1.0))
        h[i] = min(step * max(room, box[2, i] * (0.03 if room > 0 else 0.1)), widest[i])
        points[i, :] = min(max(x[i], box[0, i] + 2 * h[i]), box[1, i] - 2 * h[i])
        points[i, 0] = x[i]
    column = 2
    for i in range(k):
        for j in range(i + 1):
            points[i, column], points[i, column + 1] = points[i, 1] + h[i], points[i, 1] - h[i]
            points[j, column], points[j, column + 1] = points[j, 1] + h[j], points[j, 1] - h[j]
            column += 2
    return result


def derivatives(
    values: GivenFloats1, points: GivenFloats2, h: GivenFloats1
) -> tuple[Floats, Floats]:
    """Return the gradient and the Hessian at ``x``, from the values on its stencil."""
    k, column = len(h), 2
    result = np.empty(k), np.empty((k, k))
    gradient: Floats1 = result[0]
    hessian: Floats2 = result[1]
    for i in range(k):
        for j in range(i + 1):
            hessian[i, j] = (values[column] - values[1]) + (values[column + 1] - values[1])
            column += 2
        gradient[i] = (values[column - 2] - values[column - 1]) / (2 * h[i])
        for j in range(i):
            hessian[i, j] = hessian[j, i] = (hessian[i, j] - hessian[i, i] - hessian[j, j]) / 2
    for i in range(k):
        for j in range(k):
            hessian[i, j] /= h[i] * h[j]
            gradient[i] += hessian[i, j] * (points[j, 0] - points[j, 1])
    return result


@cython.cfunc
def _diagonalise(matrix: Floats2) -> Floats2:
    """Turn a symmetric matrix into its eigenvalues by Jacobi's rotations; return the vectors."""
    k = len(matrix)
    vectors: Floats2 = np.zeros((k, k))
    for i in range(k):
        vectors[i, i] = 1.0
    for _ in range(50):
        rotated = False
        for i in range(k):
            for j in range(i):
                if not abs(matrix[i, j]) > 1e-17 * (abs(matrix[i, i]) + abs(matrix[j, j]) + 1e-9):
                    continue
                ratio = (matrix[j, j] - matrix[i, i]) / (2 * matrix[i, j])
                tangent = (1.0 if ratio >= 0 else -1.0) / (abs(ratio) + sqrt(ratio * ratio + 1))
                cosine = 1 / sqrt(tangent * tangent + 1)
                sine, rotated = tangent * cosine, True
                for m in range(k):
                    a, b = matrix[m, i], matrix[m, j]
                    matrix[m, i], matrix[m, j] = cosine * a - sine * b, sine * a + cosine * b
                    a, b = vectors[m, i], vectors[m, j]
                    vectors[m, i], vectors[m, j] = cosine * a - sine * b, sine * a + cosine * b
                for m in range(k):
                    a, b = matrix[i, m], matrix[j, m]
                    matrix[i, m], matrix[j, m] = cosine * a - sine * b, sine * a + cosine * b
                matrix[i, j] = matrix[j, i] = 0.0
        if not rotated:
            break
    return vectors


@cython.cfunc
def _compose(vectors: Floats2, spectrum: Floats2, weight: Floats1):
    """Return the matrix with this spectrum, its rows and columns multiplied by ``weight``."""
    k = len(weight)
    result = np.zeros((k, k))
    matrix: Floats2 = result
    for i in range(k):
        for j in range(k):
            for m in range(k):
                matrix[i, j] += vectors[i, m] * spectrum[m, m] * vectors[j, m]
            matrix[i, j] *= weight[i] * weight[j]
    return result


def definite_inverse(matrix: GivenFloats2) -> Floats | None:
    """Return the inverse of a symmetric matrix, if it is clearly positive definite."""
    k = len(matrix)
    weight: Floats1 = np.empty(k)
    scaled: Floats2 = np.empty((k, k))
    for i in range(k):
        if not matrix[i, i] > 0:
            return None
        weight[i] = 1 / sqrt(matrix[i, i])
        for j in range(i + 1):
            scaled[i, j] = scaled[j, i] = matrix[i, j] * weight[i] * weight[j]
            if not isfinite(scaled[i, j]):
                return None
    vectors = _diagonalise(scaled)
    for m in range(k):
        if not scaled[m, m] > 1e-11:
            return None
        scaled[m, m] = 1 / scaled[m, m]
    return _compose(vectors, scaled, weight)


@cython.cfunc
def _curvature(hessian: GivenFloats2, free: Floats1, floor: GivenFloats1) -> Floats2:
    """Make minus the Hessian positive definite, by taking its eigenvalues' absolute values.

    Held coordinates are uncoupled first, so that their curvature cannot spoil that of the others.
    """
    k = len(free)
    weight: Floats1 = np.empty(k)
    scaled: Floats2 = np.empty((k, k))
    for i in range(k):
        weight[i] = sqrt(max(abs(hessian[i, i]), floor[i]))
        for j in range(i + 1):
            scaled[i, j] = scaled[j, i] = (
                hessian[i, j] * free[i] * free[j] / (weight[i] * weight[j])
            )
    vectors = _diagonalise(scaled)
    for m in range(k):
        scaled[m, m] = max(abs(scaled[m, m]), 1e-9)
    return _compose(vectors, scaled, weight)


@cython.cfunc
def _solve_free(curvature: Floats2, slope: Floats1, free: Floats1) -> Floats1:
    """Solve for the free coordinates by elimination; a definite matrix needs no pivoting."""
    k = len(slope)
    matrix: Floats2 = curvature.copy()
    move: Floats1 = slope.copy()
    for i in range(k):
        for j in range(k if free[i] else 0):
            if j != i:
                ratio = matrix[j, i] / matrix[i, i]
                move[j] -= ratio * move[i]
                for m in range(k):
                    matrix[j, m] -= ratio * matrix[i, m]
    for i in range(k):
        move[i] = move[i] / matrix[i, i] if free[i] else 0.0
    return move


def ascent(
    x: GivenFloats1,
    gradient: GivenFloats1,
    hessian: GivenFloats2,
    floor: GivenFloats1,
    box: GivenFloats2,
) -> tuple[Floats, float]:
    """Climb the quadratic, made concave, within the box. Return the point and the gain.

    A coordinate that meets a wall stays there, and the others go on. None moves by more than its
    own size, or half its unit. ``floor`` is the least curvature that is more than rounding.
    """
    k = len(x)
    result = np.empty(k)
    gain: float = 0.0
    point: Floats1 = result
    slope: Floats1 = np.empty(k)
    free: Floats1 = np.empty(k)
    lower: GivenFloats1 = box[0]
    upper: GivenFloats1 = box[1]
    for i in range(k):
        point[i], slope[i] = x[i], gradient[i]
        free[i] = x[i] < upper[i] if gradient[i] > 0 else x[i] > lower[i]
    curvature = _curvature(hessian, free, floor)
    while True:
        move, fraction, stop = _solve_free(curvature, slope, free), 1.0, 0.0
        first: Int = -1
        for i in range(k):
            radius = max(abs(x[i]), 0.5 * box[2, i])
            wall = min(upper[i], x[i] + radius) if move[i] > 0 else max(lower[i], x[i] - radius)
            if move[i] != 0 and (wall - point[i]) / move[i] < fraction:
                fraction, first, stop = (wall - point[i]) / move[i], i, wall
        for i in range(k):
            gain += slope[i] * move[i] * fraction * (1 - fraction / 2)
            point[i] = min(max(point[i] + fraction * move[i], lower[i]), upper[i])
            slope[i] *= 1 - fraction
        if first < 0:
            return result, gain
        point[first], free[first] = stop, 0.0
