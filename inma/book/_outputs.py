"""What a chapter's cells publish, in the form in which MyST-NB stores "glued" outputs."""

import base64
import html
import io
import json
import os
import re
import sys
from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from inma._version import RELEASED, __version__
from inma.book import _chapters, _tables
from inma.book._passages import Run
from inma.models import Model, _symbols
from inma.plots._style import RC_PARAMS, add_fonts

# Notebook viewers know no such media type, and so show nothing.
HIDDEN = "application/papermill.record/"

_run = Run()


def setup(chapter: str | None = None, /, **parameters: object) -> None:
    """Check the parameters, set the book's style, and state what produced the page.

    This changes matplotlib's, NumPy's and pandas's display settings for the whole session,
    and in a notebook it turns progress bars off.

    Parameters
    ----------
    chapter : str, optional
        The name of a chapter of the book. The parameters are then checked against the ranges that
        it declares, `claim` knows whether they are the defaults, and tables use the book's symbols.
    **parameters
        Every name of the chapter's ``parameters`` cell, with its value.

    Examples
    --------
    >>> from inma import book
    >>> book.setup(seed=1, data="polio")  # doctest: +ELLIPSIS
    Computed by inma ... with seed=1, data='polio'.
    """
    global _run
    _run = Run(chapter, _chapters.changes(chapter, parameters) if chapter else {})
    plt.rcParams.update(RC_PARAMS)
    if shell := _shell():
        os.environ.setdefault("TQDM_DISABLE", "1")  # a progress bar would stay on the page
        # Last digits differ between processors, and the tests compare what is printed.
        shell.run_line_magic("precision", "%.6g")
        np.set_printoptions(precision=4, suppress=True, linewidth=84, legacy="1.25")
        pd.set_option("display.precision", 4, "display.width", 84, "display.max_columns", None)
    settings = ", ".join(f"{name}={value!r}" for name, value in parameters.items())
    text = f"Computed by inma {__version__}" + (f" with {settings}." if settings else ".")
    display({"text/plain": text, "text/html": f'<p class="provenance">{html.escape(text)}</p>'})


def claim(*conditions: object) -> None:
    """Assert what a passage says about the default parameters; with other values, do nothing.

    Parameters
    ----------
    *conditions : bool or array_like of bool
        All must be true.

    Examples
    --------
    >>> import inma
    >>> from inma import book
    >>> y = inma.datasets.load("sex_offences")
    >>> book.claim(y.var() > 1.5 * y.mean(), y >= 0)
    """
    for number, condition in enumerate([] if _run.changed else conditions, start=1):
        truth = np.asarray(condition)
        if truth.dtype != bool or not truth.size:
            raise ValueError(f"Claim {number} is {condition!r}, but must be True or False.")
        if not truth.all():
            raise AssertionError(f"Claim {number} is false at the default parameters.")


def glue(format_spec: str = "", /, **values: object) -> None:
    """Store numbers or words for the prose, which quotes them as ``{glue:text}`name```.

    Parameters
    ----------
    format_spec : str, optional
        How to write the numbers, as for Python's ``format``. By default integers are written in
        full and other numbers to three decimals. NaN is written as "undefined".
    **values
        The values, each under a name that the chapter uses once. A model is written in the book's
        words. True or False decides a passage ``<!-- if name -->``.

    Examples
    --------
    >>> from inma import book
    >>> book.glue(months=144, mean=0.59028)
    >>> book.glue(".0%", zeros=0.625)
    """
    for name, value in values.items():
        _run.glued[name] = _in_words(name, value, format_spec)
        store(name, {"text/plain": repr(_run.glued[name])})


def figure(label: str, fig: Figure | None = None) -> None:
    """Show and close a figure, which a ``{result-figure}`` directive then captions.

    Parameters
    ----------
    label : str
        The figure's label in the book: ``fig-`` and lower-case words joined by hyphens.
    fig : matplotlib.figure.Figure, optional
        By default the current figure.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> from inma import book
    >>> bars = plt.bar([0, 1, 2], [90, 34, 11])
    >>> book.figure("fig-frequencies")
    <Figure fig-frequencies>
    """
    _check_label(label, "fig")
    if fig is None and not plt.get_fignums():
        raise ValueError(f"There is no open figure to show as {label!r}; draw one or pass fig.")
    fig = fig or plt.gcf()
    for ax in fig.axes if _run.chapter else ():  # a panel may be titled by a parameter's name
        for place in ("left", "center"):
            if symbol := _symbols.symbol(ax.get_title(place)):
                ax.set_title(symbol, loc=place)
    add_fonts(fig)
    image = {"image/png": _saved(fig, "png")}
    fig.set_layout_engine("none")  # laying it out again would take as long as drawing it
    made_by = {"Creator": f"inma {__version__} ({RELEASED[:4]})", "Title": label}
    kinds = os.environ.get("INMA_FIGURE_DOWNLOADS", "pdf svg").split()  # tests save the time
    files = {kind: _saved(fig, kind, made_by) for kind in kinds}
    plt.close(fig)
    store(label, image)
    store(f"{label} files", {"application/json": json.dumps(files)})
    _preview(label, {"text/plain": f"<Figure {label}>", **image})


def table(
    label: str,
    frame: "pd.DataFrame | pd.Series[Any]",
    *,
    digits: int | Mapping[Any, int | str] = 3,
    index: bool = True,
    math: bool = False,
    symbols: bool | None = None,
    data: pd.DataFrame | None = None,
    tabs: str | None = None,
    first_tab: object = None,
) -> None:
    """Show a table, which a ``{result-table}`` directive then captions and offers for download.

    Parameters
    ----------
    label : str
        The table's label in the book: ``tab-`` and lower-case words joined by hyphens.
    frame : pandas.DataFrame or pandas.Series
        The table. Rows and columns may have several levels. Missing values show as a dash.
    digits : int or dict, default 3
        Decimals for all columns, or decimals or a format such as ``".1%"`` by column name (at
        any level). The CSV download is not rounded to these.
    index : bool, default True
        Whether to show the row labels.
    math : bool, default False
        Whether text between dollar signs is mathematics. Leave it off for a user's own text.
    symbols : bool, optional
        Whether to show a cell that is just a name from the code, such as ``beta1`` or
        ``INMA(q=1)``, as the book writes it. By default yes, if `setup` has named a chapter.
    data : pandas.DataFrame, optional
        The numbers for the CSV download, in tidy columns, where ``frame`` holds text such as
        ``0.105 (0.068)``. A chapter of the book must then give them.
    tabs : str, optional
        A level of the rows, such as ``"n"``, whose values the page shows one at a time.
    first_tab : optional
        The value to show at first.

    Examples
    --------
    >>> import pandas as pd
    >>> from inma import book
    >>> book.table("tab-means", pd.DataFrame({"mean": [0.5903, 1.3333]}, index=["a", "b"]))
        mean
    a  0.590
    b  1.333
    """
    _check_label(label, "tab")
    frame = pd.DataFrame(frame)
    if tabs is not None:
        frame = _tables.grouped_by(frame, tabs)
    cells = _tables.written_out(frame, digits)
    numbers, with_labels = (frame, index) if data is None else (data, any(data.index.names))
    if _run.chapter and not _run.changed:
        _tables.check_numeric(label, numbers)
    csv = _tables.as_csv(numbers, with_labels)
    symbols = bool(_run.chapter) if symbols is None else symbols
    layout = _tables.lay_out(cells, csv, index=index, math=math, symbols=symbols)
    if tabs is not None:
        layout["first_tab"] = str(frame.index[0][0] if first_tab is None else first_tab)
    store(label, {"application/json": json.dumps(layout)})
    _preview(label, {"text/plain": cells.to_string(index=index), "text/html": _tables.html(layout)})


def current_run() -> Run:
    """Return what `setup` and `glue` have recorded."""
    return _run


def _saved(fig: Figure, kind: str, metadata: dict[str, str] | None = None) -> str:
    file = io.BytesIO()
    fig.savefig(file, format=kind, dpi=160, bbox_inches="tight", metadata=metadata)
    return base64.b64encode(file.getvalue()).decode()


def _in_words(name: str, value: object, format_spec: str) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return format(int(value), format_spec)
    if isinstance(value, Model):
        return (_symbols.model_name(repr(value)) or repr(value)).replace("$", "")
    if not isinstance(value, int | float | np.integer | np.floating):
        raise ValueError(f"Cannot glue {name}={value!r}; give a single number or a string.")
    if np.isnan(value):
        return "undefined"
    default = "d" if isinstance(value, int | np.integer) else "z.3f"
    return format(value, format_spec or default).replace("-", "\N{MINUS SIGN}")


def _check_label(label: str, prefix: str) -> None:
    if not re.fullmatch(f"{prefix}(-[a-z0-9]+)+", label):
        raise ValueError(
            f"The label {label!r} must be '{prefix}-' and then lower-case letters, digits and "
            "single hyphens."
        )


def store(name: str, data: Mapping[str, object]) -> None:
    hidden = {HIDDEN + media_type: content for media_type, content in data.items()}
    display(hidden, scrapbook={"name": name, "mime_prefix": HIDDEN})


def _preview(label: str, data: Mapping[str, object]) -> None:
    # Notebook viewers go by the media types and show this. MyST-NB goes by the metadata and
    # drops it, so that the book has only the captioned copy.
    display(data, scrapbook={"name": f"{label} preview", "mime_prefix": HIDDEN})


def display(data: Mapping[str, object], **metadata: object) -> None:
    if shell := _shell():
        shell.display_pub.publish(dict(data), metadata)
    elif "text/plain" in data:
        print(data["text/plain"])


def _shell() -> Any:
    # Only a session that has already imported IPython can be running inside it.
    ipython = sys.modules.get("IPython")
    return ipython and ipython.get_ipython()
