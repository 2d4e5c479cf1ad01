"""Choose how to sum a chain's product, by a guess at the time that each way would take."""

from contextlib import suppress

import numpy as np

from inma._base.kernels.elimination import Elimination
from inma._base.limits import MAX_LATTICE_CELLS, MAX_LATTICE_WORK, TooCostly
from inma._base.typing import Floats
from inma._filter.banded_product import BandedProduct, check_work
from inma._filter.bands import Bands, shares_in_bands
from inma._filter.chain import Chain, Lattice
from inma._filter.matrix_product import MatrixProduct
from inma._filter.product import Product

AnyProduct = Product | BandedProduct | MatrixProduct

# Rough costs, in terms of a sum over whole tables: of a cell in one of those, and of a term and a
# table in bands. Tables with fewer nodes than the last number for each variable are taken whole.
_CELL_COST, _TERM_COST, _TABLE_COST, _FEW_NODES = 8, 30, 40_000, 60
# A table is sampled at about this many nodes of a variable, and only if that saves so much.
_SAMPLED_NODES, _SAMPLING_COST = 150, 1_500_000


def cheaper_product(
    chain: Chain, lattice: Lattice, bands: Bands, openings: Floats | None, patience: float = 1
) -> AnyProduct:
    """Return the chain's tables on the lattice, whole, in bands or as matrices.

    The cost may exceed the usual limit by the factor ``patience``.
    """
    wanted, sizes = np.append(chain.first_table_of_step, chain.closings), np.diff(lattice.starts)
    kernel = Elimination(chain.members, lattice, wanted)
    work, most = np.asarray(kernel.work), patience * MAX_LATTICE_WORK * max(len(chain.before), 200)
    terms, whole, costs, is_sampled = work, work.sum(), np.zeros(len(work)), work < 0
    is_grid = np.any(bands.slack)
    if sizes.max(initial=0) > _FEW_NODES:
        for block in chain.blocks:
            costs[block.tables] = block.factor.cost
        own_sizes = np.append(sizes, 1.0)[chain.members]
        whole += (_CELL_COST + costs) @ own_sizes.prod(axis=1)
        terms = work * shares_in_bands(chain, lattice, bands)
        may_sample = (work == own_sizes.prod(axis=1)) & ((chain.members >= 0).sum(axis=1) == 2)
        may_sample &= chain.may_be_smooth and not is_grid
        spared = terms * may_sample * (1 - _SAMPLED_NODES / sizes[chain.members.max(axis=1)])
        is_sampled = (_TERM_COST + costs) * spared > _SAMPLING_COST
        terms -= spared * is_sampled
    # Bands list a table's terms all at once, and on a grid keep them. Their number is a guess.
    fits = max(16 * terms[~is_sampled].max(), 3 * terms.sum() * is_grid) < MAX_LATTICE_CELLS
    banded = (_TERM_COST + costs) @ terms + _TABLE_COST * len(work)
    is_cheaper = fits and banded + _SAMPLING_COST * is_sampled.sum() < whole
    if work.sum() <= most and not (is_cheaper or np.any(bands.blur)):
        with suppress(TooCostly):  # bands do not hold all the tables at once
            return Product(chain, lattice, kernel, openings)
    if chain.has_joint_state and not (fits or is_grid):
        with suppress(TooCostly):
            return MatrixProduct(chain, lattice, bands, openings)
    check_work(terms.sum(), most)
    return BandedProduct(chain, lattice, bands, openings, is_sampled, int(terms.sum()), most)
