"""GMM and EMM against statsmodels and against their definitions."""

import numpy as np
import pytest
from scipy import optimize, stats
from statsmodels.sandbox.regression.gmm import GMM
from statsmodels.stats.sandwich_covariance import S_hac_simple

import inma
from inma.estimators import _conditions as conditions
from tests.cases import case_of, series_of
from tests.sampling import LEAST_PVALUE, STANDARD_ERRORS

WEIGHTS = ["identity", "diagonal", "covariance", "hac"]


def nbinma_moments(params):
    """The mean, the square and the lagged product of section 4.1 of the thesis."""
    kappa, beta = params
    mean = kappa * beta * (1 + beta)
    return np.array([mean, mean * (1 + beta + beta**2) + mean**2, mean * beta + mean**2])


def binma_moments(params):
    """The means, the product and the four lagged products of the Poisson BINMA(1, 1)."""
    beta, lam, phi = params[:2], params[2:4], params[4]
    mean = (lam + phi) * (1 + beta)
    lagged = beta[:, None] * (np.diag(lam) + phi) + np.outer(mean, mean)
    return np.array([*mean, phi * (1 + beta.prod()) + mean.prod(), *lagged.ravel()])


def sample_terms(y):
    """Return the terms of those moments, and the same without what cancels over time."""
    now, past = y[1:], y[:-1]
    lagged = now[:, :, None] * past[:, None]
    cancelling = now.mean(axis=0)[:, None] * (past - now)[:, None]
    return (
        np.column_stack([now, now[:, 0] * now[:, -1], products.reshape(len(now), -1)])
        for products in (lagged, lagged - cancelling)
    )


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize(
    ("text", "moments"), [("NBINMA()", nbinma_moments), ("BINMA()", binma_moments)]
)
def test_gmm_agrees_with_statsmodels(text, moments, weights, monkeypatch):
    # The plain sandwich takes the weights as known and the model as right, so our allowances for
    # both are switched off.
    monkeypatch.setattr(conditions, "_with_curvature", lambda bread, hessian: bread)
    monkeypatch.setattr(conditions, "_effect_on_weights", lambda *arguments: 0)
    case, y = case_of(text), series_of(case_of(text), 100_000)
    terms, lasting = sample_terms(y.reshape(len(y), -1))
    lasting, sample = lasting - lasting.mean(axis=0), terms.mean(axis=0, keepdims=True)
    inverse = {
        "identity": np.eye(sample.size),
        "diagonal": np.diag(terms.var(axis=0)),
        "covariance": np.cov(terms.T),
        "hac": S_hac_simple(lasting) / len(terms),
    }
    matrix = np.linalg.inv(inverse[weights])

    class Theirs(GMM):
        def momcond(self, params):
            return sample - moments(params)

    theirs = Theirs(y, None, None, k_moms=sample.size, k_params=len(case.values))
    options = {"gtol": 1e-10, "disp": False}
    expected = theirs.fitgmm(np.array(case.values), matrix, optim_args=options)
    fit = case.model.fit(y, "gmm", weights=weights)
    np.testing.assert_allclose(fit.params, expected, atol=2e-5)
    assert fit.j_test.df == sample.size - len(expected)

    # Products of neighbours in a first-order moving average are correlated up to lag two.
    spread = S_hac_simple(lasting, 2, lambda lags: np.ones(lags + 1))
    slopes = theirs.gradient_momcond(expected)
    influence = np.linalg.solve(slopes.T @ matrix @ slopes, slopes.T @ matrix) / len(terms)
    errors = np.sqrt((influence @ spread @ influence.T).diagonal())
    np.testing.assert_allclose(fit.bse, errors, rtol=5e-3)


def test_gmm_is_near_the_published_fit_of_the_sex_offences():
    fit = inma.NBINMA().fit(inma.datasets.load("sex_offences"), "gmm")
    assert fit.params.tolist() == pytest.approx([0.816, 0.485], abs=0.03)


@pytest.mark.parametrize(
    ("method", "options"),
    [("gmm", {"lags": 3}), ("gmm", {"lags": 3, "weights": "identity"}), ("emm", {}), ("pgf", {})],
    ids=str,
)
def test_the_j_test_is_uniform_under_the_model_and_rejects_another(method, options):
    model, pieces = inma.INMA(), np.split(series_of(case_of("INMA()"), 300_000), 150)
    tests = [model.fit(piece, method, **options).j_test for piece in pieces]
    pvalues = np.array([test.pvalue for test in tests if test])
    assert stats.kstest(pvalues, "uniform").pvalue > 1e-3
    assert stats.binomtest((pvalues < 0.05).sum(), len(pvalues), 0.05).pvalue > LEAST_PVALUE
    longer = inma.INMA(q=2).simulate({"beta1": 0.5, "beta2": 0.3, "lam": 1}, 10_000, rng=1)
    assert model.fit(longer, method, **options).j_test.pvalue < 1e-6


def test_there_is_no_j_test_without_a_spare_condition():
    fit = inma.INMA().fit(series_of(case_of("INMA()"), 100_000), "emm", lags=1, auxiliary=1)
    assert not fit.on_boundary
    assert fit.j_test is None


@pytest.mark.parametrize("method", ["gmm", "emm"])
def test_zeros_and_ones_get_a_fit_or_a_reason(method):
    y = np.minimum(series_of(case_of("INAR(lags=[1, 3])"), 100_000)[:300], 1)
    assert inma.INAR(innovation="bernoulli").fit(y, method).converged
    if method == "gmm":
        assert any("were left out" in note for note in inma.NBINMA().fit(y, method).notes)
        with pytest.raises(ValueError, match="0/1 data"):
            inma.INMA(innovation="negbin").fit(y, method)


@pytest.mark.parametrize("auxiliary", [1, 2])
def test_emm_minimises_the_expected_score_of_the_auxiliary_regression(auxiliary):
    y = series_of(case_of("INMA()"), 100_000)[:1000]
    window = np.column_stack([np.ones(len(y) - 3), y[3:], y[2:-1], y[:-3]])
    regressors = np.eye(4)[[0, 2, 3]]
    error = np.eye(4)[1] - np.linalg.lstsq(window @ regressors.T, y[3:])[0] @ regressors
    forms = np.vstack([regressors, error])[: 2 + auxiliary]
    scores = (window @ forms.T) * (window @ error)[:, None]
    weights = np.linalg.inv(np.cov(scores.T))

    def objective(params):
        beta, lam = params
        means = np.array([1, *[lam * (1 + beta)] * 3])
        products = np.outer(means, means)
        products[1:, 1:] += lam * np.array(
            [[1 + beta, beta, 0], [beta, 1 + beta, 0], [0, 0, 1 + beta]]
        )
        gap = forms @ products @ error - scores.mean(axis=0)
        return gap @ weights @ gap

    expected = optimize.minimize(objective, [0.5, 1], method="Nelder-Mead", tol=1e-9).x
    fit = inma.INMA().fit(y, "emm", lags=[1, 3], auxiliary=auxiliary)
    np.testing.assert_allclose(fit.params, expected, atol=1e-4)


@pytest.mark.parametrize("text", ["INMA()", "INAR()", "BINMA(q=(0, 0))"])
def test_simulated_emm_converges_to_the_exact_form(text):
    case = case_of(text)
    y = series_of(case, 100_000)[:300]
    exact = case.model.fit(y, "emm")
    for times in (4, 100):
        fit = case.model.fit(y, "emm", simulations=times, rng=7)
        assert fit.converged
        gaps = np.abs(fit.params - exact.params) / exact.bse
        assert 0 < gaps.max() < STANDARD_ERRORS / np.sqrt(times)
    np.testing.assert_allclose(fit.bse, exact.bse, rtol=0.1)


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_simulated_emm_reports_the_boundary_that_the_exact_form_does(seed):
    model, y = inma.INARMA(), inma.datasets.load("polio")
    fit = model.fit(y, "emm", simulations=50, rng=seed)
    assert fit.boundary == model.fit(y, "emm").boundary == ("alpha1", "beta1")
    assert fit.bse.isna().all()


def test_simulated_emm_records_its_random_numbers():
    model, y = inma.INMA(), inma.datasets.load("discoveries")
    fit = model.fit(y, "emm", simulations=5, rng=np.random.default_rng(1))
    assert model.fit(y, "emm", **fit.options).params.equals(fit.params)
    assert not model.fit(y, "emm", simulations=5, rng=2).params.equals(fit.params)


@pytest.mark.parametrize(
    ("model", "method", "options"),
    [
        (inma.INARMA(), "emm", {"lags": 1, "auxiliary": 1}),
        (inma.INMA(q=3), "emm", {"lags": 1}),
        (inma.INMA(q=3), "gmm", {"lags": 1}),
    ],
    ids=str,
)
def test_too_few_conditions_are_an_error(model, method, options):
    with pytest.raises(ValueError, match="too few to identify"):
        model.fit(inma.datasets.load("cuts"), method, **options)


@pytest.mark.parametrize("method", ["gmm", "emm", "yw", "cls", "fgls"])
def test_gaps_cost_only_their_own_windows_and_are_noted(method):
    case = case_of("INAR()")
    y = series_of(case, 100_000)[:20_000].astype(float)
    y[np.random.default_rng(2).random(len(y)) < 0.2] = np.nan
    fit = case.model.fit(y, method)
    assert (np.abs(fit.params - list(case.values)) < STANDARD_ERRORS * fit.bse).all()
    assert any(f"{fit.nobs} of" in note for note in fit.notes)


@pytest.mark.parametrize("method", ["gmm", "emm"])
@pytest.mark.parametrize(
    ("truth", "params", "model"),
    [
        (inma.NBINMA(), {"kappa": 1.4, "beta": 0.32}, inma.INMA()),
        (inma.INAR(innovation="negbin"), {"alpha1": 0.4, "r": 3, "theta": 0.5}, inma.INAR()),
        (inma.INAR(innovation="binomial", size=4), {"alpha1": 0.3, "theta": 1.5}, inma.INAR()),
    ],
    ids=["overdispersed average", "overdispersed", "underdispersed"],
)
def test_standard_errors_match_the_spread_under_a_wrong_model(truth, params, model, method):
    fits = [model.fit(truth.simulate(params, 2000, rng=seed), method) for seed in range(200)]
    errors, spread = np.median([f.bse for f in fits], 0), np.std([f.params for f in fits], 0)
    np.testing.assert_allclose(errors, spread, rtol=STANDARD_ERRORS / np.sqrt(2 * len(fits)))
