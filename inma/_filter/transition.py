"""One step of a hidden first-order autoregression, of whose innovation a part is seen.

Thinning is binomial: ``alpha`` is the chance to survive, and ``beta`` that to be seen.
"""

from functools import lru_cache

import numpy as np

from inma._base import special
from inma._base.kernels import transition
from inma._base.limits import MAX_CELLS, TooCostly
from inma._base.typing import Floats, Integers
from inma.distributions import Law
from inma.distributions._interface import may_have_spike
from inma.distributions._parameters import at_first_point

_TINY = 1e-300


@lru_cache(maxsize=4)
def _tables(law: Law, size: int) -> tuple[Floats, int, int]:
    """Return the logarithms that the kernel takes, and the ends of the law's smooth part."""
    if size > MAX_CELLS:
        raise TooCostly(f"its hidden counts could be above {MAX_CELLS:,}")
    counts = np.arange(size)
    # Poisson probabilities stand for the factorials, whose large logarithms would lose digits.
    logs = np.column_stack([law.log_mass(counts), -special.poisson_logpmf(counts, size / 4)])
    possible = np.flatnonzero(logs[:, 0] > -np.inf)
    return logs, max(possible[0], may_have_spike(law)), possible[-1]


def log_masses(law: Law, alpha: Floats, beta: Floats, entries: Integers) -> Floats:
    """Return log P(part seen, next count | last count), by entry and parameter point.

    An entry is a row (last count, part seen, next count). The points must lie close together.
    """
    size = 4 ** ((int(entries.max(initial=1)).bit_length() + 1) // 2)
    logs, least, most = _tables(at_first_point(law), size)
    # Where a neighbour of the first point lies on a bound, its terms are taken as almost zero.
    alpha, beta = (np.append(p[0], p[1:].clip(_TINY, 1 - 1e-16)) for p in (alpha, beta))
    slopes = np.log(np.maximum((1 - alpha) * (1 - beta), _TINY) / np.maximum(alpha, _TINY))
    rows = np.zeros(entries[:, 2].max() + 1, np.int64)
    spans = transition.spans(entries, logs, slopes[0], least, most, rows)
    ratios = np.ones((1, 1))
    if len(alpha) > 1:
        used = np.flatnonzero(rows)
        rows[used], nearby = np.arange(len(used)), law.log_mass(used[:, None])
        ratios = np.exp((nearby - nearby[:, :1]).clip(-300, 300))

    def thinnings(entries: Integers, innovation: Integers) -> Floats:
        last, shown, new = entries.T[..., None]
        survivors = special.binomial_logpmf((new - innovation).clip(0), last, alpha)
        return np.asarray(survivors + special.binomial_logpmf(shown, innovation, beta))

    peaks = spans[:, :1].clip(0, most)
    found = thinnings(entries, peaks) + logs[peaks, 0]
    found += transition.sums(entries, logs, slopes, spans, ratios, rows)
    if may_have_spike(law) and len(at := np.flatnonzero(entries[:, 1] == 0)):
        zero = np.zeros((1, 1), np.int64)
        found[at] = np.logaddexp(found[at], thinnings(entries[at], zero) + law.log_mass(zero))
    return np.asarray(found)
