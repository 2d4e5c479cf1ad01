"""Probabilities that are sums over a count which two others share.

One is that of a mixed Poisson pair, over its common part. Another is a step of `INARMA`, over the
survivors. ``kernels/transition.py`` has the form of their terms.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd

from inma._base import special
from inma._base.kernels import transition
from inma._base.typing import Floats, Integers, Numeric
from inma.distributions._parameters import Recursion

# A steeper slope leaves only the term at a bound too, and its exponential would overflow.
_STEEPEST = 300.0


def by_row(
    entries: Integers, parameters: Sequence[Numeric]
) -> Iterator[tuple[Integers, list[Floats]]]:
    """Yield each run of entries that has the same parameters. Those that move have a row each."""
    moving = np.hstack([entries[:, :0], *(v for v in parameters if np.ndim(v) == 2)])
    starts = np.flatnonzero(np.diff(moving, axis=0).any(axis=1)) + 1
    for start, run in zip([0, *starts], np.split(entries, starts), strict=True):
        yield run, [v[start] if np.ndim(v) == 2 else v for v in parameters]


@np.errstate(invalid="ignore")
def log_sums(
    entries: Integers,
    rule: Recursion,
    up: Floats,
    down: Floats,
    log_weight: Callable[[Integers], Numeric] | None = None,
) -> tuple[Integers, Floats]:
    """Return the e of a large term of each sum, and the sum's logarithm less that term's own.

    The result is by entry and parameter point, and the points must lie close together. The terms
    have the factor (``up`` / ``down``)^e, and ``rule`` is that of the first point. A ``log_weight``
    is any part of a term that differs between the points in another way. It stays in the result.
    """
    logs = np.log(np.maximum(np.broadcast_arrays(up, down), np.exp(-_STEEPEST)))
    slopes, is_batch = logs[0] - logs[1], len(logs[0]) > 1
    law, entries = np.array(rule, float), np.ascontiguousarray(entries)
    totals, spans, shares = transition.sums(entries, law, slopes[0], is_batch)
    peak, first, stride, last = spans.T[..., None]
    if not is_batch:
        return peak, special.log(totals[:, None] * stride) + (log_weight(peak) if log_weight else 0)
    sizes = ((last - first) // stride + 1)[:, 0]
    table, rows = np.zeros((1, len(slopes))), np.zeros(sizes.sum(), np.int64)
    if log_weight:  # the sums share most of their counts
        steps = special.aranges(0 * sizes, sizes)
        rows, counts = pd.factorize(first.repeat(sizes) + stride.repeat(sizes) * steps)
        table = log_weight(counts[:, None])
    ratios = np.exp(np.nan_to_num(table - table[:, :1]).clip(-_STEEPEST, _STEEPEST))
    found = special.log(transition.reweighted(shares, spans, slopes - slopes[0], ratios, rows))
    found += (slopes - slopes[0]) * (first - peak)
    own = table[rows[sizes.cumsum()[:, None] - 1 - (last - peak) // stride], 0]
    return peak, found + (own + special.log(stride * (totals[:, None] > 0)))
