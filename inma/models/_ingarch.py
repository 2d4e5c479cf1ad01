"""The INGARCH model, whose conditional mean follows the past counts."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.random import Generator

from inma._base.covariates import by_time
from inma._base.domains import (
    BELOW_ONE,
    POSITIVE,
    REAL_LINE,
    Interval,
    check_choice,
    check_integer,
    check_number,
)
from inma._base.limits import MAX_LAG, MAX_LENGTH
from inma._base.moments import SecondOrder
from inma._base.predictive import Collector, Predictive
from inma._base.typing import Integers, Numeric, Values
from inma.models import _branching
from inma.models._blocks import Block, Shares
from inma.models._conditional import ConditionalFamily, RecursiveLikelihood
from inma.models._family import SampleSummary
from inma.models._ingarch_mean import MeanRecursion, coefficient_names, coefficients, widened_size
from inma.models._mixtures import Mixtures, log_mass_at_own_mean, log_mass_ratio, log_mass_within
from inma.models._model import Model, implements

# The simulated futures over which a forecast averages, from its second step on.
_PATHS = 10_000
_SIGNED = Interval(-1, 1)
# Starting guesses of the sums of the alphas and of the betas: a medium and a short memory, and a
# level that drifts slowly or quickly.
_GUESSES = np.array([[0.3, 0.2, 0.03, 0.2], [0.4, 0.05, 0.96, 0.79]])


@dataclass(frozen=True, repr=False)
class INGARCH(Model):
    r"""The model whose conditional mean is a weighted sum of past counts and past means.

    .. math:: X_t \mid \text{past} \sim \text{NB}(\text{mean } s_t \ell_t, \text{ size } r), \qquad
        \ell_t = \omega + \sum_{i=1}^p \alpha_i X_{t-i} / s_{t-i} + \sum_{j=1}^q \beta_j \ell_{t-j}

    The scale is :math:`s_t = \exp(\text{covariates} + \text{offset})`, or 1 without them, and the
    conditional variance is :math:`\mu + \mu^2 / r` at the mean :math:`\mu`. The Poisson model is
    that of Ferland, Latour and Oraichi (2006). The parameters are ``omega`` > 0; ``alpha1``, ...
    and ``beta1``, ..., non-negative with a sum below 1; and ``r`` > 0.

    With ``link="log"`` the recursion runs on logarithms, as in Fokianos and Tjøstheim (2011):

    .. math:: \text{mean} = s_t e^{\ell_t}, \qquad \ell_t = \omega
        + \sum_{i=1}^p \alpha_i \log\frac{X_{t-i} + 1}{s_{t-i}} + \sum_{j=1}^q \beta_j \ell_{t-j}

    Then every coefficient may be negative. Their sum lies between -1 and 1, and so does each but
    the last alpha. This model has no formula for its moments.

    A censored count enters the recursion as its expectation within its range.
    A missing count leaves the level uncertain. A Kalman filter follows the level's mean and
    variance, and the later counts get the negative binomial distribution that has both. Forecasts
    beyond one step average over simulated paths. The model is fitted by maximum likelihood, and
    the other methods are those of :class:`Model`.

    Parameters
    ----------
    p, q : int
        The numbers of past counts, from 1, and of past levels, from 0.
    distribution : {"negbin", "poisson"}
        The conditional distribution. The Poisson has no ``r``.
    initial : int, optional
        Start the level at the average of this many first counts, which suits a series that
        drifts. By default it starts at its stationary mean.
    known : tuple of float, optional
        The alphas and then the betas, to hold them at these values rather than estimate them.
    link : {"identity", "log"}
        Whether the recursion is for the mean or for its logarithm.

    Examples
    --------
    >>> import inma
    >>> fit = inma.INGARCH(distribution="poisson").fit(inma.datasets.load("polio"))
    >>> fit.params.round(3).to_dict()
    {'omega': 0.63, 'alpha1': 0.348, 'beta1': 0.184}
    """

    p: int = 1
    q: int = 1
    _: KW_ONLY
    distribution: str = "negbin"
    initial: int | None = None
    known: tuple[float, ...] | None = None
    link: str = "identity"

    def __post_init__(self) -> None:
        check_choice("link", self.link, ("identity", "log"))
        check_choice("distribution", self.distribution, ("negbin", "poisson"))
        self._set(
            p=check_integer("p", self.p, 1, MAX_LAG), q=check_integer("q", self.q, 0, MAX_LAG)
        )
        if self.initial is not None:
            self._set(initial=check_integer("initial", self.initial, 1, MAX_LENGTH))
        if self.known is None:
            return
        if self.link == "log":
            raise ValueError("known is for the identity link. Pass fixed= to fit instead.")
        if not isinstance(self.known, tuple | list) or len(self.known) != self.p + self.q:
            raise ValueError(
                f"known is {self.known!r}, but must hold {self.p + self.q} numbers: the alphas, "
                "then the betas."
            )
        known = tuple(check_number("A value in known", value, BELOW_ONE) for value in self.known)
        check_number("The sum of known", sum(known), BELOW_ONE)
        self._set(known=known)


class _Intercept(Block):
    """``omega``, searched as the stationary mean where the level starts from that."""

    def __init__(self, model: INGARCH) -> None:
        self._model, self._is_log = model, model.link == "log"
        super().__init__({"omega": REAL_LINE if self._is_log else POSITIVE}, levels=("omega",))

    def _unit(self, values: Values) -> Numeric:
        return 1.0 if self._model.initial else 1 - sum(coefficients(self._model, values))

    def natural(self, x: Sequence[Numeric], earlier: Values) -> Values:
        return {"omega": x[0] * self._unit(earlier)}

    def coordinates(self, values: Values) -> list[Numeric]:
        return [values["omega"] / self._unit(values)]

    def rescaled(self, level: str, values: Values, log_factor: Numeric) -> Numeric:
        if not self._is_log:
            return super().rescaled(level, values, log_factor)
        return values[level] + log_factor * (1 - sum(coefficients(self._model, values)))


class _SignedMemory(Block):
    """The log link's coefficients. The sum of them all is searched in place of the last alpha."""

    def __init__(self, names: Sequence[str], last_alpha: str) -> None:
        super().__init__(dict.fromkeys(names, _SIGNED))
        self.limits[last_alpha], self._last = Interval(-len(names), len(names)), last_alpha

    def natural(self, x: Sequence[Numeric], earlier: Values) -> Values:
        values = super().natural(x, earlier)
        return values | {self._last: 2 * values[self._last] - sum(x)}

    def coordinates(self, values: Values) -> list[Numeric]:
        return super().coordinates(values | {self._last: sum(super().coordinates(values))})

    def check(self, values: Values) -> None:
        check_number(" + ".join(self.limits), sum(super().coordinates(values)), _SIGNED)


class _Size(Block):
    """``r``, searched as the gamma factor's standard deviation, whose lower end is the Poisson."""

    def __init__(self) -> None:
        super().__init__({"r": POSITIVE})
        self.box = [("r", Interval(1e-5, np.inf, "left"))]

    def natural(self, x: Sequence[Numeric], earlier: Values) -> Values:
        return {"r": x[0] ** -2.0}

    def coordinates(self, values: Values) -> list[Numeric]:
        return [values["r"] ** -0.5]


@implements(INGARCH)
class INGARCHFamily(ConditionalFamily):
    def __init__(self, model: INGARCH) -> None:
        self._estimated = names = [] if model.known else coefficient_names(model)
        memory: Block = Shares(names, _branching.STATIONARY, strict=True)
        if model.link == "log":
            memory = _SignedMemory(names, f"alpha{model.p}")
        blocks = memory, _Intercept(model), *[_Size()] * (model.distribution == "negbin")
        super().__init__(model, blocks, [range(1, len(names) + 1)])
        self.param_names = ("omega", *(name for name in self.param_names if name != "omega"))
        # A short memory and a slowly drifting level can each explain the counts.
        self.has_several_peaks = model.q > 0 and not model.known

    def guess(self, sample: SampleSummary) -> Values:
        p, q, mean = self.model.p, self.model.q, sample.mean[0]
        shares = [_GUESSES[0] / p] * p + [_GUESSES[1] / max(q, 1)] * q
        guess = dict(zip(self._estimated, shares, strict=False))
        unexplained = sample.variance[0] * (1 - max(sample.acf[0][:1, 0], default=0.5) ** 2)
        size = 1 / np.clip((unexplained - mean) / mean**2, 0.1 / (1 + mean), 2)
        level = np.log(mean) if self.model.link == "log" else mean
        return guess | {"omega": level * (1 - sum(coefficients(self.model, guess))), "r": size}

    def moments(self, values: Values, max_lag: int) -> SecondOrder:
        """The counts are an ARMA process in the errors, count less conditional mean."""
        if self.model.link == "log":
            return super().moments(values, max_lag)
        recursion = MeanRecursion(self.model, values)
        ar, ma = list(recursion.alphas + recursion.betas), [1.0, *-recursion.betas]
        mean, q = values["omega"] / (1 - recursion.persistence), len(ar)
        pure = _branching.autocovariances(ar, range(1, q + 1), 1 + 0 * mean, 0, max_lag + q)
        lags = np.arange(max_lag + 1)
        unit: Numeric = sum(
            ma[i] * ma[j] * pure[abs(lags + i - j)] for i, j in np.ndindex(q + 1, q + 1)
        )
        # The errors' variance is E(mean + mean^2 / r), and the mean's is theirs times unit[0] - 1.
        size = values.get("r", np.inf)
        with np.errstate(divide="ignore", invalid="ignore"):
            noise = (mean + mean**2 / size) / np.maximum(1 - (unit[0] - 1) / size, 0.0)
            return SecondOrder(mean[None], (noise * unit)[:, None, None])

    def simulate(self, values: Values, n: int, rng: Generator) -> Integers:
        return MeanRecursion(self.model, values).simulate(n, 1, None, rng)[0, :, None]

    def replicate(
        self, values: Values, counts: Integers, replications: int, rng: Generator
    ) -> Integers:
        recursion = MeanRecursion(self.model, values)
        return recursion.simulate(len(counts), replications, counts[:, 0], rng)[..., None]

    def draw_paths(
        self, values: Values, counts: Integers, steps: int, number: int, rng: Generator
    ) -> Integers:
        n, recursion = len(counts), MeanRecursion(self.model, values)
        futures = recursion.futures(counts[:, 0], n + steps, number, rng)
        return np.array([drawn for t, _, drawn in futures if t >= n]).T[..., None]

    def likelihood(self, counts: Integers, rows: Integers) -> RecursiveLikelihood:
        note = (
            "After a missing or censored count, the recursion has only a mean to go on with, and "
            "for a missing one its variance, so the likelihood is approximate."
        )
        distinct, repeats = np.unique(counts, return_counts=True)

        def evaluate(values: Values) -> Numeric:
            means, doubt = MeanRecursion(self.model, values, rows).means(counts[:, 0])
            size = values.get("r")
            if distinct[0] < 0:
                return log_mass_within(counts[:, 0], means, widened_size(size, doubt)).sum(axis=0)
            shared = repeats @ log_mass_at_own_mean(distinct[:, None], size)
            return shared + log_mass_ratio(counts, means, size).sum(axis=0)

        return RecursiveLikelihood(evaluate, counts, note if distinct[0] < 0 else "")

    def conditional(self, values: Values, counts: Integers, rows: Integers) -> Mixtures:
        means, doubt = MeanRecursion(self.model, values, rows).means(counts[:, 0])
        return Mixtures(np.ones(1), means, widened_size(values.get("r"), doubt))

    def forecast(
        self, values: Values, counts: Integers, rows: Integers, times: Integers, rng: Generator
    ) -> Predictive:
        """Average over simulated paths of the unseen counts, scaled to the means where exact."""
        exact = self.conditional(values, counts, rows)
        recursion = MeanRecursion(self.model, by_time(values, rows))
        futures = recursion.futures(counts[: times[0], 0], times[-1] + 1, _PATHS, rng)
        collector, error, wanted = Collector(counts, times), 0.0, set(times.tolist())
        for step, (t, means, _) in enumerate(futures):
            if t in wanted:
                factor = 1.0 if self.model.link == "log" else exact.means[t, 0] / means.mean()
                mixture = Mixtures.over(means * factor, recursion.size) if step else exact.at([t])
                mixture.add_to(collector, counts[t])
                error = max(error, mixture.standard_error(_PATHS))
        return collector.result(error)
