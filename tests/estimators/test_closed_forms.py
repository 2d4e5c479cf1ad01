"""Yule-Walker, CLS and FGLS against their formulas."""

import numpy as np
import pytest
from scipy.linalg import solve_toeplitz
from statsmodels.regression.linear_model import OLS, WLS
from statsmodels.tsa.stattools import acovf

import inma
from tests.cases import case_of, series_of


def sample_of(text):
    return series_of(case_of(text), 100_000)[:2000]


def design(y, p):
    return np.column_stack([*(y[p - lag : -lag] for lag in range(1, p + 1)), np.ones(len(y) - p)])


def yule_walker(y, p):
    autocovariances = acovf(y, nlag=p)
    return solve_toeplitz(autocovariances[:-1], autocovariances[1:])


def assert_estimates(text, method, expected):
    fit = inma.parse_model(text).fit(sample_of(text), method)
    np.testing.assert_allclose(fit.params, expected, rtol=1e-5)
    assert not fit.notes


def test_poisson_moving_average():
    y = sample_of("INMA()")
    variance, lagged = acovf(y, nlag=1)
    beta = lagged / (variance - lagged)
    assert_estimates("INMA()", "yw", [beta, y.mean() / (1 + beta)])
    slope, intercept = OLS(y[1:], design(y, 1)).fit().params
    assert_estimates("INMA()", "cls", [slope / (1 - slope), intercept])


def test_fgls_of_a_moving_average_weights_by_the_conditional_variance():
    y = sample_of("INMA()")
    slope, lam = OLS(y[1:], design(y, 1)).fit().params
    # Each of the last count is a new arrival that survives with the probability `slope`.
    variances = lam + slope * (1 - slope) * y[:-1]
    slope, lam = WLS(y[1:], design(y, 1), 1 / variances).fit().params
    assert_estimates("INMA()", "fgls", [slope / (1 - slope), lam])


def test_poisson_thinning_matches_the_mean_and_the_autocovariance():
    y = sample_of("INMA(thinning='poisson')")
    lagged = acovf(y, nlag=1)[1]
    lam = y.mean() - lagged
    assert_estimates("INMA(thinning='poisson')", "yw", [lagged / lam, lam])


def test_negative_binomial_moving_average():
    y = sample_of("NBINMA()")
    variance, lagged = acovf(y, nlag=1)
    beta = lagged / y.mean()
    kappa = variance / (beta * (1 + beta) * (1 + beta + beta**2))
    assert_estimates("NBINMA()", "yw", [kappa, beta])


@pytest.mark.parametrize(("text", "p"), [("INAR()", 1), ("INAR(p=2)", 2)])
def test_autoregressions(text, p):
    y = sample_of(text)
    alphas = yule_walker(y, p)
    assert_estimates(text, "yw", [*alphas, y.mean() * (1 - alphas.sum())])
    first = OLS(y[p:], design(y, p)).fit().params
    assert_estimates(text, "cls", first)
    variances = design(y, p) @ [*(first[:p] * (1 - first[:p])), first[p]]
    assert_estimates(text, "fgls", WLS(y[p:], design(y, p), 1 / variances).fit().params)


def test_combined_autoregression():
    y = sample_of("CINAR(p=2)")
    *slopes, intercept = OLS(y[2:], design(y, 2)).fit().params
    for method, alphas, mean in [
        ("yw", yule_walker(y, 2), y.mean()),
        ("cls", np.array(slopes), intercept / (1 - sum(slopes))),
    ]:
        alpha, q = alphas.sum(), y.var() / mean - 1
        assert_estimates("CINAR(p=2)", method, [alpha, alphas[0] / alpha, mean / q, q])


def test_two_moving_averages():
    y = sample_of("BINMA()")
    variances, lagged = np.transpose([acovf(series, nlag=1) for series in y.T])
    betas = lagged / (variances - lagged)
    phi = np.cov(y.T, ddof=0)[0, 1] / (1 + betas.prod())
    assert_estimates("BINMA()", "yw", [*betas, *(y.mean(axis=0) / (1 + betas) - phi), phi])


@pytest.mark.parametrize("method", ["yw", "cls", "fgls"])
def test_a_closed_form_outside_the_region_is_said_to_be(method):
    y = inma.INAR().simulate({"alpha1": 0.8, "lam": 1}, 500, rng=1)
    fit = inma.INMA().fit(y, method)
    assert fit.params["beta1"] == pytest.approx(1 - 500**-0.5)  # at 1 the counts are impossible
    assert fit.on_boundary
    assert any("no solution inside the admissible region" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("innovation", "values", "n", "seed"),
    [("bernoulli", (0.028, 16.7), 100, 230), ("genpoisson", (0.829, 0.302, 0.686), 500, 9)],
)
@pytest.mark.filterwarnings("error")
def test_a_wild_trial_point_does_not_end_or_disturb_fgls(innovation, values, n, seed):
    model = inma.INMA(innovation=innovation)
    y = model.simulate(dict(zip(model.param_names, values, strict=True)), n, rng=seed)
    mean = model.moments(model.fit(y, "fgls").params).mean
    assert mean == pytest.approx(y.mean(), abs=y.std())
