"""Turn a chapter into a notebook for plain Jupyter and papermill, and bring its output back.

Prose that quotes a result becomes a folded ``%%prose`` cell, and code within a passage an
``%%only_if`` cell; see ``_live.py``. A code cell keeps its number in the chapter as its id.
"""

import ast
import copy
import re
from collections.abc import Iterator, Mapping
from typing import Any

from nbformat import NotebookNode, v4

from inma._version import __version__
from inma.book import _live, _passages
from inma.book._citing import edition
from inma.book._markdown import Translator
from inma.book._outputs import HIDDEN
from inma.book._passages import Passages

_FOLDED = {"hide-input", "remove-input", "hide-cell", "remove-cell", "solution"}
_NO_SLIDERS = (
    "*The sliders of this figure are on the book's page. Here, choose another setting by changing "
    "`start` in the call of `book.explorer` above, and run that cell again.*"
)
_HOW_TO_USE = (
    "*A chapter of {}. It needs version {} of the package. Change the parameters below and run "
    "all cells. The folded `%%prose` cells write the text that depends on the run.*"
)
_AT_A_HEADING = re.compile(r"(?<=\n\n)(?=#{2,} )|(?<=\n)\n(?=<!-- if [\w ]+ -->\n+#)")


def export(chapter: NotebookNode) -> NotebookNode:
    """Return the chapter as a plain notebook, with whatever output its cells have."""
    translate = Translator("\n\n".join(_prose(cell) for cell in chapter.cells))
    cells = []
    for number, (cell, (text, passages)) in enumerate(_with_passages(chapter)):
        if cell.cell_type == "code":
            cells.append(_code_cell(cell, number, passages))
            cells += [v4.new_markdown_cell(_NO_SLIDERS)] if "book.explorer(" in cell.source else []
        else:
            cells += _prose_cells(translate(text))
    cells.append(v4.new_markdown_cell(translate.references()))
    # Prose that follows the run needs the parameters, so their cells come before it.
    last = next((i for i, cell in enumerate(cells) if "book.setup(" in cell.source), -1)
    opening = [cell for cell in cells[: last + 1] if cell.id.startswith("cell-")]
    title, *rest = [cell for cell in cells if cell.source and cell not in opening]
    title.source += "\n\n" + _HOW_TO_USE.format(edition(), __version__)
    cells = [title, _folded("%load_ext inma.book"), *opening, *rest]
    for number, cell in enumerate(cells):
        cell.id = cell.id if cell.id.startswith("cell-") else f"text-{number}"
    metadata = {k: v for k, v in chapter.metadata.items() if k in ("kernelspec", "language_info")}
    notebook: NotebookNode = v4.new_notebook(cells=cells, metadata=metadata)
    return notebook


def download(executed: NotebookNode, run: _passages.Run) -> NotebookNode:
    """Export a chapter that has run, so that it can be read before it is run again."""
    notebook = export(executed)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for count, cell in enumerate(code, start=1):
        cell.execution_count = count
        cell.outputs = [output for output in cell.outputs if not _is_record(output)]
        if cell.source.startswith("%%prose\n"):
            text = _live.fill(cell.source.removeprefix("%%prose\n"), run)
            cell.outputs = [v4.new_output("display_data", {"text/markdown": text})] if text else []
    return notebook


def as_run(chapter: NotebookNode, executed: NotebookNode, run: _passages.Run) -> NotebookNode:
    """Return the chapter with the output of its exported notebook, and the passages that hold."""
    ran = {cell.id: cell for cell in executed.cells}
    injected = [c for c in executed.cells if "injected-parameters" in c.metadata.get("tags", ())]
    cells = []
    for number, (cell, (text, passages)) in enumerate(_with_passages(chapter)):
        if cell.cell_type != "code":
            cells.append(v4.new_markdown_cell(_passages.resolve(text, run)))
        elif run.keeps(passages):
            outputs = ran[f"cell-{number}"].outputs
            cells.append(v4.new_code_cell(cell.source, metadata=cell.metadata, outputs=outputs))
            cells += injected if "parameters" in cell.metadata.get("tags", ()) else []
    notebook: NotebookNode = v4.new_notebook(cells=cells, metadata=executed.metadata)
    return notebook


def run_of(executed: NotebookNode, chapter: str, changed: Mapping[str, Any]) -> _passages.Run:
    """Gather what an executed notebook has glued."""
    outputs = [output for cell in executed.cells for output in cell.get("outputs", ())]
    glued = {
        output.metadata.scrapbook.name: ast.literal_eval(output.data[HIDDEN + "text/plain"])
        for output in outputs
        if HIDDEN + "text/plain" in output.get("data", ())
    }
    return _passages.Run(chapter, changed, glued)


def _prose(cell: NotebookNode) -> str:
    return str(cell.source) if cell.cell_type == "markdown" else ""


def _with_passages(chapter: NotebookNode) -> Iterator[tuple[NotebookNode, tuple[str, Passages]]]:
    """Pair each cell with its self-contained prose, and the passages that are open after it."""
    return zip(chapter.cells, _passages.self_contained(map(_prose, chapter.cells)), strict=True)


def _code_cell(cell: NotebookNode, number: int, passages: Passages) -> NotebookNode:
    conditions = [condition for condition, _ in passages]
    # The book runs every cell, so code can be left out only of reruns.
    if not all(needed and condition.split()[0] == "default" for condition, needed in passages):
        raise ValueError(f"Only an `if default` passage may hold a cell:\n{cell.source}")
    tags = cell.metadata.get("tags", [])
    guard = f"%%only_if {', '.join(conditions)}\n" if conditions else ""
    result = (_folded if _FOLDED.intersection(tags) else v4.new_code_cell)(guard + cell.source)
    result.update(id=f"cell-{number}", outputs=copy.deepcopy(cell.outputs))
    for data in (output.get("data", {}) for output in result.outputs):
        if "text/markdown" in data:  # MyST that a cell wrote for the book
            data["text/markdown"] = Translator(data["text/markdown"])(data["text/markdown"])
    if "solution" in tags:
        result.metadata.collapsed = result.metadata.jupyter.outputs_hidden = True
    result.metadata.tags = [tag for tag in tags if tag == "parameters"]
    return result


def _prose_cells(text: str) -> Iterator[NotebookNode]:
    """Cut after the title and before each heading, so that more of the text is plain Markdown."""
    title, _, rest = text.partition("\n") if text.startswith("# ") else ("", "", text)
    for section, _ in _passages.self_contained([title, *_AT_A_HEADING.split(rest)]):
        if not _live.follows_the_run(section):
            yield v4.new_markdown_cell(section.strip())
        elif _passages.MARKER.sub("", section).strip():
            yield _folded(f"%%prose\n{section.strip()}")


def _folded(code: str) -> NotebookNode:
    cell: NotebookNode = v4.new_code_cell(code, metadata={"jupyter": {"source_hidden": True}})
    return cell


def _is_record(output: NotebookNode) -> bool:
    return any(media_type.startswith(HIDDEN) for media_type in output.get("data", ()))
