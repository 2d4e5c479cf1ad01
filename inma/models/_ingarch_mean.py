"""The conditional mean of an INGARCH model, through observed counts and through simulated ones."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from inma._base.censoring import MISSING, midpoints, ranges
from inma._base.covariates import at_time
from inma._base.kernels.recursion import levels
from inma._base.limits import MAX_COUNT
from inma._base.typing import Floats, Integers, Numeric, Values
from inma.models import _branching
from inma.models._mixtures import POISSON_SIZE

# A simulated mean stops here, which only keeps a runaway path finite.
_LARGEST_MEAN = 100 * MAX_COUNT
# The level's variance fades after a gap, and is ignored below this share of its mean squared.
_FORGOTTEN = 1e-16


class MeanRecursion:
    """The level is omega, plus alphas times past rates, plus betas times past levels.

    A rate is a count over its scale, and the conditional mean is the level times the scale. Under
    the log link a rate is log((count + 1) / scale), and the mean has the level's exponential.
    """

    def __init__(
        self, p: int, q: int, initial: int | None, known: tuple[float, ...] | None, is_log: bool
    ) -> None:
        self.is_log = is_log
        self._names = [f"alpha{i + 1}" for i in range(p)] + [f"beta{j + 1}" for j in range(q)]
        self._p, self._known = p, dict(zip(self._names, known or (), strict=False))
        self.initial, self.estimated = initial, [] if known else self._names

    def persistence(self, values: Values) -> Numeric:
        """Return the sum of the alphas and the betas."""
        return sum((self._known or values)[name] for name in self._names)

    def coefficients(self, values: Values) -> tuple[Floats, Floats]:
        """Return the alphas and the betas by lag and parameter point, the fewer padded with 0."""
        both = np.array(
            [(self._known or values)[name] + 0 * values["omega"] for name in self._names]
        )
        alphas, betas = np.zeros((2, max(self._p, len(both) - self._p), *both.shape[1:]))
        alphas[: self._p], betas[: len(both) - self._p] = both[: self._p], both[self._p :]
        return alphas, betas

    def means(self, values: Values, counts: Integers, rows: Integers) -> tuple[Floats, Floats]:
        """Return the means given the observed past, by time and parameter point, and their doubt.

        That is the variance which missing counts give the conditional mean, over its mean squared.
        """
        scale = values["scale"][rows] if "scale" in values else np.ones((1, len(values["omega"])))
        level, variance, _ = self._filter(values, counts, scale)
        if self.is_log:
            return np.minimum(scale * np.exp(level + variance / 2), _LARGEST_MEAN), np.expm1(
                variance
            )
        return scale * level, variance / level**2 if MISSING in counts else variance

    def _filter(
        self, values: Values, counts: Integers, scale: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return the levels' means and variances, and the state after the last count."""
        omega, state = np.array(values["omega"], float), self._state(values, counts, scale)
        dispersion = 1 / values["r"] if "r" in values else 0 * omega
        given = *ranges(counts), scale, omega, dispersion, *self.coefficients(values)
        level, variance = levels(*[*map(np.ascontiguousarray, given), state, self.is_log])
        return level, variance, state[:-1]

    def _state(self, values: Values, counts: Integers | None, scale: Floats) -> Floats:
        """Return what the time before the first count adds to each level, and then a zero."""
        weights = np.add(*self.coefficients(values))[::-1].cumsum(axis=0)[::-1]
        return np.asarray(np.r_[weights, 0 * weights[:1]] * self._start(values, counts, scale))

    def _start(self, values: Values, counts: Integers | None, scale: Floats) -> Floats:
        if self.initial is None or counts is None:
            return np.asarray(values["omega"] / (1 - self.persistence(values)))
        first = np.flatnonzero(counts != MISSING)[: self.initial]
        if len(first) < self.initial:
            raise ValueError(f"initial is {self.initial}, but y has {len(first)} observed counts.")
        total = midpoints(counts[first]).sum() + self.is_log / 2  # a half keeps the log finite
        rate = total / scale[np.minimum(first, len(scale) - 1)].sum(axis=0)
        return np.asarray(np.log(rate) if self.is_log else rate)

    def simulate(
        self, values: Values, n: int, number: int, like: Integers | None, rng: Generator
    ) -> Integers:
        """Draw series, by series and time. They are stationary, or start as those ``like`` did."""
        burn_in, state = 0, self._state(values, like, _scales(values, n))[:-1].tolist()
        if like is None:
            # Where the counts are zero, only the betas make a log level forget.
            fading = max(abs(self.persistence(values)), abs(self.coefficients(values)[1].sum()))
            burn_in = _branching.forgetting_time(fading, len(self._names), 1e-10)
        drawn = np.empty((number, n), np.int64)
        for t, _, counts in self._run(values, state, range(-burn_in, n), number, rng):
            drawn[:, max(t, 0)] = counts
        return drawn

    def futures(
        self, values: Values, counts: Integers, end: int, number: int, rng: Generator
    ) -> Iterator[tuple[int, Floats, Integers]]:
        """Yield each time after the last observed count, with each path's mean and count."""
        n = int(np.flatnonzero(counts != MISSING).max(initial=-1)) + 1
        point = {name: np.array([v]) for name, v in at_time(values, 0).items()}
        state = self._filter(point, counts[:n], _scales(values, n))[2][:, 0].tolist()
        variance = 0.0
        if MISSING in counts[:n]:  # an earlier gap leaves the state in doubt
            onward = np.append(counts[:n], -1)
            variance = self._filter(point, onward, _scales(values, n + 1))[1][n, 0]
        if self.is_log:
            state[0] += np.sqrt(variance) * rng.standard_normal(None if number == 1 else number)
        elif variance > _FORGOTTEN * state[0] ** 2:
            shape = state[0] ** 2 / variance
            factor = rng.gamma(shape, variance, None if number == 1 else number)
            state = [each * factor / max(state[0] ** 2, 1e-300) for each in state]
        return self._run(values, state, range(n, end), number, rng)

    def _run(
        self, values: Values, state: list[Numeric], times: range, number: int, rng: Generator
    ) -> Iterator[tuple[int, Floats, Integers]]:
        alphas, betas = (each.tolist() for each in self.coefficients(values))
        omega, size, scales = values["omega"], values.get("r"), _scales(values, times.stop)[:, 0]
        # One long path runs ten times as fast on Python's numbers as on arrays of one.
        shape, cap = (None, min) if number == 1 else (number, np.minimum)
        for t in times:
            scale, level = scales[min(max(t, 0), len(scales) - 1)], omega + state[0]
            mean = cap((np.exp(cap(level, 200)) if self.is_log else level) * scale, _LARGEST_MEAN)
            counts = rng.poisson(mean * rng.gamma(size, 1 / size, shape) if size else mean, shape)
            rate = np.log((counts + 1) / scale) if self.is_log else counts / scale
            state = [
                later + alpha * rate + beta * level
                for later, alpha, beta in zip([*state[1:], 0.0], alphas, betas, strict=True)
            ]
            yield t, np.atleast_1d(mean), np.atleast_1d(counts)


def widened_size(size: Numeric | None, doubt: Floats) -> Floats:
    """Return the size that gives a count its whole variance where its mean is in doubt."""
    dispersion = doubt if size is None else doubt + (1 + doubt) / size
    return np.asarray(1 / np.maximum(dispersion, 1 / POISSON_SIZE))


def _scales(values: Values, n: int) -> Floats:
    """Return a column of the first n scales, from values by time, or the one scale of all."""
    return np.asarray(np.reshape(values.get("scale", 1.0), (-1, 1))[:n])
