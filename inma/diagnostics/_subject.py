"""What checks and forecasts ask of a model with its counts, or of a pool of such models."""

from collections.abc import Sequence
from typing import Protocol, Self

import numpy as np

from inma._base.counts import Labels
from inma._base.covariates import Covariates
from inma._base.moments import Moments
from inma._base.predictive import Predictive
from inma._base.typing import Floats, Integers, Seed


class Subject(Protocol):
    """Counts with whatever predicts them. No check needs to know the kind of model."""

    @property
    def counts(self) -> Integers:
        """The counts by time and series, with -1 where one is missing."""

    @property
    def labels(self) -> Labels:
        """The user's names for the times and the series."""

    @property
    def covariates(self) -> Covariates | None:
        """The user's covariates and offset."""

    @property
    def n_estimated(self) -> int:
        """The number of free parameters that were estimated from these counts."""

    @property
    def innovation(self) -> object:
        """The option that a check may advise changing, or None if there are no innovations."""

    def lag_coefficients(self, series: int, at_zero: bool = True) -> int:
        """Count the estimates that shape a series' correlations; if ``at_zero``, even zeros."""

    @property
    def times(self) -> Integers:
        """The times that have a one-step distribution."""

    def one_step(self, rng: Seed = None) -> Predictive:
        """Predict all those times. The answer is kept, unless it is simulated."""

    def predict(self, times: Integers, rng: np.random.Generator, ahead: bool = False) -> Predictive:
        """Predict each of the rising ``times`` from earlier counts; if ``ahead``, as a forecast."""

    def simulate(self, replications: int, rng: np.random.Generator) -> Integers:
        """Draw series with the same gaps and covariates, by replication, time and series."""

    def draw_paths(self, steps: int, number: int, rng: np.random.Generator) -> Integers:
        """Draw the last ``steps`` counts given all the others, by path, step and series."""

    def stationary_moments(self, lags: int) -> Moments | None:
        """Return the stationary moments, if there are any."""

    def stationary_pmf(self) -> Floats | None:
        """Return the marginal distribution, if there is one and it can be calculated."""

    def with_counts(self, counts: Integers) -> Self:
        """Keep the parameters, and put other counts in the place of the first of these."""

    def followed_by(self, counts: Integers, labels: Labels, later: Covariates | None) -> Self:
        """Append later counts, with their covariates."""

    def refit(self, n: int | None = None) -> Self:
        """Estimate again in the same way, from the first ``n`` counts, and keep all the counts."""

    def nudged(self) -> Sequence[Self]:
        """Return copies after a small step in each estimate that the checks should allow for."""
