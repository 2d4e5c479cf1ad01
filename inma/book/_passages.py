"""Keep a passage of a chapter only in the runs of which it is true.

A passage runs from ``<!-- if CONDITION -->``, past an optional ``<!-- else -->``, to
``<!-- end -->``. It may be a few words or many cells. The book, the pages of ``inma run`` and the
notebooks all resolve passages here.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

# A marker on a line of its own takes the line with it, so that it splits no paragraph.
_WORDS = r"(if [\w ]+?|else|end)"
MARKER = re.compile(rf"^<!-- {_WORDS} -->(?:\n|\Z)|<!-- {_WORDS} -->", re.MULTILINE)


@dataclass
class Run:
    """What is known of one execution of a chapter."""

    chapter: str | None = None
    changed: Mapping[str, Any] = field(default_factory=dict)  # parameters not at their defaults
    glued: dict[str, str] = field(default_factory=dict)

    def value(self, name: str) -> str:
        if name not in self.glued:
            raise ValueError(f"The prose needs {name!r}, but no cell above it has glued that.")
        return self.glued[name]

    def holds(self, condition: str) -> bool:
        """Judge ``default``, ``default NAME ...`` or the name of a glued truth value."""
        first, *names = condition.split()
        if first == "default":
            return not any(name in self.changed for name in names or self.changed)
        if self.value(condition) not in ("0", "1"):
            raise ValueError(f"A passage depends on {condition!r}, which is not True or False.")
        return self.value(condition) == "1"


def resolve(text: str, run: Run) -> str:
    """Return the text without its markers, and without the passages that do not hold."""
    kept, holds = [], [True]
    for piece, marker in _pieces(text):
        if all(holds):
            kept.append(piece)
        if marker.startswith("if "):
            holds.append(all(holds) and run.holds(marker[3:]))
        elif marker and len(holds) == 1:
            raise ValueError(f"<!-- {marker} --> follows no <!-- if ... -->.")
        elif marker == "else":
            holds[-1] = not holds[-1]
        elif marker == "end":
            holds.pop()
    if len(holds) > 1:
        raise ValueError("A passage has no <!-- end -->.")
    return "".join(kept)


def self_contained(texts: Iterable[str]) -> Iterator[tuple[str, list[str]]]:
    """Reopen and close in each text the passages that span several, and say which stay open."""
    markers: list[list[str]] = []
    for text in texts:
        opening = "".join(f"<!-- {marker} -->\n" for passage in markers for marker in passage)
        for _, marker in _pieces(text):
            if marker.startswith("if "):
                markers.append([marker])
            elif marker == "else" and markers:
                markers[-1].append(marker)
            elif marker == "end" and markers:
                markers.pop()
        yield opening + text + "\n<!-- end -->" * len(markers), [each[-1] for each in markers]


def _pieces(text: str) -> Iterator[tuple[str, str]]:
    """Pair each stretch of text with the marker that follows it."""
    markers = [on_its_line or inline for on_its_line, inline in MARKER.findall(text)]
    return zip(MARKER.split(text)[::3], [*markers, ""], strict=True)
