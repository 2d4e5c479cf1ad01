"""Statistics of replicated estimates, each with its Monte Carlo error, and their row labels.

A statistic for which there are too few estimates divides zero by zero, and so is NaN.
"""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from inma._base.typing import Floats

QUANTILES = {"q025": 0.025, "q25": 0.25, "median": 0.5, "q75": 0.75, "q975": 0.975}


@np.errstate(invalid="ignore")
def accuracy(estimates: Floats, true: float) -> dict[str, float]:
    """Return the mean, bias, standard deviation and RMSE, and the standard error of each."""
    count, (mean, error) = len(estimates), _mean(estimates)
    sd = _root_mean((estimates - mean) ** 2 * count / (count - 1))
    rmse = _root_mean((estimates - true) ** 2)
    names = ("mean", "mean_mcse", "bias", "bias_mcse", "sd", "sd_mcse", "rmse", "rmse_mcse")
    return dict(zip(names, (mean, error, mean - true, error, *sd, *rmse), strict=True))


def coverage(covered: Floats) -> dict[str, float]:
    """Return the share of intervals that cover. A fit without an interval counts as a miss."""
    lacking = int(np.isnan(covered).sum())
    share = np.nansum(covered) / len(covered) if lacking < len(covered) else np.nan
    error = np.sqrt(np.divide(share * (1 - share), len(covered)))
    return {"coverage": share, "coverage_mcse": error, "no_interval": lacking}


def box(errors: Floats) -> dict[str, float]:
    """Return what a box plot draws: quartiles, and whiskers at the 2.5% and 97.5% points."""
    points = np.quantile(errors if len(errors) else [np.nan], list(QUANTILES.values()))
    return dict(zip(QUANTILES, points, strict=True))


def _mean(values: Floats) -> tuple[float, float]:
    """The mean, with its standard error."""
    mean = values.sum() / len(values)
    return mean, np.sqrt(((values - mean) ** 2).sum() / (len(values) - 1) / len(values))


def _root_mean(squares: Floats) -> tuple[float, float]:
    """The root of a mean, with its delta-method error, which does not assume normal tails."""
    mean, error = _mean(squares)
    return np.sqrt(mean), error and error / (2 * np.sqrt(mean))


def ordered_index(rows: Sequence[tuple[Hashable, ...]], names: list[str]) -> pd.MultiIndex:
    """Label rows in the order given. With sorted levels, pandas would warn at each look-up."""
    codes, levels = zip(
        *(pd.Series(level).factorize() for level in zip(*rows, strict=True)), strict=True
    )
    return pd.MultiIndex(levels, codes, names=names)
