"""Sum the product of a chain's tables on one lattice, a stretch of tables at a time.

A table between two wide variables would have millions of terms. Its state is smooth, so there
``interpolation`` spares most of them, in one of two ways:

- A state of one variable is summed at a few of its nodes, and interpolated at the others.
- The wide variables of a pair have few nodes in the first place. Just before one is thinned, the
  state is interpolated at as many counts as the thinning needs.
"""

from collections.abc import Iterator
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from inma._base.limits import LEAST_COUNTS_CHARGED, MAX_LATTICE_WORK, TooCostly
from inma._base.special import aranges
from inma._base.typing import Booleans, Floats, Integers, Values
from inma._filter.bands import LEAST_VARIANCE, Band, Guide
from inma._filter.chain import Block, Chain, check_size
from inma._filter.interpolation import interpolating_matrix, subdivided
from inma._filter.lattice import WIDE, Given, Lattice
from inma._filter.stretch import State, Stretch

# A stretch has about this many cells and entries of states, since fewer would share too few
# entries. It is cut once more for every so many parameter points, or else the system would have to
# clear fresh memory for each.
_STRETCH, _POINTS = 2**18, 12
# A band is hardly narrower than a window of this many nodes, so such tables are kept whole.
_FEW_NODES = 60
# A grid's bands lie around a path that is still rough, so they are used only if some table has
# less than this share of its cells in its band.
_NARROW_ON_A_GRID = 0.3
# A factor in parts sums over one more variable, which multiplies the terms by its nodes. Such a
# chain may have this many times the usual limit, so that it is served at the same counts as others.
_ALLOWANCE_FOR_PARTS = 25
# Subdivision evaluates about so many nodes, and its rounds take as long as so many terms.
_SUBDIVIDED_NODES, _SUBDIVISION_COST = 150, 100_000
# Before interpolation an impossible entry is put at least this far down, where it cannot matter.
_FAR_DOWN = -100.0
# Nodes resolve a band if they are at most this many of its standard deviations apart.
_RESOLVED = 0.85
# The one node of variable -1.
_SINGLE = Lattice.of_each([np.zeros(1, np.int64)])

# A variable, and the nodes that it has at one table in place of its own.
_Change = tuple[int, Lattice]


class Sums(NamedTuple):
    """Each segment's log-probability, by parameter point.

    At the first point there is also the logarithm of the state's scale before each table, and
    perhaps the state itself before each step and each end.
    """

    chain: Chain
    lattice: Lattice
    totals: Floats
    log_scales: Floats
    states: dict[int, State]

    @np.errstate(divide="ignore")
    def state_before(self, table: int, variables: Integers) -> Floats:
        """Return the logarithms, with an axis for each of its variables in the order given."""
        scope = self.chain.scopes.state_before(table)
        logs = self.states[table].to_array(self.lattice.sizes[scope])[..., 0]
        return logs.transpose(list(map(scope.index, variables[variables >= 0])))


class Product:
    """A chain's tables on one lattice. Variables that are ``given`` keep their own nodes."""

    def __init__(self, chain: Chain, lattice: Lattice, guide: Guide, given: Given | None) -> None:
        self.lattice = lattice.replaced(given.variables, given.lattice) if given else lattice
        self._chain, self._nodes, self._given = chain, self.lattice.joined(_SINGLE), {}
        for table, logs in given.states.items() if given else ():
            scope = chain.scopes.variables[:, table]
            self._given[table] = logs.transpose(scope[scope >= 0].argsort().argsort())
        self._refined = dict(self._unresolved(guide))
        is_wide = self._nodes.sizes.max() > _FEW_NODES or bool(self._refined)
        shares = np.ones(chain.n_tables)
        self._bands = [self._band(block, guide, is_wide, shares) for block in chain.blocks]
        terms, self._cells, entries = self._guess_sizes(shares)
        self._is_subdivided = np.zeros(chain.n_tables, bool)
        if is_wide and chain.may_be_smooth and not guide.is_grid:
            self._is_subdivided, terms = self._where_to_subdivide(terms)
        most = MAX_LATTICE_WORK * max(len(chain.before), LEAST_COUNTS_CHARGED)
        if any(block.factor.part for block in chain.blocks):
            most *= _ALLOWANCE_FOR_PARTS
        if not terms.sum() <= guide.accuracy.patience * most:
            raise TooCostly(f"it would take more than {MAX_LATTICE_WORK:,} terms for each count")
        check_size(np.maximum(self._cells, entries)[~self._is_subdivided].max())
        self.cells, self._sizes = self._cells.sum(), self._cells + entries

    def _band(self, block: Block, guide: Guide, is_wide: bool, shares: Floats) -> Band | None:
        """Return a block's band if it has a use for one, and note the ``shares`` of cells in it."""
        # Interpolation would meet a cliff at the edge of the innovations' band.
        may_narrow = is_wide and (block.factor.forward or not self._refined)
        if not (block.has_band and (may_narrow or guide.is_blurred)):
            return None
        band = Band.of(block, guide)
        in_band = band.shares(self.lattice) if may_narrow else np.ones(1)
        is_narrowed = bool(in_band.min() < (_NARROW_ON_A_GRID if guide.is_grid else 1))
        shares[block.tables] = in_band if is_narrowed else 1.0
        return band._replace(is_narrowed=is_narrowed) if is_narrowed or guide.is_blurred else None

    def _guess_sizes(self, shares: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each table's terms, its cells, and the entries of the state after it."""
        scopes, counts = self._chain.scopes, self._nodes.sizes.astype(float)
        sizes, cells = counts[scopes.variables], np.ones(len(shares))
        filled = np.ones(len(shares))  # the share of each state that is not negligible
        for block in self._chain.blocks:
            np.maximum.at(cells, block.tables, counts[block.members.T].prod(axis=0))
            if block.has_band and not block.factor.forward and self._chain.n_carried > 1:
                # The innovations' band leaves a pair's state a band, through its two thinnings.
                for later in range(3):
                    filled[(block.tables + later).clip(max=len(shares) - 1)] = shares[block.tables]
        entries = np.where(scopes.after, sizes, 1).prod(axis=0)
        # The cells of a table of three variables mostly repeat those of a box of two.
        cells = np.minimum(cells, (2 * sizes.max(axis=0)) ** 2)
        terms = sizes.prod(axis=0) * shares * np.where(filled == shares, 1, filled)
        return terms, cells * shares, np.minimum(entries * filled, terms)

    def _where_to_subdivide(self, terms: Floats) -> tuple[Booleans, Floats]:
        """Mark the tables from one variable to another that it suits. Return the terms left too."""
        (variables, before, after), costs = self._chain.scopes, np.ones(len(terms))
        for block in self._chain.blocks:
            costs[block.tables] += block.factor.cost
        is_step = ((variables >= 0).sum(axis=0) == 2) & before[-1] & after[-2] & ~before[-2]
        spared = terms * is_step * (1 - _SUBDIVIDED_NODES / self._nodes.sizes[variables[-2]])
        pays = spared * costs > _SUBDIVISION_COST
        return pays, terms - pays * spared

    def _stretches(self, points: int) -> list[range]:
        """Cut the chain between steps, and around each table that is interpolated."""
        steps, sizes = self._chain.first_table_of_step, self._sizes * (1 + points // _POINTS)
        cuts = steps[1:][np.diff((sizes.cumsum() - sizes)[steps] // _STRETCH) > 0].tolist()
        alone = [*self._refined, *np.flatnonzero(self._is_subdivided).tolist()]
        ends = {0, *cuts, *alone, *(table + 1 for table in alone), len(sizes)}
        return list(starmap(range, pairwise(sorted(ends))))

    def _unresolved(self, guide: Guide) -> Iterator[tuple[int, _Change]]:
        """Yield the thinnings that need more counts than the lattice has of what they thin.

        Each comes with that variable, and its counts in the bands of its survivors.
        """
        chain, nodes = self._chain, self._nodes
        spans = nodes.high - nodes.low
        for block in () if guide.is_grid else chain.thinnings:
            old, new = variables = np.sort(block.members, axis=1)[:, -2:].T
            axes = block.axes_at(guide.path)
            slopes, of_new = block.signs(variables).swapaxes(0, 1)
            residual, variance = block.band(guide.values, axes)
            rises = np.abs(block.band(guide.values, axes + slopes)[0] - residual)
            sds = np.sqrt(variance.clip(LEAST_VARIANCE)) / rises.clip(1e-100)
            # A long stride into a narrow state is sound, as that is then summed finely.
            is_wide = chain.has_widths | (spans[new] ** 2 > WIDE**2 * variance)
            is_wide &= spans[old] / (nodes.sizes[old] - 1).clip(1) > _RESOLVED * sds + 1
            for row in np.flatnonzero(is_wide).tolist():
                before, after = nodes.of(old[row]), nodes.of(new[row])
                if np.diff(before).min() <= _RESOLVED * sds[row] + 1:
                    continue
                # This leaves an error of about exp(-2 depth). A small variance means a skewed band.
                stride = max(int(np.pi * sds[row] / np.sqrt(guide.accuracy.depth) - 0.5), 1)
                origins = block.constants[:, [row]] + of_new[:, [row]] * after
                band = Band.of(block, guide).take(np.array([row]))
                ends = band.span(origins, slopes[:, [row]], before[0], before[-1])
                first, last = np.clip(ends, 0, chain.bounds[old[row]]).astype(np.int64) // stride
                check_size((last - first).sum())
                counts = stride * np.unique(aranges(first, last - first + 1))
                yield block.tables[row], (old[row], Lattice.of_each([counts], stride))

    def _stretch(self, tables: range, state: State, change: _Change | None = None) -> Stretch:
        """Lay out some tables. If there is just one, a variable of it may have other nodes."""
        scopes, nodes = self._chain.scopes, self._nodes
        variables = scopes.variables[:, tables.start : tables.stop]
        if change:  # a small lattice has the table's variables in order, and those nodes last
            nodes = nodes.select(variables[:, 0]).joined(change[1])
            variables = np.where(variables == change[0], -1, np.arange(len(variables))[:, None])
        stretch = Stretch(scopes, tables, nodes, variables, state)
        stretch.add_given(self._given)
        for block, band in zip(self._chain.blocks, self._bands, strict=True):
            stretch.add_block(block, band)
        return stretch

    def _refine(self, tables: range, state: State) -> Stretch:
        """Lay out a thinning, with the state before it interpolated at the counts that it needs."""
        old, finer = self._refined[tables.start]
        variables = self._chain.scopes.state_before(tables.start)
        logs, axis = state.to_array(self._nodes.sizes[variables]), variables.index(old)
        # A polynomial needs finite values. An impossible node lies far from those that matter.
        is_impossible = logs[..., 0] == -np.inf
        logs[is_impossible] = 0.0
        logs[is_impossible, 0] = logs[..., 0].min(initial=_FAR_DOWN)
        check_size(logs.size / logs.shape[axis] * len(finer.nodes))
        logs = np.tensordot(interpolating_matrix(self._nodes.of(old), finer.nodes), logs, (1, axis))
        return self._stretch(tables, State.from_array(np.moveaxis(logs, 0, axis)), (old, finer))

    def _subdivide(self, tables: range, state: State, values: Values) -> tuple[Floats, State]:
        """Take a state through one table at few of the next state's nodes, and interpolate."""
        new = self._chain.scopes.variables[-2, tables.start]

        def logs_at(counts: Integers) -> Floats:
            few = Lattice.of_each([counts])
            scales, after = self._stretch(tables, state, (new, few)).sums(values)
            return after.to_array(few.sizes) + scales

        def in_pieces(counts: Integers) -> Floats:
            cells = self._cells[tables.start] * len(counts) / self._nodes.sizes[new]
            pieces = np.array_split(counts, min(1 + cells // _STRETCH, len(counts)))
            return np.vstack(list(map(logs_at, pieces)))

        logs = subdivided(in_pieces, self._nodes.of(new))
        scales = logs[[logs[:, 0].argmax()]]
        return scales, State.from_array(logs - scales.clip(-1e300))

    @np.errstate(all="ignore")
    def sums(self, values: Values, keeps_states: bool = False) -> Sums:
        """Take the state through all the tables. The lattice must suit the first point."""
        chain = self._chain
        keep = {*chain.first_table_of_step, *chain.closings} if keeps_states else set()
        state = State.from_array(np.zeros(next(iter(values.values())).shape[-1]))
        found, kept = [], {}
        for tables in self._stretches(state.ratios.shape[1]):
            if tables.start in keep:
                kept[tables.start] = state
            if self._is_subdivided[tables.start]:
                scales, state = self._subdivide(tables, state, values)
            else:
                lay_out = self._refine if tables.start in self._refined else self._stretch
                scales, state = (stretch := lay_out(tables, state)).sums(values)
                kept |= {at: stretch.state_after(at - 1) for at in keep.intersection(tables[1:])}
            found.append(scales)
        totals = np.add.reduceat(scales := np.concatenate(found), chain.openings)
        totals[:, 1:] += totals[:, :1]
        return Sums(chain, self.lattice, totals, np.append(0, scales[:-1, 0].cumsum()), kept)

    @np.errstate(all="ignore")
    def profiles(self, values: Values, depth: float = np.inf) -> Floats:
        """Return, for each node, the log-probability of the likeliest path through it.

        Where that lies more than ``depth`` below the best of all, the result may be too low.
        """
        state, stretches = State.from_array(np.zeros(1)), []
        for tables in self._stretches(1):
            stretches.append(self._stretch(tables, state))
            state = stretches[-1].maxima(values)
        is_narrowed = any(band and band.is_narrowed for band in self._bands)
        if is_narrowed and state.logs.max(initial=-np.inf) == -np.inf:
            # Bands around a rough path may have missed every possible one.
            self._bands = [band and band._replace(is_narrowed=False) for band in self._bands]
            return self.profiles(values, depth)
        later, best = np.zeros(len(state.logs)), np.full(len(self._nodes.nodes), -np.inf)
        while stretches:
            later = stretches.pop().profile(later, best, state.logs.max(initial=-np.inf) - depth)
        return best[:-1]
