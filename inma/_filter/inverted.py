"""Predictive distributions that have a generating function, and so need no filter.

They are those after a gap, and most of a forecast's. A lattice finds just these the most costly,
as no count pins their hidden variables down.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from inma._base.censoring import MISSING
from inma._base.covariates import by_time
from inma._base.inversion import Inverter
from inma._base.limits import NoTransition, TooCostly
from inma._base.pmf import MOST_COUNTS, Pmf
from inma._base.predictive import log_chances
from inma._base.typing import Floats, Integers, Values
from inma._filter.arrivals import quantiles
from inma._filter.dynamics import Dynamics
from inma._filter.likelihood import FilterLikelihood

# Up to this count, full sums are as quick.
_INVERTED_ABOVE = 100


def predict(
    dynamics: Dynamics, values: Values, counts: Integers, rows: Integers, times: Integers
) -> Iterator[tuple[int, tuple[Pmf, Floats]]]:
    """Yield the times that have one, each with its distribution and its counts' `log_chances`."""
    if counts.max() <= _INVERTED_ABOVE:
        return
    point, is_seen = by_time(values, rows), (counts != MISSING).any(axis=1)
    starts = np.maximum.accumulate(np.append(0, is_seen * np.arange(1, len(counts) + 1)))
    moves, stationary = any(map(np.ndim, point.values())), None
    invert = Inverter(dynamics.n_series)
    for time in times.tolist():
        start, seen = int(starts[time]), counts[time]
        if (form := dynamics.closed_form(point, counts, start, time)) is None:
            continue
        with suppress(TooCostly, NoTransition):
            is_shared = form.is_stationary and not (moves or is_seen[time])
            pmf = (is_shared and stationary) or _thinned(invert(form.characteristic, seen))
            stationary = pmf if is_shared else stationary
            logs = np.array(log_chances(pmf, seen))
            for at, shown in enumerate([seen, *np.where(np.eye(len(seen)), seen, MISSING)]):
                if np.isnan(logs[at]) and (shown != MISSING).any():
                    so_far = np.vstack([counts[:time], shown])
                    logs[at] = _log_chance(dynamics, values, so_far, rows, form.first)
            yield time, (pmf, logs)


def _thinned(pmf: Pmf) -> Pmf:
    """An edge at zero puts every count on the grid, but few are needed away from it."""
    if pmf.table.ndim == 2 or not pmf.is_dense or len(pmf.table) <= MOST_COUNTS:
        return pmf
    return Pmf.of(pmf.at, pmf.counts[0][np.r_[0, quantiles(pmf.table), -1]])


def _log_chance(
    dynamics: Dynamics, values: Values, counts: Integers, rows: Integers, first: int
) -> float:
    """Return the log-probability of the last counts, which need no time before ``first``."""
    times = np.arange(first, len(counts))
    counts = np.where(times[:, None] < 0, MISSING, counts[times.clip(0)])
    at = times.clip(0, len(rows) - 1)
    by_row = {name: value[rows[at]] if value.ndim == 2 else value for name, value in values.items()}
    moves = any(value.ndim == 2 for value in by_row.values())
    return FilterLikelihood(dynamics, counts, np.arange(len(times)) if moves else rows).at(by_row)
