"""Further formulas of the package's own distributions, with which large counts are summed."""

import numpy as np

from inma._base import special
from inma._base.typing import Floats, Numeric
from inma.distributions._law import Law
from inma.distributions._univariate import (
    GeneralizedPoisson,
    Logarithmic,
    ZeroInflatedPoisson,
    _BinomialForm,
    _NegativeBinomialForm,
    generalized_poisson_log_pgf,
    negative_binomial_log_pgf,
)


def log_pgf(law: Law, gap: Numeric) -> Numeric:
    """Return log G(1 - gap), also outside the unit circle, for a distribution with one peak."""
    if isinstance(law, _NegativeBinomialForm):
        return negative_binomial_log_pgf(law, gap)
    if isinstance(law, GeneralizedPoisson):
        return generalized_poisson_log_pgf(law, gap)
    if isinstance(law, _BinomialForm):
        return law.size * special.log1p(-gap * law.theta / (1 + law.theta))
    assert isinstance(law, Logarithmic)
    share = special.log1p(gap / pgf_margin(law)) / np.log1p(-law.theta)
    return np.where(gap == 1, -np.inf, special.log1p(np.where(gap == 1, 0, share)))


def pgf_margin(law: Law) -> Numeric:
    """Return how far above 1 that pgf has its first singularity."""
    if isinstance(law, GeneralizedPoisson):
        return np.expm1(law.xi - 1 - special.log(law.xi))
    if isinstance(law, _NegativeBinomialForm | Logarithmic):
        return (1 - np.asarray(law.theta)) / law.theta
    return np.inf


def recursion(law: Law) -> tuple[Floats, int, float]:
    """Return (c, a, xi), and the first and last count whose probabilities follow from them.

    In Katz's family (k + 1) P(k + 1) / P(k) is c + a k. A positive xi stands for the generalised
    Poisson distribution with the rate c.
    """
    if isinstance(law, _NegativeBinomialForm):
        return np.array([law.r * law.theta, law.theta, 0.0]), 0, np.inf
    if isinstance(law, _BinomialForm):
        return np.array([law.size * law.theta, -law.theta, 0.0]), 0, law.size
    if isinstance(law, Logarithmic):
        return np.array([0.0, law.theta, 0.0]), 1, np.inf
    if isinstance(law, ZeroInflatedPoisson):
        return np.array([law.lam, 0.0, 0.0]), 1, np.inf
    assert isinstance(law, GeneralizedPoisson)
    return np.array([law.lam, 0.0, law.xi]), 0, np.inf
