"""Refuse a user's class whose probabilities, moments, pgf and sampler disagree.

Each method of a model relies on some of these and not on others. A slip in one would otherwise
give a likelihood and a simulation of two different models, and no error.
"""

import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from inma._base.domains import Domains, value_inside
from inma._base.limits import TooCostly
from inma._base.typing import Floats, Numeric, Values
from inma.distributions._law import AnyLaw, draw, log_table, means_and_covariance, tail_bounds
from inma.distributions._parameters import Parametrised, with_fields

_Part = TypeVar("_Part", bound=Parametrised)

_TOLERANCE = 1e-6
_DRAWS = 20_000
# A right sampler's cdf strays this far less than once in 10^9 (Dvoretzky, Kiefer and Wolfowitz).
_LARGEST_CDF_GAP = math.sqrt(math.log(2e9) / (2 * _DRAWS))


def examples(kind: type[_Part], domains: Domains, known: Values) -> list[_Part]:
    """Return instances at moderate values, no two alike so that swapped parameters show."""
    found = []
    for first in (0.23, 0.52, 0.71):
        shares = (0.15 + (first + 0.26 * i - 0.15) % 0.65 for i in itertools.count())
        values = {name: value_inside(span, next(shares)) for name, span in domains.items()}
        with suppress(ValueError):  # the class itself may rule some combinations out
            found.append(kind(**values, **known))
    return found


def check_independent_domains(kind: type[Parametrised], domains: Domains, known: Values) -> None:
    """Refuse parameters that restrict each other, since the search covers all of ``domains``."""
    ends = ([value_inside(span, share) for share in (0.01, 0.99)] for span in domains.values())
    for corner in itertools.islice(itertools.product(*ends), 256):
        try:
            kind(**dict(zip(domains, corner, strict=True)), **known)
        except ValueError as error:
            raise ValueError(
                f"A model cannot use {kind.__name__}, whose parameters restrict each other: "
                f"{error} Give it parameters that are each free within their domains."
            ) from None


def check_broadcasts(parts: list[_Part], evaluate: Callable[[_Part], Numeric], what: str) -> None:
    """Check that arrays of parameters give what each gives alone, along a last axis."""
    arrays = {name: np.array([getattr(part, name) for part in parts]) for name in parts[0].domains}
    advice = (
        f"The {what} of {type(parts[0]).__name__} must also work where the parameters are arrays. "
        "Write it with NumPy functions, and without `if` or `math`"
    )
    try:
        together = evaluate(with_fields(parts[0], **arrays))
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(f"{advice}: {error}") from None
    alone = np.concatenate([np.atleast_1d(evaluate(part)) for part in parts], axis=-1)
    if np.shape(together) != alone.shape or not np.allclose(together, alone, rtol=_TOLERANCE):
        raise ValueError(f"{advice}.")


@np.errstate(all="ignore")
def check_laws(laws: list[Any]) -> None:
    """Check instances of one class of distribution, each alone and then as arrays."""
    for law in laws:
        with suppress(TooCostly):  # a tail that is too long to sum at these parameters
            check_law(law, repr(law))
    if laws:
        check_broadcasts(laws, lambda law: log_table(law, (4, 4)), "log_mass")
        check_broadcasts(laws, _stacked_moments, "mean and variance")


def _stacked_moments(law: AnyLaw) -> Floats:
    means, covariance = means_and_covariance(law)
    shape = np.broadcast(np.zeros(1), *(getattr(law, name) for name in law.domains)).shape
    return np.array([np.broadcast_to(v, shape) for v in itertools.chain(means, *covariance)])


def check_law(law: AnyLaw, name: str) -> None:
    """Hold the moments, the pgf and the sampler of one distribution against its probabilities."""
    means, covariance = means_and_covariance(law)
    variances = [row[j] for j, row in enumerate(covariance)]
    if not (np.array([means, variances]) >= 0).all():
        raise ValueError(f"{name} has the mean {means[0]} and the variance {variances[0]}.")
    if not np.isfinite([means, variances]).all():
        return
    counts = np.indices(tail_bounds(law))
    pmf = np.exp(law.log_mass(*counts))
    if np.isnan(pmf).any():
        at = ", ".join(map(str, np.argwhere(np.isnan(pmf))[0]))
        raise ValueError(
            f"The log_mass of {name} is NaN at {at}. Return -inf for a count that cannot occur."
        )

    def compare(what: str, stated: Numeric, terms: Numeric) -> None:
        weighted = pmf * terms
        # A slowly falling tail leaves a remainder of about its last term times its length.
        remainder = sum(10 * n * abs(weighted.take(-1, j)).sum() for j, n in enumerate(pmf.shape))
        if not abs(stated - weighted.sum()) <= _TOLERANCE * (1 + abs(stated)) + remainder:
            raise ValueError(
                f"The {what} of {name} is {stated:.6g}, but its log_mass gives "
                f"{weighted.sum():.6g}. The two must agree."
            )

    compare("total probability", 1.0, 1.0)
    for j, mean in enumerate(means):
        compare("mean" if len(means) == 1 else f"mean {j + 1}", mean, counts[j])
    for i, j in np.ndindex(len(means), len(means)):
        what = "covariance" if i != j else "variance" if len(means) == 1 else f"variance {j + 1}"
        compare(what, covariance[i][j], (counts[i] - means[i]) * (counts[j] - means[j]))
    s = (0.6, 0.85)[: len(means)]
    powers = np.prod([point**k for point, k in zip(s, counts, strict=True)], axis=0)
    compare(f"pgf at {', '.join(map(str, s))}", law.pgf(*s), powers)
    _check_sampler(law, name, pmf)


def _check_sampler(law: AnyLaw, name: str, pmf: Floats) -> None:
    # A fixed seed, so that a class is always accepted or always refused.
    draws, gap = draw(law, _DRAWS, np.random.default_rng(0)), -pmf
    np.add.at(gap, tuple(np.clip(draws, 0, np.array(pmf.shape) - 1).T), 1 / _DRAWS)
    for axis in range(gap.ndim):
        gap = gap.cumsum(axis)
    if np.abs(gap).max() > _LARGEST_CDF_GAP:
        raise ValueError(
            f"The sample method of {name} does not draw from its log_mass: over {_DRAWS:,} draws "
            f"their distribution functions differ by {np.abs(gap).max():.2f}."
        )
