"""Exact predictive distributions, from the filter that gives the likelihood.

The filter's state is bounded by counts that lie ahead, so its normalisers are not one-step
probabilities. To predict time t it is therefore taken back to the last state that knows nothing
of t, and run on with all later counts missing. The count at t is summed over as a censored one
would be, from zero to a ceiling, except that the last step keeps its values apart.
"""

import numpy as np

from inma._base import special
from inma._base.censoring import MISSING
from inma._base.inversion import support_length
from inma._base.kernels.filtering import Filter, Underflow
from inma._base.limits import MAX_PREDICTION_WORK, MAX_PREDICTIONS_WORK, MAX_WORK, TooCostly
from inma._base.predictive import Collector, ImpossiblePast, Predictive
from inma._base.typing import Floats, Integers, Values
from inma._filter import segments
from inma._filter.dynamics import Dynamics
from inma._filter.likelihood import ONES, check_cells, first_truncation, wider
from inma._filter.programs import Program, Programs, Series, Tables
from inma.distributions._law import tail_bounds

# A table is long enough if its mass ends within this share of it, less a few counts.
_FILLED, _SPARE_COUNTS = 0.9, 2
# A count with a lower log-probability may have lost terms to underflow, near -700.
_UNDERFLOWING = -400
# A tail bound leaves out 1e-18, and this share of it about the 1e-12 that a prediction may.
_TAIL_SHARE = 2 / 3
# A warm-up that leaves 1e-4 of its start leaves 1e-12 when it is this many times as long.
_LONGER_WARMUP = 3


class _TooNarrow(Exception):
    """Some distribution has mass near the end of the tables."""


class _Predictor:
    """Predicts rising times, keeping the last state that all later predictions share."""

    def __init__(self, programs: Programs, series: Series, tables: Tables, budget: float) -> None:
        self._programs, self._series, self._tables, self._budget = programs, series, tables, budget
        # The counts become known as the time passes them.
        least, most = np.zeros_like(series.least), np.full_like(series.most, MISSING)
        self._known, self._time = series._replace(least=least, most=most), 0
        self._origin: int | None = None

    def __call__(self, time: int, origin: int, usual: Integers) -> tuple[Floats, Floats]:
        """Return the probabilities at ``time``, and their logarithms, by filtering from ``origin``.

        The ceiling starts at the highest ``usual`` one among the counts that this one could descend
        from, so that one outlier does not make every time costly. It widens until the last tenth
        holds nothing.
        """
        least, most, _, widest = self._series
        passed, self._time = slice(self._time, time), time
        self._known.least[passed], self._known.most[passed] = least[passed], most[passed]
        first = max(time - max(self._programs.memory, self._programs.lookahead), 0)
        follows_a_gap = most[first:time].min(initial=0) < 0
        ceilings = widest if follows_a_gap else usual[first : time + 1].max(axis=0)
        while True:
            self._known.most[time] = ceilings = np.minimum(ceilings, widest)
            table = self._table(time, origin).reshape(ceilings + 1)
            pmf = np.exp(table) if self._tables.in_logs else table
            tops = enumerate(ceilings.tolist())
            short = [support_length(pmf, j) > _FILLED * top - _SPARE_COUNTS for j, top in tops]
            if not any(short):
                return pmf, table if self._tables.in_logs else special.log(pmf)
            if (ceilings == widest)[short].any():
                raise _TooNarrow
            ceilings = np.where(short, wider(ceilings), ceilings)

    def _table(self, time: int, origin: int) -> Floats:
        programs, shared = self._programs, time - self._programs.lookahead
        if programs.graph.observed and origin == time:
            return self._run(programs.transition, time, time + 1, ONES)
        if origin != self._origin:
            self._origin, self._reached, self._state = origin, origin, ONES
            if programs.graph.opening:
                self._state = self._run(programs.opening, origin, origin + 1, ONES)
        self._state = self._run(programs.step, self._reached, shared, self._state)
        self._reached, state = shared, self._run(programs.step, shared, time, self._state)
        return self._run(programs.prediction, time, time + 1, state)

    def _run(self, program: Program, start: int, stop: int, state: Floats) -> Floats:
        if start == stop:
            return state
        kernel = Filter(program, self._known, np.array([[start, stop, 1]], np.int64))
        check_cells("its hidden state", kernel.peak)
        if kernel.work[0] > self._budget + MAX_WORK * (stop - start):
            raise TooCostly("it would take too many multiplications")
        total, state = kernel.advance(self._tables, state)
        if total[0] == -np.inf:
            raise ImpossiblePast(self._time)
        return state


def predict(
    dynamics: Dynamics, values: Values, counts: Integers, rows: Integers, times: Integers
) -> Predictive:
    """Return the exact distributions at rising ``times``, or raise ``TooCostly``."""
    programs, series, in_logs = dynamics.programs, Series.of(counts, rows), False
    budget = min(MAX_PREDICTION_WORK, MAX_PREDICTIONS_WORK / max(len(times), 1))
    usual = (_TAIL_SHARE * np.array(tail_bounds(dynamics.new_part(values)))).astype(np.int64)
    if programs.graph.observed:  # it stays near its last counts, however far off its mean is
        origins = segments.origins(programs, counts, times)
    else:
        tails, steps = first_truncation(dynamics, values)
        usual = np.maximum(usual, wider(tails))
        origins = np.full(len(times), -steps if dynamics.exact_start else -_LONGER_WARMUP * steps)
    widest = wider(np.maximum(usual, series.ceilings))
    usual = np.maximum(usual, wider(series.most))  # by time
    while True:
        tables, collector = Tables(programs, rows, widest, widest), Collector(counts, times)
        check_cells("a table", max(tables.cells))
        tables.fill(values, 1, in_logs)
        predictor = _Predictor(programs, series._replace(ceilings=widest), tables, budget)
        try:
            for time, origin in zip(times.tolist(), origins.tolist(), strict=True):
                if collector.add(*predictor(time, origin, usual)) < _UNDERFLOWING and not in_logs:
                    raise Underflow
            return collector.result()
        except Underflow:
            in_logs = True
        except _TooNarrow:
            widest = wider(widest)
