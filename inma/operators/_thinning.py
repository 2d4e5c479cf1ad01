"""Thinning of one count: the classes that users see, and the `Operator` that a model holds.

A model thins with several values of beta, one for each lag, so it holds an operator whose other
parameters are set and whose beta is not. The package's own three run compiled.
"""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np
from numpy.polynomial.polynomial import polyval

from inma._base import special
from inma._base.domains import PROBABILITY, Domains, Interval, check_rng
from inma._base.kernels import thinning as kernel
from inma._base.limits import MAX_COUNT
from inma._base.typing import Floats, Integers, Numeric, Seed, Values
from inma.distributions._law import Law, inverse_cdf, tail_bound
from inma.distributions._parameters import Parametrised, on_support, unchecked

# A user's formulas need not hold at the very ends of the models' range, beta = 0 and beta = 1.
_INSIDE = (1e-12, 1 - 1e-12)


def check_counts(counts: Numeric) -> Integers:
    """Return what is to be thinned as an array of integers."""
    valid, whole = on_support(counts)
    valid &= whole <= MAX_COUNT
    if not valid.all():
        bad = np.asarray(counts)[~valid].flat[0]
        raise ValueError(f"Cannot thin {bad}: counts are whole numbers from 0 to {MAX_COUNT:,}.")
    return np.asarray(whole)


@dataclass(frozen=True)
class Thinning(Parametrised, ABC):
    r"""A thinning operator. Subclass it to give a model one of your own.

    Thinning replaces :math:`X` individuals by a random count :math:`\beta \circ X` with the mean
    :math:`\beta X`. In the three kinds here it is :math:`\sum_{i=1}^X W_i`, for independent
    :math:`W_i`.

    A subclass is a frozen dataclass that defines :meth:`log_mass` and :meth:`variance`, with NumPy
    functions: while a model is fitted, the fields are arrays that broadcast with ``k``. Further
    fields are estimated if they are in ``domains``, and then all lags share them. The variance
    must have the form :math:`aX + bX^2`, as it does whenever the individuals are exchangeable.
    A model refuses a class whose probabilities, moments, pgf and sampler disagree.

    Parameters
    ----------
    beta : float
        The mean that one individual leaves.

    Examples
    --------
    >>> from inma.operators import PoissonThinning, Thinning
    >>> operator = PoissonThinning(0.5)
    >>> isinstance(operator, Thinning), float(operator.mean(10))
    (True, 5.0)
    """

    beta: float
    domains: ClassVar[Domains] = {"beta": Interval(0, 1000, "both")}

    @abstractmethod
    def log_mass(self, k: Numeric, count: Numeric) -> Numeric:
        """Return log P(thinning ``count`` gives ``k``), for arrays with k >= 0 and count >= 1."""

    @abstractmethod
    def variance(self, count: Numeric = 1) -> Numeric:
        """Return the variance of the thinned ``count``."""

    def mean(self, count: Numeric = 1) -> Numeric:
        """Return the mean of the thinned ``count``."""
        return self.beta * check_counts(count)

    def logpmf(self, k: Numeric, count: Numeric) -> Numeric:
        """Return the log-probability that thinning ``count`` gives ``k``; both broadcast."""
        (valid, k), count = on_support(k), check_counts(count)
        logs = np.where(count > 0, self.log_mass(k, np.maximum(count, 1)), np.where(k, -np.inf, 0))
        return np.where(valid, logs, -np.inf)[()]

    def pmf(self, k: Numeric, count: Numeric) -> Numeric:
        """Return the probability that thinning ``count`` gives ``k``; both broadcast."""
        return np.exp(self.logpmf(k, count))

    def pgf(self, s: Numeric, count: Numeric = 1) -> Numeric:
        """Return the probability generating function of the thinned ``count`` at ``s``."""
        counts = check_counts(count)
        pmfs = ((x, thinned_pmf(self, x)) for x in np.unique(counts))
        return sum(np.where(counts == x, polyval(np.asarray(s), pmf), 0.0) for x, pmf in pmfs)

    def sample(self, counts: Numeric, *, rng: Seed = None) -> Integers:
        """Thin each of ``counts`` independently."""
        counts = check_counts(counts)
        uniforms, thinned = check_rng(rng).random(counts.shape), np.zeros_like(counts)
        for count in np.unique(counts):
            at = counts == count
            thinned[at] = inverse_cdf(thinned_pmf(self, count), uniforms[at])
        return np.asarray(thinned)[()]


class Thinned(Law):
    """The distribution of one thinned count, as the operator states it."""

    def __init__(self, operator: Thinning, count: int) -> None:
        self._operator, self._count = operator, count

    def log_mass(self, k: Numeric) -> Numeric:
        return self._operator.logpmf(k, self._count)

    def pgf(self, s: Numeric) -> Numeric:
        return self._operator.pgf(s, self._count)

    @property
    def mean(self) -> Numeric:
        return self._operator.mean(self._count)

    @property
    def variance(self) -> Numeric:
        return self._operator.variance(self._count)

    def sample(self, size: int | Sequence[int], *, rng: Seed = None) -> Integers:
        return self._operator.sample(np.full(size, self._count), rng=rng)


def thinned_pmf(operator: Thinning, count: int) -> Floats:
    """Return the probabilities of 0, 1, 2, ... from ``count``, as far as they matter."""
    # The search starts above the count, since all its individuals may survive together.
    size = tail_bound(Thinned(operator, count), count, f"the survivors of {count}")
    return np.asarray(operator.pmf(np.arange(size), count))


class Operator:
    """Any subclass of `Thinning`, at given values of its fields other than beta."""

    # Whether the result never exceeds the count, which lets the filter skip half of a table.
    never_grows = False
    # Whether it is known to be log-concave, and to have a pgf in closed form.
    has_formulas = False
    # How covariates act on beta. A user's formulas are checked only for betas up to 1.
    link = "logit"

    def __init__(self, kind: type[Thinning], fields: Values) -> None:
        self._kind, self._fields = kind, fields

    def _at(self, beta: Numeric) -> Thinning:
        return unchecked(self._kind, beta=np.clip(beta, *_INSIDE), **self._fields)

    def log_table(self, beta: Floats, counts: int, results: int) -> Floats:
        """Return log-probabilities by count, result and the axes of ``beta``."""
        count, result = np.indices((counts, results, *[1] * beta.ndim), sparse=True)[:2]
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(self._at(beta).logpmf(result, count))

    def log_mass(self, beta: Numeric, count: Integers, k: Integers) -> Floats:
        """Return the log-probabilities that thinning ``count`` gives ``k``; all three broadcast."""
        logs = self._at(beta).log_mass(k, np.maximum(count, 1))
        return np.where(count > 0, logs, np.where(k, -np.inf, 0.0))

    def variance_terms(self, beta: Numeric) -> tuple[Numeric, Numeric]:
        """Return a and b such that thinning x individuals has the variance a x + b x^2."""
        one, two = (self._at(beta).variance(np.asarray(count)) for count in (1, 2))
        return 2 * one - two / 2, two / 2 - one

    def added_variance(self, beta: Numeric, mean: Numeric, variance: Numeric = 0.0) -> Numeric:
        """Return E Var(thinned X | X), for a count X with this mean and variance."""
        linear, quadratic = self.variance_terms(beta)
        return linear * mean + quadratic * (variance + mean**2)

    def band(self, beta: Floats, count: Integers, k: Integers) -> tuple[Floats, Floats]:
        """Return how far ``k`` is from the mean of the thinned ``count``, and the variance."""
        return k - beta * count, np.asarray(self.added_variance(beta, 1.0 * count))

    def complement_pgf(self, beta: float, gap: Numeric) -> Numeric:
        """Return 1 - G(1 - gap) for one individual's pgf G, without losing a small gap's digits."""
        operator = self._at(beta)
        if not np.allclose(operator.pgf(0.5, [2, 5]), operator.pgf(0.5, 1) ** np.array([2, 5])):
            raise ValueError(
                f"{self._kind.__name__} does not thin each individual independently, so the model "
                "has no formula for its pgf and marginal pmf. Simulate a long series instead."
            )
        exceeds = thinned_pmf(operator, 1)[:0:-1].cumsum()[::-1]
        return gap * polyval(np.asarray(1 - gap), exceeds)

    def draw(self, beta: Numeric, counts: Integers, rng: np.random.Generator) -> Integers:
        """Thin each count, by inversion of the probabilities. Each may have its own beta."""
        if np.ndim(beta):
            return np.array([self.draw(*pair, rng) for pair in zip(beta, counts, strict=True)])
        return Thinning.sample(self._at(beta), counts, rng=rng)

    def autoregress(
        self, path: Integers, alphas: Sequence[float], lags: Integers, uniforms: Floats
    ) -> None:
        """Add thinned earlier counts to the innovations that fill the end of ``path``.

        ``uniforms`` has a row for each innovation; ``lags`` has one too, or one row for all.
        """

        @cache
        def cdf(alpha: float, count: int) -> list[float]:
            totals = thinned_pmf(self._at(alpha), count).cumsum()
            return list(totals / totals[-1])

        start, lags = len(path) - len(uniforms), np.broadcast_to(lags, uniforms.shape)
        for (t, j), uniform in np.ndenumerate(uniforms):
            path[start + t] += bisect_right(cdf(alphas[j], path[start + t - lags[t, j]]), uniform)


class _CompiledOperator(Operator):
    """One of the package's three, in which one individual leaves the variance b (1 - spread b)."""

    has_formulas = True

    def __init__(self, spread: int) -> None:
        self._spread, self.never_grows = spread, spread == kernel.BINOMIAL
        self.link = "logit" if self.never_grows else "log"

    def log_table(self, beta: Floats, counts: int, results: int) -> Floats:
        table = kernel.log_table(self._spread, beta.flatten(), counts, results)
        return table.reshape(counts, results, *beta.shape)

    def log_mass(self, beta: Numeric, count: Integers, k: Integers) -> Floats:
        return np.asarray(special.thinned_logpmf(self._spread, k, count, beta))

    def variance_terms(self, beta: Numeric) -> tuple[Numeric, Numeric]:
        return beta * (1 - self._spread * beta), 0.0

    def added_variance(self, beta: Numeric, mean: Numeric, variance: Numeric = 0.0) -> Numeric:
        return self.variance_terms(beta)[0] * mean

    def complement_pgf(self, beta: float, gap: Numeric) -> Numeric:
        if self._spread == kernel.POISSON:
            return -np.expm1(-beta * gap)
        return beta * gap if self._spread == kernel.BINOMIAL else beta * gap / (1 + beta * gap)

    def draw(self, beta: Numeric, counts: Integers, rng: np.random.Generator) -> Integers:
        flat, betas = counts.astype(float).ravel(), np.full(counts.size, beta, float)
        return kernel.thin(self._spread, flat, betas, rng.random(flat.size)).reshape(counts.shape)

    def autoregress(
        self, path: Integers, alphas: Sequence[float], lags: Integers, uniforms: Floats
    ) -> None:
        kernel.autoregress(self._spread, path, np.array(alphas, dtype=float), lags, uniforms)


BINOMIAL = _CompiledOperator(kernel.BINOMIAL)
NEGATIVE_BINOMIAL = _CompiledOperator(kernel.NEGATIVE_BINOMIAL)


class _IndependentIndividuals(Thinning):
    """A compiled operator at one value of beta."""

    _compiled: ClassVar[Operator]

    def log_mass(self, k: Numeric, count: Numeric) -> Numeric:
        return self._compiled.log_mass(self.beta, count, k)[()]

    def pgf(self, s: Numeric, count: Numeric = 1) -> Numeric:
        gap = self._compiled.complement_pgf(self.beta, 1 - np.asarray(s))
        return (1 - gap) ** check_counts(count)

    def variance(self, count: Numeric = 1) -> Numeric:
        return self._compiled.added_variance(self.beta, check_counts(count))

    def sample(self, counts: Numeric, *, rng: Seed = None) -> Integers:
        return self._compiled.draw(self.beta, check_counts(counts), check_rng(rng))[()]


@dataclass(frozen=True)
class BinomialThinning(_IndependentIndividuals):
    r"""Each individual survives with probability :math:`\beta` (Steutel and van Harn, 1979).

    Given :math:`X`, the result is binomial with variance :math:`\beta (1 - \beta) X`.

    Parameters
    ----------
    beta : float
        The probability of survival, from 0 to 1.

    Examples
    --------
    >>> from inma.operators import BinomialThinning
    >>> BinomialThinning(0.5).pmf([0, 1, 2, 3], count=2).round(4).tolist()
    [0.25, 0.5, 0.25, 0.0]
    """

    domains: ClassVar[Domains] = {"beta": PROBABILITY}
    _compiled = BINOMIAL


@dataclass(frozen=True)
class NegativeBinomialThinning(_IndependentIndividuals):
    r"""Each individual leaves a geometric number of successors, with mean :math:`\beta`.

    Given :math:`X`, the result is negative binomial with variance :math:`\beta (1 + \beta) X`:
    (1.3) of the thesis.

    Parameters
    ----------
    beta : float
        The mean number of successors, from 0 to 1,000.

    Examples
    --------
    >>> from inma.operators import NegativeBinomialThinning
    >>> float(NegativeBinomialThinning(0.5).variance(4))
    3.0
    """

    _compiled = NEGATIVE_BINOMIAL


@dataclass(frozen=True)
class PoissonThinning(_IndependentIndividuals):
    r"""Each individual leaves a Poisson number of successors, with mean :math:`\beta`.

    Given :math:`X`, the result is Poisson with mean and variance :math:`\beta X`.

    Parameters
    ----------
    beta : float
        The mean number of successors, from 0 to 1,000.

    Examples
    --------
    >>> from inma.operators import PoissonThinning
    >>> PoissonThinning(0.5).pmf([0, 1], count=2).round(4).tolist()
    [0.3679, 0.3679]
    """

    _compiled = _CompiledOperator(kernel.POISSON)


THINNINGS: dict[str, type[Thinning]] = {
    "binomial": BinomialThinning,
    "negbin": NegativeBinomialThinning,
    "poisson": PoissonThinning,
}


def operator_of(kind: type[Thinning], fields: Values) -> Operator:
    """Return the operator of a class, given its fields other than beta."""
    # A subclass does not inherit the compiled one, since it may have changed the probabilities.
    return vars(kind).get("_compiled") or Operator(kind, fields)
