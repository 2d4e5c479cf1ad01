"""The state-space model of the default forecast: a level, seasons and an echo, in logarithms."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache, partial

import numpy as np
from numpy.random import Generator

from inma._base import special
from inma._base.censoring import MISSING, midpoints, ranges
from inma._base.covariates import harmonic_terms
from inma._base.deferred import gammaincinv, ndtr
from inma._base.domains import Interval, check_number
from inma._base.kernels.state_space import System, follow
from inma._base.typing import Floats, Integers, Numeric, Values
from inma.models._blocks import Block
from inma.models._conditional import ConditionalFamily, RecursiveLikelihood
from inma.models._family import SampleSummary
from inma.models._mixtures import Mixtures
from inma.models._model import Model, implements

# These constants define the model, and so are part of what a saved fit means.
# With a trend, these shares of the level and of the slope are kept each period.
_LASTING, _DAMPING = 0.998, 0.98
# The usual count, a noisier one and a wild one: the chance of each, its factor on the variance of
# the noise, and what it adds to that variance.
_KINDS = np.array([[0.956, 1, 0], [0.03, 10, 0], [0.014, 1, 1.5]])
# Without a trend, this is the chance that a wild count is a lasting shift of the level.
_SHIFT = 0.3
# A season's drift is measured over a year, or over the season itself if its year is not known.
_SHORTEST_YEAR: dict[float, float] = {5: 261, 6: 313, 7: 365}
# The harmonics of a short season are equally large. Those of a long one fall, and end earlier.
_SHORT_SEASON, _MOST_HARMONICS = 7, (12, 8)
# Each period of a whole season up to this long has a volatility of its own, as weekends need.
_OWN_VOLATILITY = {5, 6, 7, 24}
# The variance of the first level is at most this, and that of the log of the long-run mean is 1.
_WIDEST_START = 4.0

# One step ahead, an epidemic is best forecast by a level that never returns, which would carry its
# peak into the summer. These limits leave quick movements to the echo, which fades. The first is
# on the level's standard deviation over a year.
_LEVEL_IN_A_YEAR = 0.7
_LIMITS = {"phi": 0.95, "rho": 1.0, "sd_slope": 0.005, "sd_season": 3.0, "drift": 0.6}

# Each prior is normal in the parameter's coordinate, with this standard deviation. Before the
# limits act, its median is the other number, times the counts' roughness if the parameter is a
# spread.
_PRIORS = {
    "sd_noise": (0.3, 1.5),
    "sd_echo": (0.4, 1.0),
    "phi": (2.3, 1.0),
    "sd_level": (0.2, 1.0),
    "rho": (49.0, 1.0),
    "sd_slope": (0.015, 1.0),
    "sd_season": (0.5, 1.5),
    "sd_detail": (0.25, 1.5),
    "sd_season2": (0.5, 1.5),
    "drift": (0.25, 1.0),
}
# Paths are drawn through gamma quantiles at these normal scores.
_SCORES = np.linspace(-6, 6, 49)


@dataclass(frozen=True, repr=False)
class StateSpace(Model):
    r"""A negative binomial count whose log mean is a sum of parts that each move at random.

    .. math:: \log \text{mean}_t = \log \omega + L_t + A_t + S_t + \text{covariates} + \text{offset}

    :math:`L_t` is a slowly moving level, :math:`A_t` an AR(1) echo of recent surprises with the
    coefficient ``phi``, and :math:`S_t` a season that changes slowly. The parameters ``sd_level``,
    ``sd_echo`` and ``sd_slope`` are the standard deviations of their steps, ``sd_noise`` is that
    of each count's own noise, and ``sd_season`` and ``sd_detail`` are the sizes of the first and
    the other harmonics, which ``drift`` by that share in a year. A few counts are outliers, and all
    the spreads follow the recent surprises.

    An approximate Kalman filter follows the parts, so forecasts allow for the error in the level
    and the season. The parameters are estimated under weak priors, which lets the model take any
    series, however short. :ref:`sec-forecasting-state-space` derives it, and :func:`auto` pools its
    forms. It has no formula for its moments, and the other methods are those of :class:`Model`.

    Parameters
    ----------
    seasons : tuple of float
        The lengths of up to two seasons, such as ``(12,)`` or ``(7, 365.25)``.
    trend : bool
        If True the level has a slope, and hardly returns to its long-run mean. If False it keeps
        the share ``rho`` of its distance from that mean, and may shift suddenly, as in an outbreak.

    Examples
    --------
    >>> import inma
    >>> fit = inma.StateSpace(seasons=(12,)).fit(inma.datasets.load("cuts"))
    >>> fit.forecast(6).median.tolist()
    [4, 3, 3, 4, 5, 5]
    """

    seasons: tuple[float, ...] = ()
    _: KW_ONLY
    trend: bool = False

    def __post_init__(self) -> None:
        lengths = self.seasons if isinstance(self.seasons, tuple | list) else (self.seasons,)
        if len(lengths) > 2 or not isinstance(self.trend, bool):
            raise ValueError("StateSpace takes up to two seasons, and True or False for trend.")
        checked = (check_number("A season", n, Interval(2, np.inf, "left")) for n in lengths)
        self._set(seasons=tuple(int(n) if n.is_integer() else n for n in sorted(checked)))


class _Logarithms(Block):
    """Positive parameters, each searched as log(v / (1 - v / limit)), where it may have a limit."""

    def __init__(self, limits: dict[str, float]) -> None:
        super().__init__({name: Interval(0, limit) for name, limit in limits.items()}, ("omega",))
        self.box = [(n, Interval(-200, 200) if n == "omega" else Interval(-15, 12)) for n in limits]

    def natural(self, x: Sequence[Numeric], earlier: Values) -> Values:
        pairs = zip(self.limits.items(), np.exp(x), strict=True)
        return {name: v / (1 + v / span.upper) for (name, span), v in pairs}

    def coordinates(self, values: Values) -> list[Numeric]:
        return [np.log(values[n] / (1 - values[n] / span.upper)) for n, span in self.limits.items()]


@lru_cache(maxsize=4)
def _design(seasons: tuple[float, ...], n: int) -> tuple[Floats, list[tuple[int, int]]]:
    """Return each state's coefficient by time, and the season and harmonic of the seasonal ones."""
    columns, harmonics = [np.tile([1.0, 0.0, 1.0, 1.0], (n, 1))], []
    for which, length in enumerate(seasons):
        terms = harmonic_terms(np.arange(n), length, min(int(length / 2), _MOST_HARMONICS[which]))
        columns += terms.values()
        harmonics += [(which, int(name[3:]) if length > _SHORT_SEASON else 1) for name in terms]
    return np.column_stack(columns), harmonics


@implements(StateSpace)
class StateSpaceFamily(ConditionalFamily):
    has_prior = True
    _last: tuple[list[bytes], Floats] = [], np.empty(0)

    def __init__(self, model: StateSpace) -> None:
        self._harmonics = _design(model.seasons, 0)[1]
        self._sizes = [
            "sd_detail" if k > 1 else "sd_season2" if which else "sd_season"
            for which, k in self._harmonics
        ]
        self._years = [
            _SHORTEST_YEAR.get(n, n) for n in (model.seasons[i] for i, _ in self._harmonics)
        ]
        self._kinds = np.column_stack([_KINDS, [0, 0, 0 if model.trend else _SHIFT]])
        self._cycle = next((int(n) for n in model.seasons[:1] if n in _OWN_VOLATILITY), 1)
        names = ["omega", "sd_noise", "sd_echo", "phi", "sd_level"]
        names.append("sd_slope" if model.trend else "rho")
        names += [*self._sizes, "drift"] if self._sizes else []
        limits = _LIMITS | {"sd_level": _LEVEL_IN_A_YEAR / np.sqrt(max(self._years, default=1))}
        # No lags, as no coefficient is fitted freely enough to take correlation out of residuals.
        super().__init__(model, [_Logarithms({n: limits.get(n, np.inf) for n in names})], [()])

    def guess(self, sample: SampleSummary) -> Values:
        raise NotImplementedError("The search starts from the prior.")

    def prior(self, counts: Integers, scales: Floats) -> tuple[Values, Values]:
        """Return each parameter's prior median, and its coordinate's standard deviation."""
        seen = counts[:, 0] != MISSING
        known, scales = midpoints(counts[seen, 0]), scales[seen]
        logs = np.log((known + 0.5) / scales)
        steps = np.abs(logs[self._cycle :] - logs[: -self._cycle])
        # The standard deviation of a log count about its neighbours, from Poisson noise up to 1.
        poisson = (known.mean() + 0.5) ** -0.5
        roughness = min(max(1.05 * np.median(steps) if len(steps) else 0.0, poisson), 1.0)
        priors = {n: (m * roughness ** n.startswith("sd"), sd) for n, (m, sd) in _PRIORS.items()}
        # Omega is only the centre of a state, which is wide itself.
        priors["omega"] = max(known.sum(), 0.5) / scales.sum(), 0.1
        medians = self.blocks[0].natural([np.log(priors[n][0]) for n in self.param_names], {})
        return medians, {name: priors[name][1] for name in self.param_names}

    def _start(self, values: Values, n: int, rows: Integers | slice = slice(None)) -> System:
        """Set the filter up for n times, from a batch of points or from one point by time."""
        values = {name: np.atleast_1d(value) for name, value in values.items()}
        omega, phi = values["omega"], values["phi"]
        decays = np.column_stack([values.get("rho", _LASTING) + 0 * phi, _DAMPING + 0 * phi, phi])
        names = "sd_level", "sd_slope", "sd_echo"
        steps = np.column_stack([values.get(name, 0 * phi) ** 2 for name in names])
        sizes = np.reshape([values[name] for name in self._sizes], (-1, len(phi))).T
        sizes = (sizes / [k for _, k in self._harmonics]) ** 2
        first = np.minimum(steps / (1 - decays**2), _WIDEST_START)
        spreads = np.column_stack([first, 1 + 0 * phi, sizes])
        state = np.zeros_like(spreads)
        state[:, 3] = np.log(omega) - 0.5  # half its variance, so that the rate's mean is omega
        drifts = sizes * np.c_[values.get("drift", phi)] ** 2 / self._years
        variances = np.column_stack([steps, 0 * phi, drifts, values["sd_noise"] ** 2])
        covariance = spreads[:, :, None] * np.eye(spreads.shape[1])
        volatility = np.zeros((len(phi), 1 + self._cycle))
        design, offsets = _design(self.model.seasons, n)[0], np.zeros((n, len(phi)))
        if "scale" in values:
            offsets = np.log(values["scale"]).reshape(-1, len(phi))[rows]
        given = design, offsets, self._kinds, variances, decays, np.log(omega)
        return System(*map(np.ascontiguousarray, (*given, state, covariance, volatility)))

    def log_terms(self, counts: Integers, rows: Integers, values: Values) -> Floats:
        """Return each count's log-probability given the past, by time and parameter point."""
        least, most = ranges(counts[:, 0])
        found = follow(self._start(values, len(counts), rows), least, most)
        return np.asarray((found[..., 0] - special.log_factorial(least)).T)

    def likelihood(self, counts: Integers, rows: Integers) -> RecursiveLikelihood:
        terms = partial(self.log_terms, counts, rows)
        return RecursiveLikelihood(lambda values: terms(values).sum(axis=0), counts, "")

    def conditional(self, values: Values, counts: Integers, rows: Integers) -> Mixtures:
        # The checks of a long series ask again for each block of times.
        key, (last_key, found) = [a.tobytes() for a in (counts, rows, *values.values())], self._last
        if key != last_key:
            (found,) = follow(self._start(values, len(counts), rows), *ranges(counts[:, 0]))
            self._last = key, found
        return Mixtures(_KINDS[:, 0], found[:, 1:2], found[:, 4:])

    def simulate(self, values: Values, n: int, rng: Generator) -> Integers:
        return np.asarray(_draw(self._start(values, n), 1, rng)[0])

    def replicate(
        self, values: Values, counts: Integers, replications: int, rng: Generator
    ) -> Integers:
        """Keep the mean and the season that the counts have shown, and draw the rest afresh."""
        system, learnt = self._start(values, len(counts)), self._start(values, len(counts))
        follow(learnt, *ranges(counts[:, 0]))
        system.state[:, 3:], system.covariance[:, 3:] = learnt.state[:, 3:], 0.0
        return _draw(system, replications, rng)

    def draw_paths(
        self, values: Values, counts: Integers, steps: int, number: int, rng: Generator
    ) -> Integers:
        system = self._start(values, len(counts) + steps)
        follow(system, *ranges(counts[:, 0]))
        return _draw(system, number, rng)


def _draw(system: System, number: int, rng: Generator) -> Integers:
    """Give each later count its forecast distribution, and the counts the states' normal copula."""
    seasonal = np.asarray(system.design)[system.time :, 3:]
    (variances,), (kept,) = np.asarray(system.variances), np.asarray(system.decays)
    (covariance,), steps = np.asarray(system.covariance), len(seasonal)
    states = rng.multivariate_normal(
        np.zeros(len(covariance)), covariance, number, check_valid="ignore", method="eigh"
    ).T
    (found,) = follow(system, *ranges(np.full(steps, MISSING)))
    errors, (level, slope, echo), sizes = seasonal @ states[3:], states[:3], found[:, 4:]
    for t, step in enumerate(np.sqrt(variances[:3] * found[:, 3:4] ** [1, 0, 1])):
        errors[t] += level + echo
        moves = step[:, None] * rng.standard_normal((3, number))
        level, slope = kept[0] * (level + slope) + moves[0], kept[1] * slope + moves[1]
        echo = kept[2] * echo + moves[2]
    whole = (1 + 0.5 / sizes[:, :1]) / sizes[:, :1]  # the variance of the usual log rate
    # The drift of the season is drawn with the noise, as if it did not last.
    drift = np.arange(steps) * (seasonal**2 @ variances[3:-1])
    rest = np.sqrt(np.maximum(whole - found[:, 2:3], 0) + drift[:, None])
    scores = (errors + rest * rng.standard_normal(errors.shape)) / np.sqrt(whole)
    kinds = np.searchsorted(_KINDS[:-1, 0].cumsum(), rng.random(errors.shape))
    rates = found[:, 1:2] * _gamma_factors(sizes, kinds, scores)
    return np.asarray(rng.poisson(rates).T[..., None])


def _gamma_factors(sizes: Floats, kinds: Integers, scores: Floats) -> Floats:
    """Turn normal scores into gamma variables of mean 1, with each time's size for its kind."""
    distinct, which = np.unique(np.exp(np.log(sizes).round(2)), return_inverse=True)
    # A gamma variable's cube root is almost linear in its normal score.
    roots = np.cbrt(gammaincinv(distinct[:, None], ndtr(_SCORES)) / distinct[:, None])
    place = np.interp(scores, _SCORES[[0, -1]], [0, len(_SCORES) - 1.001])
    rows, below = np.take_along_axis(which.reshape(sizes.shape), kinds, 1), place.astype(np.int64)
    low, high = roots[rows, below], roots[rows, below + 1]
    return np.asarray((low + (place - below) * (high - low)) ** 3)
