"""The bivariate generalised Poisson distribution."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from inma._base.domains import BELOW_ONE, NON_NEGATIVE, POSITIVE, Domains, check_rng
from inma._base.limits import MAX_CELLS, TooCostly
from inma._base.typing import Floats, Integers, Numeric, Seed
from inma.distributions._facts import Facts
from inma.distributions._joint_law import JointLaw, MeansAndCovariance, check_size, table_sizes
from inma.distributions._law import tail_bound
from inma.distributions._mixed_poissons import BivariatePoisson
from inma.distributions._parameters import unchecked
from inma.distributions._univariate import GeneralizedPoisson

_FIRST_XI = 0.15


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
    domains: ClassVar[Domains] = {
        "lam1": POSITIVE,
        "lam2": POSITIVE,
        "phi": NON_NEGATIVE,
        "xi": BELOW_ONE,
    }
    levels = ("lam1", "lam2")

    @classmethod
    def guess(cls, means: Sequence[Numeric], covariance: Numeric) -> dict[str, Numeric]:
        rates = [mean * (1 - _FIRST_XI) for mean in means]
        return BivariatePoisson.guess(rates, covariance * (1 - _FIRST_XI) ** 3) | {"xi": _FIRST_XI}

    def log_mass(self, k1: Numeric, k2: Numeric) -> Numeric:
        shape, (rows, columns) = np.broadcast(*vars(self).values()).shape, table_sizes(k1, k2)
        if rows * columns * min(rows, columns) * math.prod(shape) > 100 * MAX_CELLS:
            raise TooCostly(f"the innovations need a sum of more than {100 * MAX_CELLS:,} terms")
        counts = np.arange(max(rows, columns)).reshape(-1, *[1] * len(shape))
        first, second, common = (
            (part.log_mass(counts) + np.zeros(shape)).reshape(len(counts), -1)
            for part in self._parts()
        )
        apart = first[:rows, None] + second[:columns]
        table = apart + common[0]
        for shared in range(1, min(rows, columns)):
            corner = table[shared:, shared:]
            np.logaddexp(corner, apart[:-shared, :-shared] + common[shared], out=corner)
        return table[k1, k2, np.arange(math.prod(shape)).reshape(shape)]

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
        return Facts(
            needs_table=True,
            parts=(common, first, second),
            margins=lambda: self._at_rates(self.lam1 + self.phi, self.lam2 + self.phi),
            expected_minimum=self._expected_minimum,
        )

    def _at_rates(self, *rates: Numeric) -> list[GeneralizedPoisson]:
        return [unchecked(GeneralizedPoisson, lam=rate, xi=self.xi) for rate in rates]

    def _parts(self) -> list[GeneralizedPoisson]:
        """Return the distributions of Y1, Y2 and Y0. Their formula divides by the rate."""
        return self._at_rates(self.lam1, self.lam2, np.maximum(self.phi, 1e-300))

    def _expected_minimum(self) -> Floats:
        """Add the common part to the sum over k of P(Y1 > k) P(Y2 > k)."""
        *separate, common = self._parts()
        counts = np.arange(min(map(tail_bound, separate)))[:, None]
        first, second = (1 - part.pmf(counts).cumsum(axis=0) for part in separate)
        return np.asarray(common.mean + (first * second).sum(axis=0))
