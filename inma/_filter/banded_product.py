"""Sum a chain's product over only some cells of each table, where `Product` would fill them all.

Those cells lie in the table's band, if it has one. A table that leads from one wide variable to
another is also *sampled*: the state that it leaves is mostly smooth, so it is summed at a few nodes
and interpolated at the others.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from inma._base.kernels.listed import add_terms
from inma._base.kernels.masses import ratios
from inma._base.limits import MAX_LATTICE_CELLS, MAX_LATTICE_WORK, TooCostly
from inma._base.typing import Floats, Integers, Values
from inma._filter.bands import Bands, Table, tables
from inma._filter.chain import Chain, Lattice, ranges
from inma._filter.product import Sums, check_size
from inma._filter.subdivision import subdivided

# Bands may have this share of the terms that whole tables may.
_BANDED_SHARE = 0.2

# For each variable, its place among the lattice's nodes in each entry of a state or a table.
_Entries = dict[int, Integers]


def check_work(terms: float, most: float) -> None:
    """Refuse too many terms in bands, given the most that whole tables may have."""
    if terms > _BANDED_SHARE * most:
        limit = round(_BANDED_SHARE * MAX_LATTICE_WORK)
        raise TooCostly(f"it would take more than {limit:,} terms for each count")


class _Step(NamedTuple):
    """A table's cells, and the terms that take one state through them to the next."""

    logs: Floats  # by cell and parameter point, with the weights of the nodes that are summed
    summed: list[Integers]  # by cell: those nodes
    terms: Integers  # ([entry of the state before, cell, entry of the next state], term)
    places: Integers  # where the next state's entries would stand, were it held whole
    whole: int

    def advance(self, state: Floats, relative: Floats) -> tuple[Floats, Floats]:
        """Return the next state's logarithms, and the ratios of nearby points to the first."""
        nearby, first = np.ones((len(self.logs), relative.shape[1])), self.logs[:, 0].copy()
        if self.logs.shape[1] > 1:
            ratios(self.logs, nearby)
        return add_terms(state, relative, first, nearby, self.terms, len(self.places))


class _Sampled(NamedTuple):
    """A step to a state of one variable, which lists the terms for any of that one's nodes."""

    step_to: Callable[[Integers], _Step]
    nodes: Integers
    places: Integers
    whole: int

    def advance(self, state: Floats, relative: Floats) -> tuple[Floats, Floats]:
        """Do as `_Step.advance` does."""

        def logs_at(places: Integers) -> Floats:
            logs, nearby = self.step_to(places).advance(state, relative)
            return np.column_stack([logs, np.log(nearby)])

        found = subdivided(logs_at, self.nodes)
        return found[:, 0].copy(), np.exp(found[:, 1:])


class BandedProduct:
    """A chain's tables on one lattice, with the methods of `Product`. It holds one at a time."""

    def __init__(
        self,
        chain: Chain,
        lattice: Lattice,
        bands: Bands,
        openings: list[Floats] | None,
        is_sampled: NDArray[np.bool_],
        cells: int,
        most_work: float,
    ) -> None:
        self._chain, self._lattice, self.cells = chain, lattice, cells
        self._is_sampled = is_sampled
        self._sizes, self._work, self._most_work = np.diff(lattice.starts).tolist(), 0, most_work
        self._members = [[v for v in row if v >= 0] for row in chain.members.tolist()]
        self._tables = dict(tables(chain, bands))
        self._given = dict(
            zip(chain.openings.tolist(), map(np.ravel, openings or ()), strict=False)
        )

    def _steps(self, values: Values) -> Iterator[_Step | _Sampled]:
        """List each table's terms, and evaluate the cells that they use."""
        last_use = {v: i for i, own in enumerate(self._members) for v in own}
        state: _Entries = {}
        places, self._work = np.zeros(1, np.int64), 0
        for i, own in enumerate(self._members):
            table, given = self._tables.get(i), self._given.get(i)
            summed = [v for v in own if last_use[v] == i]
            kept = sorted({*state, *own} - set(summed))
            if self._is_sampled[i] and len(state) == 1 and list(state) == summed:
                (v,) = kept
                step_to = partial(self._step_to, values, self._tables[i], state, v)
                places = np.arange(self._sizes[v])
                state = {v: self._lattice.starts[v] + places}
                yield _Sampled(step_to, self._lattice.nodes[state[v]], places, len(places))
                continue
            sources, joined = self._join(state, len(places), own, table, given)
            own_places, cells, at = self._distinct(joined, own, len(sources))
            places, targets, state = self._distinct(joined, kept, len(sources))
            logs = self._logs(values, table, at, summed, len(own_places))
            if given is not None:
                logs += given[own_places, None]
            terms = np.array([sources, cells, targets])
            yield _Step(logs, [at[v] for v in summed], terms, places, self._volume(kept))

    def _step_to(
        self, values: Values, table: Table, state: _Entries, v: int, places: Integers
    ) -> _Step:
        """List the terms that lead from a state of one variable to some nodes of the next."""
        ((u, held),), starts = state.items(), self._lattice.starts
        targets, joined = self._join({v: starts[v] + places}, len(places), [u, v], table, None)
        entries = np.full(self._sizes[u], -1)
        entries[held - starts[u]] = np.arange(len(held))
        sources = entries[joined[u] - starts[u]]
        cells = np.flatnonzero(sources >= 0)
        joined = {w: at[cells] for w, at in joined.items()}
        logs = self._logs(values, table, joined, [u], len(cells))
        terms = np.array([sources[cells], np.arange(len(cells)), targets[cells]])
        return _Step(logs, [], terms, places, self._sizes[v])

    def _logs(
        self, values: Values, table: Table | None, cells: _Entries, summed: list[int], n: int
    ) -> Floats:
        """Return the cells' logarithms by point, with the weights of the nodes that are summed."""
        logs = sum((self._lattice.log_weights[cells[v]] for v in summed), np.zeros(n))[:, None]
        return logs + table.log_masses(values, self._axes(table, cells, n)) if table and n else logs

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

    def _axes(self, table: Table, entries: _Entries, n: int) -> Integers:
        own = self._members[table.block.tables[table.row]]
        return table.axes({v: self._lattice.nodes[entries[v]] for v in own if v in entries}, n)

    def _join(
        self, state: _Entries, n: int, own: list[int], table: Table | None, given: Floats | None
    ) -> tuple[Integers, _Entries]:
        """Extend a state by a table's new variables. Also return the entry that each came from."""
        sources, (nodes, starts, _) = np.arange(n), self._lattice
        new = sorted((v for v in own if v not in state), key=self._sizes.__getitem__)
        for v in new:
            first, sizes = np.zeros(n, np.int64), np.full(n, self._sizes[v])
            if v == new[-1] and table and table.block.has_band and self._sizes[v] > 1:
                axes = self._axes(table, state, n)
                first, sizes = table.span(axes, v, nodes[starts[v] : starts[v + 1]])
            n = int(sizes.sum())
            check_size(4 * n)
            state = {u: np.repeat(at, sizes) for u, at in state.items()}
            state[v], sources = ranges(starts[v] + first, sizes), np.repeat(sources, sizes)
        self._work += n
        check_work(self._work, self._most_work)
        if given is not None:
            possible = given[self._places(state, own, n)] > -np.inf
        elif table and table.block.has_band and not new:
            possible = table.in_band(self._axes(table, state, n))
        else:
            return sources, state
        return sources[possible], {v: at[possible] for v, at in state.items()}

    @np.errstate(all="ignore")
    def profiles(self, values: Values) -> Floats:
        """Return, for each node, the log-probability of the likeliest path through it."""
        profile, best, forward = np.full(len(self._lattice.nodes), -np.inf), np.zeros(1), []
        held = 0
        for step in self._steps(values):
            assert isinstance(step, _Step)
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

    def _forward(
        self, values: Values, n_points: int
    ) -> Iterator[tuple[_Step | _Sampled, Floats, Floats]]:
        """Yield each step, its state in logarithms, and the log of the scale at each point."""
        state, relative = np.zeros(1), np.ones((1, n_points))
        for step in self._steps(values):
            state, relative = step.advance(state, relative)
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


def _largest(terms: Floats, groups: Integers, size: int) -> Floats:
    largest = np.full(size, -np.inf)
    np.maximum.at(largest, groups, terms)
    return largest
