"""The filter on outliers, on long series, in many points and at its limits."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import inma
from inma._base.counts import check_counts
from inma._filter.likelihood import FilterLikelihood, FilterPlan
from inma.models import _binma
from inma.models._model import family_of, space_of
from tests.cases import case_of, every_case, reference, series_of

AWKWARD = {row["name"]: row["data"] for row in reference("awkward")}
HARD = {"outlier": AWKWARD["outlier"], "large": AWKWARD["large"][:8], "leap": [0, 900, 0, 1, 0]}


def full_sums(model, y, ceilings):
    likelihood = FilterLikelihood(family_of(model).dynamics, check_counts(y, model.n_series)[0])
    series = likelihood.series._replace(ceilings=np.array(ceilings))
    return likelihood, FilterPlan(likelihood, series, warmup_steps=1)


def moving_average_in_logs(y, beta, lam):
    """Run the forward recursion of a Poisson INMA(1) over the last innovation."""
    new = np.arange(y[0] + 1)
    logs = stats.poisson.logpmf(new, lam) + stats.poisson.logpmf(y[0] - new, lam * beta)
    for count in y[1:]:
        old, new = new[:, None], np.arange(count + 1)
        carried = logsumexp(logs[:, None] + stats.binom.logpmf(count - new, old, beta), axis=0)
        logs = stats.poisson.logpmf(new, lam) + carried
    return logsumexp(logs)


def autoregression_in_logs(y, alpha, lam):
    old = np.arange(max(y) + 1)[:, None]
    logs = stats.binom.logpmf(old, y[:-1], alpha) + stats.poisson.logpmf(y[1:] - old, lam)
    return logsumexp(logs, axis=0).sum()


@pytest.mark.parametrize("values", [(0.5, 2.0), (0.999, 1e-3), (1e-6, 900.0), (0.9, 150.0)])
@pytest.mark.parametrize("name", HARD)
def test_steps_that_underflow_still_give_the_right_value(name, values):
    y, (beta, lam) = HARD[name], values
    expected = moving_average_in_logs(y, beta, lam)
    assert inma.INMA().loglike({"beta1": beta, "lam": lam}, y) == pytest.approx(expected, rel=1e-10)
    expected = autoregression_in_logs(y, beta, lam)
    assert inma.INAR().loglike({"alpha1": beta, "lam": lam}, y) == pytest.approx(
        expected, rel=1e-10
    )


def test_an_outlier_in_one_of_two_series():
    first, second = [2, 1, 250, 3, 0, 1], [1, 0, 2, 2, 1, 0]
    params = {"beta1_1": 0.5, "beta2_1": 0.3, "lam1": 1.0, "lam2": 0.8, "phi": 0.0}
    expected = moving_average_in_logs(first, 0.5, 1.0) + moving_average_in_logs(second, 0.3, 0.8)
    assert inma.BINMA().loglike(params, np.transpose([first, second])) == pytest.approx(expected)


def test_a_gap_beside_an_outlier_is_summed_far_enough():
    params = {"alpha1": 0.5, "lam": 2.0}
    terms = [autoregression_in_logs([2, x, 300], 0.5, 2.0) for x in range(500)]
    assert inma.INAR().loglike(params, [2, None, 300]) == pytest.approx(logsumexp(terms), rel=1e-10)


def test_a_gap_in_a_heavy_tail_is_summed_far_enough():
    model, params = inma.INAR(innovation="geometric"), {"alpha1": 0.01, "theta": 0.99}
    x, old = np.arange(6000)[:, None], np.arange(4)
    onwards = stats.binom.pmf(old, x, 0.01) @ stats.geom.pmf(4 - old, 0.01)
    expected = np.log(stats.geom.pmf(x[:, 0] + 1, 0.01) @ onwards)
    assert model.loglike(params, [0, None, 3]) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "y", "message"),
    [
        ("INMA(innovation='bernoulli')", [1, 0, 2, 1, 0, 1], "count 2 at position 3"),
        ("INMA(innovation='bernoulli')", [1, 0, 1, 3, 1, 1], "count 3 at position 4"),
        ("INMA(innovation='logarithmic')", [1, 2, 0, 1, 1, 3], "count 0 at position 3"),
        ("INAR(innovation='bernoulli')", [1, 2, 3, 1, 3, 1], "count 3 at position 5"),
    ],
)
def test_counts_that_cannot_occur(text, y, message):
    model = inma.parse_model(text)
    params = dict.fromkeys(model.param_names, 0.5)
    assert model.loglike(params, y) == -np.inf
    with pytest.raises(ValueError, match=message):
        model.fit(y)


@every_case
def test_many_points_give_what_each_gives_alone(case):
    model, y = case.model, series_of(case, 100_000)[:12].astype(float)
    y[6] = np.nan
    # The last point is so far from the counts that it may need logarithms.
    factors = np.array([1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 1e-30])
    points = {name: np.full(len(factors), value) for name, value in case.params.items()}
    level = next(n for n in ("theta", "lam", "lam1", "kappa", "nu", "mu") if n in points)
    points[level] = points[level] * (np.maximum(factors, 0.5) if level == "mu" else factors)
    likelihood = FilterLikelihood(family_of(model).dynamics, check_counts(y, model.n_series)[0])
    first = space_of(model).values_of(case.params)
    _, plan = likelihood.widen_until_stable(first, likelihood.plan(first))
    alone = [plan({k: v[[at]] for k, v in points.items()})[0] for at in range(len(factors))]
    np.testing.assert_allclose(plan(points), alone, rtol=1e-12)
    np.testing.assert_allclose(plan({k: v[:5] for k, v in points.items()}), alone[:5], rtol=1e-12)
    assert alone[0] == pytest.approx(model.loglike(case.params, y), abs=1e-9)


@pytest.mark.parametrize("points", [*range(4, 41, 4), 64, 76])
def test_every_width_of_vector_fills_each_of_its_places(points):
    y, betas = [3, 0, 5, 2, 4, 1], np.linspace(0.1, 0.9, points)
    _, plan = full_sums(inma.INMA(), y, [40])
    expected = [moving_average_in_logs(y, beta, 3 - beta) for beta in betas]
    np.testing.assert_allclose(plan({"beta1": betas, "lam": 3 - betas}), expected, rtol=1e-12)


@pytest.mark.parametrize("error", [0.0, 1.0, np.nan])
def test_a_narrow_truncation_is_widened_whatever_value_is_taken_as_known(error):
    y, values = [3, 0, 5, 2], {"beta1": np.array([0.2]), "lam": np.array([9.0])}
    likelihood, narrow = full_sums(inma.INMA(), y, [5])
    value, plan = likelihood.widen_until_stable(values, narrow, narrow(values)[0] + error)
    expected = moving_average_in_logs(y, 0.2, 9.0)
    assert narrow(values)[0] < expected - 1
    assert [value, plan(values)[0]] == pytest.approx([expected] * 2, abs=1e-9)


@pytest.mark.parametrize("text", ["INMA()", "INAR()"])
def test_a_million_counts_need_little_memory(text):
    case = case_of(text)
    # Where a count is zero nothing is carried over, so each repeat adds the same amount.
    piece = np.concatenate([[0], series_of(case, 100_000)[:998], [0]])
    once, twice = (case.model.loglike(case.params, np.tile(piece, k)) for k in (1, 2))
    y = np.tile(piece, 1000)
    tracemalloc.start()
    try:
        value = case.model.loglike(case.params, y)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert value == pytest.approx(once + 999 * (twice - once), rel=1e-10)
    assert peak < 12 * y.nbytes


@pytest.mark.parametrize(
    ("model", "values"),
    [
        (inma.INMA(), (0.5, 300.0)),
        (inma.INAR(innovation="negbin"), (0.5, 20.0, 0.9)),
        (inma.INARMA(), (0.5, 0.5, 120.0)),
        (inma.BINMA(), (0.5, 0.5, 12.0, 12.0, 6.0)),
        (inma.BVBINMA(), (0.5, 0.5, 12.0, 12.0, 6.0, 0.3)),
        (inma.BINAR(), (0.5, 0.5, 9.0, 9.0, 5.0)),
        (inma.INMA(q=3, dependence="recurrent"), (0.3, 0.4, 0.35, 2.0)),
    ],
    ids=str,
)
def test_the_promised_sizes_are_within_the_limits(model, values):
    params = dict(zip(model.param_names, values, strict=True))
    y = model.simulate(params, 60, rng=1)
    # The entropy of one count lies between these bounds.
    assert -6 * y.size < model.loglike(params, y) < -y.size


@pytest.mark.parametrize(
    ("model", "mean"),
    [
        (inma.INARMA(lags=[1, 6, 12]), 6),
        (inma.INMA(q=12), 6),
        (inma.INMA(q=2, dependence="lifetime"), 1000),
        (inma.BVBINMA(), 3000),
    ],
    ids=str,
)
def test_past_the_limits_ml_refuses_and_names_methods_that_work(model, mean):
    y = np.random.default_rng(1).poisson(mean, (300, model.n_series))
    with pytest.raises(ValueError, match=r"too costly.*'gmm', 'emm'"):
        model.fit(y)
    fit = model.fit(y, "gmm")
    with pytest.raises(ValueError, match="too costly"):
        model.loglike(fit.params, y)
    assert "too costly" in str(fit.summary())


def test_a_long_lag_says_when_it_conditions_afresh():
    y = np.array(AWKWARD["seasonal_lag12"], dtype=float)
    y[40:52] = np.nan
    fit = inma.INAR(lags=[12]).fit(y)
    assert any("conditions afresh" in note for note in fit.notes)
    pieces = (fit.model.loglike(fit.params, piece) for piece in (y[:40], y[52:]))
    assert fit.llf == pytest.approx(sum(pieces))
    assert fit.nobs == len(y) - 36


def test_a_slow_table_is_built_once_for_the_points_that_share_it(monkeypatch):
    model, y = inma.BVBINMA(), np.array([[3, 1], [2, 4], [0, 2]])
    params = {"beta1_1": 0.5, "beta2_1": 0.4, "lam1": 1.0, "lam2": 1.5, "phi": 0.5, "phi_beta": 0.2}
    changes = [{}, {"phi_beta": -0.3}, {"lam1": 0.7}, {"beta2_1": 0.6}, {"phi": 0.2}]
    points = [params | change for change in changes]
    expected = [model.loglike(point, y) for point in points]
    monkeypatch.setattr("inma._filter.likelihood._BATCH_CELLS", 0)  # as for large counts
    _, plan = full_sums(model, y, [25, 25])
    built, build = [], _binma.pair_table
    monkeypatch.setattr(_binma, "pair_table", lambda *given: built.append(1) or build(*given))
    found = plan({name: np.array([point[name] for point in points]) for name in params})
    np.testing.assert_allclose(found, expected, atol=1e-10)
    assert len(built) == 3 * len({tables for _, tables in plan._route})
