"""What ``inma fit --json`` prints for a program. Released keys must stay."""

import json
from typing import Any

import pandas as pd

from inma._base.limits import TooCostly
from inma._cli._analysis import CHECKED, Results, estimates
from inma._cli._data import Data
from inma._cli._request import Request
from inma._results.fit import Fit
from inma._results.pool.pool import Pool
from inma._version import __version__


def one_fit(results: Results) -> str:
    """Describe a fit. For a pool, the keys that need one model are those of its best member."""
    request, data, comparison, fit, checks, ahead = results
    pool, best = (fit, fit.best) if isinstance(fit, Pool) else (None, fit)
    if pool is not None:
        comparison = pool.compare(CHECKED).drop(columns="fit")
    if comparison is not None:
        comparison = comparison.astype({"parameters": "Int64", "nobs": "Int64"}).reset_index()
    table = estimates(best)
    found = {
        "comparison": None if comparison is None else comparison.to_dict("records"),
        "model": repr(best.model),
        "method": best.method,
        "params": table["estimate"].to_dict(),
        "bse": table["std_error"].to_dict(),
        "conf_int": table[["lower", "upper"]].to_dict("index"),
        **_criteria(best),
        "nobs": int(best.nobs),
        "converged": bool(best.converged),
        "on_boundary": bool(best.on_boundary),
        "notes": [*fit.notes, checks] if isinstance(checks, str) else list(fit.notes),
        "pool": pool and {"weights": pool.weights.to_dict(), "findings": pool.findings},
        "checks": None if isinstance(checks, str) else checks.table.to_dict("records"),
        "forecast": None if ahead is None else _forecast(results),
    }
    return _dumps(request, data, found)


def many_series(request: Request, data: Data, table: pd.DataFrame) -> str:
    """Describe the forecasts of each series on its own."""
    forecast = {"level": request.level, "steps": table.to_dict("records")}
    return _dumps(request, data, {"forecast": forecast})


def _dumps(request: Request, data: Data, found: dict[str, Any]) -> str:
    times = data.counts.index.astype(str)
    described = {
        "source": request.data,
        "columns": list(data.counts.columns),
        "start": times[0],
        "end": times[-1],
        "length": len(times),
        "missing": int(data.counts.isna().to_numpy().sum()),
        "notes": data.notes,
    }
    whole = {"inma": __version__, "data": described, **found}
    with_nulls = json.loads(json.dumps(whole), parse_constant=lambda _: None)  # JSON has no NaN
    return json.dumps(with_nulls, indent=2)


def _criteria(fit: Fit) -> dict[str, float | None]:
    try:
        return {"llf": fit.llf, "aic": fit.aic, "bic": fit.bic}
    except TooCostly:
        return dict.fromkeys(("llf", "aic", "bic"))


def _forecast(results: Results) -> dict[str, Any]:
    ahead, names = results.ahead, list(results.data.counts.columns)
    assert ahead is not None
    rows = results.forecast_table().reset_index().to_dict("records")
    tables = [ahead.pmf] if len(names) == 1 else [ahead.pmf[name] for name in names]
    pmfs = [pmf for table in tables for pmf in table.to_numpy().tolist()]
    return {
        "level": results.request.level,
        "monte_carlo_error": float(ahead.monte_carlo_error),
        "steps": [row | {"pmf": pmf} for row, pmf in zip(rows, pmfs, strict=True)],
    }
