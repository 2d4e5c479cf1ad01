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
from inma._filter.chain import Chain, Lattice, ranges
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
    first, last = np.full(len(chain.bounds), n), chain.last_use
    np.minimum.at(first, variables, tables)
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
        # Shifted apart, the nodes of all the variables can be searched together.
        self._shift = int(self._nodes.max()) + 2
        self._keys = self._nodes + self._shift * np.repeat(np.arange(len(self._sizes)), self._sizes)
        self._blocks = [Table.all_of(block, bands) for block in chain.blocks]
        self._block_of = np.full(len(terms), -1)  # the tables around a segment have none
        for number, block in enumerate(chain.blocks):
            self._block_of[block.tables] = number

    def _steps(self, values: Values) -> Iterator[Listed | Sampled]:
        sampled, outer = self._is_sampled, self._links.outer
        ends = np.diff((self._terms * ~sampled).cumsum() // _BATCH) > 0
        for batch in np.split(np.arange(len(outer)), 1 + np.flatnonzero(ends)):
            steps: dict[int, Listed | Sampled] = {}
            for i in batch[sampled[batch]].tolist():
                nodes = self._nodes[self._starts[outer[i]] : self._starts[outer[i] + 1]]
                steps[i] = Sampled(partial(self._steps_to, values, i), nodes)
            for number in set(self._block_of[batch[~sampled[batch]]].tolist()):
                tables = batch[~sampled[batch] & (self._block_of[batch] == number)]
                sizes = self._sizes[outer[tables]]
                listed = self._list(values, tables, ranges(0 * sizes, sizes), sizes)
                steps |= zip(tables.tolist(), listed, strict=True)
            yield from (steps[i] for i in batch.tolist())

    def _steps_to(self, values: Values, i: int, places: Integers) -> Iterator[Listed]:
        """List the terms that lead to some nodes of the next state, a batch at a time."""
        has_band = self._chain.blocks[self._block_of[i]].has_band
        cells = 0 if has_band else len(places) * self._sizes[self._links.inner[i]]
        for own in np.array_split(places, min(1 + cells // _BATCH, len(places))):
            yield from self._list(values, np.array([i]), own, np.array([len(own)]))

    def _list(
        self, values: Values, tables: Integers, places: Integers, lengths: Integers
    ) -> Iterator[Listed]:
        """Yield the steps of some of a block's tables, given so many outer nodes of each."""
        before, after, outer, inner = (own[tables] for own in self._links)
        outer_nodes = np.repeat(self._starts[outer], lengths) + places
        first, sizes, logs = self._cells(values, np.repeat(tables, lengths), outer_nodes)
        inner_nodes, rows = ranges(first, sizes), np.repeat(np.arange(len(sizes)), sizes)
        logs = logs + self._log_weights[inner_nodes, None]
        first_rows = np.append(0, lengths.cumsum())
        edges = np.append(0, sizes.cumsum())[first_rows].tolist()
        for at, i in enumerate(tables.tolist()):
            own = slice(*edges[at : at + 2])
            terms, size = np.zeros((3, own.stop - own.start), np.int64), 1
            terms[1] = np.arange(terms.shape[1])
            summed = [inner_nodes[own]] if inner[at] >= 0 else []
            if before[at] >= 0:
                nodes = inner_nodes[own] if before[at] == inner[at] else outer_nodes[rows[own]]
                terms[0] = nodes - self._starts[before[at]]
            if after[at] >= 0:
                terms[2], size = rows[own] - first_rows[at], int(lengths[at])
            elif outer[at] >= 0:
                summed.append(outer_nodes[rows[own]])
                logs[own] += self._log_weights[summed[-1], None]
            if i in self._given:  # which has no inner variable
                logs[own] += self._given[i][:, None]
            yield Listed(logs[own], summed, terms, np.arange(size), size)

    def _cells(
        self, values: Values, tables: Integers, outer_nodes: Integers
    ) -> tuple[Integers, Integers, Floats]:
        """Return each outer node's first inner one and their number, and the cells' logarithms."""
        outer, inner = self._links.outer[tables], self._links.inner[tables]
        first, sizes = self._starts[inner], self._sizes[inner]
        if (number := self._block_of[tables[0]]) < 0:
            return first, sizes, np.zeros((sizes.sum(), 1))
        block = self._chain.blocks[number]
        table = self._blocks[number].take(block.tables.searchsorted(tables))
        axes = block.constants[:, table.row] + table.signs(outer) * self._nodes[outer_nodes]
        if block.has_band:
            ends = table.span(axes, inner, self._nodes[first], self._nodes[first + sizes - 1])
            low, high = np.clip(ends, -1, self._shift - 2).astype(np.int64) + inner * self._shift
            low, high = self._keys.searchsorted([low, high + 1])
            first, sizes = np.where(sizes > 1, [low, high - low], [first, sizes])
        self._count(n := int(sizes.sum()))
        axes, signs = (np.repeat(own, sizes, axis=1) for own in (axes, table.signs(inner)))
        axes += signs * self._nodes[ranges(first, sizes)]
        if np.any(table.blur):
            table = table.take(np.repeat(np.arange(len(sizes)), sizes))
        return first, sizes, table.log_masses(values, axes) if n else np.zeros((0, 1))

    def batch_size(self) -> int:
        return 4 * max(int(1e7 // (4 * max(self._terms[~self._is_sampled].max(), _BATCH))), 1)
