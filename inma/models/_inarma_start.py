"""The stationary distribution of a first-order autoregression with binomial thinning.

A count is the sum of all past innovations, each thinned once for every step since.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from inma._base import contour, special
from inma._base.limits import MAX_PGF_WORK, TooCostly
from inma._base.typing import Floats, Integers, Numeric
from inma._filter.chain import UNBOUNDED, check_size
from inma._filter.lattice import graded, power_of_two
from inma.distributions._law import Law
from inma.distributions._parameters import Facts, at_first_point, facts_of

# Where the older factors of the stationary pgf are evaluated, as shares of the first of them.
_SHARES = (1 - np.cos(np.pi * np.arange(1, 11) / 10)) / 2
# Within this share of its radius of convergence, those ten values give a factor to rounding.
_NEARLY_POLYNOMIAL = 0.2
# For zero-inflated innovations: how far below the largest a term is left out, in logarithms; the
# stride, in standard deviations; and the mean of the oldest innovation that is still added.
_DEPTH, _STRIDE, _FORGOTTEN = 32, 0.7, 1e-15
# So many terms of those sums take as long as one point of a pgf.
_TERMS_PER_POINT = 400
# A Poisson count stays below twice its mean and this many more.
_SKEWNESS = 50


def log_masses(law: Law, alpha: Floats, counts: Integers) -> Floats:
    """Return log-probabilities by count and parameter point. The points must lie close together."""
    facts, first = facts_of(law), facts_of(at_first_point(law))
    if facts.recursion and facts.extra_zeros is not None:
        return _zero_inflated(facts.recursion.c, facts.extra_zeros, alpha, counts)
    at_first = partial(_log_pgf, first, alpha[:1])
    return contour.log_masses(partial(_log_pgf, facts, alpha), first.pgf_margin, counts, at_first)


def _steps_until(alpha: Floats, share: float, points: float) -> int:
    """Return after how many steps only this share survives, if that many are affordable."""
    steps = np.ceil(np.log(min(share, 1)) / np.log(max(alpha.max(), 1e-300)))
    if not 0 <= steps * points < MAX_PGF_WORK:
        raise TooCostly("its hidden counts take too long to forget their past")
    return int(steps)


def _log_pgf(facts: Facts, alpha: Floats, gaps: Numeric) -> Numeric:
    """Add up the logarithms of the stationary pgf's factors, one for each past innovation.

    That of an old one is nearly a polynomial in the power of alpha that thins it, and those powers
    have a geometric sum. So a few values stand for all the old factors.
    """
    log_pgf, radius = facts.log_pgf, min(np.min(facts.pgf_margin), 1)
    assert log_pgf is not None
    share = _NEARLY_POLYNOMIAL * radius / np.abs(gaps).max()
    recent = _steps_until(alpha, share, 10 * gaps.size * len(alpha))
    powers, ages = np.arange(1, len(_SHARES) + 1)[:, None], np.arange(recent)[:, None]
    weights = np.linalg.solve(_SHARES**powers, 1 / (1 - alpha**powers))
    weights = np.vstack([np.ones((recent, len(alpha))), weights])
    shares = np.vstack([alpha**ages, _SHARES[:, None] * alpha**recent])
    pieces = np.array_split(np.arange(len(shares)), 1 + shares.size * gaps.size // 2**18)
    return sum((weights[at] * log_pgf(gaps[..., None, None] * shares[at])).sum(-2) for at in pieces)


class _Generation(NamedTuple):
    """A past innovation's Poisson mean now, and the weighted probabilities of the older ones."""

    mean: Floats
    nodes: Integers
    older: Floats
    reach: float  # no total of them all that matters is above this

    def added(self, pi: Floats, totals: Integers, logs: Floats) -> Floats:
        """Turn the older ones' probabilities at some rising totals into those with this one."""
        totals = totals[totals <= self.reach]
        if not len(totals):
            return logs
        table = np.append(special.poisson_logpmf(np.arange(totals[-1] + 1), self.mean[0]), -np.inf)
        rough = table[(totals[:, None] - self.nodes).clip(-1)] + self.older[:, 0]
        matters = rough > rough.max(axis=1)[:, None] - _DEPTH
        rows, columns = np.nonzero(matters | (self.nodes == 0))
        terms = special.poisson_logpmf((totals[rows] - self.nodes[columns])[:, None], self.mean)
        terms, starts = terms + self.older[columns], np.searchsorted(rows, np.arange(len(totals)))
        top = np.maximum.reduceat(terms, starts).clip(-1e300)
        present = top + special.log(np.add.reduceat(np.exp(terms - top[rows]), starts))
        absent = special.log(pi) + logs[: len(totals)]
        return np.vstack([np.logaddexp(absent, np.log1p(-pi) + present), logs[len(totals) :]])


@lru_cache(maxsize=4)
def _generations(points: tuple[tuple[float, ...], ...], size: int) -> list[_Generation]:
    """Add the past innovations one by one, from the oldest, on a lattice up to ``size``."""
    (lam, pi, alpha), found = np.array(points), []
    shrinkage, scale = np.sqrt(1 - alpha[0]), max(size, lam[0] / (1 - alpha[0]))
    stride = int(power_of_two(_STRIDE * shrinkage * np.sqrt(size)))
    nodes, weights = graded(shrinkage, 0, size, UNBOUNDED, stride)
    check_size(len(nodes) ** 2)
    logs = np.where(nodes[:, None] == 0, 0 * alpha, -np.inf)
    oldest = _steps_until(alpha, _FORGOTTEN / scale, len(nodes) ** 2 / _TERMS_PER_POINT)
    for age in range(oldest, -1, -1):
        # Between two peaks, the older innovations may have to make up for a whole absent one.
        reach = 2 * scale * alpha[0] ** max(age - 1, 0) + _SKEWNESS
        older = (logs + np.log(weights)[:, None])[nodes <= reach]
        found.append(_Generation(lam * alpha**age, nodes[: len(older)], older, reach))
        logs = found[-1].added(pi, nodes, logs) if age else logs
    return found


def _zero_inflated(lam: Floats, pi: Floats, alpha: Floats, counts: Integers) -> Floats:
    """The sum has a peak for every pattern of absent innovations, so no contour would suit it."""
    totals, places = np.unique(counts, return_inverse=True)
    points = tuple(map(tuple, np.broadcast_arrays(lam, pi, alpha)))
    logs = np.where(totals[:, None] == 0, 0 * alpha, -np.inf)
    for generation in _generations(points, 2 ** int(totals[-1]).bit_length()):
        logs = generation.added(np.array(points[1]), totals, logs)
    return np.asarray(logs[places])
