"""Several fitted models of one series, mixed with weights that follow their recent scores."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from inma._base import special
from inma._base.calendar import changes, learn
from inma._base.censoring import MISSING, midpoints
from inma._base.counts import Labels
from inma._base.covariates import CALENDAR, Covariates, Terms
from inma._base.domains import check_rng
from inma._base.limits import MAX_COUNT
from inma._base.moments import sample_moments
from inma._base.pmf import Pmf
from inma._base.predictive import Collector, Predictive
from inma._base.seasons import dates_of, seasons_of
from inma._base.typing import Floats, Integers, Seed
from inma.estimators._fitting import Estimated, check_informative, solve
from inma.estimators._problem import Problem
from inma.models import INAR, INARMA, INGARCH, INMA, Model, StateSpace
from inma.models._model import space_of
from inma.models._space import with_covariates

# A thinning model is left out above this many multiplications in a pass of the filter.
_MOST_MULTIPLICATIONS = 3_000_000
# Counts look thinned if their variance is below their mean by this many standard errors.
_CLEARLY = 1.5
# Below this mean, a level in logarithms is slow to leave a run of zeros. An INGARCH's level is not.
# It has this alpha and beta, and starts at the average of so many counts.
_RARE, _SLOW, _FIRST = 2.0, (0.1, 0.89), 12

# A member's log weight is minus a sum over the last _WINDOW observed counts, of how far its log
# score was behind the best member's, times _PACE * _FADING ** age. One count costs at most _WORST.
_PACE, _FADING, _WINDOW, _WORST = 0.3, 0.98, 100, 5.0
# A season is fitted only to at least this many of its cycles.
_FEWEST_CYCLES = 1.5
# A long series is fitted on its latest observed counts: this many, or this many seasons if more.
_RECENT, _RECENT_CYCLES = 2000, 4


class Candidate(NamedTuple):
    """A model to try. It takes a count above ``ceiling`` as missing, and loses weight for it."""

    model: Model
    ceiling: int = MAX_COUNT
    fixed: dict[str, float] | None = None

    def fit(
        self, counts: Integers, labels: Labels, covariates: Covariates | None, first: int
    ) -> Estimated:
        """Estimate from the time ``first`` on, and then take in all the counts."""
        counts, recent = below_ceiling(counts, self.ceiling), slice(first, None)
        space = with_covariates(space_of(self.model), covariates and covariates.during(recent))
        problem = Problem(space, counts[recent], labels.during(recent), fixed=self.fixed or {})
        fit = solve(self.model, problem, "ml", {})
        if not first:
            return fit
        return fit.changed(space=with_covariates(space, covariates), counts=counts, labels=labels)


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


def _fair_log_probabilities(fit: Estimated, times: Integers) -> Floats:
    """Allow, as AIC does, for how much better a model predicts the counts it was fitted to."""
    priors = fit.options.get("prior_sd", {})
    variances = dict(zip(fit.params, np.nan_to_num(fit.covariance.diagonal()), strict=True))
    # A coefficient counts only for the share of its precision that the counts supplied.
    k = fit.n_estimated - sum(min(variances[name] / sd**2, 1) for name, sd in priors.items())
    was_fitted = times < len(fit.counts) - fit.appended
    return np.asarray(fit.log_probabilities(times) - was_fitted * k / fit.nobs)


def below_ceiling(counts: Integers, ceiling: int) -> Integers:
    """Return the counts as a member sees them."""
    return np.where(counts > ceiling, MISSING, counts)


@dataclass(frozen=True, eq=False)
class Pooled:
    """The members and their ceilings by label, with the counts and the user's covariates."""

    members: dict[str, Estimated]
    ceilings: dict[str, int]
    counts: Integers
    labels: Labels
    covariates: Covariates | None
    season: float
    notes: tuple[str, ...]
    _exact_one_step: list[Predictive] = field(default_factory=list, init=False)

    innovation = None

    @cached_property
    def weights(self) -> Floats:
        """The weights for the next count."""
        return np.asarray(self.weights_at(np.array([len(self.counts)]))[0])

    def weights_at(self, times: Integers) -> Floats:
        """Return the weights by time and member. Each row uses only the counts before its time."""
        seen = self.times[(self.times < times[-1]) & (self.counts[self.times, 0] != MISSING)]
        seen = seen[max(np.searchsorted(seen, times[0]) - _WINDOW, 0) :]
        behind = np.zeros((len(seen) + 1, len(self.members)))
        if len(seen) and len(self.members) > 1:
            each = [_fair_log_probabilities(fit, seen) for fit in self.members.values()]
            logs = np.fmax(each, -1e300).T  # NaN marks a count above the member's ceiling
            losses = np.minimum(logs.max(axis=1, keepdims=True) - logs, _WORST)
            fading = _PACE * _FADING ** np.arange(_WINDOW)
            behind[1:] = np.transpose([np.convolve(loss, fading)[: len(seen)] for loss in losses.T])
        weights = np.exp(-behind[np.searchsorted(seen, times)])
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    @property
    def leader(self) -> Estimated:
        """The member with the most weight."""
        return list(self.members.values())[int(self.weights.argmax())]

    @cached_property
    def times(self) -> Integers:
        """An autoregression takes its first count as given, and then so does the pool."""
        firsts = [fit.times[0] for fit in self.members.values() if isinstance(fit.model, INAR)]
        return np.arange(max(firsts, default=0), len(self.counts))

    def predict(self, times: Integers, rng: np.random.Generator, ahead: bool = False) -> Predictive:
        weights, collector = self.weights_at(times), Collector(self.counts, times)
        members = [fit.predict(times, rng, ahead) for fit in self.members.values()]
        each_log = np.fmax([each.log_joint for each in members], -np.inf)
        logs = special.log_sum(special.log(weights.T) + each_log)
        logs[self.counts[times, 0] == MISSING] = np.nan
        for at, (own, log) in enumerate(zip(weights.tolist(), logs, strict=True)):
            collector.add_pmf(Pmf.mix(own, [each.pmfs[at] for each in members]), [log])
        errors = [each.monte_carlo_error for each in members]
        return collector.result(float(weights.max(axis=0) @ errors))

    def expected(self, times: Integers, weights: Floats | None = None) -> Floats:
        """Return each of these counts' mean given the earlier ones, or that at other weights."""
        means = np.transpose([fit.expected(times) for fit in self.members.values()])
        return np.asarray((means * (self.weights_at(times) if weights is None else weights)).sum(1))

    def one_step(self, rng: Seed = None) -> Predictive:
        kept = self._exact_one_step
        predictive = kept[0] if kept else self.predict(self.times, check_rng(rng))
        kept[:] = [predictive] * (predictive.monte_carlo_error == 0)
        return predictive

    def draw_paths(self, steps: int, number: int, rng: np.random.Generator) -> Integers:
        """Each path follows one member throughout."""
        shares = zip(self.members.values(), rng.multinomial(number, self.weights), strict=True)
        paths = [fit.draw_paths(steps, share, rng) for fit, share in shares if share]
        return rng.permutation(np.concatenate(paths))

    def simulate(self, replications: int, rng: np.random.Generator) -> Integers:
        """Each series comes from one member, chosen by its average weight over the counts."""
        average = self.weights_at(np.arange(len(self.counts))).mean(axis=0)
        shares = zip(self.members.values(), rng.multinomial(replications, average), strict=True)
        return np.concatenate([fit.simulate(share, rng) for fit, share in shares if share])

    def followed_by(self, counts: Integers, labels: Labels, later: Covariates | None) -> Self:
        members = {}
        for label, fit in self.members.items():
            terms = (fit.covariates and fit.covariates.terms) or Terms()
            seen = below_ceiling(counts, self.ceilings[label])
            both = terms.added_to(later, len(self.counts), labels.index)
            members[label] = longer = fit.followed_by(seen, labels, both)
        own = self.covariates and later and self.covariates.followed_by(later)
        counts = np.vstack([self.counts, counts])
        return replace(self, members=members, counts=counts, labels=longer.labels, covariates=own)

    def with_counts(self, counts: Integers) -> Self:
        seen = {label: below_ceiling(counts, ceiling) for label, ceiling in self.ceilings.items()}
        members = {label: fit.with_counts(seen[label]) for label, fit in self.members.items()}
        _, labels, own = self._during(slice(len(counts)))
        return replace(self, members=members, counts=counts, labels=labels, covariates=own)

    def refit(self, n: int | None = None) -> "Pooled":
        found = fit_pool(*self._during(slice(n)), self.season)
        is_whole = len(found.counts) == len(self.counts)
        return found if is_whole else found.followed_by(*self._during(slice(n, None)))

    def _during(self, times: slice) -> tuple[Integers, Labels, Covariates | None]:
        own = self.covariates and self.covariates.during(times)
        return self.counts[times], self.labels.during(times), own

    # The checks allow for estimation as they would for the leading member, and no further.

    @property
    def n_estimated(self) -> int:
        return self.leader.n_estimated

    def lag_coefficients(self, series: int, at_zero: bool = True) -> int:
        return self.leader.lag_coefficients(series, at_zero)

    def nudged(self) -> Sequence[Self]:
        """A blend is wider than its members, and the checks must not excuse that as fitting."""
        return ()

    def stationary_moments(self, lags: int) -> None:
        return None

    def stationary_pmf(self) -> None:
        return None


def fitted_seasons(labels: Labels, season: float, n: int) -> tuple[float, ...]:
    """Return the seasons of which n counts hold enough cycles."""
    return tuple(each for each in seasons_of(labels.times, season) if n >= _FEWEST_CYCLES * each)


def fit_pool(counts: Integers, labels: Labels, own: Covariates | None, season: float) -> Pooled:
    """Fit the state-space models, and any thinning model that suits the counts."""
    notes, seasons = labels.notes(), fitted_seasons(labels, season, len(counts))
    if season > 1 and not seasons:
        notes.append(f"The counts are too few to estimate a season of {season:g} periods.")
        season = 1.0
    check_informative(with_covariates(space_of(StateSpace()), own), counts, labels, "ml")
    notes += own.notes_on_separation(counts) if own else []
    terms, dates = Terms(), dates_of(labels.times)
    if seasons and len(dates) and labels.step is not None and counts.max() > 0:
        effects, closures = learn(counts[:, 0], dates)
        is_constant = not np.ptp(changes(effects, dates, 0))
        terms, notes = Terms(calendar=() if is_constant else effects), notes + closures
    if first := _first_fitted(counts, seasons, own):
        notes.append(f"The parameters are estimated from the last {len(counts) - first:,} periods.")
    covariates, members = terms.added_to(own, 0, labels.times), {}
    shapes = {"trend": StateSpace(seasons, trend=True), "level": StateSpace(seasons)}
    shapes |= {"no season": StateSpace(trend=True)} if seasons else {}
    held = {CALENDAR: 1.0} if terms.calendar else {}
    for label, shape in shapes.items():
        members[label] = Candidate(shape, fixed=held).fit(counts, labels, covariates, first)
    others = {} if covariates else thinning_models(counts[first:])
    for label, candidate in others.items():
        with suppress(ValueError):  # these counts are too few or too special for it
            members[label] = candidate.fit(counts, labels, None, first)
    ceilings = {label: others[label].ceiling if label in others else MAX_COUNT for label in members}
    return Pooled(members, ceilings, counts, labels, own, season, tuple(notes))


def _first_fitted(counts: Integers, seasons: tuple[float, ...], own: Covariates | None) -> int:
    """Return where the fitted counts begin. A covariate may need all: it may vary only early on."""
    seen = np.flatnonzero(counts != MISSING)
    recent = seen[-max(_RECENT, round(_RECENT_CYCLES * max(seasons, default=1))) :]
    return 0 if len(recent) == len(seen) or (own and own.names) else int(recent[0])
