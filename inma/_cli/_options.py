"""Declare a command's options in the words that its help shows."""

import argparse
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any


def option_adder(add_argument: Callable[..., argparse.Action]) -> Callable[..., None]:
    """Wrap the ``add_argument`` of a parser or a group, so that it takes a usage and a purpose.

    The usage ``--trend`` is a switch, ``-o/--output FILE`` takes a value, and ``--exog NAME ...``
    takes several. An option that is not given is None. Further settings go to argparse.
    """

    def add(usage: str, purpose: str, **settings: Any) -> None:
        flags, *values = usage.split()
        form = {"metavar": values[0]} if values else {"action": "store_true", "default": None}
        several = {"nargs": "+", "action": "extend"} if "..." in values else {}
        add_argument(*flags.split("/"), help=purpose, **form | several | settings)

    return add


def number(
    kind: Callable[[str], float], is_allowed: Callable[[float], bool], allowed: str
) -> Callable[[str], float]:
    """Make an argument type whose error says what is allowed."""

    def parse(text: str) -> float:
        with suppress(ValueError):
            if is_allowed(kind(text)):
                return kind(text)
        raise argparse.ArgumentTypeError(f"{text!r} is not {allowed}")

    return parse


def whole_number(lowest: int, highest: float = math.inf) -> Callable[[str], float]:
    """Make the type of an argument that is a whole number in this range."""
    allowed = f"a whole number from {lowest}" + (f" to {highest:,}" if highest < math.inf else "")
    return number(int, lambda value: lowest <= value <= highest, allowed)
