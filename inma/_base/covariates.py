"""Covariates: checking them, and making the usual ones."""

from collections.abc import Sequence, Sized
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from inma._base.calendar import Effect, changes
from inma._base.counts import Labels
from inma._base.dates import DATED, as_dates, first_difference, without_arrow
from inma._base.domains import Interval, check_integer, check_number
from inma._base.limits import MAX_HORIZON, MAX_LENGTH
from inma._base.seasons import dates_of
from inma._base.typing import Floats, Integers, Values

# Which distinct row of covariates each time has, where there are none.
NO_COVARIATES = np.zeros(1, np.int64)
CALENDAR = "(calendar)"  # the name of a pool's own column, which no user's is likely to have
# Beyond the first, or in whole numbers beyond the second (days in a month, say), an exposure was
# surely given in place of its logarithm.
_LARGEST_OFFSET, _LARGEST_WHOLE = 50, 20
_COLLINEAR = 1e-7  # the share of a column's spread that is left by rounding alone


class Regressors(NamedTuple):
    """What a user gave beside the counts, not yet checked."""

    exog: Any = None
    offset: Any = None
    thinning_exog: Any = None

    @property
    def given(self) -> list[str]:
        """The names of the arguments that were given."""
        return [name for name, value in zip(self._fields, self, strict=True) if value is not None]


NO_REGRESSORS = Regressors()


@dataclass(frozen=True, eq=False)
class Covariates:
    """Named columns of real numbers, and an offset whose coefficient is 1, by time.

    The offset of a pair may have a column for each series. These act on the mean. ``thinning``
    holds the columns that act on the thinning parameters. ``terms`` made the last columns, and can
    continue them.
    """

    names: tuple[str, ...]
    matrix: Floats
    offset: Floats | None = None
    thinning: "Covariates | None" = None
    terms: "Terms | None" = None

    @property
    def columns(self) -> dict[str, Floats]:
        """The columns by name."""
        return dict(zip(self.names, self.matrix.T, strict=True))

    @cached_property
    def distinct(self) -> tuple[Floats, Floats, Integers]:
        """The distinct rows, their offsets, and which of them each time has."""
        offset = np.zeros(len(self.matrix)) if self.offset is None else self.offset
        columns = [self.matrix, offset, *([self.thinning.matrix] if self.thinning else [])]
        rows, which = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
        width, n_offsets = len(self.names), offset.size // len(offset)
        return rows[:, :width], rows[:, width : width + n_offsets], which.ravel().astype(np.int64)

    @cached_property
    def typical_offsets(self) -> Floats:
        """The mean offset of the first series and of the last, which the search takes out."""
        return np.resize(0.0 if self.offset is None else self.offset.mean(axis=0), 2)

    @cached_property
    def standardisation(self) -> tuple[Floats, Floats]:
        """Each column's mean and standard deviation."""
        return self.matrix.mean(axis=0), self.matrix.std(axis=0)

    def check_identified(self) -> None:
        """Refuse a column that the intercept and the earlier columns already determine."""
        if self.thinning:
            self.thinning.check_identified()
        centre, scale = self.standardisation
        for name, constant in zip(self.names, np.ptp(self.matrix, axis=0) == 0, strict=True):
            if constant:
                raise ValueError(
                    f"The covariate {name!r} is constant. Leave it out: the model has its own "
                    "intercept, 'const'."
                )
        triangle = np.asarray(np.linalg.qr((self.matrix - centre) / scale, mode="r"))
        for name, pivot in zip(self.names, np.abs(triangle.diagonal()), strict=False):
            if pivot < _COLLINEAR * np.sqrt(len(self.matrix)):
                raise ValueError(
                    f"The covariate {name!r} is a linear combination of the intercept and the "
                    "columns before it. Leave one of them out."
                )

    def notes_on_separation(self, counts: Integers) -> list[str]:
        """Name each column whose best coefficient is infinite, because of where the zeros lie."""
        notes = []
        for (name, column), series in product(self.columns.items(), counts.T):
            seen, positive = column[series >= 0], column[series > 0]
            if name == CALENDAR or not len(positive) or np.ptp(seen) == 0:
                continue
            if positive.max() == seen.min() or positive.min() == seen.max():  # all at one end
                others = np.unique(seen[seen != positive[0]])
                where = f"is {others[0]:g}" if len(others) == 1 else f"is not {positive[0]:g}"
                notes.append(
                    f"Every count is 0 where {name!r} {where}, so the likelihood has no finite "
                    "estimate of its coefficient. Rely on the sign alone, not on the size or the "
                    "standard error."
                )
        return list(dict.fromkeys(notes))

    def during(self, times: slice | Integers) -> "Covariates":
        """Keep the rows of some of the times."""
        offset = None if self.offset is None else self.offset[times]
        thinning = self.thinning and self.thinning.during(times)
        return Covariates(self.names, self.matrix[times], offset, thinning, self.terms)

    def followed_by(self, later: "Covariates") -> "Covariates":
        """Append the rows of later times."""
        offset = None if self.offset is None else np.concatenate([self.offset, later.offset])
        thinning = self.thinning and later.thinning and self.thinning.followed_by(later.thinning)
        matrix = np.vstack([self.matrix, later.matrix])
        return Covariates(self.names, matrix, offset, thinning, self.terms)


class Terms(NamedTuple):
    """The covariates that a pool makes for a member, and can continue into the future.

    The ``calendar`` gives one column, of changes in the log mean. The harmonics and the trend are
    those of the members in version 1 of a saved pool.
    """

    season: float = 1.0
    harmonics: int = 0
    trend_span: int = 0  # the number of periods over which the trend rises by 1; 0 for no trend
    calendar: Sequence[Effect] = ()

    def _columns(self, start: int, index: "pd.Index[Any]") -> dict[str, Floats]:
        times = start + np.arange(len(index))
        columns = {"trend": times / self.trend_span} if self.trend_span else {}
        if self.calendar:
            columns[CALENDAR] = changes(self.calendar, dates_of(as_dates(index)), start)
        return columns | harmonic_terms(times, self.season, self.harmonics)

    def added_to(
        self, supplied: Covariates | None, start: int, index: "pd.Index[Any]"
    ) -> Covariates | None:
        """Put the terms of some times, from the position ``start``, beside the user's columns."""
        if not (columns := self._columns(start, index)):
            return supplied
        supplied = supplied or Covariates((), np.empty((len(index), 0)))
        matrix = np.column_stack([supplied.matrix, *columns.values()])
        return Covariates((*supplied.names, *columns), matrix, supplied.offset, terms=self)

    def taken_from(self, both: Covariates) -> Covariates | None:
        """Invert :meth:`added_to`."""
        width = len(both.names) - len(self._columns(0, pd.DatetimeIndex([])))
        supplied = Covariates(both.names[:width], both.matrix[:, :width], both.offset)
        return supplied if width or supplied.offset is not None else None


def as_given(covariates: Covariates | None) -> Regressors:
    """Invert `check_regressors`."""
    if covariates is None:
        return NO_REGRESSORS
    thinning = covariates.thinning and covariates.thinning.columns
    return Regressors(covariates.columns or None, covariates.offset, thinning)


def check_regressors(
    given: Regressors,
    n: int,
    index: "pd.Index[Any] | None" = None,
    each: str = "count",
    past: Regressors = NO_REGRESSORS,
) -> Covariates | None:
    """Check a user's covariates and offset for n times, which have the labels ``index``.

    Covariates that continue those of ``past`` must have its columns, and are put in its order.
    """
    if not given.given:
        return None
    exog = _check_columns("exog", given.exog, n, each, past.exog)
    offset = None if given.offset is None else _check_offset(given.offset, n, each)
    thinning = _check_columns("thinning_exog", given.thinning_exog, n, each, past.thinning_exog)
    for role in given.given:
        _check_aligned(role, getattr(given, role), index)
    return Covariates(exog.names, exog.matrix, offset, thinning if thinning.names else None)


def check_later(
    past: Covariates | None, given: Regressors, index: "pd.Index[Any]"
) -> Covariates | None:
    """Check the covariates and offset of the times ``index``, which follow those of ``past``."""
    if past and past.terms and np.shape(given.exog)[1:] != (len(past.names),):
        users, start = check_later(past.terms.taken_from(past), given, index), len(past.matrix)
        return past.terms.added_to(users, start, index)
    n, needed = len(index), as_given(past)
    for role, earlier, value in zip(Regressors._fields, needed, given, strict=True):
        if earlier is None and value is not None:
            raise ValueError(f"{role} is given, but this fit has none.")
        if earlier is not None and value is None:
            rows = "values" if role == "offset" else f"rows of the columns {list(earlier)}"
            raise ValueError(f"This fit needs {role} with {n} {rows}, one for each step.")
    later = check_regressors(given, n, index, "step", needed)
    if np.ndim(as_given(later).offset) != np.ndim(needed.offset):
        raise ValueError("offset must have as many columns as that of the fit.")
    return later


def _check_offset(offset: Any, n: int, each: str) -> Floats:
    try:
        values = np.array(offset, dtype=float)
    except (TypeError, ValueError):
        raise ValueError("offset must hold numbers: the logarithm of each exposure.") from None
    if values.shape not in ((), (n,), (n, 1), (n, 2)):
        raise ValueError(
            f"offset has the shape {values.shape}, but needs {n} values, one per {each}."
        )
    values = values if values.shape == (n, 2) else np.resize(values, n)
    are_whole = ((values > _LARGEST_WHOLE) & (values == values.round())).all()
    wrong = ~(np.abs(values) <= _LARGEST_OFFSET) | are_whole
    if wrong.any():
        raise ValueError(
            f"offset is {values[wrong][0]} at position {np.argwhere(wrong)[0, 0] + 1}, but "
            "must be the logarithm of a positive exposure, such as np.log(population)."
        )
    return values


def _check_columns(role: str, given: Any, n: int, each: str, past: Any) -> Covariates:
    """Return finite numbers with distinct names. Unnamed columns take any names of ``past``."""
    if given is None:
        return Covariates((), np.empty((n, 0)))
    try:
        frame = pd.DataFrame(given)
    except (TypeError, ValueError):
        raise ValueError(
            f"{role} must be an array or a pandas object, a row for each time."
        ) from None
    if len(frame) != n or frame.shape[1] == 0:
        raise ValueError(f"{role} has the shape {frame.shape}, but needs {n} rows, one per {each}.")
    names = list(map(str, frame.columns))
    if frame.columns.equals(pd.RangeIndex(len(names))):
        is_like_past = past and len(past) == len(names)
        names = list(past) if is_like_past else [f"x{j + 1}" for j in range(len(names))]
    if past and set(names) != set(past):
        raise ValueError(f"{role} has the columns {names}, but this fit has {list(past)}.")
    if len(set(names)) < len(names):
        raise ValueError(f"The columns of {role} are {names}, but must differ in name.")
    for name, dtype in zip(names, frame.dtypes, strict=True):
        if not (pd.api.types.is_numeric_dtype(dtype) or dtype.kind == "b") or dtype.kind == "c":
            raise ValueError(
                f"The covariate {name!r} has the type {dtype}, but must hold real numbers. "
                "pandas.get_dummies turns categories into numbers."
            )
    matrix = frame.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise ValueError(
            f"The covariate {names[column]!r} is {matrix[row, column]} at position {row + 1}, but "
            "must be finite, even where the count is missing."
        )
    order = [names.index(name) for name in past] if past else slice(None)
    return Covariates(tuple(past or names), matrix[:, order])


def _check_aligned(role: str, given: Any, index: "pd.Index[Any] | None") -> None:
    """Refuse covariates that are dated otherwise than the counts that they belong to."""
    if index is None or not isinstance(given, pd.Series | pd.DataFrame):
        return
    ours, theirs = without_arrow(index), without_arrow(given.index)
    are_dated = type(theirs) is type(ours) and type(ours) in DATED
    if are_dated and (at := first_difference(ours, theirs)) is not None:
        raise ValueError(f"Row {at + 1} of {role} is dated {theirs[at]}, but is for {ours[at]}.")


def by_time(values: Values, rows: Integers) -> Values:
    """Turn one parameter point into numbers, or into arrays by time where covariates move them."""
    return {name: v[rows, 0] if v.ndim > 1 else float(v[0]) for name, v in values.items()}


def at_time(values: Values, time: int) -> Values:
    """Pick one time out of values that covariates may move."""
    return {name: v[min(time, len(v) - 1)] if np.ndim(v) else v for name, v in values.items()}


def seasonal_terms(
    index: Any, period: float = 12, harmonics: int = 1, *, trend: bool = False, steps: int = 0
) -> pd.DataFrame:
    r"""Make covariates for seasons and a trend.

    The columns are :math:`\sin(2\pi k t / P)` and :math:`\cos(2\pi k t / P)` for each harmonic
    :math:`k`, where :math:`t = 0, 1, \dots` counts from the first time.

    Parameters
    ----------
    index : pandas.Index, pandas.Series, pandas.DataFrame or int
        The times of the counts, the counts themselves, or how many there are.
    period : float
        The length :math:`P` of a cycle, such as 12 for months or 52.18 for weeks.
    harmonics : int
        The number of sine and cosine pairs, from 0 to :math:`P / 2`. At :math:`P / 2` the sine
        is always zero, and is left out.
    trend : bool
        Whether to add the column ``trend``, :math:`t / P`: its coefficient is the change in the
        log of the innovation mean over one cycle.
    steps : int
        Further rows, which continue the index, to forecast with.

    Returns
    -------
    pandas.DataFrame
        The columns ``trend``, ``sin1``, ``cos1``, ``sin2``, ...

    Examples
    --------
    >>> import inma
    >>> y = inma.datasets.load("polio")
    >>> terms = inma.seasonal_terms(y.index, trend=True, steps=3)
    >>> fit = inma.INMA().fit(y, exog=terms[:-3])
    >>> list(fit.params.index)
    ['beta1', 'const', 'trend', 'sin1', 'cos1']
    >>> str(fit.forecast(3, exog=terms[-3:]).mean.index[-1])
    '1984-03'
    """
    period = check_number("period", period, Interval(2, np.inf, "left"))
    harmonics = check_integer("harmonics", harmonics, 0 if trend else 1, int(period / 2))
    steps = check_integer("steps", steps, 0, MAX_HORIZON)
    if isinstance(index, pd.Series | pd.DataFrame):
        index = index.index
    if not isinstance(index, pd.Index):
        n = len(index) if isinstance(index, Sized) and not isinstance(index, str) else index
        index = pd.RangeIndex(check_integer("index", n, 1, MAX_LENGTH))
    if steps:
        index = index.append(Labels(index, ()).following(steps))
    times = np.arange(len(index))
    columns = {"trend": times / period} if trend else {}
    return pd.DataFrame(columns | harmonic_terms(times, period, harmonics), index=index)


def harmonic_terms(times: Integers, period: float, harmonics: int) -> dict[str, Floats]:
    """Return the sines and cosines of `seasonal_terms`, by name."""
    columns: dict[str, Floats] = {}
    for k in range(1, harmonics + 1):
        # Whole cycles are dropped first, so that equal seasons get exactly equal rows.
        angle = 2 * np.pi * (k * times % period) / period
        columns |= {f"sin{k}": np.sin(angle)} if 2 * k < period else {}
        columns[f"cos{k}"] = np.cos(angle)
    return columns
