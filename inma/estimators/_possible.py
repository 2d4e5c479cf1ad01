"""Keep an estimate where the counts can occur, since forecasts and checks condition on them.

A moment estimate of exactly 1 for a survival probability says that nobody ever leaves, and one
fall in the counts can contradict that. The moments of n counts cannot tell 1 from 1 - 1/sqrt(n).
"""

import copy
import dataclasses
from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from inma._base.censoring import ranges
from inma._base.limits import TooCostly
from inma._base.typing import Booleans, Floats
from inma.estimators._problem import Estimate, Problem

# A bound rules the counts out if a step of 1/n off it gains this much log-likelihood.
_RULED_OUT = 2.0
_NOTE = (
    "On the boundary itself the counts would be all but impossible, so the estimates are kept "
    "1/sqrt(n) inside it. The model may not suit these counts; compare with method='ml'."
)


def made_possible(
    problem: Problem, found: Estimate, estimator: Callable[[Problem], Estimate]
) -> Estimate:
    """Estimate again in a smaller box, for as long as one of its faces rules the counts out."""
    narrow, boundary = copy.copy(problem.space), set(problem.space.on_boundary(found.x))
    while (faces := _ruling_out(problem, found.x)).any():
        x = np.where(faces, problem.inside(found.x, power=0.5), found.x)
        narrow.lower = np.where(x > found.x, x, narrow.lower)
        narrow.upper = np.where(x < found.x, x, narrow.upper)
        found = estimator(dataclasses.replace(problem, space=narrow, start=x))
        boundary |= set(problem.space.on_boundary(found.x))
        found = found._replace(notes=(_NOTE, *found.notes), near_boundary=boundary)
    return found


def _ruling_out(problem: Problem, x: Floats) -> Booleans:
    """Mark the coordinates that must leave their bounds, or refuse if that would not help."""
    space, faces = problem.space, problem.space.held(x)
    is_restricted = any(block.restricts_counts for block in space.family.blocks)
    if not (faces.any() or is_restricted):
        return faces
    inside = problem.inside(x)
    with suppress(TooCostly):
        if is_restricted or not problem.likelihood.is_costly:
            if (value := problem.loglike(np.where(faces, inside, x))) == -np.inf:
                raise impossible(problem, np.where(faces, inside, x), "near the estimates")
            for at in np.flatnonzero(faces):
                faces[at] = False
                faces[at] = problem.loglike(np.where(faces, inside, x)) < value - _RULED_OUT
            return faces
    return space.held(x) & (inside < x)  # without a likelihood, every upper bound is suspect


def impossible(problem: Problem, x: Floats, where: str) -> ValueError:
    """Name the first count that cannot occur."""
    space, counts = problem.space, problem.counts
    values, first = space.at(x[:, None]), problem.likelihood.times[0]

    def fails_by(time: int) -> bool:
        return not space.family.likelihood(counts[: time + 1], space.rows).at(values) > -np.inf

    time = bisect_left(range(len(counts) - 1), True, lo=first, key=fails_by)
    shown = (
        "missing" if high < 0 else f"{low} to {high}" if low < high else str(low)
        for low, high in zip(*ranges(counts[time]), strict=True)
    )
    return ValueError(
        f"{space.family!r} cannot produce the count {', '.join(shown)} at "
        f"{problem.labels.place(time)} after the counts before it, {where}. Choose innovations "
        "that allow it, such as 'poisson' or 'negbin'."
    )
