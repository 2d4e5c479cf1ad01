"""The combined autoregression, which thins one earlier count chosen at random."""

from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from inma._base import special
from inma._base.counts import check_counts
from inma._base.domains import (
    BELOW_ONE,
    POSITIVE,
    PROBABILITY,
    ROUNDING,
    check_choice,
    check_integer,
    check_number,
)
from inma._base.kernels.tables import compound_logs
from inma._base.limits import MAX_HORIZON, MAX_LAG
from inma._base.moments import SecondOrder
from inma._base.typing import Floats, Integers, Numeric, Values
from inma._filter.graph import Factor, Grid, Variable, count, index
from inma.distributions import Law, NegativeBinomial, Poisson
from inma.distributions._facts import Facts
from inma.distributions._parameters import on_support, unchecked
from inma.models import _branching
from inma.models._autoregression import Autoregression
from inma.models._blocks import Block, Shares
from inma.models._family import SampleSummary
from inma.models._model import Model, Params, implements, space_of
from inma.operators import BinomialThinning, NegativeBinomialThinning
from inma.operators._interface import BINOMIAL, NEGATIVE_BINOMIAL, Operator

_MARGINALS = {"negbin": ("theta", "q"), "geometric": ("mu",), "poisson": ("mu",)}


class _Remainder(Law):
    """What makes a thinned negative binomial count up to the marginal again: (2.2) of Nastić."""

    def __init__(self, alpha: Numeric, theta: Numeric, q: Numeric) -> None:
        self.alpha, self.theta, self.q = alpha, theta, q

    def log_mass(self, k: Numeric) -> Numeric:
        alpha, theta, q = (np.ravel(v) for v in np.broadcast_arrays(self.alpha, self.theta, self.q))
        odds = np.array([alpha, np.minimum(alpha * (1 + q), q), q])
        # The weights are a^j - b^j + c^j with a <= b <= c. Taking c^j out keeps them in range.
        a, b, c = odds / (1 + odds)
        b = np.minimum(b, c)  # on the boundary, rounding can put it above
        j = np.arange(1, np.max(k) + 1)[:, None]
        weights = np.log(theta) + j * np.log(c) + special.log((a / c) ** j + (1 - (b / c) ** j))
        first = theta * ([-1, 1, -1] @ np.log1p(odds))
        return compound_logs(first, weights)[k, np.arange(len(q)).reshape(np.shape(self.q))]

    def pgf(self, s: Numeric) -> Numeric:
        marginal = unchecked(NegativeBinomial, r=self.theta, theta=self.q / (1 + self.q))
        return marginal.pgf(s) / marginal.pgf(1 / (1 + self.alpha * (1 - s)))

    @property
    def mean(self) -> Numeric:
        return self.theta * self.q * (1 - self.alpha)

    @property
    def variance(self) -> Numeric:
        alpha, q = self.alpha, self.q
        return self.theta * q * (1 + alpha) * ((1 + q) * (1 - alpha) - alpha)

    def _facts(self) -> Facts:
        return Facts(needs_table=True)


class _BoundedAlpha(Block):
    """``alpha`` and the marginal, searched as alpha's share of its bound, the mean and q."""

    def __init__(self, names: Sequence[str]) -> None:
        super().__init__({"alpha": BELOW_ONE, **dict.fromkeys(names, POSITIVE)})
        self.box[0] = ("alpha", PROBABILITY)
        self._odds = names[-1]

    def natural(self, x: Sequence[Numeric], earlier: Values) -> Values:
        values = super().natural(x, earlier)
        odds = values[self._odds]
        shape = {"theta": values["theta"] / odds} if "theta" in values else {}
        return values | {"alpha": values["alpha"] * odds / (1 + odds)} | shape

    def coordinates(self, values: Values) -> list[Numeric]:
        odds = values[self._odds]
        mean = {"theta": values["theta"] * odds} if "theta" in self.limits else {}
        return super().coordinates(values | {"alpha": values["alpha"] * (1 + odds) / odds} | mean)

    def check(self, values: Values) -> None:
        name, odds = self._odds, values[self._odds]
        if values["alpha"] > odds / (1 + odds) + ROUNDING:
            raise ValueError(
                f"alpha is {values['alpha']}, but must be at most {name} / (1 + {name}) = "
                f"{odds / (1 + odds):.6g}: beyond that, no innovations give this marginal."
            )


@dataclass(frozen=True, repr=False)
class CINAR(Model):
    r"""The combined autoregression, whose marginal distribution is given.

    .. math:: X_t = \alpha * X_{t-j} + \varepsilon_t \quad \text{with probability } \phi_j,
        \qquad j = 1, \dots, p

    The innovations have whatever distribution makes :math:`X_t` follow the marginal (Nastić, 2014).
    The parameters are ``alpha``; ``phi1`` up to the last but one, the last being one less their
    sum; and the marginal's. The likelihood is conditional on the first p counts. The other methods
    are those of :class:`Model`.

    Parameters
    ----------
    p : int
        The order.
    marginal : {"negbin", "geometric", "poisson"}
        ``"negbin"`` has the shape ``theta``, the mean :math:`\theta q` and the variance
        :math:`\theta q (1 + q)`. Its thinning is negative binomial, with
        :math:`\alpha \le q / (1 + q)`. ``"geometric"`` is the case :math:`\theta = 1`, with the
        mean ``mu``; at p = 1 it is the NGINAR model. ``"poisson"`` has the mean ``mu``, binomial
        thinning and :math:`\alpha < 1`.

    Examples
    --------
    >>> import inma
    >>> model = inma.CINAR(p=2)
    >>> params = {"alpha": 0.4, "phi1": 0.75, "theta": 2, "q": 1.5}
    >>> model.conditional_moments(params, history=[10, 0], steps=2)["mean"].round(2).tolist()
    [2.8, 2.64]
    """

    p: int = 1
    _: KW_ONLY
    marginal: str = "negbin"

    def __post_init__(self) -> None:
        check_choice("marginal", self.marginal, _MARGINALS)
        self._set(p=check_integer("p", self.p, 1, MAX_LAG))

    def transition_pmf(self, params: Params, k: Numeric, history: Any) -> Numeric:
        """Return the probability that the next count is ``k``, after the counts in ``history``."""
        family, values, (valid, k) = CINARFamily(self), space_of(self).parse(params), on_support(k)
        counts, recent = np.arange(np.max(k) + 1), self._recent(history)
        thinning = BinomialThinning if self.marginal == "poisson" else NegativeBinomialThinning
        thinned = family.weights(values) @ thinning(values["alpha"]).pmf(counts, recent[:, None])
        pmf = np.convolve(thinned, family.innovations(values).pmf(counts))
        return np.where(valid, pmf[k], 0.0)[()]

    def conditional_moments(self, params: Params, history: Any, steps: int = 1) -> pd.DataFrame:
        """Return the ``mean`` and ``variance`` of the next ``steps`` counts, in closed form."""
        family, values = CINARFamily(self), space_of(self).parse(params)
        steps = check_integer("steps", steps, 1, MAX_HORIZON)
        means, variances = self._recent(history) * 1.0, np.zeros(self.p)
        ahead = np.empty((steps, 2))
        for step in range(steps):
            mean, variance = family.regression(values, means)
            ahead[step] = (
                mean,
                variance + values["alpha"] ** 2 * (variances @ family.weights(values)),
            )
            means = np.append(ahead[step, 0], means[:-1])
            variances = np.append(ahead[step, 1], variances[:-1])
        return pd.DataFrame(ahead, pd.RangeIndex(1, steps + 1, name="step"), ["mean", "variance"])

    def _recent(self, history: Any) -> Integers:
        """Return the last p counts, the latest first."""
        recent = check_counts(history, 1)[0][::-1, 0][: self.p]
        if len(recent) < self.p or recent.min() < 0:
            raise ValueError(f"history must end with {self.p} observed counts.")
        return recent


@implements(CINAR)
class CINARFamily(Autoregression):
    methods = (*Autoregression.methods, "fgls")

    @cached_property
    def param_names(self) -> tuple[str, ...]:
        return ("alpha", *self.blocks[1].limits, *_MARGINALS[self.model.marginal])

    @cached_property
    def lags(self) -> tuple[tuple[int, ...], ...]:
        return (tuple(range(1, self.model.p + 1)),)

    def operator(self, values: Values) -> Operator:
        return BINOMIAL if self.model.marginal == "poisson" else NEGATIVE_BINOMIAL

    @cached_property
    def blocks(self) -> Sequence[Block]:
        weights = Shares([f"phi{j}" for j in range(1, self.model.p)], "as they are probabilities")
        if self.model.marginal == "poisson":
            return Block({"alpha": BELOW_ONE, "mu": POSITIVE}), weights
        return _BoundedAlpha(_MARGINALS[self.model.marginal]), weights

    def without_redundant(self, params: dict[Hashable, Any]) -> dict[Hashable, Any]:
        names = [f"phi{j}" for j in self.lags[0]]
        if all(name in params for name in names):
            total = sum(check_number(name, params[name], PROBABILITY) for name in names)
            if abs(total - 1) > ROUNDING:
                raise ValueError(f"{' + '.join(names)} is {total:.6g}, but must be 1.")
            del params[names[-1]]
        return params

    def weights(self, values: Values) -> list[Numeric]:
        """Return the probability with which each lag is chosen."""
        given = [values[name] for name in self.blocks[1].limits]
        return [*given, np.maximum(1 - sum(given, 0 * values["alpha"]), 0.0)]

    def alphas(self, values: Values, series: int) -> list[Numeric]:
        return [values["alpha"] * weight for weight in self.weights(values)]

    @property
    def has_narrow_innovations(self) -> bool:
        return False  # in a gap, each choice of a lag gives the counts another peak

    def has_closed_pgf(self, values: Values) -> bool:
        return False  # all the individuals share the choice of a lag

    def _shape(self, values: Values) -> tuple[Numeric, Numeric]:
        return (
            (values["theta"], values["q"])
            if self.model.marginal == "negbin"
            else (1.0, values["mu"])
        )

    def _marginal(self, values: Values) -> Law:
        if self.model.marginal == "poisson":
            return unchecked(Poisson, lam=values["mu"])
        theta, q = self._shape(values)
        return unchecked(NegativeBinomial, r=theta, theta=q / (1 + q))

    def innovations(self, values: Values) -> Law:
        if self.model.marginal == "poisson":
            return unchecked(Poisson, lam=values["mu"] * (1 - values["alpha"]))
        return _Remainder(values["alpha"], *self._shape(values))

    def guess(self, sample: SampleSummary) -> Values:
        alphas, mean = _branching.guess_alphas(sample.acf[0]), sample.mean[0]
        alpha = alphas.sum(axis=0)
        q = np.maximum(sample.variance[0] / mean - 1, alpha / (1 - alpha))
        weights = dict(zip(self.blocks[1].limits, alphas / alpha, strict=False))
        return {"alpha": alpha, **weights, "mu": mean, "theta": mean / q, "q": q}

    def moments(self, values: Values, max_lag: int) -> SecondOrder:
        marginal = self._marginal(values)
        acf = _branching.autocorrelations(self.alphas(values, 0), self.lags[0], max_lag)
        return SecondOrder(marginal.mean[None], marginal.variance * acf[: max_lag + 1, None, None])

    def pgf(self, values: Values, s: Sequence[Numeric]) -> Numeric:
        return self._marginal(values).pgf(s[0])

    def regression(self, values: Values, lagged: Numeric) -> tuple[Floats, Floats]:
        law, alpha, weights = (
            self.innovations(values),
            values["alpha"],
            np.array(self.weights(values)),
        )
        chosen, square = lagged @ weights, lagged**2 @ weights
        variance = self.operator(values).added_variance(alpha, chosen)
        variance = variance + alpha**2 * (square - chosen**2)
        return law.mean + alpha * chosen, law.variance + variance

    def _survivor_factors(self, total: Variable) -> list[Factor]:
        terms = (
            self.survivors_factor(0, at, index(count(0, -lag)), index(total)).terms[0]
            for at, lag in enumerate(self.lags[0])
        )
        return [Factor(tuple(terms))]

    def survivors_log_mass(
        self, series: int, at: int, values: Values, parents: Integers, survivors: Integers
    ) -> Floats:
        thinned = self.operator(values).log_mass(values["alpha"], parents, survivors)
        return np.asarray(thinned + special.log(self.weights(values)[at]))

    def survivors_table(self, series: int, at: int, values: Values, grid: Grid) -> Floats:
        thinned = self.operator(values).log_table(values["alpha"], *grid.sizes)
        return grid.from_logs(thinned + special.log(self.weights(values)[at]))

    def _thinnings(
        self, values: Values, series: int, n: int, rng: np.random.Generator
    ) -> tuple[Sequence[float], Integers]:
        chosen = np.searchsorted(np.cumsum(self.weights(values))[:-1], rng.random((n, 1)), "right")
        return [values["alpha"]], np.asarray(chosen + 1, np.int64)
