"""How one individual's appearances in successive counts depend on each other.

These are Models 1 to 4 of section 1.4 of the thesis. Throughout, ``beta[i]`` is the individual's
expected contribution i steps after it arrives, and ``beta[0]`` is 1 except for sales.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import accumulate, pairwise
from operator import mul

import numpy as np
from numpy.random import Generator

from inma._base import special
from inma._base.domains import PROBABILITY, ROUNDING
from inma._base.typing import Floats, Integers, Numeric, Values
from inma._filter.graph import Grid
from inma.models._blocks import Block, Shares, break_stick, stick_fractions
from inma.operators._thinning import BINOMIAL, Operator

Betas = Sequence[Numeric]


class Independent:
    """Each lag thins the arrivals afresh, with any operator."""

    # Whether the lags' contributions depend on each other, so that one `table` must give them all.
    is_joint = False

    def __init__(self, operator: Operator = BINOMIAL) -> None:
        self.operator = operator

    @staticmethod
    def block(names: Sequence[str]) -> Block:
        """Return the admissible region."""
        return Block(dict.fromkeys(names, PROBABILITY))

    def covariance(self, beta: Betas, i: int, j: int) -> Numeric:
        """Return the covariance of one individual's contributions at the lags i < j."""
        return 0.0

    def pgf(self, beta: Betas, s: Sequence[Numeric]) -> Numeric:
        """Return the joint pgf of one individual's contributions at lags 0 to q."""
        pairs = zip(beta[1:], s[1:], strict=True)
        return reduce(mul, (1 - self.operator.complement_pgf(b, 1 - z) for b, z in pairs), s[0])

    def draw(self, beta: Betas, arrivals: Integers, rng: Generator) -> list[Integers]:
        """Draw each generation's contributions at lags 0 to q."""
        return [arrivals, *(self.operator.draw(chance, arrivals, rng) for chance in beta[1:])]

    def table(self, beta: Betas, grid: Grid) -> Floats:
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


def _pattern_table(chances: Sequence[Numeric], grid: Grid) -> Floats:
    """Tabulate the contributions of identical individuals from their patterns' probabilities."""
    arrivals, *sizes = grid.sizes
    recipe = np.column_stack([np.arange(arrivals) - 1, np.zeros(arrivals, np.int64)])
    table = np.array([np.broadcast_arrays(*chances)], dtype=float)
    return special.presence_table(recipe, table, sizes, grid.in_logs)


class _SurvivalCurve(Block):
    """Probabilities that never rise; the coordinates are the ratios of successive ones."""

    def natural(self, x: Sequence[Numeric], earlier: Values) -> Values:
        return dict(zip(self.limits, accumulate(x, mul), strict=True))

    def coordinates(self, values: Values) -> list[Numeric]:
        curve = [1.0, *super().coordinates(values)]
        return [_ratio(later, sooner) for sooner, later in pairwise(curve)]

    def check(self, values: Values) -> None:
        for sooner, later in pairwise(self.limits):
            if values[later] > values[sooner] + ROUNDING:
                raise ValueError(
                    f"{later} is {values[later]}, but must be at most {sooner} = {values[sooner]}: "
                    "under 'lifetime' dependence the betas are a survival curve."
                )


class Lifetime(Independent):
    """An individual is counted until it dies."""

    is_joint = True

    @staticmethod
    def block(names: Sequence[str]) -> Block:
        return _SurvivalCurve(dict.fromkeys(names, PROBABILITY))

    def covariance(self, beta: Betas, i: int, j: int) -> Numeric:
        return beta[j] * (1 - beta[i])

    def pgf(self, beta: Betas, s: Sequence[Numeric]) -> Numeric:
        lives = zip(pairwise([*beta, 0.0]), accumulate(s, mul), strict=True)
        return sum((alive - after) * product for (alive, after), product in lives)

    def table(self, beta: Betas, grid: Grid) -> Floats:
        curve = [*beta, 0.0]
        chances = [
            curve[sum(pattern)] - curve[sum(pattern) + 1] if all(pattern[: sum(pattern)]) else 0.0
            for pattern in special.presence_patterns(len(beta) - 1)
        ]
        return _pattern_table(chances, grid)

    def draw(self, beta: Betas, arrivals: Integers, rng: Generator) -> list[Integers]:
        alive = [arrivals]
        for sooner, later in pairwise(beta):
            alive.append(BINOMIAL.draw(min(_ratio(later, sooner), 1), alive[-1], rng))
        return alive


def _first_returns(beta: Betas) -> list[Numeric]:
    """Solve the renewal equation for the chances that the next appearance is 1..q steps away."""
    returns: list[Numeric] = []
    for lag in range(1, len(beta)):
        returns.append(beta[lag] - sum(r * beta[lag - k] for k, r in enumerate(returns, start=1)))
    return returns


class _RenewalSequence(Block):
    """Probabilities of presence that arise from a random time to the next appearance."""

    def natural(self, x: Sequence[Numeric], earlier: Values) -> Values:
        returns, beta = break_stick(x)[0], [1.0]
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


class Recurrent(Independent):
    """An individual comes and goes, and starts afresh each time that it appears."""

    is_joint = True

    @staticmethod
    def block(names: Sequence[str]) -> Block:
        return _RenewalSequence(dict.fromkeys(names, PROBABILITY))

    def covariance(self, beta: Betas, i: int, j: int) -> Numeric:
        return beta[i] * (beta[j - i] - beta[j])

    def pgf(self, beta: Betas, s: Sequence[Numeric]) -> Numeric:
        returns = _first_returns(beta)
        onwards: list[Numeric] = []  # from an appearance at each later lag, the nearest first
        for point in reversed(s):
            later = sum(r * (pgf - 1) for r, pgf in zip(returns, onwards, strict=False))
            onwards.insert(0, point * (1 + later))
        return onwards[0]

    def table(self, beta: Betas, grid: Grid) -> Floats:
        returns, chances = _first_returns(beta), []
        for pattern in special.presence_patterns(len(returns)):
            seen = np.flatnonzero([1, *pattern])
            never_again = 1 - sum(returns[: len(returns) - seen[-1]])
            chances.append(reduce(mul, (returns[gap - 1] for gap in np.diff(seen)), never_again))
        return _pattern_table(chances, grid)

    def draw(self, beta: Betas, arrivals: Integers, rng: Generator) -> list[Integers]:
        returns = _first_returns(beta)
        present = [arrivals, *(np.zeros_like(arrivals) for _ in returns)]
        for lag in range(len(returns)):
            back = _share_out(returns[: len(returns) - lag], present[lag], rng)
            for later, number in enumerate(back, start=lag + 1):
                present[later] += number
        return present


class Sale(Independent):
    """An item is counted at most once, when it is sold."""

    is_joint = True
    REASON = "because an item is sold at most once"

    @staticmethod
    def block(names: Sequence[str]) -> Block:
        return Shares(names, Sale.REASON)

    def covariance(self, beta: Betas, i: int, j: int) -> Numeric:
        return -beta[i] * beta[j]

    def pgf(self, beta: Betas, s: Sequence[Numeric]) -> Numeric:
        return 1 - sum(chance * (1 - point) for chance, point in zip(beta, s, strict=True))

    def draw(self, beta: Betas, arrivals: Integers, rng: Generator) -> list[Integers]:
        return _share_out(beta, arrivals, rng)

    def sales_table(self, beta: Betas, log_stock: Floats, grid: Grid) -> Floats:
        """Tabulate the sales at lags 0 to q, given the stock's log-pmf by row and point.

        The stock is never seen, so it is summed out here. Over any set of lags the total sold is
        a thinning of the stock, and is shared among those lags multinomially.
        """
        sizes = grid.sizes[:-1]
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
