"""What the moment estimators share: weighted least squares on conditions, and its sandwich.

The sandwich is filled with a long-run covariance of serially correlated terms. These have a row
each and mean zero, ``n`` is the number of times that were observed, and gaps hold zeros.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np

from inma._base.censoring import MISSING
from inma._base.deferred import chdtrc, fdtrc
from inma._base.domains import check_integer, check_lags
from inma._base.limits import MAX_LAG
from inma._base.typing import Booleans, Floats, Integers, Values
from inma.estimators._newton import NO_HINTS, Climb, Optimum, jacobian
from inma.estimators._problem import Estimate, JTest, Options, Problem, definite_inverse


def lag_option(lags: Any) -> tuple[int, ...]:
    """Read ``lags``: a list, or an integer that stands for all lags up to it."""
    if isinstance(lags, Integral):
        return tuple(range(1, check_integer("lags", lags, 1, MAX_LAG) + 1))
    return check_lags("lags", lags, MAX_LAG)


class Windows:
    """Each count with its lags, at the times when all of them are observed.

    ``values[l, j]`` holds series j at the lag ``lags[l]``, the first of which is zero.
    """

    def __init__(self, counts: Integers, lags: Sequence[int]) -> None:
        if counts.min() < MISSING:
            raise ValueError(
                "Some counts are censored, and the moment estimators need exact ones. Use "
                "method='ml', which allows for the range of each."
            )
        self.lags, self.span = (0, *lags), max(lags, default=0)
        n = max(len(counts) - self.span, 0)
        self.values = np.array([counts[self.span - lag :][:n].T for lag in self.lags], dtype=float)
        self.complete: Booleans = self.values.min(axis=(0, 1)) >= 0
        if not self.complete.all():
            self.values = self.values[..., self.complete]
        self.n = self.values.shape[-1]

    def centred(self, terms: Floats) -> Floats:
        """Centre terms by window, and put zeros at the gaps so that distances in time stay true."""
        centred = terms - terms.mean(axis=1, keepdims=True)
        if self.n == len(self.complete):
            return np.asarray(centred)
        spaced = np.zeros((len(terms), len(self.complete)))
        spaced[:, self.complete] = centred
        return spaced

    def require(self, conditions: int) -> Self:
        """Return these windows, unless they are too few for this many conditions."""
        if self.n < conditions + 2:
            raise ValueError(
                f"y has {self.n} times at which the count and its lags up to {self.span} are all "
                f"observed, but {conditions} conditions need at least {conditions + 2}."
            )
        return self


@dataclass(frozen=True, eq=False)
class Conditions:
    """Sample statistics less their values under the model, which vanish at the truth.

    ``residual`` maps a batch of values to conditions, with a column for each point. ``terms``
    gives, at a point, what each window adds to each condition, up to a constant. ``smoothed`` has
    the terms' sum, but lacks any part that cancels between neighbouring times. ``long_run``
    is the terms' long-run covariance under the model, where that is known. ``influence`` gives,
    at a point, the matrix that takes the terms to the objective's gradient, if that is not simply
    the weighted slopes. Simulation multiplies the terms' variance by ``inflation``.
    """

    residual: Callable[[Values], Floats]
    terms: Callable[[Floats], Floats]
    windows: Windows
    smoothed: Floats | None = None
    long_run: Floats | None = None
    influence: Callable[[Floats], Floats] | None = None
    inflation: float = 1.0


class LongRun(NamedTuple):
    """An estimate, and how many independent terms would give one as precise."""

    covariance: Floats
    df: float


def _informative(covariance: Floats, jointly: bool) -> list[int]:
    """List the conditions that vary and, if ``jointly``, do not follow from earlier ones."""
    varying = np.flatnonzero(covariance.diagonal() > 1e-20).tolist()
    if not jointly or definite_inverse(covariance) is not None:
        return varying
    kept: list[int] = []
    for condition in varying:
        if definite_inverse(covariance[np.ix_(*[[*kept, condition]] * 2)]) is not None:
            kept.append(condition)
    return kept


def whitening(covariance: Floats, weights: str) -> Floats:
    """Return R such that R'R is the weight matrix. It has no row for a redundant condition."""
    kept = _informative(covariance, jointly=weights not in ("identity", "diagonal"))
    deviations = np.sqrt(covariance.diagonal()[kept])
    if weights == "identity":  # the factor puts the objective on the optimiser's scale
        return np.asarray(np.eye(len(covariance)) / np.exp(np.log(deviations).mean()))
    rows = np.eye(len(covariance))[kept]
    if weights == "diagonal":
        return np.asarray(rows / deviations[:, None])
    return np.linalg.solve(np.linalg.cholesky(covariance[kept][:, kept]), rows)


class LeastSquares:
    """Weighted conditions, with their minimiser and its uncertainty."""

    def __init__(self, problem: Problem, conditions: Conditions, weights: str, at: Floats) -> None:
        self._problem, self._conditions, self._space = problem, conditions, problem.space
        windows, smoothed, k = conditions.windows, conditions.smoothed, len(problem.space.labels)
        centred = windows.centred(conditions.terms(at))
        if len(centred) < k:
            raise ValueError(
                f"{self._space.family!r} has {k} parameters, but these settings give only "
                f"{len(centred)} conditions, too few to identify them. Use more lags, or 'ml'."
            )
        windows.require(len(centred))
        if conditions.long_run is not None:
            covariance = conditions.long_run
        elif weights == "hac":
            lasting = centred if smoothed is None else windows.centred(smoothed)
            covariance = _bartlett(lasting, windows.n).covariance
        else:
            covariance = centred @ centred.T / windows.n
        self.whiten = whitening(covariance, weights) * np.sqrt(windows.n)
        self._inverts_covariance = weights == "covariance"
        # The model's own covariance has no noise to allow for, but takes no account of gaps.
        self._is_efficient = conditions.long_run is not None and windows.complete.all()
        self._dropped = len(centred) - len(self.whiten)
        if len(self.whiten) < k:
            raise ValueError(
                f"On these counts {self._dropped} of the {len(centred)} moment conditions are "
                "constant or repeat others, as happens with sparse or 0/1 data. That leaves too "
                f"few for the {k} parameters of {self._space.family!r}; 'ml' needs none."
            )

    def residual(self, x: Floats) -> Floats:
        """Return the conditions at the given points, in units of their standard errors."""
        return np.asarray(self.whiten @ self._conditions.residual(self._space.at(x)))

    def objective(self, x: Floats) -> Floats:
        """Return minus half the weighted sum of squares."""
        residual = self.residual(x)
        return np.asarray(-0.5 * np.einsum("cl,cl->l", residual, residual))

    def solve(self, starts: Floats) -> Optimum:
        """Minimise the weighted sum of squares."""
        peak = Climb(self.objective, self._space.lower, self._space.upper, NO_HINTS).search(starts)
        if peak is None:
            raise ValueError(f"{self._space.family!r} cannot produce these counts.")
        return peak

    def report(self, peak: Optimum, options: Options, residual: Floats | None = None) -> Estimate:
        """Attach the sandwich covariance and, where it is valid, the J test."""
        windows, (x, _, hessian, converged) = self._conditions.windows, peak
        found, notes = None, []
        if self._problem.with_errors:
            residual = self.residual(x[:, None]) if residual is None else residual
            found = self._sandwich(peak, residual[:, 0])
        covariance, j_test = found or (np.full_like(hessian, np.nan), None)
        if not windows.complete.all():
            notes.append(
                f"The conditions use the {windows.n} of {len(windows.complete)} times at which the "
                "count and its lags are all observed. Exact ML uses every observed count."
            )
        if self._dropped:
            notes.append(
                "Moment conditions that are constant or repeat others on these counts were left "
                f"out: {self._dropped} in all."
            )
        source = "long-run covariance of the conditions"
        source += ", under the model" if self._is_efficient else ""
        return Estimate(
            x, covariance, converged, windows.n, source, notes, options, j_test, self.residual
        )

    def _sandwich(self, peak: Optimum, residual: Floats) -> tuple[Floats, JTest | None] | None:
        space, windows, x = self._space, self._conditions.windows, peak.x
        smoothed, influence = self._conditions.smoothed, self._conditions.influence
        # Rounding in shorter steps would make a singular matrix of slopes look regular.
        scale = np.maximum(np.abs(x), 0.01)
        slopes = jacobian(self.residual, x, space.lower, space.upper, scale)
        bread, j_test = definite_inverse(slopes.T @ slopes), None
        if bread is None:
            return None
        spare = len(slopes) - len(x)
        testable = spare > 0 and not space.held(x).any()
        if self._is_efficient:
            statistic = float(residual @ residual)
            j_test = JTest(statistic, spare, float(chdtrc(spare, statistic)))
            return bread, j_test if testable else None
        terms = windows.centred(self._conditions.terms(x)) / windows.n
        lasting = terms if smoothed is None else windows.centred(smoothed) / windows.n
        if testable:
            j_test = _j_test(residual, slopes, self._spread(self.whiten @ lasting))
            bread = _with_curvature(bread, peak.hessian)
        to_gradient = slopes.T @ self.whiten if influence is None else influence(x)
        pulls = to_gradient @ lasting
        if spare and self._inverts_covariance:
            pulls += _effect_on_weights(to_gradient @ terms, self.whiten @ terms, residual, slopes)
        spread, df = self._spread(pulls)
        # Noise in the estimated spread widens the pivot's distribution from the normal to
        # Student's.
        return bread @ spread @ bread * df / max(df - 2, df / 2), j_test

    def _spread(self, terms: Floats) -> LongRun:
        """Return the covariance of the sum of the terms, in the way that suits their dependence."""
        family, windows = self._space.family, self._conditions.windows
        terms = terms * np.sqrt(windows.n * self._conditions.inflation)
        if family.memory is not None:
            return _truncated(terms, windows.n, windows.span + family.memory)
        return _prewhitened(terms, windows.n, sorted({1, *self._space.lags}))


def _with_curvature(bread: Floats, hessian: Floats) -> Floats:
    """Allow for the conditions' curvature, which counts where a wrong model leaves them unmet.

    If it outweighs the slopes, two roots have merged, and the slopes rightly give wide errors.
    """
    ratios = np.linalg.eigvals(bread @ -hessian).real
    is_mild = ((ratios > 1 / 4) & (ratios < 4)).all()
    return np.asarray(np.linalg.inv(-hessian), float) if is_mild else bread


def _effect_on_weights(pulls: Floats, terms: Floats, residual: Floats, slopes: Floats) -> Floats:
    """Return what each time adds to its pull on the gradient by its share in the weights.

    The weights come from the same counts, and favour the conditions that happen to fit. Ignoring
    that makes intervals too short. This is the jackknife's correction, by the Sherman-Morrison
    formula for leaving one time out of the covariance.
    """
    # The formula linearises, and overshoots where one outlier makes most of a condition.
    leverage = np.minimum(np.einsum("ct,ct->t", terms, terms), 0.2)
    effect = (pulls * leverage - slopes.T @ terms * (residual @ terms)) / (1 - leverage)
    return np.asarray(effect - effect.mean(axis=1, keepdims=True))


def _j_test(residual: Floats, slopes: Floats, spread: LongRun) -> JTest | None:
    """Test the part of the conditions that the parameters cannot move; valid for any weights.

    The chi-square limit rejects too often while the spread is noisy, so the p-value comes from
    Hotelling's distribution, which tends to it.
    """
    spare = np.linalg.qr(slopes, mode="complete").Q[:, slopes.shape[1] :]
    inverse, df = definite_inverse(spare.T @ spread.covariance @ spare), spare.shape[1]
    if inverse is None or (rest := spread.df - df + 1) < 1:
        return None
    statistic = float(residual @ spare @ inverse @ spare.T @ residual)
    return JTest(statistic, df, float(fdtrc(df, rest, statistic * rest / (df * spread.df))))


def _moving_sums(terms: Floats, width: int) -> Floats:
    """Sum each run of ``width`` columns, including those that hang over either end."""
    n = terms.shape[1]
    totals = np.zeros((len(terms), n + 2 * width - 1))
    np.cumsum(terms, axis=1, out=totals[:, width : width + n])
    totals[:, width + n :] = totals[:, width + n - 1, None]
    return totals[:, width:] - totals[:, :-width]


def _bartlett(terms: Floats, n: int, bandwidth: int | None = None) -> LongRun:
    """Return the estimate of Newey and West, which is never indefinite."""
    bandwidth = int(4 * (n / 100) ** (2 / 9)) if bandwidth is None else bandwidth
    sums = _moving_sums(terms, bandwidth + 1)
    return LongRun(sums @ sums.T / (n * (bandwidth + 1)), 1.5 * n / (bandwidth + 1))


def _truncated(terms: Floats, n: int, max_lag: int) -> LongRun:
    """Add up the autocovariances to ``max_lag``, beyond which they are known to vanish.

    Tapering them would understate the variance, so it is done only if the sum is indefinite.
    """
    max_lag = min(max_lag, n // 5)
    product = terms @ _moving_sums(terms, 2 * max_lag + 1)[:, max_lag : max_lag + terms.shape[1]].T
    total = (product + product.T) / (2 * (n - 2 * max_lag - 1))  # the divisor undoes the centring
    if definite_inverse(total) is None:
        return _bartlett(terms, n, 2 * max_lag)
    return LongRun(total, n / (2 * max_lag + 1))


def _prewhitened(terms: Floats, n: int, lags: Sequence[int]) -> LongRun:
    """Regress the terms on their own lags, and taper only what is left (Andrews and Monahan).

    An autoregression's terms stay correlated for so long that a plain sum would be mostly noise.
    """
    m, span = len(terms), max(lags)
    spare = n - span - m * len(lags)
    if spare < 2 * m * len(lags):  # too short for the regression
        return _bartlett(terms, n)
    past = np.vstack([terms[:, span - lag : -lag] for lag in lags])
    slopes = np.linalg.lstsq(past @ past.T, past @ terms[:, span:].T, rcond=1e-12)[0].T
    recolour = np.linalg.pinv(np.eye(m) - slopes.reshape(m, -1, m).sum(axis=1))
    return _bartlett(recolour @ (terms[:, span:] - slopes @ past), spare)
