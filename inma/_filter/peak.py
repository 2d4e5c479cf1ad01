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


class Climber:
    """The neighbouring points at which a chain's tables are differenced."""

    def __init__(self, chain: Chain) -> None:
        self.chain, self._blocks = chain, []
        for block in chain.blocks:
            hidden = (block.members >= 0).any(axis=0)
            if hidden.any():
                members = np.ascontiguousarray(block.members[:, hidden])
                moves = (members >= 0)[..., None] * _directions(members.shape[1])
                shifts = (block.coefficients[:, hidden] @ moves).transpose(1, 0, 2)
                self._blocks.append((block, members, shifts + block.constants[..., None]))
        self._width = 1
        for _, members, _ in self._blocks:
            last = members.max(axis=1, keepdims=True)
            self._width = max(self._width, 1 + ((last - members) * (members >= 0)).max())

    @np.errstate(all="ignore")
    def climb(self, values: Values, path: Integers) -> Peak | None:
        """Return the peak that lies uphill of ``path``, if it is smooth and away from bounds."""
        step = np.zeros(len(path))
        for _ in range(_MOST_STEPS):
            trial = path + step.round().astype(np.int64)
            gradient, band = np.zeros(len(path)), np.zeros((len(path), self._width))
            if not all(_add(*block, values, trial, gradient, band) for block in self._blocks):
                if not step.any():
                    return None
                step = step / 2
                continue
            precision = band[:, 0].copy()
            if (solved := banded.solve(band, gradient)) is None:
                return None
            path, (step, variance) = trial, solved
            step = step.clip(
                -_TOWARDS_A_BOUND * path, _TOWARDS_A_BOUND * (self.chain.bounds - path)
            )
            if (step**2 * precision**1.5 < _CLOSE + precision**1.5).all():
                return Peak(path + step.round().astype(np.int64), variance**0.5, precision**-0.5)
        return None


@cache
def _directions(n: int) -> Integers:
    """Return no move and then those that `banded.add_differences` expects, a column each."""
    unit = np.eye(n, dtype=np.int64)
    moves = [sign * (unit[i] | unit[j]) for i in range(n) for j in range(i + 1) for sign in (1, -1)]
    return np.array([0 * unit[0], *moves]).T


def _add(
    block: Block,
    members: Integers,
    shifts: Integers,
    values: Values,
    path: Integers,
    gradient: Floats,
    band: Floats,
) -> bool:
    """Add one block's derivatives. Return False if a neighbour of the path is impossible."""
    axes = shifts + (block.coefficients @ (path[block.members] * (block.members >= 0)).T)[..., None]
    if axes.min() < 0:
        return False
    logs = block.log_mass(values, *axes.reshape(len(axes), -1, 1))
    if not np.isfinite(logs.sum()):
        return False
    if logs.size > 1:  # or the tables are constant
        banded.add_differences(logs.reshape(axes.shape[1:]), members, gradient, band)
    return True
