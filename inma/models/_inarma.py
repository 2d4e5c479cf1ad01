"""The mixed model of McKenzie: a hidden autoregression seen through a moving average."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from numpy.random import Generator

from inma._base import special
from inma._base.covariates import at_time
from inma._base.domains import PROBABILITY
from inma._base.moments import SecondOrder
from inma._base.typing import Integers, Numeric, Values
from inma._filter.dynamics import ANY_POINT, Dynamics
from inma._filter.graph import Axis, Graph, Swap, count, index, part
from inma.distributions import Law
from inma.distributions._law import draw
from inma.distributions._parameters import Facts, facts_of
from inma.distributions._split import Seen, seen_part
from inma.models import _branching
from inma.models._autoregression import Autoregression
from inma.models._blocks import Block, Shares
from inma.models._factors import formula_factor, thinning_factor
from inma.models._family import SampleSummary
from inma.models._filtered import FilteredFamily
from inma.models._inarma_lattice import HiddenSteps
from inma.models._inarma_onward import Onward
from inma.models._model import Model, implements
from inma.models._parts import Innovation
from inma.operators._thinning import BINOMIAL

# Below this chance, survivors or unseen arrivals are so few that a lattice sums over them directly.
_RARE = 0.004
# A first warm-up leaves this share of its start, if the alphas sum to no more than this. The filter
# then lengthens it until the likelihood settles.
_LEFT_OF_START, _MOST_PERSISTENT = 1e-4, 0.99


class HiddenAutoregression(Dynamics):
    """The hidden count of the last step is what survives, and the part seen is what is new."""

    def __init__(self, model: "INARMA", law: Callable[[Values], Law]) -> None:
        names = {lag: f"alpha{lag}" for lag in model.lags or range(1, model.p + 1)}
        self._law, self._steps = law, HiddenSteps(law)
        self._hidden = Autoregression(model, [names], law)
        super().__init__(model, [names], self._seen)
        self._is_poisson = self._seen(ANY_POINT).is_independent_of_rest
        # With one lag and Poisson innovations, the hidden counts in a state are independent
        # Poisson counts. Otherwise the filter starts from that distribution far enough back for
        # the difference to die out.
        self.exact_start = len(names) == 1 and self._is_poisson

    def _seen(self, values: Values) -> Seen:
        return seen_part(self._law(values), values["beta1"])

    def facts(self, values: Values) -> Facts:
        return facts_of(self._law(values))

    def has_one_peak(self, values: Values) -> bool:
        return self._is_poisson

    def moments(self, values: Values, max_lag: int) -> SecondOrder:
        (mean, cov), seen = self._hidden.moments(values, max_lag), self._seen(values)
        terms = list(zip(self.chances(values, 0), self.lags[0], strict=True))
        # The counted share of an innovation covaries with its own descendants, a step later.
        shared = [seen.variance, values["beta1"] * self._law(values).variance]
        for k in range(2, max_lag + 1):
            shared.append(sum((a * shared[k - lag] for a, lag in terms if lag < k), 0 * shared[0]))
        return SecondOrder(mean + seen.mean, cov + np.array(shared)[: max_lag + 1, None, None])

    def pgf(self, values: Values, s: Sequence[Numeric]) -> Numeric:
        return self._hidden.pgf(values, s) * self._seen(values).pgf(s[0])

    def graph(self) -> Graph:
        """Each count is Z, one step back, plus its ``seen`` share of the innovation.

        Given the share that was seen, the rest of a Poisson innovation is independent of it,
        so the filter need not remember that share.
        """
        lags, past = self.lags[0], range(1, self.order + 1)
        counts = [count(0, -lag) for lag in range(self.order + 1)]
        seen = [part("seen", 0, -lag, summed_if_missing=True) for lag in range(self.order + 1)]
        sums = [seen[1], *(part(f"survivors to lag {lag}", 0, 0) for lag in lags)]
        survivors = (
            thinning_factor(self, index(counts[lag], seen[lag]), index(sums[at + 1], sums[at]))
            for at, lag in enumerate(lags)
        )
        given = Axis(None, switch=counts[1]) if self._is_poisson else index(seen[1])
        rest = formula_factor(self._log_rest, given, index(counts[0], seen[0], sums[-1]), row=-1)
        opening = (
            formula_factor(self._log_start, index(counts[j], seen[j]), on_lattices=self.exact_start)
            for j in past
        )
        graph = Graph(
            before=tuple(v for lag in past for v in (counts[lag], seen[lag])),
            after=tuple(v for lag in past for v in (counts[lag - 1], seen[lag - 1])),
            factors=(*survivors, rest, formula_factor(self._log_seen, index(seen[0]))),
            opening=tuple(opening),
            survivors=(counts[0],),
        )
        facts = self.facts(ANY_POINT)
        # At a higher order the hidden counts of a state depend on each other from the start.
        if self.order == 1 and self._steps.can_sum(facts):
            return replace(graph, on_lattices=self._steps.graph(graph, facts.may_be_inflated))
        return graph

    def swaps(self, values: Values) -> tuple[Swap, ...]:
        survivors, rest = (factor.terms[0].axes[1] for factor in self.programs.graph.factors[:2])
        alpha, beta = np.mean(self.chances(values, 0)[0]), np.mean(values["beta1"])
        if min(alpha, 1 - beta) >= _RARE or not self.exact_start:
            return ()
        assert survivors.plus is not None
        return (Swap(survivors.plus, survivors if alpha <= 1 - beta else rest),)

    def onward(self, point: Values) -> Onward | None:
        # A lattice is quicker for Poisson innovations, and surer to find every peak of the others.
        if self.exact_start or self.facts(point).may_be_inflated:
            return None
        return Onward(float(point["alpha1"]), self._law(point))

    def _log_seen(self, values: Values, seen: Integers | None) -> Numeric:
        return 0.0 if seen is None else self._seen(values).log_mass(seen)

    def _log_rest(self, values: Values, seen: Integers | None, rest: Integers) -> Numeric:
        """The rest of the last innovation given its seen part, or all of it after a gap."""
        if seen is None:
            return self._law(values).log_mass(rest)
        return self._seen(values).log_rest(rest, seen)

    def _log_start(self, values: Values, hidden: Integers) -> Numeric:
        mean = self._law(values).mean / (1 - sum(self.chances(values, 0)))
        return special.poisson_logpmf(hidden, mean)

    def warmup_steps(self, values: Values) -> int:
        if self.exact_start:
            return 0
        total = min(float(np.sum(self.chances(values, 0))), _MOST_PERSISTENT)
        return _branching.forgetting_time(total, self.order, _LEFT_OF_START)

    def simulate(self, values: Values, n: int, rng: Generator) -> Integers:
        arrivals = draw(self._law(values), n, rng)[:, 0]
        extend = self._hidden.draw_steps(values, 0, arrivals, rng)
        seen = BINOMIAL.draw(values["beta1"], arrivals, rng)
        past = self._hidden.simulate(at_time(values, 0), self.order, rng)[:, 0]
        return (extend(past)[self.order - 1 : -1] + seen)[:, None]

    def draw_states(self, values: Values, number: int, rng: Generator) -> Integers:
        return self._hidden.draw_states(values, number, rng)

    def draw_survivors(self, values: Values, state: Integers, rng: Generator) -> Integers:
        return state[..., -1]

    def update_state(
        self, values: Values, state: Integers, old: Integers, new: Integers, rng: Generator
    ) -> Integers:
        unseen = self._seen(values).draw_rest(new, rng)
        survivors = self._hidden.draw_survivors(values, state, rng)
        return self._hidden.update_state(values, state, survivors, new + unseen, rng)


@dataclass(frozen=True, repr=False)
class INARMA(Model):
    r"""The mixed model of order (p, 1), with binomial thinning.

    .. math:: Z_t = \alpha_1 \circ Z_{t-1} + \dots + \alpha_p \circ Z_{t-p} + \varepsilon_t,
        \qquad X_t = Z_{t-1} + \beta_1 \circ \varepsilon_t

    Only :math:`X_t` is seen. With Poisson innovations this is (5) and (15) of Martin, Tremayne and
    Jung (2012). The parameters are one ``alpha`` for each lag, non-negative with a sum below 1,
    ``beta1`` from 0 to 1, and then the innovation's. The exact likelihood is affordable up to about
    p = 2; the moment methods serve any lags. The methods are those of :class:`Model`.

    Parameters
    ----------
    p : int
        The order of the hidden autoregression.
    lags : list of int, optional
        In place of ``p``, its only lags, such as ``[1, 6, 12]``.
    innovation, size
        As for :class:`INMA`.

    Examples
    --------
    >>> import inma
    >>> moments = inma.INARMA().moments({"alpha1": 0.3, "beta1": 0.7, "lam": 1}, lags=2)
    >>> moments.acf.round(3).tolist()
    [1.0, 0.53, 0.159]
    """

    p: int = 1
    _: KW_ONLY
    lags: Sequence[int] | None = None
    innovation: str | Law | type[Law] = "poisson"
    size: float | None = None


@implements(INARMA)
class INARMAFamily(FilteredFamily[HiddenAutoregression]):
    takes_covariates = True

    def __init__(self, model: INARMA) -> None:
        self._innovation = innovation = Innovation(model.innovation, model.size, self._gain)
        dynamics = HiddenAutoregression(model, innovation.law)
        alphas = Shares(dynamics.names[0].values(), _branching.STATIONARY, strict=True)
        super().__init__(dynamics, alphas, Block({"beta1": PROBABILITY}), innovation)
        # The hidden series' lags, and for beta1 the first lag that they leave free.
        hidden = set(dynamics.lags[0])
        self.lags = (tuple(sorted({*hidden, min(set(range(1, model.p + 2)) - hidden)})),)
        self.moments_identify = model.p == 1 and dynamics.exact_start

    def _gain(self, values: Values) -> Numeric:
        return 1 / (1 - sum(self.dynamics.chances(values, 0))) + values["beta1"]

    def guess(self, sample: SampleSummary) -> Values:
        acf = sample.acf[0][[self.lags[0].index(lag) for lag in self.dynamics.lags[0]]]
        # Each guess tries another split of the dependence between the two parts.
        beta = np.resize([0.3, 0.8, 0.1, 0.5], acf.shape[1])
        alphas = _branching.guess_alphas(acf[:, :1] * (1 - beta / 1.5))
        guess = {**dict(zip(self.blocks[0].limits, alphas, strict=True)), "beta1": beta}
        mean = sample.mean[0] / self._gain(guess)
        excess = (sample.variance[0] - sample.mean[0]) / (1 / (1 - sum(alphas) ** 2) + beta**2)
        return guess | self._innovation.guess(mean, mean + excess)
