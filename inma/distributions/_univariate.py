"""Innovation distributions for one series.

The power-series distributions, P(X = k) proportional to a(k) theta^k, keep the parameter theta of
Mahmoudi and Rostami (2020).
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from inma._base import special
from inma._base.deferred import lambertw
from inma._base.domains import BELOW_ONE, OPEN_UNIT, POSITIVE, Domains, Interval, check_integer
from inma._base.limits import MAX_COUNT
from inma._base.typing import Numeric
from inma.distributions._law import Law
from inma.distributions._parameters import Facts, Recursion
from inma.distributions._split import SeenInFamily, SeenNegativeBinomial, SeenPoisson


def _excess_dispersion(mean: Numeric, variance: Numeric) -> Numeric:
    return np.maximum((variance - mean) / mean, 0.05) / mean


@dataclass(frozen=True)
class Poisson(Law):
    r"""The Poisson distribution, :math:`P(X = k) = e^{-\lambda} \lambda^k / k!`.

    Parameters
    ----------
    lam : float
        The mean :math:`\lambda > 0`, which is also the variance.

    Examples
    --------
    >>> from inma.distributions import Poisson
    >>> Poisson(2.0).pmf([0, 1, 2]).round(4).tolist()
    [0.1353, 0.2707, 0.2707]
    """

    lam: float
    domains: ClassVar[Domains] = {"lam": POSITIVE}
    closed_under_thinning = True

    def log_mass(self, k: Numeric) -> Numeric:
        return special.poisson_logpmf(k, self.lam)

    def pgf(self, s: Numeric) -> Numeric:
        return np.exp(self.lam * (np.asarray(s) - 1))

    @property
    def mean(self) -> Numeric:
        return self.lam

    @property
    def variance(self) -> Numeric:
        return self.lam

    def solve_level(self, mean: Numeric) -> Numeric:
        return mean

    def _facts(self) -> Facts:
        shape = Facts(is_log_concave=True, may_be_inflated=False, is_narrow=True)
        return shape._replace(identified_order=2, seen=SeenPoisson)


class _NegativeBinomialForm(Law):
    """The formulas of the negative binomial distribution, which the geometric shares with r = 1."""

    r: Numeric
    theta: float
    closed_under_thinning = True

    def log_mass(self, k: Numeric) -> Numeric:
        return special.negative_binomial_logpmf(k, self.r, self.theta)

    def pgf(self, s: Numeric) -> Numeric:
        return np.exp(self._log_pgf(1 - np.asarray(s)))

    @property
    def mean(self) -> Numeric:
        return self.r * self.theta / (1 - self.theta)

    @property
    def variance(self) -> Numeric:
        return self.mean / (1 - self.theta)

    def solve_level(self, mean: Numeric) -> Numeric:
        return mean / (self.r + mean)

    def _log_pgf(self, gap: Numeric) -> Numeric:
        return -self.r * special.log1p(gap * self.theta / (1 - self.theta))

    def _facts(self) -> Facts:
        return Facts(
            is_log_concave=bool(np.min(self.r) >= 1),
            may_be_inflated=False,
            seen=SeenNegativeBinomial,
            log_pgf=self._log_pgf,
            pgf_margin=(1 - np.asarray(self.theta)) / self.theta,
            recursion=Recursion(self.r * self.theta, self.theta),
        )


@dataclass(frozen=True)
class NegativeBinomial(_NegativeBinomialForm):
    r"""The negative binomial, :math:`P(X = k) = \binom{r + k - 1}{k} \theta^k (1 - \theta)^r`.

    Its mean is :math:`r \theta / (1 - \theta)`, and its variance is that over :math:`1 - \theta`.
    SciPy's ``nbinom(n, p)`` has ``n = r`` and ``p = 1 - theta``.

    Parameters
    ----------
    r : float
        The shape :math:`r > 0`. As it grows at a fixed mean, the distribution tends to the Poisson.
    theta : float
        The power-series parameter, :math:`0 < \theta < 1`.

    Examples
    --------
    >>> from inma.distributions import NegativeBinomial
    >>> law = NegativeBinomial(r=3, theta=0.5)
    >>> law.mean, law.variance
    (3.0, 6.0)
    """

    r: float
    theta: float
    domains: ClassVar[Domains] = {"r": POSITIVE, "theta": OPEN_UNIT}
    level = "theta"
    reciprocals = ("r",)

    @classmethod
    def guess_shape(cls, mean: Numeric, variance: Numeric) -> dict[str, Numeric]:
        return {"r": 1 / _excess_dispersion(mean, variance)}

    def _facts(self) -> Facts:
        return super()._facts()._replace(identified_order=1)


@dataclass(frozen=True)
class Geometric(_NegativeBinomialForm):
    r"""The geometric distribution on 0, 1, 2, ..., :math:`P(X = k) = (1 - \theta) \theta^k`.

    Parameters
    ----------
    theta : float
        The ratio :math:`0 < \theta < 1`. The mean is :math:`\theta / (1 - \theta)`.

    Examples
    --------
    >>> from inma.distributions import Geometric
    >>> Geometric(0.5).pmf([0, 1, 2]).round(4).tolist()
    [0.5, 0.25, 0.125]
    """

    theta: float
    r = 1.0
    domains: ClassVar[Domains] = {"theta": OPEN_UNIT}


class _BinomialForm(Law):
    """The formulas of the binomial distribution, which the Bernoulli shares with one trial."""

    size: Numeric
    theta: float
    domains: ClassVar[Domains] = {"theta": POSITIVE}
    closed_under_thinning = True

    def log_mass(self, k: Numeric) -> Numeric:
        return special.binomial_logpmf(k, self.size, self.theta / (1 + self.theta))

    def pgf(self, s: Numeric) -> Numeric:
        return ((1 + self.theta * np.asarray(s)) / (1 + self.theta)) ** self.size

    @property
    def mean(self) -> Numeric:
        return self.size * self.theta / (1 + self.theta)

    @property
    def variance(self) -> Numeric:
        return self.mean / (1 + self.theta)

    @property
    def mean_range(self) -> Interval:
        return Interval(0, self.size)

    def solve_level(self, mean: Numeric) -> Numeric:
        return mean / (self.size - mean)

    def _facts(self) -> Facts:
        return Facts(
            is_log_concave=True,
            may_be_inflated=False,
            is_narrow=bool(self.size > 1),
            seen=SeenInFamily,
            log_pgf=lambda gap: self.size * special.log1p(-gap * self.theta / (1 + self.theta)),
            recursion=Recursion(self.size * self.theta, -self.theta, most=self.size),
        )


@dataclass(frozen=True)
class Binomial(_BinomialForm):
    r"""The binomial distribution, :math:`P(X = k) = \binom{m}{k} \theta^k / (1 + \theta)^m`.

    Parameters
    ----------
    size : int
        The known number of trials, :math:`m`.
    theta : float
        The odds :math:`\theta > 0`. A trial succeeds with probability
        :math:`\theta / (1 + \theta)`.

    Examples
    --------
    >>> from inma.distributions import Binomial
    >>> Binomial(size=4, theta=3.0).mean
    3.0
    """

    size: int
    theta: float

    def __post_init__(self) -> None:
        check_integer("size", self.size, 1, MAX_COUNT)
        super().__post_init__()


@dataclass(frozen=True)
class Bernoulli(_BinomialForm):
    r"""The Bernoulli distribution, :math:`P(X = 1) = \theta / (1 + \theta)`.

    Parameters
    ----------
    theta : float
        The odds of a one, :math:`\theta > 0`.

    Examples
    --------
    >>> from inma.distributions import Bernoulli
    >>> Bernoulli(3.0).pmf([0, 1, 2]).round(4).tolist()
    [0.25, 0.75, 0.0]
    """

    theta: float
    size = 1


@dataclass(frozen=True)
class Logarithmic(Law):
    r"""The logarithmic, on 1, 2, ...: :math:`P(X = k) = -\theta^k / (k \log(1 - \theta))`.

    Parameters
    ----------
    theta : float
        The power-series parameter, :math:`0 < \theta < 1`.

    Examples
    --------
    >>> from inma.distributions import Logarithmic
    >>> Logarithmic(0.5).pmf([0, 1, 2]).round(4).tolist()
    [0.0, 0.7213, 0.1803]
    """

    theta: float
    domains: ClassVar[Domains] = {"theta": OPEN_UNIT}

    def log_mass(self, k: Numeric) -> Numeric:
        mass = k * np.log(self.theta) - np.log(np.maximum(k, 1) * -np.log1p(-self.theta))
        return np.where(k > 0, mass, -np.inf)

    def pgf(self, s: Numeric) -> Numeric:
        return special.log1p(-self.theta * np.asarray(s)) / np.log1p(-self.theta)

    @property
    def mean(self) -> Numeric:
        return self.theta / ((self.theta - 1) * np.log1p(-self.theta))

    @property
    def variance(self) -> Numeric:
        return self.mean * (1 / (1 - self.theta) - self.mean)

    @property
    def mean_range(self) -> Interval:
        return Interval(1, np.inf)

    def solve_level(self, mean: Numeric) -> Numeric:
        # With u = -log(1 - theta) the mean is (exp(u) - 1) / u, whose logarithm is nearly linear.
        u = 2 * np.log(mean)
        for _ in range(6):
            u = u - np.log(np.expm1(u) / (u * mean)) / np.maximum(-1 / np.expm1(-u) - 1 / u, 0.5)
        return -np.expm1(-u)

    def _log_pgf(self, gap: Numeric) -> Numeric:
        share = special.log1p(gap * self.theta / (1 - self.theta)) / np.log1p(-self.theta)
        return np.where(gap == 1, -np.inf, special.log1p(np.where(gap == 1, 0, share)))

    def _facts(self) -> Facts:
        return Facts(
            may_be_inflated=False,
            log_pgf=self._log_pgf,
            pgf_margin=(1 - np.asarray(self.theta)) / self.theta,
            recursion=Recursion(0.0, self.theta, least=1),
        )


@dataclass(frozen=True)
class ZeroInflatedPoisson(Law):
    r"""A Poisson distribution with extra zeros.

    .. math:: P(X = k) = \pi \, 1\{k = 0\} + (1 - \pi) \, e^{-\lambda} \lambda^k / k!

    Parameters
    ----------
    lam : float
        The mean :math:`\lambda > 0` of the Poisson part.
    pi : float
        The probability :math:`0 \le \pi < 1` of an extra zero.

    Examples
    --------
    >>> from inma.distributions import ZeroInflatedPoisson
    >>> law = ZeroInflatedPoisson(lam=4.0, pi=0.25)
    >>> law.mean, law.variance
    (3.0, 6.0)
    """

    lam: float
    pi: float
    domains: ClassVar[Domains] = {"lam": POSITIVE, "pi": BELOW_ONE}
    closed_under_thinning = True

    def log_mass(self, k: Numeric) -> Numeric:
        ordinary = np.log1p(-self.pi) + special.poisson_logpmf(k, self.lam)
        return np.where(k == 0, np.logaddexp(special.log(self.pi), ordinary), ordinary)

    def pgf(self, s: Numeric) -> Numeric:
        return self.pi + (1 - self.pi) * np.exp(self.lam * (np.asarray(s) - 1))

    @property
    def mean(self) -> Numeric:
        return (1 - self.pi) * self.lam

    @property
    def variance(self) -> Numeric:
        return self.mean * (1 + self.pi * self.lam)

    def solve_level(self, mean: Numeric) -> Numeric:
        return mean / (1 - self.pi)

    @classmethod
    def guess_shape(cls, mean: Numeric, variance: Numeric) -> dict[str, Numeric]:
        odds = _excess_dispersion(mean, variance)
        return {"pi": odds / (1 + odds)}

    def _facts(self) -> Facts:
        return Facts(seen=SeenInFamily, recursion=Recursion(self.lam, least=1), extra_zeros=self.pi)


@dataclass(frozen=True)
class GeneralizedPoisson(Law):
    r"""The generalised Poisson distribution of Consul and Jain, which has a long right tail.

    .. math:: P(X = k) = \lambda (\lambda + \xi k)^{k - 1} e^{-\lambda - \xi k} / k!

    Its mean is :math:`\lambda / (1 - \xi)` and its variance :math:`\lambda / (1 - \xi)^3`.

    Parameters
    ----------
    lam : float
        The rate :math:`\lambda > 0`.
    xi : float
        The dispersion :math:`0 \le \xi < 1`; zero gives the Poisson distribution. Negative values
        are left out, because the probabilities then do not sum to one.

    Examples
    --------
    >>> from inma.distributions import GeneralizedPoisson
    >>> law = GeneralizedPoisson(lam=1.0, xi=0.5)
    >>> law.mean, law.variance
    (2.0, 8.0)
    """

    lam: float
    xi: float
    domains: ClassVar[Domains] = {"lam": POSITIVE, "xi": BELOW_ONE}

    def log_mass(self, k: Numeric) -> Numeric:
        rate = self.lam + self.xi * k
        return np.log(self.lam / rate) + special.poisson_logpmf(k, rate)

    def pgf(self, s: Numeric) -> Numeric:
        return np.exp(self._log_pgf(1 - np.asarray(s)))

    @property
    def mean(self) -> Numeric:
        return self.lam / (1 - self.xi)

    @property
    def variance(self) -> Numeric:
        return self.lam / (1 - self.xi) ** 3

    def solve_level(self, mean: Numeric) -> Numeric:
        return mean * (1 - self.xi)

    @classmethod
    def guess_shape(cls, mean: Numeric, variance: Numeric) -> dict[str, Numeric]:
        return {"xi": 1 - (1 + mean * _excess_dispersion(mean, variance)) ** -0.5}

    def _log_pgf(self, gap: Numeric) -> Numeric:
        # With a tighter tolerance than its default, SciPy gives NaN near the branch point.
        scaled = (1 - gap) * np.exp(-self.xi)
        value = self.lam * (scaled * np.exp(-lambertw(-self.xi * scaled)) - 1)
        return value if np.iscomplexobj(gap) else value.real

    def _facts(self) -> Facts:
        return Facts(
            may_be_inflated=False,
            log_pgf=self._log_pgf,
            pgf_margin=np.expm1(self.xi - 1 - special.log(self.xi)),
            recursion=Recursion(self.lam, xi=self.xi),
        )


LAWS: dict[str, type[Law]] = {
    "poisson": Poisson,
    "geometric": Geometric,
    "negbin": NegativeBinomial,
    "bernoulli": Bernoulli,
    "binomial": Binomial,
    "logarithmic": Logarithmic,
    "zip": ZeroInflatedPoisson,
    "genpoisson": GeneralizedPoisson,
}
