"""Lay out some neighbouring tables of a chain on a lattice, and take a state through them.

``kernels/elimination.py`` explains the rows and runs in which tables and states are held.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from inma._base.kernels.elimination import Elimination, narrow_runs
from inma._base.kernels.filtering import aligned
from inma._base.kernels.masses import ratios
from inma._base.limits import MAX_LATTICE_CELLS, TooCostly
from inma._base.special import thinned_logpmf
from inma._base.typing import Floats, Integers, Numeric, Values
from inma._filter.bands import Band, blurred
from inma._filter.chain import AFTER, FIRST_PART, Block, Chain, Lattice, check_size, ranges

# Log-probabilities are computed this many at a time, which stay in the processor's cache.
_CACHED = 2**15
# A binomial is split if no part's logarithm is far above this, so that rounding stays near 1e-12.
_LARGEST_PART = 5_000
# Nor is it split if its cells repeat each other about this often anyway.
_REPEATS = 4
# From a count and its survivors to those survivors, the rest, and the count.
_SPLIT = np.array([[0, 1], [1, -1], [1, 0]])[:, None]
_IN_ORDER = np.empty((0, 3), np.int64)


class Nodes(NamedTuple):
    """A lattice in which a variable can be given other nodes. Variable -1 has the one node 0."""

    counts: Integers
    log_weights: Floats
    starts: Integers
    sizes: Integers
    grains: Integers  # the greatest common divisor of the steps between a variable's nodes

    @classmethod
    def on(cls, lattice: Lattice) -> Self:
        """Return those of a lattice."""
        counts, log_weights = np.append(lattice.nodes, 0), np.append(lattice.log_weights, 0.0)
        steps = np.diff(counts, prepend=0)
        steps[lattice.starts] = 0
        sizes, grains = (
            np.diff(lattice.starts, append=len(counts)),
            np.gcd.reduceat(steps, lattice.starts),
        )
        return cls(counts, log_weights, lattice.starts, sizes, grains)

    def of(self, variable: int) -> Integers:
        """Return one variable's nodes."""
        return self.counts[self.starts[variable] :][: self.sizes[variable]]

    def with_nodes(self, variable: int, counts: Integers, weight: float = 1.0) -> Self:
        """Give one variable other nodes, of equal weight."""
        starts, sizes, grains = (each.copy() for each in self[2:])
        grains[variable] = np.gcd.reduce(np.diff(counts))
        starts[variable], sizes[variable] = len(self.counts), len(counts)
        log_weights = np.append(self.log_weights, np.full(len(counts), np.log(weight)))
        return type(self)(np.append(self.counts, counts), log_weights, starts, sizes, grains)


class State(NamedTuple):
    """The runs of a state, their logarithms, and by entry the ratios of nearby points to those."""

    runs: Integers
    logs: Floats
    relative: Floats

    @classmethod
    def from_array(cls, logs: Floats) -> Self:
        """Invert `to_array`."""
        rows, length, points = logs.reshape(-1, *np.atleast_2d(logs).shape[-2:]).shape
        logs = logs.reshape(-1, points)
        relative = np.column_stack([np.ones(len(logs)), np.exp(logs[:, 1:])])
        runs = np.column_stack(np.broadcast_arrays(0, length, length * np.arange(rows)))
        return cls(runs, logs[:, 0], relative)

    def to_array(self, shape: Integers) -> Floats:
        """Give each variable an axis. On a last one is the logarithm, then those of the ratios."""
        check_size(shape.prod(dtype=float) * self.relative.shape[1])
        logs = np.full((shape.prod(), self.relative.shape[1]), -np.inf)
        first, stop, _ = self.runs.T
        at = ranges(np.arange(len(first)) * shape[-1:].prod() + first, stop - first)
        logs[at] = np.column_stack([self.logs, np.log(self.relative[:, 1:])])
        return logs.reshape(*shape, -1)


class _Rows(NamedTuple):
    """Some tables and their variables, and the run (first, stop) of each of their rows."""

    tables: Integers
    members: Integers
    runs: Integers

    @property
    def n_cells(self) -> int:
        return int(self.runs[:, 1].sum() - self.runs[:, 0].sum())

    def at_first_nodes(self) -> Self:
        """Keep only the cell at which each row's last variable has its first node."""
        runs = np.zeros_like(self.runs)
        runs[:, 1] = 1
        return self._replace(runs=runs)


class Stretch:
    """The ``tables`` of a chain, as the ``state`` before the first of them meets them.

    ``bands`` has the band of each block, or None to keep its tables whole. ``openings`` has the
    logarithms of the tables that are given, by their place in the chain.

    The entries of all the parts stand in one list. ``_formulas`` has the functions that give them,
    each with its indices.
    """

    def __init__(
        self,
        chain: Chain,
        nodes: Nodes,
        tables: range,
        bands: list[Band | None],
        openings: dict[int, Floats],
        state: State,
    ) -> None:
        self._nodes, self._state, self._first = nodes, state, tables.start
        layout = np.empty((3, len(tables), AFTER + 1), np.int64)
        self._kernel = Elimination(chain.scopes, tables.start, nodes[:4], layout, check_size)
        self._first_rows, self._n_rows, self._lasts = layout
        self._given, self._n_entries = [np.zeros(1)], 1
        self._formulas: list[tuple[Callable[..., Numeric], Integers]] = []
        for table in tables if openings else ():
            if table in openings:
                self._add_given(
                    table - tables.start, chain.scopes.of(FIRST_PART, table), openings[table]
                )
        for block, band in zip(chain.blocks, bands, strict=True):
            if len(chosen := np.arange(*block.tables.searchsorted([tables.start, tables.stop]))):
                self._add_block(block, band, chosen)
        self._runs, self._edges = self._kernel.plan(state.runs, len(state.logs))
        check_size(self._edges[-1])

    def _set_runs(
        self, rows: _Rows, part: int, n_entries: int, boxes: Integers = _IN_ORDER
    ) -> None:
        self._kernel.set_runs(rows.tables, part, rows.runs, self._n_entries, boxes)
        self._n_entries += n_entries
        check_size(self._n_entries)

    def _add_given(self, table: int, variables: Integers, logs: Floats) -> None:
        """Add a table whose axes are its variables in rising order."""
        length = self._nodes.sizes[self._lasts[table, FIRST_PART]]
        logs = logs.transpose(variables.argsort().argsort()).reshape(-1, length)
        is_possible = logs > -np.inf
        first = is_possible.argmax(axis=1)
        stop = (length - is_possible[:, ::-1].argmax(axis=1)) * is_possible.any(axis=1)
        rows = _Rows(np.array([table]), variables, np.column_stack([first, stop]))
        self._set_runs(rows, FIRST_PART, rows.n_cells)
        self._given.append(
            logs.ravel()[ranges(np.arange(len(logs)) * length + first, stop - first)]
        )

    def _add_block(self, block: Block, band: Band | None, chosen: Integers) -> None:
        """Add some of a block's tables."""
        tables, part = block.tables[chosen] - self._first, block.part
        lengths = self._nodes.sizes[self._lasts[tables, part]].repeat(self._n_rows[tables, part])
        rows = _Rows(tables, block.members[chosen], lengths[:, None] * [0, 1])
        signs, constants = block.coefficients, block.constants[:, chosen]
        if band and band.is_narrowed:
            self._narrow(rows, block, band, chosen)
        if band and band.guide.is_blurred:
            signs, constants = (
                np.vstack([0 * signs[0], signs]),
                np.vstack([band.blur[chosen], constants]),
            )
            return self._add_part(rows, part, partial(blurred, block), signs, constants)
        if block.chance and len(rows.runs) > len(tables):
            low, high = self._extents(rows.members, signs[:1], constants[:1])
            least, most = int(low.min()), int(high.max())
            if rows.n_cells / _REPEATS < (most - least) ** 2 < 2 * _LARGEST_PART * most:
                parts = zip(_binomial_parts(block.chance, (least + most) / 2), _SPLIT, strict=True)
                for own, (log_mass, axis) in enumerate(parts, start=part):
                    self._add_part(rows, own, log_mass, axis @ signs, axis @ constants)
                return None
        return self._add_part(rows, part, block.log_mass, signs, constants)

    def _narrow(self, rows: _Rows, block: Block, band: Band, chosen: Integers) -> None:
        """Keep the runs to the band."""
        (counts, _, starts, *_), at = self._nodes, (rows.tables, block.part)
        n_rows, beginnings = self._n_rows[at], rows.at_first_nodes()
        origins = self._linear(
            beginnings, block.part, block.coefficients, block.constants[:, chosen]
        )
        slopes = block.coefficients @ (self._lasts[at] == rows.members.T)
        starts = starts[self._lasts[at]].repeat(n_rows)
        spans = counts[starts + rows.runs[:, 1] - 1] - counts[starts]
        ends = band.take(chosen.repeat(n_rows)).span(origins, slopes.repeat(n_rows, 1), 0, spans)
        narrow_runs(rows.runs, starts, counts, np.array(ends) + counts[starts])

    def _linear(self, rows: _Rows, part: int, signs: Integers, constants: Integers) -> Integers:
        """Return ``constants + signs @ members`` by axis and cell. Signs may differ by table."""
        forms = np.empty((*constants.shape, signs.shape[-1] + 1), np.int64)
        forms[..., :-1], forms[..., -1] = signs[:, None] if signs.ndim == 2 else signs, constants
        values = np.empty((len(forms), rows.n_cells), np.int64)
        for form, own in zip(forms, values, strict=True):
            self._kernel.linear(rows.tables, part, rows.members, form, rows.runs, own)
        return values

    def _extents(
        self, members: Integers, signs: Integers, constants: Integers
    ) -> tuple[Integers, Integers]:
        """Return the lowest and highest indices, by axis and table."""
        counts, _, starts, sizes, _ = self._nodes
        first = counts[starts[members.T]]
        spans, origins = counts[(starts + sizes - 1)[members.T]] - first, constants + signs @ first
        return origins + np.minimum(signs, 0) @ spans, origins + np.maximum(signs, 0) @ spans

    def _add_part(
        self,
        rows: _Rows,
        part: int,
        log_mass: Callable[..., Numeric],
        signs: Integers,
        constants: Integers,
    ) -> None:
        """Give a part the fewest entries: one for each cell, or those of boxes around the cells.

        By axis, the indices are ``constants + signs @ members``. All the tables may share a box.
        Or each has its own, with only the indices that its nodes can give: multiples of its grain.
        """
        low, high = self._extents(rows.members, signs, constants)
        lowest, highest = low.min(axis=1, keepdims=True), high.max(axis=1, keepdims=True)
        grains = np.maximum(np.gcd.reduce(self._nodes.grains[rows.members.T], initial=0), 1)
        shared, apart = (
            (highest - lowest + 1.0).prod(),
            ((high - low) // grains + 1.0).prod(0).sum(),
        )
        if min(shared, apart) >= (n_cells := rows.n_cells):
            self._set_runs(rows, part, n_cells)
            return self._formulas.append((log_mass, self._linear(rows, part, signs, constants)))
        if shared <= apart:
            low, high, grains = lowest, highest, np.ones(1, np.int64)
        shapes = (high - low) // grains + 1
        strides, volumes = shapes.cumprod(axis=0) // shapes, shapes.prod(axis=0)
        # Times the grain, an entry's place in the boxes is linear in the members too.
        slopes = strides.T @ signs
        origins = (volumes.cumsum() - volumes) * grains + ((constants - low) * strides).sum(axis=0)
        boxes = np.empty((len(rows.tables), 3), np.int64)
        boxes[:, 1] = (slopes * (rows.members == self._lasts[rows.tables, part, None])).sum(axis=1)
        boxes[:, 2] = grains
        boxes = boxes.repeat(self._n_rows[rows.tables, part], axis=0)
        places = self._linear(rows.at_first_nodes(), part, slopes[None], origins[None])[0]
        boxes[:, 0] = places if shared <= apart else places // boxes[:, 2]
        self._set_runs(rows, part, volumes.sum(), boxes)
        if shared <= apart:
            indices = low + np.indices(shapes[::-1, 0].tolist())[::-1].reshape(len(low), -1)
        else:
            steps = (
                ranges(0 * volumes, volumes)
                // strides.repeat(volumes, 1)
                % shapes.repeat(volumes, 1)
            )
            indices = low.repeat(volumes, 1) + steps * grains.repeat(volumes)
        return self._formulas.append((log_mass, indices))

    def _entries(self, values: Values, points: int) -> tuple[Floats, Floats]:
        """Return the entries' logarithms at the first point, and their ratios to that one."""
        logs, done = np.empty(self._n_entries), sum(map(len, self._given))
        nearby = aligned(self._n_entries * points).reshape(-1, points)
        logs[:done], nearby[:done] = np.concatenate(self._given), 1.0
        for log_mass, indices in self._formulas:
            for first in range(0, indices.shape[1], size := max(_CACHED // points, 1)):
                axes = indices[:, first : first + size, None]
                own, found = (
                    slice(done, done := done + axes.shape[1]),
                    log_mass(values, *np.maximum(axes, 0)),
                )
                logs[own] = found[:, 0]
                if found.shape[1] == 1:
                    nearby[own] = 1.0
                else:
                    ratios(
                        np.ascontiguousarray(np.broadcast_to(found, nearby[own].shape)), nearby[own]
                    )
            for axis in indices[indices.min(axis=1, initial=0) < 0]:
                logs[done - len(axis) : done][axis < 0] = -np.inf
        if np.isnan(logs.max()):
            raise TooCostly("some probabilities on its lattice are not numbers")
        return logs, nearby

    def _states(self) -> Floats:
        states = np.empty(self._edges[-1])
        states[: self._edges[1]] = self._state.logs
        return states

    def state_after(self, table: int, states: Floats, relative: Floats | None = None) -> State:
        """Copy out the state after a table, by its place in this stretch."""
        runs = self._runs[self._first_rows[table, AFTER] :][: self._n_rows[table, AFTER]]
        begin, end = self._edges[1:-1][table], self._edges[2:][table]
        relative = np.broadcast_to(1.0, (end - begin, 1)) if relative is None else relative
        return State(runs - [0, 0, begin], states[begin:end].copy(), relative)

    def sums(self, values: Values) -> tuple[Floats, Floats, State]:
        """Return the scales of `Elimination.sums`, all the states, and the last one."""
        points, widest = self._state.relative.shape[1], np.diff(self._edges).max()
        states, n_last = self._states(), self._edges[-1] - self._edges[-2]
        scales, last = np.empty((len(self._n_rows), points)), np.empty((n_last, points))
        # Where memory is short the points take turns, each time beside the first.
        most = max(MAX_LATTICE_CELLS // max(self._n_entries, 2 * widest), 3)
        for first in range(1, max(points, 2), most):
            columns = np.arange(first - 1, min(first + most, points))
            columns[0] = 0
            columns = np.append(columns, [0] * (-len(columns) % 4 * (points > 1))).astype(int)
            own = {name: value.take(columns, -1) for name, value in values.items()}
            cells, nearby = self._entries(own, len(columns))
            relative = aligned(2 * widest * len(columns)).reshape(2, widest, -1)
            relative[0, : self._edges[1]] = self._state.relative[:, columns]
            found = self._kernel.sums(cells, states, nearby, relative.reshape(2 * widest, -1))
            scales[:, columns[::-1]] = found[:, ::-1]
            last[:, columns] = relative[len(scales) % 2, :n_last] if points > 1 else 1.0
        return scales, states, self.state_after(-1, states, last)

    def maxima(self, values: Values) -> State:
        """Return the last state, with the likeliest way to each entry in place of the sum."""
        self._kernel.maxima(self._entries(values, 1)[0], states := self._states())
        del self._formulas
        return self.state_after(-1, states)

    def profile(self, later: Floats, best: Floats) -> Floats:
        """After `maxima`, do as `Elimination.profile` does. Return the first state's ``later``."""
        later = np.append(np.full(self._edges[-2], -np.inf), later)
        self._kernel.profile(later, best)
        return later[: self._edges[1]]


def _binomial_parts(
    chance: Callable[[Values], Numeric], typical: float
) -> list[Callable[..., Numeric]]:
    """Split a binomial log-probability into terms in the survivors, the rest and the count.

    Given their total, two Poisson counts are binomial, whatever the total's mean. A mean near the
    ``typical`` count keeps the three terms small, so that no digits cancel.
    """
    poisson, mean = partial(thinned_logpmf, 0), max(typical, 1.0)
    return [
        lambda values, survivors: poisson(survivors, mean, _complementable(chance(values))),
        lambda values, rest: poisson(rest, mean, 1 - chance(values)),
        lambda values, count: -poisson(count, mean, np.ones(1)),
    ]


def _complementable(chance: Numeric) -> Numeric:
    """Round a chance so that one minus it is exact, or differences in it would be noisy."""
    return np.where(chance > 1e-6, 1 - (1 - chance), chance)
