"""List the cells of a chain whose state is never more than one variable.

Each table is then a *link* between at most two variables. Its cells do not depend on the state that
meets it, so those of many links are listed and evaluated together.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from inma._base.typing import Floats, Integers, Values
from inma._filter.bands import Bands, Table
from inma._filter.chain import UNBOUNDED, Chain, Lattice, ranges
from inma._filter.listed_product import Listed, ListedProduct, Sampled

# About this many cells are evaluated together.
_BATCH = 30_000


class Links(NamedTuple):
    """By table: the variable of the state before it, and of the state after it; -1 for none.

    For each node of the ``outer`` variable, the table lists those of the ``inner`` one in its band.
    The inner variable is always summed out.
    """

    before: Integers
    after: Integers
    outer: Integers
    inner: Integers

    @property
    def is_step(self) -> NDArray[np.bool_]:
        """Mark the links that lead from one variable to another."""
        return np.asarray((self.inner == self.before) & (self.before >= 0) & (self.after >= 0))


def links_of(chain: Chain) -> Links | None:
    """Return the links, if every table is one."""
    tables, places = np.nonzero(chain.members >= 0)
    variables, n = chain.members[tables, places], len(chain.members)
    first, last = np.full(len(chain.bounds), n), np.zeros(len(chain.bounds), np.int64)
    np.minimum.at(first, variables, tables)
    np.maximum.at(last, variables, tables)
    held = np.bincount(ranges(first, last - first + 1), minlength=n)
    carried = ranges(first, last - first)
    if held.max() > 2 or np.bincount(carried, minlength=n).max() > 1:
        return None
    after = np.full(n, -1)
    after[carried] = np.repeat(np.arange(len(first)), last - first)
    before = np.append(-1, after[:-1])
    # Where both variables are summed out, either may be the outer one.
    summed = np.where(chain.members == after[:, None], -1, chain.members)
    inner = summed.max(axis=1)
    others = np.where(summed == inner[:, None], -1, summed).max(axis=1)
    return Links(before, after, np.maximum(after, others), inner)


class LinkedProduct(ListedProduct):
    """A chain of links. Those that are ``is_sampled`` are summed at only some of their nodes."""

    def __init__(
        self,
        chain: Chain,
        lattice: Lattice,
        bands: Bands,
        openings: list[Floats] | None,
        terms: Floats,
        most_work: float,
        links: Links,
        is_sampled: NDArray[np.bool_],
    ) -> None:
        super().__init__(chain, lattice, openings, terms, most_work)
        self._links, self._is_sampled, self._terms = links, is_sampled, terms
        # The variable -1 has the one node zero, which comes last.
        self._nodes, self._log_weights = (np.append(a, 0) for a in lattice[::2])
        self._starts, self._sizes = lattice.starts, np.append(np.diff(lattice.starts), 1)
        self._keys = self._nodes + UNBOUNDED * np.repeat(np.arange(len(self._sizes)), self._sizes)
        self._blocks = [Table.all_of(block, bands) for block in chain.blocks]
        self._block_of, self._row_of = np.full((2, len(terms)), -1)
        for number, block in enumerate(chain.blocks):
            self._block_of[block.tables] = number
            self._row_of[block.tables] = np.arange(len(block.tables))

    def _steps(self, values: Values) -> Iterator[Listed | Sampled]:
        sampled, outer = self._is_sampled, self._links.outer
        ends = np.diff((self._terms * ~sampled).cumsum() // _BATCH) > 0
        for batch in np.split(np.arange(len(outer)), 1 + np.flatnonzero(ends)):
            whole = batch[~sampled[batch]]
            sizes = self._sizes[outer[whole]]
            listed = self._list(values, whole, ranges(0 * sizes, sizes), sizes)
            for i in batch.tolist():
                if sampled[i]:
                    places = np.arange(self._sizes[outer[i]])
                    nodes = self._nodes[self._starts[outer[i]] + places]
                    yield Sampled(partial(self._steps_to, values, i), nodes, places, len(places))
                else:
                    yield next(listed)

    def _steps_to(self, values: Values, i: int, places: Integers) -> Iterator[Listed]:
        """List the terms that lead to some nodes of the next state, a batch at a time."""
        table = self._blocks[self._block_of[i]]
        most = len(places) * self._sizes[self._links.inner[i]] * (not table.block.has_band)
        for own in np.array_split(places, min(1 + most // _BATCH, len(places))):
            yield from self._list(values, np.array([i]), own, np.array([len(own)]))

    def _list(
        self, values: Values, tables: Integers, places: Integers, lengths: Integers
    ) -> Iterator[Listed]:
        """Yield some tables' steps, given so many places among each one's outer nodes."""
        before, after, outer, inner = (own[tables] for own in self._links)
        owners = np.repeat(np.arange(len(tables)), lengths)
        outer_nodes = self._starts[outer[owners]] + places
        first, sizes = self._bands(tables[owners], outer_nodes)
        self._count(int(sizes.sum()))
        rows = np.repeat(np.arange(len(owners)), sizes)
        owner, outer_nodes, inner_nodes = owners[rows], outer_nodes[rows], ranges(first, sizes)
        is_kept, is_inner = (after >= 0)[owner], (before == inner)[owner]
        weights = self._log_weights[inner_nodes] + self._log_weights[outer_nodes] * ~is_kept
        sources = np.where(is_inner, inner_nodes, outer_nodes) - self._starts[before[owner]]
        targets = (rows - (lengths.cumsum() - lengths)[owner]) * is_kept
        edges = np.searchsorted(owner, np.arange(len(tables) + 1))
        cells = np.arange(len(rows)) - edges[owner]
        terms = np.array([sources * (before >= 0)[owner], cells, targets])
        logs = weights[:, None] + self._logs(values, tables[owner], outer_nodes, inner_nodes)
        for at, i in enumerate(tables.tolist()):
            own, size = slice(*edges[at : at + 2]), lengths[at] if after[at] >= 0 else 1
            if i in self._given:  # which has no inner variable
                logs[own] += self._given[i][:, None]
            summed = [inner_nodes[own]] * bool(inner[at] >= 0)
            summed += [outer_nodes[own]] * bool(outer[at] != after[at])
            yield Listed(logs[own], summed, terms[:, own].copy(), np.arange(size), size)

    def _by_block(self, tables: Integers) -> Iterator[tuple[Integers, Table]]:
        """Group entries by the block of their table. The tables around a segment have none."""
        blocks = self._block_of[tables]
        for number, block in enumerate(self._blocks):
            if len(at := np.flatnonzero(blocks == number)):
                yield at, block.take(self._row_of[tables[at]])

    def _axes(self, table: Table, variables: Integers, nodes: Integers) -> Integers:
        """Return the indices of some entries, with only one of the variables above zero."""
        return table.block.constants[:, table.row] + table.signs(variables) * self._nodes[nodes]

    def _bands(self, tables: Integers, outer_nodes: Integers) -> tuple[Integers, Integers]:
        """Return, for each outer node, the first inner one in the band and how many there are."""
        outer, inner = self._links.outer[tables], self._links.inner[tables]
        first, sizes = self._starts[inner], self._sizes[inner]
        for at, table in self._by_block(tables):
            if table.block.has_band:
                ends = self._nodes[first[at]], self._nodes[first[at] + sizes[at] - 1]
                axes = self._axes(table, outer[at], outer_nodes[at])
                found = np.clip(table.span(axes, inner[at], *ends), -1, UNBOUNDED / 2)
                low, high = np.floor(found).astype(np.int64) + inner[at] * UNBOUNDED
                low, high = self._keys.searchsorted([low, high + 1])
                has_choice = sizes[at] > 1
                first[at[has_choice]] = low[has_choice]
                sizes[at[has_choice]] = (high - low)[has_choice]
        return first, sizes

    def _logs(
        self, values: Values, tables: Integers, outer_nodes: Integers, inner_nodes: Integers
    ) -> Floats:
        """Return the logarithms of some cells, by cell and parameter point."""
        logs = np.zeros((len(tables), next(iter(values.values())).shape[-1]))
        for at, table in self._by_block(tables):
            axes = self._axes(table, self._links.outer[tables[at]], outer_nodes[at])
            axes += table.signs(self._links.inner[tables[at]]) * self._nodes[inner_nodes[at]]
            logs[at] = table.log_masses(values, axes)
        return logs

    def batch_size(self) -> int:
        """Return how many nearby points `sums_nearby` can take at once."""
        return 4 * max(int(1e7 // (4 * max(self._terms[~self._is_sampled].max(), _BATCH))), 1)
