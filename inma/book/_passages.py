"""Keep a passage of a chapter only in the runs of which it is true.

A passage runs from ``<!-- if CONDITION -->``, past an optional ``<!-- else -->``, to
``<!-- end -->``. It may be a few words or many cells. The book, the pages of ``inma run`` and the
notebooks all resolve passages here.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

# A marker on a line of its own takes the line with it, so that it splits no paragraph.
_MARKER = r"<!-- (?:if [\w ]+?|else|end) -->"
MARKER = re.compile(rf"(^{_MARKER}\n?|{_MARKER})", re.MULTILINE)
_OPENING = {True: "<!-- if {} -->\n", False: "<!-- if {} -->\n<!-- else -->\n"}

# The passages around some text, outermost first: each condition, and the truth value that it needs.
Passages: TypeAlias = tuple[tuple[str, bool], ...]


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

    def keeps(self, passages: Passages) -> bool:
        return all(self.holds(condition) == needed for condition, needed in passages)


def resolve(text: str, run: Run) -> str:
    """Return the text without its markers, and without the passages that do not hold."""
    stretches = list(_stretches(text, ()))
    if stretches[-1][1]:
        raise ValueError("A passage has no <!-- end -->.")
    return "".join(stretch for stretch, passages in stretches if run.keeps(passages))


def self_contained(texts: Iterable[str]) -> Iterator[tuple[str, Passages]]:
    """Reopen and close in each text the passages that span several, and say which stay open."""
    passages: Passages = ()
    for text in texts:
        opening = "".join(_OPENING[needed].format(condition) for condition, needed in passages)
        *_, (_, passages) = _stretches(text, passages)
        yield opening + text + "\n<!-- end -->" * len(passages), passages


def _stretches(text: str, passages: Passages) -> Iterator[tuple[str, Passages]]:
    """Cut text that begins within these passages at its markers, and follow what they open."""
    first, *rest = MARKER.split(text)
    yield first, passages
    for marker, stretch in zip(rest[::2], rest[1::2], strict=True):
        word, _, condition = marker.strip("<!-> \n").partition(" ")
        if word == "if":
            passages += ((condition, True),)
        elif not passages:
            raise ValueError(f"<!-- {word} --> follows no <!-- if ... -->.")
        else:
            outer, (condition, needed) = passages[:-1], passages[-1]
            passages = (*outer, (condition, not needed)) if word == "else" else outer
        yield stretch, passages
