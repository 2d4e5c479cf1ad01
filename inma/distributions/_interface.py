"""What a model asks of its innovations, in the same way for one series and for two.

The parameters of a distribution may be arrays here: by parameter point, or by time.
"""

from collections.abc import Sequence
from functools import singledispatch
from typing import TypeAlias

import numpy as np

from inma._base.typing import Floats, Integers
from inma.distributions._binomials import BinomialPair
from inma.distributions._generalized_poisson import BivariateGeneralizedPoisson
from inma.distributions._joint_law import JointLaw, MeansAndCovariance, joint_tail_bounds
from inma.distributions._law import Law, tail_bound
from inma.distributions._mixed_poissons import BivariatePoisson
from inma.distributions._split import SeenPoisson
from inma.distributions._univariate import (
    LAWS,
    Binomial,
    Geometric,
    NegativeBinomial,
    Poisson,
    ZeroInflatedPoisson,
)

AnyLaw: TypeAlias = Law | JointLaw


def log_table(law: AnyLaw, sizes: Sequence[int]) -> Floats:
    """Return log-probabilities by each series' count, row of covariates and parameter point."""
    if isinstance(law, Law):
        return np.asarray(law.log_mass(np.arange(sizes[0])[:, None, None]))
    return np.asarray(law.log_mass(*np.indices((*sizes[:2], 1, 1), sparse=True)[:2]))


@singledispatch
def needs_table(law: AnyLaw) -> bool:
    """Tell whether each probability comes from all those below it, which rules out large counts."""
    return isinstance(law, BinomialPair | BivariateGeneralizedPoisson)


def has_closed_pgf(law: AnyLaw) -> bool:
    """Tell whether the pgf has a formula, or must sum over all the counts."""
    return type(law).pgf not in (Law.pgf, JointLaw.pgf)


def is_log_concave(law: AnyLaw) -> bool:
    """Tell whether that is known of this very class: a subclass may have other probabilities."""
    if type(law) is NegativeBinomial:
        return bool(np.min(law.r) >= 1)
    return type(law) in (Poisson, SeenPoisson, Binomial, Geometric, BivariatePoisson)


def may_have_spike(law: AnyLaw) -> bool:
    """Tell whether one series' innovations are zero-inflated, or a user's and so unknown."""
    is_own = type(law) in LAWS.values()
    return isinstance(law, ZeroInflatedPoisson) or (isinstance(law, Law) and not is_own)


def means_and_covariance(law: AnyLaw) -> MeansAndCovariance:
    """Return the mean of each series, and their covariance matrix."""
    return ([law.mean], [[law.variance]]) if isinstance(law, Law) else law.moments()


def draw(law: AnyLaw, n: int, rng: np.random.Generator) -> Integers:
    """Draw n times, with a column for each series."""
    return law.sample(n, rng=rng)[:, None] if isinstance(law, Law) else law.sample(n, rng=rng)


def tail_bounds(law: AnyLaw) -> tuple[int, ...]:
    """Return, for each series, a count from which on the mass is negligible."""
    return (tail_bound(law),) if isinstance(law, Law) else joint_tail_bounds(law)
