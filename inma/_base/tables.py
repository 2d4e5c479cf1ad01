"""The one writer of LaTeX tables, for summaries, studies and the book."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

Rows: TypeAlias = Sequence[Sequence[object]]

# pdflatex knows no Greek and few signs as text, and the usual fonts of other engines lack them.
_MATH = [*map(chr, range(0x3B1, 0x3CA)), *"ΓΔΘΛΞΠΣΦΨΩ≤≥≦≧≠≈∞"]
_NAMES = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi mathrm{o} pi rho "
    "varsigma sigma tau upsilon varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi "
    "Omega leq geq leq geq neq approx infty"
)
_T1 = "«»\u2039\u203a\u201a„ÐðÞþĐđŊŋĄąĘęĮįŲųǪǫ\u02db"  # pdflatex needs this font encoding for them
_ESCAPES = str.maketrans(
    {c: f"\\{c}" for c in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
    | {"\N{MINUS SIGN}": "$-$", "\N{EN DASH}": "--"}
    | {c: rf"\ensuremath{{\{name}}}" for c, name in zip(_MATH, _NAMES.split(), strict=True)}
    | {c: rf"{{\ifdefined\Umathchar\else\fontencoding{{T1}}\selectfont\fi {c}}}" for c in _T1}
)
# What pdflatex may not know. An encoding that has one letter of a script has the others, so these
# are taken a word at a time; not so with signs.
_FOREIGN = re.compile(
    "[\u0400-\u052f]+|[\u3041-\u309f]+|[\u30a1-\u30ff]+|[\u4e00-\u9fff]+"  # Cyrillic, kana, Chinese
    f"|[ĦħĸĿŀŉŦŧ]|[^\x00-\x7f\xa0-\u017e—\u2018\u2019“”†‡•…‰€™{_T1}]"
)

_ROWS_ON_A_PAGE = 36  # of a standard article, with room for a caption and notes
_FLOAT = r"""\begin{table}
%s
\centering\small\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%%
%s}
\par\smallskip\raggedright\footnotesize %s
\end{table}
"""


class Cell(NamedTuple):
    """LaTeX that is ready to print, over one or more columns."""

    latex: str
    span: int = 1


def escape_latex(text: str) -> str:
    """Keep text as text in LaTeX, whichever engine sets it."""
    return _FOREIGN.sub(_if_known, unicodedata.normalize("NFC", text).translate(_ESCAPES))


def _if_known(foreign: re.Match[str]) -> str:
    text = foreign[0]
    # XeTeX and LuaTeX take any letter. pdflatex takes those that the document has set up.
    bare = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    codes = bare.translate(_ESCAPES) or "".join(f"{{[}}U+{ord(letter):04X}]" for letter in text)
    is_known = rf"\ifdefined\Umathchar1\fi\ifcsname u8:\detokenize{{{text[0]}}}\endcsname1\fi"
    return rf"{{\ifnum0{is_known}>0 {text}\else {codes}\fi}}"


def tabular(align: str, *sections: Iterable[Sequence[object]]) -> str:
    """Return a ``tabular`` for the booktabs package, with a rule between its sections of rows.

    Whatever is not a `Cell` is written as text. pandas' own writer would need Jinja.
    """
    rows = ("\n".join(" & ".join(map(_cell, row)) + r" \\" for row in rows) for rows in sections)
    body = "\n\\midrule\n".join(rows)
    return "\n".join(
        [rf"\begin{{tabular}}{{{align}}}", r"\toprule", body, r"\bottomrule", r"\end{tabular}"]
    )


def floating_table(rows: Rows, stubs: int, caption: str, label: str | None, notes: str) -> str:
    """Return a ``table`` for a standard article. The caption is LaTeX, and the notes are text.

    The first row is the heading, and the first ``stubs`` columns name the rows. A table that is too
    wide is shrunk, which needs the package graphicx, and one that is too long is continued.
    """
    head, *body = rows
    align = "l" * stubs + "r" * (len(head) - stubs)
    return floats(pages(align, [head], body, stubs), caption, label, escape_latex(notes))


def pages(align: str, head: Rows, body: Rows, stubs: int) -> list[str]:
    """Return a ``tabular`` for each page, which repeats the heading and names its first groups."""
    starts = range(0, len(body) or 1, _ROWS_ON_A_PAGE)
    parts = (body[start : start + _ROWS_ON_A_PAGE] for start in starts)
    return [tabular(align, head, without_repeats(part, stubs)) for part in parts]


def without_repeats(rows: Rows, stubs: int) -> list[list[Any]]:
    """Of the first ``stubs`` columns, show all but the innermost only where they change."""
    return [
        ["" if j < stubs - 1 and row[: j + 1] == above[: j + 1] else c for j, c in enumerate(row)]
        for above, row in pairwise([[], *rows])
    ]


def floats(tabulars: Sequence[str], caption: str, label: str | None, notes: str) -> str:
    """Shrink each ``tabular`` to the line, and number them as one table. All of it is LaTeX."""
    titles = [rf"\caption{{{caption}}}" + (rf"\label{{{label}}}" if label else "")]
    titles += [r"\addtocounter{table}{-1}\caption{Continued.}"] * (len(tabulars) - 1)
    return "".join(_FLOAT % (*page, notes) for page in zip(titles, tabulars, strict=True))


def _cell(cell: object) -> str:
    if not isinstance(cell, Cell):
        return re.sub(r"^-(?=[\d.])", "$-$", escape_latex(str(cell)))
    return cell.latex if cell.span == 1 else rf"\multicolumn{{{cell.span}}}{{c}}{{{cell.latex}}}"
