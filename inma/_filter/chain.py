"""A model's step written out for every time, as one product of tables over numbered variables.

Observed counts become constants, so only the hidden variables remain. Their tables hold just the
values that a lattice asks for, and so do not grow with the counts.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from itertools import compress
from typing import NamedTuple

import numpy as np

from inma._base import censoring
from inma._base.limits import MAX_LATTICE_CELLS, TooCostly
from inma._base.special import aranges
from inma._base.typing import Booleans, Floats, Integers, Numeric, Values
from inma._filter.graph import Axis, Factor, Swap, Variable, count
from inma._filter.programs import Programs

UNBOUNDED = 2**40
# A state with more variables than this could not be held, even with two nodes for each.
_MOST_VARIABLES = 28


def check_size(entries: float) -> None:
    """Refuse to hold too many entries at once."""
    if entries > MAX_LATTICE_CELLS:
        raise TooCostly(f"its lattice would have more than {MAX_LATTICE_CELLS:,} entries")


class Segments(NamedTuple):
    """Stretches of time that are filtered apart. Each treats the counts after it as missing.

    A segment that is ``resumed`` takes its first state from a given table. One that ``predicts``
    does not see its last counts either. It ends halfway through that step, and leaves the
    distribution of the survivors there.
    """

    start: Integers
    stop: Integers
    resumed: Booleans
    predicts: bool = False


class Scopes(NamedTuple):
    """The variables in play at each table, a column each: the sooner summed, the further down.

    A column begins with at least one -1, which stands for a variable with the single value 0, and
    ends with one if the table sums nothing. The other fields mark the variables of the states
    ``before`` and ``after`` each table.
    """

    variables: Integers
    before: Booleans
    after: Booleans

    def state_before(self, table: int) -> list[int]:
        """Return the variables of the state before a table."""
        return list(self.variables[self.before[:, table], table])


class Block(NamedTuple):
    """One factor at all the steps at which the same of its axes are summed out."""

    factor: Factor
    tables: Integers  # the places of these tables in the product
    part: int  # which part of those tables it is
    members: Integers  # (table, the factor's variable) -> hidden variable, or -1 for a constant
    axes: list[Axis]  # those that are not summed out
    coefficients: Integers  # (axis, the factor's variable)
    constants: Integers  # (axis, table)

    @property
    def chance(self) -> Callable[[Values], Numeric] | None:
        """The chance to survive, if the tables are just a binomial thinning."""
        term, *others = self.factor.terms
        return term.chance if not others and len(term.axes) == len(self.axes) == 2 else None

    @property
    def has_band(self) -> bool:
        """Whether each table's mass lies along a line, which `band` describes."""
        term, *others = self.factor.terms
        return term.band is not None and not others and len(term.axes) == len(self.axes)

    def band(self, values: Values, axes: Integers) -> tuple[Floats, Floats]:
        """Return how far entries are from that line, and the variance there, at one point."""
        (term,), indices = self.factor.terms, dict(zip(self.axes, axes[..., None], strict=True))
        residual, variance = term.evaluate(term.band, values, indices)
        return residual[:, 0], variance[:, 0]

    def log_mass(self, values: Values, *axes: Integers) -> Floats:
        """Return the logarithms of single entries, given a column of indices for each axis."""
        indices = dict(zip(self.axes, axes, strict=True))
        logs = (term.evaluate(term.log_mass, values, indices) for term in self.factor.terms)
        return np.atleast_2d(reduce(np.logaddexp, map(np.asarray, logs)))

    def signs(self, variables: Integers, tables: Integers | slice = slice(None)) -> Integers:
        """Return, by axis, the coefficients of some variables, in a column for each table."""
        is_member = (self.members[tables].T.copy()[:, None] == variables) & (variables >= 0)
        return np.asarray(np.einsum("av,vlt->alt", self.coefficients, 1 * is_member))

    def axes_at(self, path: Integers) -> Integers:
        """Return each table's indices, given the values of the hidden variables."""
        return np.asarray(self.constants + self.coefficients @ np.append(path, 0)[self.members].T)


class Chain:
    """The tables of all the segments, in order. Each segment has one before and after its steps."""

    def __init__(
        self,
        programs: Programs,
        counts: Integers,
        rows: Integers,
        segments: Segments,
        swaps: tuple[Swap, ...],
    ) -> None:
        self.has_narrow_innovations = programs.has_narrow_innovations
        programs = programs.on_lattices
        graph, lengths = programs.graph, segments.stop - segments.start
        self.segments, self._variables, self._swaps = segments, programs.variables, swaps
        self.first_steps = np.cumsum(lengths) - lengths
        self.last_steps = self.first_steps + lengths - 1
        self._number_variables(programs, counts, rows)

        factors, present = self._tables(programs)
        if any(factor.part for factor in factors) and not segments.predicts:
            self._leave_out_the_unseen(factors, present)
        self.may_be_inflated = any(factor.may_be_inflated for factor in factors)
        self.has_widths = any(factor.terms[0].widths for factor in factors)
        # The parts of a moving average's innovation share one table. Apart, each would leave a
        # state that has the common part as a further variable.
        parts = [0, *(0 if graph.observed else factor.part for factor in factors), 0]
        places = (present & np.equal(parts, 0)).cumsum().reshape(present.shape) - 1
        self.first_table_of_step = places[np.arange(len(places)), present.argmax(axis=1)]
        self.openings, self.closings = places[self.first_steps, 0], places[self.last_steps, -1]

        blocks: list[Block] = []
        for at, factor in enumerate(factors, start=1):
            blocks += self._blocks(factor, parts[at], np.flatnonzero(present[:, at]), places[:, at])
        before = self._ids[:, self._columns(graph.before)]
        left = self._columns(graph.survivors if segments.predicts else graph.after)
        ends = [
            (self.openings, np.where(segments.resumed[:, None], before[self.first_steps], -1)),
            (self.closings, self._ids[self.last_steps][:, left]),
        ]
        self._assemble(blocks, ends, before)
        self.n_carried = (self.before >= 0).sum(axis=1).max()  # the most variables in a state
        # Whether a state can be known from a few of its nodes, and interpolated between them. With
        # two variables, each must be thinned into the next state at once.
        is_plain = not (self.may_be_inflated or self._has_censored)
        is_paired = is_plain and len(graph.before) == 2 and programs.lookahead == 1
        self.may_be_smooth = is_paired or (is_plain and self.n_carried < 2)
        # The thinnings just before which a state may be interpolated.
        self.thinnings = [b for b in self.blocks if is_paired and b.has_band and b.factor.forward]
        self.kept = np.zeros(len(self.bounds), bool)
        if segments.predicts:
            self.kept[self.left[self.left >= 0]] = True

    def _tables(self, programs: Programs) -> tuple[list[Factor], Booleans]:
        """List the factors, and mark by step which of them it has, between the two end tables."""
        graph, n, steps = programs.graph, programs.n_surviving, np.arange(self.last_steps[-1] + 1)
        is_first, is_last = np.zeros((2, len(steps)), bool)
        is_first[self.first_steps] = is_last[self.last_steps] = True
        opens, is_whole = is_first.copy(), ~(is_last & self.segments.predicts)
        self._is_whole, self._survivors = is_whole, graph.survivors
        opens[self.first_steps[self.segments.resumed]] = False
        factors = list(graph.factors)
        if graph.observed:  # a swap may leave the second lag's table with the fewer variables
            factors[:n] = sorted(factors[:n], key=self._series_and_size)
        if graph.observed and not self.segments.predicts:
            # To finish one series before the other is begun keeps fewer variables in the state.
            factors.sort(key=lambda f: max(v.series for v in f.variables))
        groups = [
            (graph.opening, opens),
            (factors[:n], ~(opens & bool(graph.closing))),
            (factors[n:], is_whole),
            (graph.closing, is_last & is_whole),
        ]
        marks = [is_first, *(steps for group, steps in groups for _ in group), is_last]
        return [f for group, _ in groups for f in group], np.column_stack(marks)

    def _series_and_size(self, factor: Factor) -> tuple[int, int]:
        axes, swaps = list(factor.terms[0].axes), (s for s in self._swaps if not s.in_gaps)
        return factor.variables[0].series, self._signs(axes, swaps).any(axis=0).sum()

    def _leave_out_the_unseen(self, factors: list[Factor], present: Booleans) -> None:
        """If a segment ends with half of a pair, the other half's own tables there sum to one."""
        owners = [{v.series for v in factor.variables if v.is_count} for factor in factors]
        for j in range(2):
            column = self._variables.index(count(j, 0))
            steps = self.last_steps[self._absent[self.last_steps, column]]
            present[np.ix_(steps, [False, *(series == {j} for series in owners), False])] = False
            self._ids[steps, column] = -1

    def _columns(self, variables: tuple[Variable, ...]) -> list[int]:
        return [self._variables.index(variable) for variable in variables]

    def _number_variables(self, programs: Programs, counts: Integers, rows: Integers) -> None:
        """By step and variable: its count, its value if that is known, and else its number."""
        lengths = self.segments.stop - self.segments.start
        segment = np.repeat(np.arange(len(lengths)), lengths)
        series, offsets, *marks = np.array([variable[1:] for variable in self._variables]).T
        is_count, is_summed, is_row = np.array(marks, bool)
        at = aranges(self.segments.start, lengths)[:, None] + offsets
        seen = (at >= 0) & (at < (self.segments.stop - self.segments.predicts)[segment, None])
        cells = np.where(seen, counts[at.clip(0, len(counts) - 1), series], censoring.MISSING)
        least, total = censoring.ranges(cells)
        # A censored count is the least that it may be, plus a hidden variable.
        least, self._has_censored = least * is_count, (cells < censoring.MISSING).any()
        self._absent = total < 0
        if self.segments.predicts and any(v.summed_if_missing for v in programs.graph.survivors):
            self._absent &= at != self.segments.stop[segment, None] - 1
        known = is_row | (is_count & (cells >= 0)) | (is_summed & self._absent)
        self._known = np.where(is_row, rows[at.clip(0, len(rows) - 1)], least)
        self._ids = np.arange(total.size).reshape(total.shape)
        later = np.flatnonzero(segment[1:] == segment[:-1]) + 1
        pairs = zip(*map(self._columns, (programs.graph.before, programs.graph.after)), strict=True)
        for old, new in sorted(pairs, key=lambda pair: -offsets[pair[0]]):
            self._ids[later, old] = self._ids[later - 1, new]
        self._ids[known] = -1
        self._count, self._series = total - least, np.broadcast_to(series, total.shape)

    def _signs(self, axes: list[Axis], swaps: Iterable[Swap] = ()) -> Integers:
        """Return the axes' coefficients, with each swapped axis in the place of its variable."""
        rows = [[(v == axis.plus) - (v in axis.minus) for v in self._variables] for axis in axes]
        signs = np.array(rows, np.int64)
        for swap in swaps:
            place, (other,) = self._variables.index(swap.variable), self._signs([swap.axis])
            shares = signs[:, place] * other[place]
            signs -= shares[:, None] * other
            signs[:, place] = shares
        return signs

    def _blocks(
        self, factor: Factor, part: int, steps: Integers, places: Integers
    ) -> Iterator[Block]:
        """Group the steps by which axes are summed out, and which swaps are left undone."""
        axes = list(dict.fromkeys(axis for term in factor.terms for axis in term.axes))
        patterns = np.zeros(len(steps), np.int64)
        for bit, axis in enumerate(axes):
            if axis.switch:
                patterns += self._absent[steps, self._variables.index(axis.switch)] * 2**bit
        for bit, swap in enumerate(self._swaps, start=len(axes)):
            holds = self._absent[steps, self._variables.index(swap.variable)] | (not swap.in_gaps)
            is_summed = self._is_whole[steps] | (swap.variable not in self._survivors)
            patterns += ~(holds & is_summed) * 2**bit
        for pattern in sorted(set(patterns.tolist())):
            chosen = steps[patterns == pattern]
            applies = [not pattern >> bit & 1 for bit in range(len(axes) + len(self._swaps))]
            used = list(compress(axes, applies))
            signs = self._signs(axes, compress(self._swaps, applies[len(axes) :]))
            columns = np.flatnonzero(signs.any(axis=0))
            coefficients = np.ascontiguousarray(signs[applies[: len(axes)]][:, columns])
            known, members = self._known[chosen][:, columns].T, self._ids[chosen][:, columns]
            constants = coefficients @ known
            yield Block(factor, places[chosen], part, members, used, coefficients, constants)

    def _assemble(
        self, blocks: list[Block], ends: list[tuple[Integers, Integers]], before: Integers
    ) -> None:
        """Number anew the variables that some table has, and find their scopes."""
        parts = [*((block.tables, block.members) for block in blocks), *ends]
        tables = np.concatenate([own.repeat(members.shape[1]) for own, members in parts])
        listed = np.concatenate([members for _, members in parts], None)
        self.n_tables = self.closings[-1] + 1
        first, last = np.full(self._ids.size + 1, self.n_tables), np.full(self._ids.size + 1, -1)
        np.minimum.at(first, listed, tables)
        np.maximum.at(last, listed, tables)
        used, number = np.flatnonzero(last[:-1] >= 0), np.full_like(last, -1)
        number[used] = np.arange(len(used))
        self.scopes = _scopes(first[used], last[used], self.n_tables)
        self.before, self.left = number[before], number[ends[1][1]]
        total = self._count.ravel()[used]
        self.bounds = np.where(total < 0, UNBOUNDED, total)
        self.series = self._series.ravel()[used]
        self.blocks = [block._replace(members=number[block.members]) for block in blocks]


def _scopes(first: Integers, last: Integers, n: int) -> Scopes:
    """Each variable is in play from the first table that has it to the last, which sums it."""
    lives = last - first + 1
    if lives.sum() > _MOST_VARIABLES * n:
        check_size(np.inf)
    tables, listed = aranges(first, lives), np.repeat(np.arange(len(lives)), lives)
    order, sizes = np.lexsort((-last[listed], tables)), np.bincount(tables, minlength=n)
    tables, listed = tables[order], listed[order]
    heights = sizes + (np.bincount(last, minlength=n) == 0)
    variables = np.full((heights.max() + 1, n), -1)
    before, after = np.zeros((2, *variables.shape), bool)
    at = aranges(len(variables) - heights, sizes), tables
    variables[at], before[at], after[at] = listed, first[listed] < tables, last[listed] > tables
    return Scopes(variables, before, after)
