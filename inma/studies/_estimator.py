"""An estimator as a simulation study sees it: a method, its options and a label."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from inma._base.domains import check_integer
from inma._base.limits import MAX_REPLICATIONS
from inma.estimators._fitting import check_request
from inma.models._model import Model
from inma.studies._formulas import methods_for

# The study itself supplies these arguments of ``fit``.
_SUPPLIED = {"y", "method", "exog", "rng"}

Method: TypeAlias = str | Callable[..., Any]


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
