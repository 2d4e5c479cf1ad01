"""GMM on the probability generating function."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

import inma
from inma.models._model import family_of
from tests.cases import Case, cases_where, series_of
from tests.sampling import STANDARD_ERRORS, assert_mean


@cases_where(lambda model: "pgf" in model.methods)
def test_the_joint_pgf_is_the_mean_over_simulated_windows(case):
    counts = series_of(case, 100_000).reshape(100_000, -1)
    s = np.random.default_rng(1).uniform(0.5, 1, (case.model.n_series, 4, 3))
    powers = np.exp(np.einsum("tjl,jlc->tc", sliding_window_view(counts, 4, axis=0), np.log(s)))
    assert_mean(powers, family_of(case.model).dynamics.joint_pgf(case.params, s))


def test_where_beta_is_large_it_halves_the_variance_of_gmm():
    case = Case(inma.INMA(), (0.85, 2.0))
    pieces = np.split(series_of(case, 18_000), 60)
    pgf, gmm = (
        np.mean([(case.model.fit(y, method).params["beta1"] - 0.85) ** 2 for y in pieces])
        for method in ("pgf", "gmm")
    )
    assert pgf < gmm / 2


@pytest.mark.parametrize(
    "case",
    [
        Case(inma.INMA(q=8, dependence="lifetime"), (*0.85 ** np.arange(1, 9), 20.0)),
        Case(inma.INMA(), (0.5, 500_000.0)),
    ],
    ids=["order 8", "large counts"],
)
def test_it_serves_high_orders_and_large_counts(case):
    fit = case.model.fit(series_of(case, 3000), "pgf")
    assert fit.converged
    assert (np.abs(fit.params - list(case.values)) < STANDARD_ERRORS * fit.bse).all()
    assert (fit.bse < 0.5 * np.array(case.values)).all()


def test_gaps_cost_only_their_own_windows():
    case = Case(inma.INMA(), (0.5, 2.0))
    y = series_of(case, 10_000).astype(float)
    y[np.random.default_rng(2).random(len(y)) < 0.1] = np.nan
    fit = case.model.fit(y, "pgf")
    assert (np.abs(fit.params - list(case.values)) < STANDARD_ERRORS * fit.bse).all()
    assert any(f"{fit.nobs} of" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("model", "lags", "message"),
    [(inma.INAR(), None, "can be fitted by"), (inma.INMA(), 300, "use fewer lags")],
)
def test_what_it_cannot_do_is_refused(model, lags, message):
    with pytest.raises(ValueError, match=message):
        model.fit(np.resize([1, 0, 2, 4, 1], 2000), "pgf", lags=lags)
