"""How many of the published cells our runs match, with each cell counted once."""

import pandas as pd

from inma.studies._designs import PLANS
from inma.studies._study import CELL, Study, stored


def replication() -> pd.DataFrame:
    """Say of each cell of the published simulation tables whether our stored runs agree with it.

    Returns
    -------
    DataFrame
        A row for each ``table``, ``design``, ``n``, ``estimator`` and ``parameter``, with the
        ``study`` that covers it. ``as_written`` is whether the run that follows the source's text
        agrees. ``as_run`` is the same for the ``-as-run`` study, whose choices are inferred from
        the printed tables. A cell that no such study covers keeps its first answer.

    Examples
    --------
    >>> from inma.studies import replication
    >>> cells = replication()
    >>> len(cells), int(cells["as_written"].sum())
    (993, 421)
    """
    written = [name for name, plan in PLANS.items() if plan.tables and not name.endswith("-as-run")]
    cells = pd.concat(map(judged_cells, written))
    return cells.drop_duplicates(["table", *CELL], ignore_index=True)  # later studies repeat some


def runs_of(name: str) -> dict[str, Study]:
    """Load the study that follows the text, and its ``-as-run`` version if there is one."""
    names = {"as written": name, "as run": f"{name}-as-run"}
    return {run: stored(each) for run, each in names.items() if each == name or each in PLANS}


def judged_cells(name: str) -> pd.DataFrame:
    """Return the rows of `replication` for one study."""
    written, *inferred = (
        study.compare().set_index(["table", *CELL])["agrees"] for study in runs_of(name).values()
    )
    run = written.copy()
    for agrees in inferred:
        run.loc[agrees.index] = agrees
    return pd.DataFrame({"study": name, "as_written": written, "as_run": run}).reset_index()
