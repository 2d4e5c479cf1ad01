"""Find the highest peak in a box, by Newton's method from one or more starts.

Objectives take many points at once, a column each, and the filter runs them side by side in
vector registers. So one pass over such a *stencil* gives the value, the gradient and the Hessian,
for any distribution that a user may write, and the last Hessian gives the standard errors.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from inma._base.domains import on_face
from inma._base.kernels import quadratic
from inma._base.limits import TooCostly
from inma._base.typing import Floats

Objective = Callable[[Floats], Floats]

MAX_ITERATIONS = 200
# Objectives are on the scale of a log-likelihood, so a gain of g is sqrt(2 g) standard errors.
_TOLERANCE = 1e-7
# Where rounding hides every gain, a predicted gain below this still counts as convergence.
_NOISY_TOLERANCE = 1e-4
# The relative step of the differences, and the rounding error that they must rise above.
_STEP, _ROUNDING = 1e-4, 1e-11
# Large counts make the peak so sharp that this step must shrink to so many standard errors.
# Differences that were taken three times too wide are taken again.
_WIDEST_STEP, _TOO_WIDE = 0.1, 3
# The peak may be a thin ridge once the steps come to this share of the widest.
_SHARP = 0.1
# The points of a stencil that are evaluated together. With many parameters this bounds the memory.
_MOST_POINTS = 2000
# The shares of a failed step that are tried next, a row at a time.
_BACKTRACK = np.outer([1, 1 / 300], [0.5, 0.2, 0.05, 0.01])
# One step of a costly objective divides a large mean by at most this.
_FALL = 10
# The climb back onto a ridge takes a few steps. From further off than the gain given here, the
# Hessian is damped by a share of its diagonal, as only its steep directions can be trusted.
_RIDGE_STEPS, _FAR_OFF, _DAMPING = 4, 2.0, 0.02
# Values that differ by less than the first are equal. A coordinate that changes them by less than
# the second has all but no effect.
_TIE, _NO_EFFECT = 1e-6, 1e-4
# Such a coordinate is tried at each end that is this far away. It stops this share of the way
# short, as on the end itself the counts may be impossible, which is slow to find out.
_FAR_END, _SHORT = 0.05, 0.01


class Optimum(NamedTuple):
    x: Floats
    value: float
    hessian: Floats
    converged: bool


class Hints(NamedTuple):
    """What the caller knows of an objective, to spare evaluations.

    ``on_stencil`` gives the objective on a stencil for about the cost of one point. A ``hessian``
    from near the start sizes the first differences. The climb ends with a step that gains less
    than ``tolerance``. Near zero, a coordinate moves by shares of its ``units``, by default 1.
    An objective that often has ``several_peaks`` is climbed from every start.
    """

    is_costly: bool = False
    several_peaks: bool = False
    on_stencil: Objective | None = None
    hessian: Floats | None = None
    tolerance: float = _TOLERANCE
    units: Floats | float = 1.0


NO_HINTS = Hints()


class _Quadratic(NamedTuple):
    """The objective around ``x`` to the second order, from differences with these ``steps``."""

    x: Floats
    value: float
    gradient: Floats
    hessian: Floats
    steps: Floats

    @property
    def sharpness(self) -> float:
        """The largest step, as a share of the widest that the curvature allows."""
        return float((self.steps / _widest(self.hessian)).max())

    def peak(self, box: Floats, damping: float = 0.0) -> tuple[Floats, float]:
        """Return the highest point within the box, and what it gains."""
        hessian = self.hessian
        hessian = hessian - damping * np.diag(np.abs(hessian.diagonal())) if damping else hessian
        return quadratic.ascent(self.x, self.gradient, hessian, _ROUNDING / self.steps**2, box)


def _widest(hessian: Floats) -> Floats:
    return np.asarray(_WIDEST_STEP / np.sqrt(np.abs(hessian.diagonal()) + 1e-300))


class Climb:
    """The climb to a maximum of an objective."""

    def __init__(self, objective: Objective, lower: Floats, upper: Floats, hints: Hints) -> None:
        self._objective, self._lower, self._upper, self._hints = objective, lower, upper, hints
        self._box = np.array([lower, upper, hints.units * np.ones(len(lower))])
        self._is_bounded, self._is_on_a_ridge = np.isfinite(upper - lower), False

    @np.errstate(all="ignore")
    def search(self, starts: Floats) -> Optimum | None:
        """Climb from the best start, and look further if the peak is in doubt.

        A peak on a face of the box, or one where the climb gave up, is often not the highest. Then
        the start that lies furthest from it is tried too. Where a start costs as much as a whole
        stencil, they are not compared, but the first is taken.
        """
        hints, first = self._hints, starts[:, 0]
        best = self.run(first, hints.hessian) if hints.on_stencil else None
        if not (best := best or self.run(first := self.best_start(starts), hints.hessian)):
            return None
        faces = on_face(best.x, self._lower, self._upper)
        if hints.hessian is not None:  # the first start is another objective's peak, and may agree
            faces &= ~np.isclose(starts[:, 0], best.x, rtol=0)
        if best.converged and not hints.several_peaks and not faces.any():
            return best
        distances = (np.abs(starts.T - best.x) / np.maximum(np.abs(best.x), 1.0)).sum(axis=1)
        others = [start for start in starts.T[np.argsort(-distances)] if (start != first).any()]
        best = self._highest(best, others if hints.several_peaks else others[:1])
        best = self._highest(best, self._equivalents(best))
        return self._idle_at_lowest(best) if hints.several_peaks else best

    @np.errstate(all="ignore")
    def best_start(self, starts: Floats) -> Floats:
        """Return the column of ``starts`` with the highest value."""
        return starts[:, self._or_rejected(starts).argmax() if starts.shape[1] > 1 else 0]

    def _or_rejected(self, points: Floats) -> Floats:
        """Evaluate trial points, which may be so wild that they are not even affordable."""
        with suppress(TooCostly):
            return np.fmax(self._objective(points), -np.inf)
        return np.full(points.shape[1], -np.inf)

    def _highest(self, best: Optimum, starts: list[Floats]) -> Optimum:
        for start in starts:
            with suppress(TooCostly):
                other = self.run(start)
                best = other if other and other.value > best.value + _TIE else best
        return best

    def _equivalents(self, peak: Optimum) -> list[Floats]:
        """Return points with the peak's value, in which one coordinate is moved to an end.

        On a face a coordinate can lose all effect, as a ratio does to a probability of zero. It
        still sets the direction in which the search would leave the face, and another may lead
        uphill.
        """
        if self._is_bounded.sum() < 2:
            return []
        ends = [(i, end) for i in np.flatnonzero(self._is_bounded) for end in self._box[:2, i]]
        moves = [(i, end) for i, end in ends if abs(end - peak.x[i]) > _FAR_END]
        points = np.tile(peak.x[:, None], len(moves))
        for column, (row, end) in enumerate(moves):
            points[row, column] = end + _SHORT * (peak.x[row] - end)
        return list(points.T[self._or_rejected(points) > peak.value - _NO_EFFECT])

    def _idle_at_lowest(self, peak: Optimum) -> Optimum:
        """Put a coordinate that has no effect at its lower end, not at an arbitrary value."""
        if not on_face(peak.x, self._lower, self._upper).any():
            return peak
        points = np.where(np.diag(self._is_bounded), self._lower, peak.x).T
        is_idle = np.abs(self._or_rejected(points) - self._objective(peak.x[:, None])) < _TIE
        moved = is_idle & (points.diagonal() != peak.x)
        return peak._replace(x=np.where(moved, self._lower, peak.x), hessian=peak.hessian * ~moved)

    def probe(self, x: Floats, hessian: Floats | None) -> _Quadratic | None:
        """Take differences at ``x``, sized by a Hessian from nearby. None if they are infinite."""
        widest = np.full(len(x), np.inf) if hessian is None else _widest(hessian)
        points, steps = quadratic.stencil(x := np.ascontiguousarray(x), self._box, _STEP, widest)
        if self._hints.on_stencil:
            values = np.ascontiguousarray(self._hints.on_stencil(points))
        else:
            batches = range(0, points.shape[1], _MOST_POINTS)
            values = np.concatenate(
                [self._objective(points[:, i : i + _MOST_POINTS]) for i in batches]
            )
        if not math.isfinite(values.sum()):
            return None
        return _Quadratic(x, values[0], *quadratic.derivatives(values, points, steps), steps)

    @np.errstate(all="ignore")
    def run(self, start: Floats, hessian: Floats | None = None) -> Optimum | None:
        """Return a local maximum, or None if the objective is not finite at the start."""
        if (here := self.probe(start, hessian)) is None:
            return None
        self._is_on_a_ridge = False
        for _ in range(MAX_ITERATIONS):
            goal, gain = here.peak(self._within_reach(here.x))
            if gain < self._hints.tolerance and here.sharpness < _TOO_WIDE:
                return Optimum(goal, here.value + gain, here.hessian, True)
            if (better := self._step(here, goal, gain) or self._shorter_step(here, goal)) is None:
                return Optimum(here.x, here.value, here.hessian, bool(gain < _NOISY_TOLERANCE))
            here = better
        return Optimum(here.x, here.value, here.hessian, False)

    def _try(self, x: Floats, near: _Quadratic) -> _Quadratic | None:
        with suppress(TooCostly):
            return self.probe(x, near.hessian)
        return None

    def _within_reach(self, x: Floats) -> Floats:
        """Let a large, positive mean fall only so far. Near zero a lattice costs the most."""
        if not self._hints.is_costly:
            return self._box
        lower, upper, units = self._box
        is_large = (lower > 0) & (units > 1)
        return np.array([np.where(is_large, np.maximum(lower, x / _FALL - 1), lower), upper, units])

    def _step(self, here: _Quadratic, goal: Floats, gain: float) -> _Quadratic | None:
        """Go to the goal, if that is higher. A gain that is off by a third betrays a ridge."""
        there = self._try(goal, here)
        if there and here.sharpness > _SHARP:
            miss = abs(there.value - here.value - gain)
            self._is_on_a_ridge |= gain > _NOISY_TOLERANCE and miss > gain / 3
            there = self._onto_the_ridge(there, here.value)
        return there if there and there.value > here.value else None

    def _shorter_step(self, here: _Quadratic, goal: Floats) -> _Quadratic | None:
        """Find a higher point on the way to the goal. A costly objective tries one at a time."""
        if here.sharpness >= _TOO_WIDE:  # the goal came from poor differences
            return (again := self._try(here.x, here)) and self._onto_the_ridge(again)
        step = goal - here.x
        for shares in _BACKTRACK.reshape(-1, 1) if self._hints.is_costly else _BACKTRACK:
            points = here.x[:, None] + np.outer(step, shares)
            if (values := self._or_rejected(points)).max() > here.value:
                there = self._try(points[:, values.argmax()], here)
                return there and self._onto_the_ridge(there)
        return None

    def _onto_the_ridge(self, here: _Quadratic, to_beat: float = -np.inf) -> _Quadratic:
        """Climb in the unbounded coordinates alone, which set the means.

        Large counts fix the means so well that the peak is a thin, curved ridge. A step along it
        lands beside it, where the Hessian says little about the next step. The climb is given up
        where twice its expected gain would not reach the value ``to_beat``.
        """
        if not self._is_on_a_ridge:
            return here
        slab = self._box.copy()
        slab[:2, self._is_bounded] = here.x[self._is_bounded]
        for _ in range(_RIDGE_STEPS):
            goal, gain = here.peak(slab)
            if here.value + 2 * gain < to_beat:
                break
            goal, gain = here.peak(slab, _DAMPING) if gain > _FAR_OFF else (goal, gain)
            better = self._try(goal, here) if gain > _NOISY_TOLERANCE / 10 else None
            if better is None or better.value <= here.value:
                break
            here = better
        return here


def jacobian(
    function: Objective, x: Floats, lower: Floats, upper: Floats, scale: Floats | None = None
) -> Floats:
    """Differentiate a function from columns to columns, without leaving the box."""
    h = np.diag(1e-5 * (np.maximum(np.abs(x), 1e-4) if scale is None else scale))
    ahead = np.minimum(x[:, None] + h, upper[:, None])
    behind = np.maximum(x[:, None] - h, lower[:, None])
    values = function(np.concatenate([ahead, behind], axis=1))
    return np.asarray((values[:, : len(x)] - values[:, len(x) :]) / (ahead - behind).diagonal())
