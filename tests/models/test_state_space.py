"""The state-space model against its filter written out, and against its paths."""

import numpy as np
import pytest
from scipy import special, stats

import inma
from tests.sampling import assert_frequencies, assert_mean

CUTS = inma.datasets.load("cuts").to_numpy()
PARAMS = {"omega": 6.0, "sd_noise": 0.2, "sd_echo": 0.15, "phi": 0.6, "sd_level": 0.05}
SEASON = {"sd_season": 0.4, "drift": 0.2}
KINDS = [(0.956, 1, 0), (0.03, 10, 0), (0.014, 1, 1.5)]


def shape(variance):
    return (1 + np.sqrt(1 + 2 * variance)) / (2 * variance)


def by_hand(params, y):
    """Update a normal distribution for each kind of count, and match their mixture's moments."""
    kept, slope, shift = (
        params.get("rho", 0.998),
        params.get("sd_slope", 0),
        0.3 * ("rho" in params),
    )
    move = np.diag([kept, 0.98, params["phi"], 1, 1, 1, 1])
    move[0, 1] = kept
    steps = np.array([params["sd_level"], slope, params["sd_echo"]]) ** 2
    size, centre = params["sd_season"] ** 2, np.log(params["omega"])
    m, volatility, total = np.r_[0, 0, 0, centre - 0.5, 0, 0, 0], 0.0, 0.0
    cov = np.diag([*(steps / (1 - move.diagonal()[:3] ** 2)), 1, size, size, size])
    for t, k in enumerate(y):
        x = np.r_[1, 0, 1, 1, np.sin(np.pi * t / 2), np.cos(np.pi * t / 2), np.cos(np.pi * t)]
        unrest, a = np.exp(volatility - np.clip(x @ m - centre, -3, 3) / 2), shape(x @ cov @ x)
        mean, excess, branches = a * np.exp(x @ m - special.digamma(a)), 0, []
        kinds = [(p, f, v, 0) for p, f, v in KINDS[:2]]
        kinds += [(0.014 * share, 1, 1.5, v) for share, v in [(1 - shift, 0), (shift, 1.5)]]
        for chance, factor, added, stays in kinds if k is not None else ():
            v = x @ cov @ x + params["sd_noise"] ** 2 * unrest * factor + added
            a, prior = shape(v), cov + np.diag([stays, 0, 0, 0, 0, 0, 0])
            before, after = special.polygamma(1, [a, a + k])
            score = special.digamma(a + k) - special.digamma(a) - np.log1p(mean / a)
            score, link = score / np.sqrt(before), prior @ x / np.sqrt(v)
            excess = excess if branches else min(score**2, 9) - (1 - after / before)
            weight = chance * stats.nbinom.pmf(k, a, a / (a + mean))
            branches += [
                (weight, m + link * score, prior - np.outer(link, link) * (1 - after / before))
            ]
        if branches:
            weight = sum(w for w, _, _ in branches)
            total, m = total + np.log(weight), sum(w * own for w, own, _ in branches) / weight
            cov = sum(w * (c + np.outer(own - m, own - m)) for w, own, c in branches) / weight
        volatility = 0.98 * (volatility + 0.04 * excess)
        drift = size * params["drift"] ** 2 / 4
        m, cov = move @ m, move @ cov @ move.T
        m[0] -= steps[0] * unrest / 2
        cov += np.diag([*(steps * [unrest, 1, unrest]), 0, drift, drift, drift])
    return total


@pytest.mark.parametrize("own", [{"rho": 0.9}, {"sd_slope": 0.004}])
def test_the_likelihood_is_that_of_the_filter_written_out(own):
    y, params = [*CUTS[:20], None, None, 90, 70, 85, 0, *CUTS[20:30]], PARAMS | SEASON | own
    model = inma.StateSpace((4,), trend="sd_slope" in own)
    assert model.loglike(params, y) == pytest.approx(by_hand(params, y), abs=1e-3)


@pytest.mark.parametrize("scale", [1, 3000])
def test_the_one_step_distributions_are_those_of_the_likelihood(scale):
    y, model = CUTS[:40] * scale, inma.StateSpace((12,))
    fit = model.fit(y[:39])
    pmf = fit.forecast().pmf.iloc[0]
    assert pmf.sum() == pytest.approx(1, abs=1e-6)
    assert np.log(pmf[y[39]]) == pytest.approx(model.loglike(fit.params, y) - fit.llf, abs=1e-5)


def test_paths_have_the_forecast_distributions_and_move_together():
    ahead = inma.StateSpace((12,), trend=True).fit(CUTS).forecast(14)
    paths = ahead.sample(40_000, rng=1)
    assert_mean(paths, ahead.mean)
    for step in 0, 13:
        assert_frequencies(paths[:, step], ahead.pmf.iloc[step].to_numpy())
    assert np.corrcoef(paths[:, 12], paths[:, 13])[0, 1] > 0.3


def test_the_spreads_are_recovered():
    truth = PARAMS | {"omega": 200.0, "rho": 0.98, "sd_noise": 0.1, "sd_level": 0.02}
    fit = inma.StateSpace().fit(inma.StateSpace().simulate(truth, 3000, rng=3))
    assert fit.params["phi"] == pytest.approx(0.6, abs=0.12)
    assert fit.params["sd_echo"] == pytest.approx(0.15, rel=0.3)


def test_what_it_lacks_is_refused_in_words():
    with pytest.raises(ValueError, match="no formula for its moments"):
        inma.StateSpace().moments(PARAMS | {"rho": 0.9})
    with pytest.raises(ValueError, match="up to two seasons"):
        inma.StateSpace((7, 30, 365))
