"""Estimators that only a simulation study may use, exactly as the sources print them.

The oracles average the true innovations, which no user observes. The raw forms return values
outside the parameter space, where ``model.fit`` returns the nearest admissible point.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from inma._base.typing import Integers
from inma.distributions._law import draw
from inma.models._inar import INAR
from inma.models._inma import INMA, INMAFamily
from inma.models._model import Model
from inma.operators import PoissonThinning

_POWER_SERIES = ("raw-yw", "oracle-cls", "oracle-fgls")
METHODS = ("raw-cls", *_POWER_SERIES)

# The power-series distributions have the variance mean + sign * mean**2 / size.
_SIGNS = {"poisson": 0, "geometric": 1, "negbin": 1, "bernoulli": -1, "binomial": -1}


def methods_for(model: Model, exog: Any) -> tuple[str, ...]:
    """Return the formulas that the sources give for `model`. None of them takes covariates."""
    if exog is not None:
        return ()
    if isinstance(model, INMA) and (model.q, model.thinning) == (1, "poisson"):
        return _POWER_SERIES if model.innovation in _SIGNS and len(model.param_names) == 2 else ()
    plain = INAR(model.p) if isinstance(model, INAR) else INMA()
    return ("raw-cls",) if model == plain else ()


def simulate(
    model: Any, params: Mapping[str, float], n: int, rng: np.random.Generator
) -> tuple[Integers, Integers]:
    """Return a series with Poisson thinning, and its innovations from time 1 on."""
    innovations = draw(INMAFamily(model).dynamics.innovations(dict(params)), n + 1, rng)[:, 0]
    carried = PoissonThinning(params["beta1"]).sample(innovations[:-1], rng=rng)
    return innovations[1:] + carried, innovations[1:]


def estimate(method: str, model: Any, y: Integers, innovations: Integers | None) -> list[float]:
    """Return the estimates in the model's order, inside their ranges or not."""
    with np.errstate(divide="raise", invalid="raise"):
        if method == "raw-cls":  # Martin, Tremayne and Jung (2012), section 3.4
            if isinstance(model, INAR):
                return autoregression(y, model.p)
            slope, intercept = autoregression(y, 1)
            return [slope / (1 - slope), intercept]
        sign, size = _SIGNS[model.innovation], model.size or 1
        if method == "raw-yw" or innovations is None:
            mean = _matching_mean(y, sign / size)
        else:
            mean = _oracle_mean(y, innovations, weighted=method == "oracle-fgls")
        theta = mean / (size + sign * mean)
        return [float(y.mean() / mean - 1), float(theta)]


def autoregression(y: Integers, p: int) -> list[float]:
    """Return the least-squares slopes on `p` lags, and then the intercept."""
    lagged = [y[p - lag : len(y) - lag] for lag in range(1, p + 1)]
    regressors = np.column_stack([*lagged, np.ones(len(y) - p)])
    coefficients, _, rank, _ = np.linalg.lstsq(regressors, y[p:])
    if rank <= p:
        raise ValueError("the lagged counts are collinear, so the regression has no solution")
    return list(map(float, coefficients))


def _matching_mean(y: Integers, excess: float) -> np.float64:
    """Mahmoudi and Rostami (2020), section 4: match the mean and the lag-1 autocovariance.

    The innovations' mean m solves ``covariance = (mean - m) * (1 + excess * m)``.
    """
    mean = y.mean()
    covariance = np.dot(y[1:] - mean, y[:-1] - mean) / np.float64(len(y) - 1)
    slope = 1 - excess * mean
    discriminant = slope**2 + 4 * excess * (mean - covariance)
    if discriminant < 0:
        raise ValueError("the Yule-Walker equations have no real solution")
    return np.float64(2 * (mean - covariance) / (slope + np.sqrt(discriminant)))


def _oracle_mean(y: Integers, innovations: Integers, *, weighted: bool) -> np.float64:
    """Mahmoudi and Rostami (2020), sections 3.2 and 3.3."""
    now, before = innovations[1:], innovations[:-1]
    mean = now.sum() / np.float64(len(now))
    if weighted:
        beta = y.mean() / mean - 1
        # As printed. It subtracts beta * before from a term that does not contain it, so the
        # variance is too small and some weights can be huge or negative.
        variance = np.sum((now - mean) ** 2 - beta * before) / (len(y) - 2)
        mean = np.average(now, weights=1 / (beta * before + variance))
    return np.float64(mean)
