"""Invert a characteristic function on only as many counts as the distribution's shape needs.

The fast Fourier transform on every h-th count of a window is exact if the characteristic function
is negligible beyond the frequency pi / h, and the distribution is negligible outside the window.
Both can be read off the result, so the grid is refined until they hold.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inma._base.limits import MAX_CELLS, TooCostly
from inma._base.pmf import Pmf
from inma._base.typing import Booleans, Floats, Integers, Numeric

Complex = NDArray[np.complexfloating[Any, Any]]
# E exp(-i t . X), given an array of frequencies t for each series. The arrays broadcast.
Characteristic = Callable[..., Complex]

# The first grid: its stride for one series and for two, and its reach, in standard deviations.
_STRIDES, _REACH = (0.05, 0.25), 9.5
# A pair's grid is sheared if the first count leaves less than this share of the second's variance,
# but still enough for the probabilities to be smooth between the counts.
_NARROW, _SMOOTH = 0.1, 100
# The window reaches further by so many counts, and to the right by so many times the variance over
# the mean, for skewness. Where it proves too short it grows by a factor.
_COUNTS, _SKEWNESS, _GROWTH = 5, 25, 1.3
# Probabilities and Fourier coefficients below this are taken as zero. The coefficients must be so
# above this frequency, in cycles for each node, which is a little short of the highest.
_NEGLIGIBLE, _HIGH_FREQUENCY = 1e-13, 0.42
# A phase across the window that is no simple share of a turn, so that no peak can hide from it.
_ODD_PHASE = 3.9
# The function shows the variance where its logarithm has fallen by this: above rounding, and before
# higher moments matter.
_FIRST_FALL = 1e-4
_MOST_CELLS = MAX_CELLS // 2
# The frequencies at which the function shows its mean and variance.
_SCAN = 2.0 ** -np.arange(1, 30)


def margin(pmf: Floats, axis: int) -> Floats:
    """Sum a joint table over every series but one."""
    return pmf if pmf.ndim == 1 else np.asarray(pmf.sum(axis=1 - axis))


def support_length(pmf: Floats, axis: int) -> int:
    """Return how many counts along an axis leave less than 1e-13 beyond them."""
    return int(pmf.shape[axis] - margin(pmf, axis)[::-1].cumsum().searchsorted(_NEGLIGIBLE))


def pmf_from_pgf(
    pgf: Callable[[Sequence[Numeric]], Numeric], means: Floats, variances: Floats
) -> Floats:
    """Return the probabilities of all the counts from zero, as far as they matter."""
    invert, zero = Inverter(len(means), (means, variances)), np.zeros(len(means), np.int64)
    table = invert(lambda *angles: pgf([np.exp(-1j * angle) for angle in angles]), zero).table
    return table[tuple(slice(support_length(table, j)) for j in range(len(means)))]


class Inverter:
    """Inverts like distributions one after another, each from the grid that the last one needed.

    Given the means and variances as ``dense``, its grid has every count from zero.
    """

    def __init__(self, n_series: int, dense: tuple[Floats, Floats] | None = None) -> None:
        self._dense = dense
        self._strides = np.full(n_series, 0.0 if dense else _STRIDES[n_series - 1])
        self._widening = np.ones(n_series)

    def __call__(self, function: Characteristic, through: Integers) -> Pmf:
        """Return the distribution, on a grid that would pass ``through`` some counts."""
        n_series = len(through)
        means, variances, shear = (*self._dense, 0.0) if self._dense else _shape(function, n_series)
        reach = _REACH * np.sqrt(variances) + _COUNTS
        skewness = _SKEWNESS * variances / (np.abs(means) + 1) * (not shear)
        lowest = np.array([0, -np.inf]) if shear else 0
        while True:
            strides = np.maximum(self._strides * np.sqrt(variances), 1).astype(np.int64)
            low = np.maximum(means - self._widening * reach, lowest) * (not self._dense)
            first = np.floor((low - through) / strides).astype(np.int64) * strides + through
            sizes = _fast((means + self._widening * (reach + skewness) - first) / strides)
            if math.prod(sizes) > _MOST_CELLS:
                raise TooCostly(
                    f"a distribution would need more than {_MOST_CELLS:,} probabilities"
                )
            spectrum = _spectrum(function, first, strides, sizes, shear)
            if (rough := _is_rough(spectrum, sizes) & (strides > 1)).any():
                self._strides[rough] /= 2
                continue
            table = np.fft.irfftn(spectrum, sizes, range(n_series))
            # Rounding shows in the negative entries.
            table[table < max(1e-15 * table.max(), -4 * table.min())] = 0.0
            grids = tuple(map(np.arange, first, first + strides * sizes, strides))
            if not (cut := _is_cut(function, grids, table, shear)).any():
                pmf = Pmf(grids, table / strides.prod(), shear)
                return pmf if self._dense else _trimmed(pmf)
            self._widening[cut] *= _GROWTH


def _is_cut(
    function: Characteristic, grids: tuple[Integers, ...], masses: Floats, shear: float
) -> Booleans:
    """Mark the axes whose window is too short. What lies beyond one end comes round at the other.

    A tail then leaves no empty end. A distant peak may land anywhere, but changes the function at a
    frequency between those of the grid.
    """
    marks, rounding = [], 1e-9 + 10 * abs(masses.sum() - 1)
    for axis, (counts, direction) in enumerate(zip(grids, [[1, 0], [-shear, 1]], strict=False)):
        along, angle = margin(masses, axis), _ODD_PHASE / np.ptp(counts)
        expected = function(*angle * np.array(direction)[: len(grids), None]).item()
        is_moved = abs(along @ np.exp(-1j * angle * counts) - expected) > rounding
        marks.append(is_moved or along[-1 - len(along) // 20 :].sum() > _NEGLIGIBLE)
    return np.array(marks)


def _trimmed(pmf: Pmf) -> Pmf:
    """Drop the empty ends of the grid, and the nodes below zero."""
    kept = []
    for axis, counts in enumerate(pmf.counts):
        is_count = (counts >= 0) | (axis == 1 and pmf.shear != 0)
        at = np.flatnonzero(margin(pmf.table, axis) * is_count)
        kept.append(slice(at[0], at[-1] + 1))
    nodes = tuple(counts[at] for counts, at in zip(pmf.counts, kept, strict=True))
    return Pmf(nodes, pmf.table[tuple(kept)].copy(), pmf.shear)


def transform(pair: Pmf, first: Floats, second: Floats) -> Complex:
    """Return the characteristic function of a pair that is smooth on its even grid."""

    def waves(nodes: Integers, angles: Floats) -> Complex:
        # Beyond its highest frequency, a grid would repeat the lowest.
        resolved = np.abs(angles) * np.ptp(nodes[:2]) <= np.pi + 1e-9
        return np.asarray(np.exp(-1j * angles[..., None] * nodes) * resolved[..., None])

    by_first = waves(pair.counts[1], second) @ pair.masses.T
    if first.ndim == 2 and first.shape[1] == 1:  # an ordinary grid of frequencies
        return np.asarray(waves(pair.counts[0], first[:, 0]) @ by_first[0].T)
    return np.asarray(np.einsum("...i,...i", waves(pair.counts[0], first), by_first))


def _shape(function: Characteristic, n_series: int) -> tuple[Floats, Floats, float]:
    """Return rough means and variances along the axes of a grid, and the shear that it needs."""
    units = np.eye(n_series)
    means = -np.angle(function(*units * _SCAN[-1])) / _SCAN[-1]
    variances = _variances(function, units)
    if n_series == 2 and variances.min() > _SMOOTH / _NARROW:
        sds = np.sqrt(variances)
        slope = float((_variances(function, 1 / sds[None])[0] / 2 - 1) * sds[1] / sds[0])
        (rest,) = _variances(function, np.array([[-slope, 1.0]]))
        if _SMOOTH < rest < _NARROW * variances[1]:
            return means - [0, slope * means[0]], np.array([variances[0], rest]), slope
    return means, variances, 0.0


def _variances(function: Characteristic, directions: Floats) -> Floats:
    """Return the variance along each row, from where the function has just begun to fall."""
    steps = _SCAN / np.abs(directions).max(axis=1, keepdims=True)
    falls = -np.log(np.abs(function(*directions.T[..., None] * steps)) + 1e-300)
    at = np.arange(len(directions)), (falls < _FIRST_FALL).argmax(axis=1)
    return np.asarray(np.maximum(2 * falls[at] / steps[at] ** 2, 0))


def _fast(sizes: Floats) -> list[int]:
    """Round up to lengths with small prime factors."""
    units = 2 ** np.floor(np.log2(np.maximum(sizes / 4, 2)))
    return [int(size) for size in np.ceil(sizes / units) * units]


def _spectrum(
    function: Characteristic, first: Integers, strides: Integers, sizes: list[int], shear: float
) -> Complex:
    """Return the transform of the probabilities from ``first`` on, as `numpy.fft.rfftn` would."""
    cycles = list(map(np.fft.fftfreq, sizes[:-1], strides[:-1]))
    cycles.append(np.fft.rfftfreq(sizes[-1], strides[-1]))
    angles = np.ix_(*(2 * np.pi * each for each in cycles))
    shift = np.exp(1j * sum(start * angle for start, angle in zip(first, angles, strict=True)))
    by_series = (angles[0] - shear * angles[1], angles[1]) if shear else angles
    return np.asarray(shift * function(*by_series))


def _is_rough(spectrum: Complex, sizes: list[int]) -> Booleans:
    """Mark the axes whose highest frequencies matter."""
    places = np.argwhere(np.abs(spectrum) > _NEGLIGIBLE)
    return np.asarray(np.minimum(places, sizes - places).max(axis=0) / sizes > _HIGH_FREQUENCY)
