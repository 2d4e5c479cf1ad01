"""Sums on a lattice against full sums and outside figures, and what is built on them."""

import re
import tracemalloc
from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import inma
from inma._base.counts import check_counts
from inma._base.covariates import NO_COVARIATES
from inma._base.kernels import banded
from inma._base.pmf import Pmf
from inma._filter import lattice_prediction, prediction, stretch, windows
from inma._filter import product as summing
from inma._filter.lattice_plan import LatticePlan
from inma._filter.peak import climb
from inma.distributions import BivariateNegativeBinomialII, BivariatePoisson, Poisson
from inma.distributions._poisson_pairs import MixedPoissonParts
from inma.estimators import _newton
from inma.estimators._gaussian import gaussian_peak
from inma.estimators._problem import Problem
from inma.models._model import family_of, space_of
from inma.operators import BinomialThinning
from tests.cases import reference

# Each model at a scale x, with a probability b that the tests also push towards its bounds. The
# last number is the largest scale at which the full sums are quick.
MODELS = {
    "INMA()": (lambda x, b: (b, x), 400),
    "INMA(thinning='negbin')": (lambda x, b: (b, x), 300),
    "INMA(thinning='poisson', innovation='zip')": (lambda x, b: (b, x, 0.3), 300),
    "INMA(innovation='negbin')": (lambda x, b: (b, 4.0, x / (x + 4)), 60),
    "INMA(innovation='geometric')": (lambda x, b: (b, x / (x + 1)), 25),
    "INMA(innovation='genpoisson')": (lambda x, b: (b, x / 2, 0.5), 200),
    "INMA(innovation='binomial', size=500)": (lambda x, b: (b, x / 300), 400),
    "INMA(innovation='zip')": (lambda x, b: (b, x, 0.3), 500),
    "INMA(q=2)": (lambda x, b: (b, 0.3, x), 60),
    "NBINMA()": (lambda x, b: (x, max(b, 0.01)), 300),
    "INAR()": (lambda x, b: (0.99 * b, x * (1 - 0.99 * b)), 700),
    "INAR(innovation='negbin')": (lambda x, b: (0.7 * b, 0.6, x / (x + 0.6)), 20),
    "INAR(innovation='logarithmic')": (lambda x, b: (0.7 * b, x / (x + 1)), 30),
    "INAR(p=2)": (lambda x, b: (0.6 * b, 0.6 * (1 - b), 0.4 * x), 150),
    "INARMA()": (lambda x, b: (0.6 * (1 - b), b, x), 150),
    "INARMA(innovation='negbin')": (lambda x, b: (0.4 * (1 - b), b, 15.0, x / (x + 15)), 25),
    "INARMA(innovation='geometric')": (lambda x, b: (0.4 * (1 - b), b, x / (x + 1)), 6),
    "INARMA(innovation='logarithmic')": (lambda x, b: (0.6 * b, 1 - b, x / (x + 1)), 8),
    "INARMA(innovation='zip')": (lambda x, b: (0.4 * (1 - b), b, x, 0.2), 30),
    "INARMA(innovation='binomial', size=300)": (lambda x, b: (0.4 * (1 - b), b, x / 200), 30),
    "INARMA(innovation='genpoisson')": (lambda x, b: (0.4 * (1 - b), b, x / 2, 0.3), 20),
    "CINAR(p=2, marginal='poisson')": (lambda x, b: (0.7, b, x), 150),
    "BINMA()": (lambda x, b: (b, 0.4, x, x, x * (1 - b)), 30),
    "BINMA(innovation='negbin')": (lambda x, b: (b, 0.4, x, x, 0.02), 30),
    "BINMA(innovation='genpoisson')": (lambda x, b: (b, 0.4, x, x, x * (1 - b), 0.3), 10),
    "NBBINMA()": (lambda x, b: (max(b, 0.01), 0.5, 0.4 * min(b, 0.5), x), 12),
    "BINAR()": (lambda x, b: (0.7 * b, 0.4, x, x, x * b), 9),
    "BINAR(innovation='genpoisson')": (lambda x, b: (0.7 * b, 0.4, x, x, x * b, 0.3), 4),
    "INAR(p=2, innovation='zip')": (lambda x, b: (0.7 * b, 0.2, x / 3, 0.3), 150),
    "INAR(p=2, thinning='poisson')": (lambda x, b: (0.97 * b, 0.97 * (1 - b), 0.03 * x), 80),
}


def example(text, scale, b):
    model = inma.parse_model(text)
    return model, dict(zip(model.param_names, MODELS[text][0](scale, b), strict=True))


def awkward_series(text, seed):
    """Draw parameters and a series, which may have gaps, an outlier or too much variance."""
    rng = np.random.default_rng([seed, *text.encode()])
    b = [rng.uniform(0.1, 0.9), 1e-4, 0.9999, 0.0, rng.uniform(), 1.0][seed % 6]
    model, params = example(text, MODELS[text][1] * rng.uniform(0.5, 1), b)
    y = model.simulate(params, 9, rng=rng).astype(float).reshape(9, -1)
    if b < 0.999 and "binomial" not in text:
        y = np.round(y * rng.gamma(40, 1 / 40, y.shape)) if seed % 2 else y
        y[rng.integers(3, 9), -1] *= 1 + seed % 3 // 2
    y[rng.integers(3, 9, seed // 2 % 3), rng.integers(model.n_series)] = np.nan
    return model, params, y + ("logarithmic" in text)


def both_plans(model, params, y):
    values = space_of(model).values_of(params)
    likelihood = family_of(model).likelihood(check_counts(y, model.n_series)[0], NO_COVARIATES)
    return values, likelihood, likelihood._lattice_plan(values), likelihood._full_plan(values)


# A beta of exactly 1 across gaps, two lattices whose strides round to the same number, and paths
# through a zero innovation that no coarse grid meets.
HARD = [
    *(("INMA(innovation='zip')", seed) for seed in (14, 17, 23)),
    ("INMA(innovation='geometric')", 11),
    ("INMA(innovation='binomial', size=500)", 17),
    ("INAR(innovation='negbin')", 68),
    ("INMA(innovation='negbin')", 272),
]


@pytest.fixture(params=["as they are", "always in bands"])
def tables(request, monkeypatch):
    """Bands pay only at sizes beyond the full sums, so they are also forced on small ones.

    So is all that serves wide variables: subdivision, and coarse grids for their windows. The chain
    is then also cut into many stretches.
    """
    if request.param == "always in bands":
        for name in "_FEW_NODES", "_SUBDIVIDED_NODES", "_SUBDIVISION_COST":
            monkeypatch.setattr(summing, name, 0)
        monkeypatch.setattr(summing, "_STRETCH", 5000)
        monkeypatch.setattr(windows, "_WIDE_NODES", 16)


@pytest.mark.parametrize(("text", "seed"), [*product(MODELS, range(6)), *HARD])
def test_a_lattice_gives_the_full_sum(text, seed, tables):
    values, likelihood, lattice, full = both_plans(*awkward_series(text, seed))
    found = likelihood.widen(values, lattice, np.nan)[0]
    assert found == pytest.approx(likelihood.widen(values, full, np.nan)[0], abs=1e-8)


@pytest.mark.parametrize("row", reference("large_counts"), ids=lambda row: row["model"])
def test_reference_values(row):
    model = getattr(inma, row["model"])(**row["options"])
    assert model.loglike(row["params"], row["data"]) == pytest.approx(row["loglike"], abs=1e-8)


def test_an_autoregression_at_the_limit_on_counts():
    y, old = np.array([999_000, 1_000_000, 7_256, 3, 998_000]), np.arange(1_000_001)[:, None]
    logs = stats.binom.logpmf(old, y[:-1], 0.6) + stats.poisson.logpmf(y[1:] - old, 4e5)
    found = inma.INAR().loglike({"alpha1": 0.6, "lam": 4e5}, y)
    assert found == pytest.approx(logsumexp(logs, axis=0).sum(), abs=1e-7)


@pytest.mark.parametrize(("alpha", "lam"), [(0.5, 4e4), (0.9, 8e3), (0.996, 0.01)])
@pytest.mark.parametrize("steps", [2, 4])
def test_a_gap_among_large_counts_is_summed_over(alpha, lam, steps):
    # Across a gap the Poisson INAR(1) is again one, with a power of alpha.
    model, y = inma.INAR(), [80_200, *[None] * (steps - 1), 79_500]
    across = {"alpha1": alpha**steps, "lam": lam * (1 - alpha**steps) / (1 - alpha)}
    expected = model.loglike(across, y[::steps])
    assert model.loglike({"alpha1": alpha, "lam": lam}, y) == pytest.approx(expected, abs=1e-8)


def test_gaps_in_a_second_order_with_hardly_any_innovations():
    # With Poisson thinning and innovations, a count given its past is Poisson.
    y, k = [300_000, 301_000, None, 300_200, 299_500], np.arange(290_000, 310_000)
    params = {"alpha1": 0.7, "alpha2": 0.2999, "lam": 2.0}
    path = [*y[:2], k, *y[3:]]
    means = (0.7 * path[t - 1] + 0.2999 * path[t - 2] + 2 for t in (2, 3, 4))
    expected = logsumexp(sum(map(stats.poisson.logpmf, path[2:], means)))
    found = inma.INAR(p=2, thinning="poisson").loglike(params, y)
    assert found == pytest.approx(expected, abs=1e-8)


def test_the_common_part_of_a_large_pair_leaves_zero_in_a_few_steps(monkeypatch):
    model, probes, probe = inma.BINAR(), [], _newton.Climb.probe
    params = {"alpha1_1": 0.5, "alpha2_1": 0.4, "lam1": 1e5, "lam2": 1e5, "phi": 5e4}
    y = model.simulate(params, 40, rng=1)
    expected = model.fit(y).llf
    monkeypatch.setattr(_newton.Climb, "probe", lambda *given: probes.append(1) or probe(*given))
    start = params | {"lam1": 1.5e5, "lam2": 1.5e5, "phi": 0}
    assert model.fit(y, start=start).llf == pytest.approx(expected, abs=1e-5)
    assert len(probes) < 15  # doubling from a half would take 17 steps


class OwnThinning(BinomialThinning):
    def log_mass(self, k, count):
        return stats.binom.logpmf(k, count, self.beta)


class OwnPoisson(Poisson):
    def log_mass(self, k):
        return stats.poisson.logpmf(k, self.lam)


@pytest.mark.parametrize("kind", [inma.INMA, inma.INAR])
def test_a_users_parts_and_covariates_work_at_large_counts(kind):
    x, params = np.resize([0.0, 0.01, -0.02], 12), {"const": 11.0, "x1": 1.0}
    params[kind().param_names[0]] = 0.5
    y = kind().simulate(params, 12, exog=x, rng=1)
    found = kind(thinning=OwnThinning, innovation=OwnPoisson).loglike(params, y, exog=x)
    assert found == pytest.approx(kind().loglike(params, y, exog=x), abs=1e-8)
    fixed = kind().fix(params, y, exog=x)
    assert fixed.scores()["log"] * np.isfinite(fixed.residuals()).sum() == pytest.approx(-found)


def test_a_lattice_that_is_too_coarse_is_refined():
    model, params = example("INMA()", 400, 0.5)
    values, likelihood, lattice, full = both_plans(model, params, model.simulate(params, 9, rng=1))
    parts = likelihood.dynamics, lattice.chain_at, [1], lattice.ceilings_at
    coarse = LatticePlan(*parts, lattice.accuracy._replace(depth=3))
    assert abs(coarse(values)[0] - full(values)[0]) > 1e-5
    found = likelihood.widen_until_stable(values, coarse)[0]
    assert found == pytest.approx(full(values)[0], abs=1e-8)


@pytest.mark.parametrize(("scale", "beta"), [(3_000, 0.97), (20_000, 0.99)])
def test_the_first_lattice_suffices_where_nearly_all_survive(scale, beta):
    model = inma.BINMA()
    params = dict(zip(model.param_names, (beta, beta, scale, scale, scale / 3), strict=True))
    counts, values = model.simulate(params, 12, rng=1), space_of(model).values_of(params)
    likelihood = family_of(model).likelihood(counts, NO_COVARIATES)
    plan = likelihood.plan(values)
    assert likelihood.widen(values, plan, np.nan)[1] is plan


@pytest.mark.parametrize(
    "text", [text for text in MODELS if re.match(r"(INARMA|N?B+INMA)|INMA.innovation='neg", text)]
)
def test_derivatives_on_one_lattice_are_those_of_the_full_sums(text, tables):
    model, params = example(text, MODELS[text][1], 0.6)
    space, y = space_of(model), model.simulate(params, 8, rng=1)
    values, likelihood, lattice, full = both_plans(model, params, y)
    full = likelihood.widen(values, full, np.nan)[1]  # a long tail needs a wider truncation
    found, expected = (
        _newton.Climb(
            lambda x, loglike=loglike: loglike(space.at(x)),
            space.lower,
            space.upper,
            _newton.NO_HINTS,
        ).probe(space.coordinates(params), None)
        for loglike in (lattice.on_stencil, full)
    )
    scale = np.sqrt(np.abs(expected.hessian.diagonal()))
    assert np.abs((found.gradient - expected.gradient) / scale).max() < 1e-6
    assert np.abs((found.hessian - expected.hessian) / np.outer(scale, scale)).max() < 1e-3


@pytest.mark.parametrize(
    "law", [BivariatePoisson(900, 700, 800), BivariateNegativeBinomialII(0.2, 0.2, 0.2, 1500)]
)
def test_single_probabilities_of_a_pair_agree_with_the_recursion(law):
    table = law.log_mass(*np.indices((1800, 1600), sparse=True))
    k1, k2 = np.random.default_rng(1).integers([[0], [0]], [[1800], [1600]], (2, 300))
    np.testing.assert_allclose(law.log_mass(k1, k2), table[k1, k2], atol=1e-9, rtol=0)


@pytest.mark.parametrize(("text", "seed"), [(text, 2 + n % 3) for n, text in enumerate(MODELS)])
def test_predictions_on_a_lattice_are_those_of_the_full_sums(text, seed, tables):
    model, params, y = awkward_series(text, seed)
    counts = check_counts(np.vstack([y, np.nan * y[:2]]), model.n_series)[0]
    arguments = space_of(model).values_of(params), counts, NO_COVARIATES, np.arange(5, 11)
    found, expected = (
        m.predict(family_of(model).dynamics, *arguments) for m in (lattice_prediction, prediction)
    )
    np.testing.assert_allclose(found.log_joint, expected.log_joint, atol=1e-7)
    np.testing.assert_allclose(found.log_marginal, expected.log_marginal, atol=1e-7)
    for ours, theirs in zip(found.pmfs, expected.pmfs, strict=True):
        assert np.abs(ours.at(*theirs.counts) - theirs.table).max() < 1e-9


def test_points_that_take_turns_give_what_they_give_together(monkeypatch):
    model, params = example("BINMA()", 900, 0.5)
    counts, values = model.simulate(params, 5, rng=1), space_of(model).values_of(params)
    summed = family_of(model).likelihood(counts, NO_COVARIATES).plan(values).product(values)
    nearby = {name: value * (1 + 1e-5 * np.arange(9)) for name, value in values.items()}
    together = summed.sums(nearby).totals
    assert len(np.unique(together)) == 9
    monkeypatch.setattr(stretch, "MAX_LATTICE_CELLS", 0)
    np.testing.assert_allclose(summed.sums(nearby).totals, together, rtol=1e-14)


def test_forecasts_of_large_counts_have_the_closed_form():
    ahead = inma.INAR().fix({"alpha1": 0.6, "lam": 3.6e5}, [9e5, 9.01e5]).forecast(3)
    kept = 0.6 ** np.arange(1, 4)
    assert ahead.monte_carlo_error == 0
    np.testing.assert_allclose(ahead.mean, 9.01e5 * kept + 9e5 * (1 - kept), rtol=1e-10)
    np.testing.assert_allclose(ahead.variance, (9.01e5 * kept + 9e5) * (1 - kept), rtol=1e-8)


def test_a_thinned_grid_keeps_a_wide_distribution():
    law, counts = stats.nbinom(0.7, 1e-5), np.arange(3_500_000)
    pmf = Pmf.of(law.pmf, np.array([0, counts[-1]]))
    edges, shares = pmf.bins(12_345)
    assert len(pmf.table) < 1000
    assert np.abs(pmf.at(counts[::7]) - law.pmf(counts[::7])).sum() < 1e-10
    np.testing.assert_allclose(shares.cumsum(), law.cdf(edges[1:] - 1), atol=1e-9)
    assert [pmf.quantile(p) for p in (0.05, 0.9)] == law.ppf([0.05, 0.9]).tolist()
    assert (pmf.mode(), pmf.at_least(70_001)) == (0, pytest.approx(law.sf(70_000), abs=1e-9))
    assert pmf.moments() == pytest.approx(law.stats(), rel=1e-4)


@pytest.mark.parametrize("text", ["INMA()", "BINAR()"])
def test_large_counts_are_fitted_forecast_and_diagnosed(text):
    model, params = example(text, 3e5, 0.5)
    y = model.simulate(params, 24, rng=2).astype(float)
    y[20] = np.nan if model.n_series == 1 else y[20]
    fit = model.fit(y)
    assert fit.converged
    assert 0 <= fit.llf - model.loglike(params, y) < stats.chi2.ppf(0.999, len(params)) / 2
    assert fit.forecast(1).monte_carlo_error == 0
    assert fit.scores()["log" if model.n_series == 1 else "joint_log"] == pytest.approx(
        -fit.llf / fit.nobs, abs=1e-7
    )
    assert 0.5 < np.nanvar(fit.residuals()) < 1.6


def test_the_largest_counts_need_less_memory_than_one_list_of_their_values():
    model, params = example("INMA()", 6e5, 0.5)
    y = model.simulate(params, 50, rng=1)
    tracemalloc.start()
    model.loglike(params, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < np.arange(y.min()).nbytes / 2


@pytest.mark.parametrize("text", ["INMA()", "INMA(innovation='negbin')"])
def test_standard_errors_at_large_counts_are_those_of_wide_differences(text):
    model = inma.parse_model(text)
    y = inma.INMA().simulate({"beta1": 0.5, "lam": 3e4}, 100, rng=1)
    y = y if text == "INMA()" else np.round(y * np.random.default_rng(0).gamma(30, 1 / 30, 100))
    fit, space = model.fit(y), space_of(model)
    x = space.coordinates(dict(fit.params))
    steps = np.diag(0.02 * np.sqrt(coordinate_variances(fit, space)))

    def at(point):
        return model.loglike(space.params(point), y)

    bends = [
        [at(x + a + b) + at(x - a - b) - at(x + a - b) - at(x - a + b) for a in steps]
        for b in steps
    ]
    expected = 2 * steps[0, 0] * np.sqrt(np.linalg.inv(-np.array(bends))[0, 0])
    assert fit.bse["beta1"] == pytest.approx(expected, rel=2e-3)


def coordinate_variances(fit, space):
    x = space.coordinates(dict(fit.params))
    back = np.linalg.inv(_newton.jacobian(space.vector, x, space.lower, space.upper))
    return 1 / np.linalg.inv(back @ fit.cov_params().to_numpy() @ back.T).diagonal()


def test_the_banded_solver_agrees_with_a_dense_one():
    rng = np.random.default_rng(1)
    root = np.tril(np.triu(rng.normal(size=(9, 9)), -2)) + 4 * np.eye(9)
    matrix, right = root @ root.T, rng.normal(size=9)
    band = np.column_stack([np.pad(matrix.diagonal(d), (0, d)) for d in range(3)])
    assert banded.solve(-band, right.copy()) is None
    step, variances = banded.solve(band, right.copy())
    np.testing.assert_allclose(step, np.linalg.solve(matrix, right))
    np.testing.assert_allclose(variances, np.linalg.inv(matrix).diagonal())


@pytest.mark.parametrize("text", ["INMA()", "NBINMA()", "INARMA()", "INAR(p=2)", "BINMA()"])
def test_climbing_to_the_peak_gives_what_grids_give(text):
    model, params = example(text, 4e4, 0.5)
    counts = check_counts(model.simulate(params, 12, rng=1), model.n_series)[0]
    values = space_of(model).values_of(params)
    plan = family_of(model).likelihood(counts, NO_COVARIATES)._lattice_plan(values)
    (chain, *_), found = plan.last
    assert np.abs(climb(chain, values, found.best)[0] - found.best).max() < 20
    finer = plan.check(values)[1]
    assert plan.value(values) == pytest.approx(finer.value(values, afresh=True), abs=1e-8)


@pytest.mark.parametrize("text", ["INMA()", "INAR(p=2)", "INARMA()", "BINMA()", "BINAR()"])
def test_the_gaussian_start_is_near_the_maximum(text):
    model, params = example(text, 2e3, 0.5)
    y = model.simulate(params, 150, rng=1)
    problem = Problem(space_of(model), *check_counts(y, model.n_series))
    given = family_of(model).likelihood(problem.counts, NO_COVARIATES).conditioned_on
    start = problem.space.params(
        gaussian_peak(problem, problem.starts()[:, 0], given, _newton.NO_HINTS).x
    )
    fit = model.fit(y, start=params)
    assert all(abs(start[name] - fit.params[name]) < 0.1 * fit.bse[name] for name in start)


@pytest.mark.parametrize("mean", [700, 3e3, 1e4, 9e4])
def test_single_probabilities_of_a_large_pair_are_the_full_sums(mean):
    k1, k2 = np.round(2 * mean + np.sqrt(mean) * np.array([[0, 5, -9], [1, -4, -9]])).astype(int)
    common = np.arange(int(3 * mean))[:, None]
    terms = sum(stats.poisson.logpmf(k, mean) for k in (k1 - common, k2 - common, common))
    found = BivariatePoisson(mean, mean, mean).log_mass(k1, k2)
    np.testing.assert_allclose(found, logsumexp(terms, axis=0), atol=1e-9, rtol=0)


@pytest.mark.parametrize("points", [4, 8, 12, 16, 20, 24, 28, 32, 36, 40])
def test_every_width_of_vector_gives_what_single_points_give(points):
    model, params = example("BINMA()", 5, 0.5)
    values, _, _, full = both_plans(model, params, model.simulate(params, 6, rng=1))
    batch = {name: value * np.linspace(0.5, 1.5, points) for name, value in values.items()}
    singly = [full({k: v[[at]] for k, v in batch.items()})[0] for at in range(points)]
    np.testing.assert_allclose(full._evaluate(batch, points), singly, rtol=1e-13)


@pytest.mark.parametrize(
    "parts", [(900, 700, 800, 0), (9e4, 7e4, 2e-5, 0), (900, 700, 0, 0.05), (4e4, 3e4, 2e4, 1e-5)]
)
def test_tilting_a_pair_gives_what_each_point_gives_alone(parts):
    rng = np.random.default_rng(1)
    steps = np.where(np.array(parts) == 2e-5, 0.5, 1e-4)[:, None] * rng.integers(-1, 2, (4, 8))
    points = np.array(parts)[:, None, None] * (1 + steps * (np.arange(8) > 0))[:, None]
    pairs = np.round((np.array(parts[:2]) + parts[2])[:, None] * rng.uniform(0.8, 1.2, (2, 20)))
    pairs = pairs.astype(np.int64)[..., None]
    alone = [MixedPoissonParts(tuple(points[..., at])).log_mass(*pairs) for at in range(8)]
    together = MixedPoissonParts(tuple(points[:, 0])).log_mass(*pairs)
    np.testing.assert_allclose(together, np.hstack(alone), atol=1e-9, rtol=0)


@pytest.mark.parametrize("leap", [1.0, 1.5, 8.0])
def test_a_pair_without_a_common_part_is_two_series_however_far_a_count_leaps(leap):
    # After the largest leap, products of probabilities underflow and the sums need logarithms.
    y = np.array([[4500, 3000], [4450, 3100], [4600 * leap, 2950], [4480, 3020], [4530, 2990]])
    pair = dict(zip(inma.BINMA().param_names, [0.5, 0.4, 3000, 2150, 0], strict=True))
    first = inma.INMA().loglike({"beta1": 0.5, "lam": 3000}, y[:, 0])
    second = inma.INMA().loglike({"beta1": 0.4, "lam": 2150}, y[:, 1])
    assert inma.BINMA().loglike(pair, y) == pytest.approx(first + second, abs=1e-8)
