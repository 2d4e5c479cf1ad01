"""Fill a chain's tables on one lattice, and sum their product."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from inma._base.kernels.elimination import Elimination, extents, linear_values
from inma._base.kernels.filtering import aligned
from inma._base.kernels.masses import ratios
from inma._base.limits import MAX_LATTICE_CELLS, TooCostly
from inma._base.special import thinned_logpmf
from inma._base.typing import Floats, Integers, Numeric, Values
from inma._filter.bands import Bands, Table, blurred
from inma._filter.chain import Block, Chain, Lattice

# Log-probabilities are computed in pieces of this many numbers, which stay in the cache.
_PIECE = 2**15
# A binomial is split only if its counts span so few Poisson standard deviations.
_WIDEST_SPLIT = 55


def check_size(entries: float) -> None:
    """Refuse to hold too many entries at once."""
    if entries > MAX_LATTICE_CELLS:
        raise TooCostly(f"its lattice would have more than {MAX_LATTICE_CELLS:,} entries")


class Sums(NamedTuple):
    """Each segment's log-probability; and before each step or end, the state and its log-scale."""

    totals: Floats
    log_scales: Floats
    state_before: Callable[[int], Floats]

    @classmethod
    def of(cls, chain: Chain, scales: Floats, state_before: Callable[[int], Floats]) -> Self:
        """Add up the logs of the factors by which each table scaled the state."""
        totals = np.add.reduceat(scales, chain.openings)
        return cls(totals, np.append(0, scales.cumsum()[:-1]), state_before)


class _Lookup(NamedTuple):
    """A function, the places at which to evaluate it, and how some tables find their cells there.

    Their first cells are at ``first``. From there the place moves by ``slopes`` times the
    variables, over ``divisor``. Without slopes the cells stand in order, and may be ``copies`` of
    fewer places.
    """

    log_mass: Callable[..., Numeric]
    axes: list[Integers]
    first: Integers
    slopes: Integers | None = None
    divisor: Integers | int = 1
    copies: Integers | None = None

    @property
    def n_places(self) -> int:
        return len(self.axes[0]) if self.axes else 1

    @np.errstate(all="ignore")
    def fill(self, values: Values, logs: Floats, nearby: Floats | None) -> None:
        """Fill in the logarithms at the first point, and the ratios of the others to that one."""
        points = 1 if nearby is None else nearby.shape[1]
        size = self.n_places
        is_inside = all(axis.min(initial=0) == 0 for axis in self.axes)
        axes = self.axes if is_inside else [np.maximum(axis, 0) for axis in self.axes]
        for first in range(0, size, _PIECE // points):
            piece = slice(first, min(first + _PIECE // points, size))
            found = self.log_mass(values, *(axis[piece, None] for axis in axes))
            logs[piece] = found[:, 0]
            if nearby is not None and found.shape[1] == 1:
                nearby[piece] = 1.0
            elif nearby is not None:
                if len(found) == 1:
                    found = np.broadcast_to(found, nearby[piece].shape)
                ratios(np.ascontiguousarray(found, float), nearby[piece])
        for axis in () if is_inside else self.axes:
            logs[:size][axis < 0] = -np.inf
        for out in (logs, nearby) if self.copies is not None else ():
            if out is not None:
                out[:] = out[self.copies]


class Product:
    """A chain's tables on one lattice, each of them whole."""

    def __init__(
        self,
        chain: Chain,
        lattice: Lattice,
        bands: Bands,
        openings: list[Floats] | None,
        kernel: Elimination,
    ) -> None:
        self._chain, self._lattice, self._bands, self._kernel = chain, lattice, bands, kernel
        sizes = np.append(np.diff(lattice.starts), 1.0)[chain.members].prod(axis=1)
        check_size(max(sizes.max(), self._kernel.cells))
        self._sizes, self.cells = sizes.astype(np.int64), int(sizes.sum())
        # The tables around a segment take the first logarithm, which is 0, unless they are given.
        self._forms = np.zeros((len(sizes), 3, chain.members.shape[1] + 2), np.int64)
        self._forms[..., -2] = 1
        self._n_lookups, self._first_logs = np.ones(len(sizes), np.int64), np.zeros(1)
        if openings is not None:
            self._first_logs = np.concatenate([0.0, *openings], None)
            own = self._sizes[chain.openings]
            self._forms[chain.openings, 0, -1] = 1 + own.cumsum() - own
            self._n_lookups[chain.openings] = 0
        self._extents = extents(*lattice[:2])
        self._lookups: list[tuple[slice, _Lookup]] = []
        self._length = len(self._first_logs)
        for block in chain.blocks:
            for rank, lookup in enumerate(self._lookups_of(block)):
                self._add(block.tables, rank, lookup)

    def _add(self, tables: Integers, rank: int, lookup: _Lookup) -> None:
        self._forms[tables, rank, -1] = self._length + lookup.first
        self._n_lookups[tables] = 0 if lookup.slopes is None else rank + 1
        if lookup.slopes is not None:
            self._forms[tables, rank, : len(lookup.slopes)] = lookup.slopes
            self._forms[tables, rank, -2] = lookup.divisor
        size = lookup.n_places if lookup.copies is None else len(lookup.copies)
        self._lookups.append((slice(self._length, self._length + size), lookup))
        self._length += size

    def _lookups_of(self, block: Block) -> list[_Lookup]:
        """Return what a block's entries are the sum of.

        Where the cells outnumber the points of a box around them all, the box is evaluated.
        Tables of four variables repeat so many of their entries that the distinct ones are sought.
        """
        (nodes, starts, _), sizes = self._lattice, self._sizes[block.tables]
        cells, slopes = int(sizes.sum()), block.coefficients
        origins, spans, steps = self._extents[:, block.members.T]
        first = block.constants + slopes @ origins
        low = (first + np.minimum(slopes, 0) @ spans).min(axis=1)
        shape = ((first + np.maximum(slopes, 0) @ spans).max(axis=1) - low + 1).tolist()
        is_blurred = self._bands.widens(block)
        is_large = min(cells, math.prod(shape)) > 100 * len(sizes) and not is_blurred
        if is_large and (chance := block.chance) and shape[0] ** 2 < _WIDEST_SPLIT**2 * low[0]:
            parts = _binomial_parts(chance, low[0] + shape[0] / 2)
            lines = zip(parts, _WITH_THE_REST @ slopes, _WITH_THE_REST @ first, strict=True)
            lookups = [_on_a_line(*line, spans, steps, cells // 2) for line in lines]
            if None not in lookups:
                return list(filter(None, reversed(lookups)))

        def along(slopes: Integers, first: Integers) -> Integers:
            forms = np.empty((len(first), len(slopes) + 2), np.int64)
            forms[:, :-2], forms[:, -2], forms[:, -1] = slopes, 1, first
            return linear_values(block.members, forms, nodes, starts, cells)

        fits, in_order = math.prod(shape) < cells and not is_blurred, sizes.cumsum() - sizes
        check_size(self._length + (math.prod(shape) if fits else cells))
        if is_blurred:
            blur = np.repeat(Table.all_of(block, self._bands).blur, sizes)
            return [_Lookup(partial(blurred, block), [blur, *map(along, slopes, first)], in_order)]
        if not (fits or (block.is_crowded and math.prod(shape) < 2**62)):
            return [_Lookup(block.log_mass, list(map(along, slopes, first)), in_order)]
        strides = np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))], np.int64)
        slopes, first = strides @ slopes, strides @ (first - low[:, None])
        if fits:
            places, layout = np.arange(math.prod(shape)), _Lookup(block.log_mass, [], first, slopes)
        else:
            copies, places = pd.factorize(along(slopes, first))
            layout = _Lookup(block.log_mass, [], in_order, copies=copies)
        axes = [places // s % n + a for s, n, a in zip(strides, shape, low, strict=True)]
        return [layout._replace(axes=axes)]

    def _tables(self, values: Values, nearby: Floats | None = None) -> tuple[Any, ...]:
        """Return the tables as the kernel takes them, and fill in the ratios of nearby points."""
        logs = np.empty(self._length)
        logs[: len(self._first_logs)] = self._first_logs
        for place, lookup in self._lookups:
            lookup.fill(values, logs[place], None if nearby is None else nearby[place])
        return logs, self._forms, self._n_lookups, self._sizes.max()

    def profiles(self, values: Values) -> Floats:
        """Return, for each node, the log-probability of the likeliest path through it."""
        return self._kernel.profiles(self._tables(values))

    def sums(self, values: Values) -> Sums:
        """Return each segment's log-probability, and the states."""
        states, (starts, sizes), scales, _ = self._kernel.sums(self._tables(values), np.empty(0), 0)
        return Sums.of(self._chain, scales, lambda i: states[starts[i] :][: sizes[i]])

    def sums_nearby(self, values: Values, n_points: int) -> Floats:
        """Return log-probabilities by segment and point. The lattice must suit the first point."""
        nearby = aligned(self._length * n_points).reshape(-1, n_points)
        nearby[: len(self._first_logs)] = 1.0
        tables, first = self._tables(values, nearby), self._chain.openings
        _, _, scales, changes = self._kernel.sums(tables, nearby.ravel(), n_points)
        return np.add.reduceat(scales, first)[:, None] + np.add.reduceat(changes, first)

    def batch_size(self) -> int:
        """Return how many nearby points `sums_nearby` can take at once."""
        return 4 * max(MAX_LATTICE_CELLS // (4 * max(self._length, self._kernel.widest)), 1)


def _on_a_line(
    log_mass: Callable[..., Numeric],
    slopes: Integers,
    first: Integers,
    spans: Integers,
    steps: Integers,
    most: int,
) -> _Lookup | None:
    """Lay out a function of one axis in at most so many places, if that can be done.

    Either the tables share every count in their range, or each has those on its own common step.
    """
    low, high = (first + side(slopes, 0) @ spans for side in (np.minimum, np.maximum))
    step = np.maximum(np.gcd.reduce(steps[slopes != 0], axis=0), 1)
    sizes, lowest, highest = (high - low) // step + 1, low.min(), high.max()
    if highest - lowest < min(sizes.sum(), most):
        return _Lookup(log_mass, [np.arange(lowest, highest + 1)], first - lowest, slopes)
    if sizes.sum() > most:
        return None
    begins = sizes.cumsum() - sizes
    counts = np.repeat(low - begins * step, sizes) + np.repeat(step, sizes) * np.arange(sizes.sum())
    return _Lookup(log_mass, [counts], begins + (first - low) // step, slopes, step)


# From a count and its survivors to those two and the rest.
_WITH_THE_REST = np.array([[1, 0], [0, 1], [1, -1]])


def _binomial_parts(
    chance: Callable[[Values], Numeric], typical: float
) -> list[Callable[..., Numeric]]:
    """Split a binomial log-probability into terms in the count, the survivors and the rest.

    Given their total, two Poisson counts are binomial, whatever the total's mean. A mean near the
    ``typical`` count keeps the three terms small, so that no digits cancel.
    """
    poisson, mean = partial(thinned_logpmf, 0), max(typical, 1.0)
    return [
        lambda values, count: -poisson(count, mean, np.ones(1)),
        lambda values, survivors: poisson(survivors, mean, _complementable(chance(values))),
        lambda values, rest: poisson(rest, mean, 1 - chance(values)),
    ]


def _complementable(chance: Numeric) -> Numeric:
    """Round a chance so that one minus it is exact, or differences in it would be noisy."""
    return np.where(chance > 1e-6, 1 - (1 - chance), chance)
