"""The combined autoregression, which thins one earlier count chosen at random."""

from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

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
from inma._filter.dynamics import Thinnings
from inma._filter.graph import Factor, Variable, count, index
from inma.distributions import Law, NegativeBinomial, Poisson
from inma.distributions._parameters import Facts, on_support, unchecked
from inma.models import _branching
from inma.models._autoregression import Autoregression
from inma.models._blocks import Block, Shares, check_at_most
from inma.models._factors import thinning_factor
from inma.models._family import SampleSummary
from inma.models._filtered import FilteredFamily
from inma.models._model import Model, Params, implements, space_of
from inma.operators._thinning import BINOMIAL, NEGATIVE_BINOMIAL


class _Remainder(Law):
    """What makes a thinned negative binomial count up to the marginal again: (2.2) of Nastić."""

    def __init__(self, alpha: Numeric, theta: Numeric, q: Numeric) -> None:
        self.alpha, self.theta, self.q = alpha, theta, q
        self.marginal = unchecked(NegativeBinomial, r=theta, theta=q / (1 + q))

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
        return self.marginal.pgf(s) / self.marginal.pgf(1 / (1 + self.alpha * (1 - s)))

    @property
    def mean(self) -> Numeric:
        return self.theta * self.q * (1 - self.alpha)

    @property
    def variance(self) -> Numeric:
        alpha, q = self.alpha, self.q
        return self.theta * q * (1 + alpha) * ((1 + q) * (1 - alpha) - alpha)

    def _facts(self) -> Facts:
        return Facts(needs_table=True)


class _PoissonMarginal(Block):
    """``alpha`` and the marginal, with the thinning and the innovations that keep it."""

    operator = BINOMIAL

    def law(self, values: Values) -> Law:
        return unchecked(Poisson, lam=values["mu"])

    def innovations(self, values: Values) -> Law:
        return unchecked(Poisson, lam=values["mu"] * (1 - values["alpha"]))


class _NegativeBinomialMarginal(Block):
    """The same, searched as alpha's share of its bound, the mean and q."""

    operator = NEGATIVE_BINOMIAL

    def __init__(self, *names: str) -> None:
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
        name, limit = self._odds, values[self._odds] / (1 + values[self._odds])
        reason = "beyond that, no innovations give this marginal"
        check_at_most("alpha", values, limit, f"{name} / (1 + {name}) = {limit:.6g}: {reason}")

    def innovations(self, values: Values) -> _Remainder:
        theta = values["theta"] if "theta" in self.limits else 1.0
        return _Remainder(values["alpha"], theta, values[self._odds])

    def law(self, values: Values) -> Law:
        return self.innovations(values).marginal


_MARGINALS: dict[str, _PoissonMarginal | _NegativeBinomialMarginal] = {
    "negbin": _NegativeBinomialMarginal("theta", "q"),
    "geometric": _NegativeBinomialMarginal("mu"),
    "poisson": _PoissonMarginal({"alpha": BELOW_ONE, "mu": POSITIVE}),
}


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
        step, values, (valid, k) = _Combined(self), space_of(self).parse(params), on_support(k)
        counts, recent = np.arange(np.max(k) + 1), self._recent(history)
        each = step.operator(values).log_mass(np.array(values["alpha"]), recent[:, None], counts)
        new = _MARGINALS[self.marginal].innovations(values).log_mass(counts)
        pmf = np.convolve(step.weights(values) @ np.exp(each), np.exp(new))
        return np.where(valid, pmf[k], 0.0)[()]

    def conditional_moments(self, params: Params, history: Any, steps: int = 1) -> pd.DataFrame:
        """Return the ``mean`` and ``variance`` of the next ``steps`` counts, in closed form."""
        dynamics, values = _Combined(self), space_of(self).parse(params)
        steps = check_integer("steps", steps, 1, MAX_HORIZON)
        means, variances = self._recent(history) * 1.0, np.zeros(self.p)
        ahead = np.empty((steps, 2))
        for step in range(steps):
            mean, variance = dynamics.regression(values, means)
            inherited = values["alpha"] ** 2 * (variances @ dynamics.weights(values))
            ahead[step] = mean, variance + inherited
            means = np.append(ahead[step, 0], means[:-1])
            variances = np.append(ahead[step, 1], variances[:-1])
        return pd.DataFrame(ahead, pd.RangeIndex(1, steps + 1, name="step"), ["mean", "variance"])

    def _recent(self, history: Any) -> Integers:
        """Return the last p counts, the latest first."""
        recent = check_counts(history, 1)[0][::-1, 0][: self.p]
        if len(recent) < self.p or recent.min() < 0:
            raise ValueError(f"history must end with {self.p} observed counts.")
        return recent


class _Combined(Autoregression):
    """All the individuals of a count descend from one earlier count, at a random lag."""

    def __init__(self, model: CINAR) -> None:
        self._marginal = marginal = _MARGINALS[model.marginal]
        names = dict.fromkeys(range(1, model.p + 1), "alpha")
        super().__init__(model, [names], marginal.innovations, lambda _: marginal.operator)
        self.has_narrow_innovations = False  # in a gap, each choice of a lag gives another peak

    def weights(self, values: Values) -> list[Numeric]:
        """Return the probability with which each lag is chosen."""
        given = [values[f"phi{lag}"] for lag in range(1, self.order)]
        return [*given, np.maximum(1 - sum(given, 0 * values["alpha"]), 0.0)]

    def chances(self, values: Values, series: int) -> list[Numeric]:
        return [values["alpha"] * weight for weight in self.weights(values)]

    def has_closed_pgf(self, point: Values) -> bool:
        return False  # all the individuals share the choice of a lag

    def moments(self, values: Values, max_lag: int) -> SecondOrder:
        marginal = self._marginal.law(values)
        acf = _branching.autocorrelations(self.chances(values, 0), self.lags[0], max_lag)
        return SecondOrder(marginal.mean[None], marginal.variance * acf[: max_lag + 1, None, None])

    def pgf(self, values: Values, s: Sequence[Numeric]) -> Numeric:
        return self._marginal.law(values).pgf(s[0])

    def regression(self, values: Values, lagged: Numeric) -> tuple[Floats, Floats]:
        law, alpha = self.innovations(values), values["alpha"]
        weights = np.array(self.weights(values))
        chosen, square = lagged @ weights, lagged**2 @ weights
        variance = self.operator(values).added_variance(alpha, chosen)
        variance = variance + alpha**2 * (square - chosen**2)
        return law.mean + alpha * chosen, law.variance + variance

    def _survivor_factors(self, total: Variable) -> list[Factor]:
        parents = (index(count(0, -lag)) for lag in self.lags[0])
        choices = (thinning_factor(self, each, index(total), self._log_weight) for each in parents)
        return [Factor(tuple(choice.terms[0] for choice in choices))]

    def _log_weight(self, values: Values, lag: int) -> Numeric:
        return special.log(self.weights(values)[lag - 1])

    def draw_thinnings(self, values: Values, series: int, n: int, rng: Generator) -> Thinnings:
        chosen = np.searchsorted(np.cumsum(self.weights(values))[:-1], rng.random((n, 1)), "right")
        return [values["alpha"]], np.asarray(chosen + 1, np.int64)


@implements(CINAR)
class CINARFamily(FilteredFamily[_Combined]):
    methods, moments_identify = (*FilteredFamily.methods, "fgls"), True

    def __init__(self, model: CINAR) -> None:
        marginal, names = _MARGINALS[model.marginal], [f"phi{j}" for j in range(1, model.p)]
        super().__init__(_Combined(model), marginal, Shares(names, "as they are probabilities"))
        self.param_names = ("alpha", *names, *list(marginal.limits)[1:])

    def without_redundant(self, params: dict[Hashable, Any]) -> dict[Hashable, Any]:
        names = [f"phi{j}" for j in self.lags[0]]
        if all(name in params for name in names):
            total = sum(check_number(name, params[name], PROBABILITY) for name in names)
            if abs(total - 1) > ROUNDING:
                raise ValueError(f"{' + '.join(names)} is {total:.6g}, but must be 1.")
            del params[names[-1]]
        return params

    def guess(self, sample: SampleSummary) -> Values:
        alphas, mean = _branching.guess_alphas(sample.acf[0]), sample.mean[0]
        alpha = alphas.sum(axis=0)
        q = np.maximum(sample.variance[0] / mean - 1, alpha / (1 - alpha))
        weights = dict(zip(self.blocks[1].limits, alphas / alpha, strict=False))
        return {"alpha": alpha, **weights, "mu": mean, "theta": mean / q, "q": q}
