"""Refuse a user's operator whose probabilities, moments, pgf and sampler disagree."""

import numpy as np

from inma.distributions._consistency import check_broadcasts, check_law
from inma.operators._thinning import Thinned, Thinning

_COUNTS = np.array([1, 2, 5, 11])


@np.errstate(all="ignore")
def check_operators(operators: list[Thinning]) -> None:
    """Check instances of one class of operator, each alone and then as arrays."""
    for operator in operators:
        for count in _COUNTS:
            check_law(Thinned(operator, count), f"{operator!r} on a count of {count}")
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
