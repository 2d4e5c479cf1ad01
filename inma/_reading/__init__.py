"""Read counts from a user's file.

The steps: bytes to rows of cells (``files``, ``workbook``); rows to a table with its times down the
page (``tall``, ``wide``); a period for each row (``dating``, ``times``, ``timeline``); its series
and the columns of counts (``roles``); and the counts, added up or differenced, on a regular index
(``columns``, ``periods``, ``series``). ``checks`` then holds the reading against the table. Where a
file can be read in two ways, or a reading does not account for it, a ValueError names the option
to give.
"""

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from inma._base.censoring import with_ranges
from inma._reading.files import file_rows
from inma._reading.options import Options
from inma._reading.series import Reading, build
from inma._reading.tall import tall_table
from inma._reading.wide import wide_table

__all__ = ["Options", "Reading", "read", "read_counts"]


def read_counts(
    path: str | os.PathLike[str],
    columns: str | Iterable[str] | None = None,
    *,
    time: str | Iterable[str] | None = None,
    date_order: str | None = None,
    frequency: str | None = None,
    duplicates: str | None = None,
    missing: str | Iterable[str] | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    where: Mapping[str, object] | None = None,
    events: bool = False,
    cumulative: bool = False,
    year_start: int | None = None,
) -> "pd.Series[Any] | pd.DataFrame":
    """Read counts from delimited text, a workbook (xlsx, xls, ods) or JSON records.

    The encoding, separator, header, dates and order of the rows are found from the file. Give an
    option only when an error asks for it, or to choose among the columns.

    Parameters
    ----------
    path : str or path-like
        The file, which may be packed by gzip or zip. It may hold 100 MB when unpacked.
    columns : str or list of str, optional
        The columns of counts; letter case and spaces do not matter. Columns without a header are
        called ``"column 1"``, ``"column 2"`` and so on. By default, every column of whole
        numbers that is not a date, a year or a row number.
    time : str or list of str, optional
        The column of dates, or the columns of a year and its parts. ``"none"`` takes the rows in
        the order of the file.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year in dates such as 01/02/2024.
    frequency : {"daily", "weekly", "monthly", "quarterly", "yearly"}, optional
        The period that each date stands for, where the dates are not evenly spaced.
    duplicates : {"sum", "last"}, optional
        What to do with several rows for one period. By default they are an error, unless columns
        of labels tell them apart: then each is a series, and ``"sum"`` adds the series up.
    missing : str or list of str, optional
        Further spellings of a missing count, such as ``"-999"``. ``""`` keeps empty cells missing
        in a file that seems to leave its zeros empty.
    decimal : {".", ","}, optional
        The decimal mark, where 1.234 could also be a number above a thousand.
    sheet : str, optional
        The sheet of a workbook in which several hold numbers.
    encoding : str, optional
        The encoding of a text file that is neither Unicode nor Western European.
    where : dict, optional
        Keep the rows that have these labels, as in ``{"sex": "T", "age": ["0-4", "5-9"]}``.
    events : bool, default False
        Each row is an event: count the rows of each period, with zero for a period without one.
        With ``columns``, each row stands for as many events as those columns say.
    cumulative : bool, default False
        The file holds running totals, which may restart each year: return their differences.
    year_start : int, optional
        The month in which a fiscal year begins or, for weeks, the week. With ``4``, the year 2021
        begins in April 2021; with ``-10``, in October 2020.

    Returns
    -------
    pandas.Series or pandas.DataFrame
        The counts, oldest first, with NaN for a missing one; a DataFrame where there are several
        columns. Months, quarters and years have a ``PeriodIndex``, weeks and days a
        ``DatetimeIndex`` with a frequency, and undated counts a ``RangeIndex``.

    Raises
    ------
    ValueError
        If a cell is not a count, or the file can be read in more than one way. The message names
        the row and the option that settles it.

    Warns
    -----
    UserWarning
        If a period is skipped, which makes its count missing, if anything is left out, or if the
        counts are censored or look like running totals.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import inma
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "mine.csv")
    ...     _ = file.write_text("Month;Cases\\nMar 2024;2,0\\nFeb 2024;n/a\\nJan 2024;3,0\\n")
    ...     inma.read_counts(file)
    Month
    2024-01    3.0
    2024-02    NaN
    2024-03    2.0
    Freq: M, Name: Cases, dtype: float64
    """
    options = Options(
        _names(columns),
        _names(time),
        date_order,
        frequency,
        duplicates,
        _names(missing),
        decimal,
        None if sheet is None else str(sheet),
        encoding,
        _conditions(where),
        events,
        cumulative,
        year_start,
    )
    try:
        reading = read(path, options)
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None
    for note in reading.notes:
        warnings.warn(f"{os.fspath(path)}: {note}", stacklevel=2)
    counts: pd.DataFrame = with_ranges(reading.counts, reading.censored)
    return counts.iloc[:, 0] if counts.shape[1] == 1 else counts


def read(
    path: str | os.PathLike[str],
    options: Options,
    exog: tuple[str, ...] = (),
    by_series: bool = False,
) -> Reading:
    """Read the counts, and the columns named in ``exog`` as real-valued covariates.

    With ``by_series`` the last of those, such as a population, may give each series a column.
    """
    notes: list[str] = []
    rows = file_rows(Path(path).expanduser(), options, notes)
    table = None if options.events else wide_table(rows, options, notes)
    return build(table or tall_table(rows, options, notes), exog, by_series)


def _conditions(where: object) -> tuple[tuple[str, str], ...]:
    if where is None:
        return ()
    if not isinstance(where, Mapping) or not all(map(_names, where.values())):
        raise ValueError(f"where is {where!r}; it must map columns to labels, like {{'sex': 'T'}}.")
    return tuple((str(name), label) for name, given in where.items() for label in _names(given))


def _names(given: object) -> tuple[str, ...]:
    if given is None:
        return ()
    if isinstance(given, Iterable) and not isinstance(given, str):
        return tuple(map(str, given))
    return (str(given),)
