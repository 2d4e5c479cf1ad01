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

A term costs an exponential. But where a table thins one count of a pair, the sums are a product of
two matrices, whose rows are used again and again. Those rows are turned into probabilities once,
and multiplied by the vector loop of the full sums.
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
# A probability below the first share of its row's largest becomes zero, so that no product
# underflows. A sum of such products must then be above the second, or else is taken in logarithms.
_LEAST_FACTOR = cython.declare(cython.double, 1e-150)
_LEAST_SUM = cython.declare(cython.double, 1e-130)
# The two matrices of a table hold at most this many numbers.
_LARGEST_MATRICES = cython.declare(c.Int, 2**22)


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
    # Two matrices of probabilities; and by row, where it stands there and the log of its scale.
    matrices: c.Floats1
    origins: c.Ints1
    tops: c.Floats1
    nest: c.Nest

    def __init__(self, lattice, starts, sizes, holds, first_rows, runs, most_terms):
        self.counts, self.log_weights, self.best = lattice.nodes, lattice.log_weights, None
        self.starts, self.sizes, self.holds = starts, sizes, holds
        self.first_rows, self.runs = first_rows, runs
        self.nodes = np.zeros(len(sizes), np.int64)
        self.origins, self.tops = np.empty(len(runs), np.int64), np.empty(len(runs))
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
        rest: c.Int = row - self.first_rows[_AFTER, self.table]
        last, self.rows[_AFTER] = self.last_levels[_AFTER], row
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
    @cython.exceptval(check=False)
    def _go_to(self, entry: c.Int) -> c.Int:
        """Go on to an entry of the next state, and return the first level that is summed."""
        row: c.Int = max(self.rows[_AFTER], self.first_rows[_AFTER, self.table])
        while entry >= self.runs[row, 2] + self.runs[row, 1]:
            row += 1
        if row != self.rows[_AFTER]:
            self._go_to_row(row)
        self.nodes[self.last_levels[_AFTER]], self.n_terms = entry - self.runs[row, 2], 0
        return self.last_levels[_AFTER] + 1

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
                for node in range(first, stop):
                    self.places[array, shift + node] = place = self._place(array, level, node)
                    self.terms[shift + node] += self.logs[place]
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
    def _place(self, array: c.Int, innermost: c.Int, node: c.Int) -> c.Int:
        """Return where an array's entry stands, in its present row and at an innermost node."""
        row, last = self.rows[array], self.last_levels[array]
        own = node if last == innermost else self.nodes[last]
        count = self.counts[self.starts[last, self.table] + own]
        return self.runs[row, 2] + self.runs[row, 3] * own + self.runs[row, 4] * count

    def maxima(self, logs: c.Floats1) -> None:
        """Fill in the states after the first, each entry with the largest of its terms."""
        self.logs = logs
        for i in range(len(self.edges) - 2):
            self._begin(i)
            for entry in range(self.edges[i + 1], self.edges[i + 2]):
                logs[entry] = self._list_terms(self._go_to(entry), 0.0)

    def profile(self, later: c.Floats1, best: c.Floats1, floor: float) -> None:
        """Go back through the `maxima`, and raise ``best`` to the likeliest path through each node.

        ``later`` is laid out like the entries, with the likeliest way on from each. It is given for
        the last state, and is minus infinity elsewhere. Paths below the ``floor`` may be left out.
        """
        self.best = best
        for i in range(len(self.edges) - 3, -1, -1):
            self._begin(i)
            for entry in range(self.edges[i + 1], self.edges[i + 2]):
                if self.logs[entry] + later[entry] < floor:
                    continue
                self._list_terms(self._go_to(entry), later[entry])
                for k in range(self.n_terms):
                    source = self.places[0, k]
                    later[source] = max(later[source], self.terms[k] - self.logs[source])

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _sum(self, ratios: c.Floats2, goal: c.Int, top: float) -> cython.void:
        """Add up the listed terms. The ``goal``'s ratios are the mean of theirs, by weight."""
        total = 0.0
        for k in range(self.n_terms):
            drop = self.terms[k] - top
            self.terms[k] = 1.0 if drop == 0 else c.exp(drop) if drop > _NEGLIGIBLE else 0.0
            total += self.terms[k]
        self.logs[goal] = top + c.log(total) if total > 1 else top
        if ratios.shape[1] == 1:
            return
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

    @cython.cfunc
    def _as_matrices(self, ratios: c.Floats2, n_entries: c.Int) -> cython.bint:
        """Turn the state and the table into two matrices of probabilities, if that pays."""
        i, level, last = self.table, len(self.nodes) - 1, self.last_levels
        if self.n_arrays > 2 or not last[0] == last[1] == last[_AFTER] + 1 == level:
            return False
        in_table: c.Int = 1
        for outer in range(level):
            in_table *= self.sizes[outer, i] if self.holds[1, outer, i] else 1
        n_rows: c.Int = in_table + self.first_rows[_AFTER, i] - self.first_rows[0, i]
        width: c.Int = (ratios.shape[1] + 3) // 4 * 4  # as the vector loop takes them
        length: c.Int = width * self.sizes[level, i]
        if n_entries < 2 * n_rows or n_rows * length > _LARGEST_MATRICES:
            return False
        self.matrices, self.nest.out = np.zeros(n_rows * length + width), n_rows * length
        self.nest.layers = self.nest.stop_row = 1
        self.nest.left_by_cell = self.nest.right_by_cell = width
        at: c.Int
        for at in range(n_rows):
            array: c.Int = at < in_table
            self.rows[array] = row = self.first_rows[array, i] + (at if array else at - in_table)
            self.origins[row], top = at * length, -c.INFINITY
            for node in range(self.runs[row, 0], self.runs[row, 1]):
                top = max(top, self.logs[self._place(array, level, node)])
            self.tops[row] = top
            for node in range(self.runs[row, 0], self.runs[row, 1]):
                place, cell = self._place(array, level, node), at * length + node * width
                weight = array * self.log_weights[self.starts[level, i] + node]
                share = c.exp(self.logs[place] - top + weight)
                if share > _LEAST_FACTOR:
                    for point in range(ratios.shape[1]):
                        self.matrices[cell + point] = share * ratios[place, point]
                    self.matrices[cell] = share
        return True

    @cython.cfunc
    @cython.inline
    def _dot(self, ratios: c.Floats2, goal: c.Int, level: c.Int) -> cython.bint:
        """Find an entry from a row of each matrix. Tell whether it is large enough to be right."""
        self._enter(level)
        left, right, out, last = self.rows[0], self.rows[1], self.nest.out, self.stop - 1
        self.nest.left, self.nest.right = self.origins[left], self.origins[right]
        self.nest.first_cell, self.nest.last_cell = self.first, last
        self.nest.last_cell_rising = self.nest.last_cell_falling = last
        width = self.nest.left_by_cell
        c.multiply_add(self.matrices, self.matrices, self.matrices, self.nest, width)
        total = self.matrices[out]
        self.logs[goal], inverse = self.tops[left] + self.tops[right] + c.log(total), 1 / total
        for point in range(ratios.shape[1]):
            ratios[goal, point] = self.matrices[out + point] * inverse
            self.matrices[out + point] = 0.0
        return total > _LEAST_SUM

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
            has_matrices = cython.compiled and self._as_matrices(ratios, end - begin)
            for entry in range(begin, end):
                level = self._go_to(entry)
                if not (has_matrices and self._dot(ratios, entry, level)):
                    self._sum(ratios, entry, self._list_terms(level, 0.0))
                highest = entry if logs[entry] > logs[highest] else highest
            scales[i, 0] = top = logs[highest] if begin < end else -c.INFINITY
            if top == -c.INFINITY:
                continue
            for point in range(1, points):
                scales[i, point] = 1 / ratios[highest, point]
            for entry in range(begin, end):
                logs[entry] -= top
                for point in range(1, points):
                    ratios[entry, point] *= scales[i, point]
            for point in range(1, points):
                scales[i, point] = -c.log(scales[i, point])
        return np.asarray(scales)
