"""Split a series into the parts whose probabilities are multiplied.

An autoregression has complete transitions and stretches across its gaps. A moving average starts
afresh after each gap as long as its order.
"""

import numpy as np
import pandas as pd

from inma._base.censoring import MISSING
from inma._base.kernels.filtering import Filter
from inma._base.limits import MAX_GAP_WORK, TooCostly
from inma._base.typing import Booleans, Integers
from inma._filter.programs import Programs, Series

# Up to this many possible transitions, counting them all is quicker than hashing those that occur.
_FEW_KEYS = 10_000
# About how many nodes a lattice gives a variable, and the count from which it bridges gaps.
NODES, _LARGE_COUNT = 23, 100
# The work in a gap is judged as if a missing count could be this multiple of the largest, and so
# many more. To change these would change which gaps are bridged, and so the likelihood.
_GAP_FACTOR, _GAP_COUNTS = 1.5, 10


def between(starts: Integers | int, stops: Integers | int, weights: Integers | int = 1) -> Integers:
    """Return segments as the filters take them, with a row (start, stop, weight) for each."""
    segments = np.empty((np.size(starts), 3), np.int64)
    segments[:, 0], segments[:, 1], segments[:, 2] = starts, stops, weights
    return segments


def lags_observed(programs: Programs, counts: Integers) -> Booleans:
    """Mark the times at which every count that the model looks back to is observed."""
    known = np.arange(len(counts)) >= programs.memory
    for lagged in programs.lagged:
        known[-lagged.offset :] &= counts[: lagged.offset, lagged.series] >= 0
    return known


def fresh_starts(programs: Programs, counts: Integers) -> Integers:
    """Return the times, up to and including n, just before which the whole state is observed."""
    gaps = np.concatenate([[0], np.cumsum((counts < 0).any(axis=1))])
    return np.flatnonzero(gaps[programs.memory :] == gaps[: -programs.memory]) + programs.memory


def origins(programs: Programs, counts: Integers, times: Integers) -> Integers:
    """Return, for each time of an autoregression, the latest step that needs no earlier state."""
    starts = np.append(-1, fresh_starts(programs, counts))
    latest = starts[starts.searchsorted(times, side="right") - 1]
    if ((found := np.where(lags_observed(programs, counts)[times], times, latest)) < 0).any():
        raise TooCostly("no stretch of observed counts is long enough to start from")
    return found


def independent_stretches(programs: Programs, counts: Integers) -> Integers:
    """Return a segment for each stretch of a hidden state, warm-up included."""
    state, seen = programs.graph.before, np.flatnonzero((counts != MISSING).any(axis=1))
    warmup_steps = programs.lookahead
    if not (state and len(seen) and all(variable.summed_if_missing for variable in state)):
        return between(-warmup_steps, len(counts))
    breaks = np.flatnonzero(np.diff(seen) > warmup_steps)
    return between(seen[np.append(0, breaks + 1)] - warmup_steps, seen[np.append(breaks, -1)] + 1)


def split(programs: Programs, counts: Integers, series: Series) -> tuple[Integers, Integers]:
    """Return the times whose count and lags are all observed, and a segment across each gap.

    A gap is integrated out where that is affordable, and the likelihood conditions afresh where it
    is not. The choice depends on the counts alone, so it is one function of the parameters.
    """
    if counts.min() >= 0:
        return np.arange(programs.memory, len(counts)), np.empty((0, 3), np.int64)
    end = np.flatnonzero((series.most >= 0).any(axis=1)).max(initial=-1) + 1
    starts = fresh_starts(programs, counts[:end])
    gaps = between(starts, np.append(starts[1:], end)[: len(starts)])
    gaps = gaps[(starts < end) & (counts[np.minimum(starts, end - 1)] < 0).any(axis=1)]
    ceilings = (_GAP_FACTOR * series.most.max(axis=0)).astype(np.int64) + _GAP_COUNTS
    by_lattice = programs.takes_lattices and programs.has_narrow_innovations
    if by_lattice and series.most.max() > _LARGE_COUNT:
        ceilings = ceilings.clip(max=NODES)
    work = Filter(programs.step, series.capped(ceilings), gaps).work
    is_bridged = work <= MAX_GAP_WORK * (gaps[:, 1] - gaps[:, 0])
    # A count is censored because of its size, so to leave it out would bias the estimates.
    if (counts[covered(gaps[~is_bridged], len(counts))] < MISSING).any():
        raise TooCostly("too many censored counts lie within its longest lag")
    complete = lags_observed(programs, counts) & (counts >= 0).all(axis=1)
    return np.flatnonzero(complete & ~covered(gaps[is_bridged], len(counts))), gaps[is_bridged]


def covered(segments: Integers, n: int) -> Booleans:
    """Mark the times that lie in one of the segments, which do not overlap."""
    begun, ended = (np.bincount(times, minlength=n)[:n].cumsum() for times in segments.T[:2])
    return np.asarray(begun > ended)


def distinct(programs: Programs, counts: Integers, rows: Integers, times: Integers) -> Integers:
    """Return one segment for each distinct transition, weighted by how often it occurs."""
    keys, radix = rows[times] if len(rows) > 1 else 0 * times, int(counts.max()) + 1
    largest = len(rows)
    for variable in programs.lagged + programs.present:
        if largest * radix > 2**62:
            keys, largest = pd.factorize(keys)[0], len(times)
        keys = keys * radix + counts[times + variable.offset, variable.series]
        largest *= radix
    codes = keys if largest <= _FEW_KEYS else pd.factorize(keys)[0]
    weights = np.bincount(codes)
    examples = np.empty_like(weights)
    examples[codes] = times
    seen = weights.nonzero()[0]
    return between(examples[seen], examples[seen] + 1, weights[seen])
