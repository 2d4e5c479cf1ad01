"""Large counts whose innovations vary far more than thinning does, against sums by SciPy."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
from scipy import signal, stats
from scipy.special import logsumexp

import inma
from inma._base.counts import check_counts
from inma._base.covariates import NO_COVARIATES, Regressors
from inma._filter import inverted, lattice, lattice_prediction, particles, prediction
from inma._filter import product as summing
from inma._filter.bands import Band, Guide
from inma._filter.chain import Chain, Segments
from inma._filter.interpolation import subdivided
from inma._filter.product import Product
from inma.distributions import BivariatePoisson, JointLaw, Logarithmic
from inma.models._model import family_of, space_of
from tests.filter.test_large_counts import awkward_series, both_plans, example


def first_steps(likelihood, n):
    steps = Segments(np.array([0]), np.array([n]), resumed=np.array([False]))
    return Chain(likelihood.programs, likelihood.counts, NO_COVARIATES, steps, ())


def negative_binomial(r, mean):
    return stats.nbinom(r, r / (r + mean))


def log_pair(k1, k2, lam1, lam2, tau):
    """A pair of type I is a negative binomial total, split at random."""
    total = negative_binomial(1 / tau, lam1 + lam2).logpmf(k1 + k2)
    return total + stats.binom.logpmf(k1, k1 + k2, lam1 / (lam1 + lam2))


@pytest.mark.parametrize("r", [0.7, 1, 20])
def test_counts_between_gaps_have_the_marginal_distribution(r):
    model, y = inma.INMA(innovation="negbin"), [410_000, None, 35_000, None, None, 980_000]
    params = {"beta1": 0.6, "r": r, "theta": 2e5 / (2e5 + r)}
    new, old = negative_binomial(r, 2e5), negative_binomial(r, 0.6 * 2e5)
    terms = (new.logpmf(np.arange(x + 1)) + old.logpmf(np.arange(x, -1, -1)) for x in y if x)
    assert model.loglike(params, y) == pytest.approx(sum(map(logsumexp, terms)), abs=1e-8)
    likelihood = family_of(model).likelihood(check_counts(y, 1)[0], NO_COVARIATES)
    values = space_of(model).values_of(params)
    assert any(likelihood.plan(values).product(values)._bands)


def test_two_wide_counts_in_a_row():
    new, old, arrivals = negative_binomial(3, 4e3), negative_binomial(3, 2e3), np.arange(7001)
    chances = new.pmf(np.arange(5000, -1, -1))
    later = [stats.binom.pmf(np.arange(5001), k, 0.5) @ chances for k in arrivals]
    expected = np.log(new.pmf(arrivals) * old.pmf(7000 - arrivals) @ later)
    params = {"beta1": 0.5, "r": 3, "theta": 4e3 / 4003}
    found = inma.INMA(innovation="negbin").loglike(params, [7000, 5000])
    assert found == pytest.approx(expected, abs=1e-8)


def test_a_fall_that_thinning_cannot_explain():
    # The fall strains the thinning by some 50 deviations, which its band must allow for.
    law, y, beta = Logarithmic(0.9999), [9000, 40, 8000, 60, 7000], 0.55
    k, before = np.arange(9001), np.arange(400_000)
    state = np.log(law.pmf(before) @ stats.binom.pmf(0, before, beta)) + 0.0 * k
    state[1:] = k[1:] * np.log(beta * 0.9999 / (1 - 0.9999 * (1 - beta))) - np.log(
        k[1:] * np.log(1e4)
    )
    for x, following in zip(y, [*y[1:], 0], strict=True):
        arrivals = (state[x::-1] + law.logpmf(k[: x + 1]))[:, None]
        state = logsumexp(
            arrivals + stats.binom.logpmf(k[: following + 1], k[: x + 1, None], beta), 0
        )
    model, params = inma.INMA(innovation="logarithmic"), {"beta1": beta, "theta": 0.9999}
    assert model.loglike(params, y) == pytest.approx(logsumexp(arrivals), abs=1e-8)


@pytest.mark.parametrize("thinning", ["binomial", "negbin"])
def test_a_band_is_spanned_along_the_count_that_is_thinned(thinning):
    model, parents = inma.INMA(thinning=thinning), np.arange(9001)
    values = space_of(model).values_of({"beta1": 0.5, "lam": 6e3})
    likelihood = family_of(model).likelihood(np.array([[9000, 4000]]).T, NO_COVARIATES)
    chain = first_steps(likelihood, 2)
    # On this path nothing survives, so the band is strained, and its variance varies widely.
    block = next(block for block in chain.blocks if block.has_band)
    band = Band.of(block, Guide(values, 0 * chain.bounds, lattice.Accuracy()))
    for kept in 0, 300, 4000:
        (low,), (high,) = band.span(np.array([[9000], [kept]]), np.array([[-1], [0]]), 0, 9000)
        residual, variance = block.band(values, np.array([9000 - parents, kept + 0 * parents]))
        inside = parents[abs(residual) <= band.deviations * np.sqrt(variance) + band.margin]
        assert low <= inside.min() <= inside.max() <= high


def test_a_zero_between_large_zero_inflated_counts():
    # A zero pins down both the arrivals and the survivors, so the series falls into Poisson terms.
    y, pi, repeats = [200_400, 0, 199_700, 100_200, 0], 0.2, 20
    model, params = inma.INMA(innovation="zip"), {"beta1": 0.5, "lam": 2e5, "pi": pi}
    poisson, binomial = stats.poisson.logpmf, stats.binom.logpmf
    new, kept = np.arange(200_401), np.arange(100_201)

    def inflated(k, mean):
        return np.logaddexp(np.where(k, -np.inf, np.log(pi)), np.log(1 - pi) + poisson(k, mean))

    first = inflated(y[0] - new, 1e5) + inflated(new, 2e5) + binomial(0, new, 0.5)
    last = binomial(kept, y[2], 0.5) + inflated(y[3] - kept, 2e5) + binomial(0, y[3] - kept, 0.5)
    each = inflated(y[2], 2e5) + logsumexp(last) + np.log(pi)
    expected = logsumexp(first) + np.log(pi) + repeats * each
    assert model.loglike(params, y[:2] + repeats * y[2:]) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("text", ["INMA(q=2)", "BINMA()"])
def test_a_lattice_starts_afresh_after_a_long_gap(text):
    model, params = example(text, 20, 0.6)
    y = model.simulate(params, 16, rng=1).astype(float)
    y[[0, 4, 7, 8, 11, 12, 13, 15]] = np.nan
    values, likelihood, plan, full = both_plans(model, params, y)
    assert len(plan.weights) == 2 + model.n_series
    found = likelihood.widen(values, plan, np.nan)[0]
    assert found == pytest.approx(likelihood.widen(values, full, np.nan)[0], abs=1e-8)
    arguments = family_of(model).dynamics, values, likelihood.counts, NO_COVARIATES, np.arange(16)
    ours, theirs = (module.predict(*arguments) for module in (lattice_prediction, prediction))
    np.testing.assert_allclose(ours.log_joint, theirs.log_joint, atol=1e-7)


def test_a_distribution_with_an_edge_is_kept_at_few_counts():
    model, params = inma.INMA(innovation="geometric"), {"beta1": 0.5, "theta": 0.9999}
    pmf, k = model.fix(params, [9e3]).forecast(2)._pmfs[1], np.arange(300_000)
    parts = (negative_binomial(1, mean).pmf(k) for mean in (9999, 9999 / 2))
    assert len(pmf.table) < 2000
    assert np.abs(pmf.at(k) - signal.fftconvolve(*parts)[: len(k)]).sum() < 1e-9


def test_the_first_of_a_wide_pair():
    old1, old2 = np.arange(1501)[:, None], np.arange(1801)
    logs = log_pair(old1, old2, 500, 600, 0.1) + log_pair(1500 - old1, 1800 - old2, 1e3, 1200, 0.1)
    params = {"beta1_1": 0.5, "beta2_1": 0.5, "lam1": 1e3, "lam2": 1200, "tau": 0.1}
    found = inma.BINMA(innovation="negbin").loglike(params, [[1500, 1800]])
    assert found == pytest.approx(logsumexp(logs), abs=1e-8)


def test_a_generalised_poisson_pair_sums_over_its_common_part():
    params = {"alpha1_1": 0.0, "alpha2_1": 0.0, "lam1": 4e4, "lam2": 3e4, "phi": 2e4, "xi": 0.7}
    common = np.arange(160_001)
    parts = zip((4e4, 3e4, 2e4), (205_000 - common, 160_000 - common, common), strict=True)
    logs = sum(np.log(a / (a + 0.7 * k)) + stats.poisson.logpmf(k, a + 0.7 * k) for a, k in parts)
    found = inma.BINAR(innovation="genpoisson").loglike(params, [[9, 9], [205_000, 160_000]])
    assert found == pytest.approx(logsumexp(logs), abs=1e-8)


def test_a_generalised_poisson_part_with_a_peak_at_zero():
    params = {"alpha1_1": 0.9, "alpha2_1": 0.3, "lam1": 1.5, "lam2": 300, "phi": 20, "xi": 0.98}
    y, k = np.array([[200_000, 100_000], [181_500, 45_000]]), np.arange(200_001)

    def own(rate):
        return np.exp(np.log(rate / (rate + 0.98 * k)) + stats.poisson.logpmf(k, rate + 0.98 * k))

    parts = zip(y.T, (0.9, 0.3), (1.5, 300), strict=True)
    first, second = (
        signal.fftconvolve(stats.binom.pmf(k, old, alpha), own(rate))[new::-1][:45_001]
        for (old, new), alpha, rate in parts
    )
    found = inma.BINAR(innovation="genpoisson").loglike(params, y)
    assert found == pytest.approx(np.log(own(20)[:45_001] @ (first * second)), abs=1e-8)


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_small_counts_are_predicted_as_well_with_that_part_summed_over(seed, monkeypatch):
    model, params, y = awkward_series("BINAR(innovation='genpoisson')", seed)
    family, values = family_of(model).dynamics, space_of(model).values_of(params)
    arguments = family, values, check_counts(y, 2)[0], NO_COVARIATES, np.arange(3, 9)
    expected = prediction.predict(*arguments)
    with monkeypatch.context() as patch:
        patch.setattr(family, "means", lambda _: np.full((2, 1), 1e6))
        swaps = family.swaps(values)
    assert [swap.in_gaps for swap in swaps] == [False, False]
    monkeypatch.setattr(family, "swaps", lambda _: swaps)
    found = lattice_prediction.predict(*arguments)
    np.testing.assert_allclose(found.log_joint, expected.log_joint, atol=1e-7)


def test_a_pair_that_varies_widely_and_independently():
    model, size, radius = inma.BINMA(innovation="genpoisson"), 2048, 0.988
    params = dict(zip(model.param_names, (0.7, 0.6, 50, 40, 10, 0.9), strict=True))
    circle = radius * np.exp(2j * np.pi * np.arange(size) / size)
    waves = [circle**-count for count in (800, 650)]
    expected = np.log(
        (waves[0] @ model.pgf(params, circle[:, None], circle) @ waves[1]).real / size**2
    )
    y = [[800, 650]]
    assert model.loglike(params, y) == pytest.approx(expected, abs=1e-8)


def test_a_pair_with_a_common_part_may_have_more_terms(monkeypatch):
    model = inma.BINMA(innovation="genpoisson")
    params = dict(zip(model.param_names, (0.5, 0.4, 3e3, 2e3, 1e3, 0.3), strict=True))
    y = model.simulate(params, 5, rng=1)
    expected = model.loglike(params, y)
    monkeypatch.setattr(summing, "MAX_LATTICE_WORK", 300)
    assert model.loglike(params, y) == expected
    with pytest.raises(ValueError, match="too costly"):
        inma.BINMA().loglike({name: params[name] for name in inma.BINMA().param_names}, y)


@pytest.mark.parametrize("stretch", [1, 10**6])
def test_profiles_are_the_likeliest_paths_through_each_node(stretch, monkeypatch):
    monkeypatch.setattr(summing, "_STRETCH", stretch)
    model, y = inma.INMA(), np.array([[5], [7], [4]])
    values = space_of(model).values_of({"beta1": 0.4, "lam": 3})
    chain = first_steps(family_of(model).likelihood(y, NO_COVARIATES), 3)
    grid = lattice.even(0 * chain.bounds, chain.bounds, 0 * chain.bounds, chain.bounds**0)
    old = np.ix_(*(np.arange(x + 1) for x in y[:, 0]))
    new = [x - own for x, own in zip(y[:, 0], old, strict=True)]
    logs = sum(stats.poisson.logpmf(k, 3) for k in new)
    logs = logs + sum(stats.binom.logpmf(old[t + 1], new[t], 0.4) for t in range(2))
    expected = [logs.max(axis=tuple({0, 1, 2} - {t})) for t in range(3)]
    found = Product(
        chain, grid, Guide(values, chain.bounds // 2, lattice.Accuracy()), None
    ).profiles(values)
    np.testing.assert_allclose(found, np.concatenate(expected), atol=1e-12)


def wide_pair(betas, phi, scale=3e4):
    """Return a generalised Poisson pair that varies 400 times as much as Poisson counts would."""
    model = inma.BINMA(innovation="genpoisson")
    params = dict(zip(model.param_names, (*betas, scale / 20, scale / 25, phi, 0.95), strict=True))
    y = model.simulate(params, 7, rng=3).astype(float)
    y[2], y[4, 0], y[5, 1] = np.nan, np.nan, y[5, 1] * 1.1 // 1
    return model, params, y


@pytest.mark.parametrize("betas", [(0.5, 0.93), (1.0, 0.3), (0.9999, 0.0)])
def test_a_wide_pair_with_no_common_part_is_two_single_series(betas):
    model, params, y = wide_pair(betas, 0, scale=2e5)
    each = (
        {"beta1": beta, "lam": params[f"lam{j + 1}"], "xi": 0.95} for j, beta in enumerate(betas)
    )
    expected = sum(map(inma.INMA(innovation="genpoisson").loglike, each, y.T))
    assert model.loglike(params, y) == pytest.approx(expected, abs=1e-8)


def log_terms_when_all_survive(log_mass, first, y):
    """With a beta of 1, the innovation before the first count fixes all the others."""
    innovations = [first]
    for count in y:
        innovations.append(count - innovations[-1])
    return sum(map(log_mass, innovations))


@pytest.mark.parametrize(("r", "mean"), [(3, 4_000), (500, 150_000)])
def test_a_wide_series_in_which_all_survive(r, mean):
    model, params = inma.INMA(innovation="negbin"), {"beta1": 1, "r": r, "theta": mean / (mean + r)}
    y = model.simulate(params, 12, rng=25)
    logs = log_terms_when_all_survive(negative_binomial(r, mean).logpmf, np.arange(y[0] + 1), y)
    assert model.loglike(params, y) == pytest.approx(logsumexp(logs), abs=1e-8)


def test_a_large_poisson_pair_in_which_all_survive():
    model, law = inma.BINMA(), BivariatePoisson(15_000, 12_000, 7_000)
    params = {"beta1_1": 1, "beta2_1": 1, **vars(law)}
    y, steps = model.simulate(params, 6, rng=1), np.arange(-900, 900, 12)
    first = np.stack(np.meshgrid(22_000 + steps, 19_000 + steps), axis=-1)
    logs = log_terms_when_all_survive(lambda pair: law.logpmf(*pair.T), first, y)
    assert model.loglike(params, y) == pytest.approx(logsumexp(logs, b=12**2), abs=1e-8)


def test_interpolating_a_wide_pair_changes_no_sum(monkeypatch):
    model, params, y = wide_pair((0.7, 0.6), 900)
    family, values, counts = (
        family_of(model),
        space_of(model).values_of(params),
        check_counts(y, 2)[0],
    )
    nearby = {
        name: v * (1 + 1e-5 * np.sin(at * np.arange(4)))
        for at, (name, v) in enumerate(values.items(), 1)
    }

    def results():
        plan = family.likelihood(counts, NO_COVARIATES).plan(values)
        product = plan.product(values)
        ahead = lattice_prediction.predict(
            family.dynamics, values, counts, NO_COVARIATES, np.arange(4, 7)
        )
        return product.cells, product.sums(nearby).totals, ahead.log_joint

    cells, logs, ahead = results()
    monkeypatch.setattr(lattice, "_SMOOTH_NODES", 1e9)
    expected = results()
    assert cells < expected[0] / 2
    np.testing.assert_allclose(logs, expected[1], atol=1e-8, rtol=0)
    np.testing.assert_allclose(ahead, expected[2], atol=1e-7, rtol=0)


def test_half_of_a_generalised_poisson_pair_far_in_its_tail():
    params = {"alpha1_1": 0.98, "alpha2_1": 0.1, "lam1": 1e-8, "lam2": 6e3, "phi": 180, "xi": 0.97}
    y, old = [[300_000, 250_000], [301_000, 500_000]], np.arange(40_000)
    new, rate = 500_000 - old, 6180 + 0.97 * (500_000 - old)
    logs = stats.binom.logpmf(old, 250_000, 0.1) + np.log(6180 / rate)
    model, counts = inma.BINAR(innovation="genpoisson"), check_counts(y, 2)[0]
    arguments = space_of(model).values_of(params), counts, NO_COVARIATES, np.array([1])
    found = lattice_prediction.predict(family_of(model).dynamics, *arguments).log_marginal[0, 1]
    assert found == pytest.approx(logsumexp(logs + stats.poisson.logpmf(new, rate)), abs=1e-7)


def test_subdivision_finds_an_edge_and_a_comb_among_smooth_stretches():
    nodes, asked = np.arange(0, 80_000, 8), []
    logs = stats.norm.logcdf(nodes, 20_000, 40) - nodes / 9e3
    logs[:2400] = -np.inf
    logs[8192:9216] -= (np.arange(1024) % 16 - 8) ** 2
    found = subdivided(lambda at: asked.append(len(at)) or logs[at // 8, None] * [1, 2], nodes)
    np.testing.assert_allclose(found, logs[:, None] * [1, 2], atol=1e-9, rtol=0)
    assert sum(asked) < len(nodes) / 2


X = np.array([0.3, -0.2, 0.5, 0.1, -0.4, 0.2, 0.0, 0.4])
PAIR = {"lam1": 25, "lam2": 20, "tau": 0.02}
# A model, its parameters and covariates, its counts, and the times that have a closed form.
INVERTED = [
    ("INAR(innovation='zip')", {"alpha1": 0.5, "lam": 90, "pi": 0.2}, {}, [80, 150], [2, 3, 4]),
    (
        "INAR(p=2, thinning='negbin')",
        {"alpha1": 0.3, "alpha2": 0.2, "lam": 9},
        {},
        [110, 20],
        [2, 3],
    ),
    (
        "INAR()",
        {"alpha1:const": 0.0, "alpha1:x1": 1.0, "const": 4.0, "x1": 1.0},
        {"exog": X, "thinning_exog": X},
        [90, 130],
        [2, 3, 4],
    ),
    ("INAR()", {"const": 4.0, "x1": 1.0, "alpha1": 0.5}, {"exog": X}, [90, -1, -1, 230], [1, 2, 3]),
    (
        "BINAR()",
        {"alpha1_1": 0.1, "alpha2_1": 0.4, "lam1": 6, "lam2": 4, "phi": 2},
        {},
        [[105, 20], [9, 14], [-1, -1], [30, 9]],  # the pair after the gap is far in the tail
        [2, 3],
    ),
    (
        "INMA()",
        {"beta1:const": 0.0, "beta1:x1": 1.0, "const": 4.5, "x1": 1.0},
        {"exog": X, "thinning_exog": X},
        [190, 130, -1, 320, 150],  # the count after the gap is far in the tail
        [0, 3, 6, 7],
    ),
    (
        "BINMA(innovation='negbin')",
        {"beta1_1": 0.5, "beta2_1": 0.4, **PAIR},
        {},
        [[105, 20], [40, 30], [-1, -1], [35, -1]],
        [0, 3],
    ),
]


@pytest.mark.parametrize(("text", "params", "given", "y", "times"), INVERTED)
def test_an_inverted_pgf_gives_the_full_sums(text, params, given, y, times):
    model, y = inma.parse_model(text), np.reshape(y, (len(y), -1))
    counts = np.vstack([y, np.full((len(X) - len(y), model.n_series), -1)])[: times[-1] + 1]
    given = Regressors(**{name: x[: len(counts)] for name, x in given.items()})
    space = space_of(model, given, len(counts), None)
    arguments = space.family.dynamics, space.values_of(params), counts, space.rows
    found = dict(inverted.predict(*arguments, np.arange(len(counts))))
    assert list(found) == times
    expected = prediction.predict(*arguments, np.array(times))
    logs = np.column_stack([expected.log_joint, expected.log_marginal])
    np.testing.assert_allclose([own for _, own in found.values()], logs, atol=1e-7)
    for (ours, _), theirs in zip(found.values(), expected.pmfs, strict=True):
        assert np.abs(ours.at(*theirs.counts) - theirs.table).max() < 1e-9


def test_a_wide_forecast_is_the_convolution():
    params = {"alpha1": 0.5, "r": 2, "theta": 5e4 / (5e4 + 2)}
    ahead = inma.INAR(innovation="negbin").fix(params, [9e4, 1.2e5]).forecast(2)
    k = np.arange(1_500_000)
    new = signal.fftconvolve(negative_binomial(2, 5e4).pmf(k), negative_binomial(2, 2.5e4).pmf(k))
    expected = signal.fftconvolve(new, stats.binom.pmf(k[:40_000], 120_000, 0.25))
    found = ahead.pmf.iloc[1].to_numpy()
    assert ahead.monte_carlo_error == 0
    assert np.abs(found - expected[: len(found)]).sum() < 1e-7


@pytest.mark.parametrize("pi", [3e-3, 1e-4, 1e-7])
def test_a_rare_and_distant_peak_stays_in_its_place(pi):
    params = {"alpha1": 0.5, "lam": 1e5, "pi": pi}
    ahead = inma.INAR(innovation="zip").fix(params, [2e5, 2e5]).forecast(1).pmf.iloc[0]
    assert ahead[97_000:103_000].sum() == pytest.approx(pi, rel=1e-2)
    assert ahead[197_000:203_000].sum() == pytest.approx(1 - pi, abs=1e-9)


def test_far_ahead_the_filter_takes_over_from_the_pgf():
    ahead = inma.INAR().fix({"alpha1": 0.95, "lam": 10}, [140, 150]).forecast(30)
    np.testing.assert_allclose(ahead.mean, 200 - 50 * 0.95 ** np.arange(1, 31), rtol=1e-9)


def test_a_long_forecast_ends_in_the_stationary_distribution():
    model, params = inma.INAR(innovation="negbin"), {"alpha1": 0.3, "r": 5, "theta": 0.999}
    ahead, moments = model.fix(params, [100, 9e4]).forecast(500), model.moments(params)
    assert ahead.mean.iloc[-1] == pytest.approx(moments.mean, rel=1e-6)
    assert ahead.mean.iloc[4] == pytest.approx(moments.mean + 0.3**5 * (9e4 - moments.mean), 1e-6)


def test_a_pair_along_a_line_is_held_on_a_sheared_grid():
    params = {"alpha1_1": 0.0, "alpha2_1": 0.0, "lam1": 2e5, "lam2": 1e5, "tau": 0.05}
    (pmf,) = inma.BINAR(innovation="negbin").fix(params, [[9, 9], [500, 500]]).forecast(1)._pmfs
    assert pmf.shear == pytest.approx(0.5, abs=0.01)
    assert pmf.table.size < 20_000
    for j, mean in enumerate([2e5, 1e5]):
        k = np.arange(0, 700_000, 50)
        assert 50 * np.abs(pmf.margin(j).at(k) - negative_binomial(20, mean).pmf(k)).sum() < 1e-6
        row = pmf.beside(j, [90_000, 180_000][j])
        pair = (row.counts[0], 90_000) if j == 0 else (180_000, row.counts[0])
        expected = np.exp(log_pair(*pair, 2e5, 1e5, 0.05))
        np.testing.assert_allclose(row.table, expected, atol=1e-6 * expected.max())
        assert row.masses.sum() == pytest.approx(pmf.margin(1 - j).at(np.r_[pair[1 - j]]), 0.01)


def test_a_wide_pair_is_fitted_and_diagnosed():
    model = inma.BINAR(innovation="negbin")
    params = {"alpha1_1": 0.5, "alpha2_1": 0.4, "lam1": 1.5e5, "lam2": 1e5, "tau": 0.02}
    y = model.simulate(params, 40, rng=1)
    fit = model.fit(y)
    assert 0 <= fit.llf - model.loglike(params, y) < stats.chi2.ppf(0.999, 5) / 2
    assert fit.scores()["joint_log"] == pytest.approx(-fit.llf / fit.nobs, abs=1e-7)
    assert fit.diagnose().table.set_index("check").pvalue["cross-correlation"] > 0.01


@dataclass(frozen=True)
class PairWithoutPgf(JointLaw):
    lam1: float
    lam2: float
    phi: float
    domains: ClassVar = BivariatePoisson.domains
    _parts = BivariatePoisson._parts
    log_mass, moments = BivariatePoisson.log_mass, BivariatePoisson.moments


def test_a_users_pair_needs_no_pgf_at_large_counts():
    params = {"alpha1_1": 0.5, "alpha2_1": 0.4, "lam1": 3e3, "lam2": 2e3, "phi": 1e3}
    y = inma.BINAR().simulate(params, 5, rng=1)
    found, expected = (
        inma.BINAR(innovation=law).fix(params, y).scores() for law in (PairWithoutPgf, "poisson")
    )
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_particles_keep_a_long_distribution_at_few_counts():
    model, point = inma.INARMA(innovation="negbin"), {"alpha1": 0.4, "beta1": 0.5, "r": 20.0}
    point["theta"] = 0.9997
    counts, rng = np.array([[150_000], [120_000]]), np.random.default_rng(1)
    found = particles.predict(family_of(model).dynamics, point, counts, np.arange(2), rng)
    assert max(len(pmf.table) for pmf in found.pmfs) < 5000
    assert found.log_joint.sum() == pytest.approx(model.loglike(point, counts), abs=0.1)
    exact = model.marginal_pmf(point)
    gap = np.abs(found.pmfs[0].at(np.arange(len(exact))) - exact).max()
    assert found.monte_carlo_error / 10 < gap < 10 * found.monte_carlo_error
