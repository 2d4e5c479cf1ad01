"""Newton's steps along the ridge on which the series' means are right.

Large counts fix their means so well that the likelihood is a thin ridge, and where the means are
not coordinates themselves the ridge is curved. Straight steps would then be short. These two
corrections give the steps that the search would take if the means were coordinates.
"""

import numpy as np

from inma._base.kernels import quadratic
from inma._base.typing import Floats
from inma.models._space import Space


class Ridge:
    """The means of a space's series, each of which is linear in one coordinate, its level."""

    def __init__(self, space: Space, levels: list[int]) -> None:
        self._space, self._levels, self._is_curved = space, levels, True
        self._raises = np.eye(len(space.labels))[levels]

    def _means(self, x: Floats) -> Floats:
        return self._space.family.sharp_means(self._space.at(x))

    def curvature(self, points: Floats, h: Floats, gradient: Floats) -> Floats:
        """Return the part of a Hessian that comes from standing beside the ridge, on a stencil."""
        total = np.zeros((len(h), len(h)))
        if not self._is_curved:
            return total
        is_held, self._is_curved = self._space.held(points[:, 0]), False
        for level, means in zip(self._levels, self._means(points), strict=True):
            slopes, second = quadratic.derivatives(means, points, h)
            self._is_curved |= h @ np.abs(second) @ h > 4e-13 * means[0]
            total += 0.0 if is_held[level] else gradient[level] / slopes[level] * second
        return total

    def bend(self, x: Floats, goal: Floats) -> Floats:
        """Move the levels at the end of a step, so that the means change linearly along it."""
        if not self._is_curved:
            return goal
        points = np.array([x, x + 1e-4 * (goal - x), goal, *(goal + self._raises)]).T
        here, ahead, reached, *moved = self._means(points).T
        bent = goal.copy()
        bent[self._levels] += (here + 1e4 * (ahead - here) - reached) / (moved - reached).diagonal()
        inside = (self._space.lower < np.minimum(bent, goal))[self._levels]
        return bent if inside.all() else goal


def ridge_of(space: Space) -> Ridge | None:
    """Return the ridge, if every series has a level and no covariate moves its mean."""
    levels = [name for block in space.family.blocks for name in block.levels]
    if space.covariates is None and len(levels) == space.family.n_series:
        return Ridge(space, list(map(space.labels.index, levels)))
    return None
