"""What all moving averages share, for one series or two.

Each time brings a generation of arrivals, which contributes to the present count and to the next
q. The filter's state is what earlier generations have already committed to those counts.
"""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from inma._base import special
from inma._base.covariates import at_time
from inma._base.limits import MAX_CELLS, TooCostly
from inma._base.moments import SecondOrder
from inma._base.typing import Floats, Integers, Numeric, Values
from inma._filter.dynamics import ClosedForm
from inma._filter.graph import (
    Axis,
    Factor,
    Graph,
    Grid,
    count,
    factor,
    index,
    part,
    with_total,
)
from inma.distributions._interface import draw, log_table, means_and_covariance, tail_bounds
from inma.models._dependence import Betas, Independent
from inma.models._family import Family, SampleSummary
from inma.models._filtered import FilteredFamily
from inma.operators._interface import Operator


class MovingAverage(FilteredFamily):
    """A family in which each count is a sum over the last q + 1 generations."""

    methods: tuple[str, ...] = (*FilteredFamily.methods, "pgf")
    # Whether the present generation is thinned too, as it is for sales.
    _thins_arrivals = False

    @cached_property
    @abstractmethod
    def beta_names(self) -> tuple[tuple[str, ...], ...]:
        """For each series, the names of the thinning parameters at lags 1 to q."""

    def _dependence(self, values: Values) -> Independent:
        """Return how a generation is thinned at its several lags."""
        return Independent()

    def operator(self, values: Values) -> Operator:
        return self._dependence(values).operator

    @cached_property
    def lags(self) -> tuple[tuple[int, ...], ...]:
        return tuple(tuple(range(1, len(names) + 1)) for names in self.beta_names)

    @cached_property
    def _order(self) -> int:
        return max(map(len, self.beta_names))

    @property
    def thinning_by_time(self) -> Family:
        family = super().thinning_by_time
        if not self._order:
            raise ValueError(f"{self!r} has no thinning for thinning_exog to act on.")
        if self._dependence(self.any_point).is_joint:
            raise ValueError(
                f"The betas of {self!r} restrict each other, so covariates cannot move each on its "
                "own. thinning_exog needs dependence='independent'."
            )
        return family

    def betas(self, values: Values, series: int) -> Betas:
        """Return one individual's expected contributions at lags 0 to q."""
        return [1.0, *(values[name] for name in self.beta_names[series])]

    def _added_variance(
        self, values: Values, beta: Betas, mean: Numeric, variance: Numeric
    ) -> Numeric:
        """Return the variance that thinning adds to a count, given the innovations' moments."""
        operator = self.operator(values)
        thinned = beta if self._thins_arrivals else beta[1:]
        return sum(operator.added_variance(chance, mean, variance) for chance in thinned)

    def _individual_pgfs(self, values: Values, beta: Betas, s: Numeric) -> list[Numeric]:
        """Return the generating functions of one individual's contributions."""
        operator = self.operator(values)
        return [1 - beta[0] * (1 - s), *(1 - operator.complement_pgf(b, 1 - s) for b in beta[1:])]

    def guess_betas(self, sample: SampleSummary) -> Values:
        """The thesis starts from rho / (1 - rho), which is exact for Poisson counts at q = 1."""
        guess: Values = {}
        for names, acf in zip(self.beta_names, sample.acf, strict=True):
            rho = np.clip(acf, 0.02, 0.48)
            guess |= zip(
                names, np.minimum(rho / (1 - np.minimum(rho.sum(axis=0), 0.7)), 0.95), strict=True
            )
        return guess

    def moments(self, values: Values, max_lag: int) -> SecondOrder:
        means, spread = means_and_covariance(self.innovations(values))
        betas = [self.betas(values, series) for series in range(self.n_series)]
        mean = np.array([mu * sum(beta) for mu, beta in zip(means, betas, strict=True)])
        cov = np.zeros((max_lag + 1, self.n_series, *mean.shape))
        dependence = self._dependence(values)
        for lag in range(min(max_lag, self._order) + 1):
            for i, later in enumerate(betas):
                for j, sooner in enumerate(betas):
                    overlap = sum(a * b for a, b in zip(later[lag:], sooner, strict=False))
                    cov[lag, i, j] = spread[i][j] * overlap
                if lag == 0:
                    cov[0, i, i] += self._added_variance(values, later, means[i], spread[i][i])
                else:
                    pairs = (
                        dependence.covariance(later, k, k + lag) for k in range(len(later) - lag)
                    )
                    cov[lag, i, i] += means[i] * sum(pairs)
        return SecondOrder(mean, cov)

    def pgf(self, values: Values, s: Sequence[Numeric]) -> Numeric:
        return self._pgf_at(values, 0, s)

    def _pgf_at(self, point: Values, time: int, s: Sequence[Numeric]) -> Numeric:
        """Multiply over the generations in a count. Values that covariates move are by time."""
        now, total = at_time(point, time), 1.0
        units = [self._individual_pgfs(now, self.betas(now, j), z) for j, z in enumerate(s)]
        for lag in range(self._order + 1):
            law = self.innovations(at_time(point, max(time - lag, 0)))
            total = total * law.pgf(*(unit[lag] if lag < len(unit) else 1.0 for unit in units))
        return total

    def closed_form(
        self, point: Values, counts: Integers, start: int, time: int
    ) -> ClosedForm | None:
        is_independent = start == 0 or time - start >= self._order
        # At order 0 nothing is hidden, and the filter is quicker.
        if not (self._order and is_independent and self.has_closed_pgf(point)):
            return None

        def characteristic(*angles: Floats) -> Numeric:
            return self._pgf_at(point, time, [np.exp(-1j * angle) for angle in angles])

        return ClosedForm(characteristic, True, time - self._order)

    def joint_pgf(self, values: Values, s: Floats) -> Floats:
        """Multiply over the generations that add to any of these counts."""
        q, n = self._order, s.shape[1]
        padded = np.ones((self.n_series, n + 2 * q, *s.shape[2:]))
        padded[:, q : q + n] = s
        by_lag = [
            [points[lag : lag + n + q] for lag in range(len(names) + 1)]
            for points, names in zip(padded, self.beta_names, strict=True)
        ]
        return np.asarray(self._generation_pgf(values, by_lag).prod(axis=0))

    def _generation_pgf(self, values: Values, s: Sequence[Sequence[Numeric]]) -> Numeric:
        """Return the joint pgf of one generation's contributions; ``s`` is by series and lag."""
        dependence = self._dependence(values)
        each = (dependence.pgf(self.betas(values, j), points) for j, points in enumerate(s))
        return self.innovations(values).pgf(*each)

    def graph(self) -> Graph:
        lags = [(j, lag) for j, lags in enumerate(self.lags) for lag in lags]
        before = tuple(part("due", j, lag - 1, summed_if_missing=True) for j, lag in lags)
        after = tuple(part("due next", j, lag, summed_if_missing=True) for j, lag in lags)
        contributions = [
            [
                index(
                    new,
                    *(
                        old
                        for old in before
                        if (old.series, old.offset) == (new.series, new.offset)
                    ),
                )
                for new in after
                if new.series == j
            ]
            for j in range(self.n_series)
        ]
        arrivals = [
            index(count(j, 0), *(old for old in before if (old.series, old.offset) == (j, 0)))
            for j in range(self.n_series)
        ]
        due_now = tuple(variable for variable in before if variable.offset == 0)
        return Graph(before, after, self._factors(arrivals, contributions), survivors=due_now)

    def _factors(self, arrivals: list[Axis], contributions: list[list[Axis]]) -> tuple[Factor, ...]:
        """Return the distribution of the arrivals, then that of their later contributions."""
        factors = [self.innovation_factor(*arrivals)]
        dependence = self._dependence(self.any_point)
        shrinks = dependence.operator.never_grows
        for j, later in enumerate(contributions):
            bounds = tuple(arrivals[j].less(last) for last in later[-1:] if shrinks)
            if dependence.is_joint and later:
                joint = partial(self._offspring_table, dependence, j)
                factors.append(factor(joint, arrivals[j], *later, bounds=bounds, forward=True))
                continue
            factors += [
                factor(
                    partial(self._lag_table, j, lag),
                    arrivals[j],
                    due,
                    *self.thinning_rows(lag),
                    bounds=bounds * (lag == len(later)),
                    forward=True,
                    log_mass=partial(self._lag_log_mass, j, lag),
                    chance=partial(self._beta, j, lag) if shrinks else None,
                    band=partial(self._lag_band, j, lag),
                )
                for lag, due in enumerate(later, start=1)
            ]
        return tuple(factors)

    def _beta(self, series: int, lag: int, values: Values) -> Numeric:
        return self.betas(values, series)[lag]

    def _lag_table(self, series: int, lag: int, values: Values, grid: Grid) -> Floats:
        logs = self.operator(values).log_table(self._beta(series, lag, values), *grid.sizes[:2])
        return grid.from_logs(with_total(logs, 1))

    def _lag_log_mass(
        self, series: int, lag: int, values: Values, arrivals: Integers, due: Integers | None
    ) -> Numeric:
        beta = self._beta(series, lag, values)
        return 0.0 if due is None else self.operator(values).log_mass(beta, arrivals, due)

    def _lag_band(
        self, series: int, lag: int, values: Values, arrivals: Integers, due: Integers
    ) -> tuple[Floats, Floats]:
        return self.operator(values).band(self._beta(series, lag, values), arrivals, due)

    def _offspring_table(
        self, dependence: Independent, series: int, values: Values, grid: Grid
    ) -> Floats:
        return dependence.table(self.betas(values, series), grid)

    @property
    def memory(self) -> int:
        return self._order

    def warmup_steps(self, values: Values) -> int:
        return self._order

    def unbounded_moments(self, values: Values) -> tuple[Floats, Floats]:
        return self.innovation_moments(values)

    def _offspring(self, values: Values, arrivals: Integers, rng: np.random.Generator) -> Integers:
        """Draw each generation's contributions, by generation, series and lag."""
        offspring = np.zeros((*arrivals.shape, self._order + 1), np.int64)
        for j in range(self.n_series):
            for lag, drawn in enumerate(
                self._dependence(values).draw(self.betas(values, j), arrivals[:, j], rng)
            ):
                offspring[:, j, lag] = drawn
        return offspring

    # A particle holds what earlier generations have committed to each coming count. If the betas
    # change with time, it holds their arrivals instead, and thins them when their time has come.

    def simulate(self, values: Values, n: int, rng: np.random.Generator) -> Integers:
        q = self._order
        if self.by_time:
            earlier = draw(self.innovations(at_time(values, 0)), q, rng)
            arrivals = np.vstack([earlier, draw(self.innovations(values), n, rng)])
            state = sliding_window_view(arrivals[:-1], q, axis=0)
            return arrivals[q:] + self.draw_survivors(values, state, rng)
        padded = {k: np.pad(v, (q, 0), "edge") if np.ndim(v) else v for k, v in values.items()}
        offspring = self._offspring(
            at_time(values, 0), draw(self.innovations(padded), n + q, rng), rng
        )
        return np.asarray(sum(offspring[q - lag : n + q - lag, :, lag] for lag in range(q + 1)))

    def draw_states(self, values: Values, number: int, rng: np.random.Generator) -> Integers:
        if self.by_time:
            law = self.innovations(values)
            return np.stack([draw(law, number, rng) for _ in range(self._order)], axis=-1)
        state = np.zeros((number, self.n_series, self._order + 1), np.int64)
        for _ in range(self._order):
            arrivals = draw(self.innovations(values), number, rng)
            state = self.update_state(values, state, state[..., 0], arrivals, rng)
        return state

    def draw_survivors(self, values: Values, state: Integers, rng: np.random.Generator) -> Integers:
        if not self.by_time:
            return state[..., 0]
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
        if self.by_time:
            return np.concatenate([state[..., 1:], new[..., None]], axis=-1)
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
