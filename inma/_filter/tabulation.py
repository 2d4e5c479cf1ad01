"""Size and build the tables that a model's programs look up."""

import math
from functools import cached_property
from itertools import accumulate

import numpy as np

from inma._base.kernels.filtering import aligned
from inma._base.limits import MAX_CELLS, TooCostly
from inma._base.typing import Integers, Values
from inma._filter.graph import Axis, Grid
from inma._filter.programs import Programs, Series, Tables


class Tabulation:
    """The shapes of the tables for one series and truncation.

    ``bounded`` is the largest value of a ``summed_if_missing`` variable in each series, and
    ``free`` that of any other.
    """

    def __init__(
        self, programs: Programs, series: Series, bounded: Integers, free: Integers
    ) -> None:
        def size(axis: Axis) -> int:
            if axis.plus is None:
                return 1
            if axis.plus.is_row:
                return n_rows
            return int((bounded if axis.plus.summed_if_missing else free)[axis.plus.series]) + 1

        n_rows = int(series.rows.max()) + 1
        self._terms = programs.terms
        self._sizes = [tuple(map(size, term.axes)) for term in self._terms]
        shapes = [
            [size(axis) + (axis.switch is not None) for axis in term.axes]
            + [1] * (programs.n_axes - len(term.axes))
            for term in self._terms
        ]
        cells = [math.prod(shape) for shape in shapes]
        self.cells, self._shapes, self._cells = sum(cells), shapes, cells
        self._buffer = np.empty(0)
        self._keys: dict[int, object] = {}  # by term, the parameters at which the buffer has it

    def checked(self, patience: float = 1) -> "Tabulation":
        """Return these shapes, if no table is beyond the limit."""
        if max(self._cells) > patience * MAX_CELLS:
            raise TooCostly(f"a table would have more than {MAX_CELLS:,} entries")
        return self

    @cached_property
    def _layout(self) -> tuple[Integers, Integers]:
        return np.array(self._shapes, np.int64), np.array([0, *accumulate(self._cells)], np.int64)

    def build(self, values: Values, points: int, in_logs: bool) -> Tables:
        """Return the tables at the given parameters, in the memory of the last ones."""
        if len(self._buffer) != self.cells * points:
            self._buffer, self._keys = aligned(self.cells * points), {}
        starts = self._layout[1] * points
        for at, (term, sizes) in enumerate(zip(self._terms, self._sizes, strict=True)):
            key = term.depends_on and [
                in_logs,
                *(values[name].tolist() for name in term.depends_on),
            ]
            if term.build and not (key and key == self._keys.get(at)):
                table = term.build(values, Grid(sizes, in_logs)).ravel()
                if len(table) != starts[at + 1] - starts[at]:
                    raise ValueError(
                        "A distribution's log_mass must broadcast k with each of its parameters."
                    )
                self._buffer[starts[at] : starts[at + 1]], self._keys[at] = table, key
        return Tables(self._buffer, *self._layout, points, in_logs)
