"""Find the band through each table that holds nearly all of its mass.

Where the innovations vary widely, the counts leave a hidden variable open across thousands of
strides: at the start of a moving average, or in a gap. What survives of it is still known to a few
strides, so nearly all of the table that joins the two is negligible.
"""

from functools import partial
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from inma._base.typing import Floats, Integers, Numeric, Values
from inma._filter.chain import Block
from inma._filter.lattice import Accuracy, Lattice

# A blur is noise that ends at so many standard deviations.
_BLUR_SDS = 4
# A small count is skewed, so a band gets this many more counts for each unit of its depth.
_SKEWNESS = 1.5
# A thinning that is certain gets this variance, so that distances can be divided by it.
LEAST_VARIANCE = 1e-3


class Guide(NamedTuple):
    """What places the bands: the parameters, and the likeliest path, which may lie off the middle.

    A band ends as far below that path as a window does. On a grid that only serves to find the
    windows, each variable may stray from the band by its ``spacing``. If its nodes are to stand for
    the counts between them, it also has a ``blur`` of about that spacing.
    """

    values: Values
    path: Integers
    accuracy: Accuracy
    spacing: Integers | int = 0
    blur: Integers | int = 0

    @property
    def is_grid(self) -> bool:
        """Whether the nodes only serve to find the windows."""
        return isinstance(self.spacing, np.ndarray)

    @property
    def is_blurred(self) -> bool:
        """Whether the entries in bands are blurred. Only those of a grid ever are."""
        return self.is_grid and bool(np.any(self.blur))


class Band(NamedTuple):
    """For each table of a block, its band's half-width: standard deviations, and counts besides.

    On a blurred grid, an entry may move across the band by as much as ``blur``.
    """

    block: Block
    guide: Guide
    deviations: Floats
    margin: Floats
    blur: Integers
    is_narrowed: bool = True

    @classmethod
    def of(cls, block: Block, guide: Guide) -> Self:
        """Return the bands that reach the guide's depth below its path."""
        residual, variance = block.band(guide.values, block.axes_at(guide.path))
        margins, blur = (_reach(block, guide, moves) for moves in (guide.spacing, guide.blur))
        residual = residual - _move(residual, variance, blur)
        offsets = (np.abs(residual) - margins).clip(0) / _sd(variance)
        # A rival path may put the strain of an outlier on the table before or after.
        offsets = sliding_window_view(np.pad(offsets, 1), 3).max(axis=1)
        depth = guide.accuracy.depth
        widths = offsets + np.sqrt(2 * depth), margins + _SKEWNESS * depth
        return cls(block, guide, *widths, blur.astype(np.int64))

    def take(self, tables: Integers) -> Self:
        """Pick or repeat some of the tables."""
        widths = self.deviations[tables], self.margin[tables], self.blur[tables]
        return type(self)(self.block, self.guide, *widths)

    def _half_width(self, variance: Floats) -> Floats:
        return np.asarray(self.deviations * _sd(variance) + self.margin)

    def shares(self, lattice: Lattice) -> Floats:
        """Guess what share of each table's cells lies in its band."""
        reach = _reach(self.block, self.guide, lattice.high - lattice.low)
        variance = self.block.band(self.guide.values, self.block.axes_at(self.guide.path))[1]
        return np.asarray(np.minimum(2 * self._half_width(variance) / (reach + 1), 1))

    def span(self, origins: Integers, slopes: Integers, first: Numeric, last: Numeric) -> Floats:
        """Return where the band begins and ends along a variable with this range.

        The tables' indices are ``origins + slopes * variable``, by axis.
        """
        band = partial(self.block.band, self.guide.values)
        # The residual is linear in the variable, and so, nearly, is its variance.
        (low, before), (high, after) = (band(origins + slopes * end) for end in (first, last))
        rise = np.where(high == low, 1e-100, high - low)
        slope, growth = rise / np.maximum(last - first, 1), np.abs((after - before) / rise)
        middle = first - low / slope
        variance = band(origins + slopes * middle.clip(first, last).astype(np.int64))[1]
        narrow = self._half_width(variance)
        wide = self._half_width(variance + growth * narrow) + growth * self.deviations**2
        below, above = np.where(after > before, [narrow, wide], [wide, narrow]) / abs(slope)
        return np.array([middle - below, middle + above])


def blurred(block: Block, values: Values, blur: Integers, *axes: Integers) -> Floats:
    """Do as `Block.log_mass` does, but move each entry towards the middle of its band, at a price.

    The price is that of normal noise. Without one, a path could drift far at no cost.
    """
    moved, (reach,) = np.array(axes)[..., 0], blur.T
    last = max(at for at, axis in enumerate(block.axes) if not axis.is_row)
    residual, variance = block.band(values, moved)
    slope = block.band(values, moved + np.eye(len(axes), 1, -last, np.int64))[0] - residual
    move = _move(residual, variance, reach)
    moved[last] = (moved[last] - np.round(move / slope)).clip(0)
    price = (_BLUR_SDS * move / reach.clip(1)) ** 2 / 2
    return np.asarray(block.log_mass(values, *moved[..., None]) - price[:, None])


def _move(residual: Floats, variance: Floats, reach: Numeric) -> Floats:
    """Return the part of each residual that the noise of a blur would account for."""
    noise = (reach / _BLUR_SDS) ** 2
    return np.asarray((residual * noise / (noise + variance.clip(1e-9))).clip(-reach, reach))


def _reach(block: Block, guide: Guide, moves: Integers | int) -> Floats:
    """Return how far across each table's band its variables go, if each moves by so much."""
    if not np.any(moves):
        return np.zeros(len(block.tables))
    axes, moves = block.axes_at(guide.path), np.append(moves + 0 * guide.path, 0)
    residual = block.band(guide.values, axes)[0]
    shifts = block.coefficients.T[..., None] * moves[block.members.T][:, None]
    rises = np.array([block.band(guide.values, axes + shift)[0] - residual for shift in shifts])
    return np.asarray(np.abs(rises).sum(axis=0))


def _sd(variance: Floats) -> Floats:
    return np.asarray(np.sqrt(np.maximum(variance, 0) + LEAST_VARIANCE))
