"""The forward filter with full sums, which serves every model.

A step of the filter is a short program. Each operation multiplies the state by a table and sums
out the variables that are no longer needed::

    after[outputs] += before[inputs] * table[sums and differences of the variables]

States and tables are flat, with the parameter points last: one, or a multiple of four.
``inma/_filter/programs.py`` describes the arguments, and ``native.h`` the innermost loops.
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


class Underflow(ArithmeticError):
    """The filter lost too much precision, and must run again in logarithms."""


def aligned(size: c.Int) -> Floats:
    """Return an empty array that starts on a cache line, so that no vector straddles two."""
    padded = np.empty(size + 8)
    view: c.Floats1 = padded
    start: c.Int = 0
    if cython.compiled:
        start = (64 - cython.cast(cython.size_t, cython.address(view[0])) % 64) % 64 // 8
    return padded[start : start + size]


@cython.cfunc
def _log_add(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high + c.log1p(c.exp(low - high)) if low > high - 40 else high


@cython.final
@cython.cclass
class Filter:
    """A program on some segments (start, stop, weight) of a series.

    Its cost is known before it runs: ``work`` has the multiplications that each segment takes, and
    ``peak`` is the number of entries in the largest state.
    """

    work = cython.declare(object, visibility="readonly")
    peak = cython.declare(cython.double, visibility="readonly")
    variables: c.GivenInts2
    layouts: c.GivenInts3
    lengths: c.GivenInts2
    coefficients: c.GivenInts3
    switches: c.GivenInts2
    operations: c.GivenInts2
    least: c.GivenInts2
    most: c.GivenInts2
    rows: c.GivenInts1
    ceilings: c.GivenInts1
    segments: c.GivenInts2
    # By variable: its range at the present time, and its strides in each operation's two states.
    low: c.Ints1
    size: c.Ints1
    absent: c.Ints1
    strides: c.Ints3
    # The variables that the present operation loops over, and each axis's value and stride.
    loops: c.Ints1
    axes: c.Ints1
    by_axis: c.Ints1
    nest: c.Nest  # the last two of those loops
    entries: c.Floats1
    shapes: c.GivenInts2
    starts: c.GivenInts1
    points: c.Int
    in_logs: cython.bint
    # The two halves hold the state and the next one in turn.
    states: c.Floats1
    now: c.Int
    length: c.Int

    def __init__(self, program, series, segments):
        self.variables, self.layouts, self.lengths = program[:3]
        self.coefficients, self.switches, self.operations = program[3:]
        self.least, self.most, self.rows, self.ceilings = series
        self.segments, self.work, self.peak = segments, np.zeros(len(segments)), 1.0
        width = max(len(self.variables), self.switches.shape[1])
        scratch: c.Ints3 = np.zeros((8, len(self.operations), width), np.int64)  # in one, for speed
        self.low, self.size, self.absent = scratch[0, 0], scratch[1, 0], scratch[2, 0]
        self.loops, self.axes, self.by_axis = scratch[3, 0], scratch[4, 0], scratch[5, 0]
        self.strides = scratch[6:]
        if not cython.compiled:
            self.nest = c.Nest()
        work: c.Floats1 = self.work
        for segment in range(len(work)):
            total, peak = 0.0, self.peak
            for time in range(self.segments[segment, 0], self.segments[segment, 1]):
                self._set_ranges(time)
                for op in range(len(self.operations)):
                    total += self._volume(op, 2)
                    peak = max(peak, self._volume(op, 0), self._volume(op, 1))
                if total > 1e18:  # far past any limit, so spare the rest
                    break
            work[segment], self.peak = total, peak

    def advance(self, tables, initial: c.Floats1) -> tuple[Floats, Floats]:
        """Filter each segment from the state ``initial``, or from ones if that is empty.

        Return the weighted sum of the segments' log-probabilities, and the last state normalised.
        """
        self.entries, self.shapes, self.starts = tables.entries, tables.shapes, tables.starts
        self.points, self.in_logs = tables.points, tables.in_logs
        states, result = aligned(2 * int(self.peak) * self.points), np.zeros(self.points)
        self.states, self.now, self.length = states, 0, 0
        total: c.Floats1 = result
        log_scale: c.Floats1 = np.zeros(self.points)
        sums: c.Floats1 = np.ones(3 * self.points)
        for segment in range(len(self.segments)):
            start, stop = self.segments[segment, 0], self.segments[segment, 1]
            for time in range(start, stop):
                self._set_ranges(time)
                if time == start:
                    for cell in range(self._lay_out(0, 0)):
                        first = initial[cell] if len(initial) else 1.0 - self.in_logs
                        self.states[self.now + cell] = first
                self._step()
                if self.in_logs:
                    self._normalise_logs(log_scale)
                else:
                    self._rescale(sums, log_scale, time == stop - 1)
                if time == stop - 1 or time % 1024 == 0:  # summing in two stages limits rounding
                    for point in range(self.points):
                        total[point] += self.segments[segment, 2] * log_scale[point]
                        log_scale[point] = 0.0
        return result, states[self.now : self.now + self.length].copy()

    @cython.cfunc
    @cython.exceptval(check=False)
    def _set_ranges(self, time: c.Int) -> cython.void:
        self.size[0] = 1  # of the dummy
        for v in range(1, len(self.variables)):
            column, at = self.variables[v, 0], time + self.variables[v, 1]
            is_count, is_summed = self.variables[v, 2], self.variables[v, 3]
            most: c.Int = self.most[at, column] if 0 <= at < len(self.most) else -1
            self.absent[v] = most < 0
            if self.variables[v, 4]:
                self.low[v], self.size[v] = self.rows[min(max(at, 0), len(self.rows) - 1)], 1
            elif most >= 0:
                self.low[v] = self.least[at, column] * is_count
                self.size[v] = most + 1 - self.low[v]
            else:
                self.low[v], self.size[v] = 0, 1 if is_summed else self.ceilings[column] + 1

    @cython.cfunc
    def _volume(self, op: c.Int, which: c.Int) -> float:
        volume: float = 1.0
        for at in range(self.lengths[op, which]):
            volume *= self.size[self.layouts[op, which, at]]
        return volume

    @cython.cfunc
    def _lay_out(self, op: c.Int, which: c.Int) -> c.Int:
        """Set a state's strides, with its first variable changing fastest. Return its length."""
        length: c.Int = self.points
        for at in range(self.lengths[op, which]):
            v = self.layouts[op, which, at]
            self.strides[which, op, v] = length
            length *= self.size[v]
        return length

    @cython.cfunc
    @cython.exceptval(check=False)
    def _step(self) -> cython.void:
        """Advance by one time."""
        for op in range(len(self.operations)):
            self._lay_out(op, 0)
            self.length, spare = self._lay_out(op, 1), len(self.states) // 2 - self.now
            if self.operations[op, 1]:
                for cell in range(spare, spare + self.length):
                    self.states[cell] = 0.0  # as a constant, this compiles to memset
                for cell in range(spare, spare + self.length * self.in_logs):
                    self.states[cell] = -c.INFINITY
            depth = self._set_loops(op)
            self._start_nest(op, spare, self.loops[depth - 2], self.loops[depth - 1])
            self._loop(op, 0, depth)
            if self.operations[op, 2]:
                self.now = spare

    @cython.cfunc
    def _set_loops(self, op: c.Int) -> c.Int:
        """List the variables that vary, start each axis, and return the depth: at least two."""
        depth: c.Int = 0
        self.loops[0], self.nest.layers = 0, 1
        for axis in range(self.coefficients.shape[1]):
            self.axes[axis] = 0
        for at in range(self.lengths[op, 2]):
            v = self.layouts[op, 2, at]
            if self.nest.layers == 1 and self.size[v] > 1 and self._is_layer(op, v):
                self.nest.layers, self.nest.out_by_layer = self.size[v], self.strides[1, op, v]
                self.nest.left_by_layer = self.strides[0, op, v]
            elif self.size[v] > 1:
                self.loops[depth] = v
                depth += 1
            for axis in range(self.coefficients.shape[1] if self.low[v] else 0):
                self.axes[axis] += self.coefficients[op, axis, v] * self.low[v]
        # A sum stays in registers if its loop is the last. A lone row gains more by skipping zeros.
        for at in range(depth - 1 if self.points * self.nest.layers > 1 else 0):
            if self.strides[1, op, self.loops[at]] == 0:
                self.loops[at], self.loops[at + 1] = self.loops[at + 1], self.loops[at]
        if depth < 2:
            self.loops[0], self.loops[1] = 0, self.loops[0]  # the dummy makes up the number
        return max(depth, 2)

    @cython.cfunc
    def _is_layer(self, op: c.Int, v: c.Int) -> cython.bint:
        """Tell whether a variable just passes through, so that in C its values share the table."""
        for axis in range(self.coefficients.shape[1]):
            if self.coefficients[op, axis, v]:
                return False
        return cython.compiled and not self.in_logs and self.strides[1, op, v] != 0

    @cython.cfunc
    @cython.exceptval(check=False)
    def _start_nest(self, op: c.Int, goal: c.Int, outer: c.Int, inner: c.Int) -> cython.void:
        """Point the nest at the two states and the table, with every variable at its lowest."""
        table = self.operations[op, 0]
        self.nest.out, self.nest.left, self.nest.right = goal, self.now, self.starts[table]
        self.nest.out_by_row, self.nest.right_by_row = self.strides[1, op, outer], 0
        self.nest.out_by_cell, self.nest.right_by_cell = self.strides[1, op, inner], 0
        self.nest.left_by_row = self.strides[0, op, outer]
        self.nest.left_by_cell = self.strides[0, op, inner]
        stride: c.Int = self.points
        for axis in range(self.coefficients.shape[1] - 1, -1, -1):
            extent, value = self.shapes[table, axis], self.axes[axis]
            if self.absent[self.switches[op, axis]]:  # the last slot has the sum over the axis
                value = extent - 1
            move: c.Int = stride if extent > 1 else 0  # a bound has no extent
            self.nest.right += move * value
            self.nest.right_by_row += move * self.coefficients[op, axis, outer]
            self.nest.right_by_cell += move * self.coefficients[op, axis, inner]
            self.axes[axis], self.by_axis[axis] = value, move
            stride *= extent

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _loop(self, op: c.Int, level: c.Int, depth: c.Int) -> cython.void:
        """Run an operation's loops from one level inwards. The last two are rows of cells."""
        if level == depth - 2:
            self._set_limits(op, self.loops[level], self.loops[level + 1])
            self._multiply_add(self.states, self.entries)
            return
        v = self.loops[level]
        for position in range(self.size[v]):
            self._loop(op, level + 1, depth)
            move: c.Int = 1 if position + 1 < self.size[v] else -position  # back to the start
            self.nest.left += move * self.strides[0, op, v]
            self.nest.out += move * self.strides[1, op, v]
            for axis in range(self.coefficients.shape[1]):
                if self.coefficients[op, axis, v]:
                    self.axes[axis] += move * self.coefficients[op, axis, v]
                    self.nest.right += move * self.coefficients[op, axis, v] * self.by_axis[axis]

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
    @cython.inline
    @cython.exceptval(check=False)
    def _multiply_add(self, out: c.Floats1, right: c.Floats1) -> cython.void:
        """Run the nest, with the state on its left. C does so, except on logarithms."""
        if cython.compiled and not self.in_logs:
            c.multiply_add(out, self.states, right, self.nest, self.points)
            return
        nest, points = self.nest, self.points
        for row in range(nest.first_row, nest.stop_row):
            last = min(nest.last_cell, nest.last_cell_rising + row, nest.last_cell_falling - row)
            for cell in range(max(nest.first_cell, nest.first_cell_rising + row), last + 1):
                i = nest.out + row * nest.out_by_row + cell * nest.out_by_cell
                j = nest.left + row * nest.left_by_row + cell * nest.left_by_cell
                k = nest.right + row * nest.right_by_row + cell * nest.right_by_cell
                if self.in_logs:
                    for at in range(points):
                        out[i + at] = _log_add(out[i + at], self.states[j + at] + right[k + at])
                elif not cython.compiled:
                    out[i : i + points] += self.states[j : j + points] * right[k : k + points]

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
    def _rescale(self, sums: c.Floats1, log_scale: c.Floats1, force: cython.bint) -> cython.void:
        """Keep the state's total in range, or raise `Underflow` if that comes too late.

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
        self._multiply_add(sums, sums)
        for point in range(points):
            if not sums[points + point] > _UNSAFE_RATIO * sums[point]:
                raise Underflow
            sums[point] = sums[points + point]
            force |= sums[point] < _RESCALE_BELOW
        for point in range(points if force else 0):
            factor, sums[point] = 1 / sums[point], 1.0
            for cell in range(cells):
                self.states[self.now + point + cell * points] *= factor
            log_scale[point] -= c.log(factor)
