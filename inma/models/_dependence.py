"""How one individual's appearances in successive counts depend on each other.

These are Models 1 to 4 of section 1.4 of the thesis. Throughout, ``beta[i]`` is the individual's
expected contribution i steps after it arrives, and ``beta[0]`` is 1 except for sales.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise
from operator import mul

import numpy as np
from numpy.random import Generator

from inma._base import special
from inma._base.domains import ROUNDING
from inma._base.typing import Floats, Integers, Numeric, Values
from inma._filter.graph import Grid
from inma.models._blocks import Block, Shares, break_stick, check_at_most, stick_fractions
from inma.operators._thinning import BINOMIAL, Operator

Betas = Sequence[Numeric]
SOLD_ONCE = "because an item is sold at most once"


class Independent:
    """An individual that each lag thins afresh, with any operator."""

    # The admissible region of the betas, given the limits of each.
    block: Callable[..., Block] = Block
    # Whether the lags' contributions depend on each other, so that one `table` must give them all.
    is_joint = False

    def __init__(self, beta: Betas, operator: Operator) -> None:
        self.beta, self.operator = beta, operator

    def added_variance(self, mean: Numeric, variance: Numeric) -> Numeric:
        """Return the variance that thinning adds to a count, given the innovations' moments."""
        return sum(self.operator.added_variance(b, mean, variance) for b in self.beta[1:])

    def covariance(self, i: int, j: int) -> Numeric:
        """Return the covariance of the contributions at the lags i < j."""
        return 0.0

    def marginal_pgf(self, lag: int, s: Numeric) -> Numeric:
        """Return the pgf of the contribution at one lag, which may be beyond the last."""
        operator = self.operator if lag else BINOMIAL
        return 1 - operator.complement_pgf(self.beta[lag], 1 - s) if lag < len(self.beta) else 1.0

    def pgf(self, s: Sequence[Numeric]) -> Numeric:
        """Return the joint pgf of the contributions at lags 0 to q."""
        return math.prod((self.marginal_pgf(lag, s[lag]) for lag in range(1, len(s))), start=s[0])

    def draw(self, arrivals: Integers, rng: Generator) -> list[Integers]:
        """Draw each generation's contributions at lags 0 to q."""
        return [arrivals, *(self.operator.draw(chance, arrivals, rng) for chance in self.beta[1:])]

    def table(self, grid: Grid) -> Floats:
        """Tabulate the joint contributions at lags 1 to q, given the number of arrivals."""
        raise NotImplementedError


def _ratio(part: Numeric, whole: Numeric) -> Numeric:
    return part / np.maximum(whole, 1e-300)


def _share_out(chances: Betas, counts: Integers, rng: Generator) -> list[Integers]:
    """Draw multinomial counts, leaving out those of no category."""
    drawn = []
    for fraction in stick_fractions(chances):
        drawn.append(BINOMIAL.draw(np.clip(fraction, 0, 1), counts, rng))
        counts = counts - drawn[-1]
    return drawn


class _Returning(Independent):
    """An individual whose next appearance depends only on its latest, as in a Markov chain."""

    is_joint = True

    def transitions(self) -> list[dict[int, Numeric]]:
        """Return, for an appearance at each lag, the chances of the lags at which the next is."""
        raise NotImplementedError

    def pgf(self, s: Sequence[Numeric]) -> Numeric:
        transitions, onwards = self.transitions(), list(s)  # the pgf from an appearance at each lag
        for lag in reversed(range(len(s))):
            steps = transitions[lag].items()
            onwards[lag] = s[lag] * (1 + sum(chance * (onwards[to] - 1) for to, chance in steps))
        return onwards[0]

    def draw(self, arrivals: Integers, rng: Generator) -> list[Integers]:
        present = [arrivals, *(np.zeros_like(arrivals) for _ in self.beta[1:])]
        for lag, steps in enumerate(self.transitions()):
            back = _share_out([*steps.values()], present[lag], rng)
            for later, number in zip(steps, back, strict=True):
                present[later] += number
        return present

    def table(self, grid: Grid) -> Floats:
        (arrivals, *sizes), transitions, chances = grid.sizes, self.transitions(), []
        for pattern in special.presence_patterns(len(sizes)):
            seen = [lag for lag, is_present in enumerate((1, *pattern)) if is_present]
            steps = (transitions[lag].get(later, 0.0) for lag, later in pairwise(seen))
            chances.append(math.prod(steps) * (1 - sum(transitions[seen[-1]].values())))
        # Each row adds to the one before it an individual of the only kind.
        recipe = np.column_stack([np.arange(arrivals) - 1, np.zeros(arrivals, np.int64)])
        by_kind = np.array([np.broadcast_arrays(*chances)], dtype=float)
        return special.presence_table(recipe, by_kind, sizes, grid.in_logs)


class _SurvivalCurve(Block):
    """Probabilities that never rise; the coordinates are the ratios of successive ones."""

    def natural(self, x: Sequence[Numeric], earlier: Values) -> Values:
        return dict(zip(self.limits, accumulate(x, mul), strict=True))

    def coordinates(self, values: Values) -> list[Numeric]:
        curve = [1.0, *super().coordinates(values)]
        return [_ratio(later, sooner) for sooner, later in pairwise(curve)]

    def check(self, values: Values) -> None:
        reason = "under 'lifetime' dependence the betas are a survival curve"
        for sooner, later in pairwise(self.limits):
            check_at_most(later, values, values[sooner], f"{sooner} = {values[sooner]}: {reason}")


class Lifetime(_Returning):
    """An individual that is counted until it dies."""

    block = _SurvivalCurve

    def covariance(self, i: int, j: int) -> Numeric:
        return self.beta[j] * (1 - self.beta[i])

    def transitions(self) -> list[dict[int, Numeric]]:
        survival = (np.minimum(_ratio(later, sooner), 1) for sooner, later in pairwise(self.beta))
        return [*({lag: chance} for lag, chance in enumerate(survival, start=1)), {}]


def _first_returns(beta: Betas) -> list[Numeric]:
    """Solve the renewal equation for the chances that the next appearance is 1..q steps away."""
    returns: list[Numeric] = []
    for lag in range(1, len(beta)):
        returns.append(beta[lag] - sum(r * beta[lag - k] for k, r in enumerate(returns, start=1)))
    return returns


class _RenewalSequence(Block):
    """Probabilities of presence that arise from a random time to the next appearance."""

    def natural(self, x: Sequence[Numeric], earlier: Values) -> Values:
        returns, beta = break_stick(x), [1.0]
        for _ in returns:
            beta.append(sum(r * b for r, b in zip(returns, reversed(beta), strict=False)))
        return {name: np.minimum(b, 1.0) for name, b in zip(self.limits, beta[1:], strict=True)}

    def coordinates(self, values: Values) -> list[Numeric]:
        return stick_fractions(_first_returns([1.0, *super().coordinates(values)]))

    def check(self, values: Values) -> None:
        returns = _first_returns([1.0, *super().coordinates(values)])
        for lag, name in enumerate(self.limits):
            lowest = values[name] - returns[lag]
            highest = lowest + 1 - sum(returns[:lag])
            if not lowest - ROUNDING <= values[name] <= highest + ROUNDING:
                raise ValueError(
                    f"{name} is {values[name]}, but given the earlier betas it must lie in "
                    f"[{lowest:.6g}, {highest:.6g}]: under 'recurrent' dependence the chances of "
                    "a first return at each lag are non-negative, with a sum of at most 1."
                )


class Recurrent(_Returning):
    """An individual that comes and goes, and starts afresh each time that it appears."""

    block = _RenewalSequence

    def covariance(self, i: int, j: int) -> Numeric:
        return self.beta[i] * (self.beta[j - i] - self.beta[j])

    def transitions(self) -> list[dict[int, Numeric]]:
        returns, q = _first_returns(self.beta), len(self.beta) - 1
        return [dict(enumerate(returns[: q - lag], start=lag + 1)) for lag in range(q + 1)]


class Sale(Independent):
    """An item that is counted at most once, when it is sold."""

    block = partial(Shares, reason=SOLD_ONCE)
    is_joint = True

    def added_variance(self, mean: Numeric, variance: Numeric) -> Numeric:
        return sum(BINOMIAL.added_variance(chance, mean) for chance in self.beta)

    def covariance(self, i: int, j: int) -> Numeric:
        return -self.beta[i] * self.beta[j]

    def pgf(self, s: Sequence[Numeric]) -> Numeric:
        return 1 - sum(chance * (1 - point) for chance, point in zip(self.beta, s, strict=True))

    def draw(self, arrivals: Integers, rng: Generator) -> list[Integers]:
        return _share_out(self.beta, arrivals, rng)

    def sales_table(self, log_stock: Floats, grid: Grid) -> Floats:
        """Tabulate the sales at lags 0 to q, given the stock's log-pmf by row and point.

        The stock is never seen, so it is summed out here. Over any set of lags the total sold is
        a thinning of the stock, and is shared among those lags multinomially.
        """
        beta, sizes = self.beta, grid.sizes[:-1]
        table = np.zeros([size + 1 for size in sizes] + list(log_stock.shape[1:]))
        for seen in special.presence_patterns(len(sizes))[1:]:
            sales = np.ix_(*(np.arange(n if s else 1) for n, s in zip(sizes, seen, strict=True)))
            share = np.minimum(sum(b for b, s in zip(beta, seen, strict=True) if s), 1.0)
            total = sum(sales)
            thinned = BINOMIAL.log_table(share, len(log_stock), int(np.max(total)) + 1)
            sold = special.log_sum(thinned[:, :, None] + log_stock[:, None])
            logs = sold[total] + special.log_factorial(total)[..., None, None]
            for chance, number in zip(beta, (z[..., None, None] for z in sales), strict=True):
                logs += special.log_power(_ratio(chance, share), number)
                logs -= special.log_factorial(number)
            table[tuple(slice(-1) if s else slice(-1, None) for s in seen)] = logs
        return grid.from_logs(table)


DEPENDENCES: dict[str, type[Independent]] = {
    "independent": Independent,
    "lifetime": Lifetime,
    "recurrent": Recurrent,
    "sale": Sale,
}
