"""What a family of models provides to the estimators, the forecasts and the checks.

Users hold a `Model`, which has only its options. The mathematics is in the model's `Family`.
``values`` hold a batch of parameter points, except for the pgf and for whatever draws.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from inma._base.domains import repeatable_rng
from inma._base.limits import NoFormula
from inma._base.moments import SecondOrder
from inma._base.predictive import Predictive
from inma._base.typing import Floats, Integers, Numeric, Values
from inma.models._blocks import Block


class SampleSummary(NamedTuple):
    """What a starting guess sees of the data. Each column of ``acf`` gives another guess."""

    mean: Floats  # by series
    variance: Floats  # by series
    acf: list[Floats]  # by series, then by the family's lag and by guess
    covariance: float  # between the series, at lag 0


class Plan(Protocol):
    """The log-likelihood as a smooth function of batches of points, with its sums truncated."""

    @property
    def on_stencil(self) -> Callable[[Values], Floats] | None:
        """A quicker way, if there is one, for a point, a centre and the centre's neighbours."""

    def __call__(self, values: Values) -> Floats: ...


class Likelihood(Protocol):
    """The log-likelihood of given counts, as a function of the parameters."""

    conditioned_on: int  # how many first counts are taken as given
    is_costly: bool  # whether it pays to spare a pass through the counts

    @property
    def times(self) -> Integers:
        """The times that the likelihood covers."""

    @property
    def nobs(self) -> int:
        """The number of those times at which a count was observed."""

    def notes(self) -> list[str]:
        """Say how missing counts were treated, where that is not simply exact."""

    def at(self, values: Values) -> float:
        """Return the log-likelihood at one parameter point."""

    def plan(self, values: Values) -> Plan:
        """Return the plan that suits one parameter point."""

    def widen_until_stable(
        self, values: Values, plan: Any, known: float = ...
    ) -> tuple[float, Plan]:
        """Return the log-likelihood at one point, and ``plan`` or a wider one that suffices."""


class Family(ABC):
    """The mathematics of one model. A family provides only what it has."""

    takes_covariates = False
    # Whether covariates multiply the whole conditional mean, and not only that of the innovations.
    covariates_scale_the_mean = False
    # How covariates act on a thinning parameter: through its "logit" or its "log".
    thinning_link = "logit"
    methods: tuple[str, ...] = ("ml",)
    # Whether it is known that no two parameter points have the same mean and autocovariances.
    moments_identify = False
    # Whether the likelihood often has more than one peak, so that every guess is climbed from.
    has_several_peaks = False
    # Whether it is fitted under a prior, which lets it take any series.
    has_prior = False
    # The parameters that covariates of the thinning replace.
    thinning_names: tuple[str, ...] = ()
    # Whether the one-step distributions of large counts take far longer than a fit's pass.
    predicts_slowly = False
    # The lag beyond which counts are independent, if there is one.
    memory: int | None = None

    def __init__(self, model: Any, blocks: Sequence[Block], lags: Sequence[Sequence[int]]) -> None:
        """Take the parameters in groups, and by series the lags that identify its dependence."""
        self.model, self.n_series = model, int(model.n_series)
        self.blocks, self.lags = blocks, tuple(map(tuple, lags))
        # In the order in which fits list them.
        self.param_names = tuple(name for block in blocks for name in block.limits)

    def __repr__(self) -> str:
        return repr(self.model)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model,)  # what it has cached need not travel to a worker

    # Every family has these.

    @abstractmethod
    def guess(self, sample: SampleSummary) -> Values:
        """Return rough values from sample moments; they need not be admissible."""

    @abstractmethod
    def simulate(self, values: Values, n: int, rng: Generator) -> Integers:
        """Return n counts, with a column for each series."""

    @abstractmethod
    def likelihood(self, counts: Integers, rows: Integers) -> Likelihood:
        """Return the likelihood of the counts. ``rows`` gives each time's row of covariates."""

    @abstractmethod
    def predict(
        self, values: Values, counts: Integers, rows: Integers, times: Integers, rng: Generator
    ) -> Predictive:
        """Return the distribution at each of the rising ``times``, given all earlier counts."""

    @abstractmethod
    def draw_paths(
        self, values: Values, counts: Integers, steps: int, number: int, rng: Generator
    ) -> Integers:
        """Draw what follows the counts, by path, step and series. Values are by time."""

    # A family may have these.

    def moments(self, values: Values, max_lag: int) -> SecondOrder:
        """Return the stationary means and autocovariances."""
        raise NoFormula(f"{self!r} has no formula for its moments. Simulate a long series instead.")

    def expected(self, values: Values, counts: Integers, rows: Integers, times: Integers) -> Floats:
        """Return the means that `predict` gives one series. A family may have a quicker way."""
        pmfs = self.predict(values, counts, rows, times, repeatable_rng(None)).pmfs
        return np.array([pmf.moments()[0] for pmf in pmfs])

    def forecast(
        self, values: Values, counts: Integers, rows: Integers, times: Integers, rng: Generator
    ) -> Predictive:
        """Predict times that all lie after the last count that may be used.

        This differs from :meth:`predict` only where that approximates what a gap hides.
        """
        return self.predict(values, counts, rows, times, rng)

    def log_probabilities(
        self, values: Values, counts: Integers, rows: Integers, times: Integers
    ) -> Floats:
        """Return the log-probability of the counts at each of ``times``, given all earlier ones."""
        return self.predict(values, counts, rows, times, repeatable_rng(None)).log_joint

    def replicate(
        self, values: Values, counts: Integers, replications: int, rng: Generator
    ) -> Integers:
        """Draw series to compare the counts with, by replication, time and series."""
        return np.array([self.simulate(values, len(counts), rng) for _ in range(replications)])

    def pgf(self, values: Values, s: Sequence[Numeric]) -> Numeric:
        """Return the generating function of the stationary distribution."""
        raise ValueError(
            f"{self!r} has no formula for its pgf and marginal pmf. Simulate a long series instead."
        )

    @property
    def thinning_by_time(self) -> "Family":
        """The family of the same model in which covariates move the thinning."""
        raise ValueError(f"{self!r} takes no thinning_exog. INMA, INAR, BINMA and BINAR do.")

    def without_redundant(self, params: dict[Hashable, Any]) -> dict[Hashable, Any]:
        """Check and drop any parameter that a user may give although the others fix it."""
        return params

    def notes_on_identification(self) -> list[str]:
        """Say what a fit must assume to be identified, or raise if none can be."""
        return []
