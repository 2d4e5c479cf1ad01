"""Groups of parameters, each with a map from a box onto its admissible region.

Optimisers search the box, in *coordinates*, so they need no constraint but bounds.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from inma._base.domains import BELOW_ONE, PROBABILITY, ROUNDING, Domains
from inma._base.typing import Numeric, Values

# The label of a coordinate whose ends put one parameter or another at its own limit.
SEVERAL = ""


class Block:
    """Parameters that each lie in their own interval, and so are their own coordinates.

    ``box`` pairs each coordinate's interval with the parameter that is on a boundary when the
    coordinate is. Covariates may replace the ``levels``.
    """

    # Whether some counts may be impossible even well inside the region.
    restricts_counts = False

    def __init__(self, limits: Domains, levels: Sequence[str] = ()) -> None:
        self.limits = dict(limits)
        self.box = list(self.limits.items())
        self.levels = tuple(levels)

    def natural(self, x: Sequence[Numeric], earlier: Values) -> Values:
        """Return the parameters at these coordinates, given those of the earlier blocks."""
        return dict(zip(self.limits, x, strict=True))

    def coordinates(self, values: Values) -> list[Numeric]:
        """Invert :meth:`natural`. Parameters outside the region give points outside the box."""
        return [values[name] for name in self.limits]

    def check(self, values: Values) -> None:
        """Refuse parameters that are each in range, but not admissible together."""

    def level_at(self, mean: Numeric, values: Values) -> Numeric:
        """Return the value of a level at which its innovation has the given mean."""
        return mean

    def rescaled(self, level: str, values: Values, log_factor: Numeric) -> Numeric:
        """Return the value of a level that multiplies every mean by a factor."""
        return values[level] * np.exp(log_factor)

    def mean_at(self, level: str, values: Values) -> Numeric:
        """Invert :meth:`level_at`."""
        return values[level]


def check_at_most(name: str, values: Values, limit: float, wording: str) -> None:
    """Refuse a parameter that is above the limit which the others set."""
    if values[name] > limit + ROUNDING:
        raise ValueError(f"{name} is {values[name]}, but must be at most {wording}.")


def break_stick(fractions: Sequence[Numeric]) -> list[Numeric]:
    """Return the pieces that result if each fraction is broken off what is left of a unit stick."""
    pieces, rest = [], 1.0
    for fraction in fractions:
        pieces.append(fraction * rest)
        rest = rest * (1 - fraction)
    return pieces


def stick_fractions(pieces: Sequence[Numeric]) -> list[Numeric]:
    """Invert :func:`break_stick`."""
    fractions, rest = [], 1.0
    for piece in pieces:
        fractions.append(piece / np.maximum(rest, 1e-12))
        rest = rest - piece
    return fractions


class Shares(Block):
    """Non-negative parameters whose sum is at most one, or below one if ``strict``."""

    def __init__(self, names: Iterable[str], reason: str, *, strict: bool = False) -> None:
        super().__init__(dict.fromkeys(names, BELOW_ONE if strict else PROBABILITY))
        self._strict, self._reason = strict, reason

    def natural(self, x: Sequence[Numeric], earlier: Values) -> Values:
        return dict(zip(self.limits, x if len(x) == 1 else break_stick(x), strict=True))

    def coordinates(self, values: Values) -> list[Numeric]:
        return stick_fractions(super().coordinates(values))

    def check(self, values: Values) -> None:
        total = sum(values[name] for name in self.limits)
        if total >= (1 if self._strict else 1 + ROUNDING):
            bound = "below" if self._strict else "at most"
            names = " + ".join(self.limits)
            raise ValueError(f"{names} is {total:.6g}, but must be {bound} 1 {self._reason}.")


class CompleteShares(Shares):
    """Shares whose total the data cannot tell, so that a fit holds it at one."""

    def __init__(self, names: Iterable[str], reason: str) -> None:
        super().__init__(names, reason)
        self.box = self.box[:-1]

    def natural(self, x: Sequence[Numeric], earlier: Values) -> Values:
        return super().natural([*x, 1.0], earlier)  # the last share takes all that is left

    def coordinates(self, values: Values) -> list[Numeric]:
        total = np.maximum(sum(values[name] for name in self.limits), 1e-12)
        return stick_fractions([values[name] / total for name in self.limits])[:-1]
