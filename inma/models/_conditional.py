"""What models share in which a count, given the past, is a mixture of negative binomial counts."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.random import Generator

from inma._base.censoring import MISSING
from inma._base.predictive import Collector, Predictive
from inma._base.typing import Floats, Integers, Values
from inma.models._family import Family
from inma.models._mixtures import Mixtures

# Parameter points are evaluated in batches of about this many terms, which stay in the cache.
_BATCH_CELLS = 100_000


class ConditionalFamily(Family):
    """A family with no hidden count. Its covariates multiply the whole conditional mean."""

    takes_covariates = covariates_scale_the_mean = moments_identify = True

    @abstractmethod
    def conditional(self, values: Values, counts: Integers, rows: Integers) -> Mixtures:
        """Return the distribution of each count given the earlier ones, at one parameter point."""

    def log_probabilities(
        self, values: Values, counts: Integers, rows: Integers, times: Integers
    ) -> Floats:
        return self.conditional(values, counts, rows).at(times).log_probabilities(counts[times, 0])

    def expected(self, values: Values, counts: Integers, rows: Integers, times: Integers) -> Floats:
        return np.asarray(self.conditional(values, counts, rows).means[times, 0])

    def predict(
        self, values: Values, counts: Integers, rows: Integers, times: Integers, rng: Generator
    ) -> Predictive:
        collector = Collector(counts, times)
        self.conditional(values, counts, rows).at(times).add_to(collector, counts[times, 0])
        return collector.result()


class RecursiveLikelihood:
    """The likelihood that one pass through the counts gives. It has no infinite sum to truncate."""

    conditioned_on, is_costly, on_stencil = 0, False, None

    def __init__(self, evaluate: Callable[[Values], Floats], counts: Integers, note: str) -> None:
        self._evaluate, self._note = evaluate, note
        self.times, self.nobs = np.arange(len(counts)), int((counts != MISSING).sum())

    def notes(self) -> list[str]:
        return [self._note] if self._note else []

    def __call__(self, values: Values) -> Floats:
        n_points, width = len(values["omega"]), max(_BATCH_CELLS // len(self.times), 1)
        batches = (
            {name: value[..., first : first + width] for name, value in values.items()}
            for first in range(0, n_points, width)
        )
        return np.concatenate([self._evaluate(batch) for batch in batches])

    def at(self, values: Values) -> float:
        return float(self(values)[0])

    def plan(self, values: Values) -> Self:
        return self

    def widen_until_stable(
        self, values: Values, plan: Self, known: float = np.nan
    ) -> tuple[float, Self]:
        return self.at(values), plan
