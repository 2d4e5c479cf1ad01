"""Pieces of log-probabilities that stay accurate at the edges of the parameter space."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from inma._base.kernels import thinning
from inma._base.kernels.tables import add_individuals, log_gamma
from inma._base.typing import Floats, Integers, Numeric

# Above this, differences of log-factorials would lose digits that derivatives need.
_LARGE_COUNT = 200


def aranges(first: Integers, sizes: Integers) -> Integers:
    """Return ``arange(first, first + size)`` for each pair, end to end."""
    return np.asarray(np.arange(sizes.sum()) + np.repeat(first - (sizes.cumsum() - sizes), sizes))


def log(x: Numeric) -> Numeric:
    """Return the logarithm, with no warning for the logarithm of zero."""
    with np.errstate(divide="ignore"):
        return np.log(x)


def log1p(z: Numeric) -> Numeric:
    """Return log(1 + z). NumPy's own loses the real part of a small complex argument."""
    if not np.iscomplexobj(z):
        return np.log1p(z)
    return np.log1p(z.real * (2 + z.real) + z.imag**2) / 2 + 1j * np.arctan2(z.imag, 1 + z.real)


@np.errstate(divide="ignore", invalid="ignore")
def log_power(base: Numeric, exponent: Numeric) -> Numeric:
    """Return log(base ** exponent), taking only one logarithm for each base, and 0 ** 0 as 1."""
    return np.where(exponent == 0, 0.0, exponent * np.log(base))


def log_sum(logs: Floats) -> Floats:
    """Return the logarithm of the sum, over the first axis, of numbers given as logarithms."""
    highest = np.maximum(logs.max(axis=0), -1e300)
    return np.asarray(highest + log(np.exp(logs - highest).sum(axis=0)))


def gammaln(x: Numeric) -> Numeric:
    """Return the logarithm of the gamma function, without the wait for SciPy's."""
    values = np.array(x, float, order="C")
    log_gamma(values.reshape(-1))
    return values[()]


def log_factorial(k: Numeric) -> Numeric:
    """Return log(k!), which is infinite for negative integers."""
    return gammaln(k + 1.0)


def log_rising(r: Numeric, k: Numeric) -> Numeric:
    """Return log(r (r + 1) ... (r + k - 1)).

    A difference of log-gammas loses every digit as r grows towards the Poisson limit, so large r
    takes the difference of Stirling's series, term by term.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        direct = np.where(k == 0, 0.0, gammaln(r + k) - gammaln(r))
    if np.max(r) < 200:
        return direct
    low = np.maximum(r, 200.0)
    high = low + k
    series = (1 / high - 1 / low) / 12 - (high**-3 - low**-3) / 360
    stirling = (high - 0.5) * np.log1p(k / low) + k * (np.log(low) - 1) + series
    return np.where(r < 200, direct, stirling)


def by_point(
    counts: Sequence[Numeric], parameters: Floats
) -> tuple[list[Floats], Floats, tuple[int, ...]]:
    """Lay out arrays that broadcast as `kernels.thinning` takes them, and give the result's shape.

    ``parameters`` are stacked. A last axis along which the counts do not vary holds the points.
    """
    own, shape = np.broadcast(*counts).shape, np.broadcast(*counts, parameters[0]).shape
    points, front = (shape[-1], (*shape[:-1], 1)) if own[-1:] == (1,) else (1, shape)
    zeros = np.zeros(front)
    flat = [np.add(each, zeros).ravel() for each in counts]
    if parameters[0].size != points or math.prod(parameters.shape[1:-1]) > 1:
        parameters = np.array([np.broadcast_to(each, shape) for each in parameters])
    return flat, np.ascontiguousarray(parameters).reshape(len(parameters), -1, points), shape


def _is_by_point(k: Numeric, parameter: Numeric) -> bool:
    """Tell whether counts come in a column and a parameter in a row, as the filter has them."""
    return getattr(parameter, "ndim", 0) == 1 and getattr(k, "shape", ())[-1:] == (1,)


def thinned_logpmf(spread: int, k: Numeric, count: Numeric, beta: Numeric) -> Numeric:
    """Return a log-probability of `kernels.thinning`, in a form that suits large counts."""
    if _is_by_point(k, beta) and getattr(count, "shape", ()) in ((), k.shape):
        flat = k.astype(float).ravel(), (count + np.zeros(k.shape)).ravel()
        logs = thinning.thinned(spread, *flat, beta.astype(float)[None])
        return logs.reshape(*k.shape[:-1], len(beta))
    is_row = _is_by_point(k, beta) and np.shape(count) == beta.shape
    if is_row and 2 * len(distinct := np.unique(count)) <= len(beta):
        # Points with the same count share their work, and a stencil often has few counts.
        logs = np.empty((*k.shape[:-1], len(beta)))
        for own in distinct:
            logs[..., count == own] = thinned_logpmf(spread, k, own, beta[count == own])
        return logs
    (k, count), betas, shape = by_point((k, count), np.array([beta], float))
    return thinning.thinned(spread, k, count, betas[0]).reshape(shape)[()]


def _is_large(k: Numeric) -> bool:
    return bool(np.asarray(k).max(initial=0) > _LARGE_COUNT)


def binomial_logpmf(k: Numeric, size: Numeric, chance: Numeric) -> Numeric:
    """Return the binomial log-probability for k >= 0."""
    return thinned_logpmf(1, k, size, chance)


def poisson_logpmf(k: Numeric, mean: Numeric) -> Numeric:
    """Return the Poisson log-probability for k >= 0."""
    if _is_by_point(k, mean) or _is_large(k):
        return thinned_logpmf(0, k, 1, mean)
    return log_power(mean, k) - mean - log_factorial(k)


def negative_binomial_logpmf(k: Numeric, size: Numeric, theta: Numeric) -> Numeric:
    """Return the log-probability at the mean size * theta / (1 - theta), for k >= 0."""
    if _is_large(k):
        return thinned_logpmf(-1, k, size, theta / (1 - theta))
    return log_rising(size, k) - log_factorial(k) + log_power(theta, k) + size * np.log1p(-theta)


def presence_patterns(places: int) -> list[tuple[int, ...]]:
    """List the ways to be present (1) or not (0) in each place, in binary order."""
    return list(itertools.product((0, 1), repeat=places))


def presence_table(
    recipe: Integers, chances: Floats, sizes: Sequence[int], in_logs: bool
) -> Floats:
    """Tabulate how many members of a group are present in each of several places.

    Row 0 is the empty group, and row i is row ``recipe[i, 0]`` and one more member, whose
    patterns have the probabilities ``chances[recipe[i, 1]]``. A place's axis runs over 0 to
    size - 1 and then has one more slot, which holds the sum over all its counts.
    """
    shape = [size + 1 for size in sizes]
    cells = np.indices(shape).reshape(len(shape), -1, 1)
    summed_out = cells == np.reshape(sizes, (-1, 1, 1))
    patterns = np.transpose(presence_patterns(len(shape)))[:, None, :]
    earlier = np.where(summed_out, cells, cells - patterns)
    origins = np.ravel_multi_index(tuple(earlier), shape, mode="clip")
    origins[(earlier < 0).any(axis=0)] = -1
    chances = np.maximum(chances, 0.0)  # differences of probabilities may round below zero
    table = np.full((len(recipe), len(origins), chances.shape[-1]), -np.inf if in_logs else 0.0)
    table[0, (summed_out | (cells == 0)).all(axis=0)[:, 0]] = 0.0 if in_logs else 1.0
    add_individuals(table, recipe, origins.T.copy(), log(chances) if in_logs else chances, in_logs)
    return table.reshape(len(recipe), *shape, -1)
