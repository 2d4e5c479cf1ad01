"""Refuse a user's operator whose probabilities, moments, pgf and sampler disagree."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from inma._base.domains import OPEN_UNIT, Domains
from inma._base.typing import Integers, Numeric, Seed
from inma.distributions import Law
from inma.distributions._consistency import (
    check_broadcasts,
    check_independent_domains,
    check_law,
    examples,
)
from inma.operators._thinning import Thinning

_COUNTS = np.array([1, 2, 5, 11])


class _Thinned(Law):
    """The distribution of one thinned count, as the operator states it."""

    def __init__(self, operator: Thinning, count: Integers) -> None:
        self._operator, self._count = operator, count

    def log_mass(self, k: Numeric) -> Numeric:
        return self._operator.logpmf(k, self._count)

    def pgf(self, s: Numeric) -> Numeric:
        return self._operator.pgf(s, self._count)

    @property
    def mean(self) -> Numeric:
        return self._operator.mean(self._count)

    @property
    def variance(self) -> Numeric:
        return self._operator.variance(self._count)

    def sample(self, size: int | Sequence[int], *, rng: Seed = None) -> Integers:
        return self._operator.sample(np.full(size, self._count), rng=rng)


@np.errstate(all="ignore")
def check_operator(kind: type[Thinning], shape: Domains, known: Mapping[str, Any]) -> None:
    """Check a class at a few values of beta and of its ``shape`` parameters."""
    span = kind.domains.get("beta")
    if span is None or span.lower > 0 or span.upper < 1:
        raise ValueError(f"The domains of {kind.__name__} must let beta range from 0 to 1.")
    domains = {"beta": OPEN_UNIT, **shape}
    check_independent_domains(kind, domains, known)
    operators = examples(kind, domains, known)
    for operator in operators:
        for count in _COUNTS:
            check_law(_Thinned(operator, count), f"{operator!r} on a count of {count}")
        _check_form(operator)
    result, count, _ = np.indices((5, 4, 1), sparse=True)
    check_broadcasts(operators, lambda operator: operator.logpmf(result, count), "log_mass")
    check_broadcasts(operators, lambda operator: operator.variance(_COUNTS[:, None]), "variance")


def _check_form(operator: Thinning) -> None:
    """The models' moments assume this mean and this variance."""
    if not np.allclose(operator.mean(_COUNTS), operator.beta * _COUNTS):
        raise ValueError(f"The mean of {operator!r} must be beta times the count.")
    slopes = np.diff(operator.variance(_COUNTS) / _COUNTS) / np.diff(_COUNTS)
    if not np.allclose(slopes, slopes[0]):
        raise ValueError(
            f"The variance of {operator!r} is not of the form a x + b x^2 in the count x, so a "
            "model that uses it has no formula for its moments."
        )
