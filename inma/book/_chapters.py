"""Find the shipped chapters, and read and check their parameters."""

import ast
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from inma._base import resources
from inma._base.domains import Interval, check_choice, check_number

if TYPE_CHECKING:
    from nbformat import NotebookNode

_PARAMETERS_CELL = re.compile(r"^:tags: \[parameters\b.*?\n(.*?)^```", re.DOTALL | re.MULTILINE)
_RANGE = re.compile(r"#.*\bin ([\[(][-\w.]+, [-\w.]+[\])]|\{.*\})$")
_CLOSED: dict[str, Any] = {"()": "neither", "[)": "left", "(]": "right", "[]": "both"}


class Parameter(NamedTuple):
    """A line of the cell tagged ``parameters``."""

    default: Any
    allowed: str | None  # as its comment ends: "[0, 1)" or "{200, 500}"


def sources() -> dict[str, Path]:
    """Return the file of each chapter that has code to run, by name."""
    files = sorted(resources.path("chapters").glob("*.md"))
    return {file.stem: file for file in files if "{code-cell}" in file.read_text(encoding="utf-8")}


def source(name: str) -> Path:
    """Return the file of the chapter with this name."""
    chapters = sources()
    if name not in chapters:
        raise ValueError(f"There is no chapter {name!r}; choose from {', '.join(chapters)}.")
    return chapters[name]


def read(name: str) -> "NotebookNode":
    """Return a chapter as a notebook that has not been executed."""
    import jupytext  # of the book extra, which a downloaded notebook runs without

    notebook: NotebookNode = jupytext.read(source(name), fmt="md:myst")
    return notebook


def parameters(name: str) -> dict[str, Parameter]:
    """Return the parameters that a chapter declares."""
    cell = _PARAMETERS_CELL.search(source(name).read_text(encoding="utf-8"))
    code = cell[1] if cell else ""
    declared = {}
    for statement in ast.parse(code).body:
        match statement:
            case ast.Assign(targets=[ast.Name(id=key)], value=value):
                allowed = _RANGE.search(code.splitlines()[statement.lineno - 1])
                declared[key] = Parameter(ast.literal_eval(value), allowed[1] if allowed else None)
            case _:
                raise ValueError(
                    f"A parameter is set by `name = literal`, not `{ast.unparse(statement)}`."
                )
    return declared


def defaults(name: str) -> dict[str, Any]:
    """Return the default of each parameter of a chapter."""
    return {key: parameter.default for key, parameter in parameters(name).items()}


def changes(name: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse values that a chapter cannot run with, and return those that are not its defaults."""
    declared = parameters(name)
    for key, value in values.items():
        if key not in declared:  # papermill would only warn, and then run with the default
            valid = f"choose from {', '.join(declared)}" if declared else "this chapter has none"
            raise ValueError(f"There is no parameter {key!r}; {valid}.")
        default, allowed = declared[key]
        if not _same_kind(value, default):
            raise ValueError(f"The parameter {key} takes a value like {default!r}, not {value!r}.")
        for item in _listed(value) if allowed else ():
            _check_range(key, item, str(allowed))
    return {key: value for key, value in values.items() if value != declared[key].default}


def parsed(text: str, default: Any) -> Any:
    """Read command-line text as a value of the same kind as a parameter's default, if it is one."""
    value = text if isinstance(default, str) else literal_or_text(text)
    return _listed(value) if isinstance(default, list | tuple) else value


def literal_or_text(text: str) -> Any:
    """Read text as a Python literal if it is one."""
    try:
        return ast.literal_eval(text)
    except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
        return text


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _same_kind(value: Any, default: Any) -> bool:
    if isinstance(default, list | tuple) and isinstance(value, list | tuple):
        return not default or all(any(_same_kind(item, d) for d in default) for item in value)
    kinds = (int, float) if isinstance(default, float) else (type(default),)
    return default is None or type(value) in kinds


def _check_range(name: str, value: Any, allowed: str) -> None:
    items = allowed[1:-1].split(", ")
    if allowed.startswith("{"):
        choices = [choice for item in items for choice in _choices(item)]
        check_choice(f"The parameter {name}", value, choices)
    else:
        lower, upper = map(float, items)
        interval = Interval(lower, upper, _CLOSED[allowed[0] + allowed[-1]])
        check_number(f"The parameter {name}", value, interval)


def _choices(item: str) -> list[Any]:
    """Spell out a run such as ``M1..M12``."""
    if run := re.fullmatch(r"(\D+)(\d+)\.\.\1(\d+)", item):
        return [f"{run[1]}{number}" for number in range(int(run[2]), int(run[3]) + 1)]
    return [literal_or_text(item)]
