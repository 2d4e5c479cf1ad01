"""What the compiled filter runs on: a graph's programs, a series of counts, and the tables."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple, Self

import numpy as np

from inma._base.censoring import ranges
from inma._base.kernels.filtering import aligned
from inma._base.typing import Integers, Values
from inma._filter.graph import Axis, Factor, Graph, Grid, Term, Variable

# Variable 0 of every program, which stands for none. It has one value, and is never absent.
_DUMMY = Variable("dummy", 0, 0)


class Program(NamedTuple):
    """One step of a filter, with an operation for each term."""

    variables: Integers  # (variable, the fields of `Variable` after its name)
    layouts: Integers  # (operation, [inputs, outputs, loops], position) -> variable
    lengths: Integers  # of those lists
    coefficients: Integers  # (operation, axis, variable) -> -1, 0 or 1
    switches: Integers  # (operation, axis) -> the variable whose absence sums the axis out, or 0
    operations: Integers  # (operation, [table, is its factor's first term, is the last])


def _variables(factors: Iterable[Factor]) -> list[Variable]:
    return list(dict.fromkeys(variable for factor in factors for variable in factor.variables))


class Programs:
    """The programs of one graph, each compiled when first needed. They share the tables."""

    def __init__(self, graph: Graph, has_narrow_innovations: bool = False) -> None:
        self.graph, self.has_narrow_innovations = graph, has_narrow_innovations
        self.terms: list[Term] = [t for f in graph.factors + graph.opening for t in f.terms]
        self.n_axes = max(len(term.axes + term.bounds) for term in self.terms)
        used = _variables(graph.factors)
        self.lookahead = max(variable.offset for variable in used)
        self.memory = -min(variable.offset for variable in used)
        self.lagged = [variable for variable in graph.before if variable in used]
        # The kernel's first variable changes fastest, so this order gives arrays by series.
        present = (v for v in used if v.offset == 0 and v.is_count)
        self.present = sorted(present, key=lambda variable: -variable.series)
        self._backward = [factor for factor in graph.factors if not factor.forward]
        ends = _variables(graph.opening + graph.closing)
        self.variables = list(dict.fromkeys([*graph.before, *used, *graph.after, *ends]))
        self.on_lattices: Programs = self
        if graph.on_lattices:
            self.on_lattices = Programs(graph.on_lattices)
        elif any(factor.parts for factor in graph.factors):
            numbered = (each for f in graph.factors for each in enumerate(f.parts or [f]))
            parts = tuple(part._replace(part=at) for at, part in numbered)
            self.on_lattices = Programs(replace(graph, factors=parts))
        self.takes_lattices = all(term.log_mass for term in self.on_lattices.terms)

    @cached_property
    def n_surviving(self) -> int:
        """How many of a step's factors it takes to have the survivors."""
        new = set(self.graph.survivors) - set(self.graph.before)
        factors = self.graph.factors
        if self.graph.closing:
            return len(factors)
        return next(n for n in range(len(factors) + 1) if new <= set(_variables(factors[:n])))

    @cached_property
    def opening(self) -> Program:
        """From nothing to the first state."""
        return self._compile(self.graph.opening, self.graph.before, self.graph.before)

    @cached_property
    def step(self) -> Program:
        """From one state to the next."""
        return self._compile(self.graph.factors, self.graph.before, self.graph.after)

    @cached_property
    def prediction(self) -> Program:
        """From a state to the distribution of the present counts."""
        return self._compile(self._backward, self.graph.before, self.present)

    @cached_property
    def transition(self) -> Program:
        """From observed lagged counts to the distribution of the present ones."""
        return self._compile(self._backward, self.lagged, self.present)

    def _compile(
        self, factors: Sequence[Factor], first: Sequence[Variable], last: Sequence[Variable]
    ) -> Program:
        """Sum each variable out after the last factor that uses it."""
        variables = list(dict.fromkeys([_DUMMY, *first, *_variables(factors)]))
        number = {variable: position for position, variable in enumerate(variables)}
        n_ops, inputs = sum(len(factor.terms) for factor in factors), first
        layouts = np.zeros((n_ops, 3, len(variables)), np.int64)
        coefficients = np.zeros((n_ops, self.n_axes, len(variables)), np.int64)
        switches = np.zeros((n_ops, self.n_axes), np.int64)
        operations, op = np.zeros((n_ops, 3), np.int64), 0
        for position, factor in enumerate(factors, start=1):
            loops = list(dict.fromkeys([*inputs, *factor.variables]))
            needed = {*last, *_variables(factors[position:])}
            outputs = [v for v in loops[::-1] if v in needed] if factors[position:] else last
            for term in factor.terms:
                ends = term is factor.terms[0], term is factor.terms[-1]
                operations[op] = self.terms.index(term), *ends
                for which, listed in enumerate([inputs, outputs, loops]):
                    layouts[op, which, : len(listed)] = [number[v] for v in listed]
                for at, axis in enumerate(term.axes + term.bounds):
                    switches[op, at] = number[axis.switch or _DUMMY]
                    for v in axis.variables:
                        coefficients[op, at, number[v]] = 1 if v == axis.plus else -1
                op += 1
            inputs = outputs
        fields = np.array([variable[1:] for variable in variables], np.int64)
        lengths = (layouts > 0).sum(axis=2, dtype=np.int64)
        return Program(fields, layouts, lengths, coefficients, switches, operations)


class Series(NamedTuple):
    """The `ranges` of the counts, each time's row of covariates, and where sums stop."""

    least: Integers
    most: Integers
    rows: Integers
    ceilings: Integers  # by series, for a missing count

    @classmethod
    def of(cls, counts: Integers, rows: Integers) -> Self:
        """Put the ceilings at the largest counts."""
        counts = np.ascontiguousarray(counts)
        least, most = (counts, counts) if counts.min() >= 0 else ranges(counts)
        return cls(least, most, rows, np.array([max(column.max(), 0) for column in most.T]))

    def capped(self, ceilings: Integers) -> "Series":
        """Lower the counts to other ceilings, so as to judge the work of a lattice."""
        most = np.minimum(self.most, ceilings)
        least = most if self.least is self.most else (most - self.most + self.least).clip(0)
        return Series(least, most, self.rows, ceilings)


class Tables:
    """A table for each term, end to end in ``entries``, with the ``shapes`` and ``starts`` of each.

    ``bounded`` is the largest value of a ``summed_if_missing`` variable in each series, and
    ``free`` that of any other. The tables take no memory until they are filled.
    """

    def __init__(
        self, programs: Programs, rows: Integers, bounded: Integers, free: Integers
    ) -> None:
        def size(axis: Axis) -> int:
            if axis.plus is None:
                return 1
            if axis.plus.is_row:
                return int(rows.max()) + 1
            return int((bounded if axis.plus.summed_if_missing else free)[axis.plus.series]) + 1

        self._terms, self.points = programs.terms, 0
        self._sizes = [tuple(map(size, term.axes)) for term in self._terms]
        shapes = [
            [size(axis) + (axis.switch is not None) for axis in term.axes]
            + [1] * (programs.n_axes - len(term.axes))
            for term in self._terms
        ]
        self.shapes, self.cells = np.array(shapes, np.int64), list(map(math.prod, shapes))

    def fill(self, values: Values, points: int, in_logs: bool) -> None:
        """Build the tables at some parameter points, in the memory of the last ones."""
        if points != self.points:
            self.starts = points * np.array([0, *accumulate(self.cells)], np.int64)
            self.entries = aligned(self.starts[-1])
            self._filled_at: dict[int, object] = {}  # by term, the parameters that it depends on
        self.points, self.in_logs = points, in_logs
        for at, (term, sizes) in enumerate(zip(self._terms, self._sizes, strict=True)):
            key = in_logs, [values[name].tolist() for name in term.depends_on]
            if term.build and not (term.depends_on and key == self._filled_at.get(at)):
                room = self.entries[self.starts[at] : self.starts[at + 1]]
                table = term.build(values, Grid(sizes, in_logs, room)).ravel()
                if len(table) != len(room):
                    raise ValueError(
                        "A distribution's log_mass must broadcast k with each of its parameters."
                    )
                room[:], self._filled_at[at] = table, key
