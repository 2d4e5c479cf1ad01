"""The tables and figures of the report that take more than a line of its notebook."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from inma import Fit, plots
from inma._cli._analysis import Results, estimates
from inma._cli._data import Data
from inma._results.fit import state_of
from inma._results.many import UNUSUAL

_MOST_PLOTS, _PLOTS_ACROSS, _COUNTS_SHOWN = 24, 2, 36
_LONGEST_NAME = 40


def title(data: Data) -> str:
    """Name the file, and what was chosen from it."""
    file, reading = Path(data.request.data).name, data.request.reading
    chosen = [f"{name} = {label}" for name, label in reading.get("where", ())]
    chosen += data.names if reading.get("columns") and len(data.names) <= 2 else []
    return f"{file}: {', '.join(chosen)}" if chosen else file


def fan_charts(results: Results) -> None:
    """Draw each series' forecast, with the level of the text."""
    names = results.data.names
    axes = plt.subplots(len(names), figsize=(7.5, 2.7 * len(names)), squeeze=False)[1][:, 0]
    for part, own in zip(results.parts, np.split(axes, len(results.parts)), strict=True):
        plots.fan_chart(part.ahead, own, levels=[results.data.request.level])
    for ax, name in zip(axes, names, strict=True):
        ax.set_title(name, parse_math=False)


def sample_figures(counts: pd.DataFrame) -> pd.DataFrame:
    sizes = {"observed": counts.count(), "zeros": (counts == 0).sum(), "largest": counts.max()}
    moments = pd.DataFrame({"mean": counts.mean(), "variance": counts.var()})
    return pd.DataFrame(sizes).map("{:,.0f}".format).join(moments.map("{:,.2f}".format)).T


def narrow_estimates(fit: Fit) -> pd.DataFrame:
    """Write the estimates and their intervals narrowly enough for a telephone's screen."""
    shown = estimates(fit)[["estimate", "lower", "upper"]].map(_narrow)
    if state_of(fit).is_poisson:
        shown.loc["r"] = ["Poisson", "", ""]
    return shown


def _narrow(value: float) -> str:
    return format(value, ".3f" if abs(value) < 100 else ",.0f" if abs(value) < 1e6 else ".1e")


def overview(table: pd.DataFrame) -> pd.DataFrame:
    """Give each series of `forecast_each` a row, with the unusual ones first."""
    first = table[table["step"] == 1].set_index("series")
    first["total"] = table.groupby("series")["mean"].sum(min_count=1)
    first["unusual"] = first["note"].str.startswith(UNUSUAL)
    return first.sort_values("unusual", ascending=False, kind="stable")


def small_plots(counts: pd.DataFrame, table: pd.DataFrame, names: "pd.Index[str]") -> int:
    """Draw the latest counts and the forecast of the first series. Return how many are drawn."""
    names, rows = names[:_MOST_PLOTS], -(-min(len(names), _MOST_PLOTS) // _PLOTS_ACROSS)
    axes = plt.subplots(rows, _PLOTS_ACROSS, figsize=(6, 1.3 * rows), sharex=True, squeeze=False)[1]
    for ax, name in zip(axes.flat, names, strict=False):
        own, past = table[table["series"] == name], counts[name].to_numpy()[-_COUNTS_SHOWN:]
        steps, lower, upper = own[["step", "lower", "upper"]].to_numpy(float, na_value=np.nan).T
        ax.plot(np.arange(1 - len(past), 1), past, color="black", lw=0.8)
        ax.vlines(steps, lower, upper, lw=3, alpha=0.4)
        ax.plot(steps, own["mean"], ".-")
        ax.set_title(name[:_LONGEST_NAME], parse_math=False, fontsize="small")
    for ax in axes[-1]:
        ax.set_xlabel("periods after the last count")
    return len(names)
