"""The book's Sphinx extension: its directives, and the page and downloads made of a chapter."""

import ast
import base64
import html
import json
import logging
import re
from itertools import accumulate
from pathlib import Path
from typing import Any

import nbformat
from docutils import nodes
from myst_nb.core.execute import create_client
from myst_nb.core.read import create_nb_reader
from myst_nb.core.variables import RetrievalError
from myst_nb.ext.glue.directives import PasteFigureDirective
from myst_nb.ext.glue.utils import retrieve_glue_data
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.transforms import SphinxTransform
from sphinx.util.docutils import SphinxDirective
from sphinx.util.osutil import relative_uri

from inma._base.tables import escape_latex, floats, without_repeats
from inma._version import __version__
from inma.book import _markdown, _notebook, _passages, _tables
from inma.book._citing import edition
from inma.studies._designs import plan_of

_FORMATS = {"csv": "CSV", "tex": "LaTeX", "pdf": "PDF", "svg": "SVG"}
_PACKAGES = "amsmath, amssymb, array, booktabs, graphicx"  # which a LaTeX download needs
# MyST-NB reports a failed cell again when it parses the page.
_SILENT = logging.Logger(__name__, logging.CRITICAL)
_BOOKKEEPING = re.compile(r"book\.(claim|explorer|figure|glue|setup|table)")
_FOR_THE_PAGE = re.compile(r"^# For the page\b.*", re.DOTALL | re.MULTILINE)
# Sphinx's own macros for a heading over several columns make "l" and "r" columns far too wide.
_PLAIN_SPANS = (
    r"\def\sphinxstartmulticolumn#1{\multispan{#1}\hfil}\def\sphinxstopmulticolumn{\hfil}"
    r"\def\sphinxcolwidth#1#2{\linewidth}"
)


def _studies(option: str) -> list[str]:
    """Read the names of the stored studies on which a result rests."""
    return [name for name in option.split() if plan_of(name)]


class ResultFigure(PasteFigureDirective):  # type: ignore[misc]  # MyST-NB has no types
    """Caption the figure that ``book.figure`` stored under a label."""

    option_spec = PasteFigureDirective.option_spec | {"studies": _studies}

    def run(self) -> list[nodes.Node]:
        self.assert_has_content()
        label = self.options["name"] = self.arguments[0]
        result: list[nodes.Node] = super().run()
        for caption in result[0].findall(nodes.caption):
            for image in result[0].findall(nodes.image):
                image["alt"] = self.options.get("alt", caption.astext())
        if explorer := _stored(self.document, f"{label} explorer"):
            data = json.dumps(explorer).replace("<", r"\u003c")
            result += [_html(f'<script class="explorer" type="application/json">{data}</script>')]
        return [_result(self, result, files=_stored(self.document, f"{label} files") or {})]


class ResultTable(SphinxDirective):
    """Caption the table that ``book.table`` stored under a label."""

    required_arguments = 1
    has_content = True
    option_spec = {"studies": _studies}  # noqa: RUF012

    def run(self) -> list[nodes.Node]:
        self.assert_has_content()
        label = self.options["name"] = self.arguments[0]
        if not (layout := _stored(self.state.document, label)):
            raise self.error(f"No cell calls book.table({label!r}, ...).")
        caption, *notes = self.parse_content_to_nodes()
        if _tables.is_marked(layout):
            notes.insert(0, nodes.paragraph("", "d: the rerun differs."))
        title = nodes.title("", "", *caption.children)
        classes = ["colwidths-auto", "tabbed"] if "first_tab" in layout else ["colwidths-auto"]
        table = nodes.table("", title, _table_group(layout), classes=classes)
        self.set_source_info(table)
        self.add_name(table)
        columns, size = _tables.fit_to_paper(layout)
        font = rf"\fontsize{{{size:.1f}}}{{{1.2 * size:.1f}}}\selectfont\tabcolsep=0.5em"
        opening = _latex(rf"\begingroup{_PLAIN_SPANS}{font}")
        spec = addnodes.tabular_col_spec(spec=columns)
        content = [opening, spec, table, _latex(r"\endgroup"), *notes]
        return [_result(self, content, layout=layout)]


class Exercise(SphinxDirective):
    """An exercise, numbered within its chapter, with an optional title."""

    optional_arguments = 1
    final_argument_whitespace = True
    has_content = True

    def run(self) -> list[nodes.Node]:
        heading = [f"Exercise {self.env.new_serialno('exercise') + 1}", *self.arguments]
        title = nodes.title("", "", *self.parse_inline(": ".join(heading))[0])
        return [nodes.admonition("", title, *self.parse_content_to_nodes(), classes=["exercise"])]


class Folded(SphinxDirective):
    """A proof or a solution. The code cells tagged ``solution`` that follow one fold with it."""

    has_content = True

    def run(self) -> list[nodes.Node]:
        kind = self.name.removeprefix("prf:")
        opening = _html(f"<details><summary>{kind.title()}</summary>")
        content = [_latex(rf"\textbf{{{kind.title()}.}}"), *self.parse_content_to_nodes()]
        style = "solution" if kind == "solution" else "folded-proof"
        return [nodes.container("", opening, *content, _html("</details>"), classes=[style])]


class Sources(SphinxDirective):
    """The parts of the sources that a chapter covers; a search for one leads here."""

    has_content = True

    def run(self) -> list[nodes.Node]:
        lines, anchor = "\n".join(self.content), f"covers-{self.env.new_serialno('covers')}"
        if not (works := _markdown.covered(lines)):
            raise self.error("Write a line such as 'torres2016: Section 1.2, Lemma 1.1'.")
        entries = [("single", item, anchor, "main", None) for v in works.values() for item in v]
        words = self.parse_inline(_markdown.sources_sentence(lines))[0]
        paragraph = nodes.paragraph("", "", *words, ids=[anchor], classes=["covers"])
        return [addnodes.index(entries=entries, inline=False), paragraph]


class KeepGluedText(SphinxTransform):
    """Leave the quotes and hyphens of glued text alone: it may be a model or a file name."""

    default_priority = 700  # Sphinx curls quotes at 750

    def apply(self, **kwargs: Any) -> None:
        for text in _of_class(self.document, "pasted-text"):
            text["support_smartquotes"] = False


def setup(app: Sphinx) -> dict[str, Any]:
    """Register the directives, and the steps from a chapter to its page."""
    app.setup_extension("sphinx_proof")
    app.add_config_value("inma_alone", False, "env")  # whether the other chapters are absent
    app.add_config_value("inma_rerun", None, "", types=[_passages.Run])  # set by `inma run`
    app.add_directive_to_domain("prf", "proof", Folded, override=True)
    app.add_directive("sources", Sources)
    app.add_directive("result-figure", ResultFigure)
    app.add_directive("result-table", ResultTable)
    app.add_directive("exercise", Exercise)
    app.add_directive("solution", Folded)
    app.add_transform(KeepGluedText)
    app.connect("source-read", _read_chapter)
    app.connect("doctree-read", _hide_bookkeeping)
    app.connect("doctree-read", _describe_outside_references)
    app.connect("doctree-read", _fold_solution_cells)
    app.connect("doctree-read", _number_paper_like_pages)
    app.connect("doctree-resolved", _index_numbers)
    app.connect("doctree-resolved", _offer_downloads)
    return {"version": __version__, "parallel_read_safe": True}


def _result(directive: SphinxDirective, content: list[Any], **stored: object) -> nodes.container:
    label, studies = directive.arguments[0], directive.options.get("studies", [])
    classes = [directive.name]
    return nodes.container("", *content, classes=classes, label=label, studies=studies, **stored)


def _stored(document: nodes.document, name: str) -> Any:
    try:
        return json.loads(retrieve_glue_data(document, name).data["application/json"])
    except RetrievalError:
        return None


def _table_group(layout: _tables.Layout) -> nodes.tgroup:
    def entry(column: int, text: str, tail: str = "", width: float = 0) -> nodes.entry:
        content = nodes.paragraph(support_smartquotes=False)
        for part, is_math in _tables.pieces(layout, text):
            content += (nodes.math if is_math else nodes.inline)("", part)
        if width:
            content += _html(f'<span class="tail" style="width: {width}ch">')
            content += [_latex(_tables.latex_box(width)), nodes.Text(tail), _latex("}")]
            content += _html("</span>")
        return nodes.entry("", content, classes=[f"align-{layout['align'][column]}"])

    head, body = nodes.thead(), nodes.tbody()
    for headings in layout["head"]:
        head += (row := nodes.row())
        starts = accumulate((span for _, span in headings), initial=0)
        for column, (text, span) in zip(starts, headings, strict=False):
            row += (heading := entry(column, text))
            if span > 1:
                heading.attributes.update(classes=["spanning"], morecols=span - 1)
    rows = without_repeats(layout["body"], layout["stubs"])
    for texts, cells in zip(rows, _tables.aligned(rows, layout["align"]), strict=True):
        entries = (entry(column, *cell) for column, cell in enumerate(cells))
        classes = ["first-tab"] if texts[0] == layout.get("first_tab") else []
        body += nodes.row("", *entries, classes=classes)
    columns = [nodes.colspec(colwidth=1) for _ in layout["align"]]
    return nodes.tgroup("", *columns, head, body, cols=len(columns))


def _read_chapter(app: Sphinx, docname: str, source: list[str]) -> None:
    """Execute a chapter unless it is cached, write its notebook, and resolve its passages."""
    env: Any = app.env
    path, settings = str(env.doc2path(docname)), env.mystnb_config
    reader = create_nb_reader(path, env.myst_config, settings, source[0])
    if not docname.startswith("chapters/") or reader is None:
        return
    client = create_client(reader.read(source[0]), path, settings, _SILENT, reader.read_fmt)
    client.start_client()
    if client.exec_metadata and not client.exec_metadata["succeeded"]:
        raise RuntimeError(f"{docname} failed:\n{client.exec_metadata['traceback']}")
    run = _notebook.run_of(client.notebook, Path(docname).name, {})
    source[0] = _passages.resolve(source[0], run)
    if app.builder.format == "html":
        notebook = nbformat.writes(_notebook.download(client.notebook, run))
        _write(app, f"notebooks/{run.chapter}.ipynb", notebook.encode())


def without_bookkeeping(code: str) -> str:
    """Leave out of a cell what only serves the page, so that a reader can copy the rest."""
    lines = _FOR_THE_PAGE.sub("", code).splitlines()
    for statement in reversed(ast.parse("\n".join(lines)).body):
        match statement:
            case ast.Expr(value=ast.Call(func=name)) if _BOOKKEEPING.fullmatch(ast.unparse(name)):
                del lines[statement.lineno - 1 : statement.end_lineno]
    return re.sub(r"\n{3,}(?!\n|def |class |@)", "\n\n", "\n".join(lines)).strip()


def _hide_bookkeeping(app: Sphinx, doctree: nodes.document) -> None:
    for source in _of_class(doctree, "cell_input"):
        cell, block = source.parent, next(source.findall(nodes.literal_block))
        block.rawsource = without_bookkeeping(block.astext())
        block[:] = [nodes.Text(block.rawsource)]
        if not block.rawsource:
            cell.remove(source)
        if not cell.children:
            cell.parent.remove(cell)


def _describe_outside_references(app: Sphinx, doctree: nodes.document) -> None:
    """Put words in place of each link from a lone chapter to another page of the book."""
    for reference in list(doctree.findall(addnodes.pending_xref) if app.config.inma_alone else ()):
        target = reference["reftarget"]
        here = {*doctree.nameids, *doctree.ids, *getattr(app.env, "proof_list", ())}
        if {target, f"equation-{target}"} & here or reference["refdomain"] in ("cite", "py"):
            continue
        if words := _markdown.elsewhere(target):
            shown = reference.astext() if reference["refexplicit"] else words
            reference.replace_self(nodes.Text(shown))


def _fold_solution_cells(app: Sphinx, doctree: nodes.document) -> None:
    # MyST-NB executes only top-level cells, so they cannot be written inside the directive.
    solution = None
    for part in _of_class(doctree, "solution", "tag_solution"):
        if "solution" in part["classes"]:
            solution = part
        elif solution is not None:
            part.parent.remove(part)
            solution.insert(len(solution) - 1, part)


def _number_paper_like_pages(app: Sphinx, doctree: nodes.document) -> None:
    """Give the PDF its parts, and make the first page one preface that takes no number."""
    if app.env.docname != app.config.root_doc:
        return
    preface = r"\setcounter{secnumdepth}{-2}\chapter{Preface}\begingroup\let\chapter\section"
    next(doctree.findall(nodes.section)).insert(1, _latex(preface))
    before = r"\endgroup\setcounter{secnumdepth}{1}"
    for part in list(doctree.findall(addnodes.toctree)):
        part.parent.insert(part.parent.index(part), _latex(rf"{before}\part{{{part['caption']}}}"))
        before = ""


def _index_numbers(app: Sphinx, doctree: nodes.document, docname: str) -> None:
    """Let a search for "Table 4.2" find it. The general index has been collected by now."""
    numbers = app.env.toc_fignumbers.get(docname, {})
    entries = [
        ("single", form % ".".join(map(str, number)), anchor, "main", None)
        for kind, shown in app.config.numfig_format.items()
        for form in {f"{kind} %s", shown.lower()}  # "figure 4.1" and "fig. 4.1"
        for anchor, number in numbers.get(kind, {}).items()
    ]
    if app.builder.format == "html":
        doctree += addnodes.index(entries=entries, inline=False)


def _offer_downloads(app: Sphinx, doctree: nodes.document, docname: str) -> None:
    """Put the edition and its links under the title, and files and a citation under each result."""
    if app.builder.format != "html":
        return
    page, run = app.builder.get_target_uri(docname), app.config.inma_rerun
    links = edition().links(docname) if "/" in docname else {}
    anchors = [f'<a href="{html.escape(address)}">{text}</a>' for text, address in links.items()]
    if docname.startswith("chapters/"):
        run = _passages.Run(Path(docname).name)
        if Path(app.outdir, notebook := f"notebooks/{run.chapter}.ipynb").exists():
            address = relative_uri(page, notebook)
            anchors.insert(0, f'<a download href="{address}">Download the notebook</a>')
    if title := doctree.next_node(nodes.title):
        line = " \N{MIDDLE DOT} ".join([str(edition()), *anchors])
        title.parent.insert(title.parent.index(title) + 1, _html(f'<p class="edition">{line}</p>'))
    for result in _of_class(doctree, "result-figure", "result-table"):
        anchors = []
        for file, content in _files(result).items():
            _write(app, file, content)
            saved_as, kind = edition().file_name(file), _FORMATS[file.rpartition(".")[2]]
            anchors.append(f'<a download="{saved_as}" href="{relative_uri(page, file)}">{kind}</a>')
        cite = _cite(result, run) if run else ""
        result += _html(f'<div class="downloads">Download: {" ".join(anchors)}{cite}</div>')


def _cite(result: nodes.Element, run: _passages.Run) -> str:
    forms = edition().citation(result["label"], run, result["studies"]).items()
    shown = "".join(f"<b>{name}</b><pre>{html.escape(text)}</pre>" for name, text in forms)
    return f'<details class="cite"><summary>Cite</summary>{shown}</details>'


def _files(result: nodes.Element) -> dict[str, bytes]:
    """Return the downloads of a figure or a table, by their places in the built book."""
    label = result["label"]
    if "layout" not in result:
        files = result["files"].items()
        return {f"figures/{label}.{kind}": base64.b64decode(file) for kind, file in files}
    caption = _as_latex(next(result.findall(nodes.title)))
    notes = [_as_latex(note) for note in result.children if isinstance(note, nodes.paragraph)]
    key = " ".join([*notes, f"Source: {edition()}, {label}."])
    table = floats(_tables.latex(result["layout"]), caption, label, key)
    latex = f"% {label}, {edition()}\n% Needs \\usepackage{{{_PACKAGES}}}\n{table}"
    csv = result["layout"]["csv"].encode("utf-8-sig")  # without the mark, Excel misreads UTF-8
    return {f"tables/{label}.csv": csv, f"tables/{label}.tex": latex.encode()}


def _as_latex(node: nodes.Node) -> str:
    if isinstance(node, nodes.math):
        return f"${node.astext()}$"
    if isinstance(node, nodes.Text):
        return escape_latex(node.astext().replace("\n", " "))
    return "".join(map(_as_latex, node.children))


def _write(app: Sphinx, name: str, content: bytes) -> None:
    target = Path(app.outdir, name)
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_bytes(content)


def _of_class(doctree: nodes.document, *names: str) -> list[nodes.Element]:
    return [node for node in doctree.findall(nodes.Element) if set(names) & set(node["classes"])]


def _latex(code: str) -> nodes.raw:
    return nodes.raw("", code, format="latex")


def _html(code: str) -> nodes.raw:
    return nodes.raw("", code, format="html")
