"""What all autoregressions share, for one series or two. The state is the last p counts."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from inma._base import special
from inma._base.covariates import at_time
from inma._base.moments import SecondOrder
from inma._base.spectral import Complex
from inma._base.typing import Floats, Integers, Numeric, Values
from inma._filter.dynamics import ClosedForm
from inma._filter.graph import (
    Axis,
    Factor,
    Graph,
    Grid,
    Swap,
    Variable,
    count,
    factor,
    index,
    part,
)
from inma.distributions._interface import draw, means_and_covariance
from inma.models import _branching
from inma.models._filtered import FilteredFamily

# Each step's pgf is a product over all the steps before it, so far ahead the filter is quicker. It
# takes over after this many: where it takes full sums over one lag, and otherwise.
_MOST_GENERATIONS = (20, 400)
# Innovations are narrow beside the survivors if their variance is this share of the mean count.
_NARROW = 0.2
# With this share of a million counts left, the past changes no probability by 1e-12.
_FORGOTTEN = 1e-19
# Up to about this count, the filter takes full sums over one lag.
_FULL_SUMS_UP_TO = 500


class Autoregression(FilteredFamily):
    """A family in which each count is thinned earlier counts of its series plus an innovation."""

    # The autocorrelations give the alphas, and the mean and variance then give the innovations'.
    moments_identify = True

    @abstractmethod
    def alphas(self, values: Values, series: int) -> list[Numeric]:
        """Return the coefficient of each lag in the conditional mean."""

    def means(self, values: Values) -> Floats:
        arrivals = means_and_covariance(self.innovations(values))[0]
        return np.array([mu / (1 - sum(self.alphas(values, j))) for j, mu in enumerate(arrivals)])

    def moments(self, values: Values, max_lag: int) -> SecondOrder:
        mean, spread = self.means(values), means_and_covariance(self.innovations(values))[1]
        alphas = [self.alphas(values, series) for series in range(self.n_series)]
        cov, operator = np.empty((max_lag + 1, self.n_series, *mean.shape)), self.operator(values)
        for i, alpha in enumerate(alphas):
            terms = [operator.variance_terms(each) for each in alpha]
            linear, quadratic = map(sum, zip(*terms, strict=True))
            noise = spread[i][i] + mean[i] * (linear + quadratic * mean[i])
            cov[:, i, i] = _branching.autocovariances(
                alpha, self.lags[i], noise, quadratic, max_lag
            )
            if self.n_series == 2:  # which has order one
                at_zero = spread[0][1] / (1 - alphas[0][0] * alphas[1][0])
                cov[:, i, 1 - i] = at_zero * alpha[0] ** np.arange(max_lag + 1)[:, None]
        return SecondOrder(mean, cov)

    def pgf(self, values: Values, s: Sequence[Numeric]) -> Numeric:
        law, alphas = self.innovations(values), [self.alphas(values, j) for j in range(len(s))]
        return _branching.stationary_pgf(law.pgf, self.operator(values), alphas, self.lags[0], s)

    def regression(self, values: Values, lagged: Integers) -> tuple[Floats, Floats]:
        law, alphas = self.innovations(values), np.array(self.alphas(values, 0))
        variances = self.operator(values).added_variance(alphas, lagged[..., None])
        return law.mean + lagged @ alphas, law.variance + variances.sum(axis=1)

    def graph(self) -> Graph:
        everyone = range(self.n_series)
        offsets = [(j, -lag) for j in everyone for lag in range(1, self.lags[j][-1] + 1)]
        before = tuple(count(j, offset) for j, offset in offsets)
        after = tuple(count(j, offset + 1) for j, offset in offsets)
        survivors = [part("survivors", j, 0) for j in everyone]
        thinned = [f for total in survivors for f in self._survivor_factors(total)]
        arrivals = (index(count(j, 0), survivors[j]) for j in everyone)
        innovation = self.innovation_factor(*arrivals)
        return Graph(
            before, after, (*thinned, innovation), observed=True, survivors=tuple(survivors)
        )

    def _survivor_factors(self, total: Variable) -> list[Factor]:
        """Add the survivors of each lag, one after another, to reach ``total``."""
        j, lags = total.series, self.lags[total.series]
        sums = [*(part(f"survivors to lag {lag}", j, 0) for lag in lags[:-1]), total]
        return [
            self.survivors_factor(
                j, at, index(count(j, -lag)), index(sums[at], *sums[at - 1 : at] if at else ())
            )
            for at, lag in enumerate(lags)
        ]

    def swaps(self, values: Values) -> tuple[Swap, ...]:
        graph, found = self.programs.graph, []
        alphas = [list(map(np.mean, self.alphas(values, j))) for j in range(self.n_series)]
        if len(alphas[0]) == 2 < len(graph.factors) and alphas[0][1] <= alphas[0][0]:
            second = graph.factors[1].terms[0].axes[1]  # the total less the first lag's survivors
            found.append(Swap(second.minus[0], second))
        means, spread = means_and_covariance(self.innovations(values))
        for j, total in enumerate(graph.survivors):
            if (1 - sum(alphas[j])) * np.mean(spread[j][j]) < _NARROW * np.mean(means[j]):
                found.append(Swap(total, index(count(j, 0), total), in_gaps=True))
        return tuple(found)

    def survivors_factor(self, series: int, at: int, parents: Axis, survivors: Axis) -> Factor:
        """Return the thinning at the series' lag number ``at``, for a graph."""
        shrinks = self.operator(self.any_point).never_grows
        return factor(
            partial(self.survivors_table, series, at),
            parents,
            survivors,
            *self.thinning_rows(0),
            log_mass=partial(self.survivors_log_mass, series, at),
            chance=(lambda values: self.alphas(values, series)[at]) if shrinks else None,
            band=lambda v, *axes: self.operator(v).band(self.alphas(v, series)[at], *axes),
        )

    def survivors_log_mass(
        self, series: int, at: int, values: Values, parents: Integers, survivors: Integers
    ) -> Floats:
        """Return single entries of `survivors_table`."""
        return self.operator(values).log_mass(self.alphas(values, series)[at], parents, survivors)

    def survivors_table(self, series: int, at: int, values: Values, grid: Grid) -> Floats:
        """Tabulate the thinning at the series' lag number ``at``."""
        alpha = self.alphas(values, series)[at]
        return grid.from_logs(self.operator(values).log_table(alpha, *grid.sizes[:2]))

    def closed_form(
        self, point: Values, counts: Integers, start: int, time: int
    ) -> ClosedForm | None:
        p = self.lags[0][-1]
        if start < p or (last := counts[start - p : start]).min() < 0:
            return None
        # The counts that follow observed ones are many, and a lattice takes them together.
        if (start == time and counts[time].max() >= 0) or not self.has_closed_pgf(point):
            return None
        total = max(np.max(sum(self.alphas(point, j))) for j in range(self.n_series))
        is_forgotten = total < 1 and total ** ((time - start) // p) < _FORGOTTEN
        is_simple = p == self.n_series == 1 and last.max() < _FULL_SUMS_UP_TO
        if not is_forgotten and time - start > _MOST_GENERATIONS[not is_simple]:
            return None
        characteristic = partial(self._characteristic, point, range(time, start - 1, -1), last)
        return ClosedForm(characteristic, is_forgotten, start - p)

    @np.errstate(divide="ignore")
    def _characteristic(
        self, point: Values, steps: range, last: Integers, *angles: Floats
    ) -> Complex:
        """Multiply over all that a coming count descends from: arrivals, and the ``last`` counts.

        ``steps`` are the times from that count's backwards. ``gaps[j][k]`` is one less the
        pgf of the descendants of an individual of series j from k steps before it.
        """
        gaps = [[-np.expm1(-1j * angle)] + [0.0] * (len(steps) + len(last)) for angle in angles]
        product = 1.0
        for k, now in enumerate(at_time(point, time) for time in steps):
            product = product * self.innovations(now).pgf(*(1 - history[k] for history in gaps))
            for j, history in enumerate(gaps):
                for alpha, lag in zip(self.alphas(now, j), self.lags[j], strict=True):
                    share = self.operator(now).complement_pgf(alpha, history[k])
                    history[k + lag] = history[k + lag] + share * (1 - history[k + lag])
                history[k] = 0.0
        for history, column in zip(gaps, last[::-1].T, strict=True):
            for gap, number in zip(history[len(steps) :], column.tolist(), strict=False):
                logs = special.log1p(-gap)
                size = np.maximum(logs.real, -1e3)  # the pgf may be exactly zero
                product = product * np.exp(number * (size + 1j * logs.imag))
        return np.asarray(product)

    def _thinnings(
        self, values: Values, series: int, n: int, rng: np.random.Generator
    ) -> tuple[Sequence[float], Integers]:
        """Return the thinnings that make each of n counts: their parameters, and their lags."""
        return self.alphas(values, series), np.array([self.lags[series]])

    def _before_the_start(self, values: Values) -> Values:
        """Return the values under which a simulation burns in."""
        return at_time(values, 0) | {name: np.mean(values[name]) for name in self.thinning_names}

    def simulate(self, values: Values, n: int, rng: np.random.Generator) -> Integers:
        first, everyone = self._before_the_start(values), range(self.n_series)
        totals = np.array([sum(self.alphas(first, j)) for j in everyone])
        p = self.lags[0][-1]
        burn_in = _branching.forgetting_time(totals.max(), p, 1e-10)
        # The burn-in draws last, so that its length does not shift the series' own random numbers.
        stages = [self.draw_inputs(values, n, rng), self.draw_inputs(first, burn_in, rng)]
        levels = np.round(np.array(means_and_covariance(self.innovations(first))[0]) / (1 - totals))
        paths = []
        for j in everyone:
            path = np.full(p, levels[j], np.int64)
            for stage in reversed(stages):
                path = _branching.extend(self.operator(first), path[-p:], *stage[j])
            paths.append(path[p:])
        return np.column_stack(paths)

    def draw_inputs(
        self, values: Values, n: int, rng: np.random.Generator
    ) -> list[tuple[Integers, Sequence[float], Integers, Floats]]:
        """Draw, for each series, everything random that n steps need."""
        arrivals, drawn = draw(self.innovations(values), n, rng), []
        for j in range(self.n_series):
            alphas, lags = self._thinnings(values, j, n, rng)
            drawn.append((arrivals[:, j], alphas, lags, rng.random((n, len(alphas)))))
        return drawn

    def draw_states(self, values: Values, number: int, rng: np.random.Generator) -> Integers:
        p = self.lags[0][-1]
        return sliding_window_view(self.simulate(values, number + p - 1, rng), p, axis=0).copy()

    def draw_survivors(self, values: Values, state: Integers, rng: np.random.Generator) -> Integers:
        carried = np.zeros(state.shape[:2], np.int64)
        for j in range(self.n_series):
            alphas, lags = self._thinnings(values, j, len(state), rng)
            for alpha, lag in zip(alphas, lags.T, strict=True):
                earlier = state[np.arange(len(state)), j, -lag]
                carried[:, j] += self.operator(values).draw(alpha, earlier, rng)
        return carried

    def update_state(
        self,
        values: Values,
        state: Integers,
        old: Integers,
        new: Integers,
        rng: np.random.Generator,
    ) -> Integers:
        return np.concatenate([state[..., 1:], (old + new)[..., None]], axis=-1)
