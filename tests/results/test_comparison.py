"""Ranking models on the same counts."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import inma
from inma._base.covariates import Regressors
from inma._base.limits import TooCostly
from inma._results.comparison import rank


def test_every_model_is_scored_on_the_counts_that_all_can_predict():
    y = inma.datasets.load("cuts")
    models = [inma.INMA(q=0), inma.INMA(q=1), inma.INAR(p=2)]
    table = inma.compare(y, models)
    assert (table["nobs"] == 118).all()
    independent, moving, auto = (table.loc[repr(model)] for model in models)
    assert independent["llf"] == pytest.approx(stats.poisson.logpmf(y.iloc[2:], y.mean()).sum())
    first_two = models[1].loglike(moving["fit"].params, y.iloc[:2])
    assert moving["llf"] == pytest.approx(moving["fit"].llf - first_two)
    assert auto["aic"] == pytest.approx(2 * 288.252621 + 6)
    assert auto["bic"] == pytest.approx(2 * 288.252621 + 3 * np.log(118))
    assert auto["ranked_probability"] == pytest.approx(1.58737894, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "simplest"), [("polio", "INMA(q=0)"), ("meningococcal", "BINMA(q=(0, 0))")]
)
def test_the_default_set(name, simplest):
    table = inma.compare(inma.datasets.load(name))
    assert repr(inma.parse_model(simplest)) in table.index
    assert table["aic"].round(4).is_monotonic_increasing
    assert [repr(fit.model) for fit in table["fit"]] == table.index.tolist()


@pytest.mark.parametrize(
    ("model", "params"),
    [
        (inma.INMA(q=1), {"beta1": 0.8, "lam": 1.0}),
        (inma.INAR(p=1), {"alpha1": 0.6, "lam": 1.0}),
        (inma.INMA(q=0), {"lam": 1.0}),
    ],
    ids=repr,
)
def test_bic_finds_the_true_model(model, params):
    assert inma.compare(model.simulate(params, 600, rng=1))["bic"].idxmin() == repr(model)


def too_costly(*arguments):
    raise TooCostly("the exact state is too large")


@pytest.mark.parametrize("name", ["cuts", "meningococcal"])
@pytest.mark.parametrize("gaps", [[], [1, 20, 22, 23, 25, 26, 27, 28, 60, -1]])
def test_the_likelihoods_alone_give_the_same_ranking(name, gaps):
    y = inma.datasets.load(name).to_numpy(float, copy=True)
    y[gaps] = np.nan
    found, expected = rank(y, None, Regressors(), "ml", None), inma.compare(y)
    assert found["quadratic"].isna().all()
    columns = ["parameters", "nobs", "llf", "aic", "bic", "log", "note"]
    pd.testing.assert_frame_equal(found[columns], expected[columns], rtol=0, atol=1e-6)


def test_counts_that_are_not_common_are_taken_out_among_gaps_that_are_not_bridged():
    seen = np.array([mark == "x" for mark in "..xxxxxx...xxx...x.xxx.xx..x..xx.x.xxx.x...xxx.xx."])
    y = np.where(seen, inma.datasets.load("cuts").iloc[:50], np.nan)
    models = ["INAR(p=3)", "INAR(lags=[1, 12])"]
    found, expected = rank(y, models, Regressors(), "ml", None), inma.compare(y, models)
    pd.testing.assert_series_equal(found["llf"], expected["llf"], rtol=0, atol=1e-6)


def test_a_model_whose_distributions_are_too_costly_keeps_its_rank(monkeypatch):
    y, models = inma.datasets.load("polio"), ["INMA()", "INAR()"]
    expected = inma.compare(y, models)
    monkeypatch.setattr("inma.estimators._fitting.Estimated.one_step", too_costly)
    found = inma.compare(y, models)
    pd.testing.assert_series_equal(found["aic"], expected["aic"], rtol=0, atol=1e-6)
    assert (found["note"] == "not fully scored: the exact state is too large").all()
    assert inma.compare(y, models, method="gmm")["fit"].isna().all()


def test_particles_do_not_decide_the_ranking(monkeypatch):
    for module in ("prediction", "lattice_prediction"):
        monkeypatch.setattr(f"inma._filter.{module}.predict", too_costly)
    y = inma.INMA().simulate({"beta1": 0.5, "lam": 2.0}, 20, rng=1)
    row = inma.compare(y, ["INMA()", "INAR()"], rng=1).loc["INMA(q=1)"]
    assert "particles" in row["note"]
    fit = row["fit"]
    assert row["llf"] == pytest.approx(fit.llf - fit.model.loglike(fit.params, y[:1]), abs=1e-9)


def test_two_series_with_gaps_are_ranked_by_their_joint_likelihood():
    y = inma.datasets.load("meningococcal").astype(float)
    y.iloc[[5, 9], 0] = y.iloc[9, 1] = np.nan
    row = inma.compare(y, "BINMA()").iloc[0]
    assert row["nobs"] == 83
    assert row["llf"] == pytest.approx(row["fit"].llf)


def test_a_model_that_cannot_be_fitted_stays_with_the_reason():
    models = ["INARMA(lags=[1, 6, 12])", "BINMA()", "INMA(innovation='bernoulli')", "INMA()"]
    table = inma.compare(inma.datasets.load("cuts"), models)
    assert table["fit"].isna().tolist() == table["aic"].isna().tolist() == [False, True, True, True]
    assert table["nobs"].iloc[0] == 120
    assert "gmm" in table["note"].iloc[1]
    assert (table["note"].iloc[1:].str.len() > 20).all()


def test_a_boundary_fit_is_noted():
    table = inma.compare([1, 6, 0, 7, 2, 5, 1, 8, 0, 6] * 2, ["INMA(q=1)", "INMA(q=0)"])
    assert table["note"].tolist() == ["", "on the boundary"]
    assert table["aic"].diff().iloc[1] == pytest.approx(2)


@pytest.mark.parametrize("name", ["polio", "meningococcal"])
def test_covariates_go_to_every_default_model(name):
    y = inma.datasets.load(name)
    exog = pd.DataFrame({"wave": np.sin(np.pi * np.arange(len(y)) / 6)}, y.index)
    table = inma.compare(y, exog=exog)
    assert all(fit.params.index.str.contains("wave").any() for fit in table["fit"])


@pytest.mark.parametrize(
    ("y", "arguments", "message"),
    [
        ([0] * 20, {}, "zero"),
        ([1, 2.5, 3] * 9, {}, "2.5"),
        (np.ones((20, 3)), {}, "3"),
        ([1, 2, 3] * 9, {"models": []}, "models is empty"),
        ([1, 2, 3] * 9, {"models": [3]}, r"models\[0\] is 3"),
        ([1, 2, 3] * 9, {"models": ["ARIMA()"]}, "ARIMA"),
        ([1, 2, 3] * 9, {"method": "mle"}, "mle"),
        ([1, 2, 3] * 9, {"exog": [1.0, 2.0]}, "exog"),
    ],
)
def test_bad_input_is_an_error_and_not_a_table_of_notes(y, arguments, message):
    with pytest.raises(ValueError, match=message):
        inma.compare(y, **arguments)


def test_slow_models_of_a_large_pair_are_fitted_only_if_named():
    params = {"beta1_1": 0.5, "beta2_1": 0.5, "lam1": 50, "lam2": 50, "phi": 20}
    y = inma.BINMA().simulate(params, 12, rng=1)
    table = inma.compare(y)
    left_out = table.index[table["note"].str.contains("only if you name it")]
    assert {repr(inma.BINMA()), "NBBINMA()"} <= set(left_out)
    assert table.loc[left_out, "fit"].isna().all()
    assert table.loc[["BINAR()", "BINMA(q=(0, 0))"], "aic"].notna().all()
    assert inma.compare(y, "BINMA()")["aic"].notna().all()
