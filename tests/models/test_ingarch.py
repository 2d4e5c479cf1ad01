"""INGARCH against R's tscount, against its definition written out, and against simulation."""

import numpy as np
import pytest
from scipy import stats

import inma
from tests.cases import reference
from tests.sampling import STANDARD_ERRORS, assert_frequencies, assert_mean

PARAMS = {"omega": 1.2, "alpha1": 0.3, "beta1": 0.4, "r": 5.0}
CASES = [
    (inma.INGARCH(), PARAMS),
    (inma.INGARCH(2, 0, distribution="poisson"), {"omega": 2.0, "alpha1": 0.3, "alpha2": 0.25}),
    (inma.INGARCH(1, 2), {"omega": 1.0, "alpha1": 0.35, "beta1": 0.2, "beta2": 0.25, "r": 8.0}),
]
each_case = pytest.mark.parametrize(("model", "params"), CASES, ids=[str(m) for m, _ in CASES])


def by_hand(params, y, scale=None, start=None):
    """Return each count's conditional mean, and then the next one's."""
    alphas, betas = ([v for k, v in params.items() if k.startswith(x)] for x in ("alpha", "beta"))
    scale = np.ones(len(y) + 1) if scale is None else scale
    first = params["omega"] / (1 - sum(alphas + betas)) if start is None else start
    rates, levels = [first] * 2, [first] * 2
    for count, s in zip([*y, np.nan], scale, strict=True):
        past = np.dot(alphas, rates[::-1][: len(alphas)]) + np.dot(
            betas, levels[::-1][: len(betas)]
        )
        levels.append(params["omega"] + past)
        rates.append(levels[-1] if np.isnan(count) else count / s)
    return np.array(levels[2:]) * scale


def conditional(params, mean):
    r = params.get("r")
    return stats.nbinom(r, r / (r + mean)) if r else stats.poisson(mean)


@pytest.mark.parametrize("theirs", reference("ingarch"), ids=lambda row: row["series"])
def test_the_likelihood_is_that_of_tscount_and_the_peak_no_lower(theirs):
    model, y = inma.INGARCH(distribution="poisson"), inma.datasets.load(theirs["series"])
    assert model.loglike(theirs["params"], y) == pytest.approx(theirs["llf"], abs=1e-8)
    fit = model.fit(y)
    assert theirs["llf"] <= fit.llf < theirs["llf"] + 0.01
    assert (np.abs(fit.params - list(theirs["params"].values())) < 0.05 * fit.bse).all()


@each_case
def test_the_likelihood_and_the_next_count_with_covariates_and_an_offset(model, params):
    y, x, offset = [3, 5, 0, 7, 2, 1, 6, 4], np.linspace(-1, 1, 9), np.cos(range(9))
    means = by_hand(params, y, np.exp(0.5 * x + offset))
    fit = model.fix(params | {"x1": 0.5}, y, exog=x[:-1], offset=offset[:-1])
    assert fit.llf == pytest.approx(np.nansum(conditional(params, means[:-1]).logpmf(y)))
    assert fit.scores()["log"] * 8 == pytest.approx(-fit.llf)
    ahead = fit.forecast(exog=x[-1:], offset=offset[-1:])
    pmf = ahead.pmf.iloc[0]
    np.testing.assert_allclose(pmf, conditional(params, means[-1]).pmf(pmf.index), atol=1e-13)
    assert (pmf.sum(), ahead.monte_carlo_error) == pytest.approx((1, 0), abs=1e-12)


def test_a_level_that_starts_from_the_first_counts_and_coefficients_that_are_known():
    y = [9, 12, 3, 4, 2, 5, np.nan]
    expected = np.nansum(conditional(PARAMS, by_hand(PARAMS, y, start=8)[:-1]).logpmf(y))
    assert inma.INGARCH(initial=3).loglike(PARAMS, y) == pytest.approx(expected)
    held = inma.INGARCH(initial=3, known=(0.3, 0.4))
    assert held.loglike({"omega": 1.2, "r": 5}, y) == pytest.approx(expected)
    assert inma.parse_model(repr(held)) == held


@each_case
def test_simulation_agrees_with_the_moments_and_ml_recovers_it(model, params):
    y, moments = model.simulate(params, 60_000, rng=1), model.moments(params, lags=3)
    centred = y - moments.mean
    assert_mean(centred, 0)
    for lag in range(4):
        assert_mean(centred[lag:] * centred[: len(y) - lag], moments.autocovariance[lag])
    fit = model.fit(y[:8000])
    assert fit.converged
    assert (np.abs(fit.params - list(params.values())) < STANDARD_ERRORS * fit.bse).all()
    assert (fit.bse < 0.3 * fit.params).all()


@each_case
def test_two_steps_ahead_is_the_sum_over_the_unseen_count(model, params):
    y, k = [3, 1, 9, 14], np.arange(150)
    first = conditional(params, by_hand(params, y)[-1]).pmf(k)
    second = np.array([conditional(params, by_hand(params, [*y, x])[-1]).pmf(k) for x in k])
    ahead = model.fix(params, y).forecast(2)
    gap = ahead.pmf.iloc[1, :30] - (first @ second)[:30]
    assert np.abs(gap).max() < STANDARD_ERRORS * ahead.monte_carlo_error < 0.005
    assert ahead.mean.iloc[1] == pytest.approx(first @ second @ k)
    assert_frequencies(ahead.sample(20_000, rng=1), first[:, None] * second)
    assert ahead.pmf.equals(model.fix(params, y).forecast(2).pmf)


@pytest.mark.parametrize("r", [20.0, 20_000.0])
def test_counts_in_the_hundreds_of_thousands(r):
    params = {"omega": 60_000.0, "alpha1": 0.3, "beta1": 0.4, "r": r}
    y = inma.INGARCH().simulate(params, 400, rng=1)
    fit = inma.INGARCH().fit(y)
    assert fit.converged
    assert (np.abs(fit.params - list(params.values())) < STANDARD_ERRORS * fit.bse).all()
    estimates = fit.params.to_dict()
    assert fit.llf == pytest.approx(
        conditional(estimates, by_hand(estimates, y)[:-1]).logpmf(y).sum()
    )
    ahead = fit.forecast(3)
    paths = ahead.sample(40_000, rng=1)[:, -1]
    assert np.mean(paths <= ahead.quantile(0.9).iloc[-1]) == pytest.approx(0.9, abs=0.01)


@each_case
def test_the_count_after_a_gap_has_the_mean_and_variance_of_the_sum_over_the_gap(model, params):
    k, offset = np.arange(70), np.cos(range(6)) / 2
    mean = square = 0.0
    for first, p_first in zip(
        k, conditional(params, by_hand(params, [3, 9], np.exp(offset[:3]))[-1]).pmf(k), strict=True
    ):
        means = np.array([by_hand(params, [3, 9, first, x], np.exp(offset[:5]))[-2:] for x in k])
        chances = p_first * conditional(params, means[0, 0]).pmf(k)
        mean += chances @ means[:, 1]
        square += chances @ (means[:, 1] + means[:, 1] ** 2 * (1 + 1 / params.get("r", np.inf)))
    fit = model.fix(params, [3, 9, None, None, 20], offset=offset[:5])
    assert fit.residuals().iloc[-1] == pytest.approx(
        (20 - mean) / np.sqrt(square - mean**2), rel=1e-6
    )
    assert fit.scores()["log"] * 3 == pytest.approx(-fit.llf)


@each_case
def test_the_counts_after_a_gap_are_predicted_nearly_as_by_the_exact_sum(model, params):
    k, later = np.arange(80), [14, 9]
    chances = conditional(params, by_hand(params, [3, 9])[-1]).pmf(k)
    means = np.array([by_hand(params, [3, 9, x, *later])[-3:] for x in k])
    weights = chances * conditional(params, means[:, :2]).pmf(later).prod(axis=1)
    fit = model.fix(params, [3, 9, None, *later])
    assert fit.llf - model.loglike(params, [3, 9]) == pytest.approx(np.log(weights.sum()), abs=0.25)
    ahead = fit.forecast(2)
    assert ahead.mean.iloc[0] == pytest.approx(weights @ means[:, 2] / weights.sum(), rel=0.03)
    paths = ahead.sample(200_000, rng=1)
    np.testing.assert_allclose(paths.var(axis=0), ahead.variance, rtol=0.025)


def test_an_interval_after_a_long_gap_is_that_of_a_forecast():
    fit = inma.INGARCH(distribution="poisson").fix(
        {"omega": 1, "alpha1": 0.5, "beta1": 0.45}, [25] * 30
    )
    scored = fit.evaluate([None] * 12 + [20]).iloc[-1]
    np.testing.assert_allclose(
        scored[["lower", "upper"]], fit.forecast(13).interval().iloc[-1], atol=1
    )


def test_with_many_gaps_the_intervals_cover_and_the_true_model_passes():
    model, params = inma.INGARCH(), {"omega": 1.0, "alpha1": 0.5, "beta1": 0.45, "r": 30.0}
    covered, failed = [], []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        fit = model.fit(
            np.where(rng.random(400) < 0.3, np.nan, model.simulate(params, 400, rng=rng))
        )
        covered.append((fit.params - list(params.values())).abs() < 1.96 * fit.bse)
        failed.append(~fit.diagnose().table["passed"])
    assert np.mean(covered, axis=0).min() > 0.85
    assert np.mean(failed) < 0.08


@pytest.mark.parametrize("seed", [133, 136, 154])
def test_the_higher_of_two_peaks_is_found(seed):
    model = inma.INGARCH(distribution="poisson")
    y = model.simulate({"omega": 0.4, "alpha1": 0.04, "beta1": 0.86}, 150, rng=seed)
    starts = [
        {"omega": 4 * (1 - a - b), "alpha1": a, "beta1": b} for a, b in [(0.1, 0), (0.03, 0.9)]
    ]
    low, high = sorted(model.fit(y, start=start).llf for start in starts)
    assert low + 0.1 < high < model.fit(y).llf + 1e-6


def test_beta_is_zero_where_alpha_leaves_it_without_effect():
    fit = inma.INGARCH().fit(np.tile([1, 6], 40) + np.random.default_rng(0).poisson(1, 80))
    assert fit.params[["alpha1", "beta1"]].tolist() == [0, 0]
    assert fit.params["omega"] == pytest.approx(fit.data.mean())
    assert fit.bse[["alpha1", "beta1"]].isna().all()


def test_a_score_after_a_gap_does_not_depend_on_later_counts():
    fit = inma.INGARCH().fix(PARAMS, [3, 1, 9])
    short, long = fit.evaluate([None, None, 20]), fit.evaluate([None, None, 20, 4])
    assert short.equals(long[:3])


def test_poisson_counts_reach_the_poisson_limit():
    fit = inma.INGARCH().fit([3, 3, 4, 4, 3, 3, 2, 3, 3, 4, 4, 4, 3, 3, 3, 2, 2, 3, 3, 4])
    assert any("counts have reached their Poisson limit" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: inma.INGARCH(p=0), "p is 0"),
        (lambda: inma.INGARCH(distribution="normal"), "distribution is 'normal'"),
        (lambda: inma.INGARCH(known=(0.5,)), "must hold 2 numbers"),
        (lambda: inma.INGARCH(known=(0.5, 0.5)), "sum of known is 1"),
        (lambda: inma.INGARCH().moments(PARAMS | {"beta1": 0.7}), "must be below 1"),
        (lambda: inma.INGARCH().moments(PARAMS | {"r": 0.1}), "variance .* is infinite"),
        (lambda: inma.INGARCH().marginal_pmf(PARAMS), "no formula"),
        (lambda: inma.INGARCH().fit(range(9), "gmm"), "can be fitted by 'ml'"),
        (lambda: inma.INGARCH(initial=12).fit(range(9)), "initial is 12, but y has 9"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
