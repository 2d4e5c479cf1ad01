"""A model that a user defines by its transition probabilities.

A *past* holds the last counts by lag, latest first, and by series. Where some are missing it is
not known, and the possible pasts are carried forward with their probabilities.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from inma._base.censoring import MISSING
from inma._base.domains import Domains, Interval, check_integer, repeatable_rng, value_inside
from inma._base.limits import MAX_LAG, NoTransition
from inma._base.predictive import Collector, ImpossiblePast, Predictive
from inma._base.typing import Floats, Integers, Numeric, Values
from inma.models._blocks import Block
from inma.models._conditional import RecursiveLikelihood
from inma.models._family import Family, SampleSummary
from inma.models._model import Model, implements

# A search starts from the likeliest of this many scattered points, whose odds within each domain
# lie between the reciprocal of the second number and itself.
_STARTS, _ODDS = 30, 7.0
# A simulation discards this many steps, which leaves 4e-5 of its start at a correlation of 0.99.
_BURN_IN = 1000

# A table's side doubles from the first number, up to the limit for one series or for two.
_SHORTEST, _LONGEST = 16, (4096, 256)
# How far a table's sum may be from 1, and the probability that may be left out.
_TOLERANCE, _NEGLIGIBLE = 1e-6, 1e-14
# More possible pasts than this are replaced by a sample of that size.
_MOST_PASTS, _PARTICLES = 1000, 10_000

# The pasts that are possible at one time, and their probabilities.
_Pasts = tuple[Integers, Floats]


@dataclass(frozen=True, repr=False)
class Markov(Model):
    r"""The base of a model of your own, in which a count depends on the last few.

    A subclass sets ``domains`` and defines ``log_mass(self, k, past, ...)``, which returns

    .. math:: \log \Pr(X_t = k \mid X_{t-1} = \texttt{past[0]}, X_{t-2} = \texttt{past[1]}, \dots).

    ``k`` and each ``past[i]`` are equally long arrays of counts, which for two series have a row
    for each. The parameters follow by name, as floats. For known settings, such as a threshold,
    make the subclass a frozen dataclass with those fields.

    The model is fitted by maximum likelihood, conditional on the first counts and on those that
    follow a gap. Wherever it is used, its probabilities must sum to 1. It has the methods of
    :class:`Model`, but no covariates and no formulas for its moments; see :ref:`docs-own-parts`.

    Attributes
    ----------
    domains : dict
        The parameters, each with its :class:`~inma.distributions.Interval`.
    lags : int
        How many past counts matter. By default 1.
    n_series : int
        One, the default, or two.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> import inma
    >>> from inma.distributions import Interval
    >>> class INARCH(inma.Markov):
    ...     domains = {"omega": Interval(0, np.inf), "alpha": Interval(0, 1)}
    ...     def log_mass(self, k, past, omega, alpha):
    ...         return stats.poisson.logpmf(k, omega + alpha * past[0])
    >>> INARCH().fit(inma.datasets.load("polio")).params.round(2).to_dict()
    {'omega': 0.87, 'alpha': 0.36}
    """

    lags: ClassVar[int] = 1
    domains: ClassVar[Domains] = {}
    log_mass: ClassVar[Callable[..., Numeric]]

    def __init_subclass__(cls) -> None:
        # Equal models share their mathematics, and only fields tell two of a class apart.
        if "__init__" in vars(cls):
            raise TypeError(f"Make {cls.__name__} a frozen dataclass, in place of its __init__.")

    def __post_init__(self) -> None:
        check_integer("lags", self.lags, 1, MAX_LAG)
        check_integer("n_series", self.n_series, 1, 2)
        spans = self.domains.values() if isinstance(self.domains, Mapping) else ()
        if {type(span) for span in spans} != {Interval} or not hasattr(self, "log_mass"):
            raise ValueError(
                f"{type(self).__name__} must define log_mass, and set domains to a dict with an "
                "inma.distributions.Interval for each parameter."
            )


class _Likelihood(RecursiveLikelihood):
    """The product of the transitions that were observed in full."""

    def __init__(self, model: Markov, counts: Integers) -> None:
        self._model, self.conditioned_on = model, model.lags
        self.times = after_observed(counts, model.lags + 1) - 1
        self.nobs = len(self.times)
        if not self.nobs:
            raise NoTransition(f"{model!r} needs {model.lags + 1} observed counts in a row.")
        windows = counts[self.times[:, None] - np.arange(model.lags + 1)]
        self._windows, self._repeats = np.unique(windows, axis=0, return_counts=True)
        self._note = "The likelihood conditions afresh after each gap." if counts.min() < 0 else ""

    def __call__(self, values: Values) -> Floats:
        points = (dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True))
        logs = [Transitions(self._model, point).log_mass(self._windows) for point in points]
        return np.asarray(logs @ self._repeats)

    def at(self, values: Values) -> float:
        """A search may pass through any parameters, but a result is checked."""
        Transitions(self._model, values).tables(np.unique(self._windows[:, 1:], axis=0))
        return super().at(values)


@implements(Markov)
class MarkovFamily(Family):
    moments_identify = True  # there are no moments by which to look for a twin

    def __init__(self, model: Markov) -> None:
        super().__init__(model, [Block(model.domains)], [range(1, model.lags + 1)] * model.n_series)

    def guess(self, sample: SampleSummary) -> Values:
        rng, guess = repeatable_rng(None), {}
        for name, span in self.model.domains.items():
            # A parameter without an upper end may be on the scale of the counts.
            most = _ODDS + (sample.mean.max() if span.upper == np.inf else 0)
            odds = rng.permutation(np.geomspace(1 / _ODDS, most, _STARTS))
            guess[name] = np.array([value_inside(span, share) for share in odds / (1 + odds)])
        return guess

    def likelihood(self, counts: Integers, rows: Integers) -> _Likelihood:
        return _Likelihood(self.model, counts)

    def simulate(self, values: Values, n: int, rng: Generator) -> Integers:
        # Zeros may be impossible or never left, and a large count may lie beyond a bounded range.
        ones = np.ones((self.model.lags, self.n_series), np.int64)
        return Transitions(self.model, values).walk(ones, rng.random(_BURN_IN + n))[_BURN_IN:]

    def replicate(
        self, values: Values, counts: Integers, replications: int, rng: Generator
    ) -> Integers:
        """Cut one long series into pieces, which then share their burn-in and their tables."""
        return self.simulate(values, replications * len(counts), rng).reshape(-1, *counts.shape)

    def predict(
        self, values: Values, counts: Integers, rows: Integers, times: Integers, rng: Generator
    ) -> Predictive:
        transitions, collector = Transitions(self.model, values), Collector(counts, times)
        possible = transitions.pasts_at(counts, times, rng)
        for seen, (pasts, weights) in zip(counts[times], possible, strict=True):
            joint = (transitions.tables(pasts, seen.max()).T + np.log(weights)).T
            logs = np.logaddexp.reduce(joint)
            collector.add(np.exp(logs), logs)
        return collector.result(transitions.error)

    def draw_paths(
        self, values: Values, counts: Integers, steps: int, number: int, rng: Generator
    ) -> Integers:
        transitions = Transitions(self.model, values)
        ((pasts, weights),) = transitions.pasts_at(counts, np.array([len(counts)]), rng)
        starts = rng.choice(pasts, number, p=weights)
        return np.array([transitions.walk(past, rng.random(steps)) for past in starts])


def after_observed(counts: Integers, run: int) -> Integers:
    """Return the times, up to the one after the last, that follow ``run`` observed times."""
    if counts.min() < MISSING:
        raise ValueError("A Markov model takes no censored counts. Give them as missing.")
    gaps = np.r_[0, (counts == MISSING).any(axis=1).cumsum()]
    return np.flatnonzero(gaps[run:] == gaps[:-run]) + run


class Transitions:
    """Calls the user's function, and keeps the table of each past that it has met.

    ``error`` is the Monte Carlo error, once a sample has stood in for the possible pasts.
    """

    def __init__(self, model: Any, values: Values) -> None:
        self._model, self.error = model, 0.0
        self._point = {name: np.ravel(value)[0] for name, value in values.items()}
        self._tables: dict[tuple[bytes, int], Floats] = {}
        self._cdfs: dict[bytes, tuple[Floats, Integers]] = {}

    @np.errstate(all="ignore")
    def log_mass(self, windows: Integers) -> Floats:
        """Return the log-probability of each window's first counts, given the past after them."""
        by_lag = np.moveaxis(windows[..., 0] if self._model.n_series == 1 else windows, 0, -1)
        logs = np.asarray(self._model.log_mass(by_lag[0].copy(), by_lag[1:].copy(), **self._point))
        if logs.shape != (len(windows),):
            raise ValueError(
                f"The log_mass of {self._model!r} gave the shape {logs.shape} for {len(windows)} "
                "counts, but must give one number for each."
            )
        return logs

    def _table(self, past: Integers, side: int) -> Floats:
        """Return the log-probabilities from zero, on a grid that holds all the probability."""
        n_series, total = self._model.n_series, 0.0
        while side <= _LONGEST[n_series - 1] and total < 1 + _TOLERANCE:
            k = np.indices((side,) * n_series).reshape(n_series, -1).T
            logs = self.log_mass(np.hstack([k[:, None], np.tile(past, (len(k), 1, 1))]))
            total, edge = np.exp(logs).sum(), np.exp(logs[k.max(axis=1) >= side - 2]).sum()
            if abs(total - 1) < _TOLERANCE and edge < _NEGLIGIBLE:
                return logs.reshape((side,) * n_series)
            side *= 2
        point = ", ".join(f"{name}={value:.4g}" for name, value in self._point.items())
        raise ValueError(
            f"The probabilities of {self._model!r} sum to {total:.7g} after the past "
            f"{(past[:, 0] if n_series == 1 else past).tolist()}, at {point}. They must sum to 1 "
            f"over counts below {_LONGEST[n_series - 1]:,}, with a log_mass of -inf for a count "
            "that cannot occur."
        )

    def tables(self, pasts: Integers, reach: int = 0) -> Floats:
        """Stack the checked tables of several pasts. Each includes the count ``reach``."""
        side = max(_SHORTEST, 2 ** int(reach).bit_length())
        for past in pasts:
            if (past.tobytes(), side) not in self._tables:
                self._tables[past.tobytes(), side] = self._table(past, side)
        found = [self._tables[past.tobytes(), side] for past in pasts]
        stacked = np.full((len(found), *max(table.shape for table in found)), -np.inf)
        for row, table in zip(stacked, found, strict=True):
            row[tuple(map(slice, table.shape))] = table
        return stacked

    def walk(self, past: Integers, uniforms: Floats) -> Integers:
        """Draw the counts that follow a past, each by inverting its distribution function."""
        path = np.vstack([np.zeros((len(uniforms), past.shape[1]), np.int64), past])  # latest first
        for t, uniform in zip(range(len(uniforms), 0, -1), uniforms.tolist(), strict=True):
            past = path[t : t + len(past)]
            if (key := past.tobytes()) not in self._cdfs:
                pmf = np.exp(self.tables(past[None])[0])
                self._cdfs[key] = pmf[pmf > 0].cumsum()[:-1] / pmf.sum(), np.argwhere(pmf)
            cdf, outcomes = self._cdfs[key]
            path[t - 1] = outcomes[cdf.searchsorted(uniform, "right")]
        return path[::-1][len(past) :]

    def pasts_at(self, counts: Integers, times: Integers, rng: Generator) -> Iterator[_Pasts]:
        """Yield the possible pasts of each of the rising times."""
        lags, now = self._model.lags, -1
        starts = after_observed(counts, lags)
        if not (starts <= times[0]).any():
            raise ValueError(f"{self._model!r} can predict only after {lags} observed in a row.")
        for time, start in zip(times, starts[starts.searchsorted(times, "right") - 1], strict=True):
            if start > now:
                now, possible = start, (counts[None, start - lags : start][:, ::-1], np.ones(1))
            for t in range(now, time):
                possible = self._step(possible, counts[t], t, rng)
            now = time
            yield possible

    def _step(self, possible: _Pasts, seen: Integers, time: int, rng: Generator) -> _Pasts:
        """Extend each past by every count that agrees with what was seen."""
        pasts, weights = possible
        joint = (np.exp(self.tables(pasts, seen.max())).T * weights).T
        cells = np.argwhere(joint)
        cells = cells[((cells[:, 1:] == seen) | (seen == MISSING)).all(axis=1)]
        if not len(cells):
            raise ImpossiblePast(time + 1)
        chances = joint[tuple(cells.T)]
        is_kept = chances > _NEGLIGIBLE * chances.max()
        later = np.hstack([cells[is_kept, None, 1:], pasts[cells[is_kept, 0], :-1]])
        pasts, groups = np.unique(later, axis=0, return_inverse=True)
        weights = np.bincount(groups.ravel(), chances[is_kept]) / chances[is_kept].sum()
        if len(pasts) > _MOST_PASTS:
            weights = rng.multinomial(_PARTICLES, weights) / _PARTICLES
            self.error = 0.5 / _PARTICLES**0.5  # the largest standard error of a share
        return pasts[weights > 0], weights[weights > 0]
