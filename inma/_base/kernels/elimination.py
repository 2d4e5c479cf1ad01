"""Sums and maxima of a product of tables, over hidden variables that each have a list of nodes.

The tables are multiplied in one after another, and each variable is summed out after the last
table that has it::

    after[kept variables] = sum over the others of before[...] * table[...] * weights

A table may be the product of up to three *parts*. States and parts are arrays of logarithms, and
are held alike. An array has a *row* for each combination of the nodes of all its variables but the
last. Of that last variable a row holds one *run* of neighbouring nodes, outside which the array is
negligible. A run is (first node, stop, offset).

The entry for a node stands at the offset plus the node's number. The rows of a part may instead
share one *box* of entries, in which each count along a run moves the place by a slope.
"""

import cython
import numpy as np
from cython.cimports.inma._base.kernels import native as c

from inma._base.typing import Floats, Integers

# The arrays of a table: the state before it, its parts, and the state after it.
_BEFORE = cython.declare(c.Int, 0)
_AFTER = cython.declare(c.Int, 4)
# How an array holds its entries. A part that is not used has zero here, and is constant.
_IN_ORDER = cython.declare(c.Int, 1)
_IN_A_BOX = cython.declare(c.Int, 2)
# A term this far below the largest of its sum, in logarithms, is left out: 1e-13.
_NEGLIGIBLE = cython.declare(cython.double, -30.0)
# Nearby points do without a term below this share of the largest, as a window does. Much more
# would show in the curvature, which is a small difference of terms that grow with the counts.
_NEGLIGIBLE_NEARBY = cython.declare(cython.double, 1e-11)
# Ratios to the first parameter point are scaled back long before they could overflow.
_LARGEST_RATIO = cython.declare(cython.double, 1e20)


def narrow_runs(
    runs: c.Ints2, starts: c.GivenInts1, counts: c.GivenInts1, ends: c.GivenFloats2
) -> None:
    """Keep each run (first, stop) of several nodes to those whose counts are between two ends."""
    for row in range(len(runs)):
        for end in range(2 if runs[row, 1] - runs[row, 0] > 1 else 0):
            low: c.Int = runs[row, 0]
            high: c.Int = runs[row, 1]
            while low < high:
                middle: c.Int = (low + high) // 2
                is_beyond: cython.bint = counts[starts[row] + middle] > ends[end, row]
                low, high = (low, middle) if is_beyond else (middle + 1, high)
            runs[row, end] = low


@cython.final
@cython.cclass
class Elimination:
    """A stretch of tables, each with one nested loop, or *level*, for every variable in play.

    The variables that are kept come first, and then those that are summed. The first level has
    one node, and stands in where an array has no variable; see `Scopes`.

    The caller finds the rows in ``layout``, describes the parts by `set_runs`, and calls `plan`.
    """

    # The lattice; and by table and level, the variable, its first node there and their number.
    counts: c.GivenInts1
    log_weights: c.GivenFloats1
    variables: c.Ints2
    starts: c.Ints2
    sizes: c.Ints2
    # By table and array: the last level, the rows, and how each level moves through those.
    last_levels: c.Ints2
    first_rows: c.Ints2
    n_rows: c.Ints2
    strides: c.Ints3
    # The same for how the entries are held.
    kinds: c.Ints2
    slopes: c.Ints2
    runs: c.Ints2
    edges: c.Ints1
    most_terms: c.Int  # in any one sum
    # Where the loops stand: the table, the row of the next state, and the node at each level.
    table: c.Int
    sums_nothing: cython.bint
    row: c.Int
    nodes: c.Ints1
    # The arrays that this table multiplies. For each, how far its nodes are from a row's offset,
    # and where the present range of nodes has its node zero.
    n_arrays: c.Int
    arrays: c.Ints1
    shifts: c.Places
    inner: c.Ints1  # its row of shifts at the innermost level: the last, of zeros, if it has none
    offsets: c.Ints1
    first: c.Int
    stop: c.Int
    # The entries of all the parts and of all the states.
    logs: c.GivenFloats1
    states: c.Floats1
    # The terms of one sum: the largest, their number, their logarithms, and by array their entries.
    top: float
    n_terms: c.Int
    terms: c.Floats1
    places: c.Places

    def __init__(self, scopes, first: c.Int, lattice, layout: c.Ints3, check):
        """Number the rows of some tables of a chain, from the ``first`` on.

        This fills in ``layout``: by table and array, the first row, their number, and the last
        variable. ``check`` may refuse the room that is needed.
        """
        variables: c.GivenInts2
        holds: c.GivenInts3
        (variables, holds), n = scopes, layout.shape[1]
        depth: c.Int = variables.shape[0]
        starts: c.GivenInts1
        sizes: c.GivenInts1
        self.counts, self.log_weights, starts, sizes = lattice
        self.variables, self.starts, self.sizes = np.empty((3, n, depth), np.int64)
        self.first_rows, self.n_rows = layout[0], layout[1]
        by_array = np.zeros((3, n, _AFTER + 1), np.int64)
        self.last_levels, self.kinds, self.slopes = by_array
        self.strides = np.zeros((n, _AFTER + 1, depth), np.int64)
        self.nodes = np.zeros(depth, np.int64)
        row: c.Int = 0
        self.most_terms = 1
        for i in range(n):
            terms: c.Int = 1
            for level in range(depth):
                v: c.Int = variables[level, first + i]
                self.variables[i, level], v = v, v if v >= 0 else len(sizes) - 1
                self.starts[i, level], self.sizes[i, level] = starts[v], sizes[v]
                terms *= 1 if holds[_AFTER, level, first + i] else sizes[v]
            self.most_terms = max(self.most_terms, terms)
            self.kinds[i, _BEFORE] = _IN_ORDER
            for array in range(_AFTER + 1):
                rows: c.Int = 1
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
    def _go_to_row(self, array: c.Int, row: c.Int) -> cython.void:
        for level in range(1, self.last_levels[self.table, array]):
            stride = self.strides[self.table, array, level]
            self.nodes[level] = row // stride if stride else 0
            row -= self.nodes[level] * stride

    def linear(
        self,
        tables: c.GivenInts1,
        members: c.GivenInts2,
        runs: c.GivenInts2,
        part: c.Int,
        signs: c.GivenInts1,
        constants: c.GivenInts1,
        values: c.Ints1,
    ) -> None:
        """Fill ``values`` with each table's constant plus ``signs`` times its ``members``.

        They are for the cells of one part of the tables, with a run (first, stop) for each row.
        """
        slopes: c.Ints1 = np.empty(len(self.nodes), np.int64)
        n: c.Int = 0
        listed: c.Int = 0
        for at in range(len(tables)):
            i = self.table = tables[at]
            last = self.last_levels[i, part]
            for level in range(last + 1):
                slopes[level] = 0
                for member in range(members.shape[1]):
                    if members[at, member] == self.variables[i, level]:
                        slopes[level] += signs[member]
            for row in range(self.n_rows[i, part]):
                self._go_to_row(part, row)
                origin: c.Int = constants[at]
                for level in range(1, last):
                    origin += slopes[level] * self.counts[self.starts[i, level] + self.nodes[level]]
                for node in range(runs[listed, 0], runs[listed, 1]):
                    values[n] = origin + slopes[last] * self.counts[self.starts[i, last] + node]
                    n += 1
                listed += 1

    def set_runs(
        self,
        tables: c.GivenInts1,
        part: c.Int,
        runs: c.GivenInts2,
        first: c.Int,
        boxes: c.GivenInts2,
    ) -> None:
        """Give one part of some tables its runs (first, stop), with entries from the ``first`` on.

        They stand in order, unless ``boxes`` has each row's offset and slope.
        """
        listed: c.Int = 0
        for at in range(len(tables)):
            i = tables[at]
            self.kinds[i, part] = _IN_A_BOX if len(boxes) else _IN_ORDER
            for row in range(self.first_rows[i, part], self.first_rows[i, part + 1]):
                self.runs[row, 0], self.runs[row, 1] = runs[listed, 0], runs[listed, 1]
                if len(boxes):
                    self.runs[row, 2] = first + boxes[listed, 0]
                    self.slopes[i, part] = boxes[listed, 1]
                else:
                    self.runs[row, 2] = first - runs[listed, 0]
                    first += runs[listed, 1] - runs[listed, 0]
                listed += 1

    def plan(self, first_runs: c.Ints2, n_entries: c.Int) -> tuple[Integers, Integers]:
        """Find the runs of the states, given those of the first and the number of its entries.

        Returns all the runs, and the entry at which each state begins and the last one ends.
        """
        self.runs[: len(first_runs)] = first_runs
        self.terms = np.empty(self.most_terms)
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
    def _begin(self, i: c.Int) -> cython.void:
        """Turn to a table, and list the arrays that it multiplies."""
        self.table, self.row, self.n_arrays = i, -1, 0
        self.sums_nothing = self.last_levels[i, _AFTER] == len(self.nodes) - 1
        for array in range(_AFTER):
            level, kind = self.last_levels[i, array], self.kinds[i, array]
            self.offsets[array], self.inner[array] = 0, _AFTER
            if kind:
                at, start = self.n_arrays, self.starts[i, level]
                for node in range(self.sizes[i, level]):
                    move = self.slopes[i, array] * (self.counts[start + node] - self.counts[start])
                    self.shifts[at, node] = node if kind == _IN_ORDER else move
                self.inner[at] = at if level == len(self.nodes) - 1 else _AFTER
                self.arrays[at], self.n_arrays = array, at + 1

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _find_range(self, level: c.Int) -> cython.void:
        """Find the nodes of a level at which the state and the parts all have entries."""
        i = self.table
        first: c.Int = 0
        stop: c.Int = self.sizes[i, level]
        for at in range(self.n_arrays):
            array = self.arrays[at]
            last: c.Int = self.last_levels[i, array]
            row: c.Int = self.first_rows[i, array]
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
    def _has_terms(self, level: c.Int, node: c.Int) -> cython.bint:
        if self.sums_nothing:
            return True
        self.nodes[level] = node
        self._find_range(level + 1)
        return self.first < self.stop

    @cython.cfunc
    @cython.exceptval(check=False)
    def _set_run(self, row: c.Int) -> cython.void:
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
    def _go_to(self, entry: c.Int) -> c.Int:
        """Move on to the next entry of the next state, and return the next level to loop over.

        If nothing is summed, that is the innermost, with its range set to the entry's one node.
        """
        first_row, last = self.first_rows[self.table, _AFTER], self.last_levels[self.table, _AFTER]
        while self.row < 0 or entry >= self.runs[self.row, 2] + self.runs[self.row, 1]:
            self.row = max(self.row + 1, first_row)
            self._go_to_row(_AFTER, self.row - first_row)
            if self.sums_nothing:
                self._find_range(last)
        self.nodes[last], self.n_terms, self.top = entry - self.runs[self.row, 2], 0, -c.INFINITY
        if self.sums_nothing:
            self.first, self.stop = self.nodes[last], self.nodes[last] + 1
            return last
        self._find_range(last + 1)
        return last + 1

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _place(self, at: c.Int, node: c.Int) -> c.Int:
        """Return the entry of one of the arrays at a node of the innermost level."""
        return self.offsets[at] + self.shifts[self.inner[at], node]

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _table_at(self, node: c.Int) -> float:
        if self.n_arrays > 2:
            others = self.logs[self._place(2, node)] + self.logs[self._place(3, node)]
            return self.logs[self._place(1, node)] + others
        return self.logs[self._place(1, node)]

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _first_weight(self) -> float:
        """A variable that is kept has no weight, so cancel that of the innermost level."""
        innermost = self.starts[self.table, len(self.nodes) - 1] + self.first
        return -self.log_weights[innermost] if self.sums_nothing else 0.0

    @cython.cfunc
    @cython.exceptval(check=False)
    def _list_terms(self, level: c.Int, weight: float, with_places: cython.bint) -> cython.void:
        """Run the loops from this level, whose range is found, inwards."""
        start, first, stop = self.starts[self.table, level], self.first, self.stop
        if level + 1 < len(self.nodes):
            for node in range(first, stop):
                self.nodes[level] = node
                self._find_range(level + 1)
                self._list_terms(level + 1, weight + self.log_weights[start + node], with_places)
            return
        shift, top = self.n_terms - first, self.top
        for node in range(first, stop):
            term: float = weight + self.log_weights[start + node] + self._table_at(node)
            term += self.states[self._place(0, node)]
            self.terms[shift + node], top = term, max(top, term)
        for at in range(with_places * (_AFTER if self.n_arrays > 2 else 2)):
            for node in range(first, stop):
                self.places[at, shift + node] = self._place(at, node)
        self.n_terms, self.top = shift + stop, top

    @cython.cfunc
    @cython.exceptval(check=False)
    def _trace(self, level: c.Int, onwards: float, later: c.Floats1, best: c.Floats1) -> float:
        """Run the same loops for `profile`, and return the likeliest path through their terms."""
        start, first, stop = self.starts[self.table, level], self.first, self.stop
        top: float = -c.INFINITY
        path: float
        if level + 1 < len(self.nodes):
            for node in range(first, stop):
                self.nodes[level] = node
                self._find_range(level + 1)
                path = self._trace(level + 1, onwards + self.log_weights[start + node], later, best)
                best[start + node], top = max(best[start + node], path), max(top, path)
            return top
        for node in range(first, stop):
            source = self._place(0, node)
            path = onwards + self.log_weights[start + node] + self._table_at(node)
            later[source], path = max(later[source], path), path + self.states[source]
            best[start + node], top = max(best[start + node], path), max(top, path)
        return top

    def maxima(self, logs: c.GivenFloats1, states: c.Floats1) -> None:
        """Fill in the states after the first, each entry with the largest of its terms."""
        self.logs, self.states = logs, states
        for i in range(len(self.sizes)):
            self._begin(i)
            for entry in range(self.edges[i + 1], self.edges[i + 2]):
                level = self._go_to(entry)
                self._list_terms(level, self._first_weight(), False)
                states[entry] = self.top

    def profile(self, later: c.Floats1, best: c.Floats1) -> None:
        """Go back through the `maxima`, and raise ``best`` to the likeliest path through each node.

        ``later`` is laid out like the states, with the likeliest way on from each entry. It is
        given for the last state, and is minus infinity elsewhere.
        """
        for i in range(len(self.sizes) - 1, -1, -1):
            self._begin(i)
            for entry in range(self.edges[i + 1], self.edges[i + 2]):
                level = self._go_to(entry)
                self._trace(level, later[entry] + self._first_weight(), later, best)

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _average(
        self, relative: c.Floats2, goal: c.Int, old: c.Int, ratios: c.Floats2
    ) -> cython.void:
        """Set the ``goal`` row to the mean of the terms' ratios, weighted by the terms."""
        for point in range(relative.shape[1]):
            relative[goal, point] = 0.0
        for k in range(self.n_terms):
            share, source, first = self.terms[k], old + self.places[0, k], self.places[1, k]
            if share > _NEGLIGIBLE_NEARBY and self.n_arrays > 2:
                second, third = self.places[2, k], self.places[3, k]
                for point in range(relative.shape[1]):
                    table = ratios[first, point] * ratios[second, point] * ratios[third, point]
                    relative[goal, point] += share * relative[source, point] * table
            elif share > _NEGLIGIBLE_NEARBY:
                for point in range(relative.shape[1]):
                    relative[goal, point] += share * relative[source, point] * ratios[first, point]
        total = 1 / relative[goal, 0]
        for point in range(relative.shape[1]):
            relative[goal, point] *= total

    def sums(
        self, logs: c.GivenFloats1, states: c.Floats1, ratios: c.Floats2, relative: c.Floats2
    ) -> Floats:
        """Fill in the states after the first, each scaled to a largest entry of one.

        Nearby parameter points are held as ratios to the first. Each of the ``logs`` has a row of
        ``ratios``. The states take turns in the two halves of ``relative``, beginning in the first.

        Returns, by table, the logarithm of the scale and then of each further point's ratio to it.
        """
        self.logs, self.states = logs, states
        half, points = len(relative) // 2, relative.shape[1]
        scales = np.zeros((len(self.sizes), points))
        log_scales: c.Floats2 = scales
        for i in range(len(self.sizes)):
            self._begin(i)
            begin, end, highest = self.edges[i + 1], self.edges[i + 2], self.edges[i + 1]
            old, new = i % 2 * half - self.edges[i], (1 - i % 2) * half - begin
            for entry in range(begin, end):
                level = self._go_to(entry)
                self._list_terms(level, self._first_weight(), points > 1)
                total: float = 0.0
                for k in range(self.n_terms):
                    drop = self.terms[k] - self.top
                    self.terms[k] = 1.0 if drop == 0 else c.exp(drop) if drop > _NEGLIGIBLE else 0.0
                    total += self.terms[k]
                states[entry] = self.top + c.log(total) if total > 1 else self.top
                highest = entry if states[entry] > states[highest] else highest
                if points > 1:
                    self._average(relative, new + entry, old, ratios)
            top: float
            log_scales[i, 0] = top = states[highest] if begin < end else -c.INFINITY
            for entry in range(begin, end if top > -c.INFINITY else begin):
                states[entry] -= top
            for point in range(1, points if top > -c.INFINITY else 1):
                factor = relative[new + highest, point]
                if end - begin == 1 or not 1 / _LARGEST_RATIO < factor < _LARGEST_RATIO:
                    log_scales[i, point] = c.log(factor)
                    for entry in range(begin, end):
                        relative[new + entry, point] /= factor
        return scales
