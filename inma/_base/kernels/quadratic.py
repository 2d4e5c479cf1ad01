"""The algebra of Newton's method, on matrices so small that NumPy's overhead would dominate."""

import cython
import numpy as np
from cython.cimports.inma._base.kernels import native as c

from inma._base.typing import Floats

# With a unit diagonal, a matrix is clearly definite if its eigenvalues are above about the first of
# these. A step takes none to be below the second.
_CLEARLY_DEFINITE = cython.declare(cython.double, 1e-11)
_LEAST_EIGENVALUE = cython.declare(cython.double, 1e-9)
# A difference spans at least this share of its usual step in a unit: near a face, where the
# curvature may change quickly, and on it, where rounding is the greater danger.
_NEAR_A_FACE, _ON_A_FACE = 0.03, 0.1


def stencil(
    x: c.GivenFloats1, box: c.GivenFloats2, step: float, widest: c.GivenFloats1
) -> tuple[Floats, Floats]:
    """Return the points for central differences, a column each, and each coordinate's step.

    They are ``x``, a centre that lies far enough inside the box, and then a pair of opposite
    points along each axis and along the diagonal of each two axes. No step exceeds ``widest``.
    The rows of ``box`` are the lower ends, the upper ends and each coordinate's unit.
    """
    k = len(x)
    result = np.empty((k, 2 + k * (k + 1))), np.empty(k)
    points: c.Floats2 = result[0]
    h: c.Floats1 = result[1]
    for i in range(k):
        room = min(x[i] - box[0, i], box[1, i] - x[i], max(abs(x[i]), 1.0))
        share: float = _NEAR_A_FACE if room > 0 else _ON_A_FACE
        h[i] = min(step * max(room, box[2, i] * share), widest[i])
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
    values: c.GivenFloats1, points: c.GivenFloats2, h: c.GivenFloats1
) -> tuple[Floats, Floats]:
    """Return the gradient and the Hessian at ``x``, from the values on its stencil."""
    k, column = len(h), 2
    result = np.empty(k), np.empty((k, k))
    gradient: c.Floats1 = result[0]
    hessian: c.Floats2 = result[1]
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
def _sweep(matrix: c.Floats2, free: c.Floats1) -> cython.bint:
    """Turn the free rows and columns into minus their inverse. Tell whether they were definite."""
    for i in range(len(free)):
        pivot = matrix[i, i]
        if not free[i]:
            continue
        if not 0 < pivot < c.INFINITY:
            return False
        for j in range(len(free)):
            for m in range(len(free) if j != i else 0):
                matrix[j, m] -= matrix[j, i] * matrix[i, m] / pivot if m != i else 0.0
        for j in range(len(free)):
            matrix[i, j] = matrix[j, i] = matrix[j, i] / pivot if j != i else -1 / pivot
    return True


def definite_inverse(matrix: c.GivenFloats2) -> Floats | None:
    """Return the inverse of a symmetric matrix, if it is clearly positive definite."""
    swept = np.array(matrix)
    entries: c.Floats2 = swept
    is_definite: cython.bint = _sweep(entries, np.ones(len(matrix)))
    for i in range(len(matrix)):
        is_definite &= -entries[i, i] * matrix[i, i] * _CLEARLY_DEFINITE < 1
    return -swept if is_definite else None


@cython.cfunc
def _curvature(hessian: c.GivenFloats2, free: c.Floats1, floor: c.GivenFloats1) -> c.Floats2:
    """Make minus the Hessian positive definite, by taking its eigenvalues' absolute values.

    Held coordinates are left out, so that their curvature cannot spoil that of the others.
    """
    k = len(free)
    scaled = np.empty((k, k))
    matrix: c.Floats2 = scaled
    scales: c.Floats1 = np.empty(k)
    for i in range(k):
        scales[i] = c.sqrt(max(abs(hessian[i, i]), floor[i]))
        for j in range(i + 1):
            matrix[i, j] = matrix[j, i] = -hessian[i, j] * free[i] * free[j] / scales[i] / scales[j]
    swept: c.Floats2 = matrix.copy()
    is_definite: cython.bint = _sweep(swept, free)
    for i in range(k):
        is_definite &= -swept[i, i] * _LEAST_EIGENVALUE < 1
    if not is_definite:
        sizes, vectors = np.linalg.eigh(scaled)
        matrix = (vectors * np.maximum(abs(sizes), _LEAST_EIGENVALUE)).dot(vectors.T)
    for i in range(k):
        for j in range(k):
            matrix[i, j] *= scales[i] * scales[j]
    return matrix


def ascent(
    x: c.GivenFloats1,
    gradient: c.GivenFloats1,
    hessian: c.GivenFloats2,
    floor: c.GivenFloats1,
    box: c.GivenFloats2,
) -> tuple[Floats, float]:
    """Climb the quadratic, made concave, within the box. Return the point and the gain.

    A coordinate that meets a wall stays there, and the others go on. None moves by more than its
    own size, or half its unit. ``floor`` is the least curvature that is more than rounding.
    """
    k = len(x)
    result = np.array(x)
    gain: float = 0.0
    point: c.Floats1 = result
    slope: c.Floats1 = gradient.copy()
    free: c.Floats1 = np.empty(k)
    move: c.Floats1 = np.empty(k)
    lower: c.GivenFloats1 = box[0]
    upper: c.GivenFloats1 = box[1]
    for i in range(k):
        free[i] = x[i] < upper[i] if gradient[i] > 0 else x[i] > lower[i]
    curvature = _curvature(hessian, free, floor)
    while True:
        swept, fraction, stop = curvature.copy(), 1.0, 0.0
        _sweep(swept, free)
        first: c.Int = -1
        for i in range(k):
            move[i] = 0.0
            for j in range(k):
                move[i] -= swept[i, j] * slope[j] * free[i] * free[j]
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
