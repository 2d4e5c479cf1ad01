"""Sum a chain's product over cells that are listed one by one, where `Product` would fill them all.

The subclasses list the cells, which lie in the table's band if it has one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from inma._base.kernels.listed import add_terms
from inma._base.kernels.masses import ratios
from inma._base.limits import MAX_LATTICE_WORK, TooCostly
from inma._base.typing import Floats, Integers, Values
from inma._filter.chain import Chain, Lattice
from inma._filter.product import Sums, check_size
from inma._filter.subdivision import subdivided

# Bands may have this share of the terms that whole tables may.
_BANDED_SHARE = 0.2


def check_work(terms: float, most: float) -> None:
    """Refuse too many terms in bands, given the most that whole tables may have."""
    if terms > _BANDED_SHARE * most:
        limit = round(_BANDED_SHARE * MAX_LATTICE_WORK)
        raise TooCostly(f"it would take more than {limit:,} terms for each count")


class Listed(NamedTuple):
    """A table's cells, and the terms that take one state through them to the next."""

    logs: Floats  # by cell and parameter point, with the weights of the nodes that are summed
    summed: list[Integers]  # by cell: those nodes
    terms: Integers  # ([entry of the state before, cell, entry of the next state], term)
    places: Integers  # where the next state's entries would stand, were it held whole
    whole: int

    def advance(self, state: Floats, relative: Floats) -> tuple[Floats, Floats]:
        """Return the next state's logarithms, and the ratios of nearby points to the first."""
        nearby, first = np.ones((len(self.logs), relative.shape[1])), self.logs[:, 0].copy()
        if self.logs.shape[1] > 1:
            ratios(self.logs, nearby)
        return add_terms(state, relative, first, nearby, self.terms, len(self.places))


class Sampled(NamedTuple):
    """A step to a state of one variable, which lists the terms for any of that one's nodes.

    The state is mostly smooth, so it is summed at a few nodes and interpolated at the others.
    """

    steps_to: Callable[[Integers], Iterator[Listed]]
    nodes: Integers

    @property
    def whole(self) -> int:
        return len(self.nodes)

    @property
    def places(self) -> Integers:
        return np.arange(self.whole)

    def advance(self, state: Floats, relative: Floats) -> tuple[Floats, Floats]:
        """Do as `Listed.advance` does."""

        def logs_at(places: Integers) -> Floats:
            found = (step.advance(state, relative) for step in self.steps_to(places))
            return np.vstack([np.column_stack([logs, np.log(nearby)]) for logs, nearby in found])

        found = subdivided(logs_at, self.nodes)
        return found[:, 0].copy(), np.exp(found[:, 1:])


class ListedProduct(ABC):
    """A chain's tables on one lattice, with the methods of `Product`. It holds few at a time."""

    def __init__(
        self,
        chain: Chain,
        lattice: Lattice,
        openings: list[Floats] | None,
        terms: Floats,
        most_work: float,
    ) -> None:
        self._chain, self._lattice, self.cells = chain, lattice, int(terms.sum())
        self._work, self._most_work = 0, most_work
        self._given = dict(
            zip(chain.openings.tolist(), map(np.ravel, openings or ()), strict=False)
        )

    @abstractmethod
    def _steps(self, values: Values) -> Iterator[Listed | Sampled]:
        """List each table's terms, and evaluate the cells that they use."""

    @abstractmethod
    def batch_size(self) -> int:
        """Return how many nearby points `sums_nearby` can take at once."""

    def _count(self, terms: int) -> None:
        """Refuse to list so many more terms, if they are too many at once or in all."""
        check_size(4 * terms)
        self._work += terms
        check_work(self._work, self._most_work)

    @np.errstate(all="ignore")
    def profiles(self, values: Values) -> Floats:
        """Return, for each node, the log-probability of the likeliest path through it."""
        profile, best, forward = np.full(len(self._lattice.nodes), -np.inf), np.zeros(1), []
        held = self._work = 0
        for step in self._steps(values):
            assert isinstance(step, Listed)
            sources, cells, targets = step.terms
            check_size(held := held + 2 * len(cells))
            forward.append((step, best))
            best = _largest(best[sources] + step.logs[cells, 0], targets, len(step.places))
        best = np.zeros(len(best))
        for step, before in reversed(forward):
            sources, cells, targets = step.terms
            rest = step.logs[cells, 0] + best[targets]
            for nodes in step.summed:
                np.maximum.at(profile, nodes[cells], before[sources] + rest)
            best = _largest(rest, sources, len(before))
        return profile

    def _forward(
        self, values: Values, n_points: int
    ) -> Iterator[tuple[Listed | Sampled, Floats, Floats]]:
        """Yield each step, its state in logarithms, and the log of the scale at each point."""
        state, relative = np.zeros(1), np.ones((1, n_points))
        self._work = 0
        for step in self._steps(values):
            state, relative = step.advance(state, relative)
            scale, factors = state.max(initial=-np.inf), np.ones(n_points)
            if scale > -np.inf:
                factors = relative[state.argmax()]
                state, relative = state - scale, relative / factors
            yield step, state, scale + np.log(factors)

    @np.errstate(all="ignore")
    def sums(self, values: Values) -> Sums:
        """Return each segment's log-probability, and the states."""
        states, scales = [], np.empty(len(self._chain.members))
        for i, (step, state, scale) in enumerate(self._forward(values, 1)):
            states.append((step.whole, step.places, state))
            scales[i] = scale[0]

        def state_before(table: int) -> Floats:
            size, places, entries = states[table - 1]
            check_size(size)
            state = np.full(size, -np.inf)
            state[places] = entries
            return state

        return Sums.of(self._chain, scales, state_before)

    @np.errstate(all="ignore")
    def sums_nearby(self, values: Values, n_points: int) -> Floats:
        """Return log-probabilities by segment and point. The lattice must suit the first point."""
        scales = np.array([scale for _, _, scale in self._forward(values, n_points)])
        return np.asarray(np.add.reduceat(scales, self._chain.openings))


def _largest(terms: Floats, groups: Integers, size: int) -> Floats:
    largest = np.full(size, -np.inf)
    np.maximum.at(largest, groups, terms)
    return largest
