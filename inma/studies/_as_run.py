"""What the sources' programs seem to have done, where that departs from their texts.

Every choice here is inferred from the printed tables. None is a way to analyse data, so only the
named studies use them. The study chapters give the evidence.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from inma._base.counts import check_counts
from inma._base.moments import sample_moments
from inma._base.typing import Floats, Integers, Values
from inma.estimators._conditions import Conditions, LeastSquares, Windows, whitening
from inma.estimators._emm import Auxiliary
from inma.estimators._problem import Problem
from inma.models._model import Model, family_of, space_of
from inma.studies import _formulas
from inma.studies._experiment import Estimator, Experiment, Outcome, Sample

# The random search draws the arrival rate below this, and thinning probabilities below 1.
_LARGEST_RATE = 5.0
_FIRST_BETA_OF_INARMA = 0.1


class AsRun(Experiment):
    """An experiment that also knows the methods of this module."""

    def fit(self, estimator: Estimator, sample: Sample, replication: int) -> Outcome:
        model, y, options = self.model, sample.counts, estimator.options
        if estimator.method == "gmm-with-leads":
            return gmm_with_leads(model, y, **options)
        if estimator.method == "emm-by-random-search":
            rng = self.stream(len(y), replication, 1)
            return Outcome(emm_by_random_search(model, y, self.params, rng, **options))
        if estimator.method == "clipped-start":
            return Outcome(list(poisson_start(y, clipped=True).values()))
        return super().fit(estimator, sample, replication)


class FaultyThinning(Experiment):
    """Poisson thinning that treats a zero as a one, and puts no offspring in the first count."""

    def draw(self, n: int, replication: int) -> Sample:
        counts, innovations = super().draw(n, replication)
        assert innovations is not None
        rng = self.stream(n, replication, 2)
        counts[1:] += rng.poisson(self.params["beta1"] * (innovations[:-1] == 0))
        counts[0] = innovations[0]
        return Sample(counts, innovations)


def gmm_with_leads(model: Model, y: Integers, *, drop: bool = False, slip: bool = False) -> Outcome:
    """The thesis's GMM for a first-order model, with weights from the times t and t + 1.

    With `drop`, a series whose moment start is inadmissible fails. With `slip`, the second
    variance of an `NBBINMA` has one index wrong.
    """
    if drop and not has_admissible_start(y.reshape(len(y), -1)):
        raise ValueError("the series was dropped, as its moment start is inadmissible")
    return _minimise(model, y.astype(np.int64).tobytes(), slip)


@lru_cache(maxsize=1)  # a study fits each series twice in a row, with dropping and without
def _minimise(model: Model, series: bytes, slip: bool) -> Outcome:
    y = np.frombuffer(series, np.int64).reshape(-1, model.n_series)
    counts, labels = check_counts(y, model.n_series)
    space, windows = space_of(model), Windows(counts, [1])
    # The Poisson BINMA has no conditions for its variances, which equal its means.
    poisson = getattr(model, "innovation", None) == "poisson"
    first, second = np.triu_indices(model.n_series, k=int(poisson))
    later, earlier = windows.values
    across = (later[:, None] * earlier).reshape(-1, windows.n)
    with_lags, with_leads = (
        np.vstack([now, now[first] * now[second], across]) for now in (later, earlier)
    )
    sample = with_lags.mean(axis=1, keepdims=True)

    def residual(values: Values) -> Floats:
        mean, cov = space.family.moments(values, 1)
        products = cov + mean[:, None] * mean
        if slip:
            products[0, 1, 1] += _slip_in_second_variance(values)
        return np.asarray(sample - np.vstack([mean, products[0, first, second], *products[1]]))

    problem = Problem(space, counts, labels, with_errors=False)
    conditions, starts = Conditions(residual, lambda x: with_leads, windows), problem.starts()
    x, _, _, converged = LeastSquares(problem, conditions, "covariance", starts[:, 0]).solve(starts)
    estimates = space.vector(x[:, None])[:, 0].tolist()
    return Outcome(estimates, converged=bool(converged), on_boundary=bool(space.on_boundary(x)))


def _slip_in_second_variance(values: Values) -> Floats:
    """What Proposition 3.3 gains if the last term of the second variance has lam1 for lam2."""
    first, second = values["beta1_1"], values["beta2_1"]
    return np.asarray((2 * second**2 + second + 1) * values["nu"] * (first - second))


def poisson_start(counts: Integers, *, clipped: bool = False) -> dict[str, float]:
    """The moment estimates from which the thesis starts a Poisson BINMA(1,1), section 4.3."""
    mean, cov = (moment[..., 0] for moment in sample_moments(counts, 1))
    rho = cov[1].diagonal() / cov[0].diagonal()
    beta = np.clip(rho / (1 - rho), 0, 1) if clipped else rho / (1 - rho)
    phi = cov[0, 0, 1] / (1 + beta.prod())
    values = [*beta, *(mean / (1 + beta) - phi), phi]
    return dict(zip(("beta1_1", "beta2_1", "lam1", "lam2", "phi"), map(float, values), strict=True))


def has_admissible_start(counts: Integers) -> bool:
    """Whether the thesis's start is within its bounds: of NBINMA, or for two series of BINMA."""
    if counts.shape[1] == 1:
        mean, cov = sample_moments(counts, 1)
        return bool(0 < cov[1].item() < mean.item())
    beta1, beta2, lam1, lam2, phi = poisson_start(counts).values()
    return 0 < beta1 < 1 and 0 < beta2 < 1 and 0 < phi < min(lam1, lam2)


def emm_by_random_search(
    model: Model,
    y: Integers,
    true: Mapping[str, float],
    rng: np.random.Generator,
    *,
    auxiliary: int,
    lags: int,
    points: int,
) -> list[float]:
    """Return the best by EMM's criterion of a regression start and so many uniform points."""
    names, windows = list(true), Windows(y[:, None], range(1, lags + 1))
    regression = Auxiliary(windows, with_variance=auxiliary == 2)
    tops = np.array([[_LARGEST_RATE if name == "lam" else 1.0] for name in names])
    uniform = tops * rng.random((len(names), points))
    candidates = np.column_stack([_regression_start(y, true), uniform])
    alphas = [name.startswith("alpha") for name in names]
    candidates = candidates[:, candidates[alphas].sum(axis=0) < 1]
    values: Any = dict(zip(names, candidates, strict=True))
    expected = regression.expected(family_of(model).moments(values, lags))
    weighted = whitening(np.cov(regression.scores(windows)), "covariance") @ expected
    return list(map(float, candidates[:, (weighted**2).sum(axis=0).argmin()]))


def _regression_start(y: Integers, true: Mapping[str, float]) -> list[float]:
    """The sizes of an autoregression's coefficients. An INMA takes the slope itself as its beta."""
    *slopes, intercept = map(abs, _formulas.autoregression(y, 2 if "alpha2" in true else 1))
    if sum(slopes) >= 1:
        return list(true.values())
    mixed = "alpha1" in true and "beta1" in true
    return [*slopes, *[_FIRST_BETA_OF_INARMA] * mixed, intercept]
