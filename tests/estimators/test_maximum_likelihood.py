"""Exact ML against outside figures, a general optimiser and a direct profile."""

from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess3

import inma
from inma.estimators import _newton as newton
from tests.cases import case_of, cases_where, reference, series_of

AWKWARD = {row["name"]: row["data"] for row in reference("awkward")}


def loglike_of(model, y):
    """Return the log-likelihood as a function of a vector, very low outside the region."""

    def loglike(vector):
        try:
            return max(model.loglike(dict(zip(model.param_names, vector, strict=True)), y), -1e9)
        except ValueError:
            return -1e9

    return loglike


@pytest.mark.parametrize("row", reference("inar"), ids=lambda row: f"{row['series']}-{row['p']}")
def test_autoregressions_agree_with_outside_fits(row):
    model, y = inma.INAR(row["p"]), inma.datasets.load(row["series"])
    assert model.loglike(row["params"], y) == pytest.approx(row["llf"], abs=1e-6)
    fit = model.fit(y)
    assert fit.llf == pytest.approx(row["llf"], abs=1e-5)
    assert fit.params.to_dict() == pytest.approx(row["params"], abs=1e-3)
    assert fit.bse.to_dict() == pytest.approx(row["bse"], rel=2e-3)
    assert fit.nobs == len(y) - row["p"]
    deviance = -2 * row["llf"] * len(y) / fit.nobs
    assert fit.aic == pytest.approx(deviance + 2 * (row["p"] + 1))
    assert fit.bic == pytest.approx(deviance + np.log(len(y)) * (row["p"] + 1))


def test_the_criteria_find_the_true_order_and_gain_nothing_by_conditioning():
    picks = []
    for seed in range(60):
        y = inma.INAR().simulate({"alpha1": 0.5, "lam": 2}, 200, rng=seed)
        fits = [inma.INAR(p).fit(y) for p in (1, 2, 3)]
        picks.append([np.argmin([getattr(fit, name) for fit in fits]) for name in ("aic", "bic")])
    assert (np.mean(np.equal(picks, 0), axis=0) > [0.7, 0.85]).all()
    # Where every count has the same probability, leaving some out must change nothing.
    y = [2, np.nan, 2, 2, 2, np.nan, 2, 2, 2]
    no_memory = inma.INAR(2).fix({"alpha1": 0, "alpha2": 0, "lam": 1.5}, y)
    assert no_memory.aic == pytest.approx(inma.INMA(q=0).fix({"lam": 1.5}, y).aic)


@pytest.mark.parametrize(
    ("model", "params", "llf"),
    [(inma.NBINMA(), [1.382, 0.321], -149.400), (inma.INMA(), [0.175, 0.501], -156.210)],
    ids=str,
)
def test_sex_offences(model, params, llf):
    fit = model.fit(inma.datasets.load("sex_offences"))
    assert [*fit.params, fit.llf] == pytest.approx([*params, llf], abs=5e-4)


@cases_where(lambda model: model != inma.INARMA(p=2))
def test_the_estimate_is_a_peak_whose_curvature_gives_the_standard_errors(case):
    y = series_of(case, 100_000)[:1000]
    fit, loglike = case.model.fit(y), loglike_of(case.model, y)
    assert fit.llf == pytest.approx(loglike(fit.params), abs=1e-8)
    # A step along a column of the covariance, of a hundredth of a standard error.
    for step in (0.01 * fit.cov_params() / fit.bse).to_numpy().T:
        drops = [fit.llf - loglike(fit.params + sign * step) for sign in (1, -1)]
        assert drops == pytest.approx([0.5e-4] * 2, rel=0.05)


def test_the_covariance_is_the_inverse_hessian():
    model, y = inma.INMA(innovation="negbin"), inma.datasets.load("discoveries")
    fit = model.fit(y)
    hessian = approx_hess3(fit.params.to_numpy(), loglike_of(model, y))
    np.testing.assert_allclose(fit.cov_params(), np.linalg.inv(-hessian), rtol=2e-3)


@pytest.mark.parametrize(
    "text", ["INMA()", "NBINMA()", "INMA(q=2, dependence='recurrent')", "INARMA()", "CINAR()"]
)
def test_scipy_finds_no_better_optimum_from_several_starts(text):
    case, y = case_of(text), inma.datasets.load("polio").to_numpy()
    loglike, best = loglike_of(case.model, y), -np.inf
    for factor in (0.3, 1, 1.5):
        start = factor * np.array(case.values)
        found = optimize.minimize(lambda v: -loglike(v), start, method="Nelder-Mead", tol=1e-3)
        best = max(best, -found.fun)
    assert best - 1e-6 <= case.model.fit(y).llf < best + 0.1


@pytest.mark.parametrize(
    ("text", "values", "n", "seed"),
    [
        ("INMA(dependence='sale', innovation='geometric')", (0.1, 0.9, 0.775), 500, 1010),
        ("INMA(q=3, dependence='lifetime')", (0.587, 0.169, 0.084, 0.16), 30, 62),
        (
            "BINMA(q=(2, 0), dependence='lifetime', innovation='negbin')",
            (0.266, 0.0, 0.625, 1.322, 0.912),
            30,
            715,
        ),
    ],
)
def test_a_mirror_image_or_a_flat_corner_does_not_hold_the_search(text, values, n, seed):
    model = inma.parse_model(text)
    truth = dict(zip(model.param_names, values, strict=True))
    y = model.simulate(truth, n, rng=seed)
    assert model.fit(y).llf > model.fit(y, start=truth).llf - 1e-4


@pytest.mark.parametrize("text", ["INMA()", "NBINMA()", "CINAR(marginal='geometric')"])
def test_profile_intervals_end_where_the_likelihood_ratio_test_rejects(text):
    model, y = inma.parse_model(text), inma.datasets.load("sex_offences").to_numpy()
    fit, loglike = model.fit(y), loglike_of(model, y)
    ends = fit.conf_int(alpha=0.1, method="profile")
    assert (ends["lower"] < fit.params).all()
    assert (ends["upper"] > fit.params).all()
    for (at, _), end in np.ndenumerate(ends):
        other = fit.params.iloc[1 - at]
        found = optimize.minimize_scalar(
            lambda value, at=at, end=end: -loglike(np.insert([value], at, end)),
            bracket=(0.8 * other, other),
            tol=1e-7,
        )
        assert 2 * (fit.llf + found.fun) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=2e-3)


def test_wald_intervals_are_normal_ones():
    fit = inma.INAR().fit(inma.datasets.load("cuts"))
    expected = np.transpose(stats.norm.interval(0.8, fit.params, fit.bse))
    np.testing.assert_allclose(fit.conf_int(alpha=0.2), expected)


@cases_where(lambda model: model != inma.INARMA(p=2))
def test_fits_and_intervals_on_a_short_series_stay_admissible(case):
    model, y = case.model, series_of(case, 100_000)[:30]
    fit = model.fit(y)
    assert fit.converged
    assert fit.llf >= model.loglike(case.params, y) - 1e-6
    assert fit.llf == pytest.approx(model.loglike(fit.params, y), abs=1e-8)
    methods = ["wald", "profile"] if len(case.values) <= 3 else ["wald"]
    for ends in (fit.conf_int(method=method) for method in methods):
        for name, (lower, upper) in ends.iterrows():
            assert (-1 if name == "phi_beta" else 0) <= lower <= fit.params[name] <= upper
            assert upper <= 1 or not name.startswith(("alpha", "beta", "phi_", "pi", "xi"))


@pytest.mark.parametrize("model", [inma.INMA(), inma.INAR()], ids=str)
class TestAwkwardSeries:
    def test_gaps_are_neither_dropped_nor_read_as_zero(self, model):
        y = AWKWARD["missing"]
        fit = model.fit(y)
        assert fit.llf == pytest.approx(model.loglike(fit.params, y))
        for wrong in ([x for x in y if x is not None], [x or 0 for x in y]):
            assert abs(model.loglike(fit.params, wrong) - fit.llf) > 0.01

    def test_zeros_and_fractions_are_refused(self, model):
        with pytest.raises(ValueError, match="nothing can be estimated from a series of zeros"):
            model.fit(AWKWARD["all_zero"])
        with pytest.raises(ValueError, match=r"2\.5 at position 4"):
            model.fit(AWKWARD["non_integer"])

    @pytest.mark.parametrize("name", ["large", "outlier"])
    def test_large_counts_fit_and_forecast(self, model, name):
        fit = model.fit(AWKWARD[name])
        assert fit.converged
        assert np.isfinite(fit.llf)
        assert model.moments(fit.params).mean == pytest.approx(np.mean(AWKWARD[name]), rel=0.05)
        np.testing.assert_allclose(fit.forecast(2).pmf.sum(axis=1), 1, atol=1e-10)

    def test_negative_correlation_gives_a_flagged_zero(self, model):
        # GMM is left out: its default weights read this series' large variance as persistence.
        for method in ("ml", "emm", "yw", "cls", "fgls"):
            fit = model.fit(AWKWARD["negative_acf"], method)
            assert fit.params.iloc[0] == 0
            assert fit.boundary == model.param_names[:1]
            assert "boundary" in str(fit.summary())

    def test_underdispersion_reaches_the_poisson_limit(self, model):
        fit = type(model)(innovation="negbin").fit(AWKWARD["underdispersed"])
        assert fit.converged
        assert "r" in fit.boundary
        assert any("Poisson limit" in note for note in fit.notes)
        assert fit.llf == pytest.approx(model.fit(AWKWARD["underdispersed"]).llf, abs=1e-5)


def test_a_seasonal_lag_is_found():
    fit = inma.INAR(lags=[12]).fit(AWKWARD["seasonal_lag12"])
    assert abs(fit.params["alpha12"] - 0.6) < 2 * fit.bse["alpha12"] < 0.2


def test_running_out_of_steps_is_not_convergence(monkeypatch):
    monkeypatch.setattr(newton, "MAX_ITERATIONS", 1)
    fit = inma.NBINMA().fit(inma.datasets.load("polio"), start={"kappa": 30, "beta": 0.9})
    assert not fit.converged
    assert "NOT converge" in str(fit.summary())
    assert "NOT converged" in repr(fit)


def test_a_member_of_an_old_pool_is_refitted_under_its_priors():
    saved = Path(__file__).parents[1] / "released" / "files-0.2.0" / "pool-covariates.json"
    fit = inma.load(saved).fits["INGARCH"]
    refitted = fit._state.refit().params["law"]
    free = fit.model.fit(fit.data, exog=fit.exog, offset=fit.offset).params["law"]
    assert abs(refitted - fit.params["law"]) < abs(free - fit.params["law"]) / 10
