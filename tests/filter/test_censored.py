"""A censored count's probability is the sum over the counts in its range."""

from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp

import inma
from inma._base.censoring import MISSING, encode, ranges
from inma._base.counts import check_counts
from inma._base.covariates import NO_COVARIATES
from inma._base.limits import TooCostly
from inma._filter import lattice_prediction, particles
from inma.estimators._fitting import ESTIMATORS
from inma.estimators._problem import Problem
from inma.models._model import family_of, space_of
from tests.cases import case_of, conditioned_on, every_case, series_of
from tests.filter.test_large_counts import MODELS, example


def censor(y, places, below=1, above=1):
    counts = np.array(y).reshape(len(y), -1)
    for place in places:
        counts[place] = encode(max(counts[place] - below, 0), counts[place] + above)
    return counts


def loglike(model, params, counts):
    return family_of(model).likelihood(counts, NO_COVARIATES).at(space_of(model).values_of(params))


def enumerated(model, params, counts):
    is_censored, logs = counts < MISSING, []
    least, most = ranges(counts[is_censored])
    for exact in product(*map(range, least, most + 1)):
        filled = counts.copy()
        filled[is_censored] = exact
        logs.append(loglike(model, params, filled))
    return logsumexp(logs)


def small_counts(case):
    """Censor two neighbours and the last count, and leave a gap."""
    first = conditioned_on(case.model)
    counts = censor(series_of(case, first + 5), [(first + 1, 0), (first + 2, -1), (-1, 0)])
    counts[first + 3, 0] = MISSING
    return counts


def assert_multiplies_to_the_likelihood(predict, model, params, counts, tolerance):
    """The ratio of two likelihoods is the probability of the counts between their ends."""
    times = np.arange(conditioned_on(model) + 1, len(counts))
    found = predict(family_of(model), space_of(model).values_of(params), counts, times)
    totals = [loglike(model, params, counts[:stop]) for stop in range(times[0], len(counts) + 1)]
    assert np.nan_to_num(found.log_joint) == pytest.approx(np.diff(totals), abs=tolerance)
    if model.n_series == 2:
        alone = counts.copy()
        alone[-1, 1] = MISSING
        expected = loglike(model, params, alone) - totals[-2]
        assert found.log_marginal[-1, 0] == pytest.approx(expected, abs=tolerance)


def as_usual(family, values, counts, times):
    return family.predict(values, counts, NO_COVARIATES, times, np.random.default_rng(1))


def on_a_lattice(family, values, counts, times):
    return lattice_prediction.predict(family.dynamics, values, counts, NO_COVARIATES, times)


@every_case
def test_full_sums(case):
    counts = small_counts(case)
    expected = enumerated(case.model, case.params, counts)
    assert loglike(case.model, case.params, counts) == pytest.approx(expected, abs=1e-8)
    assert_multiplies_to_the_likelihood(as_usual, case.model, case.params, counts, 1e-8)


@pytest.mark.parametrize("text", MODELS)
def test_lattices(text):
    model, params = example(text, MODELS[text][1], 0.5)
    counts = censor(model.simulate(params, 7, rng=1), [(3, 0), (4, -1), (6, 0)], below=0)
    values = space_of(model).values_of(params)
    likelihood = family_of(model).likelihood(counts, NO_COVARIATES)
    found, _ = likelihood.widen(values, likelihood._lattice_plan(values), np.nan)
    assert found == pytest.approx(enumerated(model, params, counts), abs=1e-8)
    assert_multiplies_to_the_likelihood(on_a_lattice, model, params, counts, 1e-7)


@pytest.mark.parametrize("text", ["INMA()", "INAR()", "INARMA()", "INMA(innovation='negbin')"])
def test_wide_ranges_among_large_counts(text):
    model, params = example(text, 1200, 0.5)
    counts = censor(model.simulate(params, 7, rng=2), [(4, 0)], below=15, above=25)
    counts[3] = MISSING
    assert loglike(model, params, counts) == pytest.approx(
        enumerated(model, params, counts), abs=1e-8
    )
    assert_multiplies_to_the_likelihood(as_usual, model, params, counts, 1e-7)


@pytest.mark.parametrize("text", ["INMA()", "INAR(p=2)", "INARMA()", "BINMA()", "BINAR()"])
def test_particles_and_paths(text):
    case, rng = case_of(text), np.random.default_rng(3)
    counts, family = small_counts(case), family_of(case.model)
    counts[-1, 0] = encode(4, 7)  # far enough above the mean to move the forecast

    def simulated(family, values, counts, times):
        return particles.predict(family.dynamics, case.params, counts, times, rng)

    assert_multiplies_to_the_likelihood(simulated, case.model, case.params, counts, 0.1)
    longer = np.vstack([counts, np.full_like(counts[:1], MISSING)])
    values = space_of(case.model).values_of(case.params)
    (pmf,) = as_usual(family, values, longer, np.array([len(counts)])).pmfs
    paths = family.draw_paths(case.params, counts, 1, 20_000, rng)
    assert paths[:, 0, 0].mean() == pytest.approx(pmf.margin(0).moments()[0], abs=0.05)


def below_three(model, y):
    labels = check_counts(y, 1)[1]
    return Problem(space_of(model), np.where((y > 0) & (y < 3), encode(1, 2), y)[:, None], labels)


def test_only_maximum_likelihood_takes_them():
    case = case_of("INMA()")
    problem = below_three(case.model, series_of(case, 3000))
    found = problem.space.params(ESTIMATORS["ml"](problem).x)
    assert found == pytest.approx(case.params, abs=0.1)
    for method in set(case.model.methods) - {"ml"}:
        with pytest.raises(ValueError, match=r"censored.*method='ml'"):
            ESTIMATORS[method](problem)


def test_an_autoregression_refuses_rather_than_leave_them_out():
    counts = np.tile([[3]], (60, 1))
    counts[20:40] = encode(1, 4)
    with pytest.raises(TooCostly, match="censored"):
        family_of(inma.INAR(lags=[1, 12])).likelihood(counts, NO_COVARIATES)
