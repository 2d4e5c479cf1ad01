"""The imitations of the sources' programs, against plain versions of what they claim to do."""

import numpy as np
import pytest
from scipy.optimize import minimize
from statsmodels.tsa.stattools import acf

import inma
from inma.studies import _as_run

POISSON = {"beta1_1": 0.3, "beta2_1": 0.6, "lam1": 1.0, "lam2": 2.0, "phi": 0.5}


def by_simplex(y, expected, start, squares):
    """Minimise the thesis's criterion, with its terms written out."""

    def terms(now):
        (a, b), (later1, later2), (earlier1, earlier2) = now.T, y[1:].T, y[:-1].T
        lagged = [later1 * earlier1, later2 * earlier2, later1 * earlier2, later2 * earlier1]
        return np.array([a, b, a * b, *lagged, *[a * a, b * b] * squares])

    sample, weights = terms(y[1:]).mean(axis=1), np.linalg.inv(np.cov(terms(y[:-1])))

    def criterion(x):
        return (sample - expected(*x)) @ weights @ (sample - expected(*x))

    return minimize(criterion, start, method="Nelder-Mead", tol=1e-8).x


def test_leads_enter_the_weights_only():
    def expected(b1, b2, lam1, lam2, phi):
        m1, m2 = (lam1 + phi) * (1 + b1), (lam2 + phi) * (1 + b2)
        own = [b1 * (lam1 + phi) + m1**2, b2 * (lam2 + phi) + m2**2]
        cross = [b1 * phi + m1 * m2, b2 * phi + m1 * m2]
        return [m1, m2, phi * (1 + b1 * b2) + m1 * m2, *own, *cross]

    y = inma.BINMA().simulate(POISSON, 500, rng=1)
    estimates, *_ = _as_run.gmm_with_leads(inma.BINMA(), y)
    assert estimates == pytest.approx(by_simplex(y, expected, [*POISSON.values()], 0), abs=1e-4)
    assert estimates != pytest.approx(inma.BINMA().fit(y, "gmm").params.tolist(), abs=1e-2)


def test_the_slip_is_one_index_of_proposition_3_3():
    def expected(b1, b2, phi, nu):
        m1, m2, cov = nu * b1 * (1 + b1), nu * b2 * (1 + b2), nu * (b1 * b2 + phi)
        first = (1 + b1**2) * b1**2 * nu + (2 * b1**2 + b1 + 1) * b1 * nu
        second = (1 + b2**2) * b2**2 * nu + (2 * b2**2 + b2 + 1) * b1 * nu
        lagged = [b1 * m1 + m1**2, b2 * m2 + m2**2, b1 * cov + m1 * m2, b2 * cov + m1 * m2]
        return [m1, m2, (1 + b1 * b2) * cov + m1 * m2, *lagged, first + m1**2, second + m2**2]

    params = {"beta1_1": 0.5, "beta2_1": 0.65, "phi": 0.2, "nu": 1.0}
    y = inma.NBBINMA().simulate(params, 1000, rng=1)
    estimates, *_ = _as_run.gmm_with_leads(inma.NBBINMA(), y, slip=True)
    assert estimates == pytest.approx(by_simplex(y, expected, [*params.values()], 1), abs=1e-4)


def test_a_series_is_dropped_exactly_when_its_start_is_inadmissible():
    model, dropped = inma.NBINMA(), 0
    for seed in range(12):
        y = model.simulate({"kappa": 1, "beta": 0.9}, 100, rng=seed)
        if 0 < acf(y, nlags=1)[1] * y.var() / y.mean() < 1:
            assert _as_run.gmm_with_leads(model, y, drop=True).converged
        else:
            dropped += 1
            with pytest.raises(ValueError, match="dropped"):
                _as_run.gmm_with_leads(model, y, drop=True)
    assert 0 < dropped < 12


def test_the_poisson_start_is_consistent_and_can_be_clipped():
    y = inma.BINMA().simulate(POISSON, 200_000, rng=1)
    assert _as_run.poisson_start(y) == pytest.approx(POISSON, abs=0.03)
    wild = np.array([[0, 4, 0, 5, 0, 4, 1, 5], [0, 1, 2, 3, 4, 5, 6, 7]]).T
    assert list(_as_run.poisson_start(wild, clipped=True).values())[:2] == [0, 1]
    assert not _as_run.has_admissible_start(wild)


def test_a_random_search_goes_from_the_regression_to_the_minimum():
    model, true = inma.INMA(), {"beta1": 0.3, "lam": 3.5}
    y, rng = model.simulate(true, 200, rng=1), np.random.default_rng(1)
    few, many = (
        _as_run.emm_by_random_search(model, y, true, rng, auxiliary=2, lags=3, points=points)
        for points in (0, 100_000)
    )
    assert few == pytest.approx(np.polyfit(y[:-1], y[1:], 1))
    assert many == pytest.approx(model.fit(y, "emm", lags=3).params.tolist(), abs=0.02)


def test_faulty_thinning_adds_the_offspring_of_one_to_every_empty_generation():
    model = inma.INMA(thinning="poisson")
    experiment = _as_run.FaultyThinning(model, {"beta1": 0.4, "lam": 1.0}, [], [], seed=1)
    counts, arrivals = experiment.draw(100_000, 0)
    offspring = (counts - arrivals)[1:]
    means = [offspring[arrivals[:-1] == k].mean() for k in range(3)]
    assert means == pytest.approx([0.4, 0.4, 0.8], abs=0.02)
    assert all(np.subtract(*experiment.draw(5, i))[0] == 0 for i in range(30))


def test_a_study_of_your_own_cannot_use_them():
    with pytest.raises(ValueError, match="no method 'gmm-with-leads'"):
        inma.monte_carlo(inma.BINMA(), POISSON, 100, 2, "gmm-with-leads")
