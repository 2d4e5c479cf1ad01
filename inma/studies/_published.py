"""The tables of the source texts, as printed."""

from pathlib import Path

import pandas as pd

from inma._base import resources


def published(name: str) -> pd.DataFrame:
    """Return a table of one of the source texts, with every figure as printed.

    Parameters
    ----------
    name : str
        The source and the table's number, such as ``"thesis-4.2"`` or ``"emm-3"``.
        `published_tables` lists them.

    Returns
    -------
    DataFrame
        Parameters carry this package's names. ``attrs`` holds the ``source``, the ``title``
        and ``notes`` on misprints, which are never mended in the table itself.

    Examples
    --------
    >>> from inma.studies import published
    >>> table = published("thesis-4.2")
    >>> table.query("design == 'M3' and n == 500 and parameter == 'beta1_1'")["sd"].item()
    0.188
    """
    files = _files()
    if name not in files:
        raise ValueError(f"there is no published table {name!r}; choose from {', '.join(files)}")
    header = _header(files[name])
    table = pd.read_csv(files[name], skiprows=len(header), encoding="utf-8")
    fields = dict(header)
    notes = tuple(text for field, text in header if field == "note")
    table.attrs = {"source": fields["source"], "title": fields["title"], "notes": notes}
    return table


def published_tables() -> pd.DataFrame:
    """List the tables that `published` can load, with the source and title of each.

    Examples
    --------
    >>> from inma.studies import published_tables
    >>> published_tables().loc["thesis-4.7", "title"]
    'Designs of the NBINMA(1) study'
    """
    headers = {name: dict(_header(path)) for name, path in _files().items()}
    return pd.DataFrame.from_dict(headers, orient="index")[["source", "title"]].rename_axis("name")


def _files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(resources.path("data/published").glob("*.csv"))}


def _header(path: Path) -> list[list[str]]:
    """Read the leading ``# field: text`` lines."""
    lines = path.read_text(encoding="utf-8").splitlines()
    return [line.removeprefix("# ").split(": ", 1) for line in lines if line.startswith("# ")]
