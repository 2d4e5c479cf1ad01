"""The mathematics of a thinning model, as the filter and the model's family ask for it.

``values`` hold a batch of parameter points, except where something is drawn: there they hold one.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from inma._base.inversion import Characteristic
from inma._base.moments import SecondOrder
from inma._base.pmf import Pmf
from inma._base.typing import Floats, Integers, Numeric, Values
from inma._filter.graph import Graph, Swap
from inma._filter.programs import Programs
from inma.distributions._law import AnyLaw, has_closed_pgf, means_and_covariance
from inma.distributions._parameters import Facts, facts_of
from inma.operators._thinning import BINOMIAL, Operator

# Values at which to ask the parts for what does not depend on the parameters.
ANY_POINT: Values = defaultdict(lambda: 0.5)
# The parameters of some thinnings, and their lags in a row for each count or one row for all.
Thinnings = tuple[Sequence[Numeric], Integers]


class ClosedForm(NamedTuple):
    """A count's characteristic function given the past, and whether that past is forgotten.

    The count's probability is the likelihood of the times from ``first`` up to its own.
    """

    characteristic: Characteristic
    is_stationary: bool
    first: int


@dataclass(eq=False)
class Dynamics(ABC):
    """A process in which each count is survivors from the past plus an innovation.

    It gives one time step as a graph for the exact filter, and as draws for the particle filter.
    """

    model: object  # for messages
    names: Sequence[Mapping[int, str]]  # of the thinning parameters, by series and lag
    innovations: Callable[[Values], AnyLaw]
    operator: Callable[[Values], Operator] = lambda values: BINOMIAL
    # Whether covariates move the thinning. Those of time t act on all that adds to the count at t.
    by_time: bool = False
    has_finite_memory = False

    def __post_init__(self) -> None:
        self.n_series, self.lags = len(self.names), tuple(map(tuple, self.names))
        self.order = max(max(lags, default=0) for lags in self.lags)
        # Whether the filter is exactly stationary after its warm-up.
        self.exact_start = True
        # Whether large innovations keep far from zero, so that a lattice can bridge a gap.
        self.has_narrow_innovations = self.facts(ANY_POINT).is_narrow

    # What follows from the parts.

    def chances(self, values: Values, series: int) -> list[Numeric]:
        """Return what one individual is expected to leave at each of a series' lags."""
        return [values[name] for name in self.names[series].values()]

    def facts(self, values: Values) -> Facts:
        """Return what the innovations declare about themselves."""
        return facts_of(self.innovations(values))

    def new_part(self, values: Values) -> AnyLaw:
        """Return the distribution of what a count adds to the survivors."""
        return self.innovations(values)

    def new_means(self, values: Values) -> Floats:
        """Return the means of that distribution, by series."""
        return np.array(np.broadcast_arrays(*means_and_covariance(self.new_part(values))[0]), float)

    def unbounded_moments(self, values: Values) -> tuple[Floats, Floats]:
        """Guess, by series, the mean and variance of what a missing count leaves unbounded."""
        # A moving average leaves only its innovations unbounded. Covariates of the thinning leave
        # no stationary moments, and the filter then widens this first guess.
        if not (self.has_finite_memory or self.by_time):
            mean, cov = self.moments(values, 0)
            return mean, np.einsum("iil->il", cov[0])
        means, spread = means_and_covariance(self.innovations(values))
        return np.array(means), np.array([row[j] for j, row in enumerate(spread)])

    def has_closed_pgf(self, point: Values) -> bool:
        """Tell whether individuals are thinned independently, and every pgf has a formula."""
        is_plain = self.operator(point).has_formulas and self.programs.takes_lattices
        return is_plain and has_closed_pgf(self.innovations(point))

    def has_one_peak(self, values: Values) -> bool:
        """Tell whether every factor is log-concave, so that no path rivals the likeliest."""
        # A mixture of log-concave terms need not be log-concave.
        plain = all(len(each.terms) == 1 for each in self.programs.graph.factors)
        return plain and self.operator(values).has_formulas and self.facts(values).is_log_concave

    def with_moving_thinning(self) -> "Dynamics":
        """Return the process in which covariates move the thinning."""
        return replace(self, by_time=True)

    # The stationary process, as in `Family`. Only some methods of estimation need the last two.

    @abstractmethod
    def moments(self, values: Values, max_lag: int) -> SecondOrder:
        """Return the means and autocovariances."""

    @abstractmethod
    def simulate(self, values: Values, n: int, rng: Generator) -> Integers:
        """Return n counts, with a column for each series."""

    @abstractmethod
    def pgf(self, values: Values, s: Sequence[Numeric]) -> Numeric:
        """Return the generating function of the counts at one time."""

    def joint_pgf(self, values: Values, s: Floats) -> Floats:
        """Return that of successive counts."""
        raise NotImplementedError

    def regression(self, values: Values, lagged: Integers) -> tuple[Floats, Floats]:
        """Return the mean and variance of a count given each row of lagged ones."""
        raise NotImplementedError

    # The exact filter.

    @abstractmethod
    def graph(self) -> Graph:
        """Return the probability of a step, as a product of tables."""

    @cached_property
    def programs(self) -> Programs:
        """The graph in the form that the compiled filter runs."""
        return Programs(self.graph(), self.has_narrow_innovations)

    def warmup_steps(self, values: Values) -> int:
        """Return how many steps full sums run before the first count."""
        return self.programs.lookahead

    # What spares a lattice its most costly sums, where a process has it.

    def swaps(self, values: Values) -> tuple[Swap, ...]:
        """Name the differences of variables that these values make small.

        On a lattice the variables would need every count, whereas a difference needs few.
        """
        return ()

    def closed_form(
        self, point: Values, counts: Integers, start: int, time: int
    ) -> ClosedForm | None:
        """Return that of a time, if it has one. Nothing is observed from ``start`` until then.

        Values that covariates move are by time.
        """
        return None

    def onward(self, point: Values) -> Callable[[Pmf], Pmf] | None:
        """Return a way to take the survivors past a time at which nothing is seen."""
        return None

    # The particle filter. By default a state holds the latest counts, which are thinned when due.

    @abstractmethod
    def draw_states(self, values: Values, number: int, rng: Generator) -> Integers:
        """Draw stationary states, by particle, series and slot."""

    def draw_survivors(self, values: Values, state: Integers, rng: Generator) -> Integers:
        """Draw what each particle carries over into the next count. This may update ``state``."""
        carried = np.zeros(state.shape[:2], np.int64)
        for j in range(self.n_series):
            chances, lags = self.draw_thinnings(values, j, len(state), rng)
            for chance, lag in zip(chances, lags.T, strict=True):
                earlier = state[np.arange(len(state)), j, -lag]
                carried[:, j] += self.operator(values).draw(chance, earlier, rng)
        return carried

    def draw_thinnings(self, values: Values, series: int, n: int, rng: Generator) -> Thinnings:
        """Return the thinnings that make each of n counts. By default all have the same."""
        return self.chances(values, series), np.array([self.lags[series]])

    def update_state(
        self, values: Values, state: Integers, old: Integers, new: Integers, rng: Generator
    ) -> Integers:
        """Return the states after a count made of ``old`` survivors and a ``new`` part."""
        return np.concatenate([state[..., 1:], (old + new)[..., None]], axis=-1)
