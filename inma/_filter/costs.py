"""Choose how to sum a chain's product, by a guess at the time that each way would take."""

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from inma._base.kernels.elimination import Elimination
from inma._base.limits import MAX_LATTICE_CELLS, MAX_LATTICE_WORK, TooCostly
from inma._base.typing import Floats
from inma._filter.banded_product import BandedProduct
from inma._filter.bands import Bands, shares_in_bands
from inma._filter.chain import Chain, Lattice
from inma._filter.linked_product import LinkedProduct, Links, links_of
from inma._filter.listed_product import check_work
from inma._filter.matrix_product import MatrixProduct
from inma._filter.product import Product

AnyProduct = Product | BandedProduct | LinkedProduct | MatrixProduct

# Rough costs, in terms of a sum over whole tables: of a cell in one of those, and of a term, a
# table and a link in bands.
_CELL_COST, _TERM_COST, _TABLE_COST, _LINK_COST = 8, 30, 40_000, 8_000
# Tables with fewer nodes for each variable are taken whole.
_FEW_NODES = 60
# A table is sampled at about this many nodes of a variable, and only if that saves so much.
_SAMPLED_NODES, _SAMPLING_COST = 150, 1_500_000


def cheaper_product(
    chain: Chain, lattice: Lattice, bands: Bands, openings: list[Floats] | None, patience: float = 1
) -> AnyProduct:
    """Return the chain's tables on the lattice, whole, in bands or as matrices.

    The cost may exceed the usual limit by the factor ``patience``.
    """
    kernel = Elimination(
        chain.members, lattice, np.append(chain.first_table_of_step, chain.closings)
    )
    work, most = np.asarray(kernel.work), patience * MAX_LATTICE_WORK * max(len(chain.before), 200)
    terms, is_sampled, saves_time, links = work, work < 0, False, None
    if np.diff(lattice.starts).max(initial=0) > _FEW_NODES or np.any(bands.blur):
        links = links_of(chain)
        terms, is_sampled, saves_time = _in_bands(chain, lattice, bands, work, links)
    # Bands list a table's terms all at once, and on a grid keep them. Their number is a guess.
    fits = max(16 * terms[~is_sampled].max(), 3 * terms.sum() * bands.is_grid) < MAX_LATTICE_CELLS
    if work.sum() <= most and not ((fits and saves_time) or np.any(bands.blur)):
        with suppress(TooCostly):  # bands do not hold all the tables at once
            return Product(chain, lattice, kernel, openings)
    if chain.has_joint_state and not (fits or bands.is_grid):
        with suppress(TooCostly):
            matrices = MatrixProduct(chain, lattice, bands, openings)
            check_work(matrices.cells, most)
            return matrices
    check_work(terms.sum(), most)
    parts = chain, lattice, bands, openings, terms, most
    return LinkedProduct(*parts, links, is_sampled) if links else BandedProduct(*parts)


def _in_bands(
    chain: Chain, lattice: Lattice, bands: Bands, work: Floats, links: Links | None
) -> tuple[Floats, NDArray[np.bool_], bool]:
    """Return each table's terms in bands, whether it is sampled, and whether bands save time."""
    sizes, costs = np.append(np.diff(lattice.starts), 1.0), np.zeros(len(work))
    for block in chain.blocks:
        costs[block.tables] = block.factor.cost
    cells, terms = sizes[chain.members].prod(axis=1), work * shares_in_bands(chain, lattice, bands)
    spared = 0 * terms
    if links and chain.may_be_smooth and not bands.is_grid:
        spared = terms * links.is_step * (1 - _SAMPLED_NODES / sizes[links.after])
    is_sampled = (_TERM_COST + costs) * spared > _SAMPLING_COST
    terms -= spared * is_sampled
    overhead = (_LINK_COST if links else _TABLE_COST) * len(work)
    overhead += _SAMPLING_COST * is_sampled.sum()
    whole = work.sum() + (_CELL_COST + costs) @ cells
    return terms, is_sampled, (_TERM_COST + costs) @ terms + overhead < whole
