"""Forecast many series, each on its own."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from inma._base.counts import check_counts
from inma._base.covariates import Regressors, check_regressors
from inma._base.domains import OPEN_UNIT, check_integer, check_number
from inma._base.limits import MAX_HORIZON
from inma._base.parallel import stream_tasks
from inma._base.typing import Floats
from inma._results.pool.pool import auto, check_season
from inma.models import Model, parse_model

# A count is unusual if one as high had less than this chance. Its note then starts with these
# words.
_UNUSUAL_TAIL, UNUSUAL = 0.01, "Unusually high:"
_FIGURES: dict[str, Any] = {"mean": float, "median": "Int64", "lower": "Int64", "upper": "Int64"}


def forecast_each(
    frame: pd.DataFrame,
    steps: int = 6,
    level: float = 0.9,
    *,
    season: float | None = None,
    model: Model | str | None = None,
    exog: Any = None,
    offset: Any = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Forecast every column of a table on its own, by :func:`auto`.

    Parameters
    ----------
    frame : DataFrame
        A column of counts for each series, and a row for each time.
    steps : int
        The horizon.
    level : float
        The probability of the intervals.
    season : float, optional
        As for :func:`auto`.
    model : Model or str, optional
        A model to fit to each series by ML, in place of the pool.
    exog : array_like, optional
        Covariates for all series, with the rows of ``frame`` and then one for each step.
    offset : array_like, optional
        The log of an exposure, with those rows too. A DataFrame gives each series its own column.
    n_jobs : int
        The number of joblib workers, or -1 for all. The answer is the same for any number.
    progress : bool, optional
        Whether to show a progress bar. By default it appears after a few seconds.

    Returns
    -------
    DataFrame
        A row for each series and step: ``series``, ``step``, ``period``, ``mean``, ``median``,
        ``lower``, ``upper`` and ``note``. A series that cannot be forecast has no figures, and the
        reason as its note. A note also says if the latest counts are unusually high.

    Examples
    --------
    >>> import inma
    >>> cases = inma.datasets.load("meningococcal")
    >>> inma.forecast_each(cases, steps=1)[["step", "period", "lower", "upper"]]
       step   period  lower  upper
    0     1  2009-01      1     10
    1     1  2009-01      0      7
    """
    options = {"n_jobs": n_jobs, "progress": progress}
    found = list(forecasts(frame, steps, level, season, model, exog, offset, **options))
    return tabulate(pd.DataFrame(frame), found)


def forecasts(
    frame: pd.DataFrame,
    steps: int,
    level: float,
    season: float | None,
    model: Model | str | None,
    exog: Any,
    offset: Any,
    **parallel: Any,
) -> Iterator[tuple[Floats, str]]:
    """Check a request, and yield each series' figures and note as soon as they are ready."""
    frame = frame if isinstance(frame, pd.DataFrame) else pd.DataFrame(frame)
    steps = check_integer("steps", steps, 1, MAX_HORIZON)
    if frame.empty or not frame.columns.is_unique:
        raise ValueError("frame must have at least one row, and columns that differ in name.")
    if model is not None and season is not None:
        raise ValueError("season is for the pool. Give a model inma.seasonal_terms as exog.")
    # Faults that all the series share are errors, not notes.
    labels = check_counts(pd.Series(0, frame.index), 1)[1]
    labels.check_unbroken(has_season=model is None and season != 1)
    by_series = isinstance(offset, pd.DataFrame)
    if by_series and len(lacking := frame.columns.difference(offset.columns)):
        raise ValueError(f"offset has no column for the series {lacking[0]!r}.")
    given = Regressors(exog, np.zeros(len(offset)) if by_series else offset)
    index = frame.index.append(labels.following(steps))
    check_regressors(given, len(index), index, "count and step")
    chosen = None if model is None else parse_model(model)
    level, season = check_number("level", level, OPEN_UNIT), check_season(season)

    def forecast_one(task: tuple[pd.Series, Any]) -> tuple[Floats, str]:
        y, own_offset = task
        earlier, later = (
            {"exog": _rows(exog, times), "offset": _rows(own_offset, times)}
            for times in (slice(-steps), slice(-steps, None))
        )
        try:
            fit = auto(y, season, **earlier) if chosen is None else chosen.fit(y, **earlier)
            ahead, notes = fit.forecast(steps, **later), [*unusual(fit.latest()), *fit.notes]
        except (ValueError, ArithmeticError) as error:
            return np.full((steps, len(_FIGURES)), np.nan), str(error)
        return np.column_stack([ahead.mean, ahead.median, ahead.interval(level)]), " ".join(notes)

    tasks = [(y, offset[name] if by_series else offset) for name, y in frame.items()]
    return stream_tasks(forecast_one, tasks, description="Series", **parallel)


def tabulate(frame: pd.DataFrame, found: list[tuple[Floats, str]]) -> pd.DataFrame:
    """Lay out what `forecasts` gave for the first so many series."""
    (figures, notes), steps = zip(*found, strict=True), len(found[0][0])
    ahead = check_counts(pd.Series(0, frame.index), 1)[1].following(steps)
    table = pd.DataFrame(np.vstack(figures), columns=list(_FIGURES)).astype(_FIGURES)
    series, step = np.divmod(np.arange(len(table)), steps)
    names = frame.columns.to_flat_index()
    keys = pd.DataFrame({"series": names[series], "step": step + 1, "period": ahead[step]})
    return keys.join(table).assign(note=np.repeat(notes, steps))


def unusual(latest: pd.DataFrame) -> list[str]:
    """Say which of one series' latest counts were far above their forecasts."""
    rows = latest[["observed", "mean", "tail"]].set_axis(latest.index.astype(str)).itertuples()
    return [
        f"{UNUSUAL} {count:,.0f} for {period}, where {mean:,.1f} was expected. A count this high "
        f"had a chance of {f'1 in {1 / tail:,.0f}' if tail > 1e-4 else 'under 1 in 10,000'}."
        for period, count, mean, tail in rows
        if tail < _UNUSUAL_TAIL
    ]


def _rows(table: Any, times: slice) -> Any:
    return table if np.ndim(table) == 0 else getattr(table, "iloc", table)[times]
