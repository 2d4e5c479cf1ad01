"""Newton's method in a box, with derivatives from one batch of nearby points.

Objectives take many points at once, a column each, and the filter runs them side by side in
vector registers. So one pass gives the value, the gradient and the Hessian, for any distribution
that a user may write, and the last Hessian gives the standard errors.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from inma._base.domains import on_face
from inma._base.kernels import quadratic
from inma._base.limits import TooCostly
from inma._base.typing import Floats
from inma.estimators._ridge import Ridge

Objective = Callable[[Floats], Floats]

MAX_ITERATIONS = 200
# Objectives are on the scale of a log-likelihood, so a gain of g is sqrt(2 g) standard errors.
_TOLERANCE = 1e-7
# Where rounding hides every gain, a predicted gain below this still counts as convergence.
_NOISY_TOLERANCE = 1e-4
# Peaks whose values differ by less than this are equally high.
_TIE = 1e-6
# The points of a stencil that are evaluated together. With many parameters this bounds the memory.
_MOST_POINTS = 2000
_STEP = 1e-4
# No step is longer than this many standard errors, given the other coordinates.
_WIDEST_STEP = 0.1
# A peak is sharp where the steps come to this share of the longest.
_SHARP = 0.1
_BACKTRACK = np.outer([1, 1 / 300], [0.5, 0.2, 0.05, 0.01])
# Once a step of a costly objective has failed, each is at most this many times as long as the last.
_GROWTH = 3


class Optimum(NamedTuple):
    x: Floats
    value: float
    hessian: Floats
    converged: bool


class Guide(NamedTuple):
    """What spares evaluations of a costly objective.

    The steps follow the ``ridge``, and a ``hessian`` from near the start sizes the first
    differences. The climb ends with a step that gains less than ``tolerance``. Near zero, a
    coordinate moves by shares of its ``units``, which are 1 unless they are given.
    """

    ridge: Ridge | None = None
    hessian: Floats | None = None
    tolerance: float = _TOLERANCE
    units: Floats | None = None

    @property
    def is_costly(self) -> bool:
        return self.units is not None


UNGUIDED = Guide()


class _Local(NamedTuple):
    """A quadratic picture of the objective around ``x``, and the curvature that rounding hides.

    Large counts make the peak so sharp that the differences must shrink, to ``widest``.
    """

    x: Floats
    value: float
    gradient: Floats
    hessian: Floats
    floor: Floats
    widest: Floats
    sharpness: float  # the largest step that was taken, over its widest

    @property
    def is_resolved(self) -> bool:
        return self.sharpness < 3


def is_stencil(points: Floats) -> bool:
    """Tell whether the columns are a point, a centre and the close neighbours of that centre."""
    k, n_points = points.shape
    if n_points != 2 + k * (k + 1):
        return False
    ahead, behind = points[:, 2::2] - points[:, 1:2], points[:, 1:2] - points[:, 3::2]
    return bool((np.abs(ahead - behind) <= 1e-3 * np.abs(ahead)).all())


def _widest(hessian: Floats) -> Floats:
    return np.asarray(_WIDEST_STEP / np.sqrt(np.abs(hessian.diagonal()) + 1e-300))


def _probe(
    objective: Objective,
    x: Floats,
    box: Floats,
    widest: Floats,
    ridge: Ridge | None = None,
) -> _Local | None:
    x = np.ascontiguousarray(x)
    points, h = quadratic.stencil(x, box, _STEP, widest)
    batches = range(0, points.shape[1], _MOST_POINTS)
    values = np.concatenate([objective(points[:, at : at + _MOST_POINTS]) for at in batches])
    if not math.isfinite(values.sum()):
        return None
    gradient, hessian = quadratic.derivatives(values, points, h)
    widest = _widest(hessian)
    if ridge:
        hessian -= ridge.curvature(points, h, gradient)
    return _Local(x, values[0], gradient, hessian, 1e-11 / h**2, widest, (h / widest).max())


def _onto_the_ridge(objective: Objective, local: _Local, box: Floats) -> _Local:
    """Climb in the unbounded coordinates alone, which set the means.

    Large counts fix the means so well that the peak is a thin, curved ridge. A step along it lands
    beside it, where the Hessian says little about the next step.
    """
    held, slab = np.isfinite(box[1] - box[0]), box.copy()
    for _ in range(4):
        slab[:2, held] = local.x[held]
        goal, gain = quadratic.ascent(local.x, *local[2:5], slab)
        if gain > 2:  # this far off, only the steep directions can be trusted
            damped = local.hessian - 0.02 * np.diag(np.abs(local.hessian.diagonal()))
            goal, gain = quadratic.ascent(local.x, local.gradient, damped, local.floor, slab)
        better = _probe(objective, goal, box, local.widest) if gain > 1e-5 else None
        if better is None or better.value <= local.value:
            break
        local = better
    return local


def _within_reach(box: Floats, x: Floats) -> Floats:
    """Let a large, positive mean fall only to a tenth. Near zero a lattice is dearest by far."""
    lower, upper, units = box
    is_large = (lower > 0) & (units > 1)
    return np.array([np.where(is_large, np.maximum(lower, x / 10 - 1), lower), upper, units])


def _backtrack(objective: Objective, local: _Local, goal: Floats, guide: Guide) -> Floats | None:
    """Return a higher point on the way to the goal. A costly objective tries one at a time."""
    ridge = guide.ridge
    for fractions in _BACKTRACK.reshape(-1, 1 if guide.is_costly else 4):
        points = local.x[:, None] + np.outer(goal - local.x, fractions)
        if ridge:
            points = np.column_stack([ridge.bend(local.x, point) for point in points.T])
        values = objective(points)
        if values.max() > local.value:
            return np.asarray(points[:, values.argmax()])
    return None


def _or_rejected(objective: Objective, points: Floats) -> Floats:
    """Evaluate trial points, which may be so wild that they are not even affordable."""
    try:
        return np.fmax(objective(points), -np.inf)
    except TooCostly:
        return np.full(points.shape[1], -np.inf)


@np.errstate(all="ignore")
def best_start(objective: Objective, starts: Floats) -> Floats:
    """Return the column of ``starts`` with the highest value."""
    return starts[:, _or_rejected(objective, starts).argmax() if starts.shape[1] > 1 else 0]


@np.errstate(all="ignore")
def maximise(
    objective: Objective, x: Floats, lower: Floats, upper: Floats, guide: Guide = UNGUIDED
) -> Optimum | None:
    """Find a local maximum from ``x``. Return None if the objective is not finite there."""
    trial, (ridge, hessian, tolerance, units) = partial(_or_rejected, objective), guide
    box = np.array([lower, upper, np.ones(len(x)) if units is None else units])
    widest = np.full(len(x), np.inf) if hessian is None else _widest(hessian)
    local = _probe(objective, x, box, widest, ridge)
    if local is None:
        return None
    on_a_ridge, longest = False, np.inf

    def probe(x: Floats, near: _Local) -> _Local | None:
        return _probe(trial, x, box, near.widest, ridge)

    def length(goal: Floats, start: Floats) -> float:
        return float((np.abs(goal - start) / np.maximum(np.abs(start), box[2])).max())

    for _ in range(MAX_ITERATIONS):
        straight, gain = quadratic.ascent(
            local.x, *local[2:5], _within_reach(box, local.x) if guide.is_costly else box
        )
        expected = gain
        if longest < np.inf and gain > tolerance and longest < length(straight, local.x):
            share = longest / length(straight, local.x)
            straight, expected = local.x + share * (straight - local.x), gain * share * (2 - share)
        longest *= _GROWTH
        goal = ridge.bend(local.x, straight) if ridge and gain > _TOLERANCE else straight
        if gain < tolerance and local.is_resolved:
            return Optimum(goal, local.value + gain, local.hessian, True)
        better = probe(goal, local)
        if better is not None and not ridge and local.sharpness > _SHARP:
            on_a_ridge |= (
                gain > _NOISY_TOLERANCE
                and abs(better.value - local.value - expected) > expected / 3
            )
            better = _onto_the_ridge(trial, better, box) if on_a_ridge else better
        if better is None or better.value <= local.value:
            nearer = _backtrack(trial, local, straight, guide) if local.is_resolved else local.x
            if guide.is_costly and local.is_resolved and nearer is not None:
                longest = _GROWTH * length(nearer, local.x)
            better = None if nearer is None else probe(nearer, local)
            better = _onto_the_ridge(trial, better, box) if better and on_a_ridge else better
        if better is None:
            return Optimum(local.x, local.value, local.hessian, bool(gain < _NOISY_TOLERANCE))
        local = better
    return Optimum(local.x, local.value, local.hessian, False)


def search(
    objective: Objective,
    starts: Floats,
    lower: Floats,
    upper: Floats,
    several_peaks: bool = False,
    compares_starts: bool = True,
    guide: Guide = UNGUIDED,
) -> Optimum | None:
    """Climb from the best start, and look further if the peak is in doubt.

    A peak on a face of the box, or one where the search gave up, is often not the highest. Then the
    start that lies furthest from it is tried too, unless the guide's own peak lay on that face.
    With ``several_peaks`` every start is tried.
    Where comparing the starts would cost as much as the climb, the first is taken if the objective
    is finite there.
    """
    first = starts[:, 0]
    best = None if compares_starts else maximise(objective, first, lower, upper, guide)
    best = best or maximise(objective, first := best_start(objective, starts), lower, upper, guide)
    if best is None:
        return None
    faces = on_face(best.x, lower, upper)
    if guide.hessian is not None:  # the first start is another objective's peak
        faces &= np.abs(starts[:, 0] - best.x) > 1e-9
    if best.converged and not several_peaks and not faces.any():
        return best
    trial = partial(_or_rejected, objective)

    def higher(best: Optimum, start: Floats, by: float = _TIE) -> Optimum:
        other = maximise(trial, start, lower, upper, guide._replace(hessian=None))
        return other if other is not None and other.value > best.value + by else best

    distances = (np.abs(starts.T - best.x) / np.maximum(np.abs(best.x), 1.0)).sum(axis=1)
    others = [at for at in np.argsort(-distances) if (starts[:, at] != first).any()]
    for at in others if several_peaks else others[:1]:
        best = higher(best, starts[:, at])
    for start in _equivalents(trial, best, lower, upper).T:
        best = higher(best, start)
    return _idle_at_lowest(trial, best, lower, upper) if several_peaks else best


def _idle_at_lowest(objective: Objective, peak: Optimum, lower: Floats, upper: Floats) -> Optimum:
    """Put a coordinate that has no effect at its lower end, so that no arbitrary value is shown."""
    if not on_face(peak.x, lower, upper).any():
        return peak
    points = np.where(np.diag(np.isfinite(upper - lower)), lower, peak.x).T
    is_idle = np.abs(objective(points) - objective(peak.x[:, None])) < _TIE
    is_moved = is_idle & (points.diagonal() != peak.x)
    return peak._replace(x=np.where(is_moved, lower, peak.x), hessian=peak.hessian * ~is_moved)


@np.errstate(all="ignore")
def _equivalents(objective: Objective, peak: Optimum, lower: Floats, upper: Floats) -> Floats:
    """Return points with the peak's value, in which one coordinate is moved to an end.

    On a face a coordinate can lose all effect, as a ratio does to a probability of zero. It still
    sets the direction in which the search would leave the face, and another may lead uphill.
    """
    bounded = np.flatnonzero(np.isfinite(upper - lower))
    moves = [
        (i, end[i]) for i in bounded for end in (lower, upper) if abs(end[i] - peak.x[i]) > 0.05
    ]
    if len(bounded) < 2:
        return np.empty((len(peak.x), 0))
    points = np.tile(peak.x[:, None], len(moves))
    for column, (row, end) in enumerate(moves):
        # Stopping short of the end avoids impossible counts, which are slow to evaluate.
        points[row, column] = end + 0.01 * (peak.x[row] - end)
    return np.asarray(points[:, objective(points) > peak.value - 1e-4])


def jacobian(
    function: Objective, x: Floats, lower: Floats, upper: Floats, scale: Floats | None = None
) -> Floats:
    """Differentiate a function from columns to columns, without leaving the box."""
    h = np.diag(1e-5 * (np.maximum(np.abs(x), 1e-4) if scale is None else scale))
    ahead = np.minimum(x[:, None] + h, upper[:, None])
    behind = np.maximum(x[:, None] - h, lower[:, None])
    values = function(np.concatenate([ahead, behind], axis=1))
    return np.asarray((values[:, : len(x)] - values[:, len(x) :]) / (ahead - behind).diagonal())
