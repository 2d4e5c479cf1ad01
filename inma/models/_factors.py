"""The kinds of factor in the graph of a thinning model: an innovation, a thinning, a formula."""

from collections.abc import Callable
from functools import partial
from operator import itemgetter

import numpy as np

from inma._base.typing import Floats, Integers, Numeric, Values
from inma._filter.dynamics import ANY_POINT, Dynamics
from inma._filter.graph import Axis, Factor, Grid, covariate_row, factor, index, part, with_total
from inma._filter.lattice import smooth_variance
from inma.distributions._law import log_table

_LogWeight = Callable[[Values, int], Numeric]


def innovation_factor(dynamics: Dynamics, *arrivals: Axis) -> Factor:
    """Return the distribution of what is new in each series."""

    def table(values: Values, grid: Grid) -> Floats:
        found = grid.from_logs(log_table(dynamics.innovations(values), grid.sizes))
        # Where covariates move only the thinning, it is the same in each of their rows.
        return np.broadcast_to(found, (*grid.sizes, found.shape[-1])) if dynamics.by_time else found

    facts, whole = dynamics.facts(ANY_POINT), partial(factor, table, *arrivals, covariate_row(0))
    if facts.parts:
        common = index(part("common", 0, 0))
        axes = common, *(axis.less(common) for axis in arrivals)
        return whole()._replace(parts=tuple(map(partial(_part_factor, dynamics), range(3), axes)))
    if facts.needs_table:
        return whole()
    return whole(
        log_mass=lambda values, *new: dynamics.innovations(values).log_mass(*new),
        band=facts.band and (lambda values, *new: dynamics.facts(values).band(*new)),
    )._replace(may_be_inflated=facts.may_be_inflated and len(arrivals) == 1)


def _part_factor(dynamics: Dynamics, at: int, axis: Axis) -> Factor:
    """Return one of the three independent counts that make up a pair."""
    return factor(
        None,
        axis,
        covariate_row(0),
        log_mass=lambda v, k: dynamics.facts(v).parts[at].log_mass(k),
        widths=lambda v, k: [np.maximum(k, smooth_variance(dynamics.facts(v).parts[at], k))],
    )


def thinning_factor(
    dynamics: Dynamics, parents: Axis, survivors: Axis, log_weight: _LogWeight | None = None
) -> Factor:
    """Return the thinning of ``parents`` into ``survivors``, at the lag that separates the two.

    As one term of a mixture, it has a weight that depends on the values and on that lag.
    """
    source, target = parents.variables[-1], survivors.variables[-1]
    lag, is_forward = target.offset - source.offset, target.offset > 0
    name, shrinks = dynamics.names[target.series][lag], dynamics.operator(ANY_POINT).never_grows

    def table(values: Values, grid: Grid) -> Floats:
        logs = dynamics.operator(values).log_table(values[name], *grid.sizes[:2])
        logs = logs + log_weight(values, lag) if log_weight else logs
        return grid.from_logs(with_total(logs, 1) if survivors.switch else logs)

    def log_mass(values: Values, count: Integers, k: Integers | None) -> Numeric:
        logs = 0.0 if k is None else dynamics.operator(values).log_mass(values[name], count, k)
        return logs + log_weight(values, lag) if log_weight else logs

    return factor(
        table,
        *(parents, survivors, *[covariate_row(target.offset)] * dynamics.by_time),
        forward=is_forward,
        # A bound can subtract only a single variable.
        bounds=(parents.less(survivors),) if is_forward and shrinks and not survivors.minus else (),
        log_mass=log_mass,
        chance=itemgetter(name) if shrinks else None,
        band=lambda values, *axes: dynamics.operator(values).band(values[name], *axes),
    )


def formula_factor(
    log_mass: Callable[..., Numeric], *axes: Axis, row: int = 0, on_lattices: bool = True
) -> Factor:
    """Return the factor with the entries ``log_mass``, under the covariates ``row`` steps ahead.

    Only the first axis may be summed out. A lattice cannot take a graph with a factor that is not
    ``on_lattices``.
    """

    def table(values: Values, grid: Grid) -> Floats:
        first, *others, _, _ = np.indices((*grid.sizes[: len(axes)], 1, 1), sparse=True)
        logs = log_mass(values, first, *others)
        if axes[0].switch:
            logs = np.concatenate([logs, np.full_like(logs[:1], log_mass(values, None, *others))])
        return grid.from_logs(logs)

    return factor(table, *axes, covariate_row(row), log_mass=log_mass if on_lattices else None)
