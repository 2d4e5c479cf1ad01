"""GMM on the joint probability generating function: the first open topic of thesis section 6.2.

Each condition compares the sample mean of s^X, or of s^X r^Y for two counts, with the model's pgf.
The covariance of two such terms is a value of the pgf too. So the efficient weights are calculated
from the model, where the other moment methods must estimate theirs from the counts.
"""

from itertools import product
from typing import Any

import numpy as np

from inma._base import special
from inma._base.limits import MAX_PGF_WORK, TooCostly
from inma._base.typing import Floats, Values
from inma._filter.dynamics import Dynamics
from inma.estimators._conditions import Conditions, LeastSquares, Windows, lag_option
from inma.estimators._problem import Estimate, Problem

# A series with the standard deviation d has the argument s = exp(-_RATE / d) in a pair, so that
# s^X varies about as much at every scale. Alone, it has these powers of s.
_RATE = 0.15
_POWERS = (0.5, 1.0, 2.0)
# Triples differ from what their pairs imply only in the third order, so they take a wider step.
_TRIPLE_RATE, _MOST_TRIPLES = 0.4, 35


def estimate(problem: Problem, lags: Any = None) -> Estimate:
    """Match the log of the pgf of each count, and of each pair of counts at the given lags."""
    dynamics, space = problem.thinning_family.dynamics, problem.space
    # Counts beyond the order are independent. Their conditions still help, as their errors are
    # correlated with the errors of the others.
    chosen = range(1, 2 * dynamics.order + 2) if lags is None else lag_option(lags)
    windows = Windows(problem.counts, chosen).require(len(chosen))
    log_s = _arguments(windows, -_RATE / _deviations(problem))
    sample, terms = _sample_pgf(windows, log_s)

    def residual(values: Values) -> Floats:
        return np.asarray(sample - _log_pgfs(dynamics, values, log_s))

    starts = problem.starts()
    for _ in range(2):  # the second round takes its weights from a consistent estimate
        long_run = _long_run_covariance(dynamics, space.params(starts[:, 0]), log_s)
        conditions = Conditions(residual, lambda x: terms, windows, long_run=long_run)
        fit = LeastSquares(problem, conditions, "model", starts[:, 0])
        optimum = fit.solve(starts)
        starts = optimum.x[:, None]
    found = fit.report(optimum, {} if lags is None else {"lags": list(chosen)})
    return found._replace(conditions=None)  # they are too slow to search all over


def support(problem: Problem, points: Floats) -> Floats:
    """Return the normal log-likelihood of the sample pgf at each point, up to a constant.

    The estimator's own pairs cannot tell every twin apart: a Poisson pair follows from its
    covariance, and a series run backwards has the same pairs. So this adds triples of counts, in
    which one count may appear twice.
    """
    dynamics = problem.thinning_family.dynamics
    order = dynamics.order
    windows = Windows(problem.counts, range(1, order + 2)).require(order)
    rates = -_TRIPLE_RATE / _deviations(problem)
    triples = [(0, i, j) for j in range(1, order + 1) for i in range(j + 1)][:_MOST_TRIPLES]
    added = np.zeros((len(rates), windows.span + 1, len(rates) * len(triples)))
    for condition, (series, lags) in enumerate(product(range(len(rates)), triples)):
        np.add.at(added[series, ::-1, condition], list(lags), rates[series])
    log_s = np.concatenate([_arguments(windows, rates), added], axis=-1)
    terms = np.exp(np.einsum("jlc,ljt->ct", log_s[:, ::-1], windows.values))

    def residual(values: Values) -> Floats:
        return np.asarray(terms.mean(axis=1)[:, None] - np.exp(_log_pgfs(dynamics, values, log_s)))

    conditions = Conditions(residual, lambda x: terms, windows)
    return LeastSquares(problem, conditions, "hac", points[:, 0]).objective(points)


def _deviations(problem: Problem) -> Floats:
    return np.array([own[own >= 0].std() for own in problem.counts.T])


def _arguments(windows: Windows, rates: Floats) -> Floats:
    """Return the logs of the pgf's arguments, by series, time in the window and condition."""
    everyone = range(len(rates))
    pairs = [(0, 0, 1)] * (len(rates) - 1)
    pairs += [(lag, i, j) for lag in windows.lags[1:] for i in everyone for j in everyone]
    alone = [(j, power) for j in everyone for power in _POWERS]
    log_s = np.zeros((len(rates), windows.span + 1, len(alone) + len(pairs)))
    for condition, (j, power) in enumerate(alone):
        log_s[j, -1, condition] = power * rates[j]
    for condition, (lag, i, j) in enumerate(pairs, start=len(alone)):
        log_s[i, -1, condition], log_s[j, -1 - lag, condition] = rates[i], rates[j]
    return log_s


def _sample_pgf(windows: Windows, log_s: Floats) -> tuple[Floats, Floats]:
    """Return the log of each sample pgf, and what each time adds to it.

    The earlier count of a pair runs over other times than the single counts do. The weights take
    the two sets of times as equal, and would magnify their difference, so it is divided out.
    """
    by_lag, counts = log_s[:, ::-1][:, windows.lags], windows.values
    whole = np.einsum("jlc,ljt->ct", by_lag, counts)
    earlier = np.einsum("jlc,ljt->ct", by_lag[:, 1:], counts[1:])
    exponents = np.array([whole, by_lag[:, 1:].sum(axis=1).T @ counts[0], earlier])
    logs = special.log_sum(np.moveaxis(exponents, -1, 0))[..., None] - np.log(windows.n)
    terms = np.exp(exponents - logs)
    return logs[0] + logs[1] - logs[2], terms[0] + terms[1] - terms[2]


def _log_pgf(dynamics: Dynamics, values: Values, log_s: Floats) -> Floats:
    return np.log(dynamics.joint_pgf(values, np.exp(log_s)))


def _log_pgfs(dynamics: Dynamics, values: Values, log_s: Floats) -> Floats:
    """Do the same for a batch of points, a column each."""
    points = zip(*np.broadcast_arrays(*values.values()), strict=True)
    return np.transpose(
        [_log_pgf(dynamics, dict(zip(values, p, strict=True)), log_s) for p in points]
    )


def _long_run_covariance(dynamics: Dynamics, values: Values, log_s: Floats) -> Floats:
    """Add up the covariances of the terms, each over its mean, at all distances in time."""
    (n_series, width, m), order = log_s.shape, dynamics.order
    if n_series * m**2 * (width + order) ** 2 * (order + 1) > 10 * MAX_PGF_WORK:
        raise TooCostly(f"its weights need more than {10 * MAX_PGF_WORK:,} terms; use fewer lags")
    own, total = _log_pgf(dynamics, values, log_s), np.zeros((m, m))
    for shift in range(width + order):
        both = np.zeros((n_series, width + shift, m, m))
        both[:, :width] += log_s[..., None]
        both[:, shift:] += log_s[:, :, None]
        covariance = np.expm1(_log_pgf(dynamics, values, both) - own[:, None] - own)
        total += covariance + covariance.T if shift else covariance
    return total
