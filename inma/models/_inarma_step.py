"""One step of a hidden first-order autoregression, of whose innovation a part is seen.

Thinning is binomial: ``alpha`` is the chance to survive, and ``beta`` that to be seen.
"""

import numpy as np

from inma._base import special
from inma._base.kernels import transition
from inma._base.typing import Floats, Integers
from inma._filter.chain import UNBOUNDED, ranges
from inma.distributions import Law
from inma.distributions._facts import facts_of
from inma.distributions._parameters import at_first_point

_TINY = 1e-300


def _shared_terms(spans: Integers) -> tuple[Integers, Integers]:
    """List the innovations that the spans sum, once for each stride, and each span's first row."""
    _, first, stride, last = spans.T
    begins = stride * UNBOUNDED + first // stride
    order = np.argsort(begins)
    begins, ends = begins[order], (begins + ((last - first) // stride + 1).clip(0))[order]
    covered = np.maximum(np.append(0, np.maximum.accumulate(ends)[:-1]), begins)
    added, rows = (ends - covered).clip(0), np.empty_like(order)
    rows[order] = added.cumsum() - added - (covered - begins)
    strides, steps = np.divmod(ranges(covered, added), UNBOUNDED)
    return strides * steps, rows


def log_masses(law: Law, alpha: Floats, beta: Floats, entries: Integers) -> Floats:
    """Return log P(part seen, next count | last count), by entry and parameter point.

    An entry is a row (last count, part seen, next count). The points must lie close together.
    """
    facts = facts_of(first := at_first_point(law))
    assert facts.recursion is not None
    rule, least = np.array(facts.recursion[:3], float), facts.recursion.least
    most = int(min(facts.recursion.most, UNBOUNDED))
    # Where a neighbour of the first point lies on a bound, its terms are taken as almost zero.
    alpha, beta = (np.append(p[0], p[1:].clip(_TINY, 1 - 1e-16)) for p in (alpha, beta))
    slopes = np.log(np.maximum((1 - alpha) * (1 - beta), _TINY) / np.maximum(alpha, _TINY))
    spans = transition.spans(entries, rule, slopes[0], least, most)
    ratios, rows = np.ones((1, 1)), np.zeros(1, np.int64)
    if len(alpha) > 1:
        innovations, rows = _shared_terms(spans)
        nearby = law.log_mass(innovations[:, None])
        ratios = np.exp((nearby - nearby[:, :1]).clip(-300, 300))

    def thinnings(entries: Integers, innovation: Integers) -> Floats:
        last, shown, new = entries.T[..., None]
        survivors = special.binomial_logpmf((new - innovation).clip(0), last, alpha)
        return np.asarray(survivors + special.binomial_logpmf(shown, innovation, beta))

    peaks = spans[:, :1].clip(0, most)
    found = thinnings(entries, peaks) + first.log_mass(peaks)
    found += transition.sums(entries, rule, slopes, spans, ratios, rows)
    if facts.may_be_inflated and len(at := np.flatnonzero(entries[:, 1] == 0)):
        zero = np.zeros((1, 1), np.int64)
        found[at] = np.logaddexp(found[at], thinnings(entries[at], zero) + law.log_mass(zero))
    return np.asarray(found)
