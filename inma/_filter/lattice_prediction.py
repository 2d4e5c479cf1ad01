"""Predictive distributions of large counts: the survivors on a lattice, plus the new arrivals.

One pass through all the counts leaves the filter's state at every time, on windows that later
counts have helped to place. Each prediction resumes from a state a few steps before its own time.
If its paths reach the end of that state's windows, it resumes from further back. So does each
finer lattice, since the windows of still earlier states may have lost what the prediction needs.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache, reduce

import numpy as np

from inma._base.censoring import MISSING, observed_length, ranges
from inma._base.covariates import at_time, by_time
from inma._base.limits import TooCostly
from inma._base.pmf import Pmf
from inma._base.predictive import Collector, ImpossiblePast, Predictive, log_chances
from inma._base.typing import Booleans, Floats, Integers, Values
from inma._filter import segments
from inma._filter.arrivals import Arrivals, TooCoarse
from inma._filter.chain import Chain, Segments
from inma._filter.dynamics import Dynamics
from inma._filter.lattice import Accuracy, Given
from inma._filter.lattice_plan import tolerance
from inma._filter.likelihood import lattice_ceilings
from inma._filter.product import Sums
from inma._filter.windows import Impossible, Search

# The stored states need wider windows than the predictions that resume from them.
_EXTRA_DEPTH = 22.0
# Predictions are at one parameter point, so they may exceed the limit on work by this factor.
_PATIENCE = 20
# Up to this many predictions are quicker without stored states.
_FROM_THE_START = 2
# The survivors' moments, in units of their spread, may differ this many times as much as the
# log-probabilities. A count that is all but certain is given this spread.
_MOMENTS_ALLOWANCE, _LEAST_SPREAD = 10, 0.1
# This many predictions of one series, and of two, share a lattice. That bounds their memory.
_TOGETHER = (256, 32)


class _Predictor:
    """Sums over the past of any time. `filter` sets the accuracy, and stores the states."""

    def __init__(
        self, dynamics: Dynamics, values: Values, counts: Integers, rows: Integers
    ) -> None:
        self._programs, self._swaps = dynamics.programs, dynamics.swaps(values)
        self._values, self._counts, self._rows = values, counts, rows
        self._ceilings = lattice_ceilings(dynamics, ranges(counts)[1].max(axis=0).clip(0), values)
        self.first_unseen = observed_length(counts)
        # After a gap the state may have rival peaks, between which only later counts decide.
        usable = (counts != MISSING).all(axis=1) | (np.arange(len(counts)) >= self.first_unseen)
        self._latest_usable = np.maximum.accumulate(np.where(usable, np.arange(len(counts)), -1))

    def filter(self, times: Integers, accuracy: Accuracy) -> tuple[Floats, Floats, dict[int, Pmf]]:
        """Return the pasts' log-probabilities, and the survivors' moments and distributions."""
        self._accuracy, self._last_stored = accuracy, max(times[-1] - 1, 0)
        self._back, origins = self._programs.lookahead + 1 + accuracy.checks, self._origins(times)
        # One segment runs from each origin to the last time that needs it.
        needed = np.flatnonzero(origins < times)[::-1]
        self._starts, latest = np.unique(origins[needed], return_index=True)
        if len(times) <= _FROM_THE_START:
            self._back += len(self._counts)
        elif len(stops := times[needed[latest]]):
            steps = Segments(self._starts, stops, stops < stops)
            chain = Chain(self._programs, self._counts, self._rows, steps, self._swaps)
            deeper = accuracy._replace(depth=accuracy.depth + _EXTRA_DEPTH)
            self._main = self._solve(chain, deeper)[0]
        n_series, found = self._counts.shape[1], {}
        pasts, moments = np.empty(len(times)), np.empty((len(times), n_series, 2))
        for first in range(0, len(times), together := _TOGETHER[n_series - 1]):
            for place, past, sums, segment in self._pasts(times[first : first + together]):
                pasts[at := first + place] = past
                found[times[at]], moments[at] = self._survivors(sums, segment)
        return pasts, moments, found

    def _origins(self, times: Integers) -> Integers:
        """Return, for each time, the latest step at which the filter needs no earlier state."""
        programs, counts = self._programs, self._counts
        if programs.graph.observed:
            return segments.origins(programs, counts, times)
        warmup, starts = programs.lookahead, segments.independent_stretches(programs, counts)[:, 0]
        return np.append(-warmup, starts)[np.searchsorted(starts + warmup, times, side="right")]

    def _solve(
        self, chain: Chain, accuracy: Accuracy, given: Given | None = None
    ) -> tuple[Sums, Booleans]:
        """Also mark the variables whose windows reach the end of their nodes."""
        search = Search(chain, self._values, accuracy, given)
        windows = search.afresh(self._ceilings)
        sums = search.product(windows).sums(self._values, keeps_states=True)
        low, high = sums.lattice.low, sums.lattice.high
        is_cut = (windows.low <= low) & (low > 0) | (windows.high >= high) & (high < chain.bounds)
        return sums, is_cut & (high > low)

    def _pasts(
        self, times: Integers, seen: Integers | None = None
    ) -> Iterator[tuple[int, float, Sums, int]]:
        """Yield each time's place, the log-probability of its past, and its sums and segment.

        Given ``seen``, the past includes that time's counts, as they stand there.
        """
        counts = self._counts if seen is None else seen
        places, back = np.arange(len(times)), self._back
        while len(places):
            at, origins = times[places], self._origins(times[places])
            latest = self._latest_usable[(at - back).clip(0, self._last_stored)]
            resumed = (latest > origins) & (latest >= 0) & (at >= back)
            steps = Segments(np.where(resumed, latest, origins), at + 1, resumed, seen is None)
            chain = Chain(self._programs, counts, self._rows, steps, self._swaps)
            given, earlier = self._given(chain, origins)
            sums, is_cut = self._solve(chain, self._accuracy, given)
            again = resumed & np.append(is_cut, False)[chain.before[chain.first_steps]].any(axis=1)
            for segment in np.flatnonzero(~again).tolist():
                yield places[segment], earlier[segment] + sums.totals[segment, 0], sums, segment
            places, back = places[again], max(2 * back, 1)

    def _given(self, chain: Chain, origins: Integers) -> tuple[Given | None, Floats]:
        """Return the stored states that segments resume from, and the logs of their scales."""
        resumed, earlier = chain.segments.resumed, np.zeros(len(origins))
        if not resumed.any():
            return None, earlier
        main, segment_of = self._main, np.searchsorted(self._starts, origins[resumed])
        steps = main.chain.first_steps[segment_of] + (chain.segments.start - origins)[resumed]
        tables, theirs = main.chain.first_table_of_step[steps], main.chain.before[steps]
        log_scales, ours = main.log_scales, chain.before[chain.first_steps[resumed]]
        earlier[resumed] = log_scales[tables] - log_scales[main.chain.openings[segment_of]]
        logs = map(main.state_before, tables, theirs)
        states = dict(zip(chain.openings[resumed], logs, strict=True))
        given = Given(ours[ours >= 0], main.lattice.select(theirs[theirs >= 0]), states)
        return given if len(given.variables) else None, earlier

    def _survivors(self, sums: Sums, segment: int) -> tuple[Pmf, list[list[float]]]:
        """Read the distribution of the survivors from the last state of a segment.

        Also return the mean and the standard deviation of each one's square root. Those of the
        counts themselves would hang on the far end of a long tail.
        """
        variables, n = sums.chain.left[segment], self._counts.shape[1]
        nodes, weights = [np.zeros(1, np.int64)] * n, [np.ones(1)] * n
        for at, survivors in enumerate(self._programs.graph.survivors):
            own = sums.lattice.select(variables[[at]])
            nodes[survivors.series], weights[survivors.series] = own.nodes, np.exp(own.log_weights)
        table = np.exp(sums.state_before(sums.chain.closings[segment], variables))
        table, weight = table.reshape(list(map(len, nodes))), reduce(np.multiply.outer, weights)
        table /= np.vdot(table, weight)
        masses, moments = table * weight, []
        for roots in map(np.sqrt, np.ix_(*nodes)):
            mean = (masses * roots).sum()
            moments.append([mean, np.sqrt((masses * (roots - mean) ** 2).sum())])
        return Pmf(tuple(nodes), table), moments

    def predictive(self, times: Integers, pasts: Floats, pmfs: list[Pmf]) -> Predictive:
        """Add the log-probabilities of the counts. Those in a far tail get sums of their own."""
        counts, collector = self._counts, Collector(self._counts, times)
        is_seen = counts[times] != MISSING
        logs = np.array(list(map(log_chances, pmfs, counts[times])))
        far = np.flatnonzero(np.isnan(logs[:, 0]) & is_seen.any(axis=1))
        try:
            for place, past, _, _ in self._pasts(times[far], counts):
                logs[far[place], 0] = past - pasts[far[place]]
            alone = is_seen & (is_seen.sum(axis=1, keepdims=True) == 1)
            logs[:, 1:] = np.where(alone, logs[:, :1], logs[:, 1:])
            for place, j in np.argwhere(np.isnan(logs[:, 1:]) & is_seen).tolist():
                time, hidden = times[place : place + 1], counts.copy()
                hidden[time, 1 - j] = MISSING
                logs[place, 1 + j] = next(self._pasts(time, hidden))[1] - pasts[place]
        except Impossible:
            raise TooCostly("a count is impossible") from None
        for pmf, seen_logs in zip(pmfs, logs, strict=True):
            collector.add_pmf(pmf, seen_logs)
        return collector.result()


def predict(
    dynamics: Dynamics, values: Values, counts: Integers, rows: Integers, times: Integers
) -> Predictive:
    """Return the distributions at rising ``times``, from the finer of two lattices that agree."""
    accuracy, last, point, summed = Accuracy(patience=_PATIENCE), None, by_time(values, rows), times
    predictor = _Predictor(dynamics, values, counts, rows)
    # Past the first count that is not yet seen, a hidden autoregression needs no lattice.
    if times[-1] > predictor.first_unseen and dynamics.onward(at_time(point, 0)):
        summed = np.unique(times.clip(max=predictor.first_unseen))
    while True:
        try:
            pasts, moments, survivors = predictor.filter(summed, accuracy)
        except Impossible:
            raise ImpossiblePast(int(times[-1])) from None
        if last is not None and _agree(counts, (pasts, moments), last):
            with suppress(TooCoarse):
                pmfs = list(_with_arrivals(dynamics, point, counts, times, survivors))
                return predictor.predictive(times, pasts, pmfs)
        accuracy, last = accuracy.finer(), (pasts, moments)


def _agree(counts: Integers, new: tuple[Floats, Floats], old: tuple[Floats, Floats]) -> bool:
    """Compare the log-probabilities of the pasts, and the moments of `_survivors`."""
    allowed = tolerance(counts, float(np.abs(new[0]).max()))
    moved = np.abs(new[1] - old[1]) / (_LEAST_SPREAD + new[1][..., 1:])
    pasts_agree = np.abs(new[0] - old[0]).max() <= allowed
    return bool(pasts_agree and moved.max() <= _MOMENTS_ALLOWANCE * allowed)


def _with_arrivals(
    dynamics: Dynamics, point: Values, counts: Integers, times: Integers, survivors: dict[int, Pmf]
) -> Iterator[Pmf]:
    """Add each time's arrivals to its survivors. Any that are not yet known go `onward`."""
    moves, last = any(map(np.ndim, point.values())), None
    onward = lru_cache(1)(lambda time: dynamics.onward(at_time(point, time)))
    arrivals = lru_cache(1)(lambda time: Arrivals(dynamics.new_part(at_time(point, time))))
    for time in range(max(survivors), times[-1]):
        step = onward(time * moves)
        assert step is not None
        survivors[time + 1] = step(survivors[time])
    for time in times.tolist():
        if survivors[time] is not last:
            pmf = arrivals(time * moves).added_to(last := survivors[time], counts[time])
        yield pmf
