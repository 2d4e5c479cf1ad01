"""The families whose likelihood and forecasts come from the filter."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from operator import attrgetter
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.random import Generator

from inma._base.covariates import by_time
from inma._base.limits import TooCostly
from inma._base.moments import SecondOrder
from inma._base.predictive import Collector, Predictive
from inma._base.typing import Floats, Integers, Numeric, Values
from inma._filter import inverted, lattice_prediction, prediction
from inma._filter.dynamics import Dynamics
from inma._filter.likelihood import FilterLikelihood
from inma.models._blocks import Block
from inma.models._family import Family

# The count above which predictions try a lattice before full sums: usually, and if they are slow.
_LARGE_COUNTS = (800, 120)
_Dynamics = TypeVar("_Dynamics", bound=Dynamics)


class FilteredFamily(Family, Generic[_Dynamics]):
    """A thinning model: blocks of parameters, and the `Dynamics` that has its mathematics.

    A subclass composes those two, and adds a starting guess.
    """

    methods: tuple[str, ...] = ("ml", "gmm", "emm", "yw", "cls")
    takes_thinning_covariates = False

    def __init__(self, dynamics: _Dynamics, *blocks: Block) -> None:
        super().__init__(dynamics.model, blocks, dynamics.lags)
        self.dynamics = dynamics
        self.memory = dynamics.order if dynamics.has_finite_memory else None
        self.predicts_slowly = self.n_series == 2 or not dynamics.exact_start

    def __reduce__(self) -> tuple[Any, ...]:
        if self.dynamics.by_time:
            return attrgetter("thinning_by_time"), (type(self)(self.model),)
        return super().__reduce__()

    @cached_property
    def thinning_by_time(self) -> Family:
        if not self.takes_thinning_covariates:
            return super().thinning_by_time
        family: FilteredFamily[Any] = self if self.dynamics.by_time else type(self)(self.model)
        family.dynamics = self.dynamics.with_moving_thinning()
        family.thinning_names = self.param_names[: sum(map(len, self.lags))]
        return family

    def moments(self, values: Values, max_lag: int) -> SecondOrder:
        return self.dynamics.moments(values, max_lag)

    def simulate(self, values: Values, n: int, rng: Generator) -> Integers:
        return self.dynamics.simulate(values, n, rng)

    def pgf(self, values: Values, s: Sequence[Numeric]) -> Numeric:
        return self.dynamics.pgf(values, s)

    def summaries(self, moments: SecondOrder, slopes: list[Floats], method: str) -> list[Numeric]:
        """Return what ``"yw"`` or ``"cls"`` matches: one statistic for each parameter."""
        chosen = [*moments.mean, *(slope for series in slopes for slope in series)]
        chosen.append(moments.cov[0, 0, -1])  # the covariance of two series, or the variance of one
        if self.n_series == 2:
            chosen.append(moments.cov[0].trace())
        return chosen[: sum(len(block.box) for block in self.blocks)]

    def likelihood(self, counts: Integers, rows: Integers) -> FilterLikelihood:
        return FilterLikelihood(self.dynamics, counts, rows)

    def predict(
        self, values: Values, counts: Integers, rows: Integers, times: Integers, rng: Generator
    ) -> Predictive:
        found = dict(inverted.predict(self.dynamics, values, counts, rows, times))
        if not found:
            return self._filter(values, counts, rows, times, rng)
        collector, error = Collector(counts, times), 0.0
        if len(others := np.setdiff1d(times, list(found))):
            filtered = self._filter(values, counts, rows, others, rng)
            logs = np.column_stack([filtered.log_joint, filtered.log_marginal])
            found |= zip(others.tolist(), zip(filtered.pmfs, logs, strict=True), strict=True)
            error = filtered.monte_carlo_error
        for time in times.tolist():
            collector.add_pmf(*found[time])
        return collector.result(error)

    def _filter(
        self, values: Values, counts: Integers, rows: Integers, times: Integers, rng: Generator
    ) -> Predictive:
        """Predict by the first of full sums, a lattice and particles that is affordable."""
        methods = [prediction.predict]
        if self.dynamics.programs.takes_lattices:
            methods.append(lattice_prediction.predict)
        if counts.max() > _LARGE_COUNTS[self.predicts_slowly]:
            methods.reverse()
        for method in methods:
            with suppress(TooCostly):
                return method(self.dynamics, values, counts, rows, times)
        from inma._filter import particles  # scipy.signal is slow to import

        return particles.predict(self.dynamics, by_time(values, rows), counts, times, rng)

    def draw_paths(
        self, values: Values, counts: Integers, steps: int, number: int, rng: Generator
    ) -> Integers:
        from inma._filter import particles

        return particles.draw_paths(self.dynamics, values, counts, steps, number, rng)
