"""Real count series that ship with the package, each with its description and credit."""

import tomllib
from typing import Any

import pandas as pd

from inma._base import resources

__all__ = ["catalogue", "load"]

_FOLDER = resources.path("data/series")


def load(name: str) -> "pd.Series[int] | pd.DataFrame":
    """Load one of the shipped count series.

    Parameters
    ----------
    name : str
        A name from the index of :func:`catalogue`.

    Returns
    -------
    pandas.Series or pandas.DataFrame
        The counts; a DataFrame where the data set has several columns. Months and years have a
        ``PeriodIndex``, weeks a ``DatetimeIndex`` of their first days, and undated counts a
        ``RangeIndex``. The ``attrs`` hold the description, collector and distributor.

    Raises
    ------
    ValueError
        If no data set has that name.

    Examples
    --------
    >>> import inma.datasets
    >>> polio = inma.datasets.load("polio")
    >>> len(polio), int(polio["1972-11"])
    (168, 14)
    >>> polio.attrs["collector"]
    'US Centers for Disease Control; Zeger (1988)'
    """
    entries = _entries()
    if not isinstance(name, str) or name not in entries:
        raise ValueError(f"There is no data set {name!r}; choose from {', '.join(entries)}.")
    table = pd.read_csv(_FOLDER / f"{name}.csv", index_col=0)
    table.index = _time_index(table.index, entries[name]["frequency"])
    table.attrs = entries[name]
    return table.iloc[:, 0] if table.shape[1] == 1 else table


def catalogue() -> pd.DataFrame:
    """List the shipped series, with who collected them and who distributed them.

    Returns
    -------
    pandas.DataFrame
        One row for each name that :func:`load` accepts, with the columns ``description``,
        ``frequency``, ``start``, ``end``, ``length``, ``series`` (the number of columns),
        ``collector`` and ``distributor``.

    Examples
    --------
    >>> import inma.datasets
    >>> inma.datasets.catalogue().loc["polio", ["start", "end"]].tolist()
    ['1970-01', '1983-12']
    """
    rows = {name: _describe(name) for name in _entries()}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("name")
    extent = ["frequency", "start", "end", "length", "series"]
    return table[["description", *extent, "collector", "distributor"]]


def _entries() -> dict[str, Any]:
    return tomllib.loads((_FOLDER / "catalogue.toml").read_text(encoding="utf-8"))


def _describe(name: str) -> dict[Any, Any]:
    counts = load(name)
    start, end = counts.index.astype(str)[[0, -1]]
    length, series = pd.DataFrame(counts).shape
    return {**counts.attrs, "start": start, "end": end, "length": length, "series": series}


def _time_index(labels: pd.Index, frequency: str) -> pd.Index:
    if frequency == "none":
        return pd.RangeIndex(labels[0], labels[-1] + 1, name=labels.name)
    if frequency == "weekly":
        return pd.DatetimeIndex(labels, freq="infer")
    return pd.PeriodIndex(labels.astype(str), freq={"monthly": "M", "yearly": "Y"}[frequency])
