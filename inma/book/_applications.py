"""The steps that every application takes: load, look, tabulate, predict and score."""

import inspect
import os
import re
import warnings
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from inma import plots
from inma._base import resources
from inma._base.domains import check_choice
from inma._reading import read_counts
from inma._results.fit import Fit
from inma.book._chapters import literal_or_text
from inma.plots._canvas import plain

_PREDICTOR_LAGS = 30  # the weights of an invertible moving average have died out by then


def load_counts(
    source: str, n_series: int | None = 1, *, max_mean: float | None = None
) -> "pd.Series[Any] | pd.DataFrame":
    """Load the counts that a chapter's parameter names.

    Parameters
    ----------
    source : str
        A file that :func:`inma.read_counts` reads, or else a shipped data set. A colon and the
        names of columns may follow, as in ``"mine.csv:north,south"``. Any option of
        ``read_counts`` may follow a semicolon: ``"mine.csv; date_order=dmy; missing=['-', '?']"``.
    n_series : int or None, default 1
        The number of series that the chapter needs, or None if any number will do.
    max_mean : float, optional
        Refuse a series with a higher mean, on which the chapter's models would take too long.

    Returns
    -------
    pandas.Series or pandas.DataFrame
        The counts. ``attrs["title"]`` is the name of the file or data set, without its folder.

    Examples
    --------
    >>> from inma import book
    >>> y = book.load_counts("salmonella:berlin")
    >>> y.attrs["title"], y.name, len(y)
    ('salmonella', 'berlin', 528)
    """
    name, options = _file_and_options(source)
    path = resources.locate_counts(name)
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        try:
            counts = read_counts(path, **options)
        except ValueError as error:
            if "(--" not in str(error):  # it advises no option
                raise
            how = f"In a chapter an option follows the file, as in '{name}; OPTION=VALUE'."
            raise ValueError(f"{error} {how}") from None
    for note in notes:  # for the page's reader, to whom a warning would show our source code
        print(f"Note: {note.message}")
    found = list(pd.DataFrame(counts).columns)
    if n_series is not None and len(found) != n_series:
        raise ValueError(
            f"{source!r} gives {len(found)} series, {found}, but the chapter needs {n_series}. "
            f"Columns are chosen after a colon, as in '{name}:{','.join('AB'[:n_series])}'."
        )
    if max_mean and (mean := pd.DataFrame(counts).mean().max()) > max_mean:
        raise ValueError(
            f"{source!r} has a mean of {mean:,.0f}, but this chapter takes means up to "
            f"{max_mean:,}. Its models are for small counts, and would take very long on these. "
            "`inma report` and the chapter your-own-counts take counts of any size."
        )
    counts.attrs["title"] = Path(name).name
    return counts


def first_look(*series: "pd.Series[Any]", lags: int = 20) -> Figure:
    """Draw each series in a row, beside its autocorrelations and partial autocorrelations.

    Parameters
    ----------
    *series : pandas.Series
        The counts. Each row is headed by ``attrs["title"]``, or else by the series' name.
    lags : int, default 20
        The last lag. A short series gets no more than a third of its length.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from inma import book
    >>> len(book.first_look(book.load_counts("cuts"), book.load_counts("polio")).axes)
    6
    """
    if not series or not all(isinstance(y, pd.Series) for y in series):
        raise ValueError("first_look takes one or more pandas Series, each as its own argument.")
    rows, size = len(series), (7.5, 0.5 + 1.9 * len(series))
    figure, axes = plt.subplots(rows, 3, figsize=size, width_ratios=[2, 1, 1], squeeze=False)
    for y, (left, middle, right) in zip(series, axes, strict=True):
        shown = min(lags, len(y) // 3)
        plots.series(y, ax=left)
        plots.acf(y, shown, ax=middle)
        plots.pacf(y, shown, ax=right)
        left.set_title(plain(y.attrs.get("title", y.name or "")))
        middle.set_ylabel("ACF")
        right.set_ylabel("PACF")
    return figure


def estimates(
    fits: Mapping[Any, Fit | pd.DataFrame], *, tidy: bool = False, digits: int = 3
) -> pd.DataFrame:
    """Tabulate estimates as text, with standard errors in brackets.

    Parameters
    ----------
    fits : dict
        By the label of its row, a fit, or published estimates with the columns ``parameter``,
        ``estimate`` and, if there are any, ``se``. Tuples give the rows several levels.
    tidy : bool, default False
        Return the numbers instead, for the ``data`` of `table`: a row for each fit and parameter,
        with the ``estimate``, its ``se`` and the fit's ``note``.
    digits : int, default 3
        The decimals in the text.

    Returns
    -------
    pandas.DataFrame
        A column for each parameter, and a ``note`` if a fit is on a boundary or did not converge.

    Examples
    --------
    >>> import inma
    >>> from inma import book
    >>> book.estimates({"ML": inma.NBINMA().fit(inma.datasets.load("sex_offences"))})
                kappa           beta
    ML  1.382 (0.538)  0.321 (0.106)
    """
    if not fits:
        raise ValueError("fits is empty; give at least one.")
    if tidy:
        numbers: pd.DataFrame = pd.concat({label: _numbers(fit) for label, fit in fits.items()})
        levels = [f"fit {level}" for level in range(2, numbers.index.nlevels)]
        return numbers.rename_axis(["fit", *levels, "parameter"]).reset_index()
    table = pd.DataFrame([_row(fit, digits) for fit in fits.values()], pd.Index(list(fits)))
    notes = table.pop("note")
    return table.assign(note=notes) if notes.any() else table


def linear_predictions(fit: Fit) -> "pd.Series[float]":
    r"""Predict each count of one series from the 30 before it, by the fitted moments alone.

    .. math:: \hat x_t = \mu + \sum_{k=1}^{30} w_k (x_{t-k} - \mu)

    The weights :math:`w_k` solve the model's Yule-Walker equations, and the mean :math:`\mu`
    stands in for a count that is missing or lies before the first. Unlike the one-step
    distribution, this exists even where the model cannot produce the counts.

    Parameters
    ----------
    fit : Fit
        Of one series, without covariates.

    Returns
    -------
    pandas.Series
        A prediction for each of the fit's counts.

    Examples
    --------
    >>> import inma
    >>> from inma import book
    >>> fit = inma.INAR(p=1).fix({"alpha1": 0.5, "lam": 1.0}, [4, 0, 2, 1])
    >>> book.linear_predictions(fit).round(6).tolist()
    [2.0, 3.0, 1.0, 2.0]
    """
    from scipy.linalg import solve_toeplitz

    if fit.model.n_series != 1 or fit.exog is not None or fit.thinning_exog is not None:
        raise ValueError(f"{fit!r} must be a fit to one series, without covariates.")
    moments = fit.model.moments(fit.params, _PREDICTOR_LAGS)
    weights = np.append(0, solve_toeplitz(moments.acf[:-1], moments.acf[1:]))
    centred = (fit.data - moments.mean).fillna(0)
    return pd.Series(moments.mean + np.convolve(centred, weights)[: len(centred)], centred.index)


def out_of_sample(
    benchmark: Fit, *rivals: Fit, start: int | None = None, refit_every: int = 12
) -> pd.DataFrame:
    """Score one-step forecasts that use nothing after their origin, against a benchmark.

    Parameters
    ----------
    benchmark, *rivals : Fit
        Fits of different models to the same counts.
    start, refit_every
        As in ``fit.rolling_scores``.

    Returns
    -------
    pandas.DataFrame
        By model, the mean ``log score`` (the joint one for two series) and ranked probability
        score (``RPS``); the ``gain`` in log score over the benchmark, which is positive for a
        better forecast; and its ``s.e.``, which takes the gains to be uncorrelated over time.
        A rival that cannot be scored has no figures, and the reason as its ``note``.

    Examples
    --------
    >>> import inma
    >>> from inma import book
    >>> y = inma.datasets.load("cuts")
    >>> table = book.out_of_sample(inma.INMA(q=0).fit(y), inma.INAR(p=1).fit(y))
    >>> bool(table.loc["INAR(p=1)", "gain"] > 0)
    True
    """
    if not all(fit.data.equals(benchmark.data) for fit in rivals):
        raise ValueError("The rivals must be fitted to the same counts as the benchmark.")
    if len({repr(fit.model) for fit in (benchmark, *rivals)}) <= len(rivals):
        raise ValueError("Two of the fits have the same model, which is what names a row.")
    base = _rolling(benchmark, start, refit_every)
    rows: dict[str, Any] = {repr(benchmark.model): {**base.mean(), "gain": np.nan, "s.e.": np.nan}}
    for fit in rivals:
        try:
            scores = _rolling(fit, start, refit_every)
        except ValueError as reason:  # say, estimates on a boundary that a later count refutes
            rows[repr(fit.model)] = {"note": str(reason)}
        else:
            gain = base["log score"] - scores["log score"]
            rows[repr(fit.model)] = {**scores.mean(), "gain": gain.mean(), "s.e.": gain.sem()}
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="model"))


def _rolling(fit: Fit, start: int | None, refit_every: int) -> pd.DataFrame:
    # A seed, since a model whose state is too large is scored by particles.
    scores = fit.rolling_scores(start, 1, refit_every, rng=0)
    log = scores.get("joint_log", scores["log"])
    return pd.DataFrame({"log score": log, "RPS": scores["ranked_probability"]})


def _file_and_options(source: str) -> tuple[str, dict[str, Any]]:
    if os.path.exists(os.path.expanduser(source)):
        return source, {}
    file, *settings = re.split(r";\s*(?=[\w-]+\s*=)", source)
    name, colon, columns = file.rpartition(":")
    if not colon or os.path.exists(os.path.expanduser(file)):
        name, columns = file, ""
    options: dict[str, Any] = {}
    if columns:
        options["columns"] = [column.strip() for column in columns.split(",")]
    known = list(inspect.signature(read_counts).parameters)[1:]
    for setting in settings:
        key, _, text = map(str.strip, setting.partition("="))
        key = check_choice("A reading option", key.lstrip("-").replace("-", "_"), known)
        options[key] = literal_or_text(text)
    return name, options


def _numbers(fit: Fit | pd.DataFrame) -> pd.DataFrame:
    if isinstance(fit, pd.DataFrame):
        return fit.set_index("parameter").reindex(columns=["estimate", "se"]).assign(note="")
    note = "not converged" if not fit.converged else "boundary" if fit.on_boundary else ""
    return pd.DataFrame({"estimate": fit.params, "se": fit.bse, "note": note})


def _row(fit: Fit | pd.DataFrame, digits: int) -> dict[Hashable, str]:
    numbers = _numbers(fit)
    cells = {
        name: _number(estimate, digits) + ("" if np.isnan(se) else f" ({_number(se, digits)})")
        for name, estimate, se, _ in numbers.itertuples()
    }
    return {**cells, "note": "".join(numbers["note"].unique())}


def _number(value: float, digits: int) -> str:
    # A shape on its way to the Poisson limit has no digit worth printing.
    return f"{value:z.{digits}f}" if abs(value) < 1e4 else f"{value:.0e}"
