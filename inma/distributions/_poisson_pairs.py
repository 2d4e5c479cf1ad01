"""The bivariate Poisson distribution, its gamma mixtures and its generalised form."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from inma._base import special
from inma._base.deferred import chndtr, gammaincinv
from inma._base.domains import BELOW_ONE, NON_NEGATIVE, POSITIVE, Domains, check_rng
from inma._base.kernels import thinning as kernel
from inma._base.kernels.tables import mixed_poisson_table
from inma._base.limits import MAX_CELLS, MAX_COUNT, TooCostly
from inma._base.typing import Floats, Integers, Numeric, Seed
from inma.distributions._law import JointLaw, MeansAndCovariance, check_size, table_sizes
from inma.distributions._parameters import Facts, Recursion, unchecked
from inma.distributions._shared_count import by_row, log_sums
from inma.distributions._univariate import GeneralizedPoisson, NegativeBinomial

# A single probability takes as long as this many cells of a table: beside other parameter points,
# which share most of its work, and alone.
_TABLE_CELLS = (2, 30)

_FIRST_XI = 0.15


def _log_masses(
    pairs: Integers, own1: Floats, own2: Floats, common: Floats, spread: Floats
) -> Floats:
    """Sum over the number of arrivals, each of which is in one series or in both."""
    mean, poisson = own1 + own2 + common, special.poisson_logpmf

    def mixing(arrivals: Integers) -> Numeric:
        """Return how much likelier the gamma factor makes a number of arrivals."""
        mixed = special.thinned_logpmf(-1, arrivals, 1 / spread, mean * spread)
        return mixed - poisson(arrivals, mean)

    entries = np.column_stack([pairs, pairs.sum(axis=1)])
    rule = Recursion(*np.array([1, spread[0]]) / (1 + spread[0] * mean[0]))
    arrivals, logs = log_sums(entries, rule, own1 * own2, common, mixing if spread[0] else None)
    both = entries[:, 2:] - arrivals
    for part, own in (pairs[:, :1] - both, own1), (pairs[:, 1:] - both, own2), (both, common):
        logs += poisson(part, own)
    return logs


class MixedPoisson(JointLaw):
    """(Y1 + Y0, Y2 + Y0), where the Y are Poisson given a common gamma factor with mean one."""

    @abstractmethod
    def _parts(self) -> tuple[Numeric, Numeric, Numeric, Numeric]:
        """Return the means of Y1, Y2 and Y0, and the variance of the gamma factor."""

    def pgf(self, s1: Numeric, s2: Numeric) -> Numeric:
        own1, own2, common, spread = self._parts()
        s1, s2 = np.asarray(s1), np.asarray(s2)
        rate = own1 * (1 - s1) + own2 * (1 - s2) + common * (1 - s1 * s2)
        return np.exp(-special.log1p(spread * rate) / spread if spread else -rate)

    def log_mass(self, k1: Numeric, k2: Numeric) -> Numeric:
        parts = np.array(np.broadcast_arrays(*self._parts()), dtype=float)
        sizes, wanted = table_sizes(k1, k2), np.broadcast(k1, k2, parts[0]).size
        if sizes[0] * sizes[1] * parts[0].size > _TABLE_CELLS[parts[0].size == 1] * wanted:
            pairs, rows, shape = special.by_point((k1, k2), parts)
            runs = by_row(np.array(pairs, np.int64).T, [v[0] if len(v) == 1 else v for v in rows])
            return np.vstack([_log_masses(run, *own) for run, own in runs]).reshape(shape)[()]
        # Probabilities are far quicker than their logarithms, unless some of them underflow.
        tabulate = partial(mixed_poisson_table, *sizes, parts.reshape(4, -1))
        table = tabulate(False)
        table = np.log(table, out=table) if table.min() > 1e-290 else tabulate(True)
        points = np.arange(parts[0].size).reshape(parts.shape[1:])
        return table.take((k1 * sizes[1] + k2) * points.size + points)

    def moments(self) -> MeansAndCovariance:
        own1, own2, common, spread = self._parts()
        mean1, mean2 = own1 + common, own2 + common
        cross = common + spread * mean1 * mean2
        variance1, variance2 = mean1 * (1 + spread * mean1), mean2 * (1 + spread * mean2)
        return [mean1, mean2], [[variance1, cross], [cross, variance2]]

    def sample(self, size: int, *, rng: Seed = None) -> Integers:
        n = check_size(size)
        *means, spread = self._parts()
        if np.max(sum(means)) > 2 * MAX_COUNT:
            raise ValueError(
                f"The innovation means are above the limit of {MAX_COUNT:,} on counts."
            )
        uniforms = check_rng(rng).random((4, n))
        factor = spread * gammaincinv(1 / spread, uniforms[3]) if spread else np.ones(n)
        own1, own2, common = (
            kernel.thin(kernel.POISSON, np.ones(n), factor * mean, uniform)
            for mean, uniform in zip(means, uniforms, strict=False)
        )
        return np.column_stack([own1 + common, own2 + common])

    def _facts(self) -> Facts:
        return Facts(margins=self._margins)

    def _margins(self) -> list[NegativeBinomial]:
        own1, own2, common, spread = self._parts()
        r, means = 1 / np.maximum(spread, 1e-8), (own1 + common, own2 + common)
        return [unchecked(NegativeBinomial, r=r, theta=mean / (r + mean)) for mean in means]


class MixedPoissonParts(MixedPoisson):
    """A mixed Poisson pair given by its parts, for a model that has its own parameters."""

    def __init__(self, parts: tuple[Numeric, Numeric, Numeric, Numeric]) -> None:
        self._given = parts

    def _parts(self) -> tuple[Numeric, Numeric, Numeric, Numeric]:
        return self._given


@dataclass(frozen=True)
class BivariatePoisson(MixedPoisson):
    r"""The bivariate Poisson: :math:`(Y_1 + Y_0, Y_2 + Y_0)` for independent Poisson parts.

    .. math:: G(s_1, s_2) = \exp\{\lambda_1 (s_1 - 1) + \lambda_2 (s_2 - 1) + \phi (s_1 s_2 - 1)\}

    This is (A.11) of the thesis, without its needless bound :math:`\phi < \min \lambda_j`.

    Parameters
    ----------
    lam1, lam2 : float
        The means :math:`\lambda_j > 0` of the own parts. Margin j is Poisson with mean
        :math:`\lambda_j + \phi`.
    phi : float
        The mean :math:`\phi \ge 0` of the common part, which is also the covariance.

    Examples
    --------
    >>> from inma.distributions import BivariatePoisson
    >>> BivariatePoisson(lam1=1.0, lam2=2.0, phi=0.5).covariance.tolist()
    [[1.5, 0.5], [0.5, 2.5]]
    """

    lam1: float
    lam2: float
    phi: float
    domains: ClassVar[Domains] = {"lam1": POSITIVE, "lam2": POSITIVE, "phi": NON_NEGATIVE}
    levels = ("lam1", "lam2")

    @classmethod
    def guess(cls, means: Sequence[Numeric], covariance: Numeric) -> dict[str, Numeric]:
        smaller = np.minimum(*means)
        phi = np.clip(covariance, 0.02 * smaller, 0.9 * smaller)
        return {"lam1": means[0] - phi, "lam2": means[1] - phi, "phi": phi}

    def _parts(self) -> tuple[Numeric, Numeric, Numeric, Numeric]:
        return self.lam1, self.lam2, self.phi, 0.0

    def _facts(self) -> Facts:
        facts = super()._facts()._replace(expected_minimum=self._expected_minimum)
        return facts._replace(is_log_concave=True, is_narrow=True)

    def _expected_minimum(self) -> Floats:
        """Add the common part to E min(Y1, Y2), which has a closed form.

        By E[Y f(Y)] = E[Y] E[f(Y + 1)], it is ``lam1`` P(Y2 - Y1 >= 1) + ``lam2`` P(Y1 - Y2 >= 2),
        and each of those is a non-central chi-square cdf.
        """
        first, second = self.lam1, self.lam2
        least = first * chndtr(2 * second, 2, 2 * first) + second * chndtr(2 * first, 4, 2 * second)
        return np.asarray(self.phi + least)


@dataclass(frozen=True)
class BivariateNegativeBinomialI(MixedPoisson):
    r"""Two Poisson counts whose means share a gamma factor: the negative binomial of type I.

    .. math:: G(s_1, s_2) = \{1 + \tau\lambda_1 (1 - s_1) + \tau\lambda_2 (1 - s_2)\}^{-1/\tau}

    Parameters
    ----------
    lam1, lam2 : float
        The means :math:`\lambda_j > 0`.
    tau : float
        The variance :math:`\tau \ge 0` of the factor. The covariance is
        :math:`\tau \lambda_1 \lambda_2`, and zero gives two independent Poisson counts.

    Examples
    --------
    >>> from inma.distributions import BivariateNegativeBinomialI
    >>> BivariateNegativeBinomialI(lam1=1.0, lam2=2.0, tau=0.5).covariance.tolist()
    [[1.5, 1.0], [1.0, 4.0]]
    """

    lam1: float
    lam2: float
    tau: float
    domains: ClassVar[Domains] = {"lam1": POSITIVE, "lam2": POSITIVE, "tau": NON_NEGATIVE}
    levels = ("lam1", "lam2")

    @classmethod
    def guess(cls, means: Sequence[Numeric], covariance: Numeric) -> dict[str, Numeric]:
        tau = np.maximum(covariance / means[0] / means[1], 0.02)
        return {"lam1": means[0], "lam2": means[1], "tau": tau}

    def _parts(self) -> tuple[Numeric, Numeric, Numeric, Numeric]:
        return self.lam1, self.lam2, 0.0, self.tau

    def _facts(self) -> Facts:
        return super()._facts()._replace(band=self._band)

    def _band(self, k1: Numeric, k2: Numeric) -> tuple[Floats, Floats]:
        """Given their sum, two Poisson counts with a common factor are binomial."""
        share = self.lam1 / (self.lam1 + self.lam2)
        return k1 - share * (k1 + k2), share * (1 - share) * (k1 + k2)


@dataclass(frozen=True)
class BivariateNegativeBinomialII(MixedPoisson):
    r"""A bivariate Poisson pair with a gamma factor: the negative binomial of type II.

    .. math:: G(s_1, s_2) = \left(\frac{1 - p_1 - p_2 - p_3}
        {1 - p_1 s_1 - p_2 s_2 - p_3 s_1 s_2}\right)^\nu

    This is (A.13) of the thesis.

    Parameters
    ----------
    p1, p2, p3 : float
        Non-negative, with a sum below one.
    nu : float
        The shape :math:`\nu > 0`.

    Examples
    --------
    >>> from inma.distributions import BivariateNegativeBinomialII
    >>> BivariateNegativeBinomialII(p1=0.25, p2=0.125, p3=0.125, nu=2.0).mean.tolist()
    [1.5, 1.0]
    """

    p1: float
    p2: float
    p3: float
    nu: float
    domains: ClassVar[Domains] = {"p1": BELOW_ONE, "p2": BELOW_ONE, "p3": BELOW_ONE, "nu": POSITIVE}

    def __post_init__(self) -> None:
        super().__post_init__()
        if (total := self.p1 + self.p2 + self.p3) >= 1:
            raise ValueError(f"p1 + p2 + p3 is {total:.6g}, but must be below 1.")

    def _parts(self) -> tuple[Numeric, Numeric, Numeric, Numeric]:
        scale = self.nu / (1 - self.p1 - self.p2 - self.p3)
        return scale * self.p1, scale * self.p2, scale * self.p3, 1 / self.nu


@dataclass(frozen=True)
class BivariateGeneralizedPoisson(JointLaw):
    r"""The pair :math:`(Y_1 + Y_0, Y_2 + Y_0)`, for independent generalised Poisson parts.

    This is the construction of Famoye and Consul (1995), with one dispersion for all three parts.
    Margin j is then :class:`GeneralizedPoisson` with the rate :math:`\lambda_j + \phi`, and the
    covariance is :math:`\phi / (1 - \xi)^3`. Unlike in the negative binomial of type I, the counts
    can be overdispersed and yet uncorrelated.

    Parameters
    ----------
    lam1, lam2 : float
        The rates :math:`\lambda_j > 0` of the own parts.
    phi : float
        The rate :math:`\phi \ge 0` of the common part.
    xi : float
        The dispersion :math:`0 \le \xi < 1`; zero gives :class:`BivariatePoisson`.

    Examples
    --------
    >>> from inma.distributions import BivariateGeneralizedPoisson
    >>> BivariateGeneralizedPoisson(lam1=1.0, lam2=2.0, phi=0.5, xi=0.5).covariance.tolist()
    [[12.0, 4.0], [4.0, 20.0]]
    """

    lam1: float
    lam2: float
    phi: float
    xi: float
    domains: ClassVar[Domains] = {**BivariatePoisson.domains, "xi": BELOW_ONE}
    levels = ("lam1", "lam2")

    @classmethod
    def guess(cls, means: Sequence[Numeric], covariance: Numeric) -> dict[str, Numeric]:
        rates = [mean * (1 - _FIRST_XI) for mean in means]
        return BivariatePoisson.guess(rates, covariance * (1 - _FIRST_XI) ** 3) | {"xi": _FIRST_XI}

    def log_mass(self, k1: Numeric, k2: Numeric) -> Numeric:
        points, (rows, columns) = np.broadcast(*vars(self).values()), table_sizes(k1, k2)
        if rows * columns * min(rows, columns) * points.size > 100 * MAX_CELLS:
            raise TooCostly(f"the innovations need a sum of more than {100 * MAX_CELLS:,} terms")
        counts = np.arange(max(rows, columns)).reshape(-1, *[1] * points.ndim)
        first, second, common = (part.log_mass(counts) for part in self._parts())
        apart = first[:rows, None] + second[:columns]
        table = apart + common[0]
        for shared in range(1, min(rows, columns)):
            corner = table[shared:, shared:]
            np.logaddexp(corner, apart[:-shared, :-shared] + common[shared], out=corner)
        return table[k1, k2, *np.indices(points.shape, sparse=True)]

    def pgf(self, s1: Numeric, s2: Numeric) -> Numeric:
        first, second, common = self._parts()
        return first.pgf(s1) * second.pgf(s2) * common.pgf(np.multiply(s1, s2))

    def moments(self) -> MeansAndCovariance:
        first, second, common = self._parts()
        shared = common.variance
        covariance = [[first.variance + shared, shared], [shared, second.variance + shared]]
        return [first.mean + common.mean, second.mean + common.mean], covariance

    def sample(self, size: int, *, rng: Seed = None) -> Integers:
        n, generator = check_size(size), check_rng(rng)
        first, second, common = (part.sample(n, rng=generator) for part in self._parts())
        return np.column_stack([first + common, second + common])

    def _facts(self) -> Facts:
        first, second, common = self._parts()
        margins = partial(self._at_rates, self.lam1 + self.phi, self.lam2 + self.phi)
        return Facts(needs_table=True, parts=(common, first, second), margins=margins)

    def _at_rates(self, *rates: Numeric) -> list[GeneralizedPoisson]:
        return [unchecked(GeneralizedPoisson, lam=rate, xi=self.xi) for rate in rates]

    def _parts(self) -> list[GeneralizedPoisson]:
        """Return the distributions of Y1, Y2 and Y0. Their formula divides by the rate."""
        return self._at_rates(self.lam1, self.lam2, np.maximum(self.phi, 1e-300))


JOINT_LAWS: dict[str, type[JointLaw]] = {
    "poisson": BivariatePoisson,
    "negbin": BivariateNegativeBinomialI,
    "genpoisson": BivariateGeneralizedPoisson,
}
