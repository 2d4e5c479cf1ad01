"""A fit as a table, for a terminal, a notebook or a paper."""

import html
import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd

from inma._base.censoring import unseen
from inma._base.limits import NoTransition, TooCostly
from inma._base.tables import escape_latex, floating_table
from inma.diagnostics._subject import Subject
from inma.estimators._fitting import Estimated
from inma.models import INGARCH
from inma.models._symbols import latex_name, latex_symbols

_METHODS = {
    "ml": "exact maximum likelihood",
    "gmm": "the generalised method of moments",
    "emm": "the efficient method of moments",
    "pgf": "GMM on the probability generating function",
    "yw": "Yule-Walker",
    "cls": "conditional least squares",
    "fgls": "feasible generalised least squares",
}


@dataclass(frozen=True, repr=False)
class Summary:
    """The table that :meth:`Fit.summary` returns. Print it, or leave it last in a notebook cell.

    Examples
    --------
    >>> import inma
    >>> print(inma.NBINMA().fit(inma.datasets.load("sex_offences")).summary())
    NBINMA() by exact maximum likelihood
    Counts           144, 1990-01 to 2001-12
    Log-likelihood   -149.400
    AIC, BIC         302.80, 308.74
    Standard errors  observed information
    <BLANKLINE>
           estimate  std. error    2.5%   97.5%
    kappa    1.3822      0.5382  0.3274  2.4370
    beta     0.3206      0.1055  0.1138  0.5275
    """

    _title: str
    _facts: list[tuple[str, str]]
    _rows: list[list[str]]
    _notes: tuple[str, ...]
    _caption: str = ""  # in LaTeX, if it differs from the title

    def __repr__(self) -> str:
        indent = max(len(label) for label, _ in self._facts) + 2
        lines = [self._title]
        lines += [_hanging(label.ljust(indent), value, 88) for label, value in self._facts] + [""]
        first, *widths = (max(map(len, column)) for column in zip(*self._rows, strict=True))
        for name, *cells in self._rows:
            lines.append("  ".join([name.ljust(first), *map(str.rjust, cells, widths)]))
        notes = [_hanging("Note: ", note, 79) for note in self._notes]
        return "\n".join([*lines, "", *notes] if notes else lines)

    def _repr_html_(self) -> str:
        def cell(tag: str, text: str, align: str, span: int = 1) -> str:
            style = f"text-align: {align}; padding: 0.15em 0.8em"
            return f'<{tag} colspan="{span}" style="{style}">{html.escape(text)}</{tag}>'

        width = len(self._rows[0])
        rows = [cell("th", self._title, "left", width)]
        rows += [cell("td", k, "left") + cell("td", v, "left", width - 1) for k, v in self._facts]
        for number, (name, *cells) in enumerate(self._rows):
            tag = "td" if number else "th"
            rows.append(cell("th", name, "left") + "".join(cell(tag, c, "right") for c in cells))
        rows += [cell("td", f"Note: {note}", "left", width) for note in self._notes]
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        # The classes keep MathJax from reading a name with dollar signs as mathematics.
        return f'<table class="dataframe tex2jax_ignore mathjax_ignore">{body}</table>'

    def as_latex(self, caption: str | None = None, label: str | None = None) -> str:
        """Return a LaTeX ``table``, which needs the packages ``booktabs`` and ``graphicx``.

        ``caption`` is LaTeX that replaces the default, and ``label`` is for cross-references.
        """
        symbols = latex_symbols([name for name, *_ in self._rows])
        rows: list[list[object]] = [[symbols[name], *cells] for name, *cells in self._rows]
        notes = " ".join([*(f"{name}: {value}." for name, value in self._facts), *self._notes])
        caption = caption or self._caption or escape_latex(self._title)
        return floating_table(rows, 1, caption, label, notes)


def _hanging(head: str, text: str, width: int) -> str:
    """Wrap text that stands beside a heading."""
    return textwrap.fill(text, width, initial_indent=head, subsequent_indent=" " * len(head))


def _number(value: float, negligible: float) -> str:
    if np.isnan(value):
        return "none"
    is_plain = abs(value) <= negligible or 1e-3 <= abs(value) < 1e5
    return f"{value:.4f}" if is_plain else f"{value:.2e}"


def describe_counts(fit: Subject) -> str:
    """Say how many counts there are, and when."""
    first, last = fit.labels.index[[0, -1]].to_flat_index().astype(str)
    counts = f"{len(fit.counts):,}{' pairs' * (fit.counts.shape[1] - 1)}, {first} to {last}"
    return counts + "".join(f"; {n:,} {kind}" for kind, n in unseen(fit.counts).items() if n)


def _facts(fit: Estimated) -> list[tuple[str, str]]:
    facts = [("Counts", describe_counts(fit))]
    if fit.options:
        facts.append(("Options", ", ".join(f"{k}={v!r}" for k, v in fit.options.items())))
    try:
        taken = fit.likelihood.conditioned_on
        given = f", given the first {taken}" if taken else ""
        facts.append(("Log-likelihood", f"{fit.llf:.3f}{given}"))
        facts.append(("AIC, BIC", ", ".join(f"{value:.2f}" for value in fit.criteria())))
    except TooCostly:
        facts.append(("Log-likelihood", "too costly to compute"))
    except NoTransition:
        facts.append(("Log-likelihood", "none, as no count follows enough observed ones"))
    if fit.j_test is not None:
        statistic, df, pvalue = fit.j_test
        facts.append(("J test", f"{statistic:.2f} on {df} df, p = {pvalue:.3f}"))
    return [*facts, ("Standard errors", fit.uncertainty)]


def summarise(fit: Estimated, table: pd.DataFrame, notes: tuple[str, ...]) -> Summary:
    """Lay a fit out, around a table with a row of numbers for each parameter."""
    # A range that is open at zero ends at 1e-8, which reads better as zero. But with an offset, a
    # rate for each of millions can truly be that small.
    negligible = 0.0 if fit.covariates and fit.covariates.offset is not None else 1e-8
    rows = [["", *table.columns]]
    for name, *numbers in table.itertuples():
        cells = [_number(value, negligible) for value in numbers]
        rows.append([name, *(["Poisson", "", "", ""] if name == "r" and fit.is_poisson else cells)])
    how = f"by {_METHODS[fit.method]}" if fit.method in _METHODS else "at given parameters"
    if fit.is_penalised:
        how = "by penalised maximum likelihood"
    elif isinstance(fit.model, INGARCH) and fit.method == "ml" and fit.counts.min() < 0:
        how = "by approximate maximum likelihood"
    caption = f"The model {latex_name(fit.model)}, {how}."
    return Summary(f"{fit.model!r} {how}", _facts(fit), rows, notes, caption)
