"""What all moving averages share, for one series or two.

Each time brings a generation of arrivals, which contributes to the present count and to the next
q. The filter's state is what earlier generations have already committed to those counts.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator

from inma._base import special
from inma._base.covariates import at_time
from inma._base.limits import MAX_CELLS, TooCostly
from inma._base.moments import SecondOrder
from inma._base.typing import Floats, Integers, Numeric, Values
from inma._filter.dynamics import ANY_POINT, ClosedForm, Dynamics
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

    def with_moving_thinning(self) -> "MovingAverage":
        if not self.order:
            raise ValueError(f"{self.model!r} has no thinning for thinning_exog to act on.")
        if self.dependence.is_joint:
            raise ValueError(
                f"The betas of {self.model!r} restrict each other, so covariates cannot move each "
                "on its own. thinning_exog needs dependence='independent'."
            )
        return _MovingBetas(self.model, self.names, self.innovations, self.operator, by_time=True)

    def betas(self, values: Values, series: int) -> Betas:
        """Return one individual's expected contributions at lags 0 to q."""
        return [1.0, *self.chances(values, series)]

    def added_variance(
        self, values: Values, beta: Betas, mean: Numeric, variance: Numeric
    ) -> Numeric:
        """Return the variance that thinning adds to a count, given the innovations' moments."""
        return sum(self.operator(values).added_variance(b, mean, variance) for b in beta[1:])

    def _individual_pgfs(self, values: Values, beta: Betas, s: Numeric) -> list[Numeric]:
        """Return the generating functions of one individual's contributions."""
        operator = self.operator(values)
        return [1 - beta[0] * (1 - s), *(1 - operator.complement_pgf(b, 1 - s) for b in beta[1:])]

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
        betas = [self.betas(values, series) for series in range(self.n_series)]
        mean = np.array([mu * sum(beta) for mu, beta in zip(means, betas, strict=True)])
        cov = np.zeros((max_lag + 1, self.n_series, *mean.shape))
        covariance = self.dependence(self.operator(values)).covariance
        for lag in range(min(max_lag, self.order) + 1):
            for i, later in enumerate(betas):
                for j, sooner in enumerate(betas):
                    overlap = sum(a * b for a, b in zip(later[lag:], sooner, strict=False))
                    cov[lag, i, j] = spread[i][j] * overlap
                if lag == 0:
                    cov[0, i, i] += self.added_variance(values, later, means[i], spread[i][i])
                else:
                    pairs = (covariance(later, k, k + lag) for k in range(len(later) - lag))
                    cov[lag, i, i] += means[i] * sum(pairs)
        return SecondOrder(mean, cov)

    def pgf(self, values: Values, s: Sequence[Numeric]) -> Numeric:
        return self._pgf_at(values, 0, s)

    def _pgf_at(self, point: Values, time: int, s: Sequence[Numeric]) -> Numeric:
        """Multiply over the generations in a count. Values that covariates move are by time."""
        now, total = at_time(point, time), 1.0
        units = [self._individual_pgfs(now, self.betas(now, j), z) for j, z in enumerate(s)]
        for lag in range(self.order + 1):
            law = self.innovations(at_time(point, max(time - lag, 0)))
            total = total * law.pgf(*(unit[lag] if lag < len(unit) else 1.0 for unit in units))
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
        dependence = self.dependence(self.operator(values))
        each = (dependence.pgf(self.betas(values, j), points) for j, points in enumerate(s))
        return self.innovations(values).pgf(*each)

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
        factors, shrinks = (
            [innovation_factor(self, *arrivals)],
            self.operator(ANY_POINT).never_grows,
        )
        for j, later in enumerate(contributions):
            if self.dependence.is_joint and later:
                factors.append(factor(partial(self._table, j), arrivals[j], *later, forward=True))
            else:
                lags = zip(self.names[j].items(), later, strict=True)
                factors += [
                    thinning_factor(self, b, arrivals[j], due, lag) for (lag, b), due in lags
                ]
            if later and shrinks:
                term = factors[-1].terms[0]._replace(bounds=(arrivals[j].less(later[-1]),))
                factors[-1] = factors[-1]._replace(terms=(term,))
        return tuple(factors)

    def _table(self, series: int, values: Values, grid: Grid) -> Floats:
        return self.dependence().table(self.betas(values, series), grid)

    def _offspring(self, values: Values, arrivals: Integers, rng: Generator) -> Integers:
        """Draw each generation's contributions, by generation, series and lag."""
        offspring = np.zeros((*arrivals.shape, self.order + 1), np.int64)
        dependence = self.dependence(self.operator(values))
        for j in range(self.n_series):
            for lag, drawn in enumerate(
                dependence.draw(self.betas(values, j), arrivals[:, j], rng)
            ):
                offspring[:, j, lag] = drawn
        return offspring

    def simulate(self, values: Values, n: int, rng: Generator) -> Integers:
        q = self.order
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
        return state[..., 0]

    def update_state(
        self, values: Values, state: Integers, old: Integers, new: Integers, rng: Generator
    ) -> Integers:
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


class _MovingBetas(MovingAverage):
    """The betas change with time, so a particle holds past arrivals and thins them when due."""

    def simulate(self, values: Values, n: int, rng: Generator) -> Integers:
        earlier = draw(self.innovations(at_time(values, 0)), self.order, rng)
        arrivals = np.vstack([earlier, draw(self.innovations(values), n, rng)])
        state = sliding_window_view(arrivals[:-1], self.order, axis=0)
        return arrivals[self.order :] + self.draw_survivors(values, state, rng)

    def draw_survivors(self, values: Values, state: Integers, rng: Generator) -> Integers:
        survivors, operator = np.zeros(state.shape[:2], np.int64), self.operator(values)
        for j, names in enumerate(self.names):
            for lag, name in names.items():
                survivors[:, j] += operator.draw(values[name], state[:, j, -lag], rng)
        return survivors

    def update_state(
        self, values: Values, state: Integers, old: Integers, new: Integers, rng: Generator
    ) -> Integers:
        return np.concatenate([state[..., 1:], new[..., None]], axis=-1)
