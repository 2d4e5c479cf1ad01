"""Distributions for the innovations of one series or two."""

from inma._base.domains import Interval
from inma.distributions._binomials import (
    BivariateBernoulli,
    BivariateBinomialI,
    BivariateBinomialII,
)
from inma.distributions._law import JointLaw, Law
from inma.distributions._poisson_pairs import (
    BivariateGeneralizedPoisson,
    BivariateNegativeBinomialI,
    BivariateNegativeBinomialII,
    BivariatePoisson,
)
from inma.distributions._univariate import (
    Bernoulli,
    Binomial,
    GeneralizedPoisson,
    Geometric,
    Logarithmic,
    NegativeBinomial,
    Poisson,
    ZeroInflatedPoisson,
)

__all__ = [
    "Bernoulli",
    "Binomial",
    "BivariateBernoulli",
    "BivariateBinomialI",
    "BivariateBinomialII",
    "BivariateGeneralizedPoisson",
    "BivariateNegativeBinomialI",
    "BivariateNegativeBinomialII",
    "BivariatePoisson",
    "GeneralizedPoisson",
    "Geometric",
    "Interval",
    "JointLaw",
    "Law",
    "Logarithmic",
    "NegativeBinomial",
    "Poisson",
    "ZeroInflatedPoisson",
]
