"""The two kinds of factor in the graph of a thinning model: an innovation, and a thinning."""

from collections.abc import Callable
from functools import partial
from operator import itemgetter

import numpy as np

from inma._base.typing import Floats, Integers, Numeric, Values
from inma._filter.dynamics import ANY_POINT, Dynamics
from inma._filter.graph import Axis, Factor, Grid, covariate_row, factor, index, part, with_total
from inma._filter.lattice import smooth_variance
from inma.distributions._law import log_table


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
    dynamics: Dynamics,
    name: str,
    parents: Axis,
    survivors: Axis,
    ahead: int = 0,
    log_weight: Callable[[Values], Numeric] | None = None,
) -> Factor:
    """Return the thinning by the parameter ``name`` that adds to the count so many steps ``ahead``.

    As one term of a mixture, it has a weight.
    """

    def table(values: Values, grid: Grid) -> Floats:
        logs = dynamics.operator(values).log_table(values[name], *grid.sizes[:2])
        logs = logs + log_weight(values) if log_weight else logs
        return grid.from_logs(with_total(logs, 1) if survivors.switch else logs)

    def log_mass(values: Values, count: Integers, k: Integers | None) -> Numeric:
        logs = 0.0 if k is None else dynamics.operator(values).log_mass(values[name], count, k)
        return logs + log_weight(values) if log_weight else logs

    return factor(
        table,
        *(parents, survivors, *[covariate_row(ahead)] * dynamics.by_time),
        forward=ahead > 0,
        log_mass=log_mass,
        chance=itemgetter(name) if dynamics.operator(ANY_POINT).never_grows else None,
        band=lambda values, *axes: dynamics.operator(values).band(values[name], *axes),
    )
