"""Take the distribution of a hidden autoregression past times at which nothing is observed."""

import numpy as np

from inma._base import special
from inma._base.pmf import Pmf
from inma._base.special import aranges
from inma._base.typing import Floats, Integers
from inma._filter.arrivals import Arrivals, quantiles
from inma._filter.chain import UNBOUNDED, check_size
from inma._filter.lattice import graded, power_of_two
from inma.distributions._law import Law

# A predictive distribution leaves out about this much anyway.
_FORGOTTEN = 1e-12
# A node with less probability cannot show in that, even among a million.
_NEGLIGIBLE = 1e-18
# A thinning reaches so many standard deviations, and so many counts for its skewness.
_SDS, _COUNTS = 8, 20
# The last distribution is interpolated, and so is right only to this relative error.
_NOISE = 1e-9
# In standard deviations, a stride that leaves an error of 4e-14.
_STRIDE = 0.8


class Onward:
    """Takes a first-order autoregression with binomial thinning one step on, again and again."""

    def __init__(self, alpha: float, innovation: Law) -> None:
        self._alpha, self._arrivals, self._steps = alpha, Arrivals(innovation), 0

    def __call__(self, last: Pmf) -> Pmf:
        """Return the next distribution, which is the last itself once the start is forgotten."""
        if self._alpha**self._steps < _FORGOTTEN:
            return last
        self._steps += 1
        (counts,) = last.counts
        # The stride must resolve the thinning, and the narrowest peak that an earlier one has left.
        shrinkage = np.sqrt(1 - self._alpha) / 2
        stride = int(power_of_two(_STRIDE * shrinkage * np.sqrt(counts[-1])))
        nodes, weights = graded(shrinkage, counts[0], counts[-1], UNBOUNDED, stride)
        masses = weights * last.at(nodes)
        nodes, masses = nodes[masses > _NEGLIGIBLE], masses[masses > _NEGLIGIBLE] / masses.sum()
        spread = _SDS * np.sqrt(self._alpha * nodes) + _COUNTS

        def thinned(kept: Integers) -> Floats:
            first = np.searchsorted(self._alpha * nodes + spread, kept)
            reach = kept + _SDS * np.sqrt(kept) + 3 * _COUNTS
            sizes = np.searchsorted(self._alpha * nodes, reach) - first
            check_size(sizes.sum())
            at, rows = aranges(first, sizes), np.repeat(np.arange(len(kept)), sizes)
            logs = special.binomial_logpmf(kept[rows], nodes[at], self._alpha)
            return np.asarray(np.bincount(rows, masses[at] * np.exp(logs), len(kept)), float)

        marks = self._alpha * nodes[quantiles(masses)]
        ends = max(self._alpha * nodes[0] - spread[0], 0), self._alpha * nodes[-1] + spread[-1]
        survivors = Pmf.of(thinned, np.append(marks, ends).astype(np.int64), noise=_NOISE)
        return self._arrivals.added_to(survivors, np.full(1, -1))
