"""Rerun a chapter of the book, and write the executed notebook and an HTML page.

examples:
  inma run --list
  inma run datasets -p data cuts --output cuts.html
  inma run sex-offences -p data "mine.csv:cases; date_order=dmy"
  inma run thinning --output thinning.ipynb

A value is read as the same kind as the parameter's default. Files are found
from the current directory, and reading options follow a semicolon.
The page is one file and needs no network.
"""

import argparse
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from inma._cli._errors import CommandError, require_extra
from inma._cli._options import option_adder
from inma._cli._output import PAGE, Output


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``inma run``."""
    parser.add_argument("chapter", nargs="?", metavar="CHAPTER", help="the chapter's name")
    add = option_adder(parser.add_argument)
    pair = {"nargs": 2, "metavar": ("NAME", "VALUE"), "action": "append", "default": []}
    add("-p/--parameter NAME VALUE", "set a parameter; may be repeated", **pair)
    add(
        "-o/--output PAGE.html",
        "the page to write, with PAGE.ipynb beside it (default: CHAPTER.html); "
        "a name that ends in .ipynb writes only the notebook",
        type=Path,
    )
    add("--list", "list the chapters and their parameters instead")


def execute(arguments: argparse.Namespace) -> None:
    """Run the chapter, or list what can be run."""
    require_extra("book", "inma run")
    if arguments.list:
        _list(arguments.chapter)
    elif arguments.chapter is None:
        raise ValueError("Name a chapter; `inma run --list` shows them.")
    else:
        _run(arguments.chapter, dict(arguments.parameter), arguments.output)


def _list(chapter: str | None) -> None:
    from inma.book import _chapters

    for name in [chapter] if chapter else _chapters.sources():
        print(name)
        for key, (default, allowed) in _chapters.parameters(name).items():
            print(f"  {key} = {default!r}" + (f"  in {allowed}" if allowed else ""))


def _run(chapter: str, texts: dict[str, str], output: Path | None) -> None:
    from inma.book import _chapters

    defaults = _chapters.defaults(chapter)
    parameters = {name: _chapters.parsed(text, defaults.get(name)) for name, text in texts.items()}
    changed = _chapters.changes(chapter, parameters)
    page = Output(output or Path(f"{chapter}.html"), is_named=bool(output))
    copy = page
    if page.path.suffix != ".ipynb":
        page.check(PAGE, texts.values())
        copy = Output(page.path.with_suffix(".ipynb"), is_named=False)
    copy.check((".ipynb",), texts.values())

    import nbformat

    from inma._cli import _notebooks
    from inma.book import _notebook, _page

    source = _chapters.read(chapter)
    with TemporaryDirectory() as folder:
        progress = Path(folder, "run.ipynb")
        try:
            executed = _notebooks.execute(_notebook.export(source), parameters, progress)
        except CommandError as error:
            kept = _place_for_failure(copy.path)
            kept.write(progress.read_text(encoding="utf-8"))
            message = f"{error} (The notebook so far is {kept.path}.)"
            raise CommandError(message, error.exit_code) from error
    copy.write(nbformat.writes(executed))
    if page is not copy:
        run = _notebook.run_of(executed, chapter, changed)
        page.write(_page.render(_notebook.as_run(source, executed, run), run))
    print("Wrote", " and ".join(map(str, dict.fromkeys([page.path, copy.path]))))


def _place_for_failure(notebook: Path) -> Output:
    """Spare the notebook of the last good run, and a failed one in which the user has worked."""
    stems = (f"{notebook.stem}-failed{f'-{n}' * (n > 1)}" for n in count(1))
    return next(filter(Output.is_free, (Output(notebook.with_stem(s), False) for s in stems)))
