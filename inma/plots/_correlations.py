"""Sample correlations beside a model's values or an envelope."""

from collections.abc import Mapping
from itertools import cycle
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from inma import diagnostics
from inma.diagnostics._correlations import as_columns
from inma.plots._canvas import Drawn, Panel, Target, draw_panels, plain, whole_ticks
from inma.plots._style import GREY, PALETTE

Model: TypeAlias = ArrayLike | Mapping[str, ArrayLike] | None

_TITLES = {"acf": "autocorrelation", "pacf": "partial autocorrelation", "ccf": "cross-correlation"}


def acf(y: ArrayLike, lags: int | None = None, *, model: Model = None, ax: Target = None) -> Drawn:
    r"""Draw the sample autocorrelations from lag 1.

    The dashed lines are :math:`\pm 1.96 / \sqrt{n}`, the 95% limits for independent values.

    Parameters
    ----------
    y : array_like
        Counts or residuals, with a column for each series.
    lags : int, optional
        The last lag, as in `inma.diagnostics.acf`.
    model : array_like or dict, optional
        Values from lag 0 to draw beside the sample's, such as ``model.moments(params).acf``, or a
        dict of them by label.
    ax : Axes or sequence of Axes, optional
        Where to draw.

    Returns
    -------
    Axes or array of Axes

    Examples
    --------
    >>> import inma
    >>> implied = inma.INMA(q=1).moments({"beta1": 0.4, "lam": 1.0}).acf
    >>> inma.plots.acf(inma.datasets.load("polio"), 10, model=implied).get_ylabel()
    'autocorrelation'
    """
    return _correlogram("acf", y, pd.DataFrame(diagnostics.acf(y, lags)), model, ax)


def pacf(y: ArrayLike, lags: int | None = None, *, model: Model = None, ax: Target = None) -> Drawn:
    """Draw the sample partial autocorrelations from lag 1, with the arguments of `acf`.

    Examples
    --------
    >>> import inma
    >>> inma.plots.pacf(inma.datasets.load("cuts")).get_ylabel()
    'partial autocorrelation'
    """
    return _correlogram("pacf", y, pd.DataFrame(diagnostics.pacf(y, lags)), model, ax)


def ccf(y: ArrayLike, lags: int | None = None, *, model: Model = None, ax: Target = None) -> Drawn:
    """Draw the sample cross-correlations of two columns on one Axes, with the arguments of `acf`.

    The values of `model` run from a negative lag to the same positive one, as those of
    ``model.moments(params).ccf`` do.

    Examples
    --------
    >>> import inma
    >>> inma.plots.ccf(inma.datasets.load("meningococcal"), 6).get_ylabel()
    'cross-correlation'
    """
    return _correlogram("ccf", y, diagnostics.ccf(y, lags).to_frame(), model, ax)


def envelope(envelope: diagnostics.Envelope, kind: str = "acf", *, ax: Target = None) -> Drawn:
    """Draw sample correlations inside their envelope, and ring those that fall outside.

    Parameters
    ----------
    envelope : inma.diagnostics.Envelope
        The result of ``fit.envelope()``.
    kind : {"acf", "pacf", "ccf"}
        Which correlations.
    ax : Axes or sequence of Axes, optional
        Where to draw. Cross-correlations take one Axes.

    Returns
    -------
    Axes or array of Axes

    Examples
    --------
    >>> import inma
    >>> fit = inma.INAR(p=1).fit(inma.datasets.load("cuts"))
    >>> inma.plots.envelope(fit.envelope(rng=1), "pacf").get_xlabel()
    'lag'
    """
    kinds = [name for name in _TITLES if getattr(envelope, name) is not None]
    if kind not in kinds:
        raise ValueError(f"kind is {kind!r}; this envelope has {', '.join(map(repr, kinds))}")

    def draw(panel: Panel) -> None:
        table = panel.part(getattr(envelope, kind))
        at, sample = table.index.to_numpy() + 0.8 * panel.shift, table["sample"].to_numpy()
        lower, upper, outside = table["lower"], table["upper"], table["outside"]
        width, label = 0.8 * panel.width, panel.label(f"{100 * envelope.level:g}% envelope")
        panel.ax.use_sticky_edges = False
        panel.ax.bar(at, upper - lower, width, lower, color=panel.colour, alpha=0.22, label=label)
        _draw_sample(panel, at, sample, stems=False)
        panel.ax.plot(at[outside], sample[outside], "o", ms=9, mfc="none", mec="black", mew=0.9)

    return draw_panels(draw, ax, ["ccf"] if kind == "ccf" else envelope.names, "lag", _TITLES[kind])


def _correlogram(kind: str, y: ArrayLike, sample: pd.DataFrame, model: Model, ax: Target) -> Drawn:
    rivals = {} if model is None else model if isinstance(model, Mapping) else {"model": model}
    sample = sample if kind == "ccf" else sample.iloc[1:]
    tables = {label: _by_lag(kind, values, sample) for label, values in rivals.items()}
    observed = as_columns(y).count().to_numpy()

    def draw(panel: Panel) -> None:
        at = sample.index.to_numpy() + 0.5 * panel.shift
        _draw_sample(panel, at, sample.iloc[:, panel.number].to_numpy(), stems=True)
        for limit in np.array([-1.96, 1.96]) / np.sqrt(observed[panel.number]):
            panel.ax.axhline(limit, color=GREY, linestyle="--", linewidth=0.7)
        colours = cycle(colour for colour in PALETTE[::-1] if colour != panel.colour)
        for (label, table), marker in zip(tables.items(), cycle("x+1234")):
            values, text = table.iloc[:, panel.number], panel.label(plain(label))
            panel.ax.plot(at, values, marker, ms=6, mew=1.3, color=next(colours), label=text)

    return draw_panels(draw, ax, sample.columns, "lag", _TITLES[kind], legend=bool(tables))


def _by_lag(kind: str, values: ArrayLike, sample: pd.DataFrame) -> pd.DataFrame:
    """Line a model's values up with the sample's. Lags that it does not reach stay blank."""
    table = pd.DataFrame(np.asarray(values, dtype=float))
    if table.shape[1] != sample.shape[1] or (kind == "ccf" and len(table) % 2 == 0):
        raise ValueError(f"model has the shape {np.shape(values)}; give model.moments(...).{kind}")
    first = -(len(table) // 2) if kind == "ccf" else 0
    return table.set_axis(table.index + first).reindex(sample.index)


def _draw_sample(panel: Panel, at: ArrayLike, values: ArrayLike, stems: bool) -> None:
    panel.ax.axhline(0, color=GREY, linewidth=0.7)
    if stems:
        panel.ax.vlines(at, 0, values, color=panel.colour)
    panel.ax.plot(at, values, "o", color=panel.colour, label=panel.label("sample"))
    whole_ticks(panel.ax.xaxis)
