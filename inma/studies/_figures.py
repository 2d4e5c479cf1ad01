"""Box plots of estimation errors, drawn from stored quantiles."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from inma.plots._style import GREY, PALETTE, RC_PARAMS

_BOX = {"q025": "whislo", "q25": "q1", "median": "med", "q75": "q3", "q975": "whishi"}


def bias_panels(rows: pd.DataFrame, axes: Sequence[Axes] | None) -> list[Axes]:
    """Draw the summary rows of one design, a panel for each parameter."""
    panels = rows.groupby("parameter", sort=False)
    if axes is None:
        with plt.rc_context(RC_PARAMS):
            axes = list(plt.subplots(1, len(panels), squeeze=False)[1][0])
    if len(axes) != len(panels):
        raise ValueError(f"there are {len(axes)} axes; give {len(panels)}, one for each parameter")
    for ax, (_, panel) in zip(axes, panels, strict=True):
        _boxes(panel, ax)
    axes[0].set_ylabel(f"{rows['design'].iloc[0]}: error")
    figure = axes[0].figure
    if not figure.legends:
        place: Any = "outside lower center" if figure.get_constrained_layout() else "lower center"
        handles, labels = axes[0].get_legend_handles_labels()
        figure.legend(handles, labels, loc=place, ncols=4)
    return list(axes)


def _boxes(rows: pd.DataFrame, ax: Axes) -> None:
    sizes = rows["n"].unique()
    width = 0.8 / rows["estimator"].nunique()
    for k, (label, group) in enumerate(rows.groupby("estimator", sort=False)):
        colour = PALETTE[k % len(PALETTE)]
        boxes = [{part: row[name] for name, part in _BOX.items()} for _, row in group.iterrows()]
        x = np.arange(len(sizes)) - 0.4 + (k + 0.5) * width
        parts = ax.bxp(
            boxes, x, widths=0.8 * width, showfliers=False, patch_artist=True, manage_ticks=False
        )
        plt.setp(list(parts.values()), color=colour)
        plt.setp(parts["boxes"], facecolor=to_rgba(colour, 0.25))
        parts["boxes"][0].set_label(str(label))
    ax.axhline(0, color=GREY, linewidth=0.8, zorder=1)
    ax.set_xticks(range(len(sizes)), sizes, fontsize="small")
    ax.set(xlabel="n", title=rows["parameter"].iloc[0])
