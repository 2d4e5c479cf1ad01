"""Each test keeps its size under the true model, and speaks up under a wrong one."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import inma
from tools import checks_study

MOVING_AVERAGE = inma.INMA(q=1), {"beta1": 0.6, "lam": 0.8}
PERSISTENT = inma.INAR(p=1), {"alpha1": 0.8, "lam": 0.6}
PAIR = inma.BINMA(), {"beta1_1": 0.5, "beta2_1": 0.3, "lam1": 0.5, "lam2": 0.4, "phi": 0.8}


def samples(design, replications, n):
    model, params = design
    return (model.simulate(params, n, rng=[n, seed]) for seed in range(replications))


def assert_rate(events, rate):
    """Fail if a true rate would give so many or so few events less than once in 1000 runs."""
    events = np.ravel(events)
    assert stats.binomtest(int(events.sum()), len(events), rate).pvalue > 0.001, events.mean()


def failures(fit):
    table = fit.diagnose().table
    return table[~table["passed"]].set_index("check")["reading"]


def test_sizes_at_known_parameters():
    model, params = MOVING_AVERAGE
    fits = [model.fix(params, y) for y in samples(MOVING_AVERAGE, 200, 80)]
    pvalues = pd.DataFrame([fit.diagnose().table.set_index("check")["pvalue"] for fit in fits])
    for check in pvalues:
        assert_rate(pvalues[check] < 0.05, 0.05)
        assert_rate(pvalues[check] < 0.5, 0.5)
    assert_rate([fit.pit().iloc[0] > fit.pit_band()["upper"].iloc[0] for fit in fits], 0.025)
    assert_rate([fit.pit().iloc[5] < fit.pit_band(10, 0.5)["lower"].iloc[5] for fit in fits], 0.25)
    assert np.mean([fit.pit_test()["nominal_pvalue"] < 0.05 for fit in fits]) < 0.01


def test_sizes_for_two_series():
    model, params = PAIR
    fits = [model.fix(params, y) for y in samples(PAIR, 60, 50)]
    assert_rate([fit.pit_test(conditional=True)["pvalue"].iloc[1] < 0.2 for fit in fits], 0.2)
    assert_rate([fit.diagnose().table["pvalue"].iloc[-1] < 0.2 for fit in fits], 0.2)


def test_sizes_with_estimates_and_gaps():
    gaps = np.random.default_rng(1).random(100) < 0.15
    fits = [inma.INMA().fit(np.where(gaps, np.nan, y)) for y in samples(MOVING_AVERAGE, 100, 100)]
    for test in inma.Fit.ljung_box, inma.Fit.pit_test:
        pvalues = np.array([test(fit)["pvalue"] for fit in fits])
        assert_rate(pvalues < 0.05, 0.05)
        assert_rate(pvalues < 0.5, 0.5)


@pytest.mark.parametrize(
    ("design", "method"), [(MOVING_AVERAGE, "ml"), (MOVING_AVERAGE, "gmm"), (PAIR, "ml")], ids=str
)
def test_every_check_allows_for_the_estimates(design, method):
    fits = [design[0].fit(y, method) for y in samples(design, 120, 120)]
    for _, pvalues in pd.DataFrame([fit.diagnose().table["pvalue"] for fit in fits]).items():
        assert_rate(pvalues < 0.3, 0.3)


def test_the_checks_of_independent_poisson_counts_are_the_classical_score_tests():
    y = np.random.default_rng(1).poisson(1.5, 3000)
    mean, pvalues = y.mean(), inma.INMA(q=0).fit(y).diagnose().table.set_index("check")["pvalue"]
    dispersion = (((y - mean) ** 2 / mean).sum() - len(y)) / np.sqrt(2 * len(y))
    assert pvalues["dispersion"] == pytest.approx(2 * stats.norm.sf(abs(dispersion)), abs=1e-3)
    chance = np.exp(-mean)
    zeros = ((y == 0).mean() - chance) / np.sqrt(chance * (1 - chance - mean * chance) / len(y))
    assert pvalues["zeros"] == pytest.approx(2 * stats.norm.sf(abs(zeros)), abs=0.01)


def test_a_fit_at_its_poisson_limit_is_checked_as_the_poisson_fit_is():
    for y in samples((inma.INMA(q=0), {"lam": 2}), 10, 150):
        assert inma.NBINMA().fit(y).diagnose().table["pvalue"].min() > 1e-3


@pytest.mark.parametrize("kind", checks_study.DESIGNS)
def test_the_stored_sizes_and_powers_come_from_these_checks(kind):
    stored = pd.read_csv(checks_study.TABLE).query("kind == @kind")
    assert list(stored["design"].unique()) == list(checks_study.DESIGNS[kind])
    for name, design in checks_study.DESIGNS[kind].items():
        first = sum(map(design.pvalues, range(checks_study.FIRST)))
        np.testing.assert_allclose(first, stored.loc[stored["design"] == name, "first"], atol=0.01)


def test_negative_correlation_is_advised_a_model_that_has_it():
    model = inma.INMA(innovation="binomial", size=6, dependence="sale")
    y = model.simulate({"beta0": 0.5, "beta1": 0.5, "theta": 9}, 400, rng=1)
    assert "dependence='sale'" in failures(inma.INMA(q=0).fit(y))["serial correlation"]
    assert "serial correlation" not in failures(model.fit(y))


def test_the_pit_test_loses_a_degree_of_freedom_to_an_estimate():
    # Three counts leave two degrees of freedom. With one estimated, the test is Pearson's.
    y = np.repeat([0, 1, 2], [300, 450, 250])
    fit = inma.INMA(q=0, innovation="binomial", size=2).fit(y)
    expected = 1000 * stats.binom.pmf([0, 1, 2], 2, y.mean() / 2)
    pearson = stats.chisquare([300, 450, 250], expected, ddof=1)
    assert fit.pit_test()["pvalue"].item() == pytest.approx(pearson.pvalue, rel=0.02)


def test_the_bootstrap_mends_the_frequency_test():
    model, params = PERSISTENT
    fits = [model.fix(params, y) for y in samples(PERSISTENT, 60, 150)]
    tests = pd.concat([fit.frequency_test(19, rng=seed) for seed, fit in enumerate(fits)])
    assert (tests["nominal_pvalue"] <= 0.1).mean() > 0.3
    assert_rate(tests["pvalue"] <= 0.1, 0.1)


def test_the_bootstrap_pit_test_allows_for_estimation():
    fits = [inma.INMA().fit(y) for y in samples(MOVING_AVERAGE, 30, 40)]
    tests = pd.concat([fit.pit_test(replications=19, rng=seed) for seed, fit in enumerate(fits)])
    assert_rate(tests["pvalue"] <= 0.5, 0.5)


def test_envelopes_cover_at_their_level():
    model, params = PAIR
    fits = [model.fix(params, y) for y in samples(PAIR, 60, 60)]
    envelopes = [fit.envelope(2, 100, 0.8, rng=seed) for seed, fit in enumerate(fits)]
    assert_rate([envelope.acf.iloc[0, 4] for envelope in envelopes], 0.2)
    assert_rate([envelope.pacf.iloc[1, 9] for envelope in envelopes], 0.2)
    assert_rate([envelope.ccf.loc[1, "outside"] for envelope in envelopes], 0.2)


def test_the_simulated_ccf_has_the_orientation_of_the_model():
    model, params = PAIR[0], PAIR[1] | {"beta1_1": 0.9, "beta2_1": 0.1}
    fit = model.fix(params, model.simulate(params, 1000, rng=1))
    ccf = fit.envelope(2, 100, rng=2).ccf
    np.testing.assert_allclose(ccf["median"], model.moments(params, lags=2).ccf, atol=0.02)


@pytest.mark.parametrize("design", [MOVING_AVERAGE, PERSISTENT], ids=["INMA", "INAR"])
def test_forecast_intervals_cover(design):
    model, params = design
    covered, claimed = [], []
    for y in samples(design, 200, 13):
        ahead = model.fix(params, y[:10]).forecast(3)
        lower, upper = ahead.interval(0.8).iloc[-1]
        covered.append(lower <= y[-1] <= upper)
        claimed.append(ahead.pmf.iloc[-1].loc[lower:upper].sum())
    assert min(claimed) >= 0.8
    assert_rate(covered, np.mean(claimed))


def test_one_zero_where_a_tenth_is_expected_is_no_failure():
    y = np.random.default_rng(1).poisson(7.0, 110).clip(1)
    y[50] = 0
    table = inma.INMA(q=0).fix({"lam": 7.0}, y).diagnose().table.set_index("check")
    exact = stats.binom(110, np.exp(-7))
    assert table.loc["zeros", "pvalue"] == pytest.approx(exact.sf(0) + exact.sf(1))
    assert table.loc["zeros", "passed"]


def test_overdispersion_is_found():
    y = inma.INMA(innovation="negbin").simulate({"beta1": 0.4, "r": 1.5, "theta": 0.6}, 300, rng=1)
    fit = inma.INMA().fit(y)
    found = failures(fit)
    assert "vary more" in found["dispersion"]
    assert "a U" in found["calibration"]
    assert "more zeros" in found["zeros"]
    assert fit.frequency_test(39, rng=1)["pvalue"].item() == 1 / 40
    assert fit.moment_check(rng=1).loc["variance", "outside"]


def test_underdispersion_is_found():
    found = failures(inma.INMA().fit(np.random.default_rng(1).binomial(6, 0.7, 200)))
    assert "vary less" in found["dispersion"]
    assert "a hump" in found["calibration"]


def test_a_biased_level_is_found():
    fit = inma.INMA(q=0).fix({"lam": 4.0}, np.random.default_rng(1).poisson(5.0, 200))
    assert "too low" in failures(fit)["calibration"]


def test_a_missed_season_is_found():
    y = inma.INAR(lags=[12]).simulate({"alpha12": 0.6, "lam": 1.0}, 240, rng=1)
    fit = inma.INMA().fit(y)
    assert "most at lag 12" in failures(fit)["serial correlation"]
    assert fit.envelope(rng=1).acf.loc[12, "outside"]


def test_only_the_joint_checks_find_a_missed_dependence():
    model, params = PAIR[0], PAIR[1] | {"beta1_1": 0.0, "beta2_1": 0.0}
    y = model.simulate(params, 400, rng=1)
    right = model.fix(params, y)
    wrong = model.fix(params | {"lam1": 1.3, "lam2": 1.2, "phi": 0.0}, y)
    np.testing.assert_allclose(wrong.pit(), right.pit(), atol=1e-8)
    assert "together more" in failures(wrong)["cross-correlation"]
    assert wrong.envelope(rng=1).ccf.loc[0, "outside"]
    assert wrong.scores()["joint_log"] > right.scores()["joint_log"]


def test_the_conditional_pit_finds_too_tight_a_dependence():
    y = np.random.default_rng(1).poisson(3.0, (300, 2))
    fit = inma.BINMA(q=(0, 0)).fix({"lam1": 0.6, "lam2": 0.6, "phi": 2.4}, y)
    assert (fit.pit_test()["pvalue"] > 0.01).all()
    assert (fit.pit_test(conditional=True)["pvalue"] < 1e-6).all()
