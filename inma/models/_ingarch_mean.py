"""The conditional mean of an INGARCH model, through observed counts and through simulated ones."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from inma._base.censoring import MISSING, midpoints, observed_length, ranges
from inma._base.kernels.recursion import levels
from inma._base.limits import MAX_COUNT
from inma._base.typing import Floats, Integers, Numeric, Values
from inma.models import _branching
from inma.models._mixtures import POISSON_SIZE

# A simulated mean stops here, which only keeps a runaway path finite.
_LARGEST_MEAN = 100 * MAX_COUNT
# The level's variance fades after a gap, and is ignored below this share of its mean squared.
_FORGOTTEN = 1e-16

# One time after another, with the mean and the count of each simulated path.
_Steps = Iterator[tuple[int, Floats, Integers]]


def coefficient_names(model: Any) -> list[str]:
    """Return the names of the alphas and then of the betas."""
    return [f"alpha{i + 1}" for i in range(model.p)] + [f"beta{j + 1}" for j in range(model.q)]


def coefficients(model: Any, values: Values) -> Sequence[Numeric]:
    """Return the alphas and then the betas, whether known or estimated."""
    return model.known or [values[name] for name in coefficient_names(model)]


class MeanRecursion:
    """The level is omega, plus alphas times past rates, plus betas times past levels.

    A rate is a count over its scale, and the conditional mean is the level times the scale. Under
    the log link a rate is log((count + 1) / scale), and the mean has the level's exponential.

    The ``values`` are a batch of points with each time's row of covariates in ``rows`` or, for
    whatever draws, one point by time.
    """

    def __init__(self, model: Any, values: Values, rows: Integers | slice = slice(None)) -> None:
        self._model, self._is_log, self.size = model, model.link == "log", values.get("r")
        self._omega, n_points = np.array(values["omega"], float, ndmin=1), np.size(values["omega"])
        both = np.array([each + 0 * self._omega for each in coefficients(model, values)])
        # By lag and parameter point, the fewer padded with 0.
        self.alphas, self.betas = np.zeros((2, max(model.p, model.q), n_points))
        self.alphas[: model.p], self.betas[: model.q] = both[: model.p], both[model.p :]
        self.persistence = both.sum(axis=0)
        self._scales = np.ones((1, n_points))  # by time, or one row for all
        if "scale" in values:
            self._scales = np.ascontiguousarray(values["scale"].reshape(-1, n_points)[rows])

    def means(self, counts: Integers) -> tuple[Floats, Floats]:
        """Return the means given the observed past, by time and parameter point, and their doubt.

        That is the variance which missing counts give the conditional mean, over its mean squared.
        """
        level, variance, _ = self._filter(counts)
        if self._is_log:
            means = self._scales * np.exp(level + variance / 2)
            return np.minimum(means, _LARGEST_MEAN), np.expm1(variance)
        return self._scales * level, variance / level**2 if MISSING in counts else variance

    def _filter(self, counts: Integers) -> tuple[Floats, Floats, Floats]:
        """Return the levels' means and variances, and the state after the last count."""
        dispersion = 0 * self._omega + (0 if self.size is None else 1 / self.size)
        parameters, state = (self._omega, dispersion, self.alphas, self.betas), self._start(counts)
        return *levels(*ranges(counts), self._scales, *parameters, state, self._is_log), state

    def _start(self, counts: Integers | None) -> Floats:
        """Return the first state: what earlier times add to each coming level, and then a zero."""
        level, initial = self._omega / (1 - self.persistence), self._model.initial
        if initial and counts is not None:
            first = np.flatnonzero(counts != MISSING)[:initial]
            if len(first) < initial:
                raise ValueError(f"initial is {initial}, but y has {len(first)} observed counts.")
            total = midpoints(counts[first]).sum() + self._is_log / 2  # a half keeps the log finite
            rate = total / self._scales.take(first, axis=0, mode="clip").sum(axis=0)
            level = np.log(rate) if self._is_log else rate
        weights = (self.alphas + self.betas)[::-1].cumsum(axis=0)[::-1]
        return np.asarray(np.r_[weights, 0 * weights[:1]] * level)

    def simulate(self, n: int, number: int, like: Integers | None, rng: Generator) -> Integers:
        """Draw series, by series and time. They are stationary, or start as those ``like`` did."""
        burn_in, state = 0, self._start(like)[:-1, 0].tolist()
        if like is None:
            # Where the counts are zero, only the betas make a log level forget.
            fading = max(abs(self.persistence.item()), abs(self.betas.sum()))
            burn_in = _branching.forgetting_time(fading, self._model.p + self._model.q, 1e-10)
        drawn = np.empty((number, n), np.int64)
        for t, _, counts in self._run(state, range(-burn_in, n), number, rng):
            drawn[:, max(t, 0)] = counts
        return drawn

    def futures(self, counts: Integers, end: int, number: int, rng: Generator) -> _Steps:
        """Simulate from the time after the last observed count."""
        n = observed_length(counts)
        state = self._filter(counts[:n])[2][:-1, 0].tolist()
        # An earlier gap leaves the state in doubt.
        has_gap = MISSING in counts[:n]
        variance = self._filter(np.append(counts[:n], MISSING))[1][n, 0] if has_gap else 0.0
        if self._is_log:
            state[0] += np.sqrt(variance) * rng.standard_normal(None if number == 1 else number)
        elif variance > _FORGOTTEN * state[0] ** 2:
            shape = state[0] ** 2 / variance
            factor = rng.gamma(shape, variance, None if number == 1 else number)
            state = [each * factor / max(state[0] ** 2, 1e-300) for each in state]
        return self._run(state, range(n, end), number, rng)

    def _run(self, state: list[Numeric], times: range, number: int, rng: Generator) -> _Steps:
        alphas, betas = self.alphas[:, 0].tolist(), self.betas[:, 0].tolist()
        omega, size, scales = self._omega.item(), self.size, self._scales[:, 0]
        # One long path runs ten times as fast on Python's numbers as on arrays of one.
        shape, cap = (None, min) if number == 1 else (number, np.minimum)
        for t in times:
            scale, level = scales[min(max(t, 0), len(scales) - 1)], omega + state[0]
            mean = cap((np.exp(cap(level, 200)) if self._is_log else level) * scale, _LARGEST_MEAN)
            counts = rng.poisson(mean * rng.gamma(size, 1 / size, shape) if size else mean, shape)
            rate = np.log((counts + 1) / scale) if self._is_log else counts / scale
            state = [
                later + alpha * rate + beta * level
                for later, alpha, beta in zip([*state[1:], 0.0], alphas, betas, strict=True)
            ]
            yield t, np.atleast_1d(mean), np.atleast_1d(counts)


def widened_size(size: Numeric | None, doubt: Floats) -> Floats:
    """Return the size that gives a count its whole variance where its mean is in doubt."""
    dispersion = doubt if size is None else doubt + (1 + doubt) / size
    return np.asarray(1 / np.maximum(dispersion, 1 / POISSON_SIZE))
