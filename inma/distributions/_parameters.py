"""What a distribution or an operator declares: its parameters, and any facts about its shape.

The facts let large counts be summed quickly. Every default is safe: a distribution that declares
nothing gives the same answers, more slowly or for smaller counts.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from inma._base.domains import Domains, check_number
from inma._base.typing import Floats, Numeric


class Parametrised:
    """Base of distributions and operators: frozen dataclasses that check their fields."""

    domains: ClassVar[Domains]

    def __post_init__(self) -> None:
        for name, interval in self.domains.items():
            check_number(name, getattr(self, name), interval)


_Part = TypeVar("_Part", bound=Parametrised)


def unchecked(kind: type[_Part], /, **fields: Numeric) -> _Part:
    """Build an instance from arrays of values that are known to be admissible."""
    instance = object.__new__(kind)
    vars(instance).update(fields)
    return instance


def with_fields(part: _Part, /, **changed: Numeric) -> _Part:
    """Return an unchecked copy in which some fields have other values."""
    return unchecked(type(part), **vars(part) | changed)


def at_first_point(batch: _Part) -> _Part:
    """Return the instance that has only the first of each parameter's values."""
    return with_fields(batch, **{name: np.ravel(v)[0] for name, v in vars(batch).items()})


def known_fields(given: Parametrised | type[Parametrised], role: str) -> dict[str, Any]:
    """Return the fields that are not estimated, from the class or instance that a model got."""
    kind = given if isinstance(given, type) else type(given)
    if not dataclasses.is_dataclass(kind) or not hasattr(kind, "domains"):
        raise ValueError(f"{kind.__name__} must be a frozen dataclass that sets domains.")
    if missing := sorted(getattr(kind, "__abstractmethods__", ())):
        raise ValueError(f"{kind.__name__} must define {' and '.join(missing)}.")
    fields = [field.name for field in dataclasses.fields(kind)]
    if strangers := [name for name in kind.domains if name not in fields]:
        raise ValueError(f"{kind.__name__} has {strangers[0]!r} in domains, but no such field.")
    if not isinstance(given, type):
        return {name: value for name, value in vars(given).items() if name not in kind.domains}
    for name in fields:
        if name not in kind.domains and not hasattr(kind, name):
            raise ValueError(
                f"{kind.__name__} has the known field {name!r}, so pass an instance of it as the "
                f"{role}, or list the field in domains to have it estimated."
            )
    return {}


def on_support(k: Numeric) -> tuple[Numeric, Numeric]:
    """Return where ``k`` is a count, and ``k`` as integers with zero elsewhere."""
    k = np.asarray(k, dtype=float)
    if np.isnan(k).any():
        raise ValueError("A probability was asked for NaN, but needs a number.")
    valid = np.isfinite(k) & (k >= 0) & (k == np.floor(k))
    return valid, np.where(valid, k, 0).astype(np.int64)


class Recursion(NamedTuple):
    """How each probability follows from the last, from the count ``least`` up to ``most``.

    In Katz's family (k + 1) P(k + 1) / P(k) is c + a k. A positive ``xi`` stands for the
    generalised Poisson distribution with the rate c.
    """

    c: Numeric
    a: Numeric = 0.0
    xi: Numeric = 0.0
    least: int = 0
    most: Numeric = np.inf


class Facts(NamedTuple):
    """The facts of one distribution, whose parameters may be arrays."""

    # Whether each probability comes from all those below it, which rules out large counts.
    needs_table: bool = False
    # Whether the log-probability is known to be concave, so that a sum has only one peak.
    is_log_concave: bool = False
    # Whether one count, such as zero, may have far more probability than its neighbours.
    may_be_inflated: bool = True
    # Whether it varies no more than Poisson counts do, and so keeps far from zero when it is large.
    is_narrow: bool = False
    # The highest order of a moving average with binomial thinning that its moments are known to
    # identify, because its equations are monotone in the level.
    identified_order: int = 0

    # For one count: the subclass of `Seen` that has formulas for its binomial thinning.
    seen: Callable[..., Any] | None = None
    # log G(1 - gap) for the pgf G, if that has one peak; and how far above 1 G is first singular.
    log_pgf: Callable[[Numeric], Numeric] | None = None
    pgf_margin: Numeric = np.inf
    recursion: Recursion | None = None
    # The probability of an extra zero, if the count is otherwise Poisson with the recursion's mean.
    extra_zeros: Numeric = None

    # For a pair (Y1 + Y0, Y2 + Y0): the independent distributions of Y0, Y1 and Y2.
    parts: Sequence[Any] = ()
    # How far a pair is from the line that has the mass, and the variance of that distance.
    band: Any = None
    # The distributions of the two counts, and the mean of the smaller, without a table of the pair.
    margins: Callable[[], Sequence[Any]] | None = None
    expected_minimum: Callable[[], Floats] | None = None


class Declaring(Parametrised):
    """Base of the distributions. A subclass that changes the probabilities inherits no facts."""

    def __init_subclass__(cls) -> None:
        if "log_mass" in vars(cls) and "_facts" not in vars(cls):
            cls._facts = Declaring._facts  # type: ignore[method-assign]

    def _facts(self) -> Facts:
        return Facts()


def facts_of(law: Declaring) -> Facts:
    """Return what a distribution declares. That is no part of its public interface."""
    return law._facts()  # noqa: SLF001
