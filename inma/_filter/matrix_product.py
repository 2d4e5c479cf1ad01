"""Sum a chain's product by multiplying matrices, where tables and bands have too many terms.

That happens to a pair whose innovations vary widely and independently: its state fills a plane.
Here tables are multiplied only when a variable of theirs is summed out, so no array has more
variables than a table or a state.
"""

import math
from collections.abc import Iterator
from functools import reduce
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from inma._base.limits import MAX_LATTICE_CELLS
from inma._base.special import log_sum
from inma._base.typing import Floats, Integers, Values
from inma._filter.bands import Bands, tables
from inma._filter.chain import Chain, Lattice
from inma._filter.product import Sums, check_size
from inma._filter.thinning_step import ThinningStep

# An entry this far below the largest of its row, in logarithms, is raised to there. If the sum on
# the likeliest path is not well above that, it is taken in logarithms.
_NEGLIGIBLE, _LEAST_SUM = -300.0, 1e-60


class _Array(NamedTuple):
    """Logarithms by parameter point and then by the nodes of some variables, in rising order."""

    variables: list[int]
    logs: Floats

    def along(self, variables: list[int]) -> Floats:
        """Return the logarithms with an axis for each of some more variables."""
        sizes = dict(zip(self.variables, self.logs.shape[1:], strict=True))
        return self.logs.reshape(len(self.logs), *(sizes.get(v, 1) for v in variables))

    def times(self, other: "_Array") -> "_Array":
        """Multiply two arrays."""
        variables = sorted({*self.variables, *other.variables})
        first, second = self.along(variables), other.along(variables)
        check_size(math.prod(np.broadcast_shapes(first.shape, second.shape)))
        return _Array(variables, first + second)

    def thinned(self, step: ThinningStep, values: Values) -> "_Array":
        """Multiply by a step's table, and sum its first variable out."""
        old, new = step.variables
        variables = sorted({*self.variables, new} - {old})
        logs = np.moveaxis(self.logs, 1 + self.variables.index(old), 1)
        found = step.applied(values, logs.reshape(*logs.shape[:2], -1))
        found = found.reshape(*found.shape[:2], *logs.shape[2:])
        return _Array(variables, np.moveaxis(found, 1, 1 + variables.index(new)))


_NOTHING = _Array([], np.zeros(1))


def _two_groups(arrays: list[_Array], weights: _Array) -> tuple[_Array, _Array]:
    """Multiply arrays into two: the largest with those whose variables it has, and the others."""
    (first, *rest), second = sorted(arrays, key=lambda array: -array.logs[0].size), weights
    for array in rest:
        if set(array.variables) <= set(first.variables):
            first = first.times(array)
        else:
            second = second.times(array)
    return first, second


def _top(logs: Floats, axes: tuple[int, ...]) -> Floats:
    return np.asarray(logs.max(axis=axes, keepdims=True).clip(-1e300))


def _contracted(first: Floats, second: Floats, summed: int) -> Floats:
    """Sum the product of two arrays that broadcast over one axis, as a stack of matrix products."""
    shape, axes = np.broadcast_shapes(first.shape, second.shape), range(first.ndim)
    rows = [a for a in axes if a != summed and second.shape[a] == 1]
    columns = [a for a in axes if a not in (summed, *rows) and first.shape[a] == 1]
    stack = [a for a in axes if a not in (summed, *rows, *columns)]
    sizes = [shape[a] for a in stack]
    left = first.transpose(*stack, *rows, *columns, summed).reshape(*sizes, -1, first.shape[summed])
    right = second.transpose(*stack, summed, *rows, *columns).reshape(*sizes, left.shape[-1], -1)
    order = stack + rows + columns
    product: Floats = (left @ right).reshape([shape[a] for a in order])
    return product.transpose(np.argsort(order))


def _summed_out(arrays: list[_Array], weights: _Array, best: Integers) -> _Array:
    """Sum a product over the weights' variable. ``best`` has the places of the likeliest path."""
    groups, (v,) = _two_groups(arrays, weights), weights.variables
    variables = sorted({u for group in groups for u in group.variables})
    logs, summed = [group.along(variables) for group in groups], 1 + variables.index(v)
    # An outlier tilts the two groups steeply against each other, which would make both underflow.
    others = tuple(axis for axis in range(1, len(variables) + 1) if axis != summed)
    tilt = (_top(logs[0], others) - _top(logs[1], others)) / 2
    logs = [logs[0] - tilt, logs[1] + tilt]
    tops = [_top(own, (summed,)) for own in logs]
    scaled = (own - top for own, top in zip(logs, tops, strict=True))
    first, second = (np.exp(own.clip(_NEGLIGIBLE)) * (own > -1e299) for own in scaled)
    check_size(math.prod(np.broadcast_shapes(tops[0].shape, tops[1].shape)))
    kept, total = [u for u in variables if u != v], _contracted(first, second, summed)
    if not total[(0, *best[kept])] > _LEAST_SUM:
        terms = groups[0].times(groups[1]).logs
        return _Array(kept, log_sum(np.moveaxis(terms, summed, 0)))
    return _Array(kept, np.log(total) + (tops[0] + tops[1]).squeeze(summed))


class MatrixProduct:
    """A chain's tables on one lattice. It has the methods of `Product`.

    Some tables may be replaced by thinning ``steps``, by their place in the product.
    """

    def __init__(
        self,
        chain: Chain,
        lattice: Lattice,
        bands: Bands,
        openings: list[Floats] | None,
        steps: dict[int, ThinningStep],
    ) -> None:
        self._chain, self._tables, self._steps = chain, dict(tables(chain, bands)), steps
        self._members = [sorted(v for v in row if v >= 0) for row in chain.members.tolist()]
        self._nodes, self._log_weights = (np.split(a, lattice.starts[1:-1]) for a in lattice[::2])
        pairs = zip(self._nodes, bands.path, strict=True)
        self._best = np.array([np.abs(nodes - best).argmin() for nodes, best in pairs])
        self._given = dict(zip(chain.openings.tolist(), openings or (), strict=False))
        sizes = np.append(np.diff(lattice.starts), 1.0)
        arrays = np.append(*(sizes[own].prod(axis=1) for own in (chain.members, chain.before)))
        # In place of its table, a step has its terms for each node of the other series.
        for i, step in steps.items():
            state = chain.before[chain.first_table_of_step.searchsorted(i, "right") - 1]
            arrays[i] = step.counts.size * sizes[state[state != step.variables[0]]].prod()
        self.cells, self._largest = arrays.sum(), arrays.max()
        check_size(4 * self._largest)  # for the fewest nearby points

    def _array(self, i: int, values: Values) -> _Array:
        """Fill a table."""
        own = self._members[i]
        shape = [len(self._nodes[v]) for v in own]
        if i in self._given:
            listed = [v for v in self._chain.members[i].tolist() if v >= 0]
            return _Array(own, self._given[i].transpose(np.argsort(listed))[None])
        if i not in self._tables:
            return _Array(own, np.zeros([1, *shape]))
        grids = np.meshgrid(*(self._nodes[v] for v in own), indexing="ij")
        counts = {v: grid.ravel() for v, grid in zip(own, grids, strict=True)}
        logs = self._tables[i].log_masses(values, self._tables[i].axes(counts, math.prod(shape)))
        return _Array(own, np.ascontiguousarray(logs.T).reshape(-1, *shape))

    def _reduced(self, arrays: list[_Array], summed: set[int]) -> tuple[_Array, Floats]:
        """Sum some variables out of a product, and scale it. Also return the logs of the scales."""

        def neighbours(v: int) -> int:
            return len({u for array in arrays if v in array.variables for u in array.variables})

        while summed:
            v = min(sorted(summed), key=neighbours)
            having = [array for array in arrays if v in array.variables]
            weights = _Array([v], np.asarray(self._log_weights[v][None], float))
            arrays = [array for array in arrays if v not in array.variables]
            arrays, summed = [*arrays, _summed_out(having, weights, self._best)], summed - {v}
        product: _Array = reduce(_Array.times, arrays)
        scales = _top(product.logs, tuple(range(1, product.logs.ndim)))
        return _Array(product.variables, product.logs - scales), scales.ravel()

    def _forward(self, values: Values) -> Iterator[tuple[range, _Array, Floats]]:
        """Yield the tables of each step or end, the state after them, and its log-scales."""
        chain, state = self._chain, _NOTHING
        ends = {0, *chain.first_table_of_step, *chain.closings, *chain.closings + 1}
        for step in starmap(range, pairwise(sorted(ends))):
            summed = {v for i in step for v in self._members[i] if chain.last_use[v] == i}
            late = [self._steps[i] for i in step if i in self._steps]
            arrays = [state, *(self._array(i, values) for i in step if i not in self._steps)]
            state, scales = self._reduced(arrays, summed - {own.variables[0] for own in late})
            for own in late:
                state = state.thinned(own, values)
            yield step, state, scales

    @np.errstate(all="ignore")
    def profiles(self, values: Values) -> Floats:
        """Return each variable's log-probabilities given all the counts, less their highest.

        Over a plane these mark the same windows as the likeliest paths of `Product.profiles`.
        """
        steps, states, _ = zip(*self._forward(values), strict=True)
        profiles: dict[int, Floats] = {}
        later = _NOTHING
        for step, before in zip(steps[::-1], [*states[-2::-1], _NOTHING], strict=True):
            arrays = [later, *(self._array(i, values) for i in step)]
            variables = {v for array in (before, *arrays) for v in array.variables}
            for v in variables - profiles.keys():
                profiles[v] = self._reduced([before, *arrays], variables - {v})[0].logs[0]
            later = self._reduced(arrays, variables - set(before.variables))[0]
        return np.concatenate([profiles[v] for v in sorted(profiles)])

    @np.errstate(all="ignore")
    def sums(self, values: Values) -> Sums:
        """Return each segment's log-probability, and the states."""
        states, scales = {}, np.zeros(len(self._members))
        for step, state, (scale,) in self._forward(values):
            states[step.stop], scales[step[-1]] = state.logs.ravel(), scale
        return Sums.of(self._chain, scales, states.__getitem__)

    @np.errstate(all="ignore")
    def sums_nearby(self, values: Values, n_points: int) -> Floats:
        """Return log-probabilities by segment and point. The lattice must suit the first point."""
        scales = np.zeros((len(self._members), n_points))
        for step, _, own in self._forward(values):
            scales[step[-1]] = own
        return np.asarray(np.add.reduceat(scales, self._chain.openings))

    def batch_size(self) -> int:
        """Return how many nearby points `sums_nearby` can take at once."""
        return 4 * max(int(MAX_LATTICE_CELLS / (32 * self._largest)), 1)
