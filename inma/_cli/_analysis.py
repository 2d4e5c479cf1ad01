"""The work that ``inma fit`` prints and ``inma report`` lays out."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import inma
from inma._base.covariates import Regressors
from inma._cli._data import Data, future_regressors
from inma._cli._request import Request
from inma._results.comparison import rank
from inma._results.fit import Fit
from inma._results.forecast import Forecast
from inma._results.pool.pool import Pool
from inma.diagnostics import Diagnosis

# The checks and scores of a long series cover this many of its latest periods. More would only make
# the user wait, and fail every model for faults that are too small to matter.
CHECKED = 2000


class Results(NamedTuple):
    """All that ``inma fit`` found for one series, or for two together."""

    request: Request
    data: Data
    comparison: pd.DataFrame | None
    fit: Fit | Pool
    checks: Diagnosis | str
    ahead: Forecast | None

    def forecast_table(self) -> pd.DataFrame:
        assert self.ahead is not None
        return forecast_table(self.ahead, list(self.data.counts.columns), self.request.level)


def check(data: Data, request: Request, steps: int) -> None:
    """Refuse what is sure to fail, before the fitting starts."""
    each = request.takes_each(data.counts.shape[1])
    if each and (len(request.models) > 1 or request.method != "ml"):
        raise ValueError(
            "Each series is forecast on its own, by the pool or by one --model with --method ml. "
            "For anything else, choose one or two series with --columns."
        )
    for model in map(inma.parse_model, request.models):
        if model.n_series != (1 if each else data.counts.shape[1]):
            advice = (
                "Choose one with --columns, add --each, or give a model of two such as BINMA"
                if model.n_series == 1
                else "Name two with --columns, or choose a model of one series such as INMA"
            )
            raise ValueError(
                f"{model!r} is a model of {model.n_series} series, but {request.data} gives "
                f"{data.describe()}. {advice}."
            )
    if (data.exog is not None or request.exposure) and request.method != "ml":
        raise ValueError("Covariates, an exposure, seasons and a trend need --method ml.")
    if steps:
        future_regressors(data, request, steps)


def choose(
    data: Data, request: Request, scored: bool = True
) -> tuple[pd.DataFrame | None, Fit | Pool]:
    """Return the pool or the one model named; or else a comparison, with its best fit.

    The scores take longer than the fits, and exact ML can rank the models without them.
    """
    if request.takes_pool(data.counts.shape[1]):
        return None, inma.auto(data.y, request.season, **data.regressors)
    if len(request.models) == 1:
        return None, inma.parse_model(request.models[0]).fit(
            data.y, request.method, **data.regressors
        )
    rng = np.random.default_rng(request.seed) if scored or request.method != "ml" else None
    table = rank(
        data.y, request.models or None, Regressors(**data.regressors), request.method, rng, CHECKED
    )
    best = table["fit"].iloc[0]
    if not isinstance(best, Fit):
        raise ValueError(f"No model could be fitted. {table.index[0]}: {table['note'].iloc[0]}")
    return table.drop(columns="fit"), best


def diagnose(fit: Fit | Pool, request: Request) -> Diagnosis | str:
    """Return what the checks found, or why they could not be run."""
    try:
        return fit.diagnose(last=CHECKED, rng=request.seed)
    except ValueError as error:
        return f"The checks could not be run: {error}"


def forecast_each(data: Data, request: Request, steps: int, n_jobs: int) -> pd.DataFrame:
    later = future_regressors(data, request, steps)
    whole = {k: v if v is None else pd.concat([v, later[k]]) for k, v in data.regressors.items()}
    choice: dict[str, Any] = (
        {"model": request.models[0]} if request.models else {"season": request.season}
    )
    table = inma.forecast_each(data.counts, steps, request.level, **choice, **whole, n_jobs=n_jobs)
    return table.astype({"period": str})


def forecast(fit: Fit | Pool, data: Data, request: Request, steps: int) -> Forecast:
    return fit.forecast(steps, **future_regressors(data, request, steps), rng=request.seed)


def estimates(fit: Fit) -> pd.DataFrame:
    """Return a row for each parameter, with its standard error and 95% interval."""
    return pd.DataFrame({"estimate": fit.params, "std_error": fit.bse}).join(fit.conf_int())


def forecast_table(ahead: Forecast, names: list[str], level: float) -> pd.DataFrame:
    """Return a row for each series and period, with the mean, median, mode and interval."""
    points = {"mean": ahead.mean, "median": ahead.median, "mode": ahead.mode}
    bounds, parts = ahead.interval(level), {}
    for j, name in enumerate(names):
        part = pd.DataFrame({kind: pd.DataFrame(points[kind]).iloc[:, j] for kind in points})
        part[["lower", "upper"]] = bounds.iloc[:, 2 * j : 2 * j + 2].to_numpy()
        parts[name] = part.set_axis(part.index.astype(str))
    return pd.concat(parts, names=["series", "period"])
