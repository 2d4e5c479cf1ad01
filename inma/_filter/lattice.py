"""Choose the values at which each hidden variable is summed, so that the cost ignores its size.

*A window.* Given all the counts, a hidden variable lies within a few standard deviations of its
likeliest value. ``windows`` finds that range.

*A stride.* Across the window the summand is a smooth bell with some standard deviation s. By
Poisson's summation formula, h times the sum over every h-th value is then wrong by a factor of
about exp(-2 pi^2 s^2 / h^2). Towards a bound, where the bell may break off, the stride falls to 1.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from inma._base.deferred import ndtr
from inma._base.typing import Floats, Integers, Numeric, Values
from inma._filter.chain import UNBOUNDED, Block, Chain, Lattice, check_size, ranges
from inma.distributions._law import Law

# The usual stride, in standard deviations.
_STRIDE = 0.83
# A wide window spans this many standard deviations of the thinning that leads to it.
WIDE = 60
# A variable that is interpolated has about this many nodes.
_SMOOTH_NODES = 44
# A check is one pass at one point, so it may exceed the limit on work by this factor.
_CHECKING_PATIENCE = 8


class Accuracy(NamedTuple):
    """How far below the peak a window ends, in logarithms, and a factor on the strides.

    The work may exceed the usual limit by the factor ``patience``.
    """

    depth: float = 25.0
    shrinkage: float = 1.0
    patience: float = 1.0

    def finer(self) -> "Accuracy":
        """Return clearly wider windows and clearly shorter strides."""
        shrinkage = self.shrinkage * (0.8 if self.shrinkage == 1 else 0.5)
        return Accuracy(self.depth + 8, shrinkage, max(self.patience, _CHECKING_PATIENCE))


class Windows(NamedTuple):
    """For each hidden variable: its window, its likeliest value, and the last grid's spacing.

    If that grid had a ``blur``, as in `Bands`, the likeliest values are only as good as that.
    """

    low: Integers
    high: Integers
    best: Integers
    spacing: Integers
    blur: Integers | int = 0


class Given(NamedTuple):
    """Variables whose nodes are settled, and by segment the table of the state that they make up.

    The tables' axes are the variables, in order.
    """

    variables: Integers
    lattice: Lattice
    openings: list[Floats]

    def coarse(self, steps: Integers) -> "Given":
        """Keep one node in so many, by variable. Each stands for the likeliest up to the next."""
        sizes = np.diff(self.lattice.starts)
        picks = [np.r_[0 : n - 1 : step, n - 1] for n, step in zip(sizes, steps, strict=True)]
        states, remaining = [], iter(picks)
        for state in self.openings:
            for axis in range(state.ndim):
                state = np.maximum.reduceat(state, next(remaining), axis)
            states.append(state)
        at = np.concatenate(list(map(np.add, self.lattice.starts, picks)))
        starts = _starts(np.array(list(map(len, picks))))
        return Given(self.variables, Lattice(self.lattice.nodes[at], starts, 0.0 * at), states)


def _starts(sizes: Integers) -> Integers:
    check_size(sizes.sum())
    return np.append(0, sizes.cumsum())


def select(lattice: Lattice, variables: Integers) -> Lattice:
    """Return the nodes of some variables, in the order given."""
    sizes = np.diff(lattice.starts)[variables]
    at = ranges(lattice.starts[variables], sizes)
    return Lattice(lattice.nodes[at], _starts(sizes), lattice.log_weights[at])


def _replace(lattice: Lattice, variables: Integers, others: Lattice) -> Lattice:
    order = np.arange(len(lattice.starts) - 1)
    order[variables] = len(order) + np.arange(len(variables))
    nodes = np.append(lattice.nodes, others.nodes)
    weights = np.append(lattice.log_weights, others.log_weights)
    starts = np.append(lattice.starts, others.starts[1:] + lattice.starts[-1])
    return select(Lattice(nodes, starts, weights), order)


def with_given(lattice: Lattice, given: Given | None) -> Lattice:
    """Put in the nodes that are settled, if there are any."""
    return lattice if given is None else _replace(lattice, given.variables, given.lattice)


def even(low: Integers, high: Integers, centre: Integers, stride: Integers) -> Lattice:
    """Step from the centre to both ends of each window. The outermost nodes are the ends."""
    first = (low - centre) // stride
    sizes = -((centre - high) // stride) - first + 1
    starts = _starts(sizes)
    nodes = np.repeat(centre, sizes) + np.repeat(stride, sizes) * ranges(first, sizes)
    nodes[starts[:-1]], nodes[starts[1:] - 1] = low, high
    return Lattice(nodes, starts, np.repeat(np.log(stride), sizes))


def graded(
    shrinkage: float, low: int, high: int, bound: int, stride: int
) -> tuple[Integers, Floats]:
    """Return nodes and weights whose stride halves again and again towards 0 and towards ``bound``.

    Smooth steps split the summand into pieces, each of which is smooth at its own stride.
    """
    strides = np.unique(-(-stride // 2 ** np.arange(stride.bit_length() + 1)))
    spread = np.append(0, 1.5 * strides[1:])
    # A stride may grow as the root of the count, but no faster than for a Poisson count.
    middle = min(high + low, 2 * bound - high - low) / 2
    growth = 1.2 * max(middle / stride**2, (_STRIDE * shrinkage) ** -2)
    begins = 7 * spread + np.append(0, 30 / shrinkage**2 + growth * strides[1:] ** 2)
    ends = np.append((begins + 7 * spread)[1:], UNBOUNDED).astype(np.int64)
    pieces: list[tuple[int, int]] = list(zip(ends.tolist(), strides.tolist(), strict=True))
    spans = [(low, min(high, end), h) for end, h in pieces]
    spans += [(max(low, bound - end), high, h) for end, h in pieces]
    nodes = np.unique(np.concatenate([np.arange(a + -a % h, b + 1, h) for a, b, h in spans]))
    shares = np.zeros((len(strides) + 1, len(nodes)))
    shares[0] = 1.0
    for distance in nodes, bound - nodes:
        step = ndtr((distance - begins[1:, None]) / spread[1:, None])
        shares[1:-1] = step if distance is nodes else shares[1:-1] * step
    weights = strides @ (-np.diff(shares, axis=0) * (nodes % strides[:, None] == 0))
    return nodes[weights > 1e-13], weights[weights > 1e-13]


def near_a_bound(chain: Chain, windows: Windows) -> NDArray[np.bool_]:
    """Mark the windows that are long beside their distance from a bound."""
    low, high = windows.low, windows.high
    return np.asarray(6 * np.minimum(low, chain.bounds - high) <= high - low)


def strides(chain: Chain, values: Values, windows: Windows) -> tuple[Integers, Integers]:
    """Return each variable's stride, and the pairs in which the later variable follows the earlier.

    A table's logarithm bends by about 1 / k along an axis whose value is k, as log k! does. The
    stride may be that of a variable given only the earlier ones, if the later are summed finely.
    """
    n = len(chain.bounds)
    is_near = near_a_bound(chain, windows)
    path = np.where(is_near, (windows.low + windows.high) // 2, windows.best)
    own, shared, smallest = np.zeros(n + 1), [_NO_PAIRS], np.full(n + 1, np.inf)
    has_widths = False
    for block in chain.blocks:
        sizes = (on_path := block.bend_values(path)).clip(0) + 1.0
        if block.chance and len(sizes) == 2 and (is_near.any() or np.any(windows.blur)):
            # The middles of two windows need not suit the thinning between them.
            sizes = 1 + on_path.sum(axis=0).clip(0) * _shares(chain, block, values, windows)
        if block.factor.terms[0].widths:
            sizes, has_widths = block.widths(values, path) + 1, True
            if chain.segments.predicts and block.has_band:  # interpolation needs the narrowest
                sizes[-1] = np.minimum(sizes[-1], block.widths(values, windows.low)[-1] + 1)
        for size, signs in zip(sizes, block.bends, strict=True):
            members = block.members[:, signs != 0]
            latest = members.max(axis=1)
            if chain.segments.predicts:  # a kept variable is never summed, so it comes first
                summed = np.where(np.append(chain.kept, True)[members], -1, members).max(axis=1)
                latest = np.where(summed < 0, latest, summed)
            own += np.bincount(latest % (n + 1), 1 / size, n + 1)
            np.minimum.at(smallest, latest, size)
            others = (members >= 0) & (members != latest[:, None])
            tables = others.nonzero()[0]
            is_carried = np.full(len(tables), block.has_band and not block.factor.forward)
            shared.append((members[others], latest[tables], size[tables], is_carried))
    earlier, later, size, is_carried = map(np.concatenate, zip(*shared, strict=True))
    # Summing a later variable out widens the bell by that variable's own variance.
    slack = 1 / np.maximum(own[later] - 1 / size, 1e-12) * ~chain.kept[earlier]
    # A spike could pin the later variable down, and a `ThinningStep` does not sum it finely.
    slack *= not (chain.has_spike or (chain.is_pair and chain.has_common_part))
    if chain.may_be_smooth:  # a long stride would make a wide state a comb, which is not smooth
        slack *= (windows.high - windows.low)[later] ** 2 < WIDE**2 * size
    # What survives of a smooth, missing count is next added to a smooth innovation again.
    is_smooth = (own[:n] * (path + 1.0) < 0.1) & (own[:n] > 0) & has_widths
    slack[is_carried & (is_smooth & (chain.bounds == UNBOUNDED))[earlier]] = np.inf
    precision = own[:n] + np.bincount(earlier, 1 / (size + slack), n)
    sd = 1 / np.sqrt(np.maximum(precision, ~is_smooth / (path + 1.0))) / (1 + chain.kept)
    # A small Poisson count is skewed, and needs a shorter stride than its variance suggests.
    exponent = 2 * (np.pi / _STRIDE) ** 2
    skewed = 2 * np.pi / np.arccos(np.maximum(1 - exponent / smallest[:n].clip(max=1e12), -1))
    stride = np.minimum(_STRIDE * sd, np.where(2 * smallest[:n] > exponent, skewed, 1))
    stride[chain.kept & (stride < 4)] = 1  # such small counts do not interpolate well
    return np.maximum(stride, 1).astype(np.int64), np.array([earlier, later])[:, slack > size]


def _shares(chain: Chain, block: Block, values: Values, windows: Windows) -> Floats:
    """Return the shares of a count that die and that survive in each table, on the best path."""
    assert block.chance is not None
    chance = np.mean(block.chance(values))
    expected = np.array([[1 - chance], [chance]])
    parts = block.bend_values(windows.best).clip(0) + expected
    shares = parts / parts.sum(axis=0)
    # With a spike or a blur, the best path so far may be far from the best of all.
    is_rough = chain.has_spike or np.any(windows.blur)
    return np.asarray(np.minimum(shares, expected) if is_rough else shares)


def smooth_variance(law: Law, counts: Floats) -> Floats:
    """Return the square of the stride that a distribution's characteristic function allows.

    Far below its mean, a skewed distribution bends much more.
    """
    trial = 2.0 ** np.arange(1, 20, 0.25)[:, None, None]
    aliased = np.abs(law.pgf(np.exp(-2j * np.pi / trial))).max(axis=(1, 2)) > 1e-13
    stride = trial[max(aliased.argmax() - 1, 0)].item() * ~aliased[0]
    return np.asarray(stride**2 * np.minimum(counts / max(np.max(law.mean), 1), 1) ** 3)


_NO_PAIRS = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0, bool)


def lattice_of(
    chain: Chain, windows: Windows, widest: Integers, accuracy: Accuracy, given: Given | None = None
) -> Lattice:
    """Return the nodes and weights that sum over the windows, given the longest `strides`."""
    (low, high, best, *_), is_near = windows, near_a_bound(chain, windows)
    # Only a smooth distribution allows so long a stride, and it has no edge at the bound.
    is_smooth = widest**2 > high
    is_near &= ~is_smooth
    # With a beta near 1, counts far ahead narrow a variable more than `strides` can see.
    sd = (high - low) / np.sqrt(8 * accuracy.depth)
    widest = np.where(is_near, widest, np.minimum(widest, (_STRIDE * sd).astype(np.int64).clip(1)))
    if accuracy.shrinkage < 1:
        # A finer lattice has windows of its own, which may suggest a stride that is longer by one,
        # or near a bound by more. Two lattices with equal strides would agree even when wrong.
        shrunk = widest * accuracy.shrinkage * np.where(is_near, 0.75, 1)
        widest = np.minimum(shrunk, widest - 2).astype(np.int64).clip(1)
    if chain.is_pair and chain.may_be_smooth:
        widest = np.maximum(widest, _interpolated(chain, windows, widest, accuracy))
    # Strides that are equal, or have a large common divisor, give few distinct differences.
    widest = _in_groups(widest)
    widest -= widest % power_of_two(widest / np.where(chain.crowded | (widest > 100), 3, 12))
    at_bound = ((low == 0) | (high == chain.bounds)) & ~is_smooth
    is_graded = is_near & ((widest > 8) | (at_bound & (widest > 1) & (high - low > 300)))
    stride = np.where(at_bound, 1, widest)
    below, above = ((gap // stride) * stride * ~is_graded for gap in (best - low, high - best))
    lattice, uneven = even(best - below, best + above, best, stride), np.flatnonzero(is_graded)
    if len(uneven):
        ends = np.transpose([low, high, chain.bounds, widest])[uneven].tolist()
        nodes, weights = zip(*(graded(accuracy.shrinkage, *row) for row in ends), strict=True)
        starts = _starts(np.array(list(map(len, nodes))))
        finer = Lattice(np.concatenate(nodes), starts, np.log(np.concatenate(weights)))
        lattice = _replace(lattice, uneven, finer)
    return with_given(lattice, given)


def _interpolated(chain: Chain, windows: Windows, usual: Integers, accuracy: Accuracy) -> Integers:
    """Return the strides of the wide variables that a `ThinningStep` can serve, and else zero."""
    strides = ((windows.high - windows.low) * accuracy.shrinkage / _SMOOTH_NODES).astype(np.int64)
    # Without a common part, the innovations may keep as close to a line as Poisson counts do.
    if not chain.has_common_part and (strides**2 > (windows.high + 1) / 4).any():
        return 0 * strides
    is_thinned = np.zeros(len(usual) + 1, bool)
    for block in chain.blocks:
        is_thinned[block.members] |= block.has_band and block.factor.forward
    # Near a bound the logarithm is not smooth, and a few nodes are quicker summed as they are.
    suits = is_thinned[:-1] & ~near_a_bound(chain, windows) & (strides > 4 * usual)
    return np.asarray(strides * suits)


def _in_groups(strides: Integers) -> Integers:
    """Lower each stride to the least of those like it."""
    levels = sorted(set(strides.tolist()))
    least: list[int] = list(
        accumulate(levels, lambda last, own: last if own < 1.15 * last else own)
    )
    return np.array(least, np.int64)[np.searchsorted(levels, strides)]


def power_of_two(most: Numeric) -> Integers:
    """Round down to a power of two, and to at least 1."""
    return np.asarray(2 ** np.log2(np.maximum(most, 1)).astype(np.int64))
