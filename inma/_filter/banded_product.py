"""List the cells in each table's band that the state before it reaches, one table at a time."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from inma._base.limits import MAX_LATTICE_CELLS
from inma._base.typing import Floats, Integers, Values
from inma._filter.bands import Bands, Table, tables
from inma._filter.chain import Chain, Lattice, ranges
from inma._filter.listed_product import Listed, ListedProduct
from inma._filter.product import check_size

# For each variable, its place among the lattice's nodes in each entry of a state or a table.
_Entries = dict[int, Integers]


class BandedProduct(ListedProduct):
    """A chain whose state may have several variables, and be a band itself."""

    def __init__(
        self,
        chain: Chain,
        lattice: Lattice,
        bands: Bands,
        openings: list[Floats] | None,
        terms: Floats,
        most_work: float,
    ) -> None:
        super().__init__(chain, lattice, openings, terms, most_work)
        self._sizes, self._tables = np.diff(lattice.starts).tolist(), dict(tables(chain, bands))
        self._members = [[v for v in row if v >= 0] for row in chain.members.tolist()]

    def _steps(self, values: Values) -> Iterator[Listed]:
        last_use = self._chain.last_use.tolist()
        state: _Entries = {}
        places = np.zeros(1, np.int64)
        for i, own in enumerate(self._members):
            table, given = self._tables.get(i), self._given.get(i)
            summed = [v for v in own if last_use[v] == i]
            kept = sorted({*state, *own} - set(summed))
            sources, joined = self._join(state, len(places), own, table, given)
            own_places, cells, at = self._distinct(joined, own, len(sources))
            places, targets, state = self._distinct(joined, kept, len(sources))
            logs = self._logs(values, table, at, summed, len(own_places))
            if given is not None:
                logs += given[own_places, None]
            terms = np.array([sources, cells, targets])
            yield Listed(logs, [at[v] for v in summed], terms, places, self._volume(kept))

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
        own = self._members[table.block.tables[table.row[0]]]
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
                counts = nodes[starts[v] : starts[v + 1]]
                low, high = table.span(self._axes(table, state, n), v, counts[0], counts[-1])
                first = np.searchsorted(counts, low)
                sizes = np.searchsorted(counts, high, side="right") - first
            check_size(4 * (n := int(sizes.sum())))
            state = {u: np.repeat(at, sizes) for u, at in state.items()}
            state[v], sources = ranges(starts[v] + first, sizes), np.repeat(sources, sizes)
        self._count(n)
        if given is not None:
            possible = given[self._places(state, own, n)] > -np.inf
        elif table and table.block.has_band and not new:
            possible = table.in_band(self._axes(table, state, n))
        else:
            return sources, state
        return sources[possible], {v: at[possible] for v, at in state.items()}

    def batch_size(self) -> int:
        return 4 * max(MAX_LATTICE_CELLS // (5000 * max(self._sizes)), 1)
