"""Choose the values at which each hidden variable is summed, so that the cost ignores its size.

*A window.* Given all the counts, a hidden variable lies within a few standard deviations of its
likeliest value. ``windows`` finds that range.

*A stride.* Across the window the summand is a smooth bell with some standard deviation s. By
Poisson's summation formula, h times the sum over every h-th value is then wrong by a factor of
about exp(-2 pi^2 s^2 / h^2). Towards a bound, where the bell may break off, the stride falls to 1.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from inma._base.deferred import ndtr
from inma._base.limits import TooCostly
from inma._base.special import aranges
from inma._base.typing import Booleans, Floats, Integers, Numeric, Values
from inma._filter.chain import UNBOUNDED, Block, Chain, check_size
from inma.distributions._law import Law

# The usual stride, in standard deviations. The formula above then gives an error of 4e-13.
_STRIDE = 0.83
# A wide window spans this many standard deviations of the thinning that leads to it, which is four
# times what a window that the thinning alone sets would.
WIDE = 60
# A variable that is interpolated has about this many nodes, which give its logarithm to ten digits.
# That pays only if it spares all but one in so many nodes.
_SMOOTH_NODES, _LEAST_SAVING = 44, 4
# A check is one pass at one point, so it may exceed the limit on work by this factor.
_CHECKING_PATIENCE = 8
# Each check reaches this much further down, which leaves out 3,000 times less. Its strides shrink a
# little at first, when the check is expected to pass, and then by half.
_DEEPER, _FIRST_SHRINKAGE, _LATER_SHRINKAGE = 8, 0.8, 0.5
# After so many checks the strides are an eightieth of the first, which leaves little to spare.
_MOST_CHECKS = 7
# Near a bound, a finer lattice's own windows may suggest a stride that is longer by this factor.
_NEAR_SHRINKAGE = 0.75
# A window is near a bound if it is this many times as long as its distance from there.
_NEAR = 6
# A variable is smooth if it bends less than this share of what a Poisson count of its size would.
_SMOOTH_CURVATURE = 0.1
# Counts that a prediction keeps are interpolated later, which fails below this stride.
_LEAST_KEPT_STRIDE = 4
# Grading adds nodes near the bound, so it pays only for a stride or a window above these.
_GRADED_STRIDE, _GRADED_WINDOW = 8, 300
# In grading, a step from one stride to the next has a standard deviation of so many strides, and is
# complete after so many of those. The first so many counts are too skewed for any stride.
_STEP_SD, _STEP_SDS, _UNSTRIDED = 1.5, 7, 30
# A stride waits for a count this much larger than its variance needs, as small counts are skewed.
_GRADING_MARGIN = 1.2
# A weight or a characteristic function below this changes no sum that is checked.
_NEGLIGIBLE = 1e-13
# The strides that a characteristic function is tried at: four to each doubling, up to any count.
_TRIAL_STRIDES = 2.0 ** np.arange(1, 20, 0.25)
# Beyond any node, so that a variable and a count make one number.
_APART = 2**36


class Lattice:
    """The nodes of some variables end to end, and how many counts each node stands for."""

    def __init__(self, sizes: Integers, nodes: Integers, log_weights: Floats) -> None:
        self.sizes, self.nodes, self.log_weights = sizes, nodes, log_weights
        self.starts = sizes.cumsum() - sizes
        self.low, self.high = nodes[self.starts], nodes[self.starts + sizes - 1]

    @classmethod
    def of_each(cls, nodes: Sequence[Integers], weights: Numeric = 1.0) -> Self:
        """Take each variable's nodes, and the weights of them all."""
        joined = np.concatenate(nodes)
        return cls(np.array(list(map(len, nodes))), joined, np.log(weights) + 0.0 * joined)

    def of(self, variable: int) -> Integers:
        """Return one variable's nodes."""
        return self.nodes[self.starts[variable] :][: self.sizes[variable]]

    def select(self, variables: Integers) -> "Lattice":
        """Return the nodes of some variables, in the order given."""
        at = aranges(self.starts[variables], self.sizes[variables])
        return Lattice(self.sizes[variables], self.nodes[at], self.log_weights[at])

    def joined(self, other: "Lattice") -> "Lattice":
        """Append further variables."""
        sizes, nodes = np.append(self.sizes, other.sizes), np.append(self.nodes, other.nodes)
        return Lattice(sizes, nodes, np.append(self.log_weights, other.log_weights))

    def replaced(self, variables: Integers, others: "Lattice") -> "Lattice":
        """Give some variables other nodes."""
        order = np.arange(len(self.sizes))
        order[variables] = len(order) + np.arange(len(variables))
        return self.joined(others).select(order)

    @cached_property
    def _keys(self) -> Integers:
        return np.asarray(self.starts.repeat(self.sizes) * _APART + self.nodes)

    def below(self, starts: Integers, counts: Floats) -> Integers:
        """Return how many nodes are at most these counts, of the variables with these starts."""
        whole = np.floor(counts).clip(-1, _APART // 2).astype(np.int64)
        return np.asarray(self._keys.searchsorted(starts * _APART + whole, "right") - starts)


class Accuracy(NamedTuple):
    """How far below the peak a window ends, in logarithms, and a factor on the strides.

    A depth of 25 leaves out about 1e-11 of each variable. The work may exceed the usual limit by
    the factor ``patience``. ``checks`` counts the coarser lattices before this one.
    """

    depth: float = 25.0
    shrinkage: float = 1.0
    patience: float = 1.0
    checks: int = 0

    def finer(self) -> "Accuracy":
        """Return clearly wider windows and clearly shorter strides, up to a limit."""
        if self.checks == _MOST_CHECKS:
            raise TooCostly("its sums do not settle on ever finer lattices")
        shrinkage = self.shrinkage * (_LATER_SHRINKAGE if self.checks else _FIRST_SHRINKAGE)
        patience = max(self.patience, _CHECKING_PATIENCE)
        return Accuracy(self.depth + _DEEPER, shrinkage, patience, self.checks + 1)


class Windows(NamedTuple):
    """For each hidden variable: its window, its likeliest value, and the last grid's spacing.

    If that grid had a ``blur``, as in `Guide`, the likeliest values are only as good as that. If
    the grids started from a normal distribution, ``normal`` has the two ends of its windows.
    """

    low: Integers
    high: Integers
    best: Integers
    spacing: Integers
    blur: Integers | int = 0
    normal: Integers | float = np.inf


class Given(NamedTuple):
    """Variables whose nodes are settled, and the logarithms of the states that they make up.

    Each state is a table of the chain, and its axes are its variables in rising order.
    """

    variables: Integers
    lattice: Lattice
    states: dict[int, Floats]


def even(low: Integers, high: Integers, centre: Integers, stride: Integers) -> Lattice:
    """Step from the centre to both ends of each window. The outermost nodes are the ends."""
    first = (low - centre) // stride
    sizes = -((centre - high) // stride) - first + 1
    check_size(sizes.sum())
    nodes = np.repeat(centre, sizes) + np.repeat(stride, sizes) * aranges(first, sizes)
    nodes[sizes.cumsum() - sizes], nodes[sizes.cumsum() - 1] = low, high
    return Lattice(sizes, nodes, np.repeat(np.log(stride), sizes))


def graded(
    shrinkage: float, low: int, high: int, bound: int, stride: int
) -> tuple[Integers, Floats]:
    """Return nodes and weights whose stride halves again and again towards 0 and towards ``bound``.

    Smooth steps split the summand into pieces, each of which is smooth at its own stride.
    """
    strides = np.unique(-(-stride // 2 ** np.arange(stride.bit_length() + 1)))
    spread = np.append(0, _STEP_SD * strides[1:])
    # A stride may grow as the root of the count, but no faster than for a Poisson count.
    middle = min(high + low, 2 * bound - high - low) / 2
    growth = _GRADING_MARGIN * max(middle / stride**2, (_STRIDE * shrinkage) ** -2)
    earliest = _UNSTRIDED / shrinkage**2 + growth * strides[1:] ** 2
    begins = _STEP_SDS * spread + np.append(0, earliest)
    ends = np.append((begins + _STEP_SDS * spread)[1:], UNBOUNDED).astype(np.int64)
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
    return nodes[weights > _NEGLIGIBLE], weights[weights > _NEGLIGIBLE]


def near_a_bound(chain: Chain, windows: Windows) -> Booleans:
    """Mark the windows that are long beside their distance from a bound."""
    low, high = windows.low, windows.high
    return np.asarray(_NEAR * np.minimum(low, chain.bounds - high) <= high - low)


def _bends(
    chain: Chain, block: Block, values: Values, windows: Windows, path: Integers
) -> list[tuple[Integers, Floats]]:
    """List the quantities whose factorials shape a block's tables, if hidden variables move them.

    Each comes as those variables, and the variance of a bell that bends as much, by table. For a
    quantity whose value is k that is usually about k, as log k! bends by 1 / k.
    """
    unit, rows = dict(zip(block.axes, np.eye(len(block.axes), dtype=np.int64), strict=True)), []
    for term in block.factor.terms:
        own = [unit[axis] for axis in term.axes if axis in unit and not axis.is_row]
        if term.chance:  # binomial thinning depends on how many do not survive
            own = [own[0] - own[1], own[1]] if len(own) == 2 else []
        rows += own
    bends = np.array(rows, np.int64).reshape(len(rows), len(unit))
    signs, counts = bends @ block.coefficients != 0, bends @ block.axes_at(path)
    moves, variances = signs @ (block.members >= 0).any(axis=0), counts.clip(0) + 1.0
    if block.factor.terms[0].widths:
        variances = _widths(block, values, path) + 1
        if chain.segments.predicts and block.has_band:  # interpolation needs the narrowest
            variances[-1] = np.minimum(variances[-1], _widths(block, values, windows.low)[-1] + 1)
    elif block.chance and moves.all() and (path is not windows.best or np.any(windows.blur)):
        # The middles of two windows need not suit the thinning between them. So take the shares
        # that die and that survive from the best path.
        chance = np.mean(block.chance(values))
        expected = np.array([[1 - chance], [chance]])
        parts = (bends @ block.axes_at(windows.best)).clip(0) + expected
        shares = parts / parts.sum(axis=0)
        # With extra zeros or a blur, the best path so far may be far from the best of all.
        if chain.may_be_inflated or np.any(windows.blur):
            shares = np.minimum(shares, expected)
        variances = 1 + counts.sum(axis=0).clip(0) * shares
    return [(block.members[:, signs[at]], variances[at]) for at in np.flatnonzero(moves)]


def _widths(block: Block, values: Values, path: Integers) -> Floats:
    (term,) = block.factor.terms
    indices = dict(zip(block.axes, block.axes_at(path).clip(0)[..., None], strict=True))
    return np.array(term.evaluate(term.widths, values, indices))[..., 0]


def _curvatures(
    chain: Chain, values: Values, windows: Windows, path: Integers
) -> tuple[NDArray[Any], ...]:
    """Find how the tables' logarithms bend. A bend belongs to the latest variable that moves it.

    Return by variable the total of its bends, and the least variance among them. Then list the
    bends that an earlier variable shares with a later one: those two, the variance, and whether it
    is the thinning that carries a count into the next.
    """
    n = len(chain.bounds)
    total, least, shared = np.zeros(n + 1), np.full(n + 1, np.inf), [_NO_PAIRS]
    for block in chain.blocks:
        for members, variance in _bends(chain, block, values, windows, path):
            latest = members.max(axis=1)
            if chain.segments.predicts:  # a kept variable is never summed, so it comes first
                summed = np.where(np.append(chain.kept, True)[members], -1, members).max(axis=1)
                latest = np.where(summed < 0, latest, summed)
            total += np.bincount(latest % (n + 1), 1 / variance, n + 1)
            np.minimum.at(least, latest, variance)
            others = (members >= 0) & (members != latest[:, None])
            tables = others.nonzero()[0]
            is_carried = np.full(len(tables), block.has_band and not block.factor.forward)
            shared.append((members[others], latest[tables], variance[tables], is_carried))
    return total[:n], least[:n], *map(np.concatenate, zip(*shared, strict=True))


def strides(chain: Chain, values: Values, windows: Windows) -> tuple[Integers, Floats, Integers]:
    """Take each variable's stride from its standard deviation given the earlier variables.

    That needs the later ones to be summed finely. Where they are not, they are taken as given too.
    Return the longest strides, those standard deviations, and the pairs (leader, follower). A
    follower is known more closely from its leader than from the counts.
    """
    is_near, path = near_a_bound(chain, windows), windows.best
    if is_near.any():
        path = np.where(is_near, (windows.low + windows.high) // 2, path)
    total, least, earlier, later, variance, is_carried = _curvatures(chain, values, windows, path)
    # Summing a later variable out widens the bell by the variance that its other bends leave it.
    widening = 1 / np.maximum(total[later] - 1 / variance, 1e-12) * ~chain.kept[earlier]
    # Extra zeros could pin the later variable down, and one that is interpolated has few nodes.
    widening *= not (chain.may_be_inflated or (chain.thinnings and chain.has_widths))
    if chain.may_be_smooth:  # a long stride would make a wide state a comb, which is not smooth
        widening *= (windows.high - windows.low)[later] ** 2 < WIDE**2 * variance
    # What survives of a smooth, missing count is next added to a smooth innovation again.
    is_smooth = (total * (path + 1.0) < _SMOOTH_CURVATURE) & (total > 0) & chain.has_widths
    widening[is_carried & (is_smooth & (chain.bounds == UNBOUNDED))[earlier]] = np.inf
    precision = total + np.bincount(earlier, 1 / (variance + widening), len(total))
    sd = 1 / np.sqrt(np.maximum(precision, ~is_smooth / (path + 1.0))) / (1 + chain.kept)
    # A small Poisson count is skewed, and needs a shorter stride than its variance suggests.
    exponent = 2 * (np.pi / _STRIDE) ** 2
    skewed = 2 * np.pi / np.arccos(np.maximum(1 - exponent / least.clip(max=1e12), -1))
    stride = np.minimum(_STRIDE * sd, np.where(2 * least > exponent, skewed, 1))
    stride[chain.kept & (stride < _LEAST_KEPT_STRIDE)] = 1
    followers = np.array([earlier, later])[:, widening > variance]
    return np.maximum(stride, 1).astype(np.int64), sd, followers


def smooth_variance(law: Law, counts: Floats) -> Floats:
    """Return the square of the stride that a distribution's characteristic function allows.

    Far below its mean, a skewed distribution bends much more.
    """
    trial = _TRIAL_STRIDES[:, None, None]
    aliased = np.abs(law.pgf(np.exp(-2j * np.pi / trial))).max(axis=(1, 2)) > _NEGLIGIBLE
    stride = trial[max(aliased.argmax() - 1, 0)].item() * ~aliased[0]
    return np.asarray(stride**2 * np.minimum(counts / max(np.max(law.mean), 1), 1) ** 3)


_NO_PAIRS = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0, bool)


def lattice_of(chain: Chain, values: Values, windows: Windows, accuracy: Accuracy) -> Lattice:
    """Return the nodes and weights that sum over the windows."""
    widest, _, _ = strides(chain, values, windows)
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
        shrunk = widest * accuracy.shrinkage * np.where(is_near, _NEAR_SHRINKAGE, 1)
        widest = np.minimum(shrunk, widest - 2).astype(np.int64).clip(1)
    widest = np.maximum(widest, _interpolated(chain, windows, widest, accuracy))
    at_bound = ((low == 0) | (high == chain.bounds)) & ~is_smooth
    is_long = at_bound & (widest > 1) & (high - low > _GRADED_WINDOW)
    is_graded = is_near & ((widest > _GRADED_STRIDE) | is_long)
    stride = np.where(at_bound, 1, widest)
    below, above = ((gap // stride) * stride * ~is_graded for gap in (best - low, high - best))
    lattice, uneven = even(best - below, best + above, best, stride), np.flatnonzero(is_graded)
    if not len(uneven):
        return lattice
    ends = np.transpose([low, high, chain.bounds, widest])[uneven].tolist()
    nodes, weights = zip(*(graded(accuracy.shrinkage, *row) for row in ends), strict=True)
    return lattice.replaced(uneven, Lattice.of_each(nodes, np.concatenate(weights)))


def _interpolated(chain: Chain, windows: Windows, usual: Integers, accuracy: Accuracy) -> Integers:
    """Return the strides of the wide variables that `Product` can interpolate, and else zero."""
    strides = ((windows.high - windows.low) * accuracy.shrinkage / _SMOOTH_NODES).astype(np.int64)
    # Unless they declare their widths, innovations may keep as close to a line as Poisson counts.
    if not chain.has_widths and (strides**2 > (windows.high + 1) / 4).any():
        return 0 * strides
    is_thinned = np.zeros(len(usual) + 1, bool)
    for block in chain.thinnings:
        is_thinned[block.members] = True
    # Near a bound the logarithm is not smooth, and a few nodes are quicker summed as they are.
    suits = is_thinned[:-1] & ~near_a_bound(chain, windows) & (strides > _LEAST_SAVING * usual)
    return np.asarray(strides * suits)


def power_of_two(most: Numeric) -> Integers:
    """Round down to a power of two, and to at least 1."""
    return np.asarray(2 ** np.log2(np.maximum(most, 1)).astype(np.int64))
