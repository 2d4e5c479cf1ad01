"""A stored simulation study on the page: as published, as written and as run."""

from collections.abc import Mapping, Sequence

import matplotlib.pyplot as plt
import pandas as pd

from inma.book._outputs import figure, table
from inma.studies._replication import judged_cells, runs_of
from inma.studies._study import as_text, beside_published, spread_of, stored
from inma.studies._summary import ordered_index

_FURTHEST_GAP = 10  # in tolerances


def study_designs(label: str, name: str, *, designs: Mapping[str, str] | None = None) -> None:
    """Show the designs of a stored study, and count the published cells that agree in each.

    Parameters
    ----------
    label : str
        As in `table`.
    name : str
        The study that follows the source's text.
    designs : mapping, optional
        Other headings for the designs.

    Examples
    --------
    >>> from inma import book
    >>> book.study_designs("tab-designs", "nbbinma")  # doctest: +NORMALIZE_WHITESPACE
           true value                  cells
              beta1_1 beta2_1 nu   phi   all agree as written agree as run
    design
    P1           0.65    0.65  1  0.15     9                7            9
    P2            0.5    0.65  1   0.2     9                0            9
    """
    true = stored(name).summary.groupby(["design", "parameter"], sort=False)["true"].first()
    cells = judged_cells(name).groupby("design", sort=False)
    counts = {"all": cells.size()}
    counts |= {f"agree {run}": cells[run.replace(" ", "_")].sum() for run in runs_of(name)}
    values = true.unstack(sort=False).sort_index(axis=1)
    frame = pd.concat({"true value": values, "cells": pd.DataFrame(counts)}, axis=1)
    table(label, frame.rename(designs or {}), digits={"true value": "g"})


def study_table(
    label: str,
    name: str,
    n: int | None = None,
    *,
    designs: Mapping[str, str] | None = None,
    parameters: Sequence[str] | None = None,
) -> None:
    """Show a stored study's cells beside the published ones and exact ML, with a tab by length.

    Parameters
    ----------
    label, name : str
        As in `study_designs`.
    n : int, optional
        The length to show first.
    designs : mapping, optional
        The designs to show, each with its heading.
    parameters : sequence of str, optional
        The parameters to show.

    Examples
    --------
    >>> from inma import book
    >>> book.study_table("tab-cells", "nbinma", designs={"I": "I"}, parameters=["beta"])
    ... # doctest: +ELLIPSIS, +NORMALIZE_WHITESPACE
                              beta
    n
    200  true                0.500
         published   0.472 (0.128)
         as written  0.464 (0.130)
    ...
    """
    data = beside_published(runs_of(name))
    data = data[data["design"].isin(designs or data["design"])]
    data = data[data["parameter"].isin(parameters or data["parameter"])]
    several = data.loc[data["source"] == "published", "estimator"].nunique() > 1
    row = (data["estimator"] + ", " if several else "") + data["source"]
    row = row.mask(data["source"] == "added", "exact ML")
    rows: dict[tuple[object, ...], dict[str, str]] = {}
    for cell in data.assign(text=as_text(data), row=row).itertuples():
        key = cell.n, (designs or {}).get(str(cell.design), cell.design)
        rows.setdefault((*key, "true"), {}).setdefault(str(cell.parameter), f"{cell.true:.3f}")
        rows.setdefault((*key, cell.row), {})[str(cell.parameter)] = str(cell.text)
    frame = pd.DataFrame(list(rows.values()), ordered_index(list(rows), ["n", "design", "row"]))
    if designs and len(designs) == 1:
        frame = frame.droplevel("design")
    frame = frame.rename_axis(index={"row": ""}).sort_index(axis=1)
    data = data.rename(columns={"spread": spread_of(name)}).replace({"added": "exact ML"})
    if designs:
        data.insert(0, "heading", data["design"].map(designs))
    table(label, frame, data=data, tabs="n", first_tab=n)


def study_figure(label: str, name: str) -> None:
    """Plot how far each cell of a stored study lies from the published one, in tolerances.

    Parameters
    ----------
    label, name : str
        As in `figure` and `study_designs`.

    Examples
    --------
    >>> from inma import book
    >>> book.study_figure("fig-gaps", "nbinma")
    <Figure fig-gaps>
    """
    runs = runs_of(name)
    size = (0.6 + 3.3 * len(runs), 3.5)
    _, axes = plt.subplots(1, len(runs), figsize=size, sharey=True, squeeze=False)
    ticks = [-_FURTHEST_GAP, -3, -1, 0, 1, 3, _FURTHEST_GAP]
    for ax, (run, study) in zip(axes[0], runs.items(), strict=True):
        cells = study.compare()
        mean, spread = _gap(cells, "mean"), _gap(cells, "spread")
        ax.fill([-1, 1, 1, -1], [-1, -1, 1, 1], color="0.9")
        for chosen, marker in ((cells["agrees"], "o"), (~cells["agrees"], "x")):
            ax.plot(mean[chosen], spread[chosen], marker, alpha=0.65, markersize=4)
        for axis, set_scale in ((ax.xaxis, ax.set_xscale), (ax.yaxis, ax.set_yscale)):
            set_scale("symlog", linthresh=1, linscale=0.5)
            axis.set_ticks(ticks, [f"{tick}".replace("-", "\N{MINUS SIGN}") for tick in ticks])
        limits = (-1.2 * _FURTHEST_GAP, 1.2 * _FURTHEST_GAP)
        title = f"{run}: {cells['agrees'].sum()} of {len(cells)} agree"
        ax.set(xlim=limits, ylim=limits, title=title, xlabel="gap in the mean, in tolerances")
    axes[0, 0].set_ylabel("gap in the spread, in tolerances")
    figure(label)


def _gap(cells: pd.DataFrame, statistic: str) -> "pd.Series[float]":
    gap = (cells[statistic] - cells[f"published_{statistic}"]) / cells[f"{statistic}_tolerance"]
    return gap.clip(-_FURTHEST_GAP, _FURTHEST_GAP)
