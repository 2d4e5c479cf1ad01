"""One design of a study: draw each series from its own seed, and fit it by each estimator."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from inma._base.covariates import Regressors
from inma._base.domains import check_integer
from inma._base.limits import MAX_REPLICATIONS
from inma._base.typing import Integers
from inma._results.fit import Fit, as_fit
from inma.estimators._fitting import check_request, estimate
from inma.models._model import Model
from inma.studies import _formulas
from inma.studies._formulas import methods_for

# The study itself supplies these arguments of ``fit``.
_SUPPLIED = {"y", "method", "exog", "rng"}

Method: TypeAlias = str | Callable[..., Any]

# What a fit raises on an unlucky series. Anything else is a bug and stops the study.
_FIT_ERRORS = (ValueError, ArithmeticError)


@dataclass(frozen=True)
class Estimator:
    """A method of ``model.fit`` with its options, for `inma.monte_carlo`.

    Parameters
    ----------
    method : str or function
        Any of ``model.methods``; a function of the counts that returns every estimate by name, or
        a fit; or a formula of the sources that only a study may use:

        - ``"oracle-cls"`` and ``"oracle-fgls"`` (Mahmoudi and Rostami 2020) take a plain or
          weighted mean ``m`` of the true innovations, which no user observes, and set
          ``beta1 = mean(y) / m - 1``. They serve the first-order `INMA` with Poisson thinning.
        - ``"raw-yw"``, for the same models, and ``"raw-cls"``, for the Poisson `INAR` and
          first-order `INMA`, are the closed forms, not confined to the parameter space.
    options : mapping, optional
        Keyword arguments of ``model.fit``, or of the function.
    label : str, optional
        The name in tables. By default, the method and its options.
    replications : int, optional
        Fit only the first so many series, to save time on a slow estimator.

    Examples
    --------
    >>> from inma.studies import Estimator
    >>> Estimator("emm", {"auxiliary": 2, "lags": 3}).label
    'emm(auxiliary=2, lags=3)'
    """

    method: Method
    options: Mapping[str, Any] = field(default_factory=dict)
    label: str = ""
    replications: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.options, Mapping):
            raise ValueError(f"options is {self.options!r}; give a dict of arguments of fit")
        if self.replications is not None:
            check_integer("replications", self.replications, 1, MAX_REPLICATIONS)
        object.__setattr__(self, "options", dict(self.options))
        object.__setattr__(self, "label", self.label or _written(self))


def _written(estimator: Estimator) -> str:
    method = str(getattr(estimator.method, "__name__", estimator.method))
    options = ", ".join(f"{name}={value!r}" for name, value in sorted(estimator.options.items()))
    return f"{method}({options})" if options else method


def call_of(estimator: Estimator) -> str:
    """What is computed, whatever the label: the name under which fits are checkpointed."""
    return ("function " if callable(estimator.method) else "") + _written(estimator)


def arguments_of(estimator: Estimator) -> tuple[Any, dict[str, Any]]:
    """Return the start of the search, and the method's own options that are given."""
    options = {name: value for name, value in estimator.options.items() if value is not None}
    return options.pop("start", None), options


def check_estimators(methods: Any, model: Model, exog: Any) -> list[Estimator]:
    """Refuse at once what would otherwise fail in every replication."""
    is_single = isinstance(methods, str) or not isinstance(methods, Iterable)
    listed = [methods] if is_single else methods
    estimators = [item if isinstance(item, Estimator) else Estimator(item) for item in listed]
    if not estimators:
        raise ValueError(f"methods is empty; choose from {', '.join(model.methods)}")
    by_call = {call_of(estimator): estimator.method for estimator in estimators}
    for estimator in estimators:
        if not callable(estimator.method):
            _check_supported(estimator, model, exog)
        elif by_call[call_of(estimator)] != estimator.method:
            raise ValueError(f"two functions are named {_written(estimator)!r}; rename one")
    labels = [estimator.label for estimator in estimators]
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise ValueError(f"methods holds {repeated[0]!r} twice; give each estimator its own label")
    return estimators


def _check_supported(estimator: Estimator, model: Model, exog: Any) -> None:
    methods = (*model.methods, *methods_for(model, exog))
    if estimator.method not in methods:
        raise ValueError(
            f"{model!r} has no method {estimator.method!r}; choose from {', '.join(methods)}"
        )
    fitted = estimator.method in model.methods
    allowed = set(inspect.signature(model.fit).parameters) - _SUPPLIED if fitted else set()
    if unknown := sorted(set(estimator.options) - allowed):
        raise ValueError(
            f"{estimator.label!r} has the unknown option {unknown[0]!r}; "
            f"allowed options: {', '.join(sorted(allowed)) or 'none'}"
        )
    if fitted:
        check_request(model, str(estimator.method), exog, arguments_of(estimator)[1])


class Sample(NamedTuple):
    """A simulated series, with its true innovations if the model has oracles."""

    counts: Integers
    innovations: Integers | None


class Outcome(NamedTuple):
    """One fit. `covered` is 1 or 0 for each parameter, or NaN where there is no interval."""

    estimates: list[float]
    covered: Sequence[float] = ()
    converged: bool = True
    on_boundary: bool = False
    error: str = ""


# The length and number of a series, and the labels of the estimators that have yet to fit it.
Job: TypeAlias = tuple[tuple[int, int], list[str]]
# By the length and number of the series, and `call_of` the estimator.
Outcomes: TypeAlias = dict[tuple[int, int, str], Outcome]


@dataclass(frozen=True)
class Experiment:
    """A design, with all that decides its outcomes, so that any worker gives the same ones."""

    model: Model
    params: Mapping[str, float]
    sizes: Sequence[int]
    estimators: Sequence[Estimator]
    seed: int = 0
    level: float | None = None
    exog: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        # The model's order, with the coefficients of covariates last.
        names = [name for name in [*self.model.param_names, *self.params] if name in self.params]
        object.__setattr__(self, "params", {name: float(self.params[name]) for name in names})

    def run(self, jobs: Sequence[Job]) -> Outcomes:
        """Work through a batch of jobs."""
        outcomes = {}
        for (n, i), labels in jobs:
            sample = self.draw(n, i)
            for estimator in self.estimators:
                if estimator.label in labels:
                    outcomes[n, i, call_of(estimator)] = self._attempt(estimator, sample, i)
        return outcomes

    def draw(self, n: int, replication: int) -> Sample:
        """Return the series of one replication."""
        rng = self.stream(n, replication, 0)
        # Whether or not an oracle runs, so that adding one leaves the series as they were.
        if "oracle-cls" in _formulas.methods_for(self.model, self.exog):
            return Sample(*_formulas.simulate(self.model, self.params, n, rng))
        return Sample(self.model.simulate(self.params, n, rng=rng, exog=self._exog(n)), None)

    def stream(self, n: int, replication: int, purpose: int) -> np.random.Generator:
        """Return the random numbers that one replication uses for one purpose."""
        # Keyed by value, so that more sizes or replications leave the earlier series as they were.
        key = (n, replication, purpose)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def _exog(self, n: int) -> pd.DataFrame | None:
        return None if self.exog is None else self.exog.iloc[:n].reset_index(drop=True)

    def _attempt(self, estimator: Estimator, sample: Sample, replication: int) -> Outcome:
        blank = [math.nan] * len(self.params)
        try:
            outcome = self.fit(estimator, sample, replication)
            if not all(map(math.isfinite, outcome.estimates)):
                raise ValueError("an estimate is not finite")
        except _FIT_ERRORS as error:
            return Outcome(blank, blank, converged=False, error=str(error) or type(error).__name__)
        return outcome._replace(covered=outcome.covered or blank)

    def fit(self, estimator: Estimator, sample: Sample, replication: int) -> Outcome:
        """Fit the series of one replication."""
        method, y = estimator.method, sample.counts
        if callable(method):
            return self._outcome(method(y.copy(), **estimator.options), estimator.label)
        if method in _formulas.METHODS:
            return Outcome(_formulas.estimate(method, self.model, *sample))
        start, options = arguments_of(estimator)
        if options.get("simulations"):
            options["rng"] = self.stream(len(y), replication, 1)
        given = self.model, y, method, Regressors(self._exog(len(y))), start, options
        found = estimate(*given, with_errors=self.level is not None, as_solved=True)
        return self._outcome(as_fit(found), estimator.label)

    def _outcome(self, found: Any, label: str) -> Outcome:
        """Record a fit, or the estimates by name."""
        named = found.params if isinstance(found, Fit) else found
        if not isinstance(named, Mapping | pd.Series) or set(self.params) - set(named.keys()):
            raise TypeError(
                f"{label} returned {found!r:.100}, but must return a dict with the "
                f"estimates of {', '.join(self.params)}"
            )
        estimates = [float(named[name]) for name in self.params]
        if not isinstance(found, Fit):
            return Outcome(estimates)
        covered = [] if self.level is None else self._covered(found, self.level)
        return Outcome(estimates, covered, bool(found.converged), bool(found.on_boundary))

    def _covered(self, fit: Fit, level: float) -> list[float]:
        names, true = list(self.params), np.array(list(self.params.values()))
        lower, upper = fit.conf_int(1 - level).loc[names].to_numpy().T
        covers = (lower <= true) & (true <= upper)
        # Without a standard error the interval is the whole range, which must not count as a hit.
        return list(map(float, np.where(fit.bse[names].isna(), np.nan, covers)))
