"""Objects whose fields are parameters with known domains."""

import dataclasses
from typing import Any, ClassVar, TypeVar

import numpy as np

from inma._base.domains import Domains, check_number
from inma._base.typing import Numeric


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


def at_first_point(batch: _Part) -> _Part:
    """Return the instance that has only the first of each parameter's values."""
    return unchecked(type(batch), **{name: np.ravel(v)[0] for name, v in vars(batch).items()})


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
