"""Thinning of several counts at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import ClassVar

import numpy as np

from inma._base import special
from inma._base.domains import PROBABILITY, Domains, check_number, check_rng
from inma._base.typing import Floats, Integers, Numeric, Seed
from inma.distributions import JointLaw, _binomials
from inma.distributions._parameters import Parametrised, on_support, unchecked
from inma.operators._thinning import BinomialThinning, check_counts


def _check_vectors(counts: Numeric, length: int, *, single: bool = False) -> Integers:
    checked = check_counts(counts)
    if checked.shape[-1:] != (length,) or (single and checked.ndim > 1):
        expected = f"({length},)" if single else f"(..., {length})"
        raise ValueError(f"counts has the shape {checked.shape}, but must have {expected}.")
    return checked


@dataclass(frozen=True)
class BivariateBinomialThinning(Parametrised):
    r"""Binomial thinning of two counts whose individuals survive in correlated pairs.

    The first :math:`\min(X_1, X_2)` individuals of each count are paired, and the rest survive
    independently (Scotto and others, 2014). Given the counts, the result is a
    :class:`~inma.distributions.BivariateBinomialII` with covariance

    .. math:: \phi \sqrt{\beta_1 \beta_2 (1 - \beta_1)(1 - \beta_2)} \, \min(X_1, X_2).

    Parameters
    ----------
    beta1, beta2 : float
        The probabilities of survival.
    phi : float
        The correlation within a pair, inside :meth:`admissible_range`.

    Examples
    --------
    >>> from inma.operators import BivariateBinomialThinning
    >>> BivariateBinomialThinning(0.5, 0.5, phi=-0.5).covariance([8, 4]).tolist()
    [[2.0, -0.5], [-0.5, 1.0]]
    >>> [round(end, 3) for end in BivariateBinomialThinning.admissible_range(0.6, 0.7)]
    [-0.535, 0.802]
    """

    beta1: float
    beta2: float
    phi: float
    domains: ClassVar[Domains] = {
        "beta1": PROBABILITY,
        "beta2": PROBABILITY,
        "phi": _binomials.CORRELATION,
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        _binomials.check_correlation("phi", self.phi, self.beta1, self.beta2)

    @staticmethod
    def admissible_range(beta1: float, beta2: float) -> tuple[float, float]:
        """Return the lowest and the highest ``phi`` for these probabilities of survival."""
        return _binomials.correlation_range(
            check_number("beta1", beta1, PROBABILITY), check_number("beta2", beta2, PROBABILITY)
        )

    def pmf(self, k1: Numeric, k2: Numeric, counts: Sequence[int]) -> Numeric:
        """Return the probability that thinning the pair ``counts`` gives ``(k1, k2)``."""
        return _thinned_pair(self, _check_vectors(counts, 2, single=True)).pmf(k1, k2)

    def pgf(self, s1: Numeric, s2: Numeric, counts: Sequence[int]) -> Numeric:
        """Return the joint probability generating function of the thinned pair."""
        return _thinned_pair(self, _check_vectors(counts, 2, single=True)).pgf(s1, s2)

    def mean(self, counts: Sequence[int]) -> Floats:
        """Return the two means of the thinned pair."""
        return _thinned_pair(self, _check_vectors(counts, 2, single=True)).mean

    def covariance(self, counts: Sequence[int]) -> Floats:
        """Return the covariance matrix of the thinned pair."""
        return _thinned_pair(self, _check_vectors(counts, 2, single=True)).covariance

    def sample(self, counts: Numeric, *, rng: Seed = None) -> Integers:
        """Thin each pair in ``counts``, an array with the shape ``(..., 2)``."""
        checked = _check_vectors(counts, 2)
        return thin_pairs(self, checked.reshape(-1, 2), check_rng(rng)).reshape(checked.shape)


def _thinned_pair(operator: BivariateBinomialThinning, pairs: Integers) -> JointLaw:
    """Return the distribution of the result, for a pair of counts or for each row of them."""
    sizes = {"size1": pairs.T[0], "size2": pairs.T[1], "pairs": np.minimum(*pairs.T)}
    chances = {"alpha1": operator.beta1, "alpha2": operator.beta2, "phi": operator.phi}
    return unchecked(_binomials.BivariateBinomialII, **sizes, **chances)


def thin_pairs(
    operator: BivariateBinomialThinning, pairs: Integers, rng: np.random.Generator
) -> Integers:
    """Thin each row of ``pairs``."""
    return _thinned_pair(operator, pairs).sample(len(pairs), rng=rng)


def pair_table(operator: BivariateBinomialThinning, sizes: Sequence[int], in_logs: bool) -> Floats:
    """Tabulate by both counts, both results (each with a summed-out slot) and parameter point."""
    count1, count2 = np.indices(sizes[:2]).reshape(2, -1)
    earlier = (count1 - (count1 >= count2)) * sizes[1] + count2 - (count2 >= count1)
    alone = np.where(count1 > count2, _binomials.FIRST_ALONE, _binomials.SECOND_ALONE)
    recipe = np.column_stack([earlier, np.where(count1 == count2, _binomials.PAIRED, alone)])
    chances = _binomials.trial_chances(operator.beta1, operator.beta2, operator.phi)
    table = special.presence_table(recipe, chances, sizes[2:], in_logs)
    return table.reshape(*sizes[:2], *table.shape[1:])


@dataclass(frozen=True)
class MatrixThinning:
    r"""The counterpart of a matrix product, made of independent binomial thinnings.

    .. math:: (A \circ X)_i = \sum_j a_{ij} \circ X_j

    Parameters
    ----------
    matrix : array_like
        A square matrix of probabilities, :math:`A`.

    Examples
    --------
    >>> from inma.operators import MatrixThinning
    >>> MatrixThinning([[0.5, 0.25], [0.0, 0.5]]).mean([4, 8]).tolist()
    [4.0, 4.0]
    """

    matrix: Sequence[Sequence[float]]

    def __post_init__(self) -> None:
        entries = np.asarray(self.matrix, dtype=object)
        if entries.ndim != 2 or entries.shape[0] != entries.shape[1]:
            raise ValueError(f"matrix has the shape {entries.shape}, but must be square.")
        rows = tuple(
            tuple(check_number(f"matrix[{i}][{j}]", a, PROBABILITY) for j, a in enumerate(row))
            for i, row in enumerate(entries)
        )
        object.__setattr__(self, "matrix", rows)

    def pmf(self, k: Numeric, counts: Sequence[int]) -> Numeric:
        """Return the probability that thinning ``counts`` gives ``k``, of shape ``(..., d)``."""
        given = self._single(counts)
        valid, results = on_support(k)
        results = _check_vectors(results, len(given))
        chance = valid.all(axis=-1) * 1.0
        for row, result in zip(self.matrix, np.moveaxis(results, -1, 0), strict=True):
            terms = zip(row, given, strict=True)
            laws = [BinomialThinning(a).pmf(np.arange(x + 1), x) for a, x in terms]
            law = np.append(reduce(np.convolve, laws), 0.0)
            chance = chance * law[np.minimum(result, len(law) - 1)]
        return chance

    def pgf(self, s: Numeric, counts: Sequence[int]) -> Numeric:
        """Return the joint probability generating function at ``s``, of shape ``(..., d)``."""
        units = 1 - np.array(self.matrix) * (1 - np.asarray(s)[..., None])
        return np.prod(units ** self._single(counts), axis=(-2, -1))

    def mean(self, counts: Sequence[int]) -> Floats:
        """Return the means of the result, which are the ordinary matrix product."""
        return np.asarray(np.array(self.matrix) @ self._single(counts), dtype=float)

    def covariance(self, counts: Sequence[int]) -> Floats:
        """Return the covariance matrix of the result, which is diagonal."""
        chances = np.array(self.matrix)
        return np.diag(chances * (1 - chances) @ self._single(counts))

    def sample(self, counts: Numeric, *, rng: Seed = None) -> Integers:
        """Thin each vector in ``counts``, an array with the shape ``(..., d)``."""
        given = _check_vectors(counts, len(self.matrix))[..., None, :]
        return np.asarray(check_rng(rng).binomial(given, self.matrix).sum(axis=-1))

    def _single(self, counts: Sequence[int]) -> Integers:
        return _check_vectors(counts, len(self.matrix), single=True)
