"""The thinning models that join a pool where the counts suit them; see docs/forecasts.md."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from inma._base.censoring import midpoints
from inma._base.limits import MAX_COUNT
from inma._base.moments import sample_moments
from inma._base.typing import Integers
from inma.models import INAR, INARMA, INGARCH, INMA, Model

# A thinning model is left out above this many multiplications in a pass of the filter.
_MOST_MULTIPLICATIONS = 3_000_000
# Counts look thinned if their variance is below their mean by this many standard errors.
_CLEARLY = 1.5
# Below this mean, a level in logarithms is slow to leave a run of zeros. An INGARCH's level is not.
# It has this alpha and beta, and starts at the average of so many counts.
_RARE, _SLOW, _FIRST = 2.0, (0.1, 0.89), 12


class Candidate(NamedTuple):
    """A model to try. It takes a count above ``ceiling`` as missing, and loses weight for it."""

    model: Model
    ceiling: int = MAX_COUNT
    fixed: Mapping[str, float] = MappingProxyType({})


def thinning_models(counts: Integers) -> dict[str, Candidate]:
    """Return the models, by label, for rare counts and for those that vary less than Poisson ones.

    Their work is counted rather than timed, so that every machine gives the same pool.
    """
    counts = midpoints(counts)
    n, largest, moments = int((counts >= 0).sum()), int(counts.max()), sample_moments(counts, 1)
    mean, (variance, lag_one) = moments.mean.item(), moments.cov.ravel()
    narrow, found = mean * (1 - _CLEARLY * np.sqrt(2 / max(n, 1))), {}
    if mean < _RARE and n >= 2 * _FIRST:
        # It returns to the sample mean. An estimated omega would act as a trend that can only rise.
        fixed = {"omega": (1 - sum(_SLOW)) * mean}
        found["slow level"] = Candidate(INGARCH(initial=_FIRST, known=_SLOW), fixed=fixed)
    if variance < narrow and 100 * (len(counts) + largest) <= _MOST_MULTIPLICATIONS:
        size = min(max(largest, round(mean**2 / (mean - variance))), MAX_COUNT)
        found["binomial"] = Candidate(INMA(q=0, innovation="binomial", size=size), size)
    if lag_one > 0.3 * variance > 0 and variance - lag_one**2 / variance < narrow:
        # A later count far above all the others would make the filter slow.
        ceiling, sizes = 2 * largest + 100, np.where(counts < 0, largest, counts) + 11.0
        if (sizes**2).sum() + 2000 * largest**2 <= _MOST_MULTIPLICATIONS:
            found["INARMA"] = Candidate(INARMA(), ceiling)
        # A lattice costs the same at any size, but more in a gap.
        elif 1000 * len(counts) + 20_000 * (len(counts) - n) <= _MOST_MULTIPLICATIONS:
            found["INAR"] = Candidate(INAR(), ceiling)
    return found
