"""What all autoregressions share, for one series or two. The state is the last p counts."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator

from inma._base import special
from inma._base.covariates import at_time
from inma._base.limits import MAX_COUNT, MAX_PGF_WORK, TooCostly
from inma._base.moments import SecondOrder
from inma._base.typing import Floats, Integers, Numeric, Values
from inma._filter.dynamics import ClosedForm, Dynamics
from inma._filter.graph import Factor, Graph, Swap, Variable, count, index, part
from inma.distributions._law import draw, means_and_covariance
from inma.models import _branching
from inma.models._factors import innovation_factor, thinning_factor

# Each step's pgf is a product over all the steps before it, so far ahead the filter is quicker. It
# takes over after this many: where it takes full sums over one lag, and otherwise.
_MOST_GENERATIONS = (20, 400)
# Innovations are narrow beside the survivors if their variance is this share of the mean count.
_NARROW = 0.2
# With this share of a million counts left, the past changes no probability by 1e-12.
_FORGOTTEN = 1e-19
# Up to about this count, the filter takes full sums over one lag.
_FULL_SUMS_UP_TO = 500
# A step of the stationary pgf takes as long as this many points, however few it has.
_STEP_OVERHEAD = 300
# The share of the start that is left in the stationary pgf, and after a simulation's burn-in.
_LEFT_IN_THE_PGF, _LEFT_IN_A_SIMULATION = 1e-18, 1e-10
# A generalised Poisson part's peak is safe from a lattice if it lies so many of its strides from
# zero. Counts below the first number have strides short enough for any peak.
_LEAST_PEAK, _STRIDES = 100, 3


class Autoregression(Dynamics):
    """Each count is thinned earlier counts of its series plus an innovation."""

    def means(self, values: Values) -> Floats:
        arrivals = means_and_covariance(self.innovations(values))[0]
        return np.array([mu / (1 - sum(self.chances(values, j))) for j, mu in enumerate(arrivals)])

    def moments(self, values: Values, max_lag: int) -> SecondOrder:
        mean, spread = self.means(values), means_and_covariance(self.innovations(values))[1]
        alphas = [self.chances(values, series) for series in range(self.n_series)]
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
        total, points = self._persistence(values), np.broadcast(*s).size
        steps = _branching.forgetting_time(total, self.order, _LEFT_IN_THE_PGF)
        if steps * len(self.lags[0]) * (points + _STEP_OVERHEAD) > MAX_PGF_WORK:
            raise TooCostly(
                f"The thinning parameters sum to {total:.8g}, so the stationary pgf needs a "
                f"product of {steps:,} factors at {points:,} point(s), above the limit of "
                f"{MAX_PGF_WORK:,} terms. Its moments are still available."
            )
        return self._pgf_after([values] * (steps + 1), [1 - point for point in s])[0]

    def _persistence(self, point: Values) -> float:
        """Return the largest sum of a series' alphas."""
        return max(float(np.max(sum(self.chances(point, j)))) for j in range(self.n_series))

    def regression(self, values: Values, lagged: Integers) -> tuple[Floats, Floats]:
        law, alphas = self.innovations(values), np.array(self.chances(values, 0))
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
        factors = *thinned, innovation_factor(self, *arrivals)
        return Graph(before, after, factors, observed=True, survivors=tuple(survivors))

    def _survivor_factors(self, total: Variable) -> list[Factor]:
        """Add the survivors of each lag, one after another, to reach ``total``."""
        j, lags = total.series, self.lags[total.series]
        sums = [*(part(f"survivors to lag {lag}", j, 0) for lag in lags[:-1]), total]
        added = (index(new, *sums[:at][-1:]) for at, new in enumerate(sums))
        each = zip(lags, added, strict=True)
        return [thinning_factor(self, index(count(j, -lag)), own) for lag, own in each]

    def swaps(self, values: Values) -> tuple[Swap, ...]:
        graph, found = self.programs.graph, []
        alphas = [list(map(np.mean, self.chances(values, j))) for j in range(self.n_series)]
        if len(alphas[0]) == 2 < len(graph.factors) and alphas[0][1] <= alphas[0][0]:
            second = graph.factors[1].terms[0].axes[1]  # the total less the first lag's survivors
            found.append(Swap(second.minus[0], second))
        means, spread = means_and_covariance(self.innovations(values))
        parts = self.facts(values).parts
        for j, total in enumerate(graph.survivors):
            # A generalised Poisson part peaks near the square of its rate, however large its mean
            # is. The survivors' stride, which grows as the root of the count, could miss that.
            peak = np.mean(parts[1 + j].lam) ** 2 + _LEAST_PEAK if parts else 0
            if parts and peak < _STRIDES * np.sqrt(self.means(values)[j].max()):
                found.append(Swap(total, graph.factors[-1].parts[1 + j].terms[0].axes[0]))
            elif (1 - sum(alphas[j])) * np.mean(spread[j][j]) < _NARROW * np.mean(means[j]):
                found.append(Swap(total, index(count(j, 0), total), in_gaps=True))
        return tuple(found)

    def closed_form(
        self, point: Values, counts: Integers, start: int, time: int
    ) -> ClosedForm | None:
        p = self.order
        if start < p or (last := counts[start - p : start]).min() < 0:
            return None
        # The counts that follow observed ones are many, and a lattice takes them together.
        if (start == time and counts[time].max() >= 0) or not self.has_closed_pgf(point):
            return None
        total = self._persistence(point)
        is_forgotten = total < 1 and total ** ((time - start) // p) < _FORGOTTEN
        is_simple = p == self.n_series == 1 and last.max() < _FULL_SUMS_UP_TO
        if not is_forgotten and time - start > _MOST_GENERATIONS[not is_simple]:
            return None
        steps = [at_time(point, t) for t in range(time, start - 1, -1)]
        return ClosedForm(partial(self._characteristic, steps, last), is_forgotten, start - p)

    @np.errstate(divide="ignore")
    def _characteristic(self, steps: list[Values], last: Integers, *angles: Floats) -> Numeric:
        """Multiply over all that a coming count descends from: arrivals, and the ``last`` ones."""
        product, gaps = self._pgf_after(steps, [-np.expm1(-1j * angle) for angle in angles])
        for history, column in zip(gaps, last[::-1].T, strict=True):
            for gap, number in zip(history, column.tolist(), strict=False):
                logs = special.log1p(-gap)
                size = np.maximum(logs.real, -1e3)  # the pgf may be exactly zero
                product = product * np.exp(number * (size + 1j * logs.imag))
        return product

    def _pgf_after(
        self, steps: list[Values], first: list[Numeric]
    ) -> tuple[Numeric, list[list[Numeric]]]:
        """Return the pgf, at 1 - ``first``, of what the arrivals of some steps add to a count.

        The ``steps`` go backwards from that count's own. Also return the gaps before the earliest:
        ``gaps[j][k]`` is one less the pgf of what an individual of series j adds from k steps
        further back. The pgf itself would stall short of one by rounding.
        """
        product, gaps = 1.0, [[gap] + [0.0] * self.order for gap in first]
        for now in steps:
            product = product * self.innovations(now).pgf(*(1 - history[0] for history in gaps))
            for j, history in enumerate(gaps):
                for alpha, lag in zip(self.chances(now, j), self.lags[j], strict=True):
                    share = self.operator(now).complement_pgf(alpha, history[0])
                    history[lag] = history[lag] + share * (1 - history[lag])
                history[:] = [*history[1:], 0.0]
        return product, gaps

    def simulate(self, values: Values, n: int, rng: Generator) -> Integers:
        # The burn-in has the first innovations, and the mean of any alpha that moves.
        means = {name: np.mean(values[name]) for own in self.names for name in own.values()}
        first, p = at_time(values, 0) | means, self.order
        burn_in = _branching.forgetting_time(self._persistence(first), p, _LEFT_IN_A_SIMULATION)
        # The burn-in draws last, so that its length does not shift the series' own random numbers.
        stages = []
        for point, steps in ((values, n), (first, burn_in)):
            arrivals = draw(self.innovations(point), steps, rng)
            stages.append([self.draw_steps(point, j, new, rng) for j, new in enumerate(arrivals.T)])
        paths = []
        for level, extend, burn in zip(np.round(self.means(first)), *stages, strict=True):
            past = burn(np.full(p, level, np.int64))[-p:]
            paths.append(extend(past)[p:])
        return np.column_stack(paths)

    def draw_steps(
        self, values: Values, series: int, arrivals: Integers, rng: Generator
    ) -> Callable[[Integers], Integers]:
        """Draw the rest of the steps with these arrivals, as a function that extends a past."""
        alphas, lags = self.draw_thinnings(values, series, len(arrivals), rng)
        operator, uniforms = self.operator(values), rng.random((len(arrivals), len(alphas)))

        def extend(past: Integers) -> Integers:
            path = np.concatenate([past, arrivals])
            if np.ndim(alphas) == 1:
                operator.autoregress(path, alphas, lags, uniforms)
                return path
            for t, now in enumerate(np.transpose(alphas)):  # covariates move them
                operator.autoregress(path[: len(past) + t + 1], now, lags, uniforms[t : t + 1])
                if path[len(past) + t] > MAX_COUNT:
                    raise ValueError(f"The simulated counts grow past the limit of {MAX_COUNT:,}.")
            return path

        return extend

    def draw_states(self, values: Values, number: int, rng: Generator) -> Integers:
        path = self.simulate(values, number + self.order - 1, rng)
        return sliding_window_view(path, self.order, axis=0).copy()
