"""Render an executed chapter as one HTML file that needs nothing else, not even a network."""

import base64
import io
import mimetypes
import re
from importlib.metadata import distribution
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import nbformat
import yaml
from nbformat import NotebookNode
from pygments.formatters import HtmlFormatter
from sphinx.application import Sphinx
from sphinx.util.docutils import docutils_namespace, patch_docutils

from inma._base import resources
from inma.book._passages import Run

_MATHJAX = "sphinx-mathjax-offline/static/mathjax/tex-svg-full.js"  # SVG needs no font files
_EXTENSIONS = ["myst_nb", "sphinx_design", "sphinxcontrib.bibtex", "inma.book._sphinx"]


def render(notebook: NotebookNode, run: Run | None = None) -> str:
    """Return the page, with the book's captions, numbers, equations and citations.

    The results of a chapter's ``run`` can also be cited.
    """
    with TemporaryDirectory() as temporary, patch_docutils(), docutils_namespace():
        source, site, doctrees = (Path(temporary, name) for name in ("source", "html", "doctrees"))
        _write_source(notebook, source)
        settings = _configuration(run)
        unread = io.StringIO()  # a lone chapter cannot resolve its links to the others
        Sphinx(source, None, site, doctrees, "html", settings, status=None, warning=unread).build()
        return _with_files_embedded(site / "index.html")


def _write_source(notebook: NotebookNode, folder: Path) -> None:
    cells = list(notebook.cells)
    if any("{cite" in cell.source for cell in cells):
        cells.append(nbformat.v4.new_markdown_cell("## References\n\n```{bibliography}\n```"))
    metadata = {key: notebook.metadata[key] for key in ("kernelspec", "language_info")}
    folder.mkdir()
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=metadata), folder / "index.ipynb")


def _configuration(run: Run | None) -> dict[str, Any]:
    book = yaml.safe_load(resources.path("_config.yml").read_text(encoding="utf-8"))
    shared = book["sphinx"]["config"]
    return {key: shared[key] for key in shared if key.startswith(("bibtex_", "myst_", "nb_"))} | {
        "extensions": _EXTENSIONS,
        "bibtex_bibfiles": [str(resources.path(name)) for name in book["bibtex_bibfiles"]],
        "myst_enable_extensions": book["parse"]["myst_enable_extensions"],
        "nb_execution_mode": "off",
        "inma_alone": True,
        "inma_rerun": run,
        "numfig": True,
        "html_theme": "basic",
        "html_permalinks": False,
        "templates_path": [str(Path(__file__).parent)],  # our page.html replaces the theme's
        "html_context": _styles_and_scripts(),
    }


def _styles_and_scripts() -> dict[str, str]:
    mathjax = distribution("sphinx-mathjax-offline").locate_file(_MATHJAX)
    highlighter = HtmlFormatter(style="a11y-high-contrast-light")
    return {
        "book_style": resources.path("_static/book.css").read_text(encoding="utf-8"),
        "code_style": highlighter.get_style_defs(".highlight pre"),
        "book_script": resources.path("_static/book.js").read_text(encoding="utf-8"),
        "mathjax_script": Path(str(mathjax)).read_text(encoding="utf-8"),
    }


def _with_files_embedded(page: Path) -> str:
    def embed(match: re.Match[str]) -> str:
        file = page.parent / match["file"]
        if not file.is_file():
            return match[0]
        media_type = mimetypes.guess_type(file)[0] or "text/plain"
        content = base64.b64encode(file.read_bytes()).decode()
        return f'{match["start"]}data:{media_type};base64,{content}"'

    link = r'(?P<start><(a|img) [^>]*?(src|href)=")(?P<file>(_images|figures|tables)/[\w.-]+)"'
    return re.sub(link, embed, page.read_text(encoding="utf-8"))
