"""The non-randomised probability integral transform (PIT), with its band and test."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from inma._base.deferred import chdtrc, ndtri
from inma._base.domains import OPEN_UNIT, check_integer, check_number, check_rng
from inma._base.typing import Floats, Integers, Seed
from inma.diagnostics._laws import Laws, laws_of, one_step_laws
from inma.diagnostics._layout import row_per_series, side_by_side, squeezed
from inma.diagnostics._replicas import with_bootstrap
from inma.diagnostics._sensitivity import sensitivities
from inma.diagnostics._subject import Subject

MOST_BINS = 100
_CELLS_AT_ONCE = 50_000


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
    index = _bin_index(bins)
    all_laws = one_step_laws(subject, rng, conditional)
    columns = np.transpose([heights(laws, bins) for laws in all_laws])
    return squeezed(pd.DataFrame(columns, index, [laws.name for laws in all_laws]))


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
    all_laws = one_step_laws(subject, rng, conditional)
    frames = [pd.DataFrame(band(laws, bins, level), index) for laws in all_laws]
    return side_by_side([laws.name for laws in all_laws], frames)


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
    variance that the one-step distributions imply. For a maximum-likelihood fit with exact
    distributions, these allow for the part of the heights that the estimates absorb. For other
    fits the test is cautious, which the bootstrap corrects. So it is for counts above 200, in a
    pair or under `INARMA` with other innovations than Poisson.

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
    generator = check_rng(rng)
    predictive = subject.one_step(generator)
    all_laws = laws_of(subject, predictive, conditional)
    slopes = sensitivities(subject, predictive, conditional)
    rows = [uniformity(*pair, bins) for pair in zip(all_laws, slopes, strict=True)]
    table = row_per_series([laws.name for laws in all_laws], rows)

    def statistics(refit: Subject) -> list[float]:
        return [_statistic(laws, bins) for laws in one_step_laws(refit, generator, conditional)]

    return with_bootstrap(table, subject, statistics, replications, generator)


def heights(laws: Laws, bins: int) -> Floats:
    """Return the histogram of one series."""
    average: Floats = _shares(laws, laws.observed, bins).mean(axis=0)
    return average


def band(laws: Laws, bins: int, level: float) -> dict[str, Floats]:
    """Return the bounds of each height of one series."""
    half_width = ndtri((1 + level) / 2) * np.sqrt(np.diag(_covariance(laws, bins)))
    return {"lower": np.maximum(1 / bins - half_width, 0.0), "upper": 1 / bins + half_width}


def uniformity(laws: Laws, slopes: Floats, bins: int) -> dict[str, float]:
    """Test one series. Q is a weighted sum of squared normals, so match its first two moments."""
    statistic = _statistic(laws, bins)
    absorbed = sum(shares.T @ slopes[cells] for cells, shares in _centred_shares(laws, bins))
    covariance = _covariance(laws, bins) - np.inner(absorbed, absorbed) / len(laws) ** 2
    weights = np.linalg.eigvalsh(len(laws) * bins * covariance).clip(min=0)
    mean, half_variance = weights.sum(), (weights**2).sum()
    # Certain counts, or a fit that matches every frequency, make the heights flat by construction.
    pvalue = (
        chdtrc(mean**2 / half_variance, statistic * mean / half_variance) if mean > 1e-6 else 1.0
    )
    nominal = chdtrc(bins - 1, statistic)
    return {"statistic": statistic, "df": bins - 1, "nominal_pvalue": nominal, "pvalue": pvalue}


def _statistic(laws: Laws, bins: int) -> float:
    return float(len(laws) * bins * ((heights(laws, bins) - 1 / bins) ** 2).sum())


def _shares(laws: Laws, cells: Integers | slice, bins: int) -> Floats:
    """How the count of each cell would spread its unit of mass over the bins."""
    # An outlier's probability may underflow: its interval is then a point.
    width = np.maximum(laws.probability[cells], 1e-300)[:, None]
    start = laws.cumulative[cells][:, None] - width
    below = np.clip(np.arange(1, bins) / bins - start, 0.0, width) / width
    return np.diff(below, axis=1, prepend=0.0, append=1.0)


def _centred_shares(laws: Laws, bins: int) -> Iterator[tuple[slice, Floats]]:
    """Go through all cells in pieces. Given the past, every share has mean 1 / bins."""
    for first in range(0, len(laws.probability), _CELLS_AT_ONCE):
        cells = slice(first, first + _CELLS_AT_ONCE)
        yield cells, _shares(laws, cells, bins) - 1 / bins


def _covariance(laws: Laws, bins: int) -> Floats:
    """The covariance of the heights at known parameters."""
    pieces = _centred_shares(laws, bins)
    total = sum((shares.T * laws.probability[cells]) @ shares for cells, shares in pieces)
    return np.asarray(total / len(laws) ** 2)


def _bin_index(bins: int) -> pd.Index:
    check_integer("bins", bins, 2, MOST_BINS)
    return pd.Index((np.arange(bins) + 0.5) / bins, name="pit")
