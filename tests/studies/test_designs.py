"""Studies with several named designs, and with estimators of the user's own."""

from typing import ClassVar

import joblib
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import inma
from inma.studies import Estimator
from inma.studies._experiment import Experiment
from tests.models.test_markov import OneLag

DESIGNS = {"weak": {"alpha1": 0.2, "lam": 2.0}, "a/b": {"lam": 1.0, "alpha1": 0.6}}


def moments(y, shrink=1.0):
    alpha = shrink * inma.diagnostics.acf(y, 1)[1]
    return {"lam": y.mean() * (1 - alpha), "alpha1": alpha}


def run(params=DESIGNS, methods=("ml", moments), **options):
    return inma.monte_carlo(OneLag(), params, [80, 40], 3, methods, **{"rng": 1} | options)


@pytest.fixture(scope="module")
def study():
    return run()


def test_each_design_is_the_study_of_it_alone(study):
    assert study.estimates.index.names == ["design", "n", "estimator", "replication"]
    assert study.params == DESIGNS
    for name, params in DESIGNS.items():
        alone = run(params)
        assert_frame_equal(study.summary().loc[name], alone.summary())
        assert_frame_equal(study.quantiles().loc[name], alone.quantiles())
    assert "a/b" in repr(study)


@pytest.mark.filterwarnings("error")
def test_designs_keep_the_order_given_and_can_be_looked_up_without_a_warning(study):
    assert study.estimates.index[0] == ("weak", 80, "ml", 0)
    assert study.estimates.loc[("a/b", 40, "ml")].shape == (3, 2)


def test_designs_may_list_their_coefficients_in_any_order():
    exog, true = pd.DataFrame({"x": np.arange(60) % 2}), {"const": 2.0, "x": -1.0}
    designs = {"A": true, "B": dict(reversed(true.items()))}
    means = inma.monte_carlo(inma.INMA(q=0), designs, 60, 3, exog=exog, rng=1).summary()["mean"]
    assert means["B"].to_dict() == means["A"].to_dict()


def test_a_function_gets_the_same_series_and_has_no_intervals(study):
    y = study.series(40, 2, "a/b")
    assert study.estimates.loc["a/b", 40, "moments", 2].to_dict() == moments(y)
    assert study.summary().xs("moments", level="estimator")["coverage"].isna().all()
    with pytest.raises(ValueError, match="design is None"):
        study.series(40, 2)


def test_a_function_may_take_options_return_a_fit_or_fail():
    def shipped(y):
        return inma.INAR().fit(y)

    def refuses(y):
        y[:] = 0  # which the others must not see
        raise ValueError("no root")

    study = run(DESIGNS["a/b"], [refuses, "ml", shipped, Estimator(moments, {"shrink": 0})])
    summary = study.summary().loc[80]
    assert summary.loc["shipped", "coverage"].equals(summary.loc["ml", "coverage"])
    assert summary.loc["shipped", "mean"].tolist() == pytest.approx(summary.loc["ml", "mean"], 1e-3)
    assert summary.loc[("moments(shrink=0)", "alpha1"), "mean"] == 0
    assert summary.loc["refuses", "failed"].tolist() == [3, 3]


def test_mistakes_stop_the_study():
    with pytest.raises(TypeError, match="must return a dict with the estimates of alpha1, lam"):
        run(methods=lambda y: {"lam": 1.0})
    with pytest.raises(ValueError, match="two functions are named"):
        run(methods=[Estimator(lambda y: y, label="a"), Estimator(lambda y: -y, label="b")])
    with pytest.raises(ValueError, match="needs 'lam'"):
        run(DESIGNS | {"short": {"alpha1": 0.5}})


def test_each_design_resumes_from_its_own_checkpoint(study, tmp_path, monkeypatch):
    run({"a/b": DESIGNS["a/b"]}, checkpoint=tmp_path / "study.jsonl")
    assert_frame_equal(
        run(rng=None, checkpoint=tmp_path / "study.jsonl").estimates, study.estimates
    )
    assert {path.name for path in tmp_path.iterdir()} == {"study-weak.jsonl", "study-a%2Fb.jsonl"}
    monkeypatch.delattr(Experiment, "draw")
    assert_frame_equal(run(checkpoint=tmp_path / "study.jsonl").summary(), study.summary())


def test_a_dask_worker_takes_a_class_and_a_function_that_it_cannot_import():
    distributed = pytest.importorskip("distributed")

    class Local(inma.Markov):
        domains: ClassVar = {"lam": inma.distributions.Interval(0, 10)}

        def log_mass(self, k, past, lam):
            return inma.distributions.Poisson(lam).logpmf(k)

    def mean(y):
        return {"lam": y.mean()}

    arguments = Local(), {"A": {"lam": 1}, "B": {"lam": 3}}, 30, 2, ["ml", mean]
    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.Client(**options), joblib.parallel_config(backend="dask"):
        there = inma.monte_carlo(*arguments, rng=1, n_jobs=-1)
    assert_frame_equal(there.estimates, inma.monte_carlo(*arguments, rng=1).estimates)
