"""The language in which a model describes one time step to the exact filter.

The probability of a step is a product of factors, each a table look-up. For the INMA(1) model,
with ``x`` the count, ``c`` the part of it that survived from the last step and ``d`` the part of
the next count that survives from this one::

    P(innovation = x - c) * P(thinning of x - c gives d)

Every hidden variable is part of a count, so an observed count bounds it and the sums are finite.
So does a censored count, which is itself a hidden variable within its range.
Only a missing count leaves a variable unbounded. Its sum is then truncated far out in the tail,
unless the variable is ``summed_if_missing``: such a one matters only through its count, so with the
count missing it is held at zero, and its tables supply the sum over all its values in an extra
last slot.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from inma._base.typing import Floats, Integers, Numeric, Values

_T = TypeVar("_T")
Band = Callable[..., tuple[Floats, Floats]]


class Variable(NamedTuple):
    """A count, or a part of one, at ``offset`` steps from the present."""

    name: str
    series: int
    offset: int
    is_count: bool = False
    summed_if_missing: bool = False
    is_row: bool = False


def count(series: int, offset: int, *, summed_if_missing: bool = False) -> Variable:
    """Return the variable for a count itself."""
    return Variable("count", series, offset, True, summed_if_missing)


def part(name: str, series: int, offset: int, *, summed_if_missing: bool = False) -> Variable:
    """Return a hidden variable that lies between zero and a count."""
    return Variable(name, series, offset, False, summed_if_missing)


class Axis(NamedTuple):
    """A table's index: one variable less some others.

    Where the count of its ``switch`` is missing, the index is the last slot.
    """

    plus: Variable | None
    minus: tuple[Variable, ...] = ()
    switch: Variable | None = None

    @property
    def variables(self) -> tuple[Variable, ...]:
        return (*self.minus, self.plus) if self.plus else self.minus

    @property
    def is_row(self) -> bool:
        return self.plus is not None and self.plus.is_row

    def less(self, other: "Axis") -> "Axis":
        """Subtract an axis that is a single variable."""
        return self._replace(minus=(*self.minus, *other.variables))


def index(plus: Variable, *minus: Variable) -> Axis:
    """Return the axis ``plus - sum(minus)``, which is summed out whenever ``plus`` is."""
    return Axis(plus, minus, plus if plus.summed_if_missing else None)


class Swap(NamedTuple):
    """A variable of one step, and an axis that contains it and is summed over in its place.

    A swap ``in_gaps`` holds only where the variable's count is missing. A prediction keeps its
    survivors as they are.
    """

    variable: Variable
    axis: Axis
    in_gaps: bool = False


def covariate_row(offset: int) -> Axis:
    """Return the axis for the row of covariates ``offset`` steps from the present."""
    return index(Variable("row", 0, offset, is_row=True))


class Grid(NamedTuple):
    """What a table must cover, not counting summed-out slots, and whether in logarithms.

    ``room`` is where the table will be kept. To write it there at once spares clearing new memory.
    """

    sizes: tuple[int, ...]
    in_logs: bool
    room: Floats

    def from_logs(self, table: Floats) -> Floats:
        """Convert a table of log-probabilities to the form that is asked for."""
        out = self.room.reshape(table.shape) if table.size == self.room.size else None
        return table if self.in_logs else np.exp(table, out=out)


def with_total(log_table: Floats, axis: int) -> Floats:
    """Append the summed-out slot to an axis over which the probabilities sum to one."""
    shape = list(log_table.shape)
    shape[axis] = 1
    return np.concatenate([log_table, np.zeros(shape)], axis=axis)


class Term(NamedTuple):
    """A table, built from the parameters, and how the variables index it.

    The table is zero wherever one of ``bounds`` is negative, so the filter need not look there.
    If its second axis is a binomial thinning of its first, ``chance`` gives the probability.

    Large counts need ``log_mass``, which gives single entries. It takes the values, and then a
    column for each axis but the row of covariates, or None for one that is summed out. Values that
    covariates move come with a row for each entry. The result is by entry and parameter point.

    Where the mass lies along a line, ``band`` takes the same arguments. It returns each entry's
    distance from the line, which must be linear in the axes, and that distance's variance.
    A table is taken to bend along an axis as a Poisson count does, unless ``widths`` returns, for
    each axis that is not summed out, the variance of a bell that bends as much.
    """

    build: Callable[[Values, Grid], Floats] | None  # None for a part, which only a lattice uses
    axes: tuple[Axis, ...]
    bounds: tuple[Axis, ...] = ()
    log_mass: Callable[..., Numeric] | None = None
    chance: Callable[[Values], Numeric] | None = None
    band: Band | None = None
    widths: Callable[..., list[Floats]] | None = None
    depends_on: tuple[str, ...] = ()  # the only parameters of a table that is slow to build

    def evaluate(
        self, function: Callable[..., _T] | None, values: Values, indices: Mapping[Axis, Integers]
    ) -> _T:
        """Call ``log_mass`` or ``band`` with the term's axes, at each entry's row of covariates."""
        assert function is not None
        columns = []
        for axis in self.axes:
            if axis.is_row:
                rows = indices[axis][:, 0]
                values = {name: v[rows] if v.ndim == 2 else v for name, v in values.items()}
            else:
                columns.append(indices.get(axis))
        return function(values, *columns)


class Factor(NamedTuple):
    """A sum of terms. A ``forward`` factor concerns only later counts, and sums to one.

    If its entries are sums themselves, a lattice multiplies its ``parts`` in its place, and numbers
    each as a ``part``. One that ``may_be_inflated`` may give a single count far more probability
    than its neighbours. ``cost`` is the time of one entry beyond a formula's, in multiplications.
    """

    terms: tuple[Term, ...]
    forward: bool = False
    parts: tuple["Factor", ...] = ()
    may_be_inflated: bool = False
    cost: int = 0
    part: int = 0

    @property
    def variables(self) -> list[Variable]:
        return [v for term in self.terms for axis in term.axes for v in axis.variables]


def factor(
    build: Callable[[Values, Grid], Floats] | None, *axes: Axis, forward: bool = False, **rest: Any
) -> Factor:
    """Return a factor that is a single table. The ``rest`` are further fields of its `Term`."""
    return Factor((Term(build, axes, **rest),), forward)


@dataclass(frozen=True, eq=False)
class Graph:
    """One time step of a model.

    ``after`` lists the state that the step leaves, in the order in which the next step knows it as
    ``before``. ``opening`` weights the first state. An ``observed`` state holds only past counts:
    the likelihood then conditions on the first of them, and equal transitions are counted once.
    While the present counts are missing, ``survivors`` hold what the past carries over into them.

    Lattices may sum another graph, ``on_lattices``. If that has a ``closing``, its factors lead
    only as far as the survivors. The opening then takes their place in the first step, and the
    closing adds what is new in the last count.
    """

    before: tuple[Variable, ...]
    after: tuple[Variable, ...]
    factors: tuple[Factor, ...]
    opening: tuple[Factor, ...] = ()
    observed: bool = False
    survivors: tuple[Variable, ...] = ()
    closing: tuple[Factor, ...] = ()
    on_lattices: "Graph | None" = None
