"""Find the window of each hidden variable: the range of its values that the counts leave likely.

It is found on ever finer grids, from the likeliest path through each node. That uses later counts
as well as earlier ones, needs no derivative, and sees rival peaks. Where a peak is smooth, ``peak``
climbs to it, which spares the grids.
"""

from typing import NamedTuple

import numpy as np

from inma._base.limits import MAX_COUNT, MAX_LATTICE_CELLS, TooCostly
from inma._base.special import aranges
from inma._base.typing import Booleans, Floats, Integers, Values
from inma._filter import lattice
from inma._filter.bands import Guide
from inma._filter.chain import UNBOUNDED, Chain
from inma._filter.lattice import Accuracy, Given, Lattice, Windows, power_of_two
from inma._filter.peak import climb
from inma._filter.product import Product

# Halving from any count to a spacing of one takes about 20 rounds, and windows that must widen
# again take as many more. In the first few, the climb to the peak is tried from each best path.
_MOST_ROUNDS, _CLIMBING_ROUNDS = 60, 4
# All the rounds together may fill as many cells as this many lattices at the limit.
_MOST_LATTICES = 3
# The first grid has about this many nodes. If it meets no possible path, finer ones are tried.
# Tables of one variable are so small that they start with the second, unless a climb is to follow.
_FIRST_NODES = (12, 48, 192)
# A grid resolves a peak if its spacing is at most so many strides, or about two deviations.
_COARSER = 2.6
# Where skewness alone keeps the stride at one, a spacing of two resolves a peak this wide.
_WIDE_ENOUGH_SD = 1.5
# A blurred grid needs only so many nodes in a window. It cannot miss a peak that spans a few.
_WIDE_NODES, _PEAK_NODES = 48, 8
# No grid is made coarser than so many nodes in a window, which show its ends to a few per cent.
_FEWEST_NODES = 24
# A grid that can narrow no window may as well have this many nodes.
_BLIND_NODES = 64
# The depth suits a window of so many nodes. A longer one has more in its tails, and goes deeper.
_USUAL_NODES = 12
# A coarse grid may understate a peak by this times its squared spacing over the count.
_MISS = 30.0
# A window keeps so many blurs around its likely nodes, and an open end grows by so many margins.
_BLUR_MARGIN, _GROWTH = 3, 3
# One part in so many of a window is added at each end, or long windows would keep creeping out.
_SPARE = 32
# A given state of extra zeros keeps all its nodes. Any other that is not smooth keeps one in this.
_THINNED = 3
# Above this chance to survive, a binomial thinning hardly varies.
_SHARP = 0.95
# A window has not moved if its ends are within this share of its half-width, or a tenth of a
# standard deviation. Those of a check lie ten times further out.
_UNMOVED = 0.015
# At a probability of 0 or 1 only a ridge is possible, which no grid would meet. These stand in.
_ALMOST_NEVER, _ALMOST_ALWAYS = 1e-12, 1 - 1e-9
_UNSETTLED = "the range of its hidden variables does not settle"


class Impossible(ArithmeticError):
    """No path has any probability."""


class Search(NamedTuple):
    """The search for a chain's windows at one parameter point. Those that are given stay.

    If the chain has ``one_peak``, all its factors are log-concave.
    """

    chain: Chain
    values: Values
    accuracy: Accuracy
    given: Given | None = None
    one_peak: bool = False

    def product(self, windows: Windows) -> Product:
        """Return the tables on the lattice that sums over some windows."""
        nodes = lattice.lattice_of(self.chain, self.values, windows, self.accuracy)
        guide = Guide(self.values, windows.best, self.accuracy, blur=windows.blur)
        return Product(self.chain, nodes, guide, self.given)

    def afresh(self, ceilings: Integers, climbs: bool = False) -> Windows:
        """Start from all the values. ``ceilings`` guess how far the unbounded variables go."""
        chain = self.chain
        high = np.where(chain.bounds == UNBOUNDED, ceilings[chain.series], chain.bounds)
        has_one_variable = (chain.scopes.variables >= 0).sum(axis=0).max() < 2
        for nodes in _FIRST_NODES[int(has_one_variable and not self.one_peak) :]:
            spacing = np.full_like(high, power_of_two(2 * high.max(initial=0) / nodes))
            try:
                return self.on_grids(Windows(0 * high, high, 0 * high, spacing, spacing), climbs)
            except Impossible:
                if spacing.max(initial=1) == 1:
                    raise
        raise TooCostly("no grid finds values of its hidden variables that the counts allow")

    def uphill(self, last: Windows) -> Windows | None:
        """Climb, and take a normal distribution's windows, widened as in Bernstein's bound.

        Near a bound the shape may be any other, so there a grid corrects them, at the latest when
        the sum is checked. If they have hardly moved since the ``last`` correction, that serves.
        """
        bounds, (depth, _, _, checks) = self.chain.bounds, self.accuracy
        if (peak := climb(self.chain, self.values, last.best)) is None:
            return None
        path, sd, conditional_sd = peak
        room = np.minimum(path, bounds - path) + 1.0
        skewness = np.maximum(2 * sd**2 / room, 1)
        half = np.minimum(np.sqrt(2 * depth) * sd + depth / 3 * skewness, 10 * MAX_COUNT)
        low, high = normal = path + np.outer([-1, 1], half.astype(np.int64))
        if (abs(normal - last.normal) <= 1 + _UNMOVED * half).all():
            return last
        spacing = power_of_two(np.maximum(2 * conditional_sd, half / _FEWEST_NODES))
        windows = Windows(np.maximum(low, 0), np.minimum(high, bounds), path, spacing)
        may_trust = self.one_peak and checks == 0 and (room > half + 1).all()
        if may_trust or not lattice.near_a_bound(self.chain, windows).any():
            return windows
        blur = spacing * (spacing > 2 * conditional_sd)
        return self.on_grids(windows._replace(blur=blur))._replace(normal=normal)

    def on_grids(
        self, windows: Windows, climbs: bool = False, rounds: int = _MOST_ROUNDS
    ) -> Windows:
        """Halve the spacing until it resolves the peaks, and widen windows whose ends hold mass.

        All spacings are powers of two and all grids pass through the best path so far, so a path
        can move along a ridge that is narrower than the spacing. A blur lets it follow any other.
        """
        if not len(windows.best):
            return windows
        grids = _Grids(self, windows)
        for done in range(rounds):
            grid, drop = grids.next()
            if climbs and done < _CLIMBING_ROUNDS and (found := self.uphill(grids.windows)):
                return found
            if found := grids.narrow(grid, drop, is_early=done < _MOST_ROUNDS // 2):
                return found
        raise TooCostly(_UNSETTLED)


class _Grids:
    """What passes from one grid to the next. Only the ``free`` windows change."""

    def __init__(self, search: Search, windows: Windows) -> None:
        chain, values, accuracy, given, _ = search
        self._chain, self._accuracy, self._free = chain, accuracy, np.ones(len(chain.bounds), bool)
        self._values = {
            k: np.where(v == 1, _ALMOST_ALWAYS, np.where(v == 0, _ALMOST_NEVER, v))
            for k, v in values.items()
        }
        # A blur is not cheap, so it is only for thinning that varies far less than the innovations.
        is_sharp = any(np.max(b.chance(values)) > _SHARP for b in chain.blocks if b.chance)
        needs_blur = is_sharp or not chain.has_narrow_innovations
        self._may_blur = needs_blur and not chain.may_be_inflated
        spacing, self._given_blur = windows.spacing.copy(), 0 * windows.spacing
        if given:
            self._free[at := given.variables] = False
            given, spacing[at], self._given_blur[at] = _on_a_grid(chain, given, accuracy)
        self.windows, self._given = windows._replace(spacing=spacing), given
        # The spacing that resolves each peak. One that came without a blur is taken to do so.
        self._enough = np.where(windows.blur, 1, spacing)
        # A check of one variable can afford to refine its grid much faster than its strides.
        power = 3 if chain.n_carried < 2 else 1
        self._wide_nodes = int(_WIDE_NODES / accuracy.shrinkage**power)
        self._budget = _MOST_LATTICES * MAX_LATTICE_CELLS * accuracy.patience
        self._settled, self._relapses = np.zeros_like(self._free), np.zeros_like(spacing)
        self._is_blind = chain.may_be_inflated and chain.n_carried > 0

    def next(self) -> tuple[Lattice, Floats]:
        """Lay the tables on a grid, which is blurred where it is coarse, and find the best path.

        Also return how far the best path through each node lies below that.
        """
        (low, high, best, spacing, *_), chain, free = self.windows, self._chain, self._free
        grid = lattice.even(low * free, high * free, best * free, spacing)
        # A node at a bound may hold extra zeros, and stands for one count at any spacing.
        grid.log_weights[(grid.nodes == 0) | (grid.nodes == chain.bounds.repeat(grid.sizes))] = 0.0
        blur = np.where(free, spacing * (spacing > self._enough), self._given_blur) * self._may_blur
        guide = Guide(self._values, best, self._accuracy, spacing, blur)
        product = Product(chain, grid, guide, self._given)
        self._budget -= product.cells
        if self._budget < 0:
            raise TooCostly(_UNSETTLED)
        grid = product.lattice
        depth = np.inf if self._is_blind else self._depths(grid, may_miss=True).max()
        profile = product.profiles(self._values, depth)
        if profile.max() == -np.inf:
            raise Impossible
        is_best = profile == np.maximum.reduceat(profile, grid.starts).repeat(grid.sizes)
        self.windows = Windows(low, high, _extremes(grid, is_best)[0], spacing, blur)
        return grid, profile.max() - profile

    def narrow(self, grid: Lattice, drop: Floats, is_early: bool) -> Windows | None:
        """Fit the windows to the likely nodes. Return them if no further grid is needed."""
        (low, high, _, spacing, blur, _), chain, free = self.windows, self._chain, self._free
        stride, sd, followers = lattice.strides(chain, self._values, self.windows)
        least = 1 + ((sd > _WIDE_ENOUGH_SD) & (not chain.may_be_inflated))
        self._enough = np.where(stride > 1, power_of_two(_COARSER * stride), least)
        is_fine = (spacing <= self._enough) | ~free
        first, last = _extremes(grid, drop <= self._accuracy.depth)
        is_smooth = (blur > 0) & (last - first >= _PEAK_NODES * spacing)
        resolved = is_fine | (is_smooth & (high - low >= self._wide_nodes * spacing))
        self._is_blind = self._is_blind and not resolved.all()
        if self._is_blind:
            self._drop_the_impossible(grid, drop, resolved)
            return None
        first, last = _extremes(grid, drop <= self._depths(grid, ~(is_fine | is_smooth)))
        gaps = np.where(blur, np.minimum(spacing, self._enough), spacing)
        # Blurring moves a peak, and the moves of neighbouring variables add up.
        margin = np.maximum(_handed_on(gaps, *followers), _BLUR_MARGIN * blur)
        open_below = (first - low < margin) & (low > 0) & free
        open_above = (high - last < margin) & (high < chain.bounds) & free
        growth = np.maximum(_GROWTH * margin, last - first)
        below = np.maximum(first - np.where(open_below, growth, margin), 0)
        above = np.minimum(last + np.where(open_above, growth, margin), chain.bounds)
        resolved &= is_fine | (above - below >= self._wide_nodes * spacing)
        if (settled := resolved & ~(open_below | open_above)).all():
            low, high = np.where(free, [below, above], [first, last])
            return self.windows._replace(low=low, high=high)
        # A variable that comes unsettled again is no longer narrowed, which ends any cycle.
        self._relapses += self._settled & ~settled
        self._settled, patient = settled, (self._relapses < 2) & is_early
        spare = (last - first) // _SPARE
        low = np.minimum(np.where(patient, below, low), np.maximum(below - spare, 0))
        high = np.maximum(np.where(patient, above, high), np.minimum(above + spare, chain.bounds))
        coarsest = np.minimum(self._enough // 2, power_of_two((high - low) / _FEWEST_NODES))
        spacing = np.maximum(np.where(resolved, spacing, spacing // 2), (free & patient) * coarsest)
        self.windows = self.windows._replace(low=low, high=high, spacing=spacing)
        return None

    def _depths(self, grid: Lattice, may_miss: Booleans | bool) -> Floats:
        """Return how far below the best path each node may lie, and still matter."""
        high, spacing = self.windows.high, self.windows.spacing
        # A coarse grid misses each peak by a little, and so may understate a rival one.
        noise = _MISS * spacing**2 / np.minimum(self._chain.bounds, high + spacing).clip(1)
        depth = self._accuracy.depth + np.log(np.maximum(grid.sizes / _USUAL_NODES, 1))
        return np.repeat(depth + noise * may_miss, grid.sizes)

    def _drop_the_impossible(self, grid: Lattice, drop: Floats, resolved: Booleans) -> None:
        """Keep all that a path reaches: a coarse grid can miss one through an extra zero.

        Between observed counts that zero ends a window, and so lies on the grid.
        """
        (low, high, _, spacing, *_), (first, last) = self.windows, _extremes(grid, drop < np.inf)
        low, high = np.maximum(low, first - spacing), np.minimum(high, last + spacing)
        finer = np.minimum(spacing // 2, power_of_two((high - low) / _BLIND_NODES))
        spacing = np.where(resolved, spacing, np.maximum(finer, self._enough))
        self.windows = self.windows._replace(low=low, high=high, spacing=spacing)


def _on_a_grid(chain: Chain, given: Given, accuracy: Accuracy) -> tuple[Given, Integers, Integers]:
    """Thin out the given variables that have many nodes. Also return their spacings and blurs.

    Each node that is left stands for the likeliest up to the next.
    """
    most = 1 if chain.may_be_inflated else _THINNED / accuracy.shrinkage
    sizes, most = given.lattice.sizes, np.inf if chain.may_be_smooth else most
    steps = (sizes / (2 * _WIDE_NODES)).clip(1, most).astype(np.int64)
    picks = [np.r_[0 : n - 1 : step, n - 1] for n, step in zip(sizes, steps, strict=True)]
    states, remaining = dict(given.states), iter(picks)
    for table, state in given.states.items():
        for axis in range(state.ndim):
            states[table] = np.maximum.reduceat(states[table], next(remaining), axis)
    grid = Lattice.of_each([given.lattice.of(v)[at] for v, at in enumerate(picks)])
    # From one variable's last node to the next one's first is no gap.
    gaps = np.diff(grid.nodes, prepend=0) * (aranges(0 * sizes, grid.sizes) > 0)
    spacing = np.maximum.reduceat(gaps, grid.starts).clip(1)
    is_blurred = ((steps > 1) | bool(chain.thinnings)) & chain.may_be_smooth
    return Given(given.variables, grid, states), spacing, 2 * spacing * is_blurred


def _handed_on(spacing: Integers, earlier: Integers, later: Integers) -> Integers:
    """Return how far apart each variable's likely nodes may be.

    One that follows another is likely only beside that one's nodes, and so on down the chain.
    """
    gaps, order = spacing.tolist(), np.argsort(later)
    for leader, follower in zip(earlier[order].tolist(), later[order].tolist(), strict=True):
        gaps[follower] = max(gaps[follower], gaps[leader])
    return np.array(gaps, np.int64)


def _extremes(grid: Lattice, chosen: Booleans) -> tuple[Integers, Integers]:
    """Return the lowest and the highest chosen node of each variable."""
    lowest = np.minimum.reduceat(np.where(chosen, grid.nodes, UNBOUNDED), grid.starts)
    return lowest, np.maximum.reduceat(np.where(chosen, grid.nodes, -1), grid.starts)
