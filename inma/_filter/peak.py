"""Climb to the likeliest values of all the hidden variables at once, by Newton's method.

Away from its bounds the logarithm of a chain's product is smooth, and among large counts nearly
quadratic. A few differences then say where its peak is and how wide, which a grid needs many
rounds to find. The climb sees no rival peak, and gives up at a bound.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from inma._base.kernels import banded
from inma._base.typing import Floats, Integers, Values
from inma._filter.chain import Block, Chain

# Newton's method needs four or five steps to a smooth peak, and a few more where it must halve one.
_MOST_STEPS = 12
# A step goes at most this share of the way to a bound, beside which the logarithm is not smooth.
_TOWARDS_A_BOUND = 0.9
# A step misses by about its square over twice the variance: at this, by a tenth of a deviation.
_CLOSE = 0.2


class Peak(NamedTuple):
    """The likeliest values, and their standard deviations: alone, and given all the others."""

    path: Integers
    sd: Floats
    conditional_sd: Floats


@np.errstate(all="ignore")
def climb(chain: Chain, values: Values, path: Integers) -> Peak | None:
    """Return the peak that lies uphill of ``path``, if it is smooth and away from bounds."""
    blocks, width = [], 1
    for block in chain.blocks:
        if (hidden := (block.members >= 0).any(axis=0)).any():
            members = np.ascontiguousarray(block.members[:, hidden])
            moves = (members >= 0)[..., None] * _directions(members.shape[1])
            blocks.append((block, members, (block.coefficients[:, hidden] @ moves).swapaxes(0, 1)))
            width = max(width, 1 + ((members.max(axis=1) - members.T) * (members.T >= 0)).max())
    step = np.zeros(len(path))
    for _ in range(_MOST_STEPS):
        trial = path + step.round().astype(np.int64)
        gradient, band = np.zeros(len(path)), np.zeros((len(path), width))
        for block, members, shifts in blocks:
            logs = _log_masses(block, values, block.axes_at(trial)[..., None] + shifts)
            banded.add_differences(logs, members, gradient, band)
        if not np.isfinite(band.sum()):  # a neighbour of the path is impossible
            if not step.any():
                return None
            step = step / 2
            continue
        precision = band[:, 0].copy()
        if (solved := banded.solve(band, gradient)) is None:
            return None
        path, (step, variance) = trial, solved
        step = step.clip(-_TOWARDS_A_BOUND * path, _TOWARDS_A_BOUND * (chain.bounds - path))
        if (step**2 * precision**1.5 < _CLOSE + precision**1.5).all():
            return Peak(path + step.round().astype(np.int64), variance**0.5, precision**-0.5)
    return None


@cache
def _directions(n: int) -> Integers:
    """Return no move and then those that `banded.add_differences` expects, a column each."""
    unit = np.eye(n, dtype=np.int64)
    moves = [sign * (unit[i] | unit[j]) for i in range(n) for j in range(i + 1) for sign in (1, -1)]
    return np.array([0 * unit[0], *moves]).T


def _log_masses(block: Block, values: Values, axes: Integers) -> Floats:
    """Return a block's logarithms by table and neighbour, or NaN if some index is negative."""
    logs = np.nan if axes.min() < 0 else block.log_mass(values, *axes.reshape(len(axes), -1, 1))
    return np.full((axes[0].size, 1), logs).reshape(axes.shape[1:])
