"""Load the counts and covariates that a request names."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from inma._base import resources
from inma._base.censoring import MISSING, unseen, with_codes, with_ranges
from inma._base.covariates import seasonal_terms
from inma._cli._request import STEPS, Request
from inma._reading import Options, Reading, read
from inma._reading.options import listing, period_labels, quoted


@dataclass(frozen=True)
class Data:
    """A request with what its file holds.

    The counts run from the first known one to the last. The file's covariates and the offset start
    with them, and go on into the future as far as they are complete.
    """

    request: Request
    counts: pd.DataFrame
    covariates: pd.DataFrame
    offset: Any  # None, a Series, or a DataFrame with a column for each series
    notes: list[str]

    @property
    def names(self) -> list[str]:
        return list(self.counts.columns)

    @property
    def y(self) -> "pd.Series[float] | pd.DataFrame":
        return self.counts if self.names[1:] else self.counts.iloc[:, 0]

    @property
    def takes_each(self) -> bool:
        """Whether each series is forecast on its own."""
        return self.request.each or len(self.names) > 2

    @property
    def default_steps(self) -> int:
        """Forecast as far as the file gives covariates, or else the usual horizon."""
        return len(self.covariates) - len(self.counts) if self.request.covariate_columns else STEPS

    @property
    def unseen(self) -> dict[str, int]:
        """The numbers of missing and of censored counts."""
        return unseen(with_codes(np.where(self.counts.isna(), MISSING, 0), self.counts))

    def regressors(self, steps: int = 0) -> dict[str, Any]:
        """Return ``exog`` and ``offset``, with a row for each count and for ``steps`` more."""
        request = self.request
        if request.covariate_columns and steps > self.default_steps:
            needed = listing([*self.covariates, *request.exposure])
            raise ValueError(
                f"A forecast of {steps} periods needs {needed} for each, but the file gives them "
                f"for {self.default_steps}. After the last count, add rows with the date and the "
                "covariates, and leave the count empty."
            )
        # Without a season, the trend is the change over the whole series.
        period, harmonics = float(max(len(self.counts), 2)), 0
        if request.season and request.season > 1:  # the pool makes its own seasonal terms
            period, harmonics = request.season, int(not request.takes_pool)
        terms = seasonal_terms(self.counts.index, period, harmonics, trend=True, steps=steps)
        exog, times = terms if request.trend else terms.drop(columns="trend"), terms.index
        if request.exog:
            exog = pd.concat([self.covariates.iloc[: len(times)].set_axis(times), exog], axis=1)
        offset = self.offset.iloc[: len(times)].set_axis(times) if request.exposure else None
        return {"exog": exog if exog.shape[1] else None, "offset": offset}

    def only(self, series: int) -> "Data":
        """Keep one series, with its own exposure."""
        offset = self.offset.iloc[:, series] if np.ndim(self.offset) == 2 else self.offset
        return replace(self, counts=self.counts.iloc[:, [series]], offset=offset)

    def describe(self) -> str:
        subject = f"{len(self.names):,} series" if self.names[2:] else " and ".join(self.names)
        first, last = period_labels(self.counts.index, [0, -1])
        described = f"{subject}, {len(self.counts):,} periods from {first} to {last}"
        return described + "".join(f", {n:,} {kind}" for kind, n in self.unseen.items() if n)


def load(request: Request) -> Data:
    """Read the file or data set."""
    path = resources.locate_counts(request.data)
    settings: Any = {k: tuple(v) if isinstance(v, list) else v for k, v in request.reading.items()}
    by_series = len(request.exposure) == 1 and request.exposure[0] not in request.exog
    try:
        reading = read(path, Options(**settings), tuple(request.covariate_columns), by_series)
        return _trimmed(reading, request)
    except ValueError as error:
        raise ValueError(f"{request.data}: {error}") from None


def _trimmed(reading: Reading, request: Request) -> Data:
    counts, covariates, notes = reading.counts, reading.covariates, list(reading.notes)
    recorded = counts if reading.censored is None else counts.fillna(reading.censored[0])
    first, last = np.flatnonzero(recorded.notna().any(axis=1))[[0, -1]]
    if last + 1 < len(counts) and not request.covariate_columns:
        end = period_labels(counts.index, [last])[0]
        notes.append(f"The counts end at {end}; the empty rows after it are the future.")
    counts, covariates = with_ranges(counts, reading.censored), covariates.iloc[first:]
    counts = counts.iloc[first : last + 1]
    for column, row in np.argwhere(covariates.iloc[: len(counts)].isna().T)[:1]:
        raise ValueError(
            f"The covariate {quoted(covariates.columns[column])} has no value for "
            f"{period_labels(covariates.index, [row])[0]}. It needs one in every period, even "
            "where the count is missing."
        )
    covariates, width = covariates[covariates.notna().all(axis=1).cummin()], len(set(request.exog))
    exposure = covariates.iloc[:, width:]
    if set(request.exposure) & set(request.exog):
        exposure = covariates.iloc[:, list(map(request.covariate_columns.index, request.exposure))]
    offset = _offset(exposure, counts.columns) if request.exposure else None
    return Data(request, counts, covariates.iloc[:, :width], offset, notes)


def _offset(exposure: pd.DataFrame, names: "pd.Index[str]") -> Any:
    if exposure.shape[1] not in (1, len(names)):
        raise ValueError(
            f"--exposure takes one column, or one for each of the {len(names)} series."
        )
    for row, column in np.argwhere(exposure <= 0)[:1]:
        raise ValueError(
            f"The exposure {quoted(exposure.columns[column])} is {exposure.iloc[row, column]:g} "
            f"for {period_labels(exposure.index, [row])[0]}, but must be positive."
        )
    is_shared = exposure.shape[1] == 1
    return np.log(exposure.iloc[:, 0] if is_shared else exposure.set_axis(names, axis=1))
