"""The bivariate Bernoulli distribution and its sums, the bivariate binomial distributions."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from inma._base import special
from inma._base.domains import PROBABILITY, ROUNDING, Domains, Interval, check_integer, check_rng
from inma._base.kernels import thinning as kernel
from inma._base.limits import MAX_CELLS, MAX_COUNT
from inma._base.typing import Floats, Integers, Numeric, Seed
from inma.distributions._law import JointLaw, MeansAndCovariance, check_size, table_sizes
from inma.distributions._parameters import Facts

CORRELATION = Interval(-1, 1, "both")
# The kinds of trial, as rows of `trial_chances`.
PAIRED, FIRST_ALONE, SECOND_ALONE = range(3)


def correlation_range(alpha1: float, alpha2: float) -> tuple[float, float]:
    """Return the correlations that two Bernoulli variables can have: (A.9) of the thesis."""
    spread = np.sqrt(alpha1 * alpha2 * (1 - alpha1) * (1 - alpha2))
    if spread == 0:  # a constant is independent of everything, whatever the parameter says
        return -1.0, 1.0
    ends = (max(0.0, alpha1 + alpha2 - 1), min(alpha1, alpha2))
    lowest, highest = (float((both - alpha1 * alpha2) / spread) for both in ends)
    return max(lowest, -1.0), min(highest, 1.0)


def check_correlation(name: str, phi: float, alpha1: float, alpha2: float) -> None:
    """Refuse a correlation that the two probabilities rule out."""
    lowest, highest = correlation_range(alpha1, alpha2)
    if not lowest - ROUNDING <= phi <= highest + ROUNDING:
        raise ValueError(
            f"{name} is {phi}, but with the probabilities {alpha1} and {alpha2} it must lie in "
            f"{Interval(lowest, highest, 'both')}."
        )


def pair_covariance(alpha1: Numeric, alpha2: Numeric, phi: Numeric) -> Numeric:
    """Return the covariance of two Bernoulli variables with correlation ``phi``."""
    return phi * np.sqrt(alpha1 * alpha2 * (1 - alpha1) * (1 - alpha2))


def trial_chances(alpha1: Numeric, alpha2: Numeric, phi: Numeric) -> Floats:
    """Return P(00), P(01), P(10) and P(11) for each kind of trial."""
    both = alpha1 * alpha2 + pair_covariance(alpha1, alpha2, phi)
    never = 0 * both
    paired = [1 - alpha1 - alpha2 + both, alpha2 - both, alpha1 - both, both]
    alone = [[1 - alpha1, never, alpha1, never], [1 - alpha2, alpha2, never, never]]
    return np.array([paired, *alone], dtype=float).clip(0.0, 1.0)


class BinomialPair(JointLaw):
    """Successes in two sets of trials, of which ``pairs`` are correlated one to one."""

    size1: Numeric
    size2: Numeric
    pairs: Numeric
    alpha1: float
    alpha2: float
    phi: float
    domains: ClassVar[Domains] = {"alpha1": PROBABILITY, "alpha2": PROBABILITY, "phi": CORRELATION}

    def __post_init__(self) -> None:
        super().__post_init__()
        check_correlation("phi", self.phi, self.alpha1, self.alpha2)

    def pgf(self, s1: Numeric, s2: Numeric) -> Numeric:
        gap1, gap2 = 1 - np.asarray(s1), 1 - np.asarray(s2)
        first, second = 1 - self.alpha1 * gap1, 1 - self.alpha2 * gap2
        pair = first * second + pair_covariance(self.alpha1, self.alpha2, self.phi) * gap1 * gap2
        alone = first ** (self.size1 - self.pairs) * second ** (self.size2 - self.pairs)
        return pair**self.pairs * alone

    def log_mass(self, k1: Numeric, k2: Numeric) -> Numeric:
        sizes = table_sizes(k1, k2)
        repeats = [1 + self.pairs, self.size1 - self.pairs, self.size2 - self.pairs]
        kinds = np.repeat([PAIRED, FIRST_ALONE, SECOND_ALONE], repeats)
        if len(kinds) * sizes[0] * sizes[1] > 5 * MAX_CELLS:
            raise ValueError(f"{self!r} has too many trials to tabulate.")
        recipe = np.column_stack([np.arange(len(kinds)) - 1, kinds])
        chances = trial_chances(self.alpha1, self.alpha2, self.phi)[..., None]
        return special.presence_table(recipe, chances, sizes, in_logs=True)[-1, k1, k2, 0]

    def _facts(self) -> Facts:
        return Facts(needs_table=True)

    def moments(self) -> MeansAndCovariance:
        mean1, mean2 = self.size1 * self.alpha1, self.size2 * self.alpha2
        cross = self.pairs * pair_covariance(self.alpha1, self.alpha2, self.phi)
        variance1, variance2 = mean1 * (1 - self.alpha1), mean2 * (1 - self.alpha2)
        return [mean1, mean2], [[variance1, cross], [cross, variance2]]

    def sample(self, size: int, *, rng: Seed = None) -> Integers:
        n, generator = check_size(size), check_rng(rng)

        def successes(trials: Numeric, chance: float) -> Integers:
            chances = np.full(n, float(chance))
            return kernel.thin(kernel.BINOMIAL, trials + np.zeros(n), chances, generator.random(n))

        neither, second, first, both = trial_chances(self.alpha1, self.alpha2, self.phi)[PAIRED]
        paired1 = successes(self.pairs, self.alpha1)
        paired2 = successes(paired1, both / max(both + first, 1e-300))
        paired2 += successes(self.pairs - paired1, second / max(second + neither, 1e-300))
        alone1 = successes(self.size1 - self.pairs, self.alpha1)
        alone2 = successes(self.size2 - self.pairs, self.alpha2)
        return np.column_stack([paired1 + alone1, paired2 + alone2])


@dataclass(frozen=True)
class BivariateBernoulli(BinomialPair):
    r"""Two correlated Bernoulli variables: (A.7) to (A.10) of the thesis.

    .. math:: P(1, 1) = \alpha_1\alpha_2 + \phi \sqrt{\alpha_1\alpha_2(1 - \alpha_1)(1 - \alpha_2)}

    Parameters
    ----------
    alpha1, alpha2 : float
        The probabilities of a one.
    phi : float
        The correlation. It must keep all four probabilities non-negative.

    Examples
    --------
    >>> from inma.distributions import BivariateBernoulli
    >>> BivariateBernoulli(0.5, 0.5, phi=0.6).pmf([0, 1, 1], [0, 0, 1]).round(4).tolist()
    [0.4, 0.1, 0.4]
    """

    alpha1: float
    alpha2: float
    phi: float
    size1 = size2 = pairs = 1


@dataclass(frozen=True)
class BivariateBinomialI(BinomialPair):
    r"""The sum of ``size`` independent :class:`BivariateBernoulli` pairs.

    Its pgf is that of one pair to the power ``size``, and its margins are binomial.

    Parameters
    ----------
    size : int
        The number of pairs.
    alpha1, alpha2, phi : float
        The probabilities and the correlation within a pair.

    Examples
    --------
    >>> from inma.distributions import BivariateBinomialI
    >>> BivariateBinomialI(8, 0.5, 0.5, phi=0.5).covariance.tolist()
    [[2.0, 1.0], [1.0, 2.0]]
    """

    size: int
    alpha1: float
    alpha2: float
    phi: float
    size1 = size2 = pairs = property(lambda self: self.size)

    def __post_init__(self) -> None:
        check_integer("size", self.size, 0, MAX_COUNT)
        super().__post_init__()


@dataclass(frozen=True)
class BivariateBinomialII(BinomialPair):
    r"""Two binomial counts of different sizes, with some trials correlated in pairs.

    .. math:: G(s_1, s_2) = G_{\text{pair}}(s_1, s_2)^k \,
        (1 - \alpha_1 + \alpha_1 s_1)^{n_1 - k} (1 - \alpha_2 + \alpha_2 s_2)^{n_2 - k}

    Parameters
    ----------
    size1, size2 : int
        The numbers of trials, :math:`n_1` and :math:`n_2`.
    pairs : int
        The number :math:`k \le \min(n_1, n_2)` of :class:`BivariateBernoulli` pairs among them.
    alpha1, alpha2, phi : float
        The probabilities, and the correlation within a pair.

    Examples
    --------
    >>> from inma.distributions import BivariateBinomialII
    >>> BivariateBinomialII(8, 4, 2, 0.5, 0.5, phi=0.5).covariance.tolist()
    [[2.0, 0.25], [0.25, 1.0]]
    """

    size1: int
    size2: int
    pairs: int
    alpha1: float
    alpha2: float
    phi: float

    def __post_init__(self) -> None:
        sizes = [check_integer(n, getattr(self, n), 0, MAX_COUNT) for n in ("size1", "size2")]
        check_integer("pairs", self.pairs, 0, min(sizes))
        super().__post_init__()
