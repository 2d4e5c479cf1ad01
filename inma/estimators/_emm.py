"""The efficient method of moments of Martin, Tremayne and Jung (2012), section 3.1.

The conditions are the score of a Gaussian autoregression (for two series, a vector one) that is
fitted to the data. Its expectation under a model depends only on the mean and autocovariances, so
it is exact by default. The paper's simulated form is kept beside it.
"""

from functools import partial
from typing import Any

import numpy as np

from inma._base.domains import check_choice, check_integer, check_rng
from inma._base.limits import MAX_LENGTH
from inma._base.moments import SecondOrder
from inma._base.typing import Floats, Seed
from inma.estimators import _newton
from inma.estimators._conditions import Conditions, LeastSquares, Windows, lag_option, whitening
from inma.estimators._problem import Estimate, Problem
from inma.estimators._search import best_start
from inma.models._space import Space

# The relative step in an auxiliary parameter, for differences.
_STEP = 1e-5


class Auxiliary:
    """A least-squares autoregression, and its score up to a constant linear map.

    Its ``params`` are each series' intercept and slopes and then, ``with_variance``, the errors'
    covariances. By default they are the estimates.
    """

    def __init__(self, windows: Windows, with_variance: bool, params: Floats | None = None) -> None:
        self._windows, self._with_variance, d = windows, with_variance, windows.values.shape[1]
        self._centre = windows.values.reshape(-1, windows.n).mean(axis=1, keepdims=True)
        # Each score is the product of two linear forms in a constant and the centred window.
        forms = np.eye(len(self._centre) + 1)
        now, regressors = forms[1 : d + 1], np.delete(forms, np.s_[1 : d + 1], axis=0)
        later, sooner = np.tril_indices(d * with_variance)
        if params is None:
            window = self._stacked(windows)
            products = window @ window.T / windows.n
            normal = regressors @ products
            slopes = np.linalg.lstsq(normal @ regressors.T, normal @ now.T)[0].T
            errors = now - slopes @ regressors
            params = np.append(slopes, (errors @ products @ errors.T)[later, sooner])
        slopes, covariances = np.split(params, [d * len(regressors)])
        errors = now - slopes.reshape(d, -1) @ regressors
        self.params, self._target = params, np.append(0 * slopes, covariances)[:, None]
        self._left = np.vstack([errors.repeat(len(regressors), axis=0), errors[later]])
        self._right = np.vstack([np.tile(regressors, (d, 1)), errors[sooner]])
        self._from_cov = self._covariance_map(windows, d)

    def _stacked(self, windows: Windows) -> Floats:
        return np.vstack([np.ones(windows.n), windows.values.reshape(-1, windows.n) - self._centre])

    def _covariance_map(self, windows: Windows, d: int) -> Floats:
        """Return the matrix that takes a model's autocovariances to those of the pairs of forms."""
        lag, series = np.repeat(windows.lags, d), np.tile(np.arange(d), len(windows.lags))
        gap = lag - lag[:, None]
        cells = np.abs(gap) * d * d + np.where(
            gap >= 0, series[:, None] * d + series, series * d + series[:, None]
        )
        weights = map(np.outer, self._left[:, 1:], self._right[:, 1:])
        size = (windows.span + 1) * d * d
        return np.array([np.bincount(cells.ravel(), weight.ravel(), size) for weight in weights])

    def scores(self, windows: Windows) -> Floats:
        """Return the score at each time."""
        window = self._stacked(windows)
        return np.asarray((self._left @ window) * (self._right @ window) - self._target)

    def expected(self, moments: SecondOrder) -> Floats:
        """Return the expected score under a model's moments, by parameter point."""
        mean, cov = moments
        shift = np.tile(mean, (len(self._centre) // len(mean), 1)) - self._centre
        shift = np.vstack([np.ones(mean.shape[-1]), shift])
        products = self._from_cov @ cov.reshape(-1, mean.shape[-1]) - self._target
        return np.asarray(products + (self._left @ shift) * (self._right @ shift))

    def influence(self, space: Space, x: Floats) -> Floats:
        """Return how far each time's score pulls on the gradient of the objective at ``x``.

        A time moves the auxiliary estimates, and through them the expected score, its slopes and
        its weights. Only under the true model does that come to the score itself times the slopes.
        """
        windows, steps = self._windows, _STEP * np.maximum(np.abs(self.params), 1)

        def at(params: Floats) -> Floats:
            """Return the gradient, and then the mean score, at these auxiliary parameters."""
            moved = Auxiliary(windows, self._with_variance, params)
            scores = moved.scores(windows)
            whiten = whitening(np.atleast_2d(np.cov(scores, bias=True)), "covariance")

            def residual(points: Floats) -> Floats:
                return whiten @ moved.expected(space.family.moments(space.at(points), windows.span))

            slopes = _newton.jacobian(
                residual, x, space.lower, space.upper, np.maximum(np.abs(x), 1)
            )
            return np.append(windows.n * slopes.T @ residual(x[:, None]), scores.mean(axis=1))

        here = at(self.params)
        slopes = np.transpose([at(self.params + step) - here for step in np.diag(steps)]) / steps
        return np.asarray(-slopes[: len(x)] @ np.linalg.pinv(slopes[len(x) :]))


def estimate(
    problem: Problem,
    lags: Any = None,
    auxiliary: int = 2,
    simulations: int | None = None,
    rng: Seed = None,
) -> Estimate:
    """Make the auxiliary model's expected score as small as its covariance allows."""
    family = problem.space.family
    own = {lag for series in family.lags for lag in series}
    chosen = sorted({1, *own, max(own, default=0) + 1}) if lags is None else lag_option(lags)
    options = {"auxiliary": int(check_choice("auxiliary", auxiliary, (1, 2))), "lags": list(chosen)}
    windows = Windows(problem.counts, chosen)
    windows.require(len(chosen))
    regression = Auxiliary(windows, with_variance=auxiliary == 2)
    scores, starts = regression.scores(windows), problem.starts()
    conditions = Conditions(
        # As in GMM, a condition is the sample mean, here zero, less its expectation.
        lambda values: -regression.expected(family.moments(values, windows.span)),
        lambda x: scores,
        windows,
        influence=partial(regression.influence, problem.space),
    )
    fit = LeastSquares(problem, conditions, "covariance", starts[:, 0])
    if simulations is None:
        if rng is not None:
            raise ValueError("rng has no use without simulations: the expected score is exact.")
        return fit.report(fit.solve(starts), options)
    times = check_integer("simulations", simulations, 1, max(MAX_LENGTH // len(problem.counts), 1))
    # An integer is kept as it is, so that a refit or a stored fit names the same random numbers.
    generator = check_rng(rng)
    seed = int(rng if isinstance(rng, int | np.integer) else generator.integers(2**53))

    def simulated(x: Floats) -> Floats:
        draws = np.random.default_rng(seed)
        series = family.simulate(problem.space.params(x), times * len(problem.counts), draws)
        return -fit.weighted(regression.scores(Windows(series, chosen)).mean(axis=1, keepdims=True))

    x, converged = _search(problem, simulated, best_start(fit.objective, starts))
    options |= {"simulations": times, "rng": seed}
    found = fit.solve(x[:, None])._replace(
        x=_onto_bounds(problem, fit, x, times), converged=converged
    )
    return fit.report(found, options, simulated(x), inflation=1 + 1 / times)


@np.errstate(all="ignore")
def _onto_bounds(problem: Problem, fit: LeastSquares, x: Floats, times: int) -> Floats:
    """Move coordinates onto the bounds that only the noise of the simulation keeps them from.

    A step of the simulated objective can stop the search just short of a bound. The exact score
    shows this: it is smaller at the bound, and differs by less than the simulation's own error.
    """
    for i, (lower, upper) in enumerate(zip(problem.space.lower, problem.space.upper, strict=True)):
        moved = x.copy()
        moved[i] = lower if x[i] - lower <= upper - x[i] else upper
        here, there = fit.residual(np.column_stack([x, moved])).T
        if there @ there <= here @ here and (there - here) @ (there - here) < 1 / times:
            x = moved
    return x


def _search(problem: Problem, residual: _newton.Objective, x: Floats) -> tuple[Floats, bool]:
    """Minimise by Nelder and Mead's method, as simulated counts give a step function."""
    from scipy.optimize import minimize

    lower, upper = problem.space.lower, problem.space.upper
    # Staying clear of an open upper end keeps an autoregression's burn-in short.
    upper = np.where(upper < 1, 0.999, upper)
    scale = np.maximum(np.abs(x), 0.5)
    simplex = np.vstack([np.zeros(len(x)), np.diag(np.where(x + 0.2 * scale < upper, 0.2, -0.2))])

    def objective(z: Floats) -> float:
        # A simplex that is clipped to the box collapses onto its faces, so it is pushed back.
        inside = np.clip(x + scale * z, lower, upper)
        outside = np.abs(x + scale * z - inside) / scale
        return float((residual(inside) ** 2).sum() + len(problem.counts) * (outside**2).sum())

    with np.errstate(invalid="ignore"):
        options = {"initial_simplex": simplex, "xatol": 2e-4, "fatol": np.inf}
        found = minimize(objective, np.zeros(len(x)), method="Nelder-Mead", options=options)
    best = np.clip(x + scale * found.x, lower, upper)
    held_back = (best > upper - 2e-4) & (upper < problem.space.upper)
    return best, bool(found.success and not held_back.any())
