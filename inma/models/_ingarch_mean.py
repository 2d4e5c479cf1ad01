"""The conditional mean of an INGARCH model, through observed counts and through simulated ones."""

from collections.abc import Iterator
from typing import Self

import numpy as np

from inma._base.covariates import NO_COVARIATES, at_time
from inma._base.kernels.recursion import levels
from inma._base.limits import MAX_COUNT
from inma._base.typing import Floats, Integers, Numeric, Values
from inma.models import _branching
from inma.models._mixtures import log_mass, log_mass_at_own_mean, log_mass_ratio

# Parameter points are evaluated in batches of about this many means, which stay in the cache.
_BATCH_CELLS = 100_000
# The level's variance fades after a gap, and is ignored below this share of its mean squared.
_FORGOTTEN = 1e-16


class MeanRecursion:
    """The level is omega, plus alphas times past rates, plus betas times past levels.

    A rate is a count over its scale, and the conditional mean is the level times the scale.
    """

    def __init__(
        self, p: int, q: int, initial: int | None, known: tuple[float, ...] | None
    ) -> None:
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
        return scale * level, variance / level**2 if counts.min(initial=0) < 0 else variance

    def _filter(
        self, values: Values, counts: Integers, scale: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return the levels' means and variances, and the state after the last count."""
        rates = np.where(counts < 0, np.nan, counts)[:, None] / scale
        omega, state = np.array(values["omega"], float), self._state(values, counts, scale)
        dispersion = 1 / values["r"] if "r" in values else 0 * omega
        given = rates, scale, omega, dispersion, *self.coefficients(values)
        level, variance = levels(*[*map(np.ascontiguousarray, given), state])
        return level, variance, state[:-1]

    def _state(self, values: Values, counts: Integers | None, scale: Floats) -> Floats:
        """Return what the time before the first count adds to each level, and then a zero."""
        weights = np.add(*self.coefficients(values))[::-1].cumsum(axis=0)[::-1]
        return np.asarray(np.r_[weights, 0 * weights[:1]] * self._start(values, counts, scale))

    def _start(self, values: Values, counts: Integers | None, scale: Floats) -> Floats:
        if self.initial is None or counts is None:
            return np.asarray(values["omega"] / (1 - self.persistence(values)))
        first = np.flatnonzero(counts >= 0)[: self.initial]
        if len(first) < self.initial:
            raise ValueError(f"initial is {self.initial}, but y has {len(first)} observed counts.")
        return np.asarray(
            counts[first].sum() / scale[np.minimum(first, len(scale) - 1)].sum(axis=0)
        )

    def simulate(
        self, values: Values, n: int, number: int, like: Integers | None, rng: np.random.Generator
    ) -> Integers:
        """Draw series, by series and time. They are stationary, or start as those ``like`` did."""
        burn_in, state = 0, self._state(values, like, _scales(values, n))[:-1].tolist()
        if self.initial is None or like is None:
            burn_in = _branching.forgetting_time(self.persistence(values), len(self._names), 1e-10)
        drawn = np.empty((number, n), np.int64)
        for t, _, counts in self._run(values, state, range(-burn_in, n), number, rng):
            drawn[:, max(t, 0)] = counts
        return drawn

    def futures(
        self, values: Values, counts: Integers, end: int, number: int, rng: np.random.Generator
    ) -> Iterator[tuple[int, Floats, Integers]]:
        """Yield each time after the last observed count, with each path's mean and count."""
        n = int(np.flatnonzero(counts >= 0).max(initial=-1)) + 1
        point = {name: np.array([v]) for name, v in at_time(values, 0).items()}
        state = self._filter(point, counts[:n], _scales(values, n))[2][:, 0].tolist()
        variance = 0.0
        if counts[:n].min(initial=0) < 0:  # an earlier gap leaves the state in doubt
            onward = np.append(counts[:n], -1)
            variance = self._filter(point, onward, _scales(values, n + 1))[1][n, 0]
        if variance > _FORGOTTEN * state[0] ** 2:
            shape = state[0] ** 2 / variance
            factor = rng.gamma(shape, variance, None if number == 1 else number)
            state = [each * factor / max(state[0] ** 2, 1e-300) for each in state]
        return self._run(values, state, range(n, end), number, rng)

    def _run(
        self,
        values: Values,
        state: list[Numeric],
        times: range,
        number: int,
        rng: np.random.Generator,
    ) -> Iterator[tuple[int, Floats, Integers]]:
        alphas, betas = (each.tolist() for each in self.coefficients(values))
        omega, size, scales = values["omega"], values.get("r"), _scales(values, times.stop)[:, 0]
        # One long path runs ten times as fast on Python's numbers as on arrays of one.
        shape, cap = (None, min) if number == 1 else (number, np.minimum)
        for t in times:
            scale, level = scales[min(max(t, 0), len(scales) - 1)], omega + state[0]
            mean = cap(level * scale, 100 * MAX_COUNT)  # which only keeps a runaway path finite
            counts = rng.poisson(mean * rng.gamma(size, 1 / size, shape) if size else mean, shape)
            state = [
                later + alpha * counts / scale + beta * level
                for later, alpha, beta in zip([*state[1:], 0.0], alphas, betas, strict=True)
            ]
            yield t, np.atleast_1d(mean), np.atleast_1d(counts)


def widened_size(size: Numeric | None, doubt: Floats) -> Floats:
    """Return the size that gives a count its whole variance where its mean is in doubt."""
    dispersion = doubt if size is None else doubt + (1 + doubt) / size
    return np.asarray(1 / np.maximum(dispersion, _FORGOTTEN))


def _scales(values: Values, n: int) -> Floats:
    """Return a column of the first n scales, from values by time, or the one scale of all."""
    return np.asarray(np.reshape(values.get("scale", 1.0), (-1, 1))[:n])


class RecursiveLikelihood:
    """The sum of each observed count's log-probability. It has no infinite sum to truncate."""

    conditioned_on, is_costly, on_stencil = 0, False, None

    def __init__(
        self, recursion: MeanRecursion, counts: Integers, rows: Integers = NO_COVARIATES
    ) -> None:
        self._recursion, self._counts, self._rows = recursion, counts, rows
        self._seen = np.flatnonzero(counts >= 0)
        self._distinct, self._repeats = np.unique(counts[self._seen], return_counts=True)
        self.times, self.nobs = np.arange(len(counts)), len(self._seen)

    def notes(self) -> list[str]:
        if self.nobs == len(self._counts):
            return []
        return [
            "After a gap, a count is given the negative binomial distribution with the mean and "
            "variance that the missing counts leave it, so the likelihood is approximate."
        ]

    def __call__(self, values: Values) -> Floats:
        n_points, width = len(values["omega"]), max(_BATCH_CELLS // len(self._counts), 1)
        batches = (
            {name: value[..., first : first + width] for name, value in values.items()}
            for first in range(0, n_points, width)
        )
        return np.concatenate([self._evaluate(batch) for batch in batches])

    def _evaluate(self, values: Values) -> Floats:
        means, doubt = self._recursion.means(values, self._counts, self._rows)
        size, counts = values.get("r"), self._counts[:, None]
        if self.nobs < len(counts):
            seen = self._seen
            return np.asarray(
                log_mass(counts[seen], means[seen], widened_size(size, doubt[seen])).sum(axis=0)
            )
        shared = self._repeats @ log_mass_at_own_mean(self._distinct[:, None], size)
        return np.asarray(shared + log_mass_ratio(counts, means, size).sum(axis=0))

    def at(self, values: Values) -> float:
        return float(self(values)[0])

    def plan(self, values: Values) -> Self:
        return self

    def widen_until_stable(
        self, values: Values, plan: Self, known: float = np.nan
    ) -> tuple[float, Self]:
        return self.at(values), plan
