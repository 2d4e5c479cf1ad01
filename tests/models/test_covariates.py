"""Covariates in fits and forecasts, and the terms for seasons and trends."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import inma
from tests.sampling import STANDARD_ERRORS

POLIO = inma.datasets.load("polio")
TERMS = inma.seasonal_terms(POLIO.index, trend=True, steps=3)
PAST, FUTURE = TERMS[:-3], TERMS[-3:]


@pytest.fixture(scope="module")
def fit():
    return inma.INMA().fit(POLIO, exog=PAST)


def test_without_dependence_the_fit_is_a_poisson_regression():
    theirs = sm.Poisson(POLIO, sm.add_constant(PAST)).fit(disp=False)
    ours = inma.INMA(q=0).fit(POLIO, exog=PAST)
    assert ours.llf == pytest.approx(theirs.llf, abs=1e-7)
    pd.testing.assert_series_equal(ours.params, theirs.params, atol=1e-5)
    np.testing.assert_allclose(ours.cov_params(), theirs.cov_params(), atol=1e-6)
    expected = theirs.predict(sm.add_constant(FUTURE))
    pd.testing.assert_series_equal(
        ours.forecast(3, exog=FUTURE).mean, expected, atol=1e-5, check_names=False
    )


def test_with_overdispersion_it_is_a_negative_binomial_regression():
    theirs = sm.NegativeBinomial(POLIO, sm.add_constant(PAST)).fit(method="newton", disp=False)
    ours = inma.INMA(q=0, innovation="negbin").fit(POLIO, exog=PAST)
    assert ours.llf == pytest.approx(theirs.llf, abs=1e-7)
    assert 1 / ours.params["r"] == pytest.approx(theirs.params["alpha"], abs=1e-4)


@pytest.mark.parametrize(
    ("model", "params"),
    [
        (inma.INMA(innovation="negbin"), {"beta1": 0.5, "r": 3, "const": 0.3, "x": 0.6}),
        (inma.INAR(innovation="zip"), {"alpha1": 0.5, "const": 0.3, "x": 0.6, "pi": 0.3}),
        (
            inma.BINMA(),
            {"beta1_1": 0.5, "beta2_1": 0.3, "lam1:const": 0, "lam1:x": 0.6}
            | {"lam2:const": -0.3, "lam2:x": -0.4, "phi": 0.4},
        ),
    ],
    ids=["INMA", "INAR", "BINMA"],
)
def test_coefficients_are_recovered_under_their_names(model, params):
    x = pd.Series(np.random.default_rng(2).integers(-1, 2, 2000), name="x")
    found = model.fit(model.simulate(params, len(x), exog=x, rng=1), exog=x)
    assert list(found.params.index) == list(params)
    assert ((found.params - pd.Series(params)).abs() < STANDARD_ERRORS * found.bse).all()


def test_the_scale_of_a_covariate_does_not_matter(fit):
    rescaled = inma.INMA().fit(POLIO, exog=PAST.assign(trend=1e6 * PAST["trend"] + 1e9))
    assert rescaled.llf == pytest.approx(fit.llf, abs=1e-6)
    assert 1e6 * rescaled.bse["trend"] == pytest.approx(fit.bse["trend"], rel=1e-3)


def test_a_forecast_uses_the_future_covariates_by_name(fit):
    ahead = fit.forecast(3, exog=FUTURE[FUTURE.columns[::-1]])
    longer = fit.model.loglike(fit.params, [*POLIO, None, 2], exog=TERMS[:-1])
    assert ahead.pmf.iloc[1, 2] == pytest.approx(np.exp(longer - fit.llf))
    means = np.exp(fit.params["const"] + FUTURE @ fit.params[FUTURE.columns]).to_numpy()
    assert ahead.mean.iloc[2] == pytest.approx(means[2] + fit.params["beta1"] * means[1])


def test_seasonal_terms():
    terms, t = inma.seasonal_terms(9, period=4, harmonics=2, trend=True, steps=1), np.arange(10)
    expected = [t / 4, np.sin(np.pi * t / 2), np.cos(np.pi * t / 2), np.cos(np.pi * t)]
    assert list(terms) == ["trend", "sin1", "cos1", "cos2"]
    np.testing.assert_allclose(terms.T, expected, atol=1e-14)
    with pytest.raises(ValueError, match="harmonics is 7"):
        inma.seasonal_terms(POLIO, harmonics=7)


@pytest.mark.parametrize(
    ("exog", "message"),
    [
        (PAST[1:], "needs 168 rows"),
        (TERMS[1:-2], "Row 1 of exog is dated 1970-02"),
        (PAST.assign(one=1), "'one' is constant"),
        (PAST.assign(twice=2 * PAST["sin1"] + 1), "'twice' is a linear combination"),
        (PAST.assign(sin1=PAST["sin1"].shift()), "'sin1' is nan at position 1"),
        (PAST.assign(season="winter"), "must hold real numbers"),
        (PAST.rename(columns={"trend": "beta1"}), "'beta1' has a parameter's name"),
        (PAST.rename(columns={"cos1": "sin1"}), "must differ in name"),
        ("trend", "exog must be an array"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_covariates_are_refused(exog, message):
    with pytest.raises(ValueError, match=message):
        inma.INMA().fit(POLIO, exog=exog)


def test_later_columns_are_matched_by_name_or_else_by_position(fit):
    expected, backwards = fit.forecast(3, exog=FUTURE).pmf, FUTURE.iloc[:, ::-1]
    for exog in backwards, backwards.to_dict("list"), FUTURE.to_numpy():
        assert fit.forecast(3, exog=exog).pmf.equals(expected)
    with pytest.raises(ValueError, match=r"has the columns \['TREND'"):
        fit.forecast(3, exog=FUTURE.rename(columns=str.upper).to_dict("list"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.forecast(3), r"needs exog with 3 rows.*\['trend', 'sin1', 'cos1'\]"),
        (lambda fit: fit.forecast(2, exog=FUTURE), "needs 2 rows"),
        (lambda fit: fit.forecast(3, exog=FUTURE[["trend"]]), r"has the columns \['trend'\]"),
        (lambda fit: fit.forecast(3, exog=PAST[:3]), "dated 1970-01, but is for 1984-01"),
        (lambda fit: inma.INMA().fit(POLIO).forecast(3, exog=FUTURE), "exog is given, but .* none"),
        (lambda fit: inma.INMA().fit(POLIO, "gmm", exog=PAST), "need method='ml'"),
        (lambda fit: inma.NBINMA().fit(POLIO, exog=PAST), "takes no covariates"),
    ],
)
def test_bad_requests_are_refused(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)
