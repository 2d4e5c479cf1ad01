"""Integer-valued moving-average models for time series of counts, by exact likelihood."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from inma._version import __version__ as __version__

# Names load on first use, so that `import inma` and `inma --help` need not wait for pandas.
_SUBPACKAGES = ["datasets", "diagnostics", "distributions", "operators", "plots", "studies"]
_NAMES = {
    "_base.covariates": "seasonal_terms",
    "_base.moments": "Moments",
    "_reading": "read_counts",
    "_results.comparison": "compare",
    "_results.fit": "Fit",
    "_results.forecast": "Forecast Total",
    "_results.loading": "load",
    "_results.many": "forecast_each",
    "_results.nested": "lr_test",
    "_results.pool.pool": "Pool auto",
    "_results.summary": "Summary",
    "diagnostics._tests": "compare_forecasts",
    "models": "BINAR BINMA BVBINMA CINAR INAR INARMA INGARCH INMA NBBINMA NBINMA Markov Model "
    "StateSpace parse_model",
    "studies": "monte_carlo",
}
_HOMES = {name: home for home, names in _NAMES.items() for name in names.split()}

if TYPE_CHECKING:
    from inma import datasets as datasets
    from inma import diagnostics as diagnostics
    from inma import distributions as distributions
    from inma import operators as operators
    from inma import plots as plots
    from inma import studies as studies
    from inma._base.covariates import seasonal_terms as seasonal_terms
    from inma._base.moments import Moments as Moments
    from inma._reading import read_counts as read_counts
    from inma._results.comparison import compare as compare
    from inma._results.fit import Fit as Fit
    from inma._results.forecast import Forecast as Forecast
    from inma._results.forecast import Total as Total
    from inma._results.loading import load as load
    from inma._results.many import forecast_each as forecast_each
    from inma._results.nested import lr_test as lr_test
    from inma._results.pool.pool import Pool as Pool
    from inma._results.pool.pool import auto as auto
    from inma._results.summary import Summary as Summary
    from inma.diagnostics._tests import compare_forecasts as compare_forecasts
    from inma.models import *  # noqa: F403
    from inma.studies import monte_carlo as monte_carlo
else:  # type checkers take the public names from the imports above
    __all__ = sorted(["__version__", *_SUBPACKAGES, *_HOMES])

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'inma' has no attribute {name!r}")
        home = import_module(f"inma.{_HOMES.get(name, name)}")
        globals()[name] = getattr(home, name) if name in _HOMES else home
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__
