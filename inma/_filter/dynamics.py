"""What the filter asks of a family of models.

``values`` hold a batch of parameter points, except where something is drawn: there they hold one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from inma._base.pmf import Pmf
from inma._base.spectral import Characteristic
from inma._base.typing import Floats, Integers, Values
from inma._filter.graph import Graph, Swap
from inma._filter.programs import Programs
from inma.distributions._interface import AnyLaw, means_and_covariance


class ClosedForm(NamedTuple):
    """A count's characteristic function given the past, and whether that past is forgotten.

    The count's probability is the likelihood of the times from ``first`` up to its own.
    """

    characteristic: Characteristic
    is_stationary: bool
    first: int


class Dynamics(ABC):
    """One time step, as a graph for the exact filter and as draws for the particle filter."""

    n_series: int

    @abstractmethod
    def graph(self) -> Graph:
        """Return the probability of a step, as a product of tables."""

    @cached_property
    def programs(self) -> Programs:
        """The graph in the form that the compiled filter runs."""
        return Programs(self.graph(), self.has_narrow_innovations)

    @property
    def exact_start(self) -> bool:
        """Whether the filter is exactly stationary after its warm-up."""
        return True

    @property
    def has_narrow_innovations(self) -> bool:
        """Whether large innovations keep far from zero, so that a lattice can bridge a gap."""
        return False

    def has_one_peak(self, values: Values) -> bool:
        """Tell whether every factor is log-concave, so that no path rivals the likeliest."""
        return False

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

    def is_invertible(self, values: Values) -> bool:
        """Tell whether earlier counts pin the state down. If not, it must be one variable."""
        return True

    def onward(self, point: Values) -> Callable[[Pmf], Pmf] | None:
        """Return a way to take the survivors past a time at which nothing is seen, if there is one.

        It spares the lattice, for which such times are the most costly.
        """
        return None

    def warmup_steps(self, values: Values) -> int:
        """Return how many steps the filter runs before the first count."""
        return 0

    def lattice_warmup_steps(self, values: Values) -> int:
        """Do the same for a lattice, whose warm-up is not lengthened and so must be enough."""
        return self.warmup_steps(values)

    @abstractmethod
    def unbounded_moments(self, values: Values) -> tuple[Floats, Floats]:
        """Return, by series, the mean and variance of what a missing count leaves unbounded."""

    @abstractmethod
    def draw_states(self, values: Values, number: int, rng: np.random.Generator) -> Integers:
        """Draw stationary states, by particle, series and slot."""

    @abstractmethod
    def draw_survivors(self, values: Values, state: Integers, rng: np.random.Generator) -> Integers:
        """Draw what each particle carries over into the next count. This may update ``state``."""

    @abstractmethod
    def new_part(self, values: Values) -> AnyLaw:
        """Return the distribution of what a count adds to the survivors."""

    def new_means(self, values: Values) -> Floats:
        """Return the means of that distribution, by series."""
        return np.array(np.broadcast_arrays(*means_and_covariance(self.new_part(values))[0]), float)

    @abstractmethod
    def update_state(
        self,
        values: Values,
        state: Integers,
        old: Integers,
        new: Integers,
        rng: np.random.Generator,
    ) -> Integers:
        """Return the states after a count made of ``old`` survivors and a ``new`` part."""
