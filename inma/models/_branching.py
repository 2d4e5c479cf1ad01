"""The mathematics of X_t = sum of alpha_j thinning X_{t - lag_j}, plus an innovation."""

import math
from collections.abc import Sequence

import numpy as np

from inma._base.limits import MAX_BURN_IN
from inma._base.typing import Floats, Numeric

STATIONARY = "for the series to be stationary"


def guess_alphas(acf: Floats) -> Floats:
    """Turn autocorrelations, by lag and guess, into coefficients whose sum is below one."""
    rho = np.minimum(np.maximum(acf, 0.02), 0.97)
    return np.asarray(rho * rho.max(axis=0) / rho.sum(axis=0))


def autocorrelations(alphas: Sequence[Floats], lags: Sequence[int], max_lag: int) -> Floats:
    """Solve the Yule-Walker equations, by lag and parameter point, to the longest lag or more."""
    p, n_points = lags[-1], len(alphas[0])
    acf = np.ones((max(max_lag, p) + 1, n_points))
    if p > 1:
        system, at = np.tile(np.eye(p + 1), (n_points, 1, 1)), np.arange(1, p + 1)
        for alpha, lag in zip(alphas, lags, strict=True):
            system[:, at, np.abs(at - lag)] -= alpha[:, None]
        acf[: p + 1] = np.linalg.solve(system, np.eye(p + 1)[None, :, :1])[..., 0].T
    for k in range(p + (p > 1), len(acf)):
        acf[k] = sum(alpha * acf[k - lag] for alpha, lag in zip(alphas, lags, strict=True))
    return acf


def autocovariances(
    alphas: Sequence[Floats], lags: Sequence[int], noise: Floats, feedback: Numeric, max_lag: int
) -> Floats:
    """Return the autocovariances.

    The one-step prediction error has the variance ``noise``, plus ``feedback`` times that of X.
    """
    acf = autocorrelations(alphas, lags, max_lag)
    explained = sum(alpha * acf[lag] for alpha, lag in zip(alphas, lags, strict=True))
    return np.asarray(acf[: max_lag + 1] * noise / np.maximum(1 - explained - feedback, 0.0))


def forgetting_time(total: float, longest_lag: int, tolerance: float) -> int:
    """Return the steps after which an individual's expected descendants fall below a tolerance."""
    if total >= 1:  # only covariates of the thinning can do this
        raise ValueError(
            f"The thinning parameters sum to {total:.4g}, so there is no stationary distribution "
            "to start a simulation from."
        )
    generations = math.log(tolerance) / math.log(max(total, tolerance))
    steps = longest_lag * math.ceil(generations)
    if steps > MAX_BURN_IN:
        raise ValueError(
            f"The thinning parameters sum to {total:.8g}, so close to 1 that reaching the "
            f"stationary distribution would take more than {MAX_BURN_IN:,} steps."
        )
    return steps
