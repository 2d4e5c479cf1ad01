"""Moving averages of two series."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.random import Generator

from inma._base.domains import (
    NON_NEGATIVE,
    OPEN_UNIT,
    POSITIVE,
    PROBABILITY,
    Interval,
    check_choice,
    check_integer,
    check_number,
)
from inma._base.limits import MAX_CELLS, MAX_LAG, TooCostly
from inma._base.moments import SecondOrder
from inma._base.typing import Floats, Integers, Numeric, Values
from inma._filter.graph import Axis, Factor, Grid, factor
from inma.distributions import JointLaw, _binomials
from inma.distributions._law import expected_minimum, log_table, tail_bounds
from inma.distributions._parameters import unchecked
from inma.distributions._poisson_pairs import MixedPoissonParts
from inma.models._blocks import SEVERAL, Block, check_at_most
from inma.models._dependence import DEPENDENCES, Independent
from inma.models._factors import innovation_factor
from inma.models._family import SampleSummary
from inma.models._filtered import FilteredFamily
from inma.models._model import Model, implements, space_of
from inma.models._moving_average import METHODS, MovingAverage
from inma.models._parts import JointInnovation
from inma.operators import BivariateBinomialThinning
from inma.operators._bivariate import pair_table, thin_pairs
from inma.operators._thinning import NEGATIVE_BINOMIAL

_FIRST_ORDER = ({1: "beta1_1"}, {1: "beta2_1"})
_PAIRED = {"beta1_1": PROBABILITY, "beta2_1": PROBABILITY, "phi_beta": _binomials.CORRELATION}


def _guess_with_innovation(
    dynamics: MovingAverage, law: JointInnovation, sample: SampleSummary
) -> Values:
    """Return the starting values of section 4.3 of the thesis."""
    guess = dynamics.guess_betas(sample)
    first, second = dynamics.betas(guess, 0), dynamics.betas(guess, 1)
    overlap = sum(a * b for a, b in zip(first, second, strict=False))
    means = [sample.mean[0] / sum(first), sample.mean[1] / sum(second)]
    return guess | law.guess(means, sample.covariance / overlap)


@dataclass(frozen=True, repr=False)
class BINMA(Model):
    r"""Two moving averages with binomial thinning, joined through their innovations.

    .. math:: X_{j,t} = \varepsilon_{j,t} + \beta_{j,1} \circ \varepsilon_{j,t-1} + \dots
        + \beta_{j,q_j} \circ \varepsilon_{j,t-q_j}, \qquad j = 1, 2

    This is chapter 2 of the thesis. The parameters are ``beta1_1``, ... and ``beta2_1``, ... (by
    series and lag), and then the innovation's. Covariates act on its ``lam1`` and ``lam2``.
    The methods are those of :class:`Model`.

    Parameters
    ----------
    q : tuple of int
        The two orders. ``(0, 0)`` gives pairs that are independent over time.
    innovation : str or JointLaw
        ``"poisson"`` for :class:`~inma.distributions.BivariatePoisson` (``phi``), ``"negbin"``
        for :class:`~inma.distributions.BivariateNegativeBinomialI` (``tau``), or ``"genpoisson"``
        for :class:`~inma.distributions.BivariateGeneralizedPoisson` (``phi``, ``xi``). Or a
        subclass of :class:`~inma.distributions.JointLaw`, or an instance that supplies its known
        fields.
    dependence : {"independent", "recurrent", "lifetime"}
        As for :class:`INMA`; it matters only above order one. The thesis calls the recurrent model
        BINMA and the independent one BIINMA.

    Examples
    --------
    >>> import inma
    >>> params = {"beta1_1": 0.6, "beta2_1": 0.45, "lam1": 1.3, "lam2": 0.7, "phi": 0.5}
    >>> round(inma.BINMA().loglike(params, [[1, 2], [2, 1], [0, 1]]), 4)
    -9.7596
    """

    q: tuple[int, int] = (1, 1)
    _: KW_ONLY
    innovation: str | JointLaw | type[JointLaw] = "poisson"
    dependence: str = "independent"
    n_series = 2

    def __post_init__(self) -> None:
        check_choice("dependence", self.dependence, ("independent", "recurrent", "lifetime"))
        if not isinstance(self.q, tuple | list) or len(self.q) != 2:
            raise ValueError(f"q is {self.q!r}, but must be a pair of orders, such as (1, 1).")
        self._set(q=tuple(check_integer("An order in q", q, 0, MAX_LAG) for q in self.q))
        super().__post_init__()


@implements(BINMA)
class BINMAFamily(FilteredFamily[MovingAverage]):
    methods, takes_covariates, takes_thinning_covariates = METHODS, True, True

    def __init__(self, model: BINMA) -> None:
        dependence = DEPENDENCES[model.dependence] if max(model.q) > 1 else Independent
        self._innovation = innovation = JointInnovation(model.innovation)
        names = [{k: f"beta{j + 1}_{k}" for k in range(1, q + 1)} for j, q in enumerate(model.q)]
        dynamics = MovingAverage(model, names, innovation.law, dependence=dependence)
        betas = (dependence.block(dict.fromkeys(own.values(), PROBABILITY)) for own in names)
        super().__init__(dynamics, *betas, innovation)
        self.moments_identify = max(model.q) < 2 and not innovation.is_users

    def guess(self, sample: SampleSummary) -> Values:
        return _guess_with_innovation(self.dynamics, self._innovation, sample)


class _TiedRates(Block):
    """Searched as the shares of the innovation's parts, the larger beta, and the arrival rate.

    So the Poisson limit, in which both betas shrink at a fixed ratio, is a face of the box.
    """

    def __init__(self) -> None:
        beta = Interval(0, 1, "right")
        super().__init__({"beta1_1": beta, "beta2_1": beta, "phi": PROBABILITY, "nu": POSITIVE})
        self.box = [("phi", OPEN_UNIT), ("phi", PROBABILITY), (SEVERAL, beta), ("nu", POSITIVE)]

    def natural(self, x: Sequence[Numeric], earlier: Values) -> Values:
        split, common, larger, rate = x
        first, second = common + (1 - common) * split, 1 - (1 - common) * split
        top = np.maximum(first, second)
        first, second, phi = (larger * (share / top) for share in (first, second, common))
        return {"beta1_1": first, "beta2_1": second, "phi": phi, "nu": rate / (first + second)}

    def coordinates(self, values: Values) -> list[Numeric]:
        first, second, phi, nu = super().coordinates(values)
        split = (first - phi) / np.maximum(first + second - 2 * phi, 1e-300)
        total = first + second
        return [split, phi / (total - phi), np.maximum(first, second), nu * total]

    def check(self, values: Values) -> None:
        smaller = min(values["beta1_1"], values["beta2_1"])
        check_at_most("phi", values, smaller, f"the smaller beta, {smaller}")

    def law(self, values: Values) -> JointLaw:
        nu, phi = values["nu"], values["phi"]
        own1, own2 = (nu * np.maximum(values[names[1]] - phi, 0.0) for names in _FIRST_ORDER)
        return MixedPoissonParts((own1, own2, nu * phi, 1 / nu))


@dataclass(frozen=True, repr=False)
class NBBINMA(Model):
    r"""Two first-order moving averages with negative binomial thinning and counts.

    .. math:: X_{j,t} = \varepsilon_{j,t} + \beta_j * \varepsilon_{j,t-1}, \qquad j = 1, 2

    The innovations are :class:`~inma.distributions.BivariateNegativeBinomialII`, with the pgf

    .. math:: \{1 - \beta_1 (s_1 - 1) - \beta_2 (s_2 - 1) - \phi (s_1 - 1)(s_2 - 1)\}^{-\nu},

    so each series is an :class:`NBINMA` with :math:`\kappa = \nu`. This is the model
    BINMA\ :sub:`II` of section 3.2 of the thesis, whose five parameters are one too many; see
    :meth:`from_thesis`. Ours are ``beta1_1`` and ``beta2_1`` in (0, 1], ``phi`` from 0 to the
    smaller beta, and ``nu`` > 0. The methods are those of :class:`Model`.

    Examples
    --------
    >>> import inma
    >>> params = inma.NBBINMA.from_thesis(lam1=1, lam2=1, phi=0.5, nu=1, tau=2)
    >>> params
    {'beta1_1': 0.75, 'beta2_1': 0.75, 'phi': 0.25, 'nu': 1.0}
    >>> inma.NBBINMA().moments(params).mean.tolist()
    [1.3125, 1.3125]
    """

    n_series = 2

    @staticmethod
    def from_thesis(
        lam1: float, lam2: float, phi: float, nu: float, tau: float
    ) -> dict[str, float]:
        r"""Convert the thesis's parameters, of which only the ratios to ``tau`` matter.

        The result has :math:`\beta_j = (\lambda_j + \phi) / \tau`, and :math:`\phi / \tau` as
        ``phi``.
        """
        lam1 = check_number("lam1", lam1, NON_NEGATIVE)
        lam2 = check_number("lam2", lam2, NON_NEGATIVE)
        phi, tau = check_number("phi", phi, NON_NEGATIVE), check_number("tau", tau, POSITIVE)
        betas = {"beta1_1": (lam1 + phi) / tau, "beta2_1": (lam2 + phi) / tau}
        return space_of(NBBINMA()).parse({**betas, "phi": phi / tau, "nu": nu})


@implements(NBBINMA)
class NBBINMAFamily(FilteredFamily[MovingAverage]):
    methods, moments_identify = ("ml", "gmm", "emm", "yw", "pgf"), True

    def __init__(self, model: NBBINMA) -> None:
        rates = _TiedRates()
        dynamics = MovingAverage(model, _FIRST_ORDER, rates.law, lambda _: NEGATIVE_BINOMIAL)
        super().__init__(dynamics, rates)

    def guess(self, sample: SampleSummary) -> Values:
        # Each beta gives its series' mean, nu * beta * (1 + beta), once nu is chosen.
        beta = self.dynamics.guess_betas(sample).values()
        nu = sample.mean.sum() / sum(b * (1 + b) for b in beta)
        nu = np.maximum(nu, sample.mean.max() / 1.9)
        first, second = (np.sqrt(0.25 + mean / nu) - 0.5 for mean in sample.mean)
        phi = sample.covariance / (nu * (1 + first * second)) - first * second
        phi = np.clip(phi, 0.0, 0.9 * np.minimum(first, second))
        return {"beta1_1": first, "beta2_1": second, "phi": phi, "nu": nu}

    def summaries(self, moments: SecondOrder, slopes: list[Floats], method: str) -> list[Numeric]:
        mean, cov = moments
        return [*mean, cov[1, 0, 0] + cov[1, 1, 1], cov[0, 0, 1]]


class _PairedSurvival(Block):
    """Searched as one partner's chance to survive, and the other's if it does and if not."""

    def __init__(self) -> None:
        super().__init__(_PAIRED)
        self.box = [("beta1_1", OPEN_UNIT), ("phi_beta", OPEN_UNIT), ("phi_beta", OPEN_UNIT)]

    def natural(self, x: Sequence[Numeric], earlier: Values) -> Values:
        first, with_first, without = x
        second = first * with_first + (1 - first) * without
        phi = (with_first - without) * np.sqrt(first * (1 - first) / (second * (1 - second)))
        return {"beta1_1": first, "beta2_1": second, "phi_beta": np.minimum(np.maximum(phi, -1), 1)}

    def coordinates(self, values: Values) -> list[Numeric]:
        first, second, phi = super().coordinates(values)
        covariance = _binomials.pair_covariance(first, second, phi)
        first = np.clip(first, 1e-12, 1 - 1e-12)
        return [first, second + covariance / first, second - covariance / (1 - first)]

    def check(self, values: Values) -> None:
        first, second, phi = super().coordinates(values)
        _binomials.check_correlation("phi_beta", phi, first, second)


@dataclass(frozen=True, repr=False)
class BVBINMA(Model):
    r"""Two first-order moving averages whose survivors are correlated too.

    .. math:: \mathbf X_t = \boldsymbol\varepsilon_t
        + (\beta_1, \beta_2, \phi_\beta) \otimes \boldsymbol\varepsilon_{t-1}

    Here :math:`\otimes` is :class:`~inma.operators.BivariateBinomialThinning`: section 3.3 of the
    thesis. The parameters are those of :class:`BINMA` and ``phi_beta``, within the operator's
    admissible range. A negative ``phi_beta`` can make the two counts negatively correlated. The
    methods are those of :class:`Model`.

    Parameters
    ----------
    innovation : str or JointLaw
        As for :class:`BINMA`.

    Examples
    --------
    >>> import inma
    >>> params = {"beta1_1": 0.5, "beta2_1": 0.5, "lam1": 2, "lam2": 2}
    >>> params |= {"phi": 0, "phi_beta": -0.9}
    >>> round(float(inma.BVBINMA().moments(params).ccf[0]), 3)
    -0.092
    """

    _: KW_ONLY
    innovation: str | JointLaw | type[JointLaw] = "poisson"
    n_series = 2


class _PairedThinning(MovingAverage):
    """The individuals of the two series survive in correlated pairs."""

    innovations: Callable[[Values], JointLaw]

    def _operator(self, values: Values) -> BivariateBinomialThinning:
        first, second, phi = (values[name] for name in _PAIRED)
        return unchecked(BivariateBinomialThinning, beta1=first, beta2=second, phi=phi)

    def moments(self, values: Values, max_lag: int) -> SecondOrder:
        moments = super().moments(values, max_lag)
        each = _binomials.pair_covariance(*(values[name] for name in _PAIRED))
        moments.cov[0, [0, 1], [1, 0]] += expected_minimum(self.innovations(values)) * each
        return moments

    def _generation_pgf(self, values: Values, s: Sequence[Sequence[Numeric]]) -> Numeric:
        """Sum over the innovations, by Horner's rule in the number of pairs that they form."""
        law, operator = self.innovations(values), self._operator(values)
        (now1, next1), (now2, next2) = s
        size = max(tail_bounds(law))
        if size * max(size, 20) * np.broadcast(now1, next1, now2, next2).size > 200 * MAX_CELLS:
            raise TooCostly(
                f"The pgf of {self.model!r} has no closed form, and its series is too long here."
            )
        pmf = np.exp(log_table(law, (size, size))[:, :, 0, 0])
        pair = now1 * now2 * operator.pgf(next1, next2, (1, 1))
        first = np.power.outer(now1 * (1 - operator.beta1 * (1 - next1)), np.arange(size))
        second = np.power.outer(now2 * (1 - operator.beta2 * (1 - next2)), np.arange(size))
        total = 0.0
        for pairs in reversed(range(size)):
            total = pair * total + first[..., : size - pairs] @ pmf[pairs:, pairs]
            total = total + second[..., 1 : size - pairs] @ pmf[pairs, pairs + 1 :]
        return total

    def pgf(self, values: Values, s: Sequence[Numeric]) -> Numeric:
        survivors = self._generation_pgf(values, [(1.0, point) for point in s])
        return self.innovations(values).pgf(*s) * survivors

    def _factors(self, arrivals: list[Axis], contributions: list[list[Axis]]) -> tuple[Factor, ...]:
        survivors = [later[0] for later in contributions]
        bounds = tuple(map(Axis.less, arrivals, survivors))
        known = {"bounds": bounds, "depends_on": tuple(_PAIRED)}
        thinning = factor(self._survivors_table, *arrivals, *survivors, forward=True, **known)
        return innovation_factor(self, *arrivals), thinning

    def _survivors_table(self, values: Values, grid: Grid) -> Floats:
        return pair_table(self._operator(values), grid.sizes, grid.in_logs)

    def _offspring(self, values: Values, arrivals: Integers, rng: Generator) -> Integers:
        return np.stack([arrivals, thin_pairs(self._operator(values), arrivals, rng)], axis=-1)


@implements(BVBINMA)
class BVBINMAFamily(FilteredFamily[MovingAverage]):
    methods, moments_identify = METHODS, True

    def __init__(self, model: BVBINMA) -> None:
        self._innovation = innovation = JointInnovation(model.innovation)
        dynamics = _PairedThinning(model, _FIRST_ORDER, innovation.law)
        super().__init__(dynamics, _PairedSurvival(), innovation)
        self.param_names = ("beta1_1", "beta2_1", *innovation.limits, "phi_beta")

    def guess(self, sample: SampleSummary) -> Values:
        return _guess_with_innovation(self.dynamics, self._innovation, sample) | {"phi_beta": 0.0}

    def summaries(self, moments: SecondOrder, slopes: list[Floats], method: str) -> list[Numeric]:
        lagged_cross = moments.cov[1, 0, 1] + moments.cov[1, 1, 0]
        others = super().summaries(moments, slopes, method)[: len(self.param_names) - 1]
        return [*others, lagged_cross]
