"""Confidence intervals from the profile likelihood.

A parameter need not be a coordinate of the search, so it cannot simply be held fixed. Instead a
spring pulls it towards an anchor. Wherever the spring and the likelihood balance, the other
parameters are at their best for that value, so the point lies exactly on the profile.
"""

from copy import copy

import numpy as np

from inma._base.deferred import ndtri
from inma._base.typing import Floats
from inma.estimators._maximum_likelihood import Peaks, spring
from inma.estimators._newton import Optimum, jacobian
from inma.estimators._problem import Problem
from inma.models._space import Space

# In rough standard errors: the stretch at which the spring costs a half, and the furthest that the
# anchor goes beyond the parameter's range.
_STRETCH, _STRONGEST_PULL = 0.3, 1000
# An estimate above this is at a Poisson limit, and says nothing about the parameter's scale.
_HUGE = 1e6


class _Profile:
    """The profile of one parameter, on a scale that maps even an infinite range to a finite one."""

    def __init__(self, space: Space, peaks: Peaks, top: Optimum, row: int) -> None:
        self._space, self._peaks, self._top, self._row = space, peaks, top, row
        size = abs(self._value(top.x))
        self._size = max(size, 1.0) if size < _HUGE else 1.0
        slope = jacobian(self._position, top.x, space.lower, space.upper)
        variance = np.abs(slope @ np.linalg.pinv(top.hessian) @ slope.T).item()
        self._unit = float(np.clip(np.sqrt(variance), 1e-9, 0.1)) if variance > 0 else 0.1

    def _position(self, x: Floats) -> Floats:
        return np.asarray(np.arctan(self._space.vector(x)[self._row, None] / self._size))

    def _pull(self, anchor: float, x: Floats) -> tuple[Floats, float]:
        """Return the point of balance, and the root of its likelihood-ratio statistic."""
        found = self._peaks.find(x[:, None], spring(self._position, anchor, _STRETCH * self._unit))
        assert found is not None
        return found.x, float(np.sqrt(2 * max(self._top.value - found.value, 0.0)))

    def end(self, sign: int, critical: float) -> float:
        """Move the anchor outwards until the test rejects, then find where it starts to."""
        from scipy.optimize import brentq

        x, step = self._top.x, sign * self._unit
        inner = anchor = self._position(x[:, None]).item()
        limit = float(self._space.ranges()[int(sign > 0), self._row])
        edge = np.arctan(limit / self._size)
        # A likelihood that falls away right at the edge needs a strong pull to show it.
        while sign * (anchor - edge) < _STRONGEST_PULL * self._unit:
            inner, anchor, step = anchor, anchor + step, 2 * step
            further, root = self._pull(anchor, x)
            if root > critical:
                break
            x = further
            if abs(self._position(x[:, None]).item() - edge) < 1e-5:
                return limit
        else:  # the other parameters' bounds stop this one short of its own
            return self._value(x)
        tolerance = 1e-5 * self._unit
        anchor = brentq(lambda a: self._pull(a, x)[1] - critical, inner, anchor, xtol=tolerance)
        return self._value(self._pull(anchor, x)[0])

    def _value(self, x: Floats) -> float:
        return float(self._space.vector(x[:, None])[self._row, 0])


def profile_intervals(problem: Problem, peak: Floats, alpha: float) -> Floats:
    """Return each parameter's lowest and highest value that a likelihood-ratio test accepts."""
    space, peaks, ends = problem.space, Peaks(problem), []
    top = peaks.find(peak[:, None])
    assert top is not None
    for row, name in enumerate(space.names):
        if name in problem.fixed:
            ends.append([problem.fixed[name]] * 2)
        else:
            profile = _Profile(space, copy(peaks), top, row)
            ends.append([profile.end(sign, -ndtri(alpha / 2)) for sign in (-1, 1)])
    return np.array(ends)
