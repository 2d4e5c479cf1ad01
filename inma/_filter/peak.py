"""Climb to the likeliest values of all the hidden variables at once, by Newton's method.

Away from its bounds the logarithm of a chain's product is smooth, and among large counts nearly
quadratic. A few differences then say where its peak is and how wide, which a grid needs many
rounds to find. The climb sees no rival peak, and gives up at a bound.
"""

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


@np.errstate(all="ignore")
def climb(chain: Chain, values: Values, path: Integers) -> tuple[Integers, Floats, Floats] | None:
    """Return the peak that lies uphill of ``path``, if it is smooth and away from bounds.

    It comes as the likeliest values and their standard deviations: alone, and given all the others.
    """
    blocks = [_Differences(block) for block in chain.blocks if block.members.max(initial=-1) >= 0]
    width, step = 1 + max((each.apart.max() for each in blocks), default=0), np.zeros(len(path))
    for _ in range(_MOST_STEPS):
        trial = path + step.round().astype(np.int64)
        # A last row takes what belongs to constants.
        gradient, band = np.zeros(len(path) + 1), np.zeros((len(path) + 1, width))
        if not all(each.add(values, trial, gradient, band) for each in blocks):
            if not step.any():
                return None
            step = step / 2
            continue
        precision = band[:-1, 0].copy()
        if (solved := banded.solve(band[:-1], gradient[:-1])) is None:
            return None
        path, (step, variance) = trial, solved
        step = step.clip(-_TOWARDS_A_BOUND * path, _TOWARDS_A_BOUND * (chain.bounds - path))
        if (step**2 * precision**1.5 < _CLOSE + precision**1.5).all():
            return path + step.round().astype(np.int64), variance**0.5, precision**-0.5
    return None


class _Differences:
    """A block's derivatives, from a unit step up and down along each two of its variables."""

    def __init__(self, block: Block) -> None:
        hidden = (block.members >= 0).any(axis=0)
        self._block, self._members = block, block.members.T[hidden]
        self._i, self._j = np.tri(len(self._members)).nonzero()
        v, w = self._members[self._i], self._members[self._j]
        self._earlier, self.apart = np.minimum(v, w), abs(v - w) * (np.minimum(v, w) >= 0)
        unit = np.eye(len(self._members), dtype=np.int64)
        moves = (unit[self._i] | unit[self._j])[..., None] * (self._members >= 0)
        self._shifts = block.coefficients[:, hidden] @ np.vstack([0 * moves[:1], moves, -moves])

    def add(self, values: Values, path: Integers, gradient: Floats, band: Floats) -> bool:
        """Add them as `banded` holds them. Tell whether all the path's neighbours are possible."""
        axes = (self._block.axes_at(path) + self._shifts).swapaxes(0, 1)
        if axes.min() < 0:
            return False
        logs = self._block.log_mass(values, *axes.reshape(len(axes), -1, 1))
        logs = np.full((axes[0].size, 1), logs).reshape(axes.shape[1:])  # they may be constant
        (up, down), is_own = (logs[0] - logs[1:]).reshape(2, len(self._i), -1), self._i == self._j
        own = (up + down)[is_own]
        bends = np.where(is_own[:, None], up + down, (up + down - own[self._i] - own[self._j]) / 2)
        np.add.at(gradient, self._members.ravel(), (down - up)[is_own].ravel() / 2)
        np.add.at(band.ravel(), (self._earlier * band.shape[1] + self.apart).ravel(), bends.ravel())
        return bool(np.isfinite(logs.sum()))
