"""Sums and maxima of a product of tables, over hidden variables that each have a list of nodes.

The tables are multiplied in one after another, and each variable is summed out after the last
table that has it::

    after[kept variables] = sum over the others of before[...] * table[...] * weights

A table may be the product of up to three *parts*. States and parts are arrays of logarithms, and
are held alike. An array has a *row* for each combination of the nodes of all its variables but the
last. Of that last variable a row holds one *run* of neighbouring nodes, outside which the array is
negligible. A run is (first node, stop, offset).

The entry for a node stands at the offset plus the node's number. In a part that has a ``grain``, it
stands at the offset plus ``slope * (count - first count) / grain``, so that rows can share entries.
"""

import cython
import numpy as np
from cython.cimports.inma._base.kernels.native import (
    INFINITY,
    Floats1,
    Floats2,
    GivenFloats1,
    GivenFloats2,
    GivenInts1,
    GivenInts2,
    GivenInts3,
    Int,
    Ints1,
    Ints2,
    Ints3,
    Places,
    exponentials,
    log,
    weighted_products,
)

from inma._base.typing import Floats, Integers

# The arrays of a table: the state before it, its parts, and the state after it.
_BEFORE = cython.declare(Int, 0)
_AFTER = cython.declare(Int, 4)
# A term this far below the largest of its sum, in logarithms, is lost in rounding.
_NEGLIGIBLE = cython.declare(cython.double, -34.0)
# Ratios to the first parameter point are scaled back long before they could overflow.
_LARGEST_RATIO = cython.declare(cython.double, 1e20)


def narrow_runs(runs: Ints2, starts: GivenInts1, counts: GivenInts1, ends: GivenFloats2) -> None:
    """Keep each run (first, stop) of several nodes to those whose counts are between two ends."""
    for row in range(len(runs)):
        for end in range(2 if runs[row, 1] - runs[row, 0] > 1 else 0):
            low: Int = runs[row, 0]
            high: Int = runs[row, 1]
            while low < high:
                middle: Int = (low + high) // 2
                low, high = (
                    (low, middle)
                    if counts[starts[row] + middle] > ends[end, row]
                    else (middle + 1, high)
                )
            runs[row, end] = low


@cython.final
@cython.cclass
class Elimination:
    """A stretch of tables, each with one nested loop, or *level*, for every variable in play.

    The variables that are kept come first, and the last level is summed. The first level has one
    node, and stands in where an array has no variable; see `Scopes`.

    The caller finds the rows in ``layout``, describes the parts by `set_runs`, and calls `plan`.
    """

    # The lattice; and by table and level, the variable, its first node there and their number.
    counts: GivenInts1
    log_weights: GivenFloats1
    variables: Ints2
    starts: Ints2
    sizes: Ints2
    # By table and array: the last level, the rows, and how each level moves through those.
    last_levels: Ints2
    first_rows: Ints2
    n_rows: Ints2
    strides: Ints3
    # The same for how the parts are held. Those that are not used are constant.
    is_used: Ints2
    slopes: Ints2
    grains: Ints2
    runs: Ints2
    edges: Ints1
    most_terms: Int  # in any one sum
    # Where the loops stand: the table, the row of the next state, and the node at each level.
    table: Int
    row: Int
    nodes: Ints1
    # The arrays that this table multiplies. For each, how far its nodes are from a row's offset,
    # and where the present range of nodes has its node zero.
    n_arrays: Int
    arrays: Ints1
    shifts: Places
    inner: Ints1
    offsets: Ints1
    first: Int
    stop: Int
    # The entries of all the parts and of all the states.
    logs: GivenFloats1
    states: Floats1
    # The terms of one sum: their number, their logarithms, and by array the entries that they use.
    n_terms: Int
    terms: Floats1
    places: Places

    def __init__(self, scopes, first: Int, lattice, layout: Ints3, check):
        """Number the rows of some tables of a chain, from the ``first`` on.

        This fills in ``layout``: by table and array, the first row, their number, and the last
        variable. ``check`` may refuse the room that is needed.
        """
        variables: GivenInts2
        holds: GivenInts3
        (variables, holds), n = scopes, layout.shape[1]
        depth: Int = variables.shape[0]
        starts: GivenInts1
        sizes: GivenInts1
        self.counts, self.log_weights, starts, sizes = lattice
        self.variables, self.starts, self.sizes = np.empty((3, n, depth), np.int64)
        self.first_rows, self.n_rows = layout[0], layout[1]
        by_array = np.zeros((4, n, _AFTER + 1), np.int64)
        self.last_levels, self.is_used, self.slopes, self.grains = by_array
        self.strides = np.zeros((n, _AFTER + 1, depth), np.int64)
        self.nodes = np.zeros(depth, np.int64)
        row: Int = 0
        self.most_terms = 1
        for i in range(n):
            terms: Int = 1
            for level in range(depth):
                v: Int = variables[level, first + i]
                self.variables[i, level], v = v, v if v >= 0 else len(sizes) - 1
                self.starts[i, level], self.sizes[i, level] = starts[v], sizes[v]
                terms *= 1 if holds[_AFTER, level, first + i] else sizes[v]
            self.most_terms, self.is_used[i, _BEFORE] = max(self.most_terms, terms), 1
            for array in range(_AFTER + 1):
                rows: Int = 1
                for level in range(depth - 1, 0, -1):
                    if holds[array, level, first + i] and self.last_levels[i, array]:
                        self.strides[i, array, level], rows = rows, rows * self.sizes[i, level]
                    elif holds[array, level, first + i]:
                        self.last_levels[i, array] = level
                row -= rows if i and array == _BEFORE else 0  # the last table has left that state
                self.first_rows[i, array], self.n_rows[i, array], row = row, rows, row + rows
                layout[2, i, array] = self.variables[i, self.last_levels[i, array]]
        check(max(row, self.most_terms))
        self.runs = np.empty((row, 3), np.int64)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _go_to_row(self, array: Int, row: Int) -> cython.void:
        for level in range(1, self.last_levels[self.table, array]):
            stride = self.strides[self.table, array, level]
            self.nodes[level] = row // stride if stride else 0
            row -= self.nodes[level] * stride

    def linear(
        self,
        tables: GivenInts1,
        part: Int,
        members: GivenInts2,
        form: GivenInts2,
        runs: GivenInts2,
        values: Ints1,
    ) -> None:
        """Fill ``values`` with a linear function of the counts along some runs (first, stop).

        There is a run for each row of one part of the tables. By table, ``form`` has the
        coefficient of each of its ``members`` and then a constant.
        """
        slopes: Ints1 = np.empty(len(self.nodes), np.int64)
        n: Int = 0
        listed: Int = 0
        for at in range(len(tables)):
            i = self.table = tables[at]
            last = self.last_levels[i, part]
            for level in range(last + 1):
                slopes[level] = 0
                for member in range(members.shape[1]):
                    slopes[level] += form[at, member] * (
                        members[at, member] == self.variables[i, level]
                    )
            for row in range(self.n_rows[i, part]):
                self._go_to_row(part, row)
                origin: Int = form[at, members.shape[1]]
                for level in range(1, last):
                    origin += slopes[level] * self.counts[self.starts[i, level] + self.nodes[level]]
                for node in range(runs[listed, 0], runs[listed, 1]):
                    values[n] = origin + slopes[last] * self.counts[self.starts[i, last] + node]
                    n += 1
                listed += 1

    def set_runs(
        self, tables: GivenInts1, part: Int, runs: GivenInts2, first: Int, boxes: GivenInts2
    ) -> None:
        """Give one part of some tables its runs (first, stop), with entries from the ``first`` on.

        They stand in order, unless ``boxes`` has each row's offset, slope and grain.
        """
        listed: Int = 0
        for at in range(len(tables)):
            i = tables[at]
            self.is_used[i, part] = 1
            for row in range(self.first_rows[i, part], self.first_rows[i, part + 1]):
                self.runs[row, 0], self.runs[row, 1] = runs[listed, 0], runs[listed, 1]
                if len(boxes):
                    self.runs[row, 2] = first + boxes[listed, 0]
                    self.slopes[i, part], self.grains[i, part] = boxes[listed, 1], boxes[listed, 2]
                else:
                    self.runs[row, 2] = first - runs[listed, 0]
                    first += runs[listed, 1] - runs[listed, 0]
                listed += 1

    def plan(self, first_runs: Ints2, n_entries: Int) -> tuple[Integers, Integers]:
        """Find the runs of the states, given those of the first and the number of its entries.

        Returns all the runs, and the entry at which each state begins and the last one ends.
        """
        self.runs[: len(first_runs)] = first_runs
        self.terms = np.empty(self.most_terms + 7)
        self.places = np.empty((_AFTER, self.most_terms), np.int32)
        self.arrays, self.offsets, self.inner = np.zeros((3, _AFTER), np.int64)
        self.shifts = np.zeros((_AFTER + 1, np.max(self.sizes)), np.int32)
        self.edges = np.full(len(self.sizes) + 2, n_entries, np.int64)
        self.edges[0] = 0
        for i in range(len(self.sizes)):
            self._begin(i)
            self.edges[i + 2] = self.edges[i + 1]
            for row in range(self.n_rows[i, _AFTER]):
                self._go_to_row(_AFTER, row)
                self._set_run(self.first_rows[i, _AFTER] + row)
        return np.asarray(self.runs), np.asarray(self.edges)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _begin(self, i: Int) -> cython.void:
        self.table, self.row, self.n_arrays = i, self.first_rows[i, _AFTER], 0
        self._go_to_row(_AFTER, 0)
        for array in range(_AFTER):
            level, grain = self.last_levels[i, array], self.grains[i, array]
            start = self.starts[i, level]
            for node in range(self.sizes[i, level] * self.is_used[i, array]):
                move = self.slopes[i, array] * (self.counts[start + node] - self.counts[start])
                self.shifts[self.n_arrays, node] = move // grain if grain else node
            self.offsets[array], self.inner[array] = 0, _AFTER
            if self.is_used[i, array]:
                is_inner: cython.bint = level == len(self.nodes) - 1
                self.inner[self.n_arrays] = self.n_arrays if is_inner else _AFTER
                self.arrays[self.n_arrays] = array
                self.n_arrays += 1

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _find_range(self, level: Int) -> cython.void:
        """Find the nodes of a level at which the state and the parts all have entries."""
        i = self.table
        first: Int = 0
        stop: Int = self.sizes[i, level]
        for at in range(self.n_arrays):
            array = self.arrays[at]
            last: Int = self.last_levels[i, array]
            row: Int = self.first_rows[i, array]
            for outer in range(1, min(last, level)):
                row += self.nodes[outer] * self.strides[i, array, outer]
            self.offsets[at] = self.runs[row, 2]
            if last == level:
                first, stop = max(first, self.runs[row, 0]), min(stop, self.runs[row, 1])
            elif last < level:
                self.offsets[at] += self.shifts[at, self.nodes[last]]
        self.first, self.stop = first, max(first, stop)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _has_terms(self, level: Int, node: Int) -> cython.bint:
        self.nodes[level] = node
        self._find_range(level + 1)
        return self.first < self.stop

    @cython.cfunc
    @cython.exceptval(check=False)
    def _set_run(self, row: Int) -> cython.void:
        """Give the present row of the next state the nodes that some term may reach."""
        i, last = self.table, self.last_levels[self.table, _AFTER]
        for level in range(last + 1):
            self._find_range(level)
            if level < last and not self.first <= self.nodes[level] < self.stop:
                self.stop = self.first
                break
        first, stop = self.first, self.stop
        while first < stop and not self._has_terms(last, first):
            first += 1
        while first < stop and not self._has_terms(last, stop - 1):
            stop -= 1
        self.runs[row, 0], self.runs[row, 1] = first, stop
        self.runs[row, 2] = self.edges[i + 2] - first
        self.edges[i + 2] += stop - first

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _go_to(self, entry: Int) -> Int:
        """Move on to a later entry of the next state. Return the first level that is summed."""
        while entry >= self.runs[self.row, 2] + self.runs[self.row, 1]:
            self.row += 1
            self._go_to_row(_AFTER, self.row - self.first_rows[self.table, _AFTER])
        last = self.last_levels[self.table, _AFTER]
        self.nodes[last], self.n_terms = entry - self.runs[self.row, 2], 0
        return last + 1

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _list_run(self, level: Int, weight: float) -> cython.void:
        """Append the terms of the innermost loop, as yet without the state."""
        n, start = self.n_terms, self.starts[self.table, level]
        # An array without the innermost variable takes the last row of shifts, which are zero.
        state, one, two, three = self.inner[0], self.inner[1], self.inner[2], self.inner[3]
        source, first, second, third = (
            self.offsets[0],
            self.offsets[1],
            self.offsets[2],
            self.offsets[3],
        )
        has_parts: cython.bint = self.n_arrays > 2
        for node in range(self.first, self.stop):
            place = first + self.shifts[one, node]
            self.places[0, n], self.places[1, n] = source + self.shifts[state, node], place
            term: float = weight + self.log_weights[start + node] + self.logs[place]
            if has_parts:
                self.places[2, n] = place = second + self.shifts[two, node]
                self.places[3, n] = other = third + self.shifts[three, node]
                term += self.logs[place] + self.logs[other]
            self.terms[n] = term
            n += 1
        self.n_terms = n

    @cython.cfunc
    @cython.exceptval(check=False)
    def _list_terms(self, level: Int, weight: float) -> cython.void:
        """Run the loops from this level inwards."""
        self._find_range(level)
        if level + 1 == len(self.nodes):
            self._list_run(level, weight)
            return
        for node in range(self.first, self.stop):
            self.nodes[level], start = node, self.starts[self.table, level]
            self._list_terms(level + 1, weight + self.log_weights[start + node])

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _largest_term(self, entry: Int) -> float:
        """List the terms of an entry of the next state."""
        self._list_terms(self._go_to(entry), 0.0)
        top: float = -INFINITY
        for k in range(self.n_terms):
            term: float = self.terms[k] + self.states[self.places[0, k]]
            self.terms[k], top = term, max(top, term)
        return top

    @cython.cfunc
    @cython.exceptval(check=False)
    def _trace(self, level: Int, onwards: float, later: Floats1, best: Floats1) -> float:
        """Run the same loops for `profile`, and return the likeliest path through their terms."""
        self._find_range(level)
        first, start = self.first, self.starts[self.table, level]
        top: float = -INFINITY
        is_innermost: cython.bint = level + 1 == len(self.nodes)
        if is_innermost:
            self.n_terms = 0
            self._list_run(level, onwards)
        for node in range(first, self.stop):
            if is_innermost:
                source, path = self.places[_BEFORE, node - first], self.terms[node - first]
                later[source], path = max(later[source], path), path + self.states[source]
            else:
                self.nodes[level] = node
                path = self._trace(level + 1, onwards + self.log_weights[start + node], later, best)
            best[start + node], top = max(best[start + node], path), max(top, path)
        return top

    def maxima(self, logs: GivenFloats1, states: Floats1) -> None:
        """Fill in the states after the first, each entry with the largest of its terms."""
        self.logs, self.states = logs, states
        for i in range(len(self.sizes)):
            self._begin(i)
            for entry in range(self.edges[i + 1], self.edges[i + 2]):
                states[entry] = self._largest_term(entry)

    def profile(self, later: Floats1, best: Floats1) -> None:
        """Go back through the `maxima`, and raise ``best`` to the likeliest path through each node.

        ``later`` is laid out like the states, with the likeliest way on from each entry. It is
        given for the last state, and is minus infinity elsewhere.
        """
        for i in range(len(self.sizes) - 1, -1, -1):
            self._begin(i)
            for entry in range(self.edges[i + 1], self.edges[i + 2]):
                self._trace(self._go_to(entry), later[entry], later, best)

    def sums(
        self, logs: GivenFloats1, states: Floats1, ratios: Floats2, relative: Floats2
    ) -> Floats:
        """Fill in the states after the first, each scaled to a largest entry of one.

        Nearby parameter points are held as ratios to the first. Each of the ``logs`` has a row of
        ``ratios``. The states take turns in the two halves of ``relative``, beginning in the first.

        Returns, by table, the logarithm of the scale and then of each further point's ratio to it.
        """
        self.logs, self.states = logs, states
        half, points = len(relative) // 2, relative.shape[1]
        scales = np.zeros((len(self.sizes), points))
        log_scales: Floats2 = scales
        terms: Floats1 = self.terms
        shares: Floats1 = np.empty(len(terms))
        chosen: Ints1 = np.empty(len(terms), np.int64)
        for i in range(len(self.sizes)):
            self._begin(i)
            begin, end, highest = self.edges[i + 1], self.edges[i + 2], self.edges[i + 1]
            old, new = i % 2 * half - self.edges[i], (1 - i % 2) * half - begin
            for entry in range(begin, end):
                top = self._largest_term(entry)
                used: Int = 0
                for k in range(self.n_terms):
                    drop = terms[k] - top
                    terms[used], chosen[used] = drop, k
                    used += drop > _NEGLIGIBLE
                shares[0], total = 1.0, 0.0
                if used > 1:
                    exponentials(shares, terms, used)
                for k in range(used):
                    total += shares[k]
                states[entry] = top + log(total) if used > 1 else top
                highest = entry if states[entry] > states[highest] else highest
                if points > 1:
                    weighted_products(
                        relative,
                        new + entry,
                        old,
                        ratios,
                        self.places,
                        self.n_arrays,
                        chosen,
                        shares,
                        total,
                        used,
                    )
            log_scales[i, 0] = top = states[highest] if begin < end else -INFINITY
            for entry in range(begin, end if top > -INFINITY else begin):
                states[entry] -= top
            for point in range(1, points if top > -INFINITY else 1):
                factor = relative[new + highest, point]
                if end - begin == 1 or not 1 / _LARGEST_RATIO < factor < _LARGEST_RATIO:
                    log_scales[i, point] = log(factor)
                    for entry in range(begin, end):
                        relative[new + entry, point] /= factor
        return scales
