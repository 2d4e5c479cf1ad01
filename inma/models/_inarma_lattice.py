"""The mixed model of the first order as a lattice sums it, where its innovations are not Poisson.

One table leads from each hidden count to the next, and sums over the innovation between them
itself. A lattice could not do that: an edge at zero, as the geometric distribution has, would cut
across its variables. The first hidden count has the stationary distribution, so nothing warms up.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from inma._base.special import binomial_logpmf
from inma._base.typing import Floats, Integers, Values
from inma._filter.graph import Graph, covariate_row, factor, index
from inma._filter.lattice import smooth_variance
from inma.distributions import Law
from inma.distributions._parameters import Facts, at_first_point, facts_of
from inma.distributions._shared_count import by_row, log_sums
from inma.distributions._split import seen_part
from inma.models import _inarma_start
from inma.operators._thinning import BINOMIAL

# What an entry of that table takes, in multiplications.
_COST = 400
# An exponential tail reaches the depth of a band at the edge of a bell with this many times its
# squared scale for a variance: about half of the depth.
_TAIL_SCALES = 12
# From about this shape on, a gamma distribution bends as a bell of the same variance does.
_BELL_SHAPE = 60


def log_step(law: Law, alpha: Floats, beta: Floats, entries: Integers) -> Floats:
    """Return log P(part seen, next count | last count), by entry and parameter point.

    An entry is a row (last count, part seen, next count). The points must lie close together.
    """
    facts, (last, seen, following) = facts_of(at_first_point(law)), entries.T[..., None]
    assert facts.recursion is not None

    def thinnings(innovation: Integers) -> Floats:
        survivors = binomial_logpmf((following - innovation).clip(0), last, alpha)
        return np.asarray(survivors + binomial_logpmf(seen, innovation, beta))

    sums = np.hstack([following - seen, last, following])
    peaks, logs = log_sums(sums, facts.recursion, (1 - alpha) * (1 - beta), alpha, law.log_mass)
    logs += thinnings(peaks)
    if facts.may_be_inflated and not seen.all():  # the recursion leaves out the extra zeros
        return np.asarray(np.logaddexp(logs, thinnings(0 * seen) + law.log_mass(0 * seen[:1])))
    return logs


class HiddenSteps:
    """The tables, given the innovation as a function of the values."""

    def __init__(self, law: Callable[[Values], Law]) -> None:
        self._law = law

    @staticmethod
    def can_sum(facts: Facts) -> bool:
        """Tell whether an innovation declares the formulas that the step and the start need."""
        return facts.recursion is not None and (facts.log_pgf, facts.extra_zeros) != (None, None)

    def graph(self, whole: Graph, may_be_inflated: bool) -> Graph:
        """Rewrite the graph of the full sums, whose state is a count and its part seen."""
        last, seen, following = index(*whole.before), index(whole.before[1]), index(*whole.after)
        axes = last, seen, following, covariate_row(-1)
        step = factor(None, *axes, log_mass=self._log_mass, band=self._band, widths=self._widths)
        step = step._replace(may_be_inflated=may_be_inflated, cost=_COST)
        start = factor(None, following, covariate_row(0), log_mass=self._stationary_log_mass)
        return replace(whole, opening=(start,), factors=(step,), closing=whole.factors[-1:])

    def _by_row(
        self, values: Values, entries: Integers
    ) -> Iterator[tuple[Law, Floats, Floats, Integers]]:
        """Yield the innovation, alpha and beta for each run of entries with the same covariates."""
        for run, own in by_row(entries, list(values.values())):
            now = dict(zip(values, own, strict=True))
            yield self._law(now), now["alpha1"], now["beta1"], run

    def _stationary_log_mass(self, values: Values, first: Integers) -> Floats:
        runs = self._by_row(values, first)
        return np.vstack([_inarma_start.log_masses(law, a, run[:, 0]) for law, a, _, run in runs])

    def _log_mass(
        self, values: Values, last: Integers, seen: Integers | None, following: Integers
    ) -> Floats:
        if seen is None:  # to sum over what is seen is the same as to see nothing for certain
            seen, values = 0 * last, values | {"beta1": 0 * values["beta1"]}
        runs = self._by_row(values, np.hstack([last, seen, following]))
        return np.vstack([log_step(*run) for run in runs])

    def _rest(self, values: Values, seen: Integers) -> tuple[Floats, Floats]:
        """Return the expected rest of an innovation, given its part seen, and the gain.

        The gain is the slope of an innovation on that part, and also the variance of the rest over
        its mean. Both are exact for negative binomial and binomial innovations.
        """
        law, beta = self._law(values), values["beta1"]
        gain = 1 / (beta + (1 - beta) * law.mean / law.variance)
        return law.mean + gain * (seen - beta * law.mean) - seen, gain

    def _band(
        self, values: Values, last: Integers, seen: Integers, following: Integers
    ) -> tuple[Floats, Floats]:
        rest, gain = self._rest(values, seen)
        residual, variance = BINOMIAL.band(values["alpha1"], last, following - seen)
        # Where little is seen, the rest has an exponential tail on the scale of the gain.
        return residual - rest, variance + gain * rest.clip(0) + _TAIL_SCALES * (gain - 1) ** 2

    def _widths(
        self, values: Values, last: Integers, seen: Integers | None, following: Integers
    ) -> list[Floats]:
        law, alpha = self._law(values), values["alpha1"]
        if seen is None:  # unless the innovations are smooth, only thinning blurs their edge
            blur = smooth_variance(law, (following - alpha * last).clip(0)) / 2
            sharp = last * np.minimum((1 - alpha) / (alpha + 1e-9), 1)
            return [sharp + blur, (1 - alpha) * following + blur]
        rest, gain = self._rest(values, seen)
        rest = rest.clip(1e-9)
        # A gamma distribution of a low shape bends far more than its variance suggests.
        skewness = (_BELL_SHAPE * (gain - 1).clip(0) / rest) ** 2
        variance = alpha * (1 - alpha) * last + gain * rest / (1 + skewness) + 1e-9
        # Beside an observed count, the last hidden one falls as the part seen rises.
        of_seen = seen_part(law, values["beta1"]).variance + 1e-9
        bend = (gain - alpha) ** 2 / variance + 1 / of_seen
        return [4 * last.astype(float), np.minimum(1 / bend, seen), variance]
