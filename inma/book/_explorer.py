"""A figure with sliders: Python computes every setting, and ``_static/book.js`` draws one."""

import json
from collections.abc import Callable, Mapping, Sequence
from itertools import chain, product
from typing import Any, TypeAlias

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from inma._base.domains import check_choice
from inma.book import _outputs
from inma.plots._style import PALETTE

Panels: TypeAlias = "Mapping[str, pd.Series[Any] | pd.DataFrame]"
_Panel: TypeAlias = dict[str, Any]  # as `_panel` writes it for the page


def explorer(
    label: str,
    panels: Callable[..., Panels],
    sliders: Mapping[str, Sequence[Any]],
    *,
    start: Sequence[Any],
    kind: str | Sequence[str] = "line",
    sharey: bool = False,
) -> None:
    """Show a figure that the reader changes with sliders; ``{result-figure}`` captions it.

    Every setting is computed now, so the page needs neither Python nor a network. The PDF and the
    notebook show the setting ``start``.

    Parameters
    ----------
    label : str
        As for `figure`.
    panels : callable
        Takes a value of each slider, and returns a Series or DataFrame for each panel, by title.
        The index is the horizontal axis, and its name the label. Titles may change with the values.
    sliders : dict
        The values of each slider, by its name in plain text, such as ``"β"``.
    start : sequence
        The value of each slider at first.
    kind : {"line", "bar"} or a list of them, default "line"
        How to draw all panels, or each.
    sharey : bool, default False
        Whether the panels have one vertical scale. No scale changes as a slider moves.

    Examples
    --------
    >>> import pandas as pd
    >>> from inma import book, distributions
    >>> def poisson(mean):
    ...     return {"probability": pd.Series(distributions.Poisson(mean).pmf(range(12)))}
    >>> book.explorer("fig-poisson", poisson, {"λ": [1, 2, 4]}, start=[2], kind="bar")
    <Figure fig-poisson>
    """
    grids = {name: np.asarray(values).tolist() for name, values in sliders.items()}
    settings = list(product(*grids.values()))
    if tuple(start) not in settings:
        raise ValueError(f"start is {start}, but must hold one value of each slider: {grids}.")
    frames = [
        [_panel(title, pd.DataFrame(table)) for title, table in panels(*setting).items()]
        for setting in settings
    ]
    first = frames[settings.index(tuple(start))]
    kinds = [kind] * len(first) if isinstance(kind, str) else kind
    axes = [
        _axes(each, shown, list(chain(*frames)) if sharey else shown)
        for each, shown in zip(kinds, zip(*frames, strict=True), strict=True)
    ]
    controls = [
        {"name": name, "values": values, "start": values.index(value)}
        for (name, values), value in zip(grids.items(), start, strict=True)
    ]
    _draw(first, axes, ", ".join(f"{n} = {v}" for n, v in zip(grids, start, strict=True)))
    _outputs.figure(label)
    explored = {"sliders": controls, "axes": axes, "frames": frames, "colours": PALETTE}
    _outputs.store(f"{label} explorer", {"application/json": json.dumps(explored)})


def _panel(title: str, table: pd.DataFrame) -> _Panel:
    if not np.isfinite(table.to_numpy(float)).all():
        raise ValueError(f"The panel {title!r} has a value that is missing or infinite.")
    series = [[str(name), [float(f"{y:.4g}") for y in table[name]]] for name in table]
    return {
        "title": title,
        "xlabel": table.index.name or "",
        "x": table.index.tolist(),
        "y": series,
    }


def _axes(kind: str, across: Sequence[_Panel], upward: Sequence[_Panel]) -> dict[str, Any]:
    """Choose ticks that span these panels, the vertical ones from zero."""
    x = np.concatenate([panel["x"] for panel in across])
    y = np.concatenate([[0.0], *(values for panel in upward for _, values in panel["y"])])
    margin = np.ptp(x) / max(len(across[0]["x"]) - 1, 1) * 0.6
    return {
        "kind": check_choice("kind", kind, ("line", "bar")),
        "xlim": [float(x.min() - margin), float(x.max() + margin)],
        "xticks": [tick for tick in _ticks(x, 6) if x.min() <= tick <= x.max()],
        "yticks": _ticks(y, 5),
    }


def _ticks(values: Any, bins: int) -> list[float]:
    locator = MaxNLocator(bins, steps=[1, 2, 5, 10], integer=values.dtype.kind == "i")
    return [float(f"{tick:.6g}") for tick in locator.tick_values(values.min(), values.max())]


def _draw(frame: list[_Panel], axes: list[dict[str, Any]], setting: str) -> None:
    fig, row = plt.subplots(1, len(frame), figsize=(7.5, 2.8), squeeze=False)
    for ax, panel, scale in zip(row[0], frame, axes, strict=True):
        x, n_series = np.array(panel["x"]), len(panel["y"])
        for number, (name, y) in enumerate(panel["y"]):
            if scale["kind"] == "bar":
                width = 0.8 * (x[1] - x[0] if len(x) > 1 else 1) / n_series
                ax.bar(x + width * (number - (n_series - 1) / 2), y, width, label=name)
            else:
                ax.plot(x, y, label=name)
        ax.set(xticks=scale["xticks"], yticks=scale["yticks"], xlim=scale["xlim"])
        ax.set(title=panel["title"], xlabel=panel["xlabel"])
        if n_series > 1:
            ax.legend()
    fig.suptitle(setting, fontsize="medium")
