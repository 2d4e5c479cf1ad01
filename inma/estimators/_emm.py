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
from inma.estimators._conditions import Conditions, LeastSquares, Windows, lag_option, whitening
from inma.estimators._newton import NO_HINTS, Climb, Objective, jacobian
from inma.estimators._problem import Estimate, Problem
from inma.models._space import Space


class Auxiliary:
    """A least-squares autoregression, and its score up to a constant linear map.

    Each score is the product of two linear forms in a constant and the centred window: an error
    times a regressor or, ``with_variance``, times an error.
    """

    def __init__(self, windows: Windows, with_variance: bool) -> None:
        self._windows, d = windows, windows.values.shape[1]
        self._centre = windows.values.reshape(-1, windows.n).mean(axis=1, keepdims=True)
        window = self._stacked(windows)
        products, forms = window @ window.T / windows.n, np.eye(len(window))
        now, self._regressors = forms[1 : d + 1], np.delete(forms, np.s_[1 : d + 1], axis=0)
        self._inverse = np.linalg.pinv(
            self._regressors @ products @ self._regressors.T, hermitian=True
        )
        errors = now - now @ products @ self._regressors.T @ self._inverse @ self._regressors
        later, sooner = np.tril_indices(d * with_variance)
        # By score, whose error each form is. A regressor is nobody's.
        owners = np.arange(d).repeat(len(self._regressors))
        self._owners = np.append(owners, later), np.append(0 * owners - 1, sooner)
        self._left = errors[self._owners[0]]
        self._right = np.vstack([np.tile(self._regressors, (d, 1)), errors[sooner]])
        self._target = (self._left @ products * self._right).sum(axis=1, keepdims=True)
        # Where the covariance of any two counts of a window lies among the autocovariances.
        lag, series = np.repeat(windows.lags, d), np.tile(np.arange(d), len(windows.lags))
        gap = lag - lag[:, None]
        pair = np.where(gap >= 0, series[:, None] * d + series, series * d + series[:, None])
        self._cells, size = np.abs(gap) * d * d + pair, (windows.span + 1) * d * d
        weights = map(np.outer, self._left[:, 1:], self._right[:, 1:])
        self._from_cov = np.array(
            [np.bincount(self._cells.ravel(), w.ravel(), size) for w in weights]
        )

    def _stacked(self, windows: Windows) -> Floats:
        return np.vstack([np.ones(windows.n), windows.values.reshape(-1, windows.n) - self._centre])

    def _means(self, mean: Floats) -> Floats:
        shift = np.tile(mean, (len(self._centre) // len(mean), 1)) - self._centre
        return np.vstack([np.ones(mean.shape[-1]), shift])

    def scores(self, windows: Windows) -> Floats:
        """Return the score at each time."""
        window = self._stacked(windows)
        return np.asarray((self._left @ window) * (self._right @ window) - self._target)

    def expected(self, moments: SecondOrder) -> Floats:
        """Return the expected score under a model's moments, by parameter point."""
        shift = self._means(moments.mean)
        products = self._from_cov @ moments.cov.reshape(-1, shift.shape[-1]) - self._target
        return np.asarray(products + (self._left @ shift) * (self._right @ shift))

    def influence(self, space: Space, x: Floats) -> Floats:
        """Return how far each time's score pulls on the gradient of the objective at ``x``.

        A time moves the auxiliary estimates, and through them the expected score m, its slopes D
        and its covariance S. All three are in the gradient, n D' S^-1 m. Only under the true model
        does the pull come to the score times S^-1 D.
        """
        windows = self._windows
        window, scores = self._stacked(windows), self.scores(windows)

        def second_moments(points: Floats) -> Floats:
            mean, cov = space.family.moments(space.at(points), windows.span)
            shift = self._means(mean)
            products = shift[:, None] * shift
            products[1:, 1:] += cov.reshape(-1, len(shift.T))[self._cells]
            return np.asarray(products.reshape(-1, len(shift.T)))

        moved = jacobian(second_moments, x, space.lower, space.upper, np.abs(x) + 0.1)
        own, *changes = np.hstack([second_moments(x[:, None]), moved]).T.reshape(
            -1, len(window), len(window)
        )
        m, *slopes = ((self._left @ each * self._right).sum(axis=1) for each in (own, *changes))
        whiten = whitening(scores @ scores.T / windows.n, "covariance")
        weighted, *directions = np.array([m - self._target[:, 0], *slopes]) @ whiten.T @ whiten

        def sample(weights: Floats) -> Floats:
            return np.asarray(window * (weights @ scores) @ window.T / windows.n)

        rows, less_spread = [], own - sample(weighted)
        for direction, change in zip(directions, changes, strict=True):
            row = self._response(direction, less_spread) + self._response(
                weighted, change - sample(direction)
            )
            rows.append(np.append(row, direction[len(row) :]))
        return np.asarray(-windows.n * np.array(rows))

    def _response(self, weights: Floats, products: Floats) -> Floats:
        """Return how a weighted sum of expected scores falls with each score of the regressions."""
        series = np.arange(self._windows.values.shape[1])[:, None]
        forms = (self._owners[0] == series) * weights @ self._right
        forms += (self._owners[1] == series) * weights @ self._left
        return np.ravel(forms @ products @ self._regressors.T @ self._inverse)


def estimate(
    problem: Problem,
    lags: Any = None,
    auxiliary: int = 2,
    simulations: int | None = None,
    rng: Seed = None,
) -> Estimate:
    """Make the auxiliary model's expected score as small as its covariance allows."""
    space, family, own = problem.space, problem.space.family, problem.space.lags
    chosen = sorted({1, *own, max(own, default=0) + 1}) if lags is None else lag_option(lags)
    options = {"auxiliary": int(check_choice("auxiliary", auxiliary, (1, 2))), "lags": list(chosen)}
    if simulations is not None:
        most = max(MAX_LENGTH // len(problem.counts), 1)
        simulations = check_integer("simulations", simulations, 1, most)
    elif rng is not None:
        raise ValueError("rng has no use without simulations: the expected score is exact.")
    windows = Windows(problem.counts, chosen).require(len(chosen))
    regression = Auxiliary(windows, with_variance=auxiliary == 2)
    scores, starts = regression.scores(windows), problem.starts()
    conditions = Conditions(
        # As in GMM, a condition is the sample mean, here zero, less its expectation.
        lambda values: -regression.expected(family.moments(values, windows.span)),
        lambda x: scores,
        windows,
        influence=partial(regression.influence, space),
        inflation=1 + 1 / simulations if simulations else 1.0,
    )
    fit = LeastSquares(problem, conditions, "covariance", starts[:, 0])
    if simulations is None:
        return fit.report(fit.solve(starts), options)
    # An integer is kept as it is, so that a refit or a stored fit names the same random numbers.
    generator = check_rng(rng)
    seed = int(rng if isinstance(rng, int | np.integer) else generator.integers(2**53))

    def simulated(x: Floats) -> Floats:
        n, draws = simulations * len(problem.counts), np.random.default_rng(seed)
        series = Windows(family.simulate(space.params(x), n, draws), chosen)
        return np.asarray(-fit.whiten @ regression.scores(series).mean(axis=1, keepdims=True))

    start = Climb(fit.objective, space.lower, space.upper, NO_HINTS).best_start(starts)
    x, converged = _search(problem, simulated, start)
    found = fit.solve(x[:, None])
    found = found._replace(x=_onto_bounds(space, fit, x, simulations), converged=converged)
    return fit.report(found, options | {"simulations": simulations, "rng": seed}, simulated(x))


@np.errstate(all="ignore")
def _onto_bounds(space: Space, fit: LeastSquares, x: Floats, times: int) -> Floats:
    """Move coordinates onto the bounds that only the noise of the simulation keeps them from.

    A step of the simulated objective can stop the search just short of a bound. The exact score
    shows this: it is smaller at the bound, and differs by less than the simulation's own error.
    """
    for i, (lower, upper) in enumerate(zip(space.lower, space.upper, strict=True)):
        moved = x.copy()
        moved[i] = lower if x[i] - lower <= upper - x[i] else upper
        here, there = fit.residual(np.column_stack([x, moved])).T
        if there @ there <= here @ here and (there - here) @ (there - here) < 1 / times:
            x = moved
    return x


def _search(problem: Problem, residual: Objective, x: Floats) -> tuple[Floats, bool]:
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
