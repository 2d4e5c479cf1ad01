"""A model that a user defines by its transition probabilities."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from inma._base.domains import Domains, Interval, check_integer, repeatable_rng, value_inside
from inma._base.limits import MAX_LAG, NoTransition
from inma._base.predictive import Predictive
from inma._base.typing import Floats, Integers, Numeric, Values
from inma.models._blocks import Block
from inma.models._conditional import RecursiveLikelihood
from inma.models._family import Family, SampleSummary
from inma.models._model import Model, implements
from inma.models._transitions import Transitions, after_observed

# A search starts from the likeliest of this many scattered points, whose odds within each domain
# lie between the reciprocal of the second number and itself.
_STARTS, _ODDS = 30, 7.0
# A simulation discards this many steps, which leaves 4e-5 of its start at a correlation of 0.99.
_BURN_IN = 1000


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
        return Transitions(self.model, values).predict(counts, times, rng)

    def draw_paths(
        self, values: Values, counts: Integers, steps: int, number: int, rng: Generator
    ) -> Integers:
        transitions = Transitions(self.model, values)
        ((pasts, weights),) = transitions.pasts_at(counts, np.array([len(counts)]), rng)
        starts = rng.choice(pasts, number, p=weights)
        return np.array([transitions.walk(past, rng.random(steps)) for past in starts])
