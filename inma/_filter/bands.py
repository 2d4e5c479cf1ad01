"""Find the band through each table that holds nearly all of its mass.

Where the innovations vary widely, the counts leave a hidden variable open across thousands of
strides: at the start of a moving average, or in a gap. What survives of it is still known to a few
strides, so nearly all of the table that joins the two is negligible.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from inma._base.typing import Floats, Integers, Numeric, Values
from inma._filter.chain import Block, Chain, Lattice

# A blur is noise that ends at so many standard deviations.
_BLUR_SDS = 4


class Bands(NamedTuple):
    """What places the bands: the parameters, and the likeliest path, which may lie off the middle.

    A band ends ``depth`` below that path, in logarithms. On a grid that is too coarse to meet it,
    each variable may stray by a further ``slack``. If its nodes are to stand for the counts
    between them, it has a ``blur`` of about their spacing, which widens the bands.
    """

    values: Values
    path: Integers
    depth: float
    slack: Integers | int = 0
    blur: Integers | int = 0

    @property
    def is_grid(self) -> bool:
        """Whether the nodes only serve to find the windows."""
        return isinstance(self.slack, np.ndarray)

    def widens(self, block: Block) -> bool:
        """Tell whether a block's entries are blurred. Only those of a grid ever are."""
        return self.is_grid and block.has_band and bool(np.any(self.blur))


class Table(NamedTuple):
    """A row of a block, and its band's half-width: standard deviations, and counts besides.

    On a blurred grid, an entry may move across the band by as much as ``blur``.
    From ``row`` on, the fields may instead have a last axis with a place for each entry.
    """

    block: Block
    values: Values
    row: Integers
    deviations: Numeric = 0.0
    margin: Numeric = 0.0
    blur: Numeric = 0

    @classmethod
    def all_of(cls, block: Block, bands: Bands) -> Self:
        """Return the one with a place for each of a block's rows."""
        columns = list(_widths(block, bands)[:2]) if block.has_band else []
        if bands.widens(block):
            columns.append(_reach(block, bands, bands.blur).astype(np.int64))
        return cls(block, bands.values, np.arange(len(block.tables)), *columns)

    def take(self, places: Integers) -> Self:
        """Pick some of the places."""
        taken = (a[..., places] if np.ndim(a) else a for a in self[2:])
        return type(self)(self.block, self.values, *taken)

    def axes(self, counts: dict[int, Integers], n: int) -> Integers:
        """Return the indices of n entries of one row. A variable that is left out is zero."""
        block, (row,) = self.block, self.row
        axes = np.repeat(block.constants[:, self.row], n, axis=1)
        for v, signs in zip(block.members[row].tolist(), block.coefficients.T, strict=True):
            for axis in np.flatnonzero(signs) if v in counts else ():
                axes[axis] += counts[v] if signs[axis] == 1 else signs[axis] * counts[v]
        return axes

    def signs(self, v: Integers | int) -> Integers:
        """Return, by axis and place, the coefficient of a variable. That of -1 is zero."""
        members = self.block.members[self.row].T
        return np.asarray(self.block.coefficients @ ((members == v) & (members >= 0)))

    def _half_width(self, variance: Floats) -> Floats:
        return _half_width(self.deviations, self.margin, variance)

    def in_band(self, axes: Integers) -> NDArray[np.bool_]:
        """Mark the entries that lie in the band."""
        residual, variance = self.block.band(self.values, axes)
        return np.abs(residual) <= self._half_width(variance)

    def span(
        self, axes: Integers, v: Integers | int, first: Integers, last: Integers
    ) -> tuple[Floats, Floats]:
        """Return by entry where the band begins and ends along a further variable of this range."""
        signs, band = self.signs(v), partial(self.block.band, self.values)
        # The residual is linear in the variable, and so, nearly, is its variance.
        (low, before), (high, after) = (band(axes + signs * end) for end in (first, last))
        rise = np.where(high == low, 1e-100, high - low)
        slope, growth = rise / np.maximum(last - first, 1), np.abs((after - before) / rise)
        middle = first - low / slope
        variance = band(axes + signs * middle.clip(first, last).astype(np.int64))[1]
        narrow = self._half_width(variance)
        wide = self._half_width(variance + growth * narrow) + growth * self.deviations**2
        below, above = np.where(after > before, [narrow, wide], [wide, narrow]) / abs(slope)
        return middle - below, middle + above

    def log_masses(self, values: Values, axes: Integers) -> Floats:
        """Return the logarithms by entry and point. Along one axis, many entries are the same."""
        cells: Integers | slice = slice(None)
        log_mass = self.block.log_mass
        if np.any(self.blur):
            log_mass = partial(blurred, self.block)
            axes = np.vstack([np.broadcast_to(self.blur, axes.shape[1]), axes])
        elif axes.shape[1] > 1000 and len(varying := np.flatnonzero(np.ptp(axes, axis=1))) == 1:
            cells, distinct = pd.factorize(axes[varying[0]])
            axes = np.repeat(axes[:, :1], len(distinct), axis=1)
            axes[varying[0]] = distinct
        possible = np.where(axes.min(axis=0, initial=0) < 0, -np.inf, 0.0)[:, None]
        return np.asarray(log_mass(values, *np.maximum(axes, 0)[..., None]) + possible)[cells]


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


def tables(chain: Chain, bands: Bands) -> Iterator[tuple[int, Table]]:
    """Yield each table with its place in the product."""
    for block in chain.blocks:
        every = Table.all_of(block, bands)
        yield from zip(block.tables.tolist(), map(every.take, every.row[:, None]), strict=True)


def shares_in_bands(chain: Chain, lattice: Lattice, bands: Bands) -> Floats:
    """Guess what share of each table's terms lies in the bands."""
    nodes, starts, _ = lattice
    spans, shares = nodes[starts[1:] - 1] - nodes[starts[:-1]], np.ones(len(chain.members))
    left = shares.copy()
    for block in (block for block in chain.blocks if block.has_band):
        deviations, margins, variance = _widths(block, bands)
        half = _half_width(deviations, margins, variance)
        shares[block.tables] = np.minimum(2 * half / (_reach(block, bands, spans) + 1), 1)
        left[block.tables] = 1 if block.factor.forward else shares[block.tables]
    # A state of several variables may itself be a band, which an earlier table has left.
    before = sliding_window_view(np.pad(left, (2, 0), constant_values=1)[:-1], 2).min(axis=1)
    return np.asarray(shares * before if chain.n_carried > 1 else shares)


def _reach(block: Block, bands: Bands, moves: Integers | int) -> Floats:
    """Return how far across each table's band its variables go, if each moves by so much."""
    axes, moves = block.axes_at(bands.path), np.append(moves + 0 * bands.path, 0)
    residual = block.band(bands.values, axes)[0]
    shifts = block.coefficients.T[..., None] * moves[block.members.T][:, None]
    rises = np.array([block.band(bands.values, axes + own)[0] - residual for own in shifts])
    return np.asarray(np.abs(rises).sum(axis=0))


def _widths(block: Block, bands: Bands) -> tuple[Floats, Floats, Floats]:
    """Return each band's half-width, as in `Table`, and its variance on the path."""
    residual, variance = block.band(bands.values, block.axes_at(bands.path))
    margins = _reach(block, bands, bands.slack)
    if np.any(bands.blur):
        residual = residual - _move(residual, variance, _reach(block, bands, bands.blur))
    offsets = (np.abs(residual) - margins).clip(0) / _half_width(1, 0, variance)
    # A rival path may put the strain of an outlier on the table before or after.
    offsets = sliding_window_view(np.pad(offsets, 1), 3).max(axis=1)
    # A small count is skewed, which takes about as many more as in Bernstein's bound.
    return offsets + np.sqrt(2 * bands.depth), margins + 1.5 * bands.depth, variance


def _half_width(deviations: Numeric, margin: Numeric, variance: Floats) -> Floats:
    return np.asarray(deviations * np.sqrt(np.maximum(variance, 0) + 1e-3) + margin)
