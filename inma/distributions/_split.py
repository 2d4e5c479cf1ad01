"""A count that binomial thinning splits into a part that is seen and the rest."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from inma._base import contour, special
from inma._base.limits import MAX_CELLS, TooCostly
from inma._base.typing import Integers, Numeric
from inma.distributions._law import LOG_NEGLIGIBLE, Law, tail_bound
from inma.distributions._parameters import facts_of, with_fields

# With more terms than this for one set of parameters, inverting the pgf is quicker than a sum.
_QUICK_SUM = 100_000


def _thinned_log_pgf(log_pgf: Any, chance: float, gaps: Numeric) -> Numeric:
    return log_pgf(chance * gaps[..., None])


class Seen(Law):
    """The distribution of those members of a count that are seen, each with the same chance."""

    # Whether the part seen says nothing about the rest, as is true of a Poisson count alone.
    is_independent_of_rest = False

    def __init__(self, whole: Law, chance: Numeric) -> None:
        self._whole, self._chance = whole, chance

    def log_joint(self, seen: Numeric, rest: Numeric) -> Numeric:
        """Return the log-probability of the two parts together."""
        whole = seen + rest
        return self._whole.log_mass(whole) + special.binomial_logpmf(seen, whole, self._chance)

    def log_mass(self, k: Numeric) -> Numeric:
        cells, size = np.broadcast(k, self.mean), tail_bound(self._whole)
        is_analytic = facts_of(self._whole).log_pgf is not None
        if is_analytic and size * cells.size > _QUICK_SUM * np.size(self.mean):
            with suppress(TooCostly):  # as where nearly every count is zero
                return self._from_the_pgf(k)
        while size * cells.size <= 5 * MAX_CELLS:
            terms = self.log_joint(k, np.arange(size).reshape(-1, *[1] * cells.ndim))
            total = special.log_sum(terms)
            if not (terms[-2:] > total + LOG_NEGLIGIBLE).any():
                return total
            size *= 2  # where many were seen, many may have gone unseen
        raise TooCostly(f"summing over the unseen arrivals needs more than {5 * MAX_CELLS:,} terms")

    def _from_the_pgf(self, k: Numeric) -> Numeric:
        """Invert it for each set of parameters in turn."""
        fields = vars(self._whole)
        points = np.array(np.broadcast_arrays(self._chance, *fields.values()))
        distinct, places = np.unique(points.reshape(len(points), -1), return_inverse=True, axis=1)
        k, places = np.broadcast_arrays(k, places.reshape(points.shape[1:]))
        logs = np.where(k == 0, 0.0, -np.inf)
        for place, (chance, *point) in enumerate(distinct.T):
            if chance > 0:
                whole = facts_of(with_fields(self._whole, **dict(zip(fields, point, strict=True))))
                thinned, at = partial(_thinned_log_pgf, whole.log_pgf, chance), places == place
                logs[at] = contour.log_masses(thinned, whole.pgf_margin / chance, k[at])[:, 0]
        return logs

    def log_rest(self, rest: Numeric, seen: Numeric) -> Numeric:
        """Return the log-probability of the rest, given the number seen."""
        return self.log_joint(seen, rest) - np.maximum(self.log_mass(seen), -1e300)

    def draw_rest(self, seen: Integers, rng: np.random.Generator) -> Integers:
        """Draw the rest for each number seen."""
        rest, counts = np.zeros_like(seen), np.arange(tail_bound(self._whole))
        for number in np.unique(seen):
            while (pmf := np.exp(self.log_rest(counts, number)))[-2:].max() > 1e-15:
                counts = np.arange(2 * len(counts))
            at = seen == number
            rest[at] = rng.choice(counts, at.sum(), p=pmf / pmf.sum())
        return rest

    def pgf(self, s: Numeric) -> Numeric:
        return self._whole.pgf(1 - self._chance * (1 - np.asarray(s)))

    @property
    def mean(self) -> Numeric:
        return self._chance * self._whole.mean

    @property
    def variance(self) -> Numeric:
        return self._chance**2 * self._whole.variance + (1 - self._chance) * self.mean


class SeenInFamily(Seen):
    """The part of a count whose family of distributions is closed under thinning."""

    def log_mass(self, k: Numeric) -> Numeric:
        level = {self._whole.level: self._whole.solve_level(self.mean)}
        return with_fields(self._whole, **level).log_mass(k)


class SeenNegativeBinomial(SeenInFamily):
    """Given the seen part of a negative binomial count, the rest is negative binomial too."""

    def draw_rest(self, seen: Integers, rng: np.random.Generator) -> Integers:
        whole: Any = self._whole
        theta = whole.theta * (1 - self._chance)
        return np.asarray(rng.negative_binomial(whole.r + seen, 1 - theta))


class SeenPoisson(SeenInFamily):
    """The two parts of a Poisson count are independent Poisson counts."""

    is_independent_of_rest = True

    def log_rest(self, rest: Numeric, seen: Numeric) -> Numeric:
        return special.poisson_logpmf(rest, self._whole.mean * (1 - self._chance))

    def draw_rest(self, seen: Integers, rng: np.random.Generator) -> Integers:
        return np.asarray(rng.poisson(self._whole.mean * (1 - self._chance), seen.shape))


def seen_part(whole: Law, chance: Numeric) -> Seen:
    """Return the distribution of a binomially thinned count."""
    seen: Seen = (facts_of(whole).seen or Seen)(whole, chance)
    return seen
