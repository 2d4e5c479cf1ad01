"""The likelihood-ratio test of one fit against a larger one."""

import numpy as np

from inma._base.typing import Seed
from inma._results.comparison import common_times, exact_loglike
from inma._results.fit import Fit, state_of
from inma.diagnostics._replicas import bootstrap_pvalues
from inma.diagnostics._tests import TestResult
from inma.estimators._fitting import Estimated

# Searches end this close to their peaks, so a smaller statistic is zero.
_ROUNDING = 1e-4


def lr_test(
    null_fit: Fit,
    fit: Fit,
    replications: int = 499,
    *,
    rng: Seed = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> TestResult:
    """Test a model against a larger one that contains it, by the ratio of their likelihoods.

    Most null values for counts, such as no memory or no overdispersion, lie on a boundary, where
    the chi-square distribution does not apply. So the p-value comes from a parametric bootstrap:
    both models are refitted to series that are simulated from ``null_fit``. The likelihoods cover
    the times that both models predict, as in :func:`compare`.

    Parameters
    ----------
    null_fit, fit : Fit
        Fits by ML to the same counts. The first has fewer estimated parameters, as a simpler model
        or through ``fixed=``, or has none, from ``model.fix``.
    replications : int
        The number of simulated series. The p-value is at least 1 / (1 + replications).
    rng, n_jobs, progress
        As for :meth:`Fit.bootstrap`.

    Returns
    -------
    inma.diagnostics.TestResult
        The ``statistic`` is twice the gain in the log-likelihood.

    Examples
    --------
    >>> import inma
    >>> y, model = inma.datasets.load("sex_offences"), inma.INMA(innovation="negbin")
    >>> test = inma.lr_test(model.fit(y, fixed={"beta1": 0}), model.fit(y), 99, rng=1)
    >>> round(test.statistic, 1), test.pvalue
    (3.3, 0.05)
    """
    if not (isinstance(null_fit, Fit) and isinstance(fit, Fit)):
        raise ValueError("lr_test takes two fits of single models, as model.fit(y) returns them.")
    null, full = state_of(null_fit), state_of(fit)
    if not np.array_equal(null.counts, full.counts):
        raise ValueError(
            "The two fits are to different counts, so their likelihoods do not compare."
        )
    if not (full.is_at_peak and (null.is_at_peak or null.method == "fixed")):
        raise ValueError("lr_test needs fits by 'ml', with no prior and no counts appended.")
    gain = full.llf - null.llf
    # An autoregression's likelihood covers fewer times than that of a simpler model.
    if null.n_estimated >= full.n_estimated or (gain < -0.01 and null.nobs == full.nobs):
        raise ValueError(
            f"null_fit must be nested in fit, but has {null.n_estimated} estimated parameters "
            f"against {full.n_estimated}, and a log-likelihood of {null.llf:.2f} against "
            f"{full.llf:.2f}. inma.compare ranks models that are not nested."
        )

    def statistics(refit: Estimated) -> list[float]:
        return [_statistic(refit, full.with_counts(refit.counts).refit())]

    observed = _statistic(null, full)
    (pvalue,), _ = bootstrap_pvalues(
        null, [observed], statistics, replications, rng, n_jobs, progress
    )
    return TestResult(observed, float(pvalue))


def _statistic(null: Estimated, full: Estimated) -> float:
    common = common_times([null, full])
    gain = 2 * float(exact_loglike(full, common) - exact_loglike(null, common))
    return gain if gain > _ROUNDING else 0.0
