"""Look for the highest peak in a box, from several starts."""

from contextlib import suppress

import numpy as np

from inma._base.domains import on_face
from inma._base.limits import TooCostly
from inma._base.typing import Floats
from inma.estimators._newton import NO_HINTS, Hints, Objective, Optimum, maximise, or_rejected

# Values that differ by less than the first are equal. A coordinate that changes them by less than
# the second has all but no effect.
_TIE, _NO_EFFECT = 1e-6, 1e-4
# Such a coordinate is tried at each end that is this far away. It stops this share of the way
# short, as on the end itself the counts may be impossible, which is slow to find out.
_FAR_END, _SHORT = 0.05, 0.01


@np.errstate(all="ignore")
def best_start(objective: Objective, starts: Floats) -> Floats:
    """Return the column of ``starts`` with the highest value."""
    return starts[:, or_rejected(objective, starts).argmax() if starts.shape[1] > 1 else 0]


def search(
    objective: Objective,
    starts: Floats,
    lower: Floats,
    upper: Floats,
    hints: Hints = NO_HINTS,
    several_peaks: bool = False,
) -> Optimum | None:
    """Climb from the best start, and look further if the peak is in doubt.

    A peak on a face of the box, or one where the climb gave up, is often not the highest. Then the
    start that lies furthest from it is tried too, or with ``several_peaks`` every start. Where a
    start costs as much as a whole stencil, they are not compared, but the first is taken.
    """
    first = starts[:, 0]
    best = maximise(objective, first, lower, upper, hints) if hints.on_stencil else None
    best = best or maximise(objective, first := best_start(objective, starts), lower, upper, hints)
    if best is None:
        return None
    faces = on_face(best.x, lower, upper)
    if hints.hessian is not None:  # the first start is another objective's peak, which may agree
        faces &= ~np.isclose(starts[:, 0], best.x, rtol=0)
    if best.converged and not several_peaks and not faces.any():
        return best

    def higher(best: Optimum, start: Floats) -> Optimum:
        with suppress(TooCostly):
            other = maximise(objective, start, lower, upper, hints._replace(hessian=None))
            return other if other and other.value > best.value + _TIE else best
        return best

    distances = (np.abs(starts.T - best.x) / np.maximum(np.abs(best.x), 1.0)).sum(axis=1)
    others = [at for at in np.argsort(-distances) if (starts[:, at] != first).any()]
    for at in others if several_peaks else others[:1]:
        best = higher(best, starts[:, at])
    for start in _equivalents(objective, best, lower, upper).T:
        best = higher(best, start)
    return _idle_at_lowest(objective, best, lower, upper) if several_peaks else best


@np.errstate(all="ignore")
def _equivalents(objective: Objective, peak: Optimum, lower: Floats, upper: Floats) -> Floats:
    """Return points with the peak's value, in which one coordinate is moved to an end.

    On a face a coordinate can lose all effect, as a ratio does to a probability of zero. It still
    sets the direction in which the search would leave the face, and another may lead uphill.
    """
    bounded = np.flatnonzero(np.isfinite(upper - lower))
    if len(bounded) < 2:
        return np.empty((len(peak.x), 0))
    ends = [(i, end[i]) for i in bounded for end in (lower, upper)]
    moves = [(i, end) for i, end in ends if abs(end - peak.x[i]) > _FAR_END]
    points = np.tile(peak.x[:, None], len(moves))
    for column, (row, end) in enumerate(moves):
        points[row, column] = end + _SHORT * (peak.x[row] - end)
    return np.asarray(points[:, or_rejected(objective, points) > peak.value - _NO_EFFECT])


def _idle_at_lowest(objective: Objective, peak: Optimum, lower: Floats, upper: Floats) -> Optimum:
    """Put a coordinate that has no effect at its lower end, so that no arbitrary value is shown."""
    if not on_face(peak.x, lower, upper).any():
        return peak
    points = np.where(np.diag(np.isfinite(upper - lower)), lower, peak.x).T
    is_idle = np.abs(or_rejected(objective, points) - objective(peak.x[:, None])) < _TIE
    is_moved = is_idle & (points.diagonal() != peak.x)
    return peak._replace(x=np.where(is_moved, lower, peak.x), hessian=peak.hessian * ~is_moved)
