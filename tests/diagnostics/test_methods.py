"""Every diagnostic serves every kind of fit, and refuses bad arguments."""

import numpy as np
import pandas as pd
import pytest

import inma
from inma.diagnostics import _laws

FITS = [
    ("INMA(q=2, dependence='lifetime')", "ml", False),
    ("INMA(innovation='zip')", "ml", True),
    ("INMA(innovation='geometric', thinning='negbin')", "yw", False),
    ("NBINMA()", "gmm", False),
    ("INAR(lags=[1, 12])", "ml", False),
    ("INAR(innovation='negbin')", "ml", True),
    ("INARMA()", "emm", False),
    ("CINAR(p=2, marginal='negbin')", "ml", False),
    ("BINMA()", "ml", True),
    ("BINMA(innovation='negbin')", "gmm", False),
    ("NBBINMA()", "ml", False),
    ("BVBINMA()", "ml", False),
    ("BINAR()", "ml", False),
]


@pytest.mark.parametrize(("text", "method", "covariates"), FITS)
def test_every_kind_of_fit(text, method, covariates):
    model = inma.parse_model(text)
    y = pd.DataFrame(
        {name: inma.datasets.load(name) for name in ("sex_offences", "family_violence")}
    )
    y = y.iloc[:, : model.n_series].astype(float)
    if method == "ml":
        y.iloc[[40, 141], 0] = np.nan
        y.iloc[[40, 70], -1] = np.nan
    fit = model.fit(y, method, exog=inma.seasonal_terms(y.index) if covariates else None)

    residuals = pd.DataFrame(fit.residuals())
    assert residuals.index[-1] == y.index[-1]
    assert residuals.mean().abs().max() < 0.25
    np.testing.assert_allclose(fit.pit().sum(), 1)
    assert fit.ljung_box()["pvalue"].between(0, 1).sum() == model.n_series
    assert fit.diagnose().table["pvalue"].between(0, 1).all()
    totals = fit.frequencies().sum().to_numpy()
    np.testing.assert_allclose(totals[::2], totals[1::2])
    assert fit.envelope(3, 50, rng=1).acf.notna().all(axis=None)
    moments = fit.moment_check(1, 50, rng=1).to_numpy()
    np.testing.assert_allclose(moments[0, ::5].astype(float), y.mean())
    assert (moments[:, 2::5] < moments[:, 1::5]).all()
    assert (moments[:, 1::5] < moments[:, 3::5]).all()
    rolling = fit.rolling_scores(140, steps=2, refit_every=3)
    assert rolling.index[-1] == y.index[-1]
    assert rolling.columns[: len(fit.scores())].equals(fit.scores().index)
    assert np.isfinite(rolling.mean()).all()


def test_simulated_series_have_the_gaps_of_the_data():
    y = inma.datasets.load("gold_particles").astype(float)
    model, params = inma.INMA(q=0), {"lam": 1.5}
    widths = []
    for series in y, y.where(np.arange(len(y)) < 37):
        mean = model.fix(params, series).moment_check(rng=1).loc["mean"]
        widths.append(mean["upper"] - mean["lower"])
    np.testing.assert_allclose(widths, 3.92 * np.sqrt(1.5 / np.array([370, 37])), rtol=0.1)


def test_a_seed_fixes_the_envelope():
    fit = inma.INMA().fit(inma.datasets.load("polio"))
    first, again, other = (fit.envelope(3, 50, rng=seed).acf for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_names_stay_text_in_the_reading():
    y = inma.datasets.load("meningococcal").set_axis(["<b>(p)", "$x$"], axis=1)
    diagnosis = inma.BINMA().fit(y).diagnose()
    assert "<b>" not in diagnosis._repr_html_()
    assert sum("<b>(p)" in sentence for sentence in diagnosis.sentences) >= 4


def test_a_series_too_short_for_a_check_is_told_so():
    fit = inma.INMA(q=0).fix({"lam": 1.0}, [1, 1, 1, 1])
    assert "Not tested" in str(fit.diagnose())
    with pytest.raises(ValueError, match="vary too little"):
        fit.ljung_box()
    with pytest.raises(ValueError, match="two classes"):
        fit.frequency_test()


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("pit", {"bins": 0}, "bins is 0, but must be an integer from 2 to 100"),
        ("pit", {"conditional": True}, "needs two series"),
        ("pit_band", {"level": 95}, "level is 95, but"),
        ("pit_test", {"replications": 5}, "replications is 5, .* from 19"),
        ("ljung_box", {"lags": 1}, "lags is 1, .* from 2"),
        ("ljung_box", {"model_df": 200}, "119 residuals are too few"),
        ("envelope", {"lags": 500}, "lags is 500, .* to 119"),
        ("outliers", {"alpha": 0}, "alpha is 0"),
        ("rolling_scores", {"start": 120}, "start is 120, .* to 119"),
        ("rolling_scores", {"start": 1}, "first 1 counts cannot be fitted"),
    ],
)
def test_bad_arguments(method, arguments, message):
    fit = inma.INAR().fit(inma.datasets.load("cuts"))
    with pytest.raises(ValueError, match=message):
        getattr(fit, method)(**arguments)


@pytest.mark.parametrize("seed", range(3))
def test_the_pit_test_serves_laws_from_particles(seed):
    params = {"alpha1": 0.3, "alpha12": 0.2, "beta1": 0.4, "lam": 2.5}
    fit = inma.INARMA(lags=[1, 12]).fix(params, inma.datasets.load("cuts")[:40])
    statistic = 40 * 10 * ((fit.pit(rng=seed) - 0.1) ** 2).sum()
    assert fit.pit_test(rng=seed)["statistic"].item() == pytest.approx(statistic)


@pytest.mark.parametrize("text", ["INMA(innovation='negbin')", "INGARCH()", "BINAR()"])
def test_blocks_give_what_the_whole_series_does(text, monkeypatch):
    model = inma.parse_model(text)
    y = inma.datasets.load("meningococcal").iloc[:, : model.n_series].astype(float)
    y.iloc[20:31, -1] = np.nan  # which leaves one block without a count of that series
    fit = model.fit(y, exog=inma.seasonal_terms(y.index))
    checks = ["residuals", "ljung_box", "pit", "pit_band", "pit_test", "frequencies", "scores"]

    def results():
        found = [getattr(fit, name)() for name in checks]
        return [*found, fit.diagnose().table["pvalue"], fit.outliers(0.99)[["position", "pvalue"]]]

    whole = results()
    monkeypatch.setattr(_laws, "_SHORT", 0)
    monkeypatch.setattr(_laws, "TIMES_AT_ONCE", 5)
    for found, expected in zip(results(), whole, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-7)


def test_the_latest_counts_can_be_checked_alone():
    y = np.random.default_rng(1).poisson(3, 300)
    y[10] = 40
    fit = inma.INMA(q=0).fix({"lam": 3}, y)
    latest, alone = fit.diagnose(last=100), inma.INMA(q=0).fix({"lam": 3}, y[-100:]).diagnose()
    np.testing.assert_allclose(latest.table["pvalue"], alone.table["pvalue"])
    assert "on the last 100 periods" in latest.sentences[0]
    assert "on the last" not in fit.diagnose(last=300).sentences[0]


@pytest.mark.parametrize("steps", [1, 2])
def test_rolling_scores_reach_times_that_the_likelihood_conditions_on(steps):
    model = inma.INAR(innovation="negbin")
    y = model.simulate({"alpha1": 0.5, "r": 3, "theta": 0.997}, 60, rng=1).astype(float)
    y[55] = np.nan
    scores = model.fit(y).rolling_scores(54, steps, refit_every=99)
    assert scores.index.tolist() == [t for t in range(53 + steps, 60) if t != 55]
    assert np.isfinite(scores).all(axis=None)


def test_series_that_are_named_by_tuples_are_laid_out_as_in_a_forecast():
    y = inma.datasets.load("meningococcal").set_axis([("a", 1), ("a", 2)], axis=1)
    fit = inma.BINAR().fit(y)
    headings = fit.forecast().interval().columns.unique("series")
    assert fit.pit_band().columns.unique("series").equals(headings)
    assert len(fit.plot_diagnostics(rng=1).axes) == 11
