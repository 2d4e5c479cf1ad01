"""The default forecast of one series, and of many."""

import pickle

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config

import inma
from inma._base.seasons import season_of
from tests.sampling import assert_frequencies

CUTS = inma.datasets.load("cuts")


@pytest.fixture(scope="module")
def pool():
    return inma.auto(CUTS[:96])


def monthly(means, seed=1):
    counts = np.random.default_rng(seed).poisson(means)
    return pd.Series(counts, pd.period_range("2015-01", periods=len(counts), freq="M"))


def test_the_forecast_is_the_weighted_mixture_of_the_members(pool):
    mixture = 0.0
    for label, fit in pool.fits.items():
        pmf = fit.forecast().pmf.iloc[0].reindex(range(300), fill_value=0)
        mixture = mixture + pool.weights[label] * pmf
    ahead = pool.forecast(2)
    np.testing.assert_allclose(ahead.pmf.iloc[0, :30], mixture[:30], atol=1e-12)
    assert set(pool.fits) == {"level", "trend", "no season"}
    assert_frequencies(ahead.sample(20_000, rng=1)[:, 0], mixture.to_numpy())
    assert ahead.total().variance > ahead.variance.sum()


def test_a_hold_out_is_scored_with_nothing_from_its_future(pool):
    later = CUTS[96:104].astype(float)
    later.iloc[2], later.iloc[5] = np.nan, 900
    scored = pool.evaluate(later)
    for t in (0, 1, 5, 7):
        ahead = (pool.append(later[:t]) if t else pool).forecast()
        assert scored["mean"].iloc[t] == pytest.approx(ahead.mean.iloc[0])
    assert scored["log"].iloc[1] == pytest.approx(
        -np.log(pool.append(later[:1]).forecast().pmf.iloc[0, int(later.iloc[1])])
    )
    assert np.isfinite(scored["log"]).sum() == 7


def test_the_weights_follow_the_rule_that_the_docs_state(pool):
    later = pd.concat([CUTS[96:], CUTS[:80]]).tolist()
    logs = {}
    for label, fit in pool.append(later).fits.items():
        first = fit.model.fix(
            fit.params, fit.data[:100], exog=None if fit.exog is None else fit.exog[:100]
        )
        logs[label] = first.evaluate(
            fit.data[100:], exog=None if fit.exog is None else fit.exog[100:]
        )["log"]
    scores = pd.DataFrame(logs)
    behind = scores.sub(scores.min(axis=1), axis=0).clip(upper=5)
    weights = np.exp(-0.3 * 0.98 ** np.arange(100)[::-1] @ behind)
    assert pool.append(later).weights.to_dict() == pytest.approx(
        (weights / weights.sum()).to_dict()
    )


def test_it_is_checked_and_saved_as_a_fit_is(tmp_path):
    x = pd.Series(np.cos(np.arange(60)), CUTS.index[:60], name="x")
    pool = inma.auto(CUTS[:48], exog=x[:48], offset=2.0).append(
        CUTS[48:58], exog=x[48:58], offset=2.0
    )
    pool.save(tmp_path / "pool.json")
    again = inma.load(tmp_path / "pool.json")
    assert str(again.summary()) == str(pool.summary())
    ahead = [each.forecast(2, exog=x[58:], offset=2.0).pmf for each in (pool, again)]
    assert ahead[0].equals(ahead[1])
    member = pool.fits["level"]
    member.save(tmp_path / "member.json")
    ahead = [
        f.forecast(2, exog=x[58:], offset=2.0).pmf
        for f in (member, inma.load(tmp_path / "member.json"))
    ]
    assert ahead[0].equals(ahead[1])
    assert again.diagnose().sentences == pool.diagnose().sentences
    assert len(pool.plot_diagnostics(rng=1).axes) == 4
    rolled = pool.rolling_scores(start=48, refit_every=10)["log"]
    first = inma.auto(CUTS[:48], exog=x[:48], offset=2.0)
    np.testing.assert_allclose(
        rolled, first.evaluate(CUTS[48:58], exog=x[48:58], offset=2.0)["log"]
    )


def test_it_finds_a_season_and_says_so():
    means = 6 * np.exp(1.2 * np.cos(2 * np.pi * (np.arange(90) - 2) / 12))
    pool = inma.auto(monthly(means[:84]))
    assert "highest around March and lowest around September" in pool.findings["Season"]
    assert pool.findings["Memory"].startswith("No clear sign")
    np.testing.assert_allclose(pool.forecast(6).mean, means[84:], rtol=0.25)
    assert "Season" not in inma.auto(monthly(means[:84]), season=1).findings


@pytest.mark.parametrize("means", [np.linspace(2, 40, 72), np.repeat([30.0, 8.0], [60, 12])])
def test_it_follows_a_level_that_drifts_or_shifts(means):
    pools = [inma.auto(monthly(means, seed)) for seed in range(5)]
    assert ("rising" if means[0] < means[-1] else "falling") in pools[0].findings["Level"]
    ahead = [pool.forecast().mean.iloc[0] for pool in pools]
    assert np.mean(ahead) == pytest.approx(means[-1], rel=0.25)


def test_underdispersed_counts_get_a_narrow_forecast_and_no_memory():
    pool = inma.auto(np.random.default_rng(1).binomial(6, 0.72, 100))
    assert pool.findings["Memory"].startswith("No clear sign")
    assert "underdispersed" in pool.findings["Spread"]
    assert pool.forecast().variance.iloc[0] < 2
    assert np.isfinite(pool.evaluate([5, 9, 4])["log"]).all()


def test_a_large_stock_that_turns_over_slowly_gets_an_autoregression():
    model, params = inma.INAR(), {"alpha1": 0.9, "lam": 200}
    y = model.simulate(params, 130, rng=2)
    pool = inma.auto(y[:100])
    assert pool.weights["INAR"] > 0.9
    best = model.fix(params, y[:100]).evaluate(y[100:])["log"].mean()
    assert pool.evaluate(y[100:])["log"].mean() < best + 0.1
    assert pool.residuals(rng=1).equals(pool.residuals(rng=2))  # no particle was needed


def test_one_huge_count_leaves_the_memory_intact():
    y = [*CUTS[:60], 20, 300, 7256, 900, 120, 30, *CUTS[:20], 16, 10, 5, 1]
    assert inma.auto(y).forecast().median.iloc[0] < 8


AWKWARD = [[3], [0, 2], [5, 0, 9, 1], [0] * 24, [4] * 6, [7] * 40, [0] * 50 + [1] + [0] * 9]
AWKWARD += [[2, None, None, 3] * 4]


@pytest.mark.parametrize("n", [8, 16, 40])
@pytest.mark.parametrize("rate", [0.3, 1.0])
def test_the_means_of_many_rare_series_add_up(rate, n):
    rng = np.random.default_rng(n)
    counts = rng.poisson(rng.gamma(2, rate / 2, (120, n)))
    forecasts = [inma.auto(y).forecast(6).mean.mean() for y in counts]
    assert np.mean(forecasts) == pytest.approx(counts.mean(), rel=0.06)


@pytest.mark.parametrize("y", AWKWARD)
def test_the_forecast_of_an_awkward_series_is_near_its_average(y):
    ahead = inma.auto(y, season=12).forecast(3)
    np.testing.assert_allclose(ahead.mean, np.nanmean(np.array(y, float)), rtol=0.2, atol=0.05)


@pytest.mark.parametrize("y", AWKWARD)
def test_it_copes_with_awkward_series(y):
    pool = inma.auto(y, season=12)
    np.testing.assert_allclose(pool.forecast(3).pmf.sum(axis=1), 1)
    assert np.isfinite(pool.evaluate([0, 30])["log"]).all()
    assert str(pool.summary()).startswith("Pool of")


def test_a_long_series_keeps_its_season():
    hours = pd.date_range("2010-01-01", periods=100_000, freq="h")
    means = 5 * np.exp(np.sin(2 * np.pi * np.arange(len(hours) + 24) / 24))
    pool = inma.auto(pd.Series(np.random.default_rng(1).poisson(means[:-24]), hours))
    assert "highest around 06:00 and lowest around 18:00" in pool.findings["Season"]
    assert "The parameters are estimated from the last 2,000 periods." in pool.notes
    np.testing.assert_allclose(pool.forecast(24).mean, means[-24:], rtol=0.1)


def test_a_covariate_that_changes_early_in_a_long_series_is_estimated():
    law = pd.DataFrame({"law": np.arange(5600) >= 400})
    pool = inma.auto(np.random.default_rng(1).poisson(4 - 2 * law["law"]), exog=law)
    assert pool.params["law"] == pytest.approx(np.log(0.5), abs=0.1)


def test_the_summary_gives_the_season_that_the_pool_forecasts():
    pool = inma.auto(monthly([300, 200, 90, 30, 10, 10, 10, 30, 90, 200, 300, 400] * 4))
    stated = float(pool.findings["Season"].split("The peak is ")[1].split()[0])
    ahead = pool.forecast(12).mean
    assert stated == pytest.approx(ahead.max() / ahead.min(), rel=0.15)


def test_a_pool_with_a_thinning_model_can_be_sent_to_a_worker():
    pool = inma.auto(np.random.default_rng(1).binomial(6, 0.7, 100))
    assert "binomial" in pool.fits
    assert pickle.loads(pickle.dumps(pool)).forecast().pmf.equals(pool.forecast().pmf)


def test_a_member_gains_nothing_by_a_count_that_it_cannot_take():
    pool = inma.auto(np.random.default_rng(1).binomial(6, 0.7, 100))
    assert pool.best.model.innovation == "binomial"
    assert pool.append([9]).best.data.iloc[-1] == 9


@pytest.mark.parametrize(
    ("frequency", "season"),
    {
        "h": 24,
        "D": 7,
        "B": 5,
        "W-MON": 52.18,
        "4W": 13.04,
        "MS": 12,
        "ME": 12,
        "2MS": 6,
        "QS": 4,
        "YS": 1,
    }.items(),
)
def test_the_season_comes_from_the_dates(frequency, season):
    dates = pd.date_range("2020-01-06", periods=40, freq=frequency)
    assert season_of(dates) == season_of(pd.DatetimeIndex(dates.to_numpy())) == season


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([None] * 20,), "0 observed counts"),
        ((np.ones((20, 2)),), "forecast_each"),
        ((CUTS, 1.5), "season is 1.5"),
        ((CUTS, None, np.ones(120)), "is constant"),
    ],
)
def test_bad_requests_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        inma.auto(*arguments)


def test_many_series_give_one_table_on_any_workers():
    frame = pd.DataFrame({"a": CUTS[:30], "bad": CUTS[:30] - 5, "c": CUTS[:30] // 3})
    table = inma.forecast_each(frame, steps=2)
    assert table["series"].tolist() == ["a", "a", "bad", "bad", "c", "c"]
    assert table["mean"].isna().tolist() == table["note"].str.contains("whole numbers").tolist()
    ahead = inma.auto(frame["c"]).forecast(2)
    assert table["period"].tolist()[4:] == list(ahead.mean.index)
    assert (
        table.loc[4:, ["lower", "upper"]].to_numpy().tolist()
        == ahead.interval().to_numpy().tolist()
    )
    with parallel_config(backend="loky"):
        assert inma.forecast_each(frame, steps=2, n_jobs=2).equals(table)


def test_each_series_takes_its_own_exposure():
    frame = pd.DataFrame({"a": CUTS[:30].to_numpy(), "b": CUTS[:30].to_numpy()})
    offset = pd.DataFrame({"b": np.log([1] * 30 + [3]), "a": 0.0})
    means = inma.forecast_each(frame, 1, model="INGARCH", offset=offset)["mean"]
    assert means[1] == pytest.approx(3 * means[0])


def test_each_row_of_the_summary_describes_its_own_member():
    pool = inma.auto(inma.datasets.load("cuts"))
    lines = [" ".join(line.split()) for line in str(pool.summary()).splitlines()]
    for label, fit in pool.fits.items():
        assert f"{label} {pool.weights[label]:.3f} {len(fit.params)} {fit.aic:.1f}" in lines
