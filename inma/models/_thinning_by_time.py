"""What changes in a family when covariates move its thinning parameters.

The covariates of time t act on every thinning that adds to the count at t.
"""

from functools import cached_property
from typing import Any

import numpy as np

from inma._base.covariates import at_time
from inma._base.typing import Floats, Integers, Values
from inma._filter.graph import COVARIATE_ROW, Axis, Factor, Grid, Variable
from inma.distributions._interface import draw, means_and_covariance
from inma.models._autoregression import Autoregression
from inma.models._family import Family
from inma.models._filtered import FilteredFamily, covariate_row
from inma.models._moving_average import MovingAverage


class _ByTime(FilteredFamily):
    @cached_property
    def thinning_by_time(self) -> Family:
        return self

    @cached_property
    def thinning_names(self) -> tuple[str, ...]:
        return self.param_names[: sum(map(len, self.lags))]

    def innovation_table(self, values: Values, grid: Grid) -> Floats:
        table = super().innovation_table(values, grid)  # it may be the same in every row
        return np.broadcast_to(table, (*grid.sizes, table.shape[-1]))

    def unbounded_moments(self, values: Values) -> tuple[Floats, Floats]:
        # There are no stationary moments. The filter widens this first guess as far as it must.
        means, spread = means_and_covariance(self.innovations(values))
        return np.array(means), np.array([row[j] for j, row in enumerate(spread)])


class AutoregressionByTime(_ByTime, Autoregression):
    """An autoregression whose alphas change with time. At some times they may sum to over 1."""

    def _survivor_factors(self, total: Variable) -> list[Factor]:
        terms = (term for each in super()._survivor_factors(total) for term in each.terms)
        return [Factor((term._replace(axes=(*term.axes, COVARIATE_ROW)),)) for term in terms]

    def _before_the_start(self, values: Values) -> Values:
        return at_time(values, 0) | {name: np.mean(values[name]) for name in self.thinning_names}


class MovingAverageByTime(_ByTime, MovingAverage):
    """A moving average with independent thinnings, whose betas change with time.

    A particle holds the last arrivals, and thins them only when their time has come.
    """

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        if not self.memory:
            raise ValueError(f"{self!r} has no thinning for thinning_exog to act on.")
        if self._dependence(self.any_point).is_joint:
            raise ValueError(
                f"The betas of {self!r} restrict each other, so covariates cannot move each on its "
                "own. thinning_exog needs dependence='independent'."
            )

    def _thinning_rows(self, lag: int) -> tuple[Axis, ...]:
        return (covariate_row(lag),)

    def simulate(self, values: Values, n: int, rng: np.random.Generator) -> Integers:
        earlier = draw(self.innovations(at_time(values, 0)), self.memory, rng)
        arrivals = np.vstack([earlier, draw(self.innovations(values), n, rng)])
        state = np.lib.stride_tricks.sliding_window_view(arrivals[:-1], self.memory, axis=0)
        return arrivals[self.memory :] + self.draw_survivors(values, state, rng)

    def draw_states(self, values: Values, number: int, rng: np.random.Generator) -> Integers:
        law = self.innovations(values)
        return np.stack([draw(law, number, rng) for _ in range(self.memory)], axis=-1)

    def draw_survivors(self, values: Values, state: Integers, rng: np.random.Generator) -> Integers:
        survivors, operator = np.zeros(state.shape[:2], np.int64), self.operator(values)
        for j in range(self.n_series):
            for lag, beta in enumerate(self.betas(values, j)[1:], start=1):
                survivors[:, j] += operator.draw(beta, state[:, j, -lag], rng)
        return survivors

    def update_state(
        self,
        values: Values,
        state: Integers,
        old: Integers,
        new: Integers,
        rng: np.random.Generator,
    ) -> Integers:
        return np.concatenate([state[..., 1:], new[..., None]], axis=-1)
