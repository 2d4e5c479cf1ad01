"""What a model asks of its thinning operator.

A model thins with several values of beta, one for each lag, so it holds an operator whose other
parameters are set and whose beta is not. The package's own three run compiled.
"""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from inma._base import special
from inma._base.kernels import thinning as kernel
from inma._base.typing import Floats, Integers, Numeric
from inma.distributions._parameters import unchecked
from inma.operators._thinning import (
    BinomialThinning,
    NegativeBinomialThinning,
    PoissonThinning,
    Thinning,
    complement_pgf,
    draw_thinned,
    thinned_pmf,
)

# A user's formulas need not hold at the very ends of the models' range, beta = 0 and beta = 1.
_INSIDE = (1e-12, 1 - 1e-12)


class Operator:
    """Any subclass of `Thinning`, at given values of its fields other than beta."""

    # Whether the result never exceeds the count, which lets the filter skip half of a table.
    never_grows = False
    # Whether it is known to be log-concave, and to have a pgf in closed form.
    has_formulas = False
    # How covariates act on beta. A user's formulas are checked only for betas up to 1.
    link = "logit"

    def __init__(self, kind: type[Thinning], fields: Mapping[str, Any]) -> None:
        self._kind, self._fields = kind, fields

    def _at(self, beta: Numeric) -> Thinning:
        return unchecked(self._kind, beta=np.clip(beta, *_INSIDE), **self._fields)

    def log_table(self, beta: Floats, counts: int, results: int) -> Floats:
        """Return log-probabilities by count, result and the axes of ``beta``."""
        count, result = np.indices((counts, results, *[1] * beta.ndim), sparse=True)[:2]
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(self._at(beta).logpmf(result, count))

    def log_mass(self, beta: Floats, count: Integers, k: Integers) -> Floats:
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
    def __init__(self, kind: type[Thinning], spread: int) -> None:
        super().__init__(kind, {})
        self._spread, self.never_grows = spread, spread == kernel.BINOMIAL
        self.has_formulas, self.link = True, "logit" if self.never_grows else "log"

    def log_table(self, beta: Floats, counts: int, results: int) -> Floats:
        table = kernel.log_table(self._spread, beta.flatten(), counts, results)
        return table.reshape(counts, results, *beta.shape)

    def log_mass(self, beta: Floats, count: Integers, k: Integers) -> Floats:
        return np.asarray(special.thinned_logpmf(self._spread, k, count, beta))

    def variance_terms(self, beta: Numeric) -> tuple[Numeric, Numeric]:
        return beta * (1 - self._spread * beta), 0.0

    def added_variance(self, beta: Numeric, mean: Numeric, variance: Numeric = 0.0) -> Numeric:
        return self.variance_terms(beta)[0] * mean

    def complement_pgf(self, beta: float, gap: Numeric) -> Numeric:
        return complement_pgf(self._spread, beta, gap)

    def draw(self, beta: Numeric, counts: Integers, rng: np.random.Generator) -> Integers:
        return draw_thinned(self._spread, beta, counts, rng)

    def autoregress(
        self, path: Integers, alphas: Sequence[float], lags: Integers, uniforms: Floats
    ) -> None:
        kernel.autoregress(self._spread, path, np.array(alphas, dtype=float), lags, uniforms)


BINOMIAL = _CompiledOperator(BinomialThinning, kernel.BINOMIAL)
NEGATIVE_BINOMIAL = _CompiledOperator(NegativeBinomialThinning, kernel.NEGATIVE_BINOMIAL)
# By the exact class: a subclass may have changed the probabilities.
_COMPILED: dict[type[Thinning], Operator] = {
    BinomialThinning: BINOMIAL,
    NegativeBinomialThinning: NEGATIVE_BINOMIAL,
    PoissonThinning: _CompiledOperator(PoissonThinning, kernel.POISSON),
}


def operator_of(kind: type[Thinning], fields: Mapping[str, Any]) -> Operator:
    """Return the operator of a class, given its fields other than beta."""
    return _COMPILED.get(kind) or Operator(kind, fields)
