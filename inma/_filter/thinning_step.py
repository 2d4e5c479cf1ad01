"""Thin a variable whose nodes lie too far apart to meet what survives of it.

A widely varying count has a smooth log-probability, so a few dozen nodes give it at any count by
interpolation. Each node of the survivors then sums over the counts in its own band, and no array
has the thousands of nodes that the thinning would otherwise need.
"""

from collections.abc import Iterator

import numpy as np

from inma._base.kernels.masses import interpolate
from inma._base.special import log_sum
from inma._base.typing import Floats, Integers, Values
from inma._filter.bands import Bands, Table
from inma._filter.chain import Chain, Lattice
from inma._filter.lattice import WIDE
from inma._filter.product import check_size

# A polynomial passes through at most this many nodes on each side of a count.
_EACH_SIDE = 6
# Nodes resolve a band if they are at most this many of its standard deviations apart.
_RESOLVED = 0.85


class ThinningStep:
    """A table that leads from one variable to another, each given with its nodes.

    For each node of the second, it sums over a row of ``counts`` of the first, ``stride`` apart.
    """

    def __init__(self, table: Table, nodes: dict[int, Integers], stride: int) -> None:
        self._table, self._stride = table, stride
        self.variables, (self._before, self._after) = list(nodes), nodes.values()
        axes = table.axes({self.variables[1]: self._after}, len(self._after))
        low, high = table.span(axes, self.variables[0], *self._before[[0, -1]])
        check_size(len(low) * (width := (high - low).max() / stride + 1))
        self.counts = (low.clip(0)[:, None] + stride * np.arange(width)).astype(np.int64)

    def applied(self, values: Values, logs: Floats) -> Floats:
        """Take logarithms by point, node and column from the first variable to the second."""
        cells = self.counts.ravel(), self._after.repeat(self.counts.shape[1])
        axes = self._table.axes(dict(zip(self.variables, cells, strict=True)), self.counts.size)
        # A polynomial needs finite values. An impossible node lies far from those that matter.
        logs = logs.clip(logs.min(initial=-100.0, where=logs > -np.inf))
        terms = _weights(self._before, cells[0]) @ logs
        terms = terms + self._table.log_masses(values, axes).T[..., None]
        terms = terms.reshape(len(terms), *self.counts.shape, -1)
        return np.asarray(log_sum(np.moveaxis(terms, 2, 0)) + np.log(self._stride))


def _weights(nodes: Integers, counts: Integers) -> Floats:
    """Return the matrix that interpolates. Towards the ends its order falls, to keep it stable."""
    order, above = counts.argsort(), np.searchsorted(nodes, np.sort(counts))
    sides = np.minimum(above, len(nodes) - above).clip(1, _EACH_SIDE)
    weights, unit = np.empty((len(counts), len(nodes))), np.eye(len(nodes))
    for side in range(1, _EACH_SIDE + 1):
        at = order[sides == side]
        weights[at] = interpolate(nodes.astype(float), unit, counts[at].astype(float), 2 * side)
    return weights


def thinning_steps(
    chain: Chain, lattice: Lattice, bands: Bands
) -> Iterator[tuple[int, ThinningStep]]:
    """Yield the tables that the lattice does not resolve, each with its place in the product."""
    if bands.is_grid or not (chain.is_pair and chain.may_be_smooth):
        return
    nodes = np.split(lattice.nodes, lattice.starts[1:-1])
    spans = np.array([own[-1] - own[0] for own in nodes])
    gaps = np.array([np.diff(own).min(initial=own[-1] - own[0]) for own in nodes])
    for block in (block for block in chain.blocks if block.has_band and block.factor.forward):
        every, axes = Table.all_of(block, bands), block.axes_at(bands.path)
        old, new = np.sort(block.members, axis=1)[:, -2:].T
        residual, variance = block.band(bands.values, axes)
        slopes = block.band(bands.values, axes + every.signs(old))[0] - residual
        sds = np.sqrt(variance.clip(1e-3)) / np.abs(slopes).clip(1e-100)
        # A long stride into a narrow state is sound, as that is then summed finely.
        is_wide = chain.has_common_part | (spans[new] ** 2 > WIDE**2 * variance)
        for row in np.flatnonzero((old >= 0) & is_wide & (gaps[old] > _RESOLVED * sds + 1)):
            # This leaves an error of about exp(-2 depth). A small variance means a skewed band.
            stride = max(int(np.pi * sds[row] / np.sqrt(bands.depth) - 0.5), 1)
            own = {v: nodes[v] for v in (old[row], new[row])}
            yield block.tables[row], ThinningStep(every.take(np.array([row])), own, stride)
