"""What a model asks of its innovations, in the same way for one series and for two.

The parameters of a distribution may be arrays here: by parameter point, or by time.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from inma._base.typing import Floats, Integers
from inma.distributions._joint_law import JointLaw, MeansAndCovariance, joint_tail_bounds
from inma.distributions._law import Law, tail_bound

AnyLaw: TypeAlias = Law | JointLaw


def log_table(law: AnyLaw, sizes: Sequence[int]) -> Floats:
    """Return log-probabilities by each series' count, row of covariates and parameter point."""
    if isinstance(law, Law):
        return np.asarray(law.log_mass(np.arange(sizes[0])[:, None, None]))
    return np.asarray(law.log_mass(*np.indices((*sizes[:2], 1, 1), sparse=True)[:2]))


def has_closed_pgf(law: AnyLaw) -> bool:
    """Tell whether the pgf has a formula, or must sum over all the counts."""
    return type(law).pgf not in (Law.pgf, JointLaw.pgf)


def means_and_covariance(law: AnyLaw) -> MeansAndCovariance:
    """Return the mean of each series, and their covariance matrix."""
    return ([law.mean], [[law.variance]]) if isinstance(law, Law) else law.moments()


def draw(law: AnyLaw, n: int, rng: np.random.Generator) -> Integers:
    """Draw n times, with a column for each series."""
    return law.sample(n, rng=rng)[:, None] if isinstance(law, Law) else law.sample(n, rng=rng)


def tail_bounds(law: AnyLaw) -> tuple[int, ...]:
    """Return, for each series, a count from which on the mass is negligible."""
    return (tail_bound(law),) if isinstance(law, Law) else joint_tail_bounds(law)
