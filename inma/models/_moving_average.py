"""What all moving averages share, for one series or two.

Each time brings a generation of arrivals, which contributes to the present count and to the next
q. The filter's state is what earlier generations have already committed to those counts.
If covariates move the betas, a particle cannot know that yet, and holds the past arrivals instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from operator import mul

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator

from inma._base import special
from inma._base.covariates import at_time
from inma._base.limits import MAX_CELLS, TooCostly
from inma._base.moments import SecondOrder
from inma._base.typing import Floats, Integers, Numeric, Values
from inma._filter.dynamics import ClosedForm, Dynamics
from inma._filter.graph import Axis, Factor, Graph, Grid, Variable, count, factor, index, part
from inma.distributions._law import draw, log_table, means_and_covariance, tail_bounds
from inma.models._dependence import Betas, Independent
from inma.models._factors import innovation_factor, thinning_factor
from inma.models._family import SampleSummary

METHODS = ("ml", "gmm", "emm", "yw", "cls", "pgf")


@dataclass(eq=False)
class MovingAverage(Dynamics):
    """Each count is a sum over the last q + 1 generations."""

    # How a generation is thinned at its several lags.
    dependence: type[Independent] = Independent
    has_finite_memory = True

    def with_moving_thinning(self) -> Dynamics:
        if not self.order:
            raise ValueError(f"{self.model!r} has no thinning for thinning_exog to act on.")
        if self.dependence.is_joint:
            raise ValueError(
                f"The betas of {self.model!r} restrict each other, so covariates cannot move each "
                "on its own. thinning_exog needs dependence='independent'."
            )
        return super().with_moving_thinning()

    def betas(self, values: Values, series: int) -> Betas:
        """Return one individual's expected contributions at lags 0 to q."""
        return [1.0, *self.chances(values, series)]

    def individuals(self, values: Values) -> list[Independent]:
        """Return one individual of each series."""
        operator = self.operator(values)
        return [self.dependence(self.betas(values, j), operator) for j in range(self.n_series)]

    def guess_betas(self, sample: SampleSummary) -> Values:
        """The thesis starts from rho / (1 - rho), which is exact for Poisson counts at q = 1."""
        guess: Values = {}
        for names, acf in zip(self.names, sample.acf, strict=True):
            rho = np.clip(acf, 0.02, 0.48)
            betas = np.minimum(rho / (1 - np.minimum(rho.sum(axis=0), 0.7)), 0.95)
            guess |= zip(names.values(), betas, strict=True)
        return guess

    def moments(self, values: Values, max_lag: int) -> SecondOrder:
        means, spread = means_and_covariance(self.innovations(values))
        individuals = self.individuals(values)
        mean = np.array([mu * sum(each.beta) for mu, each in zip(means, individuals, strict=True)])
        cov = np.zeros((max_lag + 1, self.n_series, *mean.shape))
        for lag in range(min(max_lag, self.order) + 1):
            for i, later in enumerate(individuals):
                for j, sooner in enumerate(individuals):
                    cov[lag, i, j] = spread[i][j] * sum(map(mul, later.beta[lag:], sooner.beta))
                if lag == 0:
                    cov[0, i, i] += later.added_variance(means[i], spread[i][i])
                else:
                    pairs = (later.covariance(k, k + lag) for k in range(len(later.beta) - lag))
                    cov[lag, i, i] += means[i] * sum(pairs)
        return SecondOrder(mean, cov)

    def pgf(self, values: Values, s: Sequence[Numeric]) -> Numeric:
        return self._pgf_at(values, 0, s)

    def _pgf_at(self, point: Values, time: int, s: Sequence[Numeric]) -> Numeric:
        """Multiply over the generations in a count. Values that covariates move are by time."""
        pairs, total = list(zip(self.individuals(at_time(point, time)), s, strict=True)), 1.0
        for lag in range(self.order + 1):
            law = self.innovations(at_time(point, max(time - lag, 0)))
            total = total * law.pgf(*(each.marginal_pgf(lag, z) for each, z in pairs))
        return total

    def closed_form(
        self, point: Values, counts: Integers, start: int, time: int
    ) -> ClosedForm | None:
        is_independent = start == 0 or time - start >= self.order
        # At order 0 nothing is hidden, and the filter is quicker.
        if not (self.order and is_independent and self.has_closed_pgf(point)):
            return None

        def characteristic(*angles: Floats) -> Numeric:
            return self._pgf_at(point, time, [np.exp(-1j * angle) for angle in angles])

        return ClosedForm(characteristic, True, time - self.order)

    def joint_pgf(self, values: Values, s: Floats) -> Floats:
        """Multiply over the generations that add to any of these counts."""
        q, n = self.order, s.shape[1]
        padded = np.ones((self.n_series, n + 2 * q, *s.shape[2:]))
        padded[:, q : q + n] = s
        by_lag = [
            [points[lag : lag + n + q] for lag in range(len(names) + 1)]
            for points, names in zip(padded, self.names, strict=True)
        ]
        return np.asarray(self._generation_pgf(values, by_lag).prod(axis=0))

    def _generation_pgf(self, values: Values, s: Sequence[Sequence[Numeric]]) -> Numeric:
        """Return the joint pgf of one generation's contributions; ``s`` is by series and lag."""
        pairs = zip(self.individuals(values), s, strict=True)
        return self.innovations(values).pgf(*(each.pgf(points) for each, points in pairs))

    def graph(self) -> Graph:
        lags = [(j, lag) for j, lags in enumerate(self.lags) for lag in lags]
        before = tuple(part("due", j, lag - 1, summed_if_missing=True) for j, lag in lags)
        after = tuple(part("due next", j, lag, summed_if_missing=True) for j, lag in lags)

        def less_what_is_due(total: Variable) -> Axis:
            place = total.series, total.offset
            return index(total, *(old for old in before if (old.series, old.offset) == place))

        everyone = range(self.n_series)
        arrivals = [less_what_is_due(count(j, 0)) for j in everyone]
        later = [[less_what_is_due(new) for new in after if new.series == j] for j in everyone]
        due_now = tuple(variable for variable in before if variable.offset == 0)
        return Graph(before, after, self._factors(arrivals, later), survivors=due_now)

    def _factors(self, arrivals: list[Axis], contributions: list[list[Axis]]) -> tuple[Factor, ...]:
        """Return the distribution of the arrivals, then that of their later contributions."""
        factors = [innovation_factor(self, *arrivals)]
        for j, (new, later) in enumerate(zip(arrivals, contributions, strict=True)):
            if self.dependence.is_joint and later:
                table, bounds = partial(self._table, j), (new.less(later[-1]),)
                factors.append(factor(table, new, *later, forward=True, bounds=bounds))
            else:
                factors += [thinning_factor(self, new, due) for due in later]
        return tuple(factors)

    def _table(self, series: int, values: Values, grid: Grid) -> Floats:
        return self.individuals(values)[series].table(grid)

    def _offspring(self, values: Values, arrivals: Integers, rng: Generator) -> Integers:
        """Draw each generation's contributions, by generation, series and lag."""
        offspring = np.zeros((*arrivals.shape, self.order + 1), np.int64)
        for j, individual in enumerate(self.individuals(values)):
            for lag, drawn in enumerate(individual.draw(arrivals[:, j], rng)):
                offspring[:, j, lag] = drawn
        return offspring

    def simulate(self, values: Values, n: int, rng: Generator) -> Integers:
        q = self.order
        if self.by_time:
            earlier = draw(self.innovations(at_time(values, 0)), q, rng)
            arrivals = np.vstack([earlier, draw(self.innovations(values), n, rng)])
            states = sliding_window_view(arrivals[:-1], q, axis=0)
            return arrivals[q:] + self.draw_survivors(values, states, rng)
        padded = {k: np.pad(v, (q, 0), "edge") if np.ndim(v) else v for k, v in values.items()}
        arrivals = draw(self.innovations(padded), n + q, rng)
        offspring = self._offspring(at_time(values, 0), arrivals, rng)
        return np.asarray(sum(offspring[q - lag : n + q - lag, :, lag] for lag in range(q + 1)))

    def draw_states(self, values: Values, number: int, rng: Generator) -> Integers:
        state = np.zeros((number, self.n_series, self.order + 1), np.int64)
        for _ in range(self.order):
            arrivals = draw(self.innovations(values), number, rng)
            state = self.update_state(values, state, state[..., 0], arrivals, rng)
        return state

    def draw_survivors(self, values: Values, state: Integers, rng: Generator) -> Integers:
        return super().draw_survivors(values, state, rng) if self.by_time else state[..., 0]

    def update_state(
        self, values: Values, state: Integers, old: Integers, new: Integers, rng: Generator
    ) -> Integers:
        if self.by_time:  # only arrivals are thinned later
            return super().update_state(values, state, np.zeros_like(old), new, rng)
        due = state + self._offspring(values, new, rng)
        due[..., 0] = 0
        return np.roll(due, -1, axis=-1)

    def regression(self, values: Values, lagged: Integers) -> tuple[Floats, Floats]:
        """At order one, average over how many of the last count were new arrivals."""
        law, beta, size = self.innovations(values), self.betas(values, 0)[1], int(lagged.max()) + 1
        extent = max(size, *tail_bounds(law))
        if extent * size > MAX_CELLS // 10:
            raise TooCostly(f"FGLS would need a table of more than {MAX_CELLS // 10:,} entries")
        arrivals = log_table(law, [extent])
        operator = self.operator(values)
        survivors = special.log_sum(arrivals + operator.log_table(beta, len(arrivals), size))
        new = np.arange(size)[:, None]
        logs = arrivals[:size] + survivors[np.maximum(lagged[:, 0] - new, 0)]
        logs[new > lagged[:, 0]] = -np.inf
        with np.errstate(invalid="ignore"):  # an impossible count gives NaN, which callers reject
            weights = np.exp(logs - special.log_sum(logs))
        first, second = (np.tensordot(new[:, 0] ** power, weights, 1) for power in (1, 2))
        spread = second - first**2
        variance = operator.added_variance(beta, first, spread) + beta**2 * spread
        return law.mean + beta * first, law.variance + variance
