"""Check numbers and options against what is allowed, and say so in words."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np

from inma._base.typing import Booleans, Floats, Seed

_T = TypeVar("_T")


@dataclass(frozen=True)
class Interval:
    """The values that a parameter may take.

    Parameters
    ----------
    lower, upper : float
        The ends, which may be infinite.
    closed : {"neither", "left", "right", "both"}
        Which ends belong to the interval.

    Examples
    --------
    >>> from inma.distributions import Interval
    >>> print(Interval(0, 1, closed="left"))
    [0, 1)
    """

    lower: float
    upper: float
    closed: Literal["neither", "left", "right", "both"] = "neither"

    def __str__(self) -> str:
        left, right = _closed_ends(self)
        return f"{'[' if left else '('}{self.lower:.6g}, {self.upper:.6g}{']' if right else ')'}"

    def __contains__(self, value: float) -> bool:
        left, right = _closed_ends(self)
        above = value > self.lower or (left and value == self.lower)
        return above and (value < self.upper or (right and value == self.upper))


def _closed_ends(interval: Interval) -> tuple[bool, bool]:
    return interval.closed in ("left", "both"), interval.closed in ("right", "both")


Domains: TypeAlias = Mapping[str, Interval]  # by the name of each parameter

POSITIVE = Interval(0, math.inf)
NON_NEGATIVE = Interval(0, math.inf, "left")
PROBABILITY = Interval(0, 1, "both")
BELOW_ONE = Interval(0, 1, "left")
OPEN_UNIT = Interval(0, 1)
REAL_LINE = Interval(-math.inf, math.inf)

# Sums and products of admissible parameters may overshoot a joint bound by rounding.
ROUNDING = 1e-9
# How near a search comes to an open end. An upper end is usually 1, where 1 - x loses digits.
_ABOVE_LOWER, _BELOW_UPPER = 1e-8, 1e-6


def search_bounds(interval: Interval) -> tuple[float, float]:
    """Return the closed range in which an optimiser looks, just inside any open end."""
    left, right = _closed_ends(interval)
    lower = interval.lower if left else interval.lower + _ABOVE_LOWER
    return lower, interval.upper if right else interval.upper - _BELOW_UPPER


def value_inside(interval: Interval, share: float) -> float:
    """Return a moderate value that rises through the interval as ``share`` goes from 0 to 1."""
    lower, upper, odds = interval.lower, interval.upper, share / (1 - share)
    if math.isfinite(upper - lower):
        return lower + share * (upper - lower)
    if math.isfinite(lower):
        return lower + odds
    return upper - 1 / odds if math.isfinite(upper) else math.log(odds)


def on_face(x: Floats, lower: Floats, upper: Floats) -> Booleans:
    """Mark the coordinates of a point that lie on a face of a box."""
    return np.asarray((x <= lower + ROUNDING) | (x >= upper - ROUNDING))


def check_number(name: str, value: Any, interval: Interval) -> float:
    """Return ``value`` as a float if it lies in ``interval``."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"{name} is {value!r}, but must be a number in {interval}.")
    if float(value) not in interval:
        raise ValueError(f"{name} is {value}, but must lie in {interval}.")
    return float(value)


def check_integer(name: str, value: Any, lowest: int, highest: int) -> int:
    """Return ``value`` as an int if it is a whole number from ``lowest`` to ``highest``."""
    is_integer = isinstance(value, Integral) and not isinstance(value, bool)
    if is_integer and lowest <= int(value) <= highest:
        return int(value)
    shown = str(value) if is_integer else repr(value)
    raise ValueError(f"{name} is {shown}, but must be an integer from {lowest:,} to {highest:,}.")


def check_choice(name: str, value: _T, choices: Collection[Any]) -> _T:
    """Return ``value`` if it is one of ``choices``."""
    if not isinstance(value, str | Integral) or value not in choices:
        allowed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} is {value!r}, but must be one of {allowed}.")
    return value


def check_rng(rng: Seed) -> np.random.Generator:
    """Return the generator that ``rng`` stands for."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(
            f"rng is {rng!r:.60}, but must be an integer from 0, a numpy.random.Generator or None."
        ) from None


def repeatable_rng(rng: Seed) -> np.random.Generator:
    """Return a generator for approximating a fixed quantity, such as a forecast's probabilities.

    Such an answer should not change from run to run, so None stands for a fixed seed.
    """
    return check_rng(0 if rng is None else rng)


def check_lags(name: str, lags: Any, highest: int) -> tuple[int, ...]:
    """Return a list of distinct positive lags in rising order."""
    if isinstance(lags, str) or not isinstance(lags, Collection) or len(lags) == 0:
        raise ValueError(f"{name} is {lags!r}, but must be a list of lags, such as [1, 12].")
    checked = sorted(check_integer(f"A lag in {name}", lag, 1, highest) for lag in lags)
    if len(set(checked)) < len(checked):
        raise ValueError(f"{name} is {checked}, but each lag may appear only once.")
    return tuple(checked)
