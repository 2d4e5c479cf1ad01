"""The forward filter with full sums, which serves every model.

A step of the filter is a short program. Each operation multiplies the state by a table and sums
out the variables that are no longer needed::

    after[outputs] += before[inputs] * table[sums and differences of the variables]

States and tables are flat, with the parameter points last: one, or a multiple of four.
``inma/_filter/programs.py`` describes the arguments.
"""

import cython
import numpy as np
from cython.cimports.inma._base.kernels import native as c

from inma._base.typing import Floats

# The compiled loops take one parameter point, or a multiple of this many.
VECTOR = 4
# A step that shrinks the total by more than this may have lost entries that matter later.
_UNSAFE_RATIO = cython.declare(cython.double, 1e-60)
# The total is scaled back to one while such a step still could not make it underflow.
_RESCALE_BELOW = cython.declare(cython.double, 1e-40)
# A limit on a loop that no loop reaches.
_FAR = cython.declare(c.Int, 2**30)


def aligned(size: c.Int) -> Floats:
    """Return an empty array that starts on a cache line, so that no vector straddles two."""
    padded = np.empty(size + 8)
    view: c.Floats1 = padded
    start: c.Int = 0
    if cython.compiled:
        start = (64 - cython.cast(cython.size_t, cython.address(view[0])) % 64) % 64 // 8
    return padded[start : start + size]


@cython.cfunc
@cython.exceptval(check=False)
def _log_add(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high + c.log1p(c.exp(low - high)) if low > high - 40 else high


@cython.final
@cython.cclass
class Filter:
    """A program on a series. The count at ``target`` is free, and later ones are missing."""

    variables: c.GivenInts2
    layouts: c.GivenInts3
    coefficients: c.GivenInts3
    switches: c.GivenInts2
    operations: c.GivenInts2
    least: c.GivenInts2
    most: c.GivenInts2
    rows: c.GivenInts1
    ceilings: c.GivenInts1
    target_ceilings: c.GivenInts1
    target: c.Int
    # By variable: its range at the present time, and its strides in the two states.
    low: c.Ints1
    size: c.Ints1
    absent: c.Ints1
    strides: c.Ints2
    # The loops of the present operation, and the value of each of its table's axes.
    loops: c.Ints1
    positions: c.Ints1
    axes: c.Ints1
    nest: c.Nest  # the innermost loops
    # The tables, and how far each axis and each variable moves through that of an operation.
    entries: c.Floats1
    shapes: c.GivenInts2
    starts: c.GivenInts1
    by_axis: c.Ints2
    by_variable: c.Ints2
    points: c.Int
    in_logs: cython.bint
    # The two halves hold the state and the next one in turn.
    states: c.Floats1
    now: c.Int
    length: c.Int

    def __init__(self, program, series, target):
        self.variables, self.layouts, self.coefficients, self.switches, self.operations = program
        self.least, self.most, self.rows, self.ceilings, self.target_ceilings = series
        self.target, n_ops = target, len(self.operations)
        scratch: c.Ints2 = np.zeros(
            (8 + 2 * n_ops, max(len(self.variables), self.switches.shape[1])), np.int64
        )
        self.low, self.size, self.absent = scratch[0], scratch[1], scratch[2]
        self.loops, self.positions, self.axes = scratch[3], scratch[4], scratch[5]
        self.strides = scratch[6:8]
        self.by_axis, self.by_variable = scratch[8 : 8 + n_ops], scratch[8 + n_ops :]
        if not cython.compiled:
            self.nest = c.Nest(out_by_layer=0, left_by_layer=0)

    def measure(self, segments: c.GivenInts2) -> Floats:
        """Return, for each segment, the multiplications that it takes and its largest state."""
        result = np.zeros((len(segments), 2))
        costs: c.Floats2 = result
        for segment in range(len(segments)):
            work, peak = 0.0, 1.0
            for time in range(segments[segment, 0], segments[segment, 1]):
                self._set_ranges(time)
                for op in range(self.layouts.shape[0]):
                    work += self._volume(op, 2)
                    peak = max(peak, self._volume(op, 0), self._volume(op, 1))
                if peak > 1e15:  # far past any limit, so spare the rest
                    break
            costs[segment, 0], costs[segment, 1] = work, peak
        return result

    def advance(
        self, tables, segments: c.GivenInts2, initial: c.Floats1, peak: c.Int
    ) -> tuple[Floats, Floats, bool]:
        """Filter each segment (start, stop, weight) from ``initial``, or from ones if it is empty.

        Returns the weighted sum of the segments' log-probabilities, the last state normalised, and
        whether both can be trusted. If not, the caller must try again in logarithms.
        """
        self.entries, self.shapes, self.starts, self.points, self.in_logs = tables
        self._set_table_strides()
        points, states, result = self.points, aligned(2 * peak * self.points), np.zeros(self.points)
        self.states, self.now, self.length = states, 0, 0
        total: c.Floats1 = result
        log_scale: c.Floats1 = np.zeros(points)
        sums: c.Floats1 = np.ones(3 * points)
        for segment in range(len(segments)):
            start, stop, weight = segments[segment, 0], segments[segment, 1], segments[segment, 2]
            for time in range(start, stop):
                self._set_ranges(time)
                if time == start:
                    for cell in range(self._set_strides(0, 0)):
                        first = initial[cell] if len(initial) else 1.0 - self.in_logs
                        self.states[self.now + cell] = first
                self._step()
                if self.in_logs:
                    self._normalise_logs(log_scale)
                elif not self._rescale(sums, log_scale, time == stop - 1):
                    return result, states[:0], False
                if time == stop - 1 or time % 1024 == 0:  # summing in two stages limits rounding
                    for point in range(points):
                        total[point] += weight * log_scale[point]
                        log_scale[point] = 0.0
        return result, states[self.now : self.now + self.length].copy(), True

    @cython.cfunc
    @cython.exceptval(check=False)
    def _set_ranges(self, time: c.Int) -> cython.void:
        n, last = min(self.most.shape[0], self.target), self.variables.shape[0] - 1
        low: c.Int
        size: c.Int
        for v in range(last):
            column, at = self.variables[v, 0], time + self.variables[v, 1]
            is_count, is_summed = self.variables[v, 2], self.variables[v, 3]
            count = self.most[at, column] if 0 <= at < n else -1
            absent: c.Int = count < 0 and at != self.target
            if self.variables[v, 4]:
                low, size = self.rows[min(max(at, 0), self.rows.shape[0] - 1)], 1
            elif count >= 0:
                low = self.least[at, column] * is_count
                size = count + 1 - low
            elif absent:
                low, size = 0, 1 if is_summed else self.ceilings[column] + 1
            else:
                low, size = 0, self.target_ceilings[column] + 1
            self.low[v], self.size[v], self.absent[v] = low, size, absent
        self.size[last] = 1

    @cython.cfunc
    @cython.exceptval(check=False)
    def _volume(self, op: c.Int, which: c.Int) -> float:
        volume: float = 1.0
        at = 0
        while self.layouts[op, which, at] >= 0:
            volume *= self.size[self.layouts[op, which, at]]
            at += 1
        return volume

    @cython.cfunc
    @cython.exceptval(check=False)
    def _set_strides(self, op: c.Int, which: c.Int) -> c.Int:
        """Lay a state out with its first variable changing fastest, and return its length."""
        length: c.Int = self.points
        at = 0
        while self.layouts[op, which, at] >= 0:
            v = self.layouts[op, which, at]
            self.strides[which, v] = length
            length *= self.size[v]
            at += 1
        return length

    @cython.cfunc
    @cython.exceptval(check=False)
    def _set_table_strides(self) -> cython.void:
        for op in range(self.coefficients.shape[0]):
            stride: c.Int = self.points
            for v in range(self.coefficients.shape[2]):
                self.by_variable[op, v] = 0
            for axis in range(self.coefficients.shape[1] - 1, -1, -1):
                extent = self.shapes[self.operations[op, 0], axis]
                move: c.Int = stride if extent > 1 else 0  # a bound has no extent
                self.by_axis[op, axis] = move
                for v in range(self.coefficients.shape[2]):
                    self.by_variable[op, v] += self.coefficients[op, axis, v] * move
                stride *= extent

    @cython.cfunc
    @cython.exceptval(check=False)
    def _step(self) -> cython.void:
        """Advance by one time."""
        for op in range(self.operations.shape[0]):
            at = 0
            while self.layouts[op, 2, at] >= 0:
                v = self.layouts[op, 2, at]
                self.strides[0, v] = self.strides[1, v] = 0
                at += 1
            self._set_strides(op, 0)
            self.length, spare = self._set_strides(op, 1), self.states.shape[0] // 2 - self.now
            if self.operations[op, 1]:
                for cell in range(spare, spare + self.length):
                    self.states[cell] = 0.0  # as a constant, this compiles to memset
                for cell in range(spare, spare + self.length * self.in_logs):
                    self.states[cell] = -c.INFINITY
            self._apply(op, self.now, spare)
            if self.operations[op, 2]:
                self.now = spare

    @cython.cfunc
    @cython.exceptval(check=False)
    def _set_loops(self, op: c.Int) -> c.Int:
        """List the variables that vary, start each axis, and return the depth: at least two."""
        depth, at, dummy = 0, 0, self.coefficients.shape[2] - 1
        self.loops[0], self.nest.layers = dummy, 1
        for axis in range(self.coefficients.shape[1]):
            self.axes[axis] = 0
        while self.layouts[op, 2, at] >= 0:
            v = self.layouts[op, 2, at]
            if self.nest.layers == 1 and self.size[v] > 1 and self._is_layer(op, v):
                self.nest.layers, self.nest.out_by_layer = self.size[v], self.strides[1, v]
                self.nest.left_by_layer = self.strides[0, v]
            elif self.size[v] > 1:
                self.loops[depth], self.positions[depth] = v, 0
                depth += 1
            if self.low[v]:
                for axis in range(self.coefficients.shape[1]):
                    self.axes[axis] += self.coefficients[op, axis, v] * self.low[v]
            at += 1
        # A sum stays in registers if its loop is the last. A lone row gains more by skipping zeros.
        for at in range(depth - 1 if self.points * self.nest.layers > 1 else 0):
            if self.strides[1, self.loops[at]] == 0:
                self.loops[at], self.loops[at + 1] = self.loops[at + 1], self.loops[at]
        if depth < 2:
            self.loops[0], self.loops[1] = dummy, self.loops[0]
        return max(depth, 2)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _is_layer(self, op: c.Int, v: c.Int) -> cython.bint:
        """Tell whether a variable just passes through, so that its values can share the table."""
        for axis in range(self.coefficients.shape[1]):
            if self.coefficients[op, axis, v]:
                return False
        return not self.in_logs and self.strides[1, v] != 0

    @cython.cfunc
    @cython.exceptval(check=False)
    def _first_entry(self, op: c.Int) -> c.Int:
        """Move each summed-out axis to its last slot, and return where the axes point."""
        table = self.operations[op, 0]
        entry: c.Int = self.starts[table] * self.points
        for axis in range(self.switches.shape[1]):
            if self.switches[op, axis] >= 0 and self.absent[self.switches[op, axis]]:
                self.axes[axis] = self.shapes[table, axis] - 1
            entry += self.axes[axis] * self.by_axis[op, axis]
        return entry

    @cython.cfunc
    @cython.exceptval(check=False)
    def _apply(self, op: c.Int, source: c.Int, goal: c.Int) -> cython.void:
        """Run one operation's loops: the last two as rows of cells, the others as an odometer."""
        depth = self._set_loops(op)
        entry: c.Int = self._first_entry(op)
        outer, inner = self.loops[depth - 2], self.loops[depth - 1]
        self.nest.out_by_row, self.nest.out_by_cell = self.strides[1, outer], self.strides[1, inner]
        self.nest.left_by_row, self.nest.left_by_cell = (
            self.strides[0, outer],
            self.strides[0, inner],
        )
        self.nest.right_by_row = self.by_variable[op, outer]
        self.nest.right_by_cell = self.by_variable[op, inner]
        level, limits_moved = cython.cast(c.Int, 0), True
        while level >= 0:
            self.nest.out, self.nest.left, self.nest.right = goal, source, entry
            if limits_moved:
                self._set_limits(op, outer, inner)
            if self.in_logs:
                self._add_in_logs()
            else:
                c.multiply_add(self.states, self.states, self.entries, self.nest, self.points)
            limits_moved = False
            level = depth - 3
            while level >= 0:
                v = self.loops[level]
                move = 1 if self.positions[level] + 1 < self.size[v] else -self.positions[level]
                self.positions[level] += move
                source += move * self.strides[0, v]
                goal += move * self.strides[1, v]
                entry += move * self.by_variable[op, v]
                for axis in range(self.coefficients.shape[1]):
                    if self.coefficients[op, axis, v]:
                        self.axes[axis] += move * self.coefficients[op, axis, v]
                        limits_moved = True
                if move == 1:
                    break
                level -= 1

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _set_limits(self, op: c.Int, outer: c.Int, inner: c.Int) -> cython.void:
        """Keep the last two loops to the cells at which no axis is negative."""
        self.nest.first_row, self.nest.stop_row = 0, self.size[outer]
        self.nest.first_cell, self.nest.last_cell = 0, self.size[inner] - 1
        self.nest.first_cell_rising = -_FAR
        self.nest.last_cell_rising = self.nest.last_cell_falling = _FAR
        for axis in range(self.coefficients.shape[1]):
            # The axis is room + by_row * row + by_cell * cell, and adds only one variable.
            by_row, by_cell = self.coefficients[op, axis, outer], self.coefficients[op, axis, inner]
            room = self.axes[axis]
            if by_cell > 0 and by_row < 0:
                self.nest.first_cell_rising = max(self.nest.first_cell_rising, -room)
            elif by_cell > 0:
                self.nest.first_cell = max(self.nest.first_cell, -room)
            elif by_cell < 0 and by_row > 0:
                self.nest.last_cell_rising = min(self.nest.last_cell_rising, room)
            elif by_cell < 0 and by_row < 0:
                self.nest.last_cell_falling = min(self.nest.last_cell_falling, room)
            elif by_cell < 0:
                self.nest.last_cell = min(self.nest.last_cell, room)
            elif by_row > 0:
                self.nest.first_row = max(self.nest.first_row, -room)
            elif by_row < 0:
                self.nest.stop_row = min(self.nest.stop_row, room + 1)
            elif room < 0:
                self.nest.stop_row = 0

    @cython.cfunc
    @cython.exceptval(check=False)
    def _add_in_logs(self) -> cython.void:
        """Do what `native.multiply_add` does, to logarithms."""
        nest = self.nest
        for row in range(nest.first_row, nest.stop_row):
            last = min(nest.last_cell, nest.last_cell_rising + row, nest.last_cell_falling - row)
            for cell in range(max(nest.first_cell, nest.first_cell_rising + row), last + 1):
                i = nest.out + row * nest.out_by_row + cell * nest.out_by_cell
                j = nest.left + row * nest.left_by_row + cell * nest.left_by_cell
                k = nest.right + row * nest.right_by_row + cell * nest.right_by_cell
                for at in range(self.points):
                    term = self.states[j + at] + self.entries[k + at]
                    self.states[i + at] = _log_add(self.states[i + at], term)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _normalise_logs(self, log_scale: c.Floats1) -> cython.void:
        for point in range(self.points):
            total, first = -c.INFINITY, self.now + point
            for cell in range(self.length // self.points):
                total = _log_add(total, self.states[first + cell * self.points])
            log_scale[point] += total
            for cell in range(self.length // self.points if total > -c.INFINITY else 0):
                self.states[first + cell * self.points] -= total

    @cython.cfunc
    @cython.exceptval(check=False)
    def _rescale(self, sums: c.Floats1, log_scale: c.Floats1, force: cython.bint) -> cython.bint:
        """Keep the state's total in range, and return whether that was safe.

        ``sums`` holds the last totals, then the present ones, then ones.
        """
        points, cells = self.points, self.length // self.points
        for point in range(points):
            sums[points + point] = 0.0
        # One row of cells, each times one, is summed into the present totals.
        self.nest.out, self.nest.left, self.nest.right = points, self.now, 2 * points
        self.nest.out_by_cell, self.nest.left_by_cell, self.nest.right_by_cell = 0, points, 0
        self.nest.layers, self.nest.first_row, self.nest.stop_row = 1, 0, 1
        self.nest.first_cell = self.nest.first_cell_rising = 0
        self.nest.last_cell = self.nest.last_cell_rising = self.nest.last_cell_falling = cells - 1
        c.multiply_add(sums, self.states, sums, self.nest, points)
        for point in range(points):
            if not sums[points + point] > _UNSAFE_RATIO * sums[point]:
                return False
            sums[point] = sums[points + point]
            force |= sums[point] < _RESCALE_BELOW
        for point in range(points if force else 0):
            factor = 1 / sums[point]
            for cell in range(cells):
                self.states[self.now + point + cell * points] *= factor
            log_scale[point] -= c.log(factor)
            sums[point] = 1.0
        return True
