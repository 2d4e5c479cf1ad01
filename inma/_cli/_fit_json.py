"""What ``inma fit --json`` prints for a program. Released keys must stay."""

import json
from contextlib import suppress
from typing import Any

import pandas as pd

from inma import Pool, __version__
from inma._base.limits import TooCostly
from inma._cli import _sentences
from inma._cli._analysis import CHECKED, Results, estimates
from inma._cli._data import Data

# A pool's far tail reaches to some 30 times the mean, which for large counts is too long to list.
# A list of probabilities that is longer than this ends where only so much is left.
_ALWAYS_LISTED, _LEFT_OUT = 10_000, 1e-4


def one_fit(results: Results) -> str:
    """Describe a fit. For a pool, the keys that need one model are those of its best member."""
    parts, best, comparison = results.parts, results.best, results.comparison
    if isinstance(best, Pool):
        comparison, best = best.compare(CHECKED).drop(columns="fit"), best.best
    if comparison is not None:
        comparison = comparison.astype({"parameters": "Int64", "nobs": "Int64"}).reset_index()
    table, effects = estimates(best), results.table("effects").reset_index()
    criteria: dict[str, float | None] = dict.fromkeys(("llf", "aic", "bic"))
    with suppress(TooCostly):
        criteria = {name: getattr(best, name) for name in criteria}
    checks = [part.checks.table for part in parts if not isinstance(part.checks, str)]
    notes = [n for part in parts for n in (*part.fit.notes, part.checks) if isinstance(n, str)]
    pools = {
        part.data.names[0]: {"weights": part.fit.weights.to_dict(), "findings": part.fit.findings}
        for part in parts
        if isinstance(part.fit, Pool)
    }
    found = {
        "comparison": None if comparison is None else comparison.to_dict("records"),
        "model": repr(best.model),
        "method": best.method,
        "params": table["estimate"].to_dict(),
        "bse": table["std_error"].to_dict(),
        "conf_int": table[["lower", "upper"]].to_dict("index"),
        **criteria,
        "nobs": int(best.nobs),
        "converged": bool(best.converged),
        "on_boundary": bool(best.on_boundary),
        "notes": list(dict.fromkeys(notes)),
        "pool": pools[results.data.names[0]] if isinstance(results.best, Pool) else None,
        "pools": pools,
        "effects": effects.assign(sentence=_sentences.effects(results)).to_dict("records"),
        "exposure": " ".join(_sentences.exposure(results)) or None,
        "relation": " ".join(_sentences.relation(results)) or None,
        "unusual": _sentences.unusual(results),
        "backtest": [row for part in parts for row in part.backtest],
        "checks": pd.concat(checks).to_dict("records") if checks else None,
        "forecast": _forecast(results) if results.data.request.forecast else None,
    }
    return _dumps(results.data, found)


def many_series(data: Data, table: pd.DataFrame) -> str:
    """Describe the forecasts of each series on its own."""
    forecast = {"level": data.request.level, "steps": table.to_dict("records")}
    return _dumps(data, {"forecast": forecast})


def _dumps(data: Data, found: dict[str, Any]) -> str:
    times = data.counts.index.astype(str)
    described = {
        "source": data.request.data,
        "columns": data.names,
        "start": times[0],
        "end": times[-1],
        "length": len(times),
        **data.unseen,
        "notes": data.notes,
    }
    whole = {"inma": __version__, "data": described, **found}
    with_nulls = json.loads(json.dumps(whole), parse_constant=lambda _: None)  # JSON has no NaN
    return json.dumps(with_nulls, indent=2)


def _forecast(results: Results) -> dict[str, Any]:
    rows = results.table("outlook").reset_index().to_dict("records")
    tables = [table for part in results.parts for table in part.by_series(part.ahead.pmf).values()]
    for row, pmf in zip(rows, (pmf for table in tables for pmf in table.to_numpy()), strict=True):
        length = max(pmf.cumsum().searchsorted(1 - _LEFT_OUT) + 1, _ALWAYS_LISTED)
        row["pmf"] = pmf[:length].tolist()
    return {
        "level": results.data.request.level,
        "monte_carlo_error": max(float(part.ahead.monte_carlo_error) for part in results.parts),
        "steps": rows,
        "totals": results.table("totals").reset_index().to_dict("records"),
    }
