"""Moment methods choose the right one of several roots, and return fits that can be used."""

import numpy as np
import pytest

import inma
from tests.sampling import STANDARD_ERRORS

TWINS = {
    "INMA(q=3)": [(0.9, 0.15, 0.8, 2), (0.5922, 0.3810, 0.7703, 2.0770)],
    "INMA(thinning='negbin', innovation='negbin')": [(0.9, 2, 0.5), (0.5405, 1.451, 0.6296)],
    "INMA(dependence='sale', innovation='geometric')": [(0.25, 0.75, 0.7), (0.75, 0.25, 0.7)],
}


def named(model, values):
    return dict(zip(model.param_names, values, strict=True))


@pytest.mark.parametrize("text", TWINS)
def test_the_twins_have_the_same_moments(text):
    model = inma.parse_model(text)
    first, second = (model.moments(named(model, values), 4) for values in TWINS[text])
    assert first.mean == pytest.approx(second.mean, rel=1e-3)
    np.testing.assert_allclose(first.autocovariance, second.autocovariance, rtol=2e-3)


@pytest.mark.parametrize("which", [0, 1])
@pytest.mark.parametrize("text", TWINS)
def test_every_moment_method_finds_the_true_twin(text, which):
    model, values = inma.parse_model(text), TWINS[text][which]
    y = model.simulate(named(model, values), 200_000, rng=1)
    for method in model.methods[1:]:
        fit = model.fit(y, method)
        assert (np.abs(fit.params - list(values)) < STANDARD_ERRORS * fit.bse).all(), method
        assert fit.bse.iloc[0] < 0.04
        assert any("clearly favours" in note for note in fit.notes)


def test_a_mixed_model_is_told_from_its_twin_by_the_likelihood():
    model, values = inma.INARMA(innovation="logarithmic"), (0.3, 0.9, 0.5)
    fits = [model.fit(model.simulate(named(model, values), 20_000, rng=s), "yw") for s in range(3)]
    assert all((np.abs(f.params - list(values)) < STANDARD_ERRORS * f.bse).all() for f in fits)


def test_a_start_of_ones_own_keeps_its_root():
    text = "INMA(thinning='negbin', innovation='negbin')"
    model, (true, other) = inma.parse_model(text), TWINS[text]
    fit = model.fit(
        model.simulate(named(model, true), 50_000, rng=1), "gmm", start=named(model, other)
    )
    assert (np.abs(fit.params - list(other)) < STANDARD_ERRORS * fit.bse).all()


def test_ml_climbs_from_both_twins():
    model = inma.INMA(thinning="negbin", innovation="negbin")
    y = model.simulate({"beta1": 0.9, "r": 20, "theta": 0.5}, 1000, rng=0)
    starts = (0.9, 20, 0.5), (0.5, 14, 0.64)
    low, high = sorted(model.fit(y, start=named(model, start)).llf for start in starts)
    assert low + 1 < high == pytest.approx(model.fit(y).llf)


@pytest.mark.parametrize(
    ("text", "name", "method"),
    [
        ("INMA(q=2)", "polio", "pgf"),
        ("INMA()", "cuts", "yw"),
        ("INMA()", "earthquakes_m7", "gmm"),
        ("INMA(q=2, dependence='lifetime')", "earthquakes_m7", "gmm"),
        ("BINMA()", "meningococcal", "gmm"),
    ],
)
def test_an_estimate_of_one_is_kept_where_the_counts_can_occur(text, name, method):
    y = inma.datasets.load(name)
    fit = inma.parse_model(text).fit(y * 2 if y.ndim == 2 else y, method)
    assert fit.on_boundary
    assert any("all but impossible" in note for note in fit.notes)
    assert np.isfinite(fit.llf)
    assert fit.diagnose().table["pvalue"].between(0, 1).all()
    ahead = fit.forecast(2)
    paths = ahead.sample(20_000, rng=1)
    np.testing.assert_allclose(paths.mean(axis=0), ahead.mean, rtol=0.05)


def test_an_estimate_of_one_stays_where_it_rules_nothing_out():
    assert inma.NBINMA().fit(inma.datasets.load("polio")[:60], "pgf").params["beta"] == 1


def test_a_study_takes_its_estimates_as_solved():
    study = inma.monte_carlo(inma.INMA(), {"beta1": 0.9, "lam": 3}, 50, 20, "yw", rng=1)
    assert study.estimates["beta1"].max() == 1


@pytest.mark.parametrize("method", ["gmm", "emm", "yw", "pgf"])
def test_counts_that_the_innovations_rule_out_are_refused(method):
    with pytest.raises(ValueError, match="cannot produce the count"):
        inma.INMA(innovation="binomial", size=3).fit(inma.datasets.load("polio"), method)


@pytest.mark.parametrize("method", ["ml", "gmm"])
def test_too_many_parameters_are_refused_at_once(method):
    with pytest.raises(ValueError, match="1,001 parameters, above the limit of 200"):
        inma.INMA(q=1000).fit(np.random.default_rng(1).poisson(3, 3000), method)


def test_a_high_order_is_refused_before_its_tables_are_laid_out():
    y = np.random.default_rng(1).poisson(3, 3000)
    with pytest.raises(ValueError, match="hidden state would have more"):
        inma.INMA(q=150).fit(y)


def test_points_along_a_narrow_valley_are_no_twins():
    # Large counts fix the mean so sharply that a descent only crawls towards the one root.
    model = inma.INMA(innovation="binomial", size=1_000_000)
    y = model.simulate({"beta1": 0.5, "theta": 0.25}, 100, rng=1)
    assert not [note for note in model.fit(y, "emm").notes if "about as well" in note]
