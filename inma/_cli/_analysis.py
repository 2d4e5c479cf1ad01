"""The work that ``inma fit`` prints and ``inma report`` lays out."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from inma import Fit, Forecast, Pool, auto, parse_model
from inma._base.covariates import Regressors
from inma._base.seasons import season_of
from inma._base.typing import Floats
from inma._cli._data import Data
from inma._results import many
from inma._results.comparison import quick_pair_models, rank
from inma.diagnostics import Diagnosis

# The checks and scores of a long series cover this many of its latest periods. More would only make
# the user wait, and fail every model for faults that are too small to matter.
CHECKED = 2000
_REFITS = 2  # in a backtest


@dataclass(frozen=True)
class Part:
    """A fit or a pool with the series that it forecasts: one, or two together."""

    data: Data
    fit: Fit | Pool

    def by_series(self, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """Split a table whose columns stand under the name of each series, if there are two."""
        names = self.data.names
        return {name: pd.DataFrame(table[name]) if names[1:] else table for name in names}

    @cached_property
    def checks(self) -> Diagnosis | str:
        """What the checks found, or why they could not be run."""
        try:
            return self.fit.diagnose(last=CHECKED, rng=self.data.request.seed)
        except ValueError as error:
            return f"The checks could not be run: {error}"

    def failed(self, column: str) -> list[str]:
        """Return the ``check`` or the ``reading`` of each check that failed."""
        if isinstance(self.checks, str):
            return []
        return list(self.checks.table[column][~self.checks.table["passed"]])

    @cached_property
    def ahead(self) -> Forecast:
        steps = self.data.request.forecast
        given = self.data.regressors(steps)
        later = {name: rows.iloc[-steps:] for name, rows in given.items() if rows is not None}
        return self.fit.forecast(steps, **later, rng=self.data.request.seed)

    @cached_property
    def outlook(self) -> pd.DataFrame:
        """A row for each series and period, with the mean, median, mode and interval."""
        interval = self.ahead.interval(self.data.request.level)
        ends = pd.concat(self.by_series(interval.set_axis(interval.index.astype(str))))
        points = {k: np.ravel(getattr(self.ahead, k), "F") for k in ("mean", "median", "mode")}
        return pd.DataFrame(points | dict(ends)).rename_axis(["series", "period"])

    @cached_property
    def totals(self) -> pd.DataFrame:
        """A row for each series, with the mean and the interval of its sum over the forecast."""
        total = self.ahead.total(rng=self.data.request.seed)
        lower, upper = np.atleast_2d(total.interval(self.data.request.level)).T
        figures = {"mean": np.ravel(total.mean), "lower": lower, "upper": upper}
        return pd.DataFrame(figures, pd.Index(self.data.names, name="series"))

    @cached_property
    def effects(self) -> pd.DataFrame:
        """The effects of the file's covariates and of a trend, by series and covariate."""
        table, names = self.fit.effects(), self.data.names
        table = table if names[1:] else pd.concat({names[0]: table}, names=["series"])
        return table[table.index.isin([*self.data.covariates, "trend"], level="covariate")]

    @cached_property
    def unusual(self) -> list[tuple[str, str]]:
        """The series and a sentence for each of the latest counts far above its forecast."""
        with suppress(ValueError):  # the checks give the reason
            latest = self.by_series(self.fit.latest())
            return [(name, said) for name, own in latest.items() for said in many.unusual(own)]
        return []

    @cached_property
    def backtest(self) -> list[dict[str, Any]]:
        """Forecast the last periods one step ahead, and as far as the forecast goes.

        It takes fewer periods if the counts before them cannot be fitted, as before a law came in.
        """
        periods = self.data.request.backtest
        while periods:
            furthest = min(self.data.request.forecast, (len(self.data.counts) - periods) // 2)
            with suppress(ValueError):
                return [row for h in sorted({1, furthest or 1}) for row in self._scored(periods, h)]
            periods //= 2
        return []

    def _scored(self, periods: int, steps: int) -> Iterator[dict[str, Any]]:
        counts, request = self.data.counts, self.data.request
        start, every = len(counts) - periods - steps + 1, math.ceil(periods / _REFITS)
        rolled = self.fit.rolling_scores(start, steps, every, level=request.level, rng=request.seed)
        # A naive forecast is the last known count, or that of the same season. The better counts.
        cycle = round(request.season or season_of(counts.index))
        lags = {steps, math.ceil(steps / cycle) * cycle if cycle < start else steps}
        for name, y in counts.items():
            suffix = f"[{name}]" if counts.shape[1] > 1 else ""
            own = {k: rolled[k + suffix] for k in ("observed", "mean", "lower", "upper")}
            naive = {str(lag): y.ffill().shift(lag) for lag in lags}
            if len(table := pd.DataFrame(own | naive, rolled.index).dropna()):
                # By absolute errors, the true mean of rare counts would lose to a forecast of zero.
                errors = table.sub(table["observed"], axis=0).pow(2).mean() ** 0.5
                inside = int(table["observed"].between(table["lower"], table["upper"]).sum())
                row = {"series": name, "steps": steps, "periods": len(table), "inside": inside}
                yield row | {"error": errors["mean"], "naive_error": errors[list(naive)].min()}


@dataclass(frozen=True)
class Results:
    """All that ``inma fit`` found for one series or two.

    Two series have a part each, unless a model was asked for. ``best`` is then the joint model
    that leads the ``comparison``, and otherwise the one part's fit.
    """

    data: Data
    parts: list[Part]
    best: Fit | Pool
    comparison: pd.DataFrame | None = None

    def table(self, kind: str) -> pd.DataFrame:
        """Join the parts' ``outlook``, ``totals`` or ``effects``."""
        return pd.DataFrame(pd.concat([getattr(part, kind) for part in self.parts]))


def check(data: Data) -> None:
    """Refuse what is sure to fail, before the fitting starts."""
    request = data.request
    if data.takes_each and (len(request.models) > 1 or request.method != "ml" or request.backtest):
        raise ValueError(
            "Each series is forecast on its own, by the pool or by one --model with --method ml, "
            "and with no --backtest. For anything else, choose one or two series with --columns."
        )
    for model in map(parse_model, request.models):
        if model.n_series != (1 if data.takes_each else len(data.names)):
            advice = "Choose one with --columns, add --each, or give a model of two such as BINMA"
            if model.n_series == 2:
                advice = "Name two with --columns, or choose a model of one series such as INMA"
            raise ValueError(
                f"{model!r} is a model of {model.n_series} series, but {request.data} gives "
                f"{data.describe()}. {advice}."
            )
    if request.method != "ml" and Regressors(**data.regressors()).given:
        raise ValueError("Covariates, an exposure, seasons and a trend need --method ml.")
    if request.backtest > len(data.counts) - 2:
        raise ValueError(f"--backtest must leave two of the {len(data.counts)} periods to fit.")
    data.regressors(request.forecast)


def analyse(data: Data, scored: bool = True) -> Results:
    """Fit the pools, or the one model named, or the best of several.

    The scores take longer than the fits, and exact ML can rank the models without them.
    """
    request = data.request
    if request.takes_pool:
        return _pooled(data)
    if len(request.models) == 1:
        fit = parse_model(request.models[0]).fit(data.y, request.method, **data.regressors())
        return Results(data, [Part(data, fit)], fit)
    rng = np.random.default_rng(request.seed) if scored or request.method != "ml" else None
    best, comparison = _ranked(data, request.models or None, rng)
    return Results(data, [Part(data, best)], best, comparison)


def _pooled(data: Data) -> Results:
    """Give each series its pool. For two, also rank the joint models that are quick."""
    singles = map(data.only, range(len(data.names)))
    parts = [Part(one, auto(one.y, data.request.season, **one.regressors())) for one in singles]
    if len(parts) == 2:
        has_covariates = bool(Regressors(**data.regressors()).given)
        models = quick_pair_models(data.counts.to_numpy(float), has_covariates)
        with suppress(ValueError):  # the pools do without the joint models
            return Results(data, parts, *_ranked(data, models, None))
    return Results(data, parts, parts[0].fit)


def _ranked(data: Data, models: Any, rng: np.random.Generator | None) -> tuple[Fit, pd.DataFrame]:
    table = rank(data.y, models, Regressors(**data.regressors()), data.request.method, rng, CHECKED)
    if not isinstance(best := table["fit"].iloc[0], Fit):
        raise ValueError(f"No model could be fitted. {table.index[0]}: {table['note'].iloc[0]}")
    return best, table.drop(columns="fit")


def forecast_each(data: Data, n_jobs: int = 1) -> Iterator[tuple[Floats, str]]:
    """Yield each series' figures and note, for `inma._results.many.tabulate`."""
    request, steps = data.request, data.request.forecast
    model, season = (request.models[0], None) if request.models else (None, request.season)
    given = data.regressors(steps)
    return many.forecasts(data.counts, steps, request.level, season, model, **given, n_jobs=n_jobs)


def estimates(fit: Fit) -> pd.DataFrame:
    """Return a row for each parameter, with its standard error and 95% interval."""
    return pd.DataFrame({"estimate": fit.params, "std_error": fit.bse}).join(fit.conf_int())
