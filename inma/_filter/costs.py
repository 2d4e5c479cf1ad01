"""Choose how to sum a chain's product, by a guess at the time that each way would take."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from inma._base.kernels.elimination import Elimination
from inma._base.limits import MAX_LATTICE_CELLS, MAX_LATTICE_WORK, TooCostly
from inma._base.typing import Floats
from inma._filter.banded_product import BandedProduct
from inma._filter.bands import Bands, shares_in_bands
from inma._filter.chain import Chain, Lattice
from inma._filter.linked_product import LinkedProduct, links_of
from inma._filter.listed_product import ListedProduct, check_work
from inma._filter.matrix_product import MatrixProduct
from inma._filter.product import Product
from inma._filter.thinning_step import thinning_steps

AnyProduct = Product | ListedProduct | MatrixProduct

# Rough costs, in terms of a sum over whole tables: of a cell in one of those and in a matrix, of a
# term in a band, and of setting to work on a table or a link.
_CELL_COST, _MATRIX_COST, _TERM_COST, _TABLE_COST, _LINK_COST = 8, 60, 30, 40_000, 8_000
# The matrices that give every variable's own distribution cost this many times those of one sum.
_MARGINS_COST = 4
# Tables with fewer nodes for each variable are taken whole.
_FEW_NODES = 60
# A table is sampled at about this many nodes of a variable, and only if that saves so much.
_SAMPLED_NODES, _SAMPLING_COST = 150, 1_500_000


def cheaper_product(
    chain: Chain, lattice: Lattice, bands: Bands, openings: list[Floats] | None, patience: float
) -> AnyProduct:
    """Return the chain's tables on the lattice, whole, in bands or as matrices.

    The cost may exceed the usual limit by the factor ``patience``.
    """
    most = patience * MAX_LATTICE_WORK * max(len(chain.before), 200)
    steps = dict(thinning_steps(chain, lattice, bands))

    def as_matrices() -> MatrixProduct:
        matrices = MatrixProduct(chain, lattice, bands, openings, steps)
        check_work(matrices.cells, most)
        return matrices

    if steps:
        return as_matrices()
    wanted = np.append(chain.first_table_of_step, chain.closings)
    kernel = Elimination(chain.members, lattice, wanted)
    work = np.asarray(kernel.work)
    may_be_whole = work.sum() <= most
    as_whole_tables = partial(Product, chain, lattice, bands, openings, kernel)
    if may_be_whole and np.diff(lattice.starts).max(initial=0) <= _FEW_NODES:
        with suppress(TooCostly):  # bands do not hold all the tables at once
            return as_whole_tables()
    costs = _Costs(chain, lattice, bands, work)
    whole = costs.whole if may_be_whole else np.inf
    ways: list[tuple[float, Callable[[], AnyProduct]]] = [
        (whole, as_whole_tables),
        (costs.matrices, as_matrices),
    ]
    for cost, way in sorted(ways, key=lambda pair: pair[0]):
        if cost < costs.in_bands:
            with suppress(TooCostly):
                return way()
    check_work(costs.terms.sum(), most)
    parts = chain, lattice, bands, openings, costs.terms, most
    if costs.links:
        return LinkedProduct(*parts, costs.links, costs.is_sampled)
    return BandedProduct(*parts)


class _Costs:
    """What each way would cost, given the terms in each whole table's sums, its ``work``."""

    def __init__(self, chain: Chain, lattice: Lattice, bands: Bands, work: Floats) -> None:
        self._chain, self._is_grid, self.links = chain, bands.is_grid, links_of(chain)
        self._sizes, self._formulas = np.append(np.diff(lattice.starts), 1.0), np.zeros(len(work))
        for block in chain.blocks:
            self._formulas[block.tables] = block.factor.cost
        self._cells = self._sizes[chain.members].prod(axis=1)
        self.whole = work.sum() + (_CELL_COST + self._formulas) @ self._cells
        terms, spared = work * shares_in_bands(chain, lattice, bands), np.zeros(len(work))
        if self.links and chain.may_be_smooth and not bands.is_grid:
            unsampled = 1 - _SAMPLED_NODES / self._sizes[self.links.after]
            spared = terms * self.links.is_step * unsampled
        self.is_sampled = (_TERM_COST + self._formulas) * spared > _SAMPLING_COST
        self.terms = terms - spared * self.is_sampled

    @cached_property
    def in_bands(self) -> float:
        # Bands list a table's terms all at once, and on a grid keep them. Their number is a guess.
        held = max(16 * self.terms[~self.is_sampled].max(), 3 * self.terms.sum() * self._is_grid)
        if not held < MAX_LATTICE_CELLS:
            return np.inf
        overhead = (_LINK_COST if self.links else _TABLE_COST) * len(self.terms)
        overhead += _SAMPLING_COST * self.is_sampled.sum()
        return float((_TERM_COST + self._formulas) @ self.terms + overhead)

    @property
    def matrices(self) -> float:
        if self._chain.n_carried != 2:
            return np.inf
        states = self._sizes[self._chain.before].prod(axis=1).sum()
        cost = _MATRIX_COST * (self._cells.sum() + states) + _TABLE_COST * len(self._cells)
        return float(cost * (_MARGINS_COST if self._is_grid else 1))
