"""Sums and maxima of a product of tables, over hidden variables that each have a list of nodes.

The tables are multiplied in one after another, and each variable is summed out after the last
table that has it. All is in logarithms, so nothing underflows. Tables and states are flat, with
their last variable changing fastest; a state holds its variables in rising order.

A table is filled only when its turn comes, from one list of ``logs``. Its cells may stand there in
order. Or else each is one of them or the sum of three, whose places are linear in the variables.
``n_lookups[table]`` says how many there are, and ``forms[table, lookup]`` holds the variables'
coefficients, their common divisor, and the place of the table's first cell.
"""

import cython
import numpy as np
from cython.cimports.inma._base.kernels.native import (
    INFINITY,
    Floats1,
    GivenFloats1,
    GivenInts1,
    GivenInts2,
    GivenInts3,
    Int,
    Ints1,
    Ints2,
    exponentials,
    log,
    weighted_products,
)

from inma._base.typing import Floats, Integers

# A state with this many entries is worth computing twice, to spare its memory.
_LARGE_STATE = cython.declare(Int, 20_000)
# A state with more variables than this could not be held, even with two nodes for each.
_MOST_VARIABLES = cython.declare(Int, 28)
# A term this far below the largest of its sum, in logarithms, is lost in rounding.
_NEGLIGIBLE = cython.declare(cython.double, -34.0)


def extents(nodes: GivenInts1, starts: GivenInts1) -> Integers:
    """Return each variable's first node, its span and its nodes' common step; then zeros."""
    result = np.zeros((3, len(starts)), np.int64)
    found: Ints2 = result
    for v in range(len(starts) - 1):
        found[0, v], found[1, v] = nodes[starts[v]], nodes[starts[v + 1] - 1] - nodes[starts[v]]
        for node in range(starts[v] + 1, starts[v + 1]):
            step: Int = nodes[node] - nodes[node - 1]
            while step and step != found[2, v]:  # Euclid's algorithm
                found[2, v], step = step, found[2, v] % step
    return result


def linear_values(
    members: GivenInts2, forms: GivenInts2, nodes: GivenInts1, starts: GivenInts1, cells: Int
) -> Integers:
    """Return a linear function of the variables, given as a form, at every cell of some tables."""
    result = np.empty(cells, np.int64)
    values: Ints1 = result
    begin: Int = 0
    for i in range(members.shape[0]):
        begin += _spread_out(values[begin:], members[i], forms[i], nodes, starts)
    return result


@cython.cfunc
@cython.exceptval(check=False)
def _spread_out(
    values: Ints1, members: GivenInts1, form: GivenInts1, nodes: GivenInts1, starts: GivenInts1
) -> Int:
    """Write out a form's value at each cell of one table, and return the number of cells."""
    length: Int = 1
    values[0], divisor = form[len(form) - 1], form[len(form) - 2]
    for place in range(len(members) - 1, -1, -1):
        v = members[place]
        if v >= 0:
            for node in range(1, starts[v + 1] - starts[v]):
                shift = form[place] * (nodes[starts[v] + node] - nodes[starts[v]]) // divisor
                for cell in range(length):
                    values[node * length + cell] = values[cell] + shift
            length *= starts[v + 1] - starts[v]
    return length


@cython.final
@cython.cclass
class Elimination:
    """``members`` lists each table's variables, with -1 for none. See `Lattice` for the rest.

    The states before the tables that are ``wanted`` are kept, and so are small ones. The others
    take turns in two places. ``work`` counts the terms in each table's sums, and ``cells`` the
    entries of the states that are held. Where either is too large, no method may be called.
    """

    work = cython.declare(Floats1, visibility="readonly")
    cells = cython.declare(cython.double, visibility="readonly")
    members: GivenInts2
    starts: GivenInts1
    first_use: Ints1
    last_use: Ints1
    scopes: Ints2  # the variables of the state and the table together, ending at -1
    state_starts: Ints1  # of the state before each table, and then of the last
    state_sizes: Ints1
    n_kept: Int  # the entries of the states that are kept, which come first
    widest = cython.declare(Int, visibility="readonly")
    # For each cell of what is kept and of what is summed: its place in the state and in the table.
    places: Ints2
    lengths: Ints1
    log_weights: Floats1
    # What the tables are filled from; the present one, and where each of its cells was looked up.
    nodes: GivenInts1
    node_weights: GivenFloats1
    logs: GivenFloats1
    forms: GivenInts3
    n_lookups: GivenInts1
    entries: Floats1
    rows: Ints2

    def __init__(self, members: GivenInts2, lattice, wanted: GivenInts1):
        self.nodes, self.starts, self.node_weights = lattice
        n: Int = members.shape[0]
        self.members, self.work, self.cells, self.widest = members, np.zeros(n), 1, 1
        self.first_use, self.last_use = np.full((2, len(self.starts)), -1, np.int64)
        for i in range(n):
            for place in range(members.shape[1]):
                v = members[i, place]
                if v >= 0:
                    self.last_use[v] = i
                    self.first_use[v] = i if self.first_use[v] < 0 else self.first_use[v]
        self.scopes = np.empty((n, _MOST_VARIABLES + 1), np.int64)
        self.state_starts, self.state_sizes = np.zeros(n + 1, np.int64), np.ones(n + 1, np.int64)
        for i in range(n):
            if not self._plan(i):
                self.work[i] = INFINITY
                return
        self._place_states(wanted)

    @cython.cfunc
    def _place_states(self, wanted: GivenInts1) -> cython.void:
        is_kept: Ints1 = np.zeros(len(self.state_sizes), np.int64)
        for i in range(len(wanted)):
            is_kept[wanted[i]] = 1
        self.n_kept, passing = 0, cython.cast(Int, 0)
        for i in range(len(is_kept)):
            if is_kept[i] or self.state_sizes[i] < _LARGE_STATE:
                is_kept[i], self.state_starts[i] = 1, self.n_kept
                self.n_kept += self.state_sizes[i]
            else:
                passing = max(passing, self.state_sizes[i])
        for i in range(len(is_kept)):
            if not is_kept[i]:
                self.state_starts[i] = self.n_kept + i % 2 * passing
        self.cells = self.n_kept + 2 * passing

    @cython.cfunc
    def _plan(self, i: Int) -> cython.bint:
        """Find a table's scope and the size of the state that it leaves, unless that is absurd."""
        size: Int = 0
        at: Int = 0
        while i > 0 and self.scopes[i - 1, at] >= 0:
            if self.last_use[self.scopes[i - 1, at]] >= i:
                self.scopes[i, size] = self.scopes[i - 1, at]
                size += 1
            at += 1
        for place in range(self.members.shape[1]):
            v = self.members[i, place]
            if v >= 0 and self.first_use[v] == i:
                if size == _MOST_VARIABLES:
                    return False
                at, size = size, size + 1
                while at > 0 and self.scopes[i, at - 1] > v:
                    self.scopes[i, at], at = self.scopes[i, at - 1], at - 1
                self.scopes[i, at] = v
        self.scopes[i, size] = -1
        kept: float = 1.0
        summed: float = 1.0
        for at in range(size):
            v = self.scopes[i, at]
            if self.last_use[v] > i:
                kept *= self._size(v)
            else:
                summed *= self._size(v)
        self.work[i] = kept * summed
        if kept * summed > 1e15:
            return False
        self.widest = max(self.widest, cython.cast(Int, max(kept, summed)))
        self.state_sizes[i + 1] = cython.cast(Int, kept)
        return True

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _size(self, v: Int) -> Int:
        return self.starts[v + 1] - self.starts[v]

    @cython.cfunc
    def _prepare(self, tables):
        self.logs, self.forms, self.n_lookups, largest = tables
        self.entries, self.rows = np.empty(largest), np.empty((3, largest), np.int64)
        self.places, self.lengths = np.empty((4, self.widest), np.int64), np.empty(2, np.int64)
        self.log_weights = np.empty(self.widest)
        return np.zeros(cython.cast(Int, self.cells))

    @cython.cfunc
    @cython.exceptval(check=False)
    def _fill(self, i: Int) -> cython.void:
        size: Int = 1
        logs: GivenFloats1 = self.logs
        rows: Ints2 = self.rows
        entries: Floats1 = self.entries
        n_lookups: Int = self.n_lookups[i]
        for place in range(self.members.shape[1]):
            size *= self._size(self.members[i, place]) if self.members[i, place] >= 0 else 1
        first = self.forms[i, 0, self.forms.shape[2] - 1]
        for cell in range(0 if n_lookups else size):
            rows[0, cell] = first + cell
        for lookup in range(n_lookups):
            form = self.forms[i, lookup]
            _spread_out(rows[lookup], self.members[i], form, self.nodes, self.starts)
        for cell in range(size):
            entry: float = logs[rows[0, cell]]
            if n_lookups > 1:
                entry += logs[rows[1, cell]] + logs[rows[2, cell]]
            entries[cell] = entry

    @cython.cfunc
    @cython.exceptval(check=False)
    def _lay_out(self, i: Int) -> cython.void:
        """Fill table i, and list the cells that it keeps (rows 0, 1) and sums (rows 2, 3)."""
        self._fill(i)
        self.places[0, 0], self.places[1, 0] = self.state_starts[i], 0
        self.places[2, 0] = self.places[3, 0] = 0
        self.lengths[0], self.lengths[1], self.log_weights[0] = 1, 1, 0.0
        at: Int = 0
        state_stride: Int = 1
        while self.scopes[i, at] >= 0:
            at += 1
        while at > 0:
            at -= 1
            v = self.scopes[i, at]
            in_state: Int = 0
            in_table: Int = 0
            for place in range(self.members.shape[1]):
                if self.members[i, place] >= 0:
                    in_table = in_table * self._size(self.members[i, place])
                    in_table += self.members[i, place] == v
            if self.first_use[v] < i:
                in_state, state_stride = state_stride, state_stride * self._size(v)
            summed: Int = 1 if self.last_use[v] == i else 0
            length = self.lengths[summed]
            for node in range(self._size(v) - 1, -1, -1):
                for cell in range(length):
                    row, new = 2 * summed, node * length + cell
                    self.places[row, new] = self.places[row, cell] + node * in_state
                    self.places[row + 1, new] = self.places[row + 1, cell] + node * in_table
                    if summed:
                        weight = self.node_weights[self.starts[v] + node]
                        self.log_weights[new] = self.log_weights[cell] + weight
            self.lengths[summed] = length * self._size(v)

    @cython.cfunc
    def _maximise(self, i: Int, states: Floats1) -> cython.void:
        """Find the largest product on the way to each entry of the state that table i leaves."""
        entries: Floats1 = self.entries
        log_weights: Floats1 = self.log_weights
        places: Ints2 = self.places
        self._lay_out(i)
        n_terms = self.lengths[1]
        for cell in range(self.lengths[0]):
            state, table = places[0, cell], places[1, cell]
            top: float = -INFINITY
            for m in range(n_terms):
                term: float = states[state + places[2, m]] + entries[table + places[3, m]]
                top = max(top, term + log_weights[m])
            states[self.state_starts[i + 1] + cell] = top

    def profiles(self, tables) -> Floats:
        """Return, for every node, the largest product among the paths that pass through it."""
        n: Int = self.members.shape[0]
        before: Floats1 = self._prepare(tables)
        entries: Floats1 = self.entries
        log_weights: Floats1 = self.log_weights
        places: Ints2 = self.places
        term: float
        for i in range(n):
            self._maximise(i, before)
        result = np.full(len(self.nodes), -INFINITY)
        after: Floats1 = np.full(len(before), -INFINITY)
        best: Floats1 = np.empty(self.widest)
        profile: Floats1 = result
        after[self.state_starts[n]] = 0.0
        for i in range(n - 1, -1, -1):
            begin, last_kept = self.state_starts[i], i
            if begin >= self.n_kept:  # later states have taken this one's place
                after[begin : begin + self.state_sizes[i]] = -INFINITY
                while self.state_starts[last_kept] >= self.n_kept:
                    last_kept -= 1
            for again in range(last_kept, i):
                self._maximise(again, before)
            self._lay_out(i)
            n_terms = self.lengths[1]
            best[:n_terms] = -INFINITY
            for cell in range(self.lengths[0]):
                state, table = places[0, cell], places[1, cell]
                rest = after[self.state_starts[i + 1] + cell]
                for m in range(n_terms):
                    at = state + places[2, m]
                    term = rest + entries[table + places[3, m]] + log_weights[m]
                    after[at], best[m] = max(after[at], term), max(best[m], before[at] + term)
            self._spread(i, best, profile)
        return result

    @cython.cfunc
    @cython.exceptval(check=False)
    def _spread(self, i: Int, best: Floats1, profile: Floats1) -> cython.void:
        """Take the largest of ``best`` at each node of each variable that table i sums out."""
        stride: Int = self.lengths[1]
        at: Int = 0
        while self.scopes[i, at] >= 0:
            v = self.scopes[i, at]
            if self.last_use[v] == i:
                stride //= self._size(v)
                for m in range(self.lengths[1]):
                    node = self.starts[v] + m // stride % self._size(v)
                    profile[node] = max(profile[node], best[m])
            at += 1

    def sums(self, tables, ratios: Floats1, points: Int) -> tuple[Floats, Integers, Floats, Floats]:
        """Return the states, where each starts and its size, and the log of its scale factor.

        There may be nearby parameter points too, a multiple of four. Each of the ``logs`` then has
        a row of ``ratios``: its probability at each point, over that at the first. The first row
        must be ones, and third lookups may not vary. The last result is, by table and point, what
        the ratios add to the log of the scale factor.
        """
        n: Int = self.members.shape[0]
        result, scales, changes = self._prepare(tables), np.zeros(n), np.zeros((n, points))
        states: Floats1 = result
        log_scale: Floats1 = scales
        change: Floats1 = changes.ravel()
        entries: Floats1 = self.entries
        log_weights: Floats1 = self.log_weights
        places: Ints2 = self.places
        rows: Ints2 = self.rows
        term: float
        entry: Int
        terms: Floats1 = np.empty(self.widest)
        shares: Floats1 = np.zeros(self.widest + 7)
        weights: Floats1 = np.empty(self.widest + 7)
        chosen: Ints2 = np.empty((3, self.widest), np.int64)
        relative: Floats1 = np.ones(2 * self.widest * points)
        now: Int = 0
        for i in range(n):
            self._lay_out(i)
            goal, spare = self.state_starts[i + 1], self.widest * points - now
            highest: Int = 0
            has_second: cython.bint = self.n_lookups[i] > 1
            n_terms, begin = self.lengths[1], self.state_starts[i]
            for cell in range(self.lengths[0]):
                state, table = places[0, cell], places[1, cell]
                top: float = -INFINITY
                for m in range(n_terms):
                    term = states[state + places[2, m]] + entries[table + places[3, m]]
                    term += log_weights[m]
                    terms[m], top = term, max(top, term)
                used: Int = 0
                for m in range(n_terms if top > -INFINITY else 0):
                    term = terms[m] - top
                    shares[used], chosen[0, used] = term, m
                    used += term > _NEGLIGIBLE
                weights[0] = 1.0
                if used > 1:
                    exponentials(weights, shares, used)
                total: float = 0.0
                for k in range(used):
                    total += weights[k]
                for k in range(used if points else 0):
                    m = chosen[0, k]
                    source, entry = state + places[2, m] - begin, table + places[3, m]
                    chosen[0, k], chosen[1, k] = now + source * points, rows[0, entry] * points
                    chosen[2, k] = rows[1, entry] * points if has_second else 0
                states[goal + cell] = top + log(total) if used > 1 else top
                if states[goal + cell] > states[goal + highest]:
                    highest = cell
                if points and used:
                    at = spare + cell * points
                    weighted_products(relative, at, weights, total, ratios, chosen, used, points)
            log_scale[i], now = states[goal + highest], spare
            if log_scale[i] == -INFINITY:
                break
            for cell in range(self.lengths[0]):
                states[goal + cell] -= log_scale[i]
            for point in range(points):
                factor = relative[now + highest * points + point]
                if self.lengths[0] == 1 or not 1e-20 < factor < 1e20:
                    change[i * points + point] = log(factor)
                    for cell in range(self.lengths[0]):
                        relative[now + cell * points + point] /= factor
        return result, np.array([self.state_starts, self.state_sizes]), scales, changes
