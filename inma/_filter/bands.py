"""Sum a chain's product over only those cells that lie in a band through each table.

Where the innovations vary widely, the counts leave a hidden variable open across thousands of
strides: at the start of a moving average, or in a gap. What survives of it is still known to a few
strides, so nearly all of the table that joins the two is negligible. `Product` would fill it all.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from inma._base.kernels.elimination import Elimination, add_terms
from inma._base.kernels.masses import ratios
from inma._base.limits import MAX_LATTICE_CELLS, MAX_LATTICE_WORK, TooCostly
from inma._base.typing import Floats, Integers, Numeric, Values
from inma._filter.chain import Block, Chain, Lattice, ranges
from inma._filter.product import Product, Sums, check_size

# Rough costs, in terms of a sum over whole tables: of a cell in one of those, and of a term and a
# table in bands. Tables with fewer nodes than the last number for each variable are taken whole.
_CELL_COST, _TERM_COST, _TABLE_COST, _FEW_NODES = 8, 30, 40_000, 60

# Bands may have this share of the terms that whole tables may.
_BANDED_SHARE = 0.2

# For each variable, its place among the lattice's nodes in each entry of a state or a table.
_Entries = dict[int, Integers]


class Bands(NamedTuple):
    """What places the bands: the parameters, and the likeliest path, which may lie off the middle.

    A band ends ``depth`` below that path, in logarithms. On a grid that is too coarse to meet it,
    each variable may stray by a further ``slack``.
    """

    values: Values
    path: Integers
    depth: float
    slack: Integers


def cheaper_product(
    chain: Chain, lattice: Lattice, bands: Bands, openings: Floats | None, patience: float = 1
) -> "Product | BandedProduct":
    """Return the chain's tables on the lattice, whole or in bands.

    The cost may exceed the usual limit by the factor ``patience``.
    """
    wanted, sizes = np.append(chain.first_table_of_step, chain.closings), np.diff(lattice.starts)
    kernel = Elimination(chain.members, lattice, wanted)
    work, most = np.asarray(kernel.work), patience * MAX_LATTICE_WORK * max(len(chain.before), 200)
    terms, whole, costs = work, work.sum(), np.zeros(len(work))
    if sizes.max(initial=0) > _FEW_NODES:
        for block in chain.blocks:
            costs[block.tables] = block.factor.cost
        whole += (_CELL_COST + costs) @ np.append(sizes, 1.0)[chain.members].prod(axis=1)
        terms = work * _shares(chain, lattice, bands)
    # Bands list a table's terms all at once, and their number is only a guess.
    fits = 16 * terms.max() < MAX_LATTICE_CELLS
    is_cheaper = fits and (_TERM_COST + costs) @ terms + _TABLE_COST * len(work) < whole
    if work.sum() <= most and not is_cheaper:
        with suppress(TooCostly):  # bands do not hold all the tables at once
            return Product(chain, lattice, kernel, openings)
    _check_work(terms.sum(), most)
    return BandedProduct(chain, lattice, bands, openings, int(terms.sum()), most)


def _shares(chain: Chain, lattice: Lattice, bands: Bands) -> Floats:
    """Guess what share of each table's terms lies in the bands."""
    nodes, starts, _ = lattice
    spans, shares = nodes[starts[1:] - 1] - nodes[starts[:-1]], np.ones(len(chain.members))
    for block in (block for block in chain.blocks if block.has_band):
        deviations, margins, variance = _widths(block, bands)
        half = _half_width(deviations, margins, variance)
        shares[block.tables] = np.minimum(2 * half / (_reach(block, bands, spans) + 1), 1)
    # A state of several variables is itself a band, which an earlier table has left.
    before = sliding_window_view(np.pad(shares, (2, 0), constant_values=1)[:-1], 2).min(axis=1)
    return np.asarray(shares * before if chain.before.shape[1] > 1 else shares)


def _check_work(terms: float, most: float) -> None:
    if terms > _BANDED_SHARE * most:
        limit = round(_BANDED_SHARE * MAX_LATTICE_WORK)
        raise TooCostly(f"it would take more than {limit:,} terms for each count")


class _Table(NamedTuple):
    """One row of a block, and its band's half-width: standard deviations, and counts besides."""

    block: Block
    row: int
    deviations: float
    margin: float


class _Step(NamedTuple):
    """A table's cells, and the terms that take one state through them to the next."""

    logs: Floats  # by cell and parameter point, with the weights of the nodes that are summed
    summed: list[Integers]  # by cell: those nodes
    terms: Integers  # ([entry of the state before, cell, entry of the next state], term)
    places: Integers  # where the next state's entries would stand, were it held whole
    whole: int


class BandedProduct:
    """A chain's tables on one lattice, with the methods of `Product`. It holds one at a time."""

    def __init__(
        self,
        chain: Chain,
        lattice: Lattice,
        bands: Bands,
        openings: Floats | None,
        cells: int,
        most_work: float,
    ) -> None:
        self._chain, self._lattice, self._values, self.cells = chain, lattice, bands.values, cells
        self._sizes, self._most_work = np.diff(lattice.starts).tolist(), most_work
        self._members = [[v for v in row if v >= 0] for row in chain.members.tolist()]
        self._tables, self._given = dict(_tables(chain, bands)), {}
        if openings is not None:
            ends = np.cumsum([self._volume(self._members[i]) for i in chain.openings])
            parts = np.split(openings, ends[:-1])
            self._given = dict(zip(chain.openings.tolist(), parts, strict=True))

    def _steps(self, values: Values) -> Iterator[_Step]:
        """List each table's terms, and evaluate the cells that they use."""
        last_use = {v: i for i, own in enumerate(self._members) for v in own}
        state: _Entries = {}
        places, work = np.zeros(1, np.int64), 0
        for i, own in enumerate(self._members):
            table, given = self._tables.get(i), self._given.get(i)
            sources, joined = self._join(state, len(places), own, table, given)
            summed = [v for v in own if last_use[v] == i]
            kept, n = sorted(set(joined) - set(summed)), len(sources)
            _check_work(work := work + n, self._most_work)
            own_places, cells, at = self._distinct(joined, own, n)
            places, targets, state = self._distinct(joined, kept, n)
            logs = np.zeros(len(own_places)) if given is None else given[own_places]
            logs = sum((self._lattice.log_weights[at[v]] for v in summed), logs)[:, None]
            if table and n:
                logs = logs + _log_masses(table.block, values, self._axes(table, at, len(logs)))
            terms = np.array([sources, cells, targets])
            yield _Step(logs, [at[v] for v in summed], terms, places, self._volume(kept))

    def _volume(self, variables: list[int]) -> int:
        return math.prod(self._sizes[v] for v in variables)

    def _places(self, entries: _Entries, variables: list[int], n: int) -> Integers:
        """Return where each entry would stand in a whole table of these variables."""
        if self._volume(variables) > 2**62:
            check_size(math.inf)
        places = np.zeros(n, np.int64)
        for v in variables:
            places = places * self._sizes[v] + (entries[v] - self._lattice.starts[v])
        return places

    def _distinct(
        self, entries: _Entries, variables: list[int], n: int
    ) -> tuple[Integers, Integers, _Entries]:
        """Return the distinct places among some variables, each entry's one, and their nodes."""
        places = self._places(entries, variables, n)
        if len(variables) == len(entries):
            return places, np.arange(n), entries
        if self._volume(variables) < 4 * n:  # then marking is quicker than hashing
            occurs = np.zeros(self._volume(variables), bool)
            occurs[places] = True
            codes, places = (occurs.cumsum() - 1)[places], np.flatnonzero(occurs)
        else:
            codes, places = pd.factorize(places)
        example = np.empty_like(places)
        example[codes] = np.arange(n)
        return places, codes, {v: entries[v][example] for v in variables}

    def _axes(self, table: _Table, entries: _Entries, n: int) -> Integers:
        """Return the table's indices at each entry. A variable that entries lack counts as zero."""
        block = table.block
        axes = np.repeat(block.constants[:, table.row, None], n, axis=1)
        for v, signs in zip(block.members[table.row].tolist(), block.coefficients.T, strict=True):
            if v in entries:
                nodes = self._lattice.nodes[entries[v]]
                for axis in np.flatnonzero(signs):
                    axes[axis] += nodes if signs[axis] == 1 else signs[axis] * nodes
        return axes

    def _join(
        self, state: _Entries, n: int, own: list[int], table: _Table | None, given: Floats | None
    ) -> tuple[Integers, _Entries]:
        """Extend a state by a table's new variables. Also return the entry that each came from."""
        sources, starts = np.arange(n), self._lattice.starts
        new = sorted((v for v in own if v not in state), key=self._sizes.__getitem__)
        for v in new:
            first, sizes = np.full(n, starts[v]), np.full(n, self._sizes[v])
            if v == new[-1] and table and table.block.has_band and self._sizes[v] > 1:
                first, sizes = self._in_band(table, state, n, v)
            n = int(sizes.sum())
            check_size(4 * n)
            state = {u: np.repeat(at, sizes) for u, at in state.items()} | {v: ranges(first, sizes)}
            sources = np.repeat(sources, sizes)
        if given is not None:
            possible = given[self._places(state, own, n)] > -np.inf
        elif table and table.block.has_band and not new:
            residual, variance = table.block.band(self._values, self._axes(table, state, n))
            possible = np.abs(residual) <= _half_width(table.deviations, table.margin, variance)
        else:
            return sources, state
        return sources[possible], {v: at[possible] for v, at in state.items()}

    def _in_band(self, table: _Table, state: _Entries, n: int, v: int) -> tuple[Integers, Integers]:
        """Return, for each entry, the first node of a new variable in the band, and how many."""
        block, axes, start = table.block, self._axes(table, state, n), self._lattice.starts[v]
        nodes = self._lattice.nodes[start : start + self._sizes[v]]
        signs = block.coefficients[:, block.members[table.row] == v].sum(axis=1, keepdims=True)
        # The residual is linear in the variable. The variance is taken at the band's middle.
        low, high = (block.band(self._values, axes + signs * end)[0] for end in nodes[[0, -1]])
        slope = (high - low) / (nodes[-1] - nodes[0])
        slope = np.where(slope == 0, 1e-200, slope)
        middle = nodes[0] - low / slope
        nearest = middle.clip(nodes[0], nodes[-1]).astype(np.int64)
        half = _half_width(
            table.deviations, table.margin, block.band(self._values, axes + signs * nearest)[1]
        ) / abs(slope)
        first = np.searchsorted(nodes, middle - half)
        return start + first, np.searchsorted(nodes, middle + half, side="right") - first

    @np.errstate(all="ignore")
    def profiles(self, values: Values) -> Floats:
        """Return, for each node, the log-probability of the likeliest path through it."""
        profile, best, forward = np.full(len(self._lattice.nodes), -np.inf), np.zeros(1), []
        held = 0
        for step in self._steps(values):
            sources, cells, targets = step.terms
            check_size(held := held + 2 * len(cells))
            forward.append((step, best))
            best = _largest(best[sources] + step.logs[cells, 0], targets, len(step.places))
        best = np.zeros(len(best))
        for step, before in reversed(forward):
            sources, cells, targets = step.terms
            rest = step.logs[cells, 0] + best[targets]
            for nodes in step.summed:
                np.maximum.at(profile, nodes[cells], before[sources] + rest)
            best = _largest(rest, sources, len(before))
        return profile

    def _forward(self, values: Values, n_points: int) -> Iterator[tuple[_Step, Floats, Floats]]:
        """Yield each step, its state in logarithms, and the log of the scale at each point."""
        state, relative = np.zeros(1), np.ones((1, n_points))
        for step in self._steps(values):
            nearby, first = np.ones((len(step.logs), n_points)), step.logs[:, 0].copy()
            if step.logs.shape[1] > 1:
                ratios(step.logs, nearby)
            size = len(step.places)
            state, relative = add_terms(state, relative, first, nearby, step.terms, size)
            scale, factors = state.max(initial=-np.inf), np.ones(n_points)
            if scale > -np.inf:
                factors = relative[state.argmax()]
                state, relative = state - scale, relative / factors
            yield step, state, scale + np.log(factors)

    @np.errstate(all="ignore")
    def sums(self, values: Values) -> Sums:
        """Return each segment's log-probability, and the states."""
        states, scales = [], np.empty(len(self._members))
        for i, (step, state, scale) in enumerate(self._forward(values, 1)):
            states.append((step.whole, step.places, state))
            scales[i] = scale[0]

        def state_before(table: int) -> Floats:
            size, places, entries = states[table - 1]
            check_size(size)
            state = np.full(size, -np.inf)
            state[places] = entries
            return state

        return Sums.of(self._chain, scales, state_before)

    @np.errstate(all="ignore")
    def sums_nearby(self, values: Values, n_points: int) -> Floats:
        """Return log-probabilities by segment and point. The lattice must suit the first point."""
        scales = np.array([scale for _, _, scale in self._forward(values, n_points)])
        return np.asarray(np.add.reduceat(scales, self._chain.openings))

    def batch_size(self) -> int:
        """Return how many nearby points `sums_nearby` can take at once."""
        return 4 * max(MAX_LATTICE_CELLS // (5000 * max(self._sizes)), 1)


def _reach(block: Block, bands: Bands, moves: Integers) -> Floats:
    """Return how far across each table's band its variables go, if each moves by so much."""
    axes, moves = block.axes_at(bands.path), np.append(moves, 0)
    residual = block.band(bands.values, axes)[0]
    pairs = zip(block.coefficients.T, block.members.T, strict=True)
    moved = (
        block.band(bands.values, axes + signs[:, None] * moves[own])[0] for signs, own in pairs
    )
    return np.asarray(sum(np.abs(each - residual) for each in moved))


def _widths(block: Block, bands: Bands) -> tuple[Floats, Floats, Floats]:
    """Return each band's half-width, as in `_Table`, and its variance on the path."""
    residual, variance = block.band(bands.values, block.axes_at(bands.path))
    margins = _reach(block, bands, bands.slack)
    offsets = (np.abs(residual) - margins).clip(0) / _half_width(1, 0, variance)
    # A rival path may put the strain of an outlier on the table before or after.
    offsets = sliding_window_view(np.pad(offsets, 1), 3).max(axis=1)
    # A small count is skewed, which takes about as many more as in Bernstein's bound.
    return offsets + np.sqrt(2 * bands.depth), margins + 1.5 * bands.depth, variance


def _tables(chain: Chain, bands: Bands) -> Iterator[tuple[int, _Table]]:
    """Yield each table with its place in the product."""
    for block in chain.blocks:
        widths = _widths(block, bands) if block.has_band else np.zeros((2, len(block.tables)))
        for row, place in enumerate(block.tables.tolist()):
            yield place, _Table(block, row, widths[0][row], widths[1][row])


def _log_masses(block: Block, values: Values, axes: Integers) -> Floats:
    """Return a table's logarithms by cell and point. Along one axis, many cells are the same."""
    cells: Integers | slice = slice(None)
    if axes.shape[1] > 1000 and len(varying := np.flatnonzero(np.ptp(axes, axis=1))) == 1:
        cells, distinct = pd.factorize(axes[varying[0]])
        axes = np.repeat(axes[:, :1], len(distinct), axis=1)
        axes[varying[0]] = distinct
    possible = np.where(axes.min(axis=0, initial=0) < 0, -np.inf, 0.0)[:, None]
    return np.asarray(block.log_mass(values, *np.maximum(axes, 0)[..., None]) + possible)[cells]


def _half_width(deviations: Numeric, margin: Numeric, variance: Floats) -> Floats:
    return np.asarray(deviations * np.sqrt(np.maximum(variance, 0) + 1e-3) + margin)


def _largest(terms: Floats, groups: Integers, size: int) -> Floats:
    largest = np.full(size, -np.inf)
    np.maximum.at(largest, groups, terms)
    return largest
