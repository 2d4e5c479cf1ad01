"""What every estimator is given, and what it returns."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from inma._base.censoring import midpoints
from inma._base.counts import Labels
from inma._base.kernels import quadratic
from inma._base.moments import sample_moments
from inma._base.typing import Floats, Integers
from inma.models._family import Likelihood, SampleSummary
from inma.models._filtered import FilteredFamily
from inma.models._space import Space

Options = Mapping[str, Any]

# Autocorrelations to start from besides the sample's, in case the objective has several peaks.
_OTHER_CORRELATIONS = np.array([0.1, 0.28, 0.45])


class JTest(NamedTuple):
    """Hansen's test that all the moment conditions hold, as ``Fit.j_test`` gives it."""

    statistic: float
    df: int
    pvalue: float


@dataclass(frozen=True, eq=False)
class Problem:
    """Checked counts, the space to search, and a user's own starting point if there is one.

    Resampling and most studies need only the estimates, and go without ``with_errors``. A study
    takes them ``as_solved``, even where they rule the counts out, as the published studies do.
    """

    space: Space
    counts: Integers
    labels: Labels
    start: Floats | None = None
    with_errors: bool = True
    as_solved: bool = False
    fixed: Mapping[str, float] = field(default_factory=dict)  # the parameters to hold

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood of the counts."""
        return self.space.family.likelihood(self.counts, self.space.rows)

    @property
    def thinning_family(self) -> FilteredFamily[Any]:
        """The family, for the methods other than ML, which only thinning models have."""
        return cast(FilteredFamily[Any], self.space.family)

    def loglike(self, x: Floats) -> float:
        """Return the log-likelihood at one point."""
        return self.likelihood.at(self.space.at(x[:, None]))

    def inside(self, x: Floats, power: float = 1.0) -> Floats:
        """Keep coordinates 1 / n^power off the faces of the box, or that share of a short side."""
        lower, upper = self.space.lower, self.space.upper
        margin = np.minimum(upper - lower, 1) / len(self.counts) ** power
        return np.asarray(x.clip(lower + margin, upper - margin))

    def starts(self) -> Floats:
        """Return points to start from, a column each."""
        if self.start is not None:
            return self.start[:, None]
        space = self.space
        mean, cov = sample_moments(midpoints(self.counts), max(space.lags, default=0))
        variance, acf = np.maximum(cov[0, ..., 0].diagonal(), 1e-12), []
        for j, lags in enumerate(space.family.lags):
            others = np.ones((len(lags), 1)) * _OTHER_CORRELATIONS / max(len(lags), 1)
            acf.append(np.concatenate([cov[list(lags), j, j] / variance[j], others], axis=1))
        guess = space.family.guess(SampleSummary(mean[:, 0], variance, acf, cov[0, 0, -1, 0]))
        starts = space.start(guess).reshape(len(space.labels), -1)
        if self.fixed:
            held = space.coordinates(space.params(starts) | dict(self.fixed))
            return np.column_stack([held, starts])  # those may make the counts impossible
        return starts


class Estimate(NamedTuple):
    """The optimum and its covariance, in coordinates. NaN marks a variance that does not exist."""

    x: Floats
    covariance: Floats
    converged: bool
    nobs: int
    uncertainty: str
    notes: Sequence[str] = ()
    options: Options | None = None  # with the defaults filled in, if the method has any
    j_test: JTest | None = None
    # The weighted conditions of a moment method, as a function of a batch of points.
    conditions: Callable[[Floats], Floats] | None = None
    llf: float | None = None
    # The parameters that reached a boundary, where the estimates were then kept short of it.
    near_boundary: Collection[str] = ()


def definite_inverse(matrix: Floats) -> Floats | None:
    """Invert a symmetric matrix if it is clearly positive definite."""
    return quadratic.definite_inverse(np.ascontiguousarray(matrix, float))
