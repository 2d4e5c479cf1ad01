"""Sums and maxima of a product of tables, over hidden variables that each have a list of nodes.

The tables are multiplied in one after another, and each variable is summed out after the last
table that has it::

    after[kept variables] = sum over the others of before[...] * table[...] * weights

A table may be the product of up to three *parts*. States and parts are arrays of logarithms, whose
entries all stand in one list. An array has a *row* for each combination of the nodes of all its
variables but the last. Of that last variable a row holds one *run* of neighbouring nodes, outside
which the array is negligible.

A run is (first node, stop, offset, step, slope). The entry for a node stands at::

    offset + step * (the node's number) + slope * (its count)

Entries that are simply in order have a step of 1 and no slope. A slope lets rows share entries.
"""

import cython
import numpy as np
from cython.cimports.inma._base.kernels import native as c

from inma._base.typing import Floats, Integers

# The arrays of a table are the state before it, its three parts, and the state after it.
_AFTER = cython.declare(c.Int, 4)
# A term this far below the largest of its sum, in logarithms, is left out: 1e-13.
_NEGLIGIBLE = cython.declare(cython.double, -30.0)
# Nearby points do without a term below this share of the largest, as a window does. Much more
# would show in the curvature, which is a small difference of terms that grow with the counts.
_NEGLIGIBLE_NEARBY = cython.declare(cython.double, 1e-11)


@cython.final
@cython.cclass
class Elimination:
    """A stretch of tables, each with one nested loop, or *level*, for every variable in play.

    The variables that are kept come first, and then those that are summed; see `Scopes`.
    """

    # The lattice; and by level and table, the variable's first node there and their number.
    counts: c.GivenInts1
    log_weights: c.GivenFloats1
    starts: c.GivenInts2
    sizes: c.GivenInts2
    # By array, level and table: whether the array has that variable.
    holds: c.GivenInts3
    # By array and table: its first row among the runs. Row 0 is that of a part that is not used.
    first_rows: c.GivenInts2
    runs: c.Ints2
    # The entries, and the one at which each state begins and the last one ends.
    logs: c.Floats1
    edges: c.Ints1
    # Where the loops stand: the table, how many arrays it multiplies, and the node at each level.
    table: c.Int
    n_arrays: c.Int
    nodes: c.Ints1
    # By array: its last level, and its present row.
    last_levels: c.Ints1
    rows: c.Ints1
    # The range of nodes at the level that was last entered.
    first: c.Int
    stop: c.Int
    # The terms of one sum: their number, their logarithms, and by array their entries.
    n_terms: c.Int
    terms: c.Floats1
    places: c.Places
    # In a `profile`, the likeliest path through each node.
    best: c.Floats1

    def __init__(self, lattice, starts, sizes, holds, first_rows, runs, most_terms):
        self.counts, self.log_weights, self.best = lattice.nodes, lattice.log_weights, None
        self.starts, self.sizes, self.holds = starts, sizes, holds
        self.first_rows, self.runs = first_rows, runs
        self.nodes = np.zeros(len(sizes), np.int64)
        self.last_levels, self.rows = np.zeros((2, _AFTER + 1), np.int64)
        self.terms, self.places = np.empty(most_terms), np.empty((_AFTER, most_terms), np.int32)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _begin(self, i: c.Int) -> cython.void:
        """Turn to a table."""
        self.table, self.rows[_AFTER] = i, -1
        self.n_arrays = _AFTER if self.first_rows[2, i] or self.first_rows[3, i] else 2
        for array in range(_AFTER + 1):
            self.last_levels[array] = 0
            for level in range(len(self.nodes)):
                if self.holds[array, level, i]:
                    self.last_levels[array] = level

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _enter(self, level: c.Int) -> cython.void:
        """Find the row of each array that ends at this level, and the nodes that they all have."""
        i = self.table
        self.first, self.stop = 0, self.sizes[level, i]
        for array in range(self.n_arrays):
            if self.last_levels[array] == level:
                row: c.Int = 0
                for outer in range(level):
                    if self.holds[array, outer, i]:
                        row = row * self.sizes[outer, i] + self.nodes[outer]
                self.rows[array] = row = row + self.first_rows[array, i]
                self.first = max(self.first, self.runs[row, 0])
                self.stop = max(self.first, min(self.stop, self.runs[row, 1]))

    @cython.cfunc
    @cython.exceptval(check=False)
    def _go_to_row(self, row: c.Int) -> cython.void:
        """Enter the levels of the next state, at one of its rows."""
        last, rest = self.last_levels[_AFTER], row - self.first_rows[_AFTER, self.table]
        self.rows[_AFTER] = row
        for level in range(last - 1, -1, -1):
            size = self.sizes[level, self.table]
            rest, self.nodes[level] = rest // size, rest % size
        for level in range(last + 1):
            self._enter(level)
            if level < last and not self.first <= self.nodes[level] < self.stop:
                self.stop = self.first
                return

    @cython.cfunc
    def _has_terms(self, node: c.Int) -> cython.bint:
        self.nodes[self.last_levels[_AFTER]] = node
        self._enter(self.last_levels[_AFTER] + 1)
        return self.first < self.stop

    def plan(self, row_edges: c.GivenInts1, begin: c.Int, end: c.Int) -> Integers:
        """Give each row of each later state the nodes that some term may reach; return `edges`.

        The first state has the entries from ``begin`` to ``end``, which are the last so far.
        """
        self.edges = np.empty(len(row_edges) + 1, np.int64)
        self.edges[0], self.edges[1] = begin, end
        for i in range(len(row_edges) - 1):
            self._begin(i)
            for row in range(row_edges[i], row_edges[i + 1]):
                self._go_to_row(row)
                first, stop = self.first, self.stop
                while first < stop and not self._has_terms(first):
                    first += 1
                while first < stop and not self._has_terms(stop - 1):
                    stop -= 1
                self.runs[row, 0], self.runs[row, 1], self.runs[row, 2] = first, stop, end - first
                self.runs[row, 3], self.runs[row, 4], end = 1, 0, end + stop - first
            self.edges[i + 2] = end
        return np.asarray(self.edges)

    @cython.cfunc
    @cython.inline
    def _terms_of(self, entry: c.Int, weight: float) -> float:
        """List the terms of an entry of the next state, and return the largest. Entries rise."""
        row: c.Int = max(self.rows[_AFTER], self.first_rows[_AFTER, self.table])
        while entry >= self.runs[row, 2] + self.runs[row, 1]:
            row += 1
        if row != self.rows[_AFTER]:
            self._go_to_row(row)
        self.nodes[self.last_levels[_AFTER]], self.n_terms = entry - self.runs[row, 2], 0
        return self._list_terms(self.last_levels[_AFTER] + 1, weight)

    @cython.cfunc
    def _list_terms(self, level: c.Int, weight: float) -> float:
        """Run the loops from this level inwards, and return the largest of their terms."""
        self._enter(level)
        start, first, stop = self.starts[level, self.table], self.first, self.stop
        is_innermost: cython.bint = level == len(self.nodes) - 1
        shift, top = self.n_terms - first, -c.INFINITY
        if is_innermost:
            self.n_terms += stop - first
            for node in range(first, stop):
                self.terms[shift + node] = weight + self.log_weights[start + node]
            for array in range(self.n_arrays):
                self._multiply(array, level, shift)
        for node in range(first, stop):
            if is_innermost:
                term = self.terms[shift + node]
            else:
                self.nodes[level] = node
                term = self._list_terms(level + 1, weight + self.log_weights[start + node])
            top = max(top, term)
            if self.best is not None:
                self.best[start + node] = max(self.best[start + node], term)
        return top

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _multiply(self, array: c.Int, innermost: c.Int, shift: c.Int) -> cython.void:
        """Multiply the terms of the innermost loop by one array."""
        row, last = self.rows[array], self.last_levels[array]
        offset, step, slope = self.runs[row, 2], self.runs[row, 3], self.runs[row, 4]
        start, held = self.starts[last, self.table], self.nodes[last]
        for node in range(self.first, self.stop):
            own = node if last == innermost else held
            place = offset + step * own + slope * self.counts[start + own]
            self.places[array, shift + node] = place
            self.terms[shift + node] += self.logs[place]

    def maxima(self, logs: c.Floats1) -> None:
        """Fill in the states after the first, each entry with the largest of its terms."""
        self.logs = logs
        for i in range(len(self.edges) - 2):
            self._begin(i)
            for entry in range(self.edges[i + 1], self.edges[i + 2]):
                logs[entry] = self._terms_of(entry, 0.0)

    def profile(self, later: c.Floats1, best: c.Floats1) -> None:
        """Go back through the `maxima`, and raise ``best`` to the likeliest path through each node.

        ``later`` is laid out like the entries, with the likeliest way on from each. It is given for
        the last state, and is minus infinity elsewhere.
        """
        self.best = best
        for i in range(len(self.edges) - 3, -1, -1):
            self._begin(i)
            for entry in range(self.edges[i + 1], self.edges[i + 2]):
                self._terms_of(entry, later[entry])
                for k in range(self.n_terms):
                    source = self.places[0, k]
                    later[source] = max(later[source], self.terms[k] - self.logs[source])

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _average(self, ratios: c.Floats2, goal: c.Int) -> cython.void:
        """Set the ``goal`` row to the mean of the terms' ratios, weighted by the terms."""
        for point in range(ratios.shape[1]):
            ratios[goal, point] = 0.0
        for k in range(self.n_terms):
            share, source, first = self.terms[k], self.places[0, k], self.places[1, k]
            if share > _NEGLIGIBLE_NEARBY and self.n_arrays > 2:
                second, third = self.places[2, k], self.places[3, k]
                for point in range(ratios.shape[1]):
                    table = ratios[first, point] * ratios[second, point] * ratios[third, point]
                    ratios[goal, point] += share * ratios[source, point] * table
            elif share > _NEGLIGIBLE_NEARBY:
                for point in range(ratios.shape[1]):
                    ratios[goal, point] += share * ratios[source, point] * ratios[first, point]
        total = 1 / ratios[goal, 0]
        for point in range(ratios.shape[1]):
            ratios[goal, point] *= total

    def sums(self, logs: c.Floats1, ratios: c.Floats2) -> Floats:
        """Fill in the states after the first, each scaled to a largest entry of one.

        Nearby parameter points are held as ``ratios`` to the first, a row for each of the ``logs``.
        Returns, by table, the logarithm of the scale and then of each further point's ratio to it.
        """
        self.logs, points = logs, ratios.shape[1]
        scales: c.Floats2 = np.zeros((len(self.edges) - 2, points))
        for i in range(len(scales)):
            self._begin(i)
            begin, end, highest = self.edges[i + 1], self.edges[i + 2], self.edges[i + 1]
            for entry in range(begin, end):
                top, total = self._terms_of(entry, 0.0), 0.0
                for k in range(self.n_terms):
                    drop = self.terms[k] - top
                    self.terms[k] = 1.0 if drop == 0 else c.exp(drop) if drop > _NEGLIGIBLE else 0.0
                    total += self.terms[k]
                logs[entry] = top + c.log(total) if total > 1 else top
                highest = entry if logs[entry] > logs[highest] else highest
                if points > 1:
                    self._average(ratios, entry)
            scales[i, 0] = top = logs[highest] if begin < end else -c.INFINITY
            if top == -c.INFINITY:
                continue
            for point in range(1, points):
                scales[i, point] = ratios[highest, point]
            for entry in range(begin, end):
                logs[entry] -= top
                for point in range(1, points):
                    ratios[entry, point] /= scales[i, point]
            for point in range(1, points):
                scales[i, point] = c.log(scales[i, point])
        return np.asarray(scales)
