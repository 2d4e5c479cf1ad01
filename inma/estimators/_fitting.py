"""A model fitted to counts: how a request becomes that record, and what is computed from it."""

import inspect
import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from inma._base.censoring import MISSING, ranges
from inma._base.counts import Labels, check_counts
from inma._base.covariates import Covariates, Regressors, by_time
from inma._base.domains import check_rng
from inma._base.limits import MAX_PARAMETERS, NoFormula, TooCostly
from inma._base.moments import Moments
from inma._base.predictive import ImpossiblePast, Predictive
from inma._base.typing import Floats, Integers, Seed, Values
from inma.estimators import _closed_forms, _emm, _gmm, _maximum_likelihood, _newton, _pgf
from inma.estimators._possible import made_possible
from inma.estimators._problem import Estimate, JTest, Options, Problem
from inma.estimators._twins import best_twin
from inma.models._family import Likelihood
from inma.models._filtered import FilteredFamily
from inma.models._model import Model, family_of, space_of, too_costly
from inma.models._space import Space, with_covariates

ESTIMATORS: dict[str, Callable[..., Estimate]] = {
    "ml": _maximum_likelihood.estimate,
    "gmm": _gmm.estimate,
    "emm": _emm.estimate,
    "pgf": _pgf.estimate,
    "yw": partial(_closed_forms.match, "yw"),
    "cls": partial(_closed_forms.match, "cls"),
    "fgls": _closed_forms.feasible_gls,
}
_OPTIONS = {name: list(inspect.signature(each).parameters)[1:] for name, each in ESTIMATORS.items()}

# The step by which the checks move an estimate, in standard errors.
_NUDGE = 0.01
# Above this count, predicting again for each parameter may take minutes.
_LARGEST_NUDGED = 200
_POISSON_SHAPE = 1e6  # an r on the boundary is at its upper end, not its lower, if it is above this


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimated:
    """Checked counts, -1 where missing, under a model's parameters, and how those were found."""

    model: Model
    space: Space
    params: dict[str, float]
    counts: Integers
    labels: Labels
    nobs: int
    covariance: Floats
    uncertainty: str
    remarks: tuple[str, ...]
    method: str = "fixed"
    options: Options = field(default_factory=dict)
    converged: bool = True
    boundary: tuple[str, ...] = ()
    j_test: JTest | None = None
    resamples: pd.DataFrame | None = None
    known_llf: float | None = None
    fixed: Mapping[str, float] = field(default_factory=dict)
    # How many of the last times were appended after the estimation.
    appended: int = 0
    _exact_one_step: list[Predictive] = field(default_factory=list, init=False)

    @property
    def values(self) -> Values:
        """The parameters as the family's formulas take them."""
        return self.space.values_of(self.params)

    @property
    def covariates(self) -> Covariates | None:
        """The covariates and the offset, if there are any."""
        return self.space.covariates

    @property
    def vector(self) -> Floats:
        """The parameters, in the order of their names."""
        return np.array(list(self.params.values()))

    @property
    def n_estimated(self) -> int:
        """The number of free parameters that were estimated."""
        return 0 if self.method == "fixed" else max(len(self.space.labels) - len(self.fixed), 0)

    @property
    def is_penalised(self) -> bool:
        """Whether the likelihood was multiplied by a prior."""
        return self.method == "ml" and (bool(self.options) or self.space.family.has_prior)

    @property
    def is_poisson(self) -> bool:
        """Whether the estimate of a negative binomial size ``r`` has run to its Poisson limit."""
        return "r" in self.boundary and self.params["r"] > _POISSON_SHAPE

    @property
    def is_at_peak(self) -> bool:
        """Whether the parameters maximise the likelihood of all these counts."""
        return self.method == "ml" and not (self.is_penalised or self.appended)

    @property
    def innovation(self) -> object:
        """The option that a check may advise changing, or None if there are no innovations."""
        has_innovations = isinstance(self.space.family, FilteredFamily)
        return getattr(self.model, "innovation", "its own") if has_innovations else None

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood of these counts."""
        return self.space.family.likelihood(self.counts, self.space.rows)

    @property
    def times(self) -> Integers:
        """The times that the likelihood covers."""
        return self.likelihood.times

    @cached_property
    def llf(self) -> float:
        """The exact log-likelihood."""
        try:
            return self.likelihood.at(self.values) if self.known_llf is None else self.known_llf
        except TooCostly as reason:
            raise TooCostly(
                f"The exact likelihood of {self.model!r} is too costly: {reason}."
            ) from None

    def criteria(self) -> tuple[float, float]:
        """Return AIC and BIC, with the log-likelihood scaled up to all the observed counts.

        An autoregression does not score the counts that it is conditional on. Unscaled, it would
        gain by every count that it leaves out.
        """
        seen, k = self.counts != MISSING, self.n_estimated
        deviance = -2 * self.llf * (seen.sum() / max(seen[self.times].sum(), 1)).item()
        return deviance + 2 * k, deviance + math.log(max(seen.any(axis=1).sum(), 1)) * k

    def lag_coefficients(self, series: int, at_zero: bool = True) -> int:
        """Count the estimates that shape a series' correlations; if ``at_zero``, even zeros.

        One that is held at zero has taken no correlation out of the residuals.
        """
        if self.method == "fixed":
            return 0
        lags = self.space.family.lags[series]
        own = re.compile(rf"(alpha|beta)({series + 1}_)?\d*")
        zeros = [] if at_zero else [name for name in self.boundary if self.params[name] < 1e-6]
        return max(len(lags) - len(list(filter(own.fullmatch, [*self.fixed, *zeros]))), 0)

    def one_step(self, rng: Seed = None) -> Predictive:
        """Predict all the `times`. The answer is kept, unless it is simulated."""
        kept = self._exact_one_step
        predictive = kept[0] if kept else self.predict(self.times, check_rng(rng))
        kept[:] = [predictive] * (predictive.monte_carlo_error == 0)
        return predictive

    def predict(self, times: Integers, rng: np.random.Generator, ahead: bool = False) -> Predictive:
        """Predict each of the rising ``times`` from earlier counts; if ``ahead``, as a forecast."""
        method = self.space.family.forecast if ahead else self.space.family.predict
        with self._naming_an_impossible_past():
            return method(self.values, self.counts, self.space.rows, times, rng)

    def log_probabilities(self, times: Integers) -> Floats:
        """Return the log-probability of each of these counts, given those before it."""
        family, rows = self.space.family, self.space.rows
        with self._naming_an_impossible_past():
            return family.log_probabilities(self.values, self.counts, rows, times)

    def expected(self, times: Integers) -> Floats:
        """Return the mean of each of one series' counts at these times, given the earlier ones."""
        return self.space.family.expected(self.values, self.counts, self.space.rows, times)

    def draw_paths(self, steps: int, number: int, rng: np.random.Generator) -> Integers:
        """Draw the last ``steps`` counts given all the others, by path, step and series."""
        values = by_time(self.values, self.space.rows)
        with self._naming_an_impossible_past():
            return self.space.family.draw_paths(values, self.counts[:-steps], steps, number, rng)

    def simulate(self, replications: int, rng: np.random.Generator) -> Integers:
        """Draw series with the gaps and covariates of this one, by replication, time and series."""
        values = by_time(self.values, self.space.rows)
        drawn = self.space.family.replicate(values, self.counts, replications, rng)
        for own, column in zip(np.moveaxis(drawn, -1, 0), self.counts.T, strict=True):
            # A range in which no count is shown is taken for the publisher's rule.
            for code in np.unique(column[column < MISSING]):
                least, most = ranges(code)
                if not ((least <= column) & (column <= most)).any():
                    own[(least <= own) & (own <= most)] = code
        return np.where(self.counts == MISSING, MISSING, drawn)

    def stationary_moments(self, lags: int) -> Moments | None:
        """Return the model's moments, unless covariates move them or they have no formula."""
        with suppress(NoFormula):
            return None if self.covariates else self.model.moments(self.params, lags)
        return None

    def stationary_pmf(self) -> Floats | None:
        """Return the marginal distribution, if there is one and it can be calculated."""
        with suppress(ValueError):
            return None if self.covariates else self.model.marginal_pmf(self.params)
        return None

    def changed(self, **changes: Any) -> Self:
        """Change the counts or the parameters, for which the log-likelihood is then unknown."""
        return replace(self, known_llf=None, **changes)

    def with_counts(self, counts: Integers, start: int = 0) -> Self:
        """Put other counts in the place of as many of these, from ``start``, and drop the rest."""
        times = slice(start, start + len(counts))
        space = with_covariates(self.space, self.covariates and self.covariates.during(times))
        labels = self.labels.during(times)
        appended = max(self.appended - (len(self.counts) - times.stop), 0)
        return self.changed(space=space, counts=counts, labels=labels, appended=appended)

    def followed_by(self, counts: Integers, labels: Labels, later: Covariates | None) -> Self:
        """Append later counts, with their covariates."""
        covariates = self.covariates and later and self.covariates.followed_by(later)
        space, appended = with_covariates(self.space, covariates), self.appended + len(counts)
        counts = np.vstack([self.counts, counts])
        labels = Labels(self.labels.index.append(labels.index), self.labels.names)
        return self.changed(space=space, counts=counts, labels=labels, appended=appended)

    def as_estimated(self) -> Self:
        """Drop the counts that were appended after the estimation."""
        return self.with_counts(self.counts[: -self.appended]) if self.appended else self

    def refit(self, n: int | None = None) -> "Estimated":
        """Estimate again in the same way, from the first ``n`` counts, and keep all the counts."""
        if self.method == "fixed":
            return self
        part = self if n is None else self.with_counts(self.counts[:n])
        problem = Problem(part.space, part.counts, part.labels, with_errors=False, fixed=self.fixed)
        found = solve(self.model, problem, self.method, self.options)
        return found.changed(space=self.space, counts=self.counts, labels=self.labels)

    def nudged(self) -> list[Self]:
        """Return copies after a small step in each estimate that is free to move."""
        is_slow = self.space.family.predicts_slowly and self.counts.max() > _LARGEST_NUDGED
        # The checks draw each censored count from its range, which no estimate has adapted to.
        if is_slow or self.method == "fixed" or self.counts.min() < MISSING:
            return []
        # The steps are in coordinates, which stay regular where parameters run off to a limit.
        space, x = self.space, self.space.coordinates(self.params)
        inverse = np.linalg.pinv(_newton.jacobian(space.vector, x, space.lower, space.upper))
        errors = np.sqrt(np.abs(inverse @ np.nan_to_num(self.covariance) @ inverse.T).diagonal())
        steps = _NUDGE * np.minimum(np.where(errors > 0, errors, np.inf), (np.abs(x) + 0.1) / 10)
        moved = x + np.diag(np.where(x + steps < space.upper, steps, -steps))
        is_free = ~space.held(x) & ~np.isin(space.labels, [*self.boundary, *self.fixed])
        return [self.changed(params=_params_at(space, point)) for point in moved[is_free]]

    def __getstate__(self) -> dict[str, Any]:
        kept = {name: value for name, value in vars(self).items() if name != "likelihood"}
        return kept | {"_exact_one_step": []}

    @contextmanager
    def _naming_an_impossible_past(self) -> Iterator[None]:
        try:
            yield
        except ImpossiblePast as error:
            observed = np.flatnonzero((self.counts[: error.time] != MISSING).any(axis=1))
            place = self.labels.place(int(observed.max(initial=0)))
            raise ValueError(
                f"At these parameters {self.model!r} gives the counts up to {place} no "
                "probability, or too little to simulate, so it cannot predict what follows them. "
                "Estimates by method='ml' make every count possible, and a wider distribution of "
                "the innovations makes an outlier likelier."
            ) from None


def _params_at(space: Space, x: Floats) -> dict[str, float]:
    return dict(zip(space.names, space.vector(x[:, None])[:, 0].tolist(), strict=True))


def estimate(
    model: Model,
    y: Any,
    method: str,
    regressors: Regressors,
    start: Any,
    options: Options,
    fixed: Any = None,
    **purpose: bool,
) -> Estimated:
    """Estimate a model's parameters. The ``purpose`` sets the flags of the `Problem`."""
    check_request(model, method, regressors.given or None, options)
    family_of(model).notes_on_identification()
    counts, labels = check_counts(y, model.n_series)
    labels.check_unbroken()
    space = space_of(model, regressors, len(counts), labels.index)
    if (held := space.parse_fixed({} if fixed is None else fixed)) and method != "ml":
        raise ValueError(f"fixed needs method='ml', not {method!r}.")
    first = None if start is None else space.coordinates(space.parse(start))
    problem = Problem(space, counts, labels, first, fixed=held, **purpose)
    return solve(model, problem, method, options)


def solve(model: Model, problem: Problem, method: str, options: Options) -> Estimated:
    """Estimate from counts and covariates that are already checked."""
    space, counts, labels = problem.space, problem.counts, problem.labels
    check_informative(space, counts, labels, method)
    assumptions = space.family.notes_on_identification()
    assumptions += space.covariates.notes_on_separation(counts) if space.covariates else []
    estimator = partial(ESTIMATORS[method], **options)
    try:
        found = estimator(problem)
        found = found if problem.fixed else best_twin(problem, found, estimator)
        if method != "ml" and not problem.as_solved:
            found = made_possible(problem, found, estimator)
    except TooCostly as reason:
        if method != "ml":
            why = str(reason).rstrip(".")
            raise TooCostly(f"{model!r} is too costly here: {why}. 'cls' works.") from None
        raise too_costly(space, reason, counts) from None
    boundary = {*space.on_boundary(found.x), *found.near_boundary} - set(problem.fixed)
    return Estimated(
        model=model,
        space=space,
        params=_params_at(space, found.x) | dict(problem.fixed),
        fixed=problem.fixed,
        counts=counts,
        labels=labels,
        method=method,
        options=found.options or options,
        nobs=found.nobs,
        converged=found.converged,
        boundary=tuple(name for name in space.names if name in boundary),
        covariance=_covariance_of_params(problem, found),
        uncertainty=found.uncertainty,
        j_test=found.j_test,
        remarks=(*assumptions, *found.notes, *labels.notes()),
        known_llf=None if problem.fixed else found.llf,
    )


def take_as_known(model: Model, params: Any, y: Any, regressors: Regressors) -> Estimated:
    """Record parameters that were given, not estimated."""
    counts, labels = check_counts(y, model.n_series)
    space = space_of(model, regressors, len(counts), labels.index)
    return Estimated(
        model=model,
        space=space,
        params=space.parse(params),
        counts=counts,
        labels=labels,
        nobs=int((counts != MISSING).any(axis=1).sum()),
        covariance=np.zeros((len(space.names), len(space.names))),
        uncertainty="none, as the parameters were given",
        remarks=tuple(labels.notes()),
    )


def check_request(model: Model, method: str, exog: Any, options: Options) -> None:
    if not isinstance(method, str) or method not in model.methods:
        listed = ", ".join(map(repr, model.methods))
        raise ValueError(f"method is {method!r}, but {model!r} can be fitted by {listed}.")
    for name in options:
        if name not in _OPTIONS[method]:
            owners = " and ".join(repr(other) for other in ESTIMATORS if name in _OPTIONS[other])
            raise ValueError(f"{name} is an option of {owners}, but method is {method!r}.")
    if exog is not None and method != "ml":
        raise ValueError(
            f"Covariates need method='ml', not {method!r}, which assumes stationarity."
        )


def check_informative(space: Space, counts: Integers, labels: Labels, method: str) -> None:
    family = space.family
    if len(space.labels) > MAX_PARAMETERS:
        raise ValueError(
            f"This fit of {family!r} has {len(space.labels):,} parameters, above the limit of "
            f"{MAX_PARAMETERS}. For one long lag, use a model such as INAR(lags=[1, 52])."
        )
    longest = max(space.lags, default=0)
    needed = 1 if family.has_prior else longest + -(-len(space.labels) // family.n_series) + 2
    for name, column in zip(labels.names, counts.T, strict=True):
        series = "y" if family.n_series == 1 else f"Series {name!r}"
        seen = column[column != MISSING]  # the code of a censored count is below zero
        if len(seen) < needed:
            raise ValueError(
                f"{series} has {len(seen)} observed counts, but {family!r} needs at least {needed}."
            )
        if not (seen.any() or family.has_prior):
            raise ValueError(
                f"{series} has only zeros, and nothing can be estimated from a series of zeros. "
                "At least one count must be positive."
            )
        if method != "ml" and seen.min() == seen.max() >= 0:
            raise ValueError(
                f"{series} is {seen[0]} throughout, but {method!r} needs counts that vary."
            )
    if space.covariates is not None:
        space.covariates.check_identified()


def _covariance_of_params(problem: Problem, estimate: Estimate) -> Floats:
    """Apply the delta method. A parameter whose own coordinate has no variance has none."""
    space, unknown = problem.space, np.isnan(estimate.covariance.diagonal())
    covariance = np.full((len(space.names), len(space.names)), np.nan)
    if not unknown.all():
        slopes = _newton.jacobian(space.vector, estimate.x, space.lower, space.upper)
        known = np.where(np.isnan(estimate.covariance), 0.0, estimate.covariance)
        covariance = slopes @ known @ slopes.T
    if unknown.any():
        lost = np.isin(space.names, np.array(space.labels)[unknown]) | (covariance.diagonal() <= 0)
        covariance[lost] = covariance[:, lost] = np.nan
    if not problem.fixed:
        return covariance
    # Condition on the fixed parameters, which their springs left a little free.
    is_held = np.isin(space.names, list(problem.fixed))
    shared = np.nan_to_num(covariance[is_held])
    reduced = covariance - shared.T @ np.linalg.pinv(shared[:, is_held]) @ shared
    return np.where(is_held[:, None] | is_held, 0.0, reduced)
