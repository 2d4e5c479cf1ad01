"""Moving averages of one series."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.random import Generator

from inma._base.domains import POSITIVE, PROBABILITY, Interval, check_choice, check_integer
from inma._base.limits import MAX_CELLS, MAX_LAG, TooCostly
from inma._base.moments import SecondOrder
from inma._base.typing import Floats, Integers, Numeric, Values
from inma._filter.dynamics import ANY_POINT
from inma._filter.graph import Axis, Factor, Grid, count, covariate_row, factor, index
from inma.distributions import Law, NegativeBinomial, Poisson
from inma.distributions._law import draw, log_table, tail_bounds
from inma.distributions._parameters import unchecked
from inma.distributions._split import seen_part
from inma.models._blocks import Block, CompleteShares
from inma.models._dependence import DEPENDENCES, SOLD_ONCE, Betas, Independent, Sale
from inma.models._family import SampleSummary
from inma.models._filtered import FilteredFamily
from inma.models._model import Model, implements
from inma.models._moving_average import METHODS, MovingAverage
from inma.models._parts import Innovation, ThinningShape
from inma.operators import Thinning
from inma.operators._thinning import BINOMIAL, NEGATIVE_BINOMIAL


@dataclass(frozen=True, repr=False)
class INMA(Model):
    r"""The integer-valued moving average of order q.

    .. math:: X_t = \varepsilon_t + \beta_1 \circ \varepsilon_{t-1} + \dots
        + \beta_q \circ \varepsilon_{t-q}

    This is section 1.4 of the thesis and, with Poisson thinning, the model of Mahmoudi and Rostami
    (2020). The parameters are ``beta1`` to ``betaq``, each from 0 to 1, then the innovation's. The
    methods are those of :class:`Model`.

    Parameters
    ----------
    q : int
        The order. Zero gives independent counts.
    thinning : str or Thinning
        The operator :math:`\circ`: ``"binomial"``, ``"negbin"`` or ``"poisson"``. Or a subclass of
        :class:`~inma.operators.Thinning`, or an instance that supplies its known fields.
    innovation : str or Law
        The distribution of :math:`\varepsilon_t`: ``"poisson"`` (``lam``); ``"geometric"``,
        ``"bernoulli"``, ``"binomial"`` or ``"logarithmic"`` (``theta``); ``"negbin"`` (``r``,
        ``theta``); ``"zip"`` (``lam``, ``pi``); ``"genpoisson"`` (``lam``, ``xi``). Or a subclass
        of :class:`~inma.distributions.Law`, or an instance that supplies its known fields.
    dependence : {"independent", "lifetime", "recurrent", "sale"}
        How the binomial thinnings of one generation are related. Under ``"lifetime"`` an
        individual is counted until it dies, so the betas cannot rise. Under ``"recurrent"`` it
        comes and goes, so they form a renewal sequence. Under ``"sale"`` it is counted at most
        once, so :math:`\varepsilon_t` is thinned too, by ``beta0``, and the betas sum to at most 1.
    size : int or float, optional
        The number of trials of ``"binomial"`` innovations, or a known ``r`` for ``"negbin"``.

    Examples
    --------
    >>> import inma
    >>> fit = inma.INMA(q=1).fit(inma.datasets.load("sex_offences"))
    >>> fit.params.round(3).to_dict()
    {'beta1': 0.175, 'lam': 0.501}
    """

    q: int = 1
    _: KW_ONLY
    thinning: str | Thinning | type[Thinning] = "binomial"
    innovation: str | Law | type[Law] = "poisson"
    dependence: str = "independent"
    size: float | None = None

    def __post_init__(self) -> None:
        check_choice("dependence", self.dependence, DEPENDENCES)
        self._set(q=check_integer("q", self.q, int(self.dependence == "sale"), MAX_LAG))
        super().__post_init__()
        if self.thinning != "binomial" and self.dependence != "independent":
            raise ValueError(
                f"dependence={self.dependence!r} follows individuals that are present or absent, "
                f"so it needs thinning='binomial', not {self.thinning!r}."
            )


class _Sales(MovingAverage):
    """The present generation is thinned too, so a count does not reveal the stock."""

    def betas(self, values: Values, series: int) -> Betas:
        return [values["beta0"], *self.chances(values, series)]

    def guess_betas(self, sample: SampleSummary) -> Values:
        later = super().guess_betas(sample)
        shares = np.array(np.broadcast_arrays(1.0, *later.values()))
        shares[:, 1::2] = shares[::-1, 1::2].copy()  # every other guess is the mirror image
        return dict(zip(["beta0", *later], shares / shares.sum(axis=0) / 1.1, strict=True))

    def _factors(self, arrivals: list[Axis], contributions: list[list[Axis]]) -> tuple[Factor, ...]:
        sold_now = index(count(0, 0, summed_if_missing=True), *arrivals[0].minus)
        return (factor(self._sales_table, sold_now, *contributions[0], covariate_row(0)),)

    def _sales_table(self, values: Values, grid: Grid) -> Floats:
        law, most_sold = self.innovations(values), sum(grid.sizes)
        stock = tail_bounds(law)[0] + 2 * most_sold
        if stock * most_sold * grid.sizes[-1] > MAX_CELLS:
            raise TooCostly(f"summing over the unseen stock needs more than {MAX_CELLS:,} entries")
        return Sale(self.betas(values, 0), BINOMIAL).sales_table(log_table(law, [stock]), grid)

    def draw_survivors(self, values: Values, state: Integers, rng: Generator) -> Integers:
        state += self._offspring(values, draw(self.innovations(values), len(state), rng), rng)
        return state[..., 0]

    def new_part(self, values: Values) -> Law:
        return unchecked(Poisson, lam=0.0)


@implements(INMA)
class INMAFamily(FilteredFamily[MovingAverage]):
    takes_covariates = takes_thinning_covariates = True

    def __init__(self, model: INMA) -> None:
        self._sells = self.has_several_peaks = model.dependence == "sale"
        # With one lag there is only one thinning of each generation, so nothing to depend on.
        dependence = DEPENDENCES[model.dependence] if model.q > 1 or self._sells else Independent
        self._thinning = thinning = ThinningShape(model.thinning)
        self._innovation = innovation = Innovation(model.innovation, model.size, self._gain)
        names = {lag: f"beta{lag}" for lag in range(1, model.q + 1)}
        limits = dict.fromkeys(["beta0"] * self._sells + [*names.values()], PROBABILITY)
        self._all_sold = self._sells and innovation.kind.closed_under_thinning
        block = CompleteShares(limits, SOLD_ONCE) if self._all_sold else dependence.block(limits)
        kind = _Sales if self._sells else MovingAverage
        dynamics = kind(model, [names], innovation.law, thinning.operator, dependence=dependence)
        super().__init__(dynamics, block, thinning, innovation)
        self.methods = METHODS + ("fgls",) * (model.q == 1 and not self._sells)
        self.thinning_link, self._shrinks = thinning.link, thinning.operator(ANY_POINT).never_grows
        highest = self.dynamics.facts(ANY_POINT).identified_order
        self.moments_identify = model.q <= highest * (self._shrinks and not self._sells)

    def _gain(self, values: Values) -> Numeric:
        return sum(self.dynamics.betas(values, 0))

    def guess(self, sample: SampleSummary) -> Values:
        guess = self.dynamics.guess_betas(sample) | self._thinning.guess()
        (individual,) = self.dynamics.individuals(guess)
        mean = sample.mean[0] / sum(individual.beta)
        explained = individual.added_variance(mean, mean)
        variance = (sample.variance[0] - explained) / sum(b**2 for b in individual.beta)
        return guess | self._innovation.guess(mean, variance)

    def summaries(self, moments: SecondOrder, slopes: list[Floats], method: str) -> list[Numeric]:
        if not self._shrinks:
            # The slope alone can rise and fall with beta, and so has two roots or none. Times the
            # variance it is the autocovariance, which Mahmoudi and Rostami match.
            slopes = [slopes[0] * moments.cov[0, 0, 0]]
        return super().summaries(moments, slopes, method)

    def notes_on_identification(self) -> list[str]:
        if self._sells and seen_part(self._innovation.law(ANY_POINT), 0.5).is_independent_of_rest:
            raise ValueError(
                "Sales of a Poisson stock are independent Poisson counts whatever the betas, so "
                "they cannot be estimated. Use another innovation, such as 'negbin', or INMA(q=0)."
            )
        return [
            "Items that are never sold leave no trace in the counts, so the betas are held to a "
            "sum of 1 and the innovations count the items that will be sold."
        ] * self._all_sold


class _TiedShape(Block):
    """``kappa`` and ``beta``, searched as the mean of the series and ``beta``."""

    def natural(self, x: Sequence[Numeric], earlier: Values) -> Values:
        mean, beta = x
        return {"kappa": mean / (beta * (1 + beta)), "beta": beta}

    def coordinates(self, values: Values) -> list[Numeric]:
        return [values["kappa"] * values["beta"] * (1 + values["beta"]), values["beta"]]

    def law(self, values: Values) -> Law:
        beta = values["beta"]
        return unchecked(NegativeBinomial, r=values["kappa"], theta=beta / (1 + beta))


@dataclass(frozen=True, repr=False)
class NBINMA(Model):
    r"""The first-order moving average with negative binomial counts.

    .. math:: X_t = \varepsilon_t + \beta * \varepsilon_{t-1}

    Here :math:`*` is negative binomial thinning, and :math:`\varepsilon_t` is negative binomial
    with shape :math:`\kappa` and mean :math:`\kappa\beta`. Then :math:`X_t` is negative binomial
    too, with shape :math:`\kappa` and mean :math:`\kappa\beta(1 + \beta)`, and the lag-1
    autocorrelation is :math:`\beta / (1 + \beta + \beta^2)`. This is section 3.1 of the thesis.

    The parameters are ``kappa`` > 0 and 0 < ``beta`` ≤ 1. The methods are those of :class:`Model`.

    Examples
    --------
    >>> import inma
    >>> fit = inma.NBINMA().fit(inma.datasets.load("sex_offences"))
    >>> fit.params.round(3).to_dict(), round(fit.llf, 3)
    ({'kappa': 1.382, 'beta': 0.321}, -149.4)
    """


@implements(NBINMA)
class NBINMAFamily(FilteredFamily[MovingAverage]):
    methods, moments_identify = (*METHODS, "fgls"), True

    def __init__(self, model: NBINMA) -> None:
        shape = _TiedShape({"kappa": POSITIVE, "beta": Interval(0, 1, "right")})
        dynamics = MovingAverage(model, [{1: "beta"}], shape.law, lambda _: NEGATIVE_BINOMIAL)
        super().__init__(dynamics, shape)

    def guess(self, sample: SampleSummary) -> Values:
        beta = self.dynamics.guess_betas(sample)["beta"]
        return {"kappa": sample.mean[0] / (beta * (1 + beta)), "beta": beta}

    def summaries(self, moments: SecondOrder, slopes: list[Floats], method: str) -> list[Numeric]:
        if method == "cls":
            return super().summaries(moments, slopes, method)
        # The closed form of the sources: beta is this ratio, and the variance then gives kappa.
        return [moments.cov[1, 0, 0] / moments.mean[0], moments.cov[0, 0, 0]]
