"""The verdict rule, on cells whose answer is known."""

import numpy as np
import pandas as pd
import pytest

from inma.studies import _summary
from inma.studies._verdicts import judge

# Both sides have an error of 0.01 in the mean and 0.01 in the spread.
CELL = {
    "true": 1.0,
    "rounding": 0.0005,
    "published_mean": 1.1,
    "published_sd": 0.2,
    "published_spread": 0.2,
    "published_replications": 400,
    "mean": 1.1,
    "mean_mcse": 0.01,
    "spread": 0.2,
    "spread_mcse": 0.01,
    "replications": 400,
}


def test_tolerance_is_three_errors_of_the_difference_plus_rounding():
    judged = judge(pd.DataFrame([CELL])).iloc[0]
    expected = 3 * np.hypot(0.01, 0.01) + 0.0005
    assert judged["mean_tolerance"] == pytest.approx(expected)
    assert judged["spread_tolerance"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "verdict"),
    [
        ({"mean": 1.14, "spread": 0.23}, "agrees"),
        ({"mean": 1.15}, "differs"),
        ({"mean": 1.0}, "differs"),
        ({"spread": 0.25}, "differs"),
        ({"spread": 0.1}, "differs"),
        ({"spread": 0.1, "mean": 1.0}, "differs"),
        ({"spread": 0.1, "mean": 0.8}, "differs"),
        ({"spread": 50.0, "spread_mcse": 25.0}, "differs"),
        ({"mean": np.nan, "spread": np.nan}, "differs"),
    ],
)
def test_verdict(change, verdict):
    judged = judge(pd.DataFrame([CELL | change]))
    assert judged["verdict"].item() == verdict
    assert judged["agrees"].item() == (verdict == "agrees")


def test_two_runs_of_one_skewed_estimator_nearly_always_agree():
    rng = np.random.default_rng(1)
    cells = []
    for _ in range(2000):
        theirs, ours = rng.gamma(4, 0.25, size=(2, 1000))
        rerun = _summary.accuracy(ours, 1.0)
        sd = theirs.std(ddof=1)
        printed = {"published_mean": theirs.mean(), "published_sd": sd, "published_spread": sd}
        sizes = {"published_replications": 1000, "replications": 1000, "rounding": 0.0}
        spread = {"spread": rerun["sd"], "spread_mcse": rerun["sd_mcse"]}
        cells.append(CELL | rerun | printed | sizes | spread)
    false_alarms = (judge(pd.DataFrame(cells))["verdict"] != "agrees").mean()
    assert 0.001 < false_alarms < 0.012  # two tests at three standard errors: 0.5%
