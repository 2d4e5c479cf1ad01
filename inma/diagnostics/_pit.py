"""The non-randomised probability integral transform (PIT), with its band and test."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import pandas as pd

from inma._base.deferred import chdtrc, ndtri
from inma._base.domains import OPEN_UNIT, check_integer, check_number, check_rng
from inma._base.typing import Floats, Integers, Seed
from inma.diagnostics._laws import Laws, Sums, Survey
from inma.diagnostics._layout import row_per_series, side_by_side, squeezed
from inma.diagnostics._replicas import bootstrap_pvalues
from inma.diagnostics._subject import Subject

MOST_BINS = 100


def pit(
    subject: Subject, bins: int = 10, *, conditional: bool = False, rng: Seed = None
) -> pd.Series | pd.DataFrame:
    r"""Return the heights of the non-randomised PIT histogram.

    With :math:`F_t` the one-step distribution function, each count spreads one unit of mass evenly
    over :math:`[F_t(x_t - 1), F_t(x_t)]`, and the heights are the average mass in each bin (Czado,
    Gneiting and Held, 2009). They are flat under the right model. A U shape means that the
    predictive distributions are too narrow, a hump that they are too wide, and a slope that they
    are biased.

    Parameters
    ----------
    bins : int
        The number of equal bins of the unit interval.
    conditional : bool
        For two series: let :math:`F_t` condition on the other series' count at time :math:`t`
        as well as on the past, which checks the dependence between them. Times at which the other
        count is missing, or has a probability under 1e-9, are left out.
    rng : seed or Generator, optional
        As in `residuals`.

    Returns
    -------
    Series or DataFrame
        Heights that sum to 1, by the middle of the bin; a column for each of two series.

    Examples
    --------
    >>> import inma
    >>> inma.INAR(p=1).fit(inma.datasets.load("cuts")).pit(bins=5).round(2).tolist()
    [0.3, 0.19, 0.13, 0.15, 0.24]
    """
    index, tallies = _bin_index(bins), _tallies(subject, bins, conditional, rng)
    heights = np.transpose([tally / tally.sum() for tally in tallies.values()])
    return squeezed(pd.DataFrame(heights, index, list(tallies)))


def pit_band(
    subject: Subject,
    bins: int = 10,
    level: float = 0.95,
    *,
    conditional: bool = False,
    rng: Seed = None,
) -> pd.DataFrame:
    r"""Return the range in which each height of `pit` should lie.

    The band is :math:`1/J \pm z s_j` for :math:`J` bins, with :math:`s_j` the standard deviation of
    height :math:`j` under the one-step distributions. It is narrower than the band of a multinomial
    sample, because a low count spreads its mass over several bins. It holds bin by bin, and takes
    the parameters as known.

    Parameters
    ----------
    bins, conditional, rng
        As in `pit`.
    level : float
        The probability that one height lies in the band.

    Returns
    -------
    DataFrame
        ``lower`` and ``upper`` for each bin; for two series, under the name of each.

    Examples
    --------
    >>> import inma
    >>> fit = inma.INAR(p=1).fit(inma.datasets.load("cuts"))
    >>> bool(fit.pit().iloc[-1] > fit.pit_band()["upper"].iloc[-1])
    True
    """
    index, level = _bin_index(bins), check_number("level", level, OPEN_UNIT)
    survey, bands = Survey(subject, rng, partial(_sums, bins), conditional), []
    for name, table in survey.tables.items():
        errors = np.sqrt(Sums.total(survey.measured[name]).covariance.diagonal()) / len(table)
        half_width = ndtri((1 + level) / 2) * errors
        bands.append({"lower": (1 / bins - half_width).clip(0), "upper": 1 / bins + half_width})
    return side_by_side(list(survey.tables), bands, index)


def pit_test(
    subject: Subject,
    bins: int = 10,
    *,
    conditional: bool = False,
    replications: int = 0,
    rng: Seed = None,
) -> pd.DataFrame:
    r"""Test whether the heights :math:`f_j` of `pit` are flat.

    .. math:: Q = n J \sum_{j=1}^{J} (f_j - 1/J)^2

    The thesis refers :math:`Q` to the chi-square distribution with :math:`J - 1` degrees of
    freedom. That distribution suits continuous data; at low counts the test then hardly ever
    rejects. Here :math:`Q` is referred to the scaled chi-square distribution with the mean and
    variance that the one-step distributions imply. The p-value also allows for the part of the
    heights that the estimates absorb, except as `diagnose` says.

    Parameters
    ----------
    bins, conditional
        As in `pit`.
    replications : int
        If positive, take the p-value from this many series simulated from the fit and refitted.
    rng : seed or Generator, optional
        The source of those series.

    Returns
    -------
    DataFrame
        ``statistic``, ``df`` (:math:`J - 1`), ``nominal_pvalue`` (the thesis's) and ``pvalue``,
        with a row for each series. The bootstrap adds ``replications``, the number of simulated
        series that could be refitted.

    Examples
    --------
    >>> import inma
    >>> test = inma.INAR(p=1).fit(inma.datasets.load("cuts")).pit_test().iloc[0]
    >>> bool(test["pvalue"] < 0.05 < test["nominal_pvalue"])
    True
    """
    check_integer("bins", bins, 2, MOST_BINS)
    generator, rows = check_rng(rng), {}
    survey = Survey(subject, generator, partial(_sums, bins), conditional, fitted=True)
    for name, table in survey.tables.items():
        sums = Sums.total(survey.measured[name])
        statistic = bins * (sums.excess**2).sum() / len(table)
        excess, covariance, _ = sums.less_fitted(survey.score)
        pvalue = uniformity(excess, covariance)
        rows[name] = statistic, bins - 1, chdtrc(bins - 1, statistic), pvalue
    test = row_per_series(rows, "statistic", "df", "nominal_pvalue", "pvalue")

    def statistics(refit: Subject) -> list[float]:
        tallies = _tallies(refit, bins, conditional, generator).values()
        return [((tally - tally.mean()) ** 2).sum() / tally.mean() for tally in tallies]

    if replications != 0:
        test["pvalue"], test["replications"] = bootstrap_pvalues(
            subject, list(test["statistic"]), statistics, replications, generator
        )
    return test


def uniformity(excess: Floats, covariance: Floats) -> float:
    """Return the p-value. Q is a weighted sum of squared normals, so match two moments."""
    weights = np.linalg.eigvalsh(covariance).clip(min=0)
    mean, half_variance = weights.sum(), (weights**2).sum()
    # Certain counts, or a fit that matches every frequency, make the heights flat by construction.
    if mean < 1e-4:
        return 1.0
    return float(chdtrc(mean**2 / half_variance, excess @ excess * mean / half_variance))


def centred_shares(bins: int, laws: Laws, cells: Integers | slice) -> Floats:
    """How the count of each cell would spread its unit of mass over the bins, less 1 / bins."""
    # An outlier's probability may underflow: its interval is then a point.
    width = np.maximum(laws.probability[cells], 1e-300)[:, None]
    start = laws.cumulative[cells][:, None] - width
    below = np.clip(np.arange(1, bins) / bins - start, 0.0, width) / width
    return np.diff(below, axis=1, prepend=0.0, append=1.0) - 1 / bins


def _sums(bins: int, laws: Laws) -> Sums:
    return laws.sums(partial(centred_shares, bins))


def _tallies(subject: Subject, bins: int, conditional: bool, rng: Seed) -> dict[Hashable, Floats]:
    """Return, by series, the mass that its counts put in each bin."""
    shares = partial(centred_shares, bins)
    found = Survey(subject, rng, lambda laws: shares(laws, laws.observed), conditional).measured
    return {name: (np.vstack(blocks) + 1 / bins).sum(axis=0) for name, blocks in found.items()}


def _bin_index(bins: int) -> pd.Index:
    check_integer("bins", bins, 2, MOST_BINS)
    return pd.Index((np.arange(bins) + 0.5) / bins, name="pit")
