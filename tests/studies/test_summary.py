"""Monte Carlo errors, against the spread of many studies."""

import numpy as np
import pandas as pd
import pytest

from inma.studies import _summary


@pytest.mark.parametrize("statistic", ["mean", "bias", "sd", "rmse"])
def test_stated_error_is_the_spread_between_studies(statistic):
    studies = np.random.default_rng(1).gamma(2, 1, size=(2000, 400))
    table = pd.DataFrame([_summary.accuracy(study, 1.5) for study in studies])
    assert table[f"{statistic}_mcse"].mean() == pytest.approx(table[statistic].std(), rel=0.07)


def test_statistics_of_a_tiny_sample():
    result = _summary.accuracy(np.array([1.0, 2.0, 6.0]), 2.0)
    expected = [3, 1, np.sqrt(7), np.sqrt(17 / 3)]
    assert [result[name] for name in ("mean", "bias", "sd", "rmse")] == pytest.approx(expected)


def test_equal_estimates_have_no_spread():
    result = _summary.accuracy(np.zeros(4), 0.0)
    assert set(result.values()) == {0}


@pytest.mark.filterwarnings("error")
def test_too_few_estimates_give_nan():
    none = np.array([])
    statistics = _summary.accuracy(none, 1.0) | _summary.box(none)
    assert np.isnan([*statistics.values(), _summary.coverage(none)["coverage_mcse"]]).all()
    one = pd.Series(_summary.accuracy(np.array([3.0]), 1.0))
    assert one.dropna().to_dict() == {"mean": 3, "bias": 2, "rmse": 2}


def test_a_fit_without_an_interval_is_a_miss():
    result = _summary.coverage(np.array([1, 1, 0, np.nan]))
    assert result == {"coverage": 0.5, "coverage_mcse": 0.25, "no_interval": 1}
