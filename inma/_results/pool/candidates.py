"""The models that a pool tries. The list is the same for every series; see docs/forecasts.md."""

from typing import NamedTuple

import numpy as np

from inma._base.covariates import Covariates, Terms, harmonic_terms
from inma._base.limits import MAX_COUNT
from inma._base.moments import sample_moments
from inma._base.typing import Integers
from inma.models import INAR, INARMA, INGARCH, INMA, NBINMA, Model

# A level that is followed at a set pace is the guard against a change that the past did not show.
_SLOW, _QUICK = (0.1, 0.89), (0.5, 0.48)
# The most harmonics, and the spread of the first one's prior. That of the k-th is k times smaller.
_SMOOTH, _DETAILED = (2, 1.0), (6, 0.3)
# The spread of the prior of a covariate's effect on the log mean, over the covariate's range.
_TREND_SD, _COVARIATE_SD = 1.0, 3.0
# A thinning model is left out above this many multiplications in a pass of the filter.
_MOST_MULTIPLICATIONS = 3_000_000


class Candidate(NamedTuple):
    """A model to try. It takes a count above ``ceiling`` as missing, and loses weight for it."""

    label: str
    model: Model
    terms: Terms = Terms()
    seasonal_sd: float = 1.0
    ceiling: int = MAX_COUNT

    def prior_sd(self, own: Covariates | None) -> dict[str, float]:
        """Shrink the coefficients, or a season with no case in it would make the level explode."""
        names, ranges = (own.names, np.ptp(own.matrix, axis=0)) if own else ((), ())
        spreads = {name: _COVARIATE_SD / float(r) for name, r in zip(names, ranges, strict=True)}
        spreads |= {"trend": _TREND_SD} if self.terms.trend_span else {}
        harmonics = harmonic_terms(np.arange(0), self.terms.season, self.terms.harmonics)
        return spreads | {name: self.seasonal_sd / int(name[3:]) for name in harmonics}

    def is_affordable(self, counts: Integers) -> bool:
        """Judge by counted work, so that every machine gives the same pool."""
        if isinstance(self.model, INGARCH):
            return True
        if isinstance(self.model, INAR):  # a lattice costs the same at any size, but more in a gap
            return bool(1000 * len(counts) + 20_000 * (counts < 0).sum() <= _MOST_MULTIPLICATIONS)
        sizes = np.where(counts < 0, counts.max(), counts) + 1.0
        if isinstance(self.model, INMA) and self.model.q == 0:
            return bool(100 * len(sizes) + sizes.max() <= _MOST_MULTIPLICATIONS)
        work = ((sizes + 10) ** 2).sum() + 50 * sizes.max() ** 2
        return bool(work <= _MOST_MULTIPLICATIONS)


def candidates(counts: Integers, season: float, own: Covariates | None) -> list[Candidate]:
    """List the models to try on one series."""
    n, seen = len(counts), counts[counts >= 0]
    initial = max(min(max(round(season), 8), len(seen) // 2), 1)
    estimated, slow, quick = (
        INGARCH(initial=initial, known=known) for known in (None, _SLOW, _QUICK)
    )
    found = [
        Candidate("INGARCH", estimated),
        Candidate("slow level", slow),
        Candidate("quick level", quick),
    ]
    most, taken = int(season / 2), own.names if own else ()
    if season > 1:
        seasons = {"season": _SMOOTH} | ({"detailed season": _DETAILED} if most > 2 else {})
        found += [
            Candidate(f"{name} + {kind}", model, Terms(season, min(harmonics, most)), spread)
            for kind, (harmonics, spread) in seasons.items()
            for name, model in (("INGARCH", estimated), ("slow level", slow))
        ]
        one_lag = INGARCH(q=0, initial=initial)
        found.append(Candidate("one lag + season", one_lag, Terms(season, min(_SMOOTH[0], most))))
    if "trend" not in taken:
        label = "INGARCH + trend" + " + season" * (season > 1)
        found.append(Candidate(label, estimated, Terms(season, min(1, most), n)))
    return found + _thinning_models(counts, with_covariates=own is not None)


def _thinning_models(counts: Integers, with_covariates: bool) -> list[Candidate]:
    """The sources' moving averages, and two models for counts that vary less than Poisson ones."""
    largest = int(counts.max())
    # A later count far above all the others would make the filter slow.
    ceiling = 2 * largest + 100
    found = [Candidate("INMA", INMA(innovation="negbin"), ceiling=ceiling)]
    if with_covariates:
        return found
    found.append(Candidate("NBINMA", NBINMA(), ceiling=ceiling))
    moments = sample_moments(counts, 1)
    mean, (variance, lag_one) = moments.mean.item(), moments.cov.ravel()
    if variance < 0.9 * mean:
        size = min(max(largest, round(mean**2 / (mean - variance))), MAX_COUNT)
        model = INMA(q=0, innovation="binomial", size=size)
        found.append(Candidate("binomial", model, ceiling=size))
    if lag_one > 0.3 * variance > 0 and variance - lag_one**2 / variance < mean:
        mixed = Candidate("INARMA", INARMA(), ceiling=ceiling)
        is_small = mixed.is_affordable(counts)
        found.append(mixed if is_small else Candidate("INAR", INAR(), ceiling=ceiling))
    return found
