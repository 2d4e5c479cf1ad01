"""Two cell magics, by which the prose of a downloaded notebook follows its run."""

import re
from typing import Any

from inma.book import _outputs, _passages

_GLUED = re.compile(r"\{glue:text\}`([\w-]+)`")
# These keep a user's text from being read as Markdown, HTML or mathematics.
_AS_TEXT = {code: f"&#{code};" for code in rb"\`*_[]<>&|~"} | {ord("$"): "<span>&#36;</span>"}


def load_ipython_extension(shell: Any) -> None:
    """Register ``%%prose`` and ``%%only_if``; IPython calls this on ``%load_ext inma.book``."""

    def prose(line: str, cell: str) -> None:
        if text := fill(cell, _outputs.current_run()):
            _outputs.display({"text/markdown": text})

    def only_if(line: str, cell: str) -> None:
        if all(map(_outputs.current_run().holds, line.split(","))):
            shell.run_cell(cell).raise_error()

    for magic in (prose, only_if):
        shell.register_magic_function(magic, "cell")


def follows_the_run(text: str) -> bool:
    """Say whether Markdown quotes a result or has a passage."""
    return bool(_GLUED.search(text) or _passages.MARKER.search(text))


def fill(text: str, run: _passages.Run) -> str:
    """Return Markdown with the passages and the numbers of this run."""
    kept = _passages.resolve(text, run).strip()
    return _GLUED.sub(lambda role: run.value(role[1]).translate(_AS_TEXT), kept)
