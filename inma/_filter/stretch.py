"""Lay out some neighbouring tables of a chain on a lattice, and take a state through them.

``kernels/elimination.py`` explains the rows and runs in which tables and states are held.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from inma._base.kernels.elimination import Elimination
from inma._base.limits import MAX_LATTICE_CELLS, TooCostly
from inma._base.special import aranges, thinned_logpmf
from inma._base.typing import Booleans, Floats, Integers, Numeric, Values
from inma._filter.bands import Band, blurred
from inma._filter.chain import Block, Scopes, check_size
from inma._filter.lattice import Lattice

# The arrays of one multiplication: the state before a table, up to three parts of that table from
# the first on, and the next state.
_BEFORE, _FIRST_PART, _AFTER = 0, 1, 4
# So many entries are computed at a time. They share much of their work, and still fit in the cache.
_PIECE = 2**13
# A binomial is split if no part's logarithm is far above this, so that rounding stays near 1e-12.
_LARGEST_PART = 5_000
# Nor is it split if its cells repeat each other about this often anyway.
_REPEATS = 4
# From a count and its survivors to those survivors, the rest, and the count.
_SPLIT = np.array([[0, 1], [1, -1], [1, 0]])[:, None]

_LogMass = Callable[..., Numeric]
# The offsets, step and slopes of runs that share their entries.
_Box = tuple[Integers, int, Integers]


class State(NamedTuple):
    """A state's runs (first, stop), its logarithms, and the ratios of nearby points to those."""

    runs: Integers
    logs: Floats
    ratios: Floats

    @classmethod
    def from_array(cls, logs: Floats) -> Self:
        """Invert `to_array`."""
        length, points = np.atleast_2d(logs).shape[-2:]
        logs = logs.reshape(-1, points)
        ratios = np.column_stack([np.ones(len(logs)), np.exp(logs[:, 1:])])
        return cls(np.full((len(logs) // length, 2), [0, length]), logs[:, 0], ratios)

    def to_array(self, shape: Integers) -> Floats:
        """Give each variable an axis. On a last one is the logarithm, then those of the ratios."""
        check_size(shape.prod(dtype=float) * self.ratios.shape[1])
        logs, (first, stop) = np.full((shape.prod(), self.ratios.shape[1]), -np.inf), self.runs.T
        at = aranges(np.arange(len(first)) * shape[-1:].prod() + first, stop - first)
        logs[at] = np.column_stack([self.logs, np.log(self.ratios[:, 1:])])
        return logs.reshape(*shape, -1)


class _Rows(NamedTuple):
    """The rows of some tables. By level, ``holds`` marks the variables that those tables have.

    The other fields are by row: which of the tables it belongs to, where the nodes of its last
    variable start in the lattice, and its run (first, stop). At a count of that variable, its
    indices are ``origins + slopes * count``, by axis.
    """

    tables: Integers
    holds: Booleans
    owners: Integers
    starts: Integers
    runs: Integers
    origins: Integers
    slopes: Integers


class _Formula(NamedTuple):
    """A function and, by axis, the indices at which it gives entries, or else their ``copies``."""

    log_mass: _LogMass
    indices: Integers
    copies: Integers | None = None

    def fill(self, values: Values, logs: Floats, ratios: Floats) -> None:
        """Fill in the logarithms at the first point, and the ratios of the others to that one."""
        n = self.indices.shape[1]
        for first in range(0, n, _PIECE):
            piece = slice(first, min(first + _PIECE, n))
            found = self.log_mass(values, *np.maximum(self.indices[:, piece, None], 0))
            logs[piece] = found[:, 0]
            if ratios.shape[1] > 1:
                np.exp(np.subtract(found, found[:, :1], out=ratios[piece]), out=ratios[piece])
        logs[:n][self.indices.min(axis=0) < 0] = -np.inf
        if self.copies is not None:
            logs[:], ratios[:] = logs[self.copies], ratios[self.copies]


class Stretch:
    """Some ``tables`` of a chain, as the ``state`` before the first of them meets them.

    ``variables`` says where those of their scopes stand in the lattice. The caller adds the blocks
    and the given tables, and then asks for `sums` or `maxima`.
    """

    def __init__(
        self, scopes: Scopes, tables: range, lattice: Lattice, variables: Integers, state: State
    ) -> None:
        self._tables, self._lattice, self._state = tables, lattice, state
        span = np.s_[:, tables.start : tables.stop]
        self._variables = scopes.variables[span]
        self._starts, self._sizes = lattice.starts.take(variables), lattice.sizes.take(variables)
        self._holds = np.zeros((_AFTER + 1, *variables.shape), np.int64)
        self._holds[_BEFORE], self._holds[_AFTER] = scopes.before[span], scopes.after[span]
        self._first_rows = np.zeros((_AFTER + 1, len(tables)), np.int64)
        # The first row, and the first entry, stand for every part that is not used.
        self._runs, self._n_rows, self._n_entries = [np.array([[0, 1, 0, 0, 0]])], 1, 1
        self._formulas: list[tuple[slice, _Formula]] = []

    def add_given(self, given: dict[int, Floats]) -> None:
        """Add tables whose logarithms are given, by their place in the chain."""
        if chosen := [table for table in self._tables if table in given]:
            tables = np.array(chosen) - self._tables.start
            rows = self._rows(tables, 1 * (self._variables[None, :, tables] >= 0), 0 * tables[None])
            logs = np.concatenate([given[table] for table in chosen], None)
            formula = _Formula(lambda _, at: logs[at], np.arange(len(logs))[None])
            self._append(rows, _FIRST_PART, formula)

    def add_block(self, block: Block, band: Band | None) -> None:
        """Add those of a block's tables that lie in this stretch."""
        chosen = np.arange(*block.tables.searchsorted([self._tables.start, self._tables.stop]))
        if not len(chosen):
            return None
        tables, part = block.tables[chosen] - self._tables.start, _FIRST_PART + block.part
        slopes = block.signs(self._variables[:, tables], chosen)
        rows = self._rows(tables, slopes, block.constants[:, chosen])
        ends = self._lattice.nodes[rows.starts + (rows.runs - 1).clip(0)]
        if band and band.is_narrowed:
            span = band.take(chosen[rows.owners]).span(rows.origins, rows.slopes, *ends)
            np.copyto(rows.runs, self._lattice.below(rows.starts, span), where=rows.runs[1] > 1)
        if band and band.guide.is_blurred:  # the blur is a further, constant axis
            origins = np.vstack([band.blur[chosen[rows.owners]], rows.origins])
            rows = rows._replace(origins=origins, slopes=np.vstack([0 * rows.owners, rows.slopes]))
            return self._add_part(rows, ends, part, partial(blurred, block))
        # A split makes a table cheaper and its terms dearer, so each cell must be just one term.
        is_alone = (rows.holds == (self._variables[:, tables] >= 0)).all()
        if block.chance and is_alone and len(rows.owners) > len(tables):
            counts = rows.origins[0] + rows.slopes[0] * ends
            n_cells = rows.runs[1].sum() - rows.runs[0].sum()
            least, span = counts.min(), np.ptp(counts)
            if n_cells / _REPEATS < span**2 < 2 * _LARGEST_PART * (least + span):
                parts = zip(_binomial_parts(block.chance, least + span / 2), _SPLIT, strict=True)
                for at, (log_mass, axis) in enumerate(parts, start=part):
                    own = rows._replace(origins=axis @ rows.origins, slopes=axis @ rows.slopes)
                    self._add_part(own, ends, at, log_mass)
                return None
        return self._add_part(rows, ends, part, block.log_mass)

    def _rows(self, tables: Integers, slopes: Integers, origins: Integers) -> _Rows:
        """List the whole rows of tables whose indices have these slopes, by axis and level."""
        holds, levels = np.asarray(slopes.any(axis=0)), np.arange(len(self._sizes))[:, None]
        last, owners = (holds * levels).max(axis=0), np.arange(len(tables))
        is_outer, along = holds & (levels < last), slopes[:, last, owners]
        for level in np.flatnonzero(is_outer.any(axis=1)):
            sizes = np.where(is_outer[level], self._sizes[level, tables], 1)[owners]
            check_size(sizes.sum())
            counts = self._lattice.nodes[aranges(self._starts[level, tables][owners], sizes)]
            owners, origins = owners.repeat(sizes), origins.repeat(sizes, axis=1)
            origins += (slopes[:, level] * is_outer[level]).take(owners, axis=1) * counts
        starts, sizes = self._starts[last, tables][owners], self._sizes[last, tables][owners]
        runs = np.array([0 * sizes, sizes])
        return _Rows(tables, holds, owners, starts, runs, origins, along.take(owners, axis=1))

    def _add_part(self, rows: _Rows, ends: Integers, part: int, log_mass: _LogMass) -> None:
        """Evaluate a part in one box around all its cells, or at the cells if they are fewer.

        ``ends`` has the lowest and the highest count of each row's last variable.
        """
        corners, (first, stop) = rows.origins[:, None] + rows.slopes[:, None] * ends, rows.runs
        low, lengths = corners.min(axis=(1, 2))[:, None], stop - first
        shape = corners.max(axis=(1, 2)) - low[:, 0] + 1
        volume, strides = shape.prod(dtype=float), shape.cumprod() // shape
        check_size(min(volume, lengths.sum()))
        if volume < lengths.sum():
            indices = low + np.indices(shape[::-1].tolist())[::-1].reshape(len(low), -1)
            box = strides @ (rows.origins - low), 0, strides @ rows.slopes
            return self._append(rows, part, _Formula(log_mass, indices), box)
        indices = rows.slopes.repeat(lengths, axis=1)
        indices *= self._lattice.nodes[aranges(rows.starts + first, lengths)]
        indices += rows.origins.repeat(lengths, axis=1)
        # With more variables than axes that they move, the cells repeat each other.
        if rows.holds.sum(axis=0).max() > (shape > 1).sum() and volume < 2**62:
            copies, keys = pd.factorize(strides @ (indices - low))
            indices = low + keys // strides[:, None] % shape[:, None]
            return self._append(rows, part, _Formula(log_mass, indices, copies))
        return self._append(rows, part, _Formula(log_mass, indices))

    def _append(self, rows: _Rows, part: int, formula: _Formula, box: _Box | None = None) -> None:
        own_rows = rows.owners.searchsorted(np.arange(len(rows.tables)))
        self._holds[part][:, rows.tables] = rows.holds
        self._first_rows[part, rows.tables] = self._n_rows + own_rows
        self._formulas.append((self._add_runs(rows.runs, box, formula.indices.shape[1]), formula))

    def _add_runs(self, runs: Integers, box: _Box | None = None, volume: int = 0) -> slice:
        """Return where their entries stand: in order, or else in a box of this volume."""
        (first, stop), full, begin = runs, np.empty((runs.shape[1], 5), np.int64), self._n_entries
        offsets, full[:, 3], full[:, 4] = box or ((stop - first).cumsum() - stop, 1, 0)
        full[:, 0], full[:, 1], full[:, 2] = first, stop, begin + offsets
        self._runs.append(full)
        self._n_rows += len(full)
        self._n_entries += volume if box else (stop - first).sum()
        return slice(begin, self._n_entries)

    def _plan(self) -> None:
        """Add the states, whose rows and entries follow those of the tables."""
        kept, begin, first_row = self._holds[_AFTER], self._n_entries, self._n_rows
        self._add_runs(self._state.runs.T)
        # The kept variables come first, so one makes rows if the next is kept too.
        n_rows = np.where(kept[1:], self._sizes[:-1], 1).prod(axis=0)
        most_terms = np.where(kept, 1, self._sizes).prod(axis=0).max()
        check_size(max(self._n_rows + n_rows.sum(), begin, most_terms))
        self._row_edges = self._n_rows + np.append(0, n_rows.cumsum())
        self._first_rows[_AFTER] = self._row_edges[:-1]
        self._first_rows[_BEFORE] = np.append(first_row, self._row_edges[:-2])
        self._runs = [np.vstack([*self._runs, np.empty((n_rows.sum(), 5), np.int64)])]
        layout = self._starts, self._sizes, self._holds, self._first_rows, self._runs[0]
        self._kernel = Elimination(self._lattice, *layout, most_terms)
        self._edges = self._kernel.plan(self._row_edges, begin, self._n_entries)
        check_size(self._edges[-1] - begin)

    def _evaluate(self, values: Values, points: list[int]) -> Floats:
        """Fill in the logarithms at the first of some points, and return the ratios to those."""
        self._logs = logs = np.empty(self._edges[-1])
        ratios, state = np.empty((len(logs), len(points))), slice(*self._edges[:2])
        logs[0], ratios[0] = 0.0, 1.0
        logs[state], ratios[state] = self._state.logs, self._state.ratios[:, points]
        values = {name: value.take(points, -1) for name, value in values.items()}
        for place, formula in self._formulas:
            formula.fill(values, logs[place], ratios[place])
        if np.isnan(logs[: state.start].max()):
            raise TooCostly("some probabilities on its lattice are not numbers")
        return ratios

    def state_after(self, table: int) -> State:
        """Copy out the state after a table of the chain, at the first parameter point."""
        at = table - self._tables.start
        runs = self._runs[0][self._row_edges[at] : self._row_edges[at + 1], :2]
        logs = self._logs[self._edges[at + 1] : self._edges[at + 2]]
        return State(runs.copy(), logs.copy(), np.broadcast_to(1.0, (len(logs), 1)))

    def sums(self, values: Values) -> tuple[Floats, State]:
        """Return the scales of `Elimination.sums`, and the last state."""
        self._plan()
        points, (begin, end) = self._state.ratios.shape[1], self._edges[-2:]
        scales, last = np.empty((len(self._tables), points)), np.empty((end - begin, points))
        # Where memory is short the points take turns, each time beside the first.
        most = max(2 * MAX_LATTICE_CELLS // end, 1)
        for first in range(1, max(points, 2), most):
            turn = [0, *range(first, min(first + most, points))]
            ratios = self._evaluate(values, turn)
            scales[:, turn], last[:, turn] = self._kernel.sums(self._logs, ratios), ratios[begin:]
        return scales, self.state_after(self._tables[-1])._replace(ratios=last)

    def maxima(self, values: Values) -> State:
        """Return the last state, with the likeliest way to each entry in place of the sum."""
        self._plan()
        self._evaluate(values, [0])
        self._kernel.maxima(self._logs)
        del self._formulas
        return self.state_after(self._tables[-1])

    def profile(self, later: Floats, best: Floats, floor: float) -> Floats:
        """After `maxima`, do as `Elimination.profile` does. Return the first state's ``later``."""
        later = np.append(np.full(self._edges[-2], -np.inf), later)
        self._kernel.profile(later, best, floor)
        return later[self._edges[0] : self._edges[1]]


def _binomial_parts(chance: Callable[[Values], Numeric], typical: float) -> list[_LogMass]:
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
