"""Predictive distributions by a particle filter, for states that are too large to enumerate.

A count is what the past carries over plus something new. Only the first is simulated. The
distribution of the second is known, which gives smooth probabilities and exact weights. The
particles form islands that never mix, and their spread measures the Monte Carlo error.
"""

import math

import numpy as np
from numpy.random import Generator
from scipy.signal import convolve

from inma._base import special
from inma._base.censoring import MISSING, ranges
from inma._base.covariates import at_time
from inma._base.inversion import margin
from inma._base.limits import MAX_CELLS
from inma._base.pmf import Pmf
from inma._base.predictive import Collector, ImpossiblePast, Predictive
from inma._base.typing import Booleans, Floats, Integers, Values
from inma._filter import segments
from inma._filter.dynamics import Dynamics
from inma.distributions._law import draw, log_table, tail_bounds

# Enough islands for a rough standard error, and few enough to leave each many particles.
_ISLANDS = 8
# Diagnostics need every time, and forecasts only a few, so these can afford more.
_FILTER_PARTICLES, _FORECAST_PARTICLES = 8_000, 40_000
# A distribution over more counts than this is not handled count by count.
_LONG = 20_000
# Its probabilities are smoothed by the innovation, and right to about this relative error.
_NOISE = 1e-3
# A convolution by the Fourier transform leaves noise of this size where there is no probability.
_ROUNDING = 1e-16
# Paths start from a hidden state that is filtered through this many counts for each lag.
_COUNTS_REMEMBERED = 100
# The latest counts matter most. They get as many particles as are worth this many equal ones
# after the most surprising of them, up to a multiple of the usual number.
_LATEST, _EFFECTIVE_PARTICLES, _LARGEST_MULTIPLE = 4, 40_000, 100


class _Particles:
    """Hidden states on their way through the counts. Values that covariates move are by time."""

    def __init__(
        self, dynamics: Dynamics, values: Values, counts: Integers, rng: Generator
    ) -> None:
        self._dynamics, self._values, self._counts, self._rng = dynamics, values, counts, rng
        self._moves, self.logs = any(map(np.ndim, values.values())), np.empty(0)

    def start(self, first: int, number: int) -> tuple[int, Integers]:
        """Begin at the last state that is observed, if there is one, and else from stationarity."""
        programs, counts = self._dynamics.programs, self._counts[:first]
        if programs.graph.observed and len(known := segments.fresh_starts(programs, counts)):
            begin = int(known[-1])
            return begin, np.tile(counts[begin - programs.memory : begin].T, (number, 1, 1))
        return 0, self._dynamics.draw_states(at_time(self._values, 0), number, self._rng)

    def survivors(self, time: int, state: Integers) -> Integers:
        """Draw them, and let ``logs`` tabulate what is new in this time's counts."""
        now, most = at_time(self._values, time), ranges(self._counts[time])[1]
        law = self._dynamics.new_part(now)
        old = self._dynamics.draw_survivors(now, state, self._rng)
        is_stale = self._moves or not self.logs.size or (most >= self.logs.shape).any()
        sizes = np.maximum(tail_bounds(law), most + 1) if is_stale else np.array(self.logs.shape)
        if (sizes + old.max(axis=0)).prod() > MAX_CELLS:
            advice = " A model for each series on its own needs far fewer." * (len(most) == 2)
            raise ValueError(
                f"A distribution would exceed the limit of {MAX_CELLS:,} probabilities.{advice}"
            )
        if is_stale:
            self.logs = log_table(law, list(sizes))[..., 0, 0]
        return old

    def assimilate(self, time: int, state: Integers, old: Integers) -> tuple[Integers, float]:
        """Take states and their survivors past one time. Also return their effective number."""
        now, rng, effective = at_time(self._values, time), self._rng, float(len(state))
        if (missing := self._counts[time] == MISSING).all():
            new = draw(self._dynamics.new_part(now), len(state), rng)
        else:
            # Each particle tries one value of a censored count, and its weight judges that value.
            least, most = ranges(self._counts[time])
            seen = rng.integers(least, np.maximum(least, most) + 1, old.shape)
            if (weights := _log_weights(self.logs, seen - old, missing)).max() == -np.inf:
                # A count fell below the survivors of every particle. With more particles, the first
                # to explain it would be those with as many survivors as the count allows.
                old = np.where(missing, old, np.minimum(old, seen))
                weights = _log_weights(self.logs, seen - old, missing)
            chosen = _resample(weights, time, rng)
            state, old = state[chosen], old[chosen]
            effective = effective**2 / (np.bincount(chosen) ** 2).sum()
            new = _complete(self.logs, seen[chosen] - old, missing, rng)
        return self._dynamics.update_state(now, state, old, new, rng), effective

    def through(self, times: range, state: Integers) -> tuple[Integers, float]:
        """Take states through some counts. Also return their least effective number."""
        least = float(len(state))
        for time in times:
            state, effective = self.assimilate(time, state, self.survivors(time, state))
            least = min(least, effective)
        return state, least


def predict(
    dynamics: Dynamics, values: Values, counts: Integers, times: Integers, rng: Generator
) -> Predictive:
    """Simulate the distributions at rising ``times``."""
    particles, collector = _Particles(dynamics, values, counts, rng), Collector(counts, times)
    number = _FORECAST_PARTICLES if (counts[times] == MISSING).all() else _FILTER_PARTICLES
    (begin, state), error = particles.start(int(times[0]), number), 0.0
    for time in times.tolist():
        state = particles.through(range(begin, time), state)[0]
        old, begin = particles.survivors(time, state), time + 1
        error = max(error, _error(old, np.exp(particles.logs)))
        pmf, log_pmf = _pmf_of_count(old, particles.logs, counts[time])
        if pmf.ndim == 1 and len(pmf) > _LONG:
            collector.add_pmf(_thinned_out(pmf), collector.read_log_chances(log_pmf))
        else:
            collector.add(pmf, log_pmf)
        if time < times[-1]:
            state = particles.assimilate(time, state, old)[0]
    return collector.result(error)


def draw_paths(
    dynamics: Dynamics, values: Values, counts: Integers, steps: int, number: int, rng: Generator
) -> Integers:
    """Draw ``number`` continuations of the counts, by path, step and series."""
    particles, n = _Particles(dynamics, values, counts, rng), len(counts)
    begin, state = particles.start(n, _FILTER_PARTICLES)
    begin = max(begin, n - _COUNTS_REMEMBERED * dynamics.order)
    latest = range(max(begin, n - _LATEST), n)
    state = particles.through(range(begin, latest.start), state)[0]
    multiple = math.ceil(_EFFECTIVE_PARTICLES / particles.through(latest, state.copy())[1])
    state = particles.through(latest, state.repeat(min(multiple, _LARGEST_MULTIPLE), axis=0))[0]
    state, paths = state[np.resize(rng.permutation(len(state)), number)], []
    for now in (at_time(values, time) for time in range(n, n + steps)):
        old = dynamics.draw_survivors(now, state, rng)
        new = draw(dynamics.new_part(now), number, rng)
        paths.append(old + new)
        state = dynamics.update_state(now, state, old, new, rng)
    return np.stack(paths, axis=1)


def _histogram(old: Integers, shape: Integers) -> Floats:
    cells = np.ravel_multi_index(tuple(old.T), tuple(shape))
    return np.bincount(cells, minlength=shape.prod()).reshape(shape) / len(old)


def _pmf_of_count(old: Integers, logs: Floats, seen: Integers) -> tuple[Floats, Floats]:
    """Convolve. An observed count may lie in the transform's noise, so it gets its own sums."""
    pmf = convolve(_histogram(old, old.max(axis=0) + 1), np.exp(logs))
    pmf[pmf < _ROUNDING] = 0.0
    log_pmf = special.log(pmf)
    if (seen >= 0).all():
        weights = _log_weights(logs, seen - old, seen < 0)
        log_pmf[tuple(seen)] = special.log_sum(weights) - np.log(len(old))
    return pmf / pmf.sum(), log_pmf


def _error(old: Integers, new: Floats) -> float:
    """Return the largest standard error of any one series' probability of any count."""
    worst = 0.0
    for j in range(old.shape[1]):
        shape, added = old[:, [j]].max(axis=0) + 1, margin(new, j)
        islands = np.split(old[:, [j]], _ISLANDS)
        if len(added) + shape[0] < _LONG:
            pmfs = [convolve(_histogram(island, shape), added) for island in islands]
        else:  # look only at the percentiles
            levels = np.linspace(0.001, 0.999, 100)
            at = np.quantile(old[:, j], levels).astype(np.int64)
            at += added.cumsum().searchsorted(levels)
            pmfs = [np.r_[0, added, 0].take(at - i + 1, mode="clip").mean(axis=0) for i in islands]
        worst = max(worst, float(np.std(pmfs, axis=0, ddof=1).max() / np.sqrt(_ISLANDS)))
    return worst


def _thinned_out(pmf: Floats) -> Pmf:
    """Keep a long distribution of one count at only as many counts as its accuracy warrants."""
    levels = np.r_[10.0 ** np.arange(-12, -2), np.linspace(0.01, 0.99, 50)]
    landmarks = pmf.cumsum().searchsorted(np.r_[levels, 1 - levels]).clip(max=len(pmf) - 1)
    return Pmf.of(pmf.take, landmarks, noise=_NOISE)


def _log_weights(logs: Floats, new: Integers, missing: Booleans) -> Floats:
    if missing.any():
        logs = special.log_sum(np.moveaxis(logs, int(missing.argmax()), 0))
    new = new[:, ~missing]
    return np.where((new >= 0).all(axis=1), logs[tuple(np.maximum(new, 0).T)], -np.inf)


def _resample(log_weights: Floats, time: int, rng: Generator) -> Integers:
    """Resample each island systematically. One that has died out is settled from all the others."""
    if log_weights.max() == -np.inf:
        raise ImpossiblePast(time + 1)
    everyone, chosen = np.arange(len(log_weights)), []
    for island in np.split(everyone, _ISLANDS):
        pool = island if log_weights[island].max() > -np.inf else everyone
        totals = np.cumsum(np.exp(log_weights[pool] - log_weights[pool].max()))
        points = (np.arange(len(island)) + rng.random()) / len(island) * totals[-1]
        chosen.append(pool[np.searchsorted(totals, points, side="right").clip(max=len(pool) - 1)])
    return np.concatenate(chosen)


def _complete(logs: Floats, new: Integers, missing: Booleans, rng: Generator) -> Integers:
    """Where one of two series is missing, draw its new part given that of the other."""
    if missing.any():
        j = int(missing.argmax())
        given = np.moveaxis(logs, j, 0)[:, new[:, 1 - j]]
        cdf = np.cumsum(np.exp(given - special.log_sum(given)), axis=0)
        new[:, j] = (cdf < rng.random(len(new)) * cdf[-1]).sum(axis=0)
    return new
