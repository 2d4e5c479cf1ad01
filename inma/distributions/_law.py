"""What every distribution shares, of one count or of a pair, and what a model asks of either.

The parameters of a distribution may be arrays here: by parameter point, or by time.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, TypeAlias

import numpy as np
from numpy.polynomial.polynomial import polyval, polyval2d

from inma._base.domains import POSITIVE, Interval, check_integer, check_rng, search_bounds
from inma._base.limits import MAX_CELLS, MAX_COUNT, MAX_LAG, MAX_LENGTH, TooCostly
from inma._base.typing import Floats, Integers, Numeric, Seed
from inma.distributions._parameters import Declaring, facts_of, on_support, with_fields

LOG_NEGLIGIBLE = -42

MeansAndCovariance: TypeAlias = tuple[Sequence[Numeric], Sequence[Sequence[Numeric]]]

_FIRST_SIDE = 64
# The sums are complete when so little probability is missing, and they would add so little more.
_MISSING_MASS, _REMAINDER = 1e-6, 1e-10


class Law(Declaring, ABC):
    """The distribution of a count. Subclass it to give a model innovations of your own.

    A subclass is a frozen dataclass whose fields are the parameters. It sets ``domains`` and
    defines :meth:`log_mass`. Write it with NumPy functions: while a model is fitted, the fields
    are arrays that broadcast with ``k``. Formulas for :attr:`mean` and :attr:`variance` make a fit
    faster, and covariates need the first. A model refuses a class whose probabilities, moments,
    pgf and sampler disagree.

    Attributes
    ----------
    domains : dict
        The parameters to estimate, each with its :class:`Interval`. Other fields are known.
    level : str
        The parameter with which the mean rises or falls, and on which covariates act. By default
        the first of ``domains``.
    reciprocals : tuple of str
        Parameters whose infinite end is a distribution too, as the negative binomial's ``r``
        gives the Poisson. The search runs over their reciprocals, and so can reach that end.
    closed_under_thinning : bool
        Whether binomial thinning gives a member of the same family. Unsold items then leave no
        trace under ``"sale"`` dependence. By default False.

    Examples
    --------
    A Poisson count that is never below one:

    >>> from dataclasses import dataclass
    >>> import numpy as np
    >>> from scipy import stats
    >>> import inma
    >>> from inma.distributions import Interval, Law
    >>> @dataclass(frozen=True)
    ... class ShiftedPoisson(Law):
    ...     lam: float
    ...     domains = {"lam": Interval(0, np.inf)}
    ...     mean = property(lambda self: 1 + self.lam)
    ...     variance = property(lambda self: self.lam)
    ...     def log_mass(self, k):
    ...         return stats.poisson.logpmf(k - 1, self.lam)
    >>> model = inma.INMA(innovation=ShiftedPoisson)
    >>> y = model.simulate({"beta1": 0.5, "lam": 2}, n=5000, rng=1)
    >>> model.fit(y).params.round(1).tolist()
    [0.5, 2.0]
    """

    level: ClassVar[str]
    reciprocals: ClassVar[tuple[str, ...]] = ()
    closed_under_thinning: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if hasattr(cls, "domains") and getattr(cls, "level", None) not in cls.domains:
            cls.level = next(iter(cls.domains))

    @abstractmethod
    def log_mass(self, k: Numeric) -> Numeric:
        """Return log P(X = k) for an array of non-negative integers ``k``."""

    def pgf(self, s: Numeric) -> Numeric:
        """Return the probability generating function E[s^X], for real or complex ``|s| <= 1``.

        The default sums the series; a closed form is faster.
        """
        return polyval(np.asarray(s), self.pmf(np.arange(tail_bound(self))))

    @property
    def mean(self) -> Numeric:
        """The expected count. By default it is summed from :meth:`log_mass`."""
        return _summed_moments(self, 1)[0][0]

    @property
    def variance(self) -> Numeric:
        """The variance of the count. By default it is summed from :meth:`log_mass`."""
        return _summed_moments(self, 1)[1][0][0]

    @property
    def mean_range(self) -> Interval:
        """The means that ``level`` can give, whatever the other parameters are.

        By default all positive numbers. Where that is not so, a model searches the parameters
        themselves instead of the mean, which is slower, and takes no covariates.
        """
        return POSITIVE

    def solve_level(self, mean: Numeric) -> Numeric:
        """Return the ``level`` parameter that gives this mean, with the others as they are.

        The default is a bisection; a closed form makes fitting faster.
        """

        def mean_at(position: Numeric) -> Numeric:
            return with_fields(self, **{self.level: np.sinh(position)}).mean

        low, high = np.arcsinh(np.clip(search_bounds(self.domains[self.level]), -1e12, 1e12))
        with np.errstate(all="ignore"):
            rises = ~np.asarray(mean_at(low) > mean_at(high))
            for _ in range(80):
                middle = (low + high) / 2
                beyond = (mean_at(middle) < mean) == rises
                low, high = np.where(beyond, middle, low), np.where(beyond, high, middle)
        return np.sinh(low)

    @classmethod
    def guess_shape(cls, mean: Numeric, variance: Numeric) -> dict[str, Numeric]:
        """Return rough values of the parameters other than ``level``, to start a search from."""
        ends = {name: (span.lower, span.upper) for name, span in cls.domains.items()}
        return {
            name: (low + high) / 2 if np.isfinite(high - low) else np.clip(0, low + 1, high - 1)
            for name, (low, high) in ends.items()
            if name != cls.level
        }

    def logpmf(self, k: Numeric) -> Numeric:
        """Return log P(X = k), which is minus infinity where ``k`` is not a count."""
        valid, counts = on_support(k)
        return np.where(valid, self.log_mass(counts), -np.inf)[()]

    def pmf(self, k: Numeric) -> Numeric:
        """Return P(X = k)."""
        return np.exp(self.logpmf(k))

    def sample(self, size: int | Sequence[int], *, rng: Seed = None) -> Integers:
        """Draw an array of independent counts with the shape ``size``."""
        uniforms = check_rng(rng).random(size)
        extent = tail_bound(self)
        if np.ndim(self.mean) == 0:
            return inverse_cdf(np.exp(self.log_mass(np.arange(extent))), uniforms)
        # Each draw has its own parameters, so a table of all their probabilities could be huge.
        counts, cdf = np.zeros(size, np.int64), np.zeros(size)
        for k in range(extent):
            cdf += np.exp(self.log_mass(np.asarray(k)))
            if not (beyond := uniforms >= cdf).any():
                break
            counts += beyond
        return counts


def tail_bound(law: Law, least: int = 0, name: str = "the innovations") -> int:
    """Return a count above ``least`` from which on the mass is negligible."""
    reach = law.mean + 10 * np.sqrt(law.variance)
    size = np.max(reach, initial=least) + 20
    # Two neighbours are tried, since a distribution may have only even counts, or only odd ones.
    neighbours = np.arange(2).reshape(2, *[1] * reach.ndim)
    while size < 10 * MAX_COUNT:
        if np.max(law.log_mass(int(size) + neighbours)) < LOG_NEGLIGIBLE:
            return int(size)
        size *= 1.5
    raise TooCostly(f"{name} reach counts far above the limit of {MAX_COUNT:,}")


def inverse_cdf(pmf: Floats, uniforms: Floats) -> Integers:
    """Turn uniform numbers into rows of ``pmf``. If it has columns, there is one for each draw."""
    cdf = pmf.cumsum(axis=0)
    if cdf.ndim == 1:
        return np.asarray(np.searchsorted(cdf, uniforms * cdf[-1], side="right"), np.int64)
    return np.asarray((cdf <= uniforms * cdf[-1]).sum(axis=0), np.int64)


class JointLaw(Declaring, ABC):
    """The distribution of a pair of counts. Subclass it to give a model innovations of your own.

    A subclass is a frozen dataclass whose fields are the parameters. It sets ``domains`` and
    defines :meth:`log_mass`. Write it with NumPy functions: while a model is fitted, the fields
    are arrays that broadcast with ``k1`` and ``k2``. A model refuses a class whose probabilities,
    moments, pgf and sampler disagree.

    Attributes
    ----------
    domains : dict
        The parameters to estimate, each with its :class:`Interval`. Each must be free to take any
        value in its interval, whatever the others are. Other fields are known.
    levels : tuple of str
        Two positive parameters, one for each series, whose logarithms covariates may replace. By
        default there are none, and the model takes no covariates.

    Examples
    --------
    >>> from inma.distributions import BivariatePoisson, JointLaw
    >>> law = BivariatePoisson(lam1=1.0, lam2=1.0, phi=1.0)
    >>> isinstance(law, JointLaw), law.correlation, law.sample(5, rng=1).shape
    (True, 0.5, (5, 2))
    """

    levels: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def log_mass(self, k1: Numeric, k2: Numeric) -> Numeric:
        """Return log P(X1 = k1, X2 = k2) for arrays of non-negative integers that broadcast."""

    def moments(self) -> MeansAndCovariance:
        """Return ``[mean1, mean2]`` and ``[[variance1, covariance], [covariance, variance2]]``.

        The default sums them from :meth:`log_mass`; a closed form is much faster.
        """
        return _summed_moments(self, 2)

    def pgf(self, s1: Numeric, s2: Numeric) -> Numeric:
        """Return the joint probability generating function E[s1^X1 s2^X2].

        The default sums the series; a closed form is much faster.
        """
        s1, s2 = np.broadcast_arrays(s1, s2)
        return polyval2d(s1, s2, _pmf_table(self))

    @classmethod
    def guess(cls, means: Sequence[Numeric], covariance: Numeric) -> dict[str, Numeric] | None:
        """Return parameters with roughly these moments, to start a search from.

        The default, None, has the model match the moments numerically.
        """
        return None

    @property
    def mean(self) -> Floats:
        """The two expected counts."""
        return np.array(self.moments()[0], dtype=float)

    @property
    def covariance(self) -> Floats:
        """The 2 by 2 covariance matrix."""
        return np.array(self.moments()[1], dtype=float)

    @property
    def variance(self) -> Floats:
        """The two variances."""
        return self.covariance.diagonal().copy()

    @property
    def correlation(self) -> float:
        """The correlation between the two counts."""
        if not self.variance.all():
            raise ValueError(f"One count of {self!r} is constant, so it has no correlation.")
        return float(self.covariance[0, 1] / np.sqrt(self.variance.prod()))

    def logpmf(self, k1: Numeric, k2: Numeric) -> Numeric:
        """Return log P(X1 = k1, X2 = k2); the arguments broadcast."""
        (valid1, k1), (valid2, k2) = on_support(k1), on_support(k2)
        sizes = table_sizes(k1, k2)
        if sizes[0] * sizes[1] > MAX_CELLS and max(sizes) > MAX_COUNT + 1:
            raise ValueError(f"The count {max(sizes) - 1:,} is beyond the limit of {MAX_COUNT:,}.")
        return np.where(valid1 & valid2, self.log_mass(k1, k2), -np.inf)[()]

    def pmf(self, k1: Numeric, k2: Numeric) -> Numeric:
        """Return P(X1 = k1, X2 = k2); the arguments broadcast."""
        return np.exp(self.logpmf(k1, k2))

    def sample(self, size: int, *, rng: Seed = None) -> Integers:
        """Draw independent pairs, as an array with the shape ``(size, 2)``."""
        uniforms, pmf = check_rng(rng).random(check_size(size)), _pmf_table(self)
        cells = inverse_cdf(pmf.reshape(-1, *pmf.shape[2:]), uniforms)
        return np.column_stack(np.unravel_index(cells, pmf.shape[:2])).astype(np.int64)


AnyLaw: TypeAlias = Law | JointLaw


def check_size(size: int) -> int:
    """Check a number of draws. A moving average needs some from before its first count."""
    return check_integer("size", size, 0, MAX_LENGTH + MAX_LAG)


def table_sizes(k1: Numeric, k2: Numeric) -> tuple[int, int]:
    """Return the shape of the smallest table from (0, 0) that holds these counts."""
    return int(np.max(k1, initial=0)) + 1, int(np.max(k2, initial=0)) + 1


def _log_grid(law: JointLaw, sizes: Sequence[int]) -> Floats:
    """Return log-probabilities by first count, second count and the parameters' own axes."""
    parameters = np.broadcast(0, *(getattr(law, name) for name in law.domains))
    if sizes[0] * sizes[1] * parameters.size > MAX_CELLS:
        raise TooCostly(f"the innovations need more than {MAX_CELLS:,} probabilities")
    k1, k2 = np.indices((*sizes, *(1,) * parameters.ndim), sparse=True)[:2]
    return np.asarray(law.log_mass(k1, k2))


def _pmf_table(law: JointLaw) -> Floats:
    return np.exp(_log_grid(law, tail_bounds(law)))


def expected_minimum(law: JointLaw) -> Floats:
    """Return the mean of the smaller count, by parameter point."""
    if formula := facts_of(law).expected_minimum:
        return formula()
    if parts := facts_of(law).parts:  # the mean of Y0, and the sum over k of P(Y1 > k) P(Y2 > k)
        common, *separate = parts
        counts = np.arange(min(map(tail_bound, separate)))[:, None]
        first, second = (1 - part.pmf(counts).cumsum(axis=0) for part in separate)
        return np.asarray(common.mean + (first * second).sum(axis=0))
    pmf = _pmf_table(law)
    return np.tensordot(np.minimum(*np.indices(pmf.shape[:2])), pmf, 2)


def tail_bounds(law: AnyLaw) -> tuple[int, ...]:
    """Return, for each series, a count from which on the mass is negligible."""
    if isinstance(law, Law):
        return (tail_bound(law),)
    if margins := facts_of(law).margins:
        return tuple(map(tail_bound, margins()))
    means, covariance = law.moments()
    sizes = [int(np.max(means[j] + 10 * np.sqrt(covariance[j][j]))) + 20 for j in (0, 1)]
    while True:
        logs = _log_grid(law, sizes)
        short = [edge.max() >= LOG_NEGLIGIBLE for edge in (logs[-2:], logs[:, -2:])]
        if not any(short):
            return tuple(sizes)
        sizes = [size + size // 2 * grow for size, grow in zip(sizes, short, strict=True)]


@np.errstate(all="ignore")
def _summed_moments(law: AnyLaw, n_series: int) -> MeansAndCovariance:
    """Return the means and the covariances, by summing over ever more counts.

    They are infinite where the sum of squares has not settled within `MAX_COUNT` terms for all the
    parameter points together.
    """
    points = np.broadcast(0, *(getattr(law, name) for name in law.domains))
    side, axes = _FIRST_SIDE, tuple(range(n_series))
    while True:
        counts = np.indices((side,) * n_series + (1,) * points.ndim, sparse=True)[:n_series]
        pmf = np.exp(law.log_mass(*counts)) + np.zeros(points.shape)
        # A slowly falling tail leaves a remainder of about its last term times its length.
        is_open = sum(pmf.take([-2, -1], j).sum(axes) for j in axes) * side**3 > _REMAINDER
        if pmf.size > MAX_COUNT or not (is_open | (pmf.sum(axes) < 1 - _MISSING_MASS)).any():
            break
        side *= 2
    means = [(pmf * k).sum(axes) for k in counts]
    gaps = [k - mean for k, mean in zip(counts, means, strict=True)]
    beyond = np.where(is_open | (pmf.sum(axes) == 0), np.inf, 0.0)
    covariance = [[(pmf * a * b).sum(axes) + beyond for b in gaps] for a in gaps]
    return [mean + beyond for mean in means], covariance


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
