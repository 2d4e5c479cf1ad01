"""The main checks of a fit, read out in plain language."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from inma._base.deferred import betainc, ndtr
from inma._base.domains import OPEN_UNIT, check_number
from inma._base.predictive import Predictive
from inma._base.typing import Floats, Seed
from inma.diagnostics._correlations import autocorrelations
from inma.diagnostics._laws import Laws, marginal_laws
from inma.diagnostics._layout import last_lag
from inma.diagnostics._pit import heights, uniformity
from inma.diagnostics._residuals import (
    counts_by_surprise,
    portmanteau,
    residual_series,
)
from inma.diagnostics._sensitivity import sensitivities
from inma.diagnostics._subject import Subject

_BINS = 10
_OUTLIERS_NAMED = 3


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """What the checks of a fit found. It prints as text, and as a list in a notebook.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each check of each series: ``check``, ``series``, ``pvalue``, ``passed`` and
        ``reading``. A check that the data are too few for has the p-value NaN and does not fail.
    alpha : float
        The p-value under which a check fails.

    Examples
    --------
    >>> import inma
    >>> diagnosis = inma.INAR(p=1).fit(inma.datasets.load("cuts")).diagnose()
    >>> bool(diagnosis.table.set_index("check").loc["dispersion", "passed"])
    False
    """

    table: pd.DataFrame
    alpha: float

    @property
    def passed(self) -> bool:
        """Whether no check failed."""
        return bool(self.table["passed"].all())

    @property
    def sentences(self) -> tuple[str, ...]:
        """The verdict, then the reading of each check, failures first, as plain text."""
        failed = self.table.loc[~self.table["passed"], "check"]
        checks = f"{self.table['pvalue'].count()} checks at the {100 * self.alpha:g}% level"
        if self.passed:
            verdict = f"The model passes all {checks}, which does not prove it right."
        else:
            verdict = f"The model fails {len(failed)} of {checks} ({', '.join(failed.unique())})."
            if len(failed) == 1 and self.table["pvalue"].min() > self.alpha / len(self.table):
                verdict += " Among so many checks, one narrow failure can be chance."
        return verdict, *self.table.sort_values("passed", kind="stable")["reading"]

    def __repr__(self) -> str:
        verdict, *readings = self.sentences
        items = [
            textwrap.fill(
                r, 88, break_on_hyphens=False, initial_indent="- ", subsequent_indent="  "
            )
            for r in readings
        ]
        return "\n".join([textwrap.fill(verdict, 88), *items])

    def _repr_html_(self) -> str:
        verdict, *readings = map(html.escape, self.sentences)
        items = "".join(f"<li>{reading}</li>" for reading in readings)
        # The classes keep MathJax away from dollar signs in the names of the series.
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{verdict}</p><ul>{items}</ul></div>'


class _Finding(NamedTuple):
    check: str
    pvalue: float
    if_passed: str
    if_failed: str


def diagnose(subject: Subject, alpha: float = 0.05, *, rng: Seed = None) -> Diagnosis:
    r"""Run the main checks and say in words what they show and what to try.

    The checks are `outliers`, `ljung_box`, `pit_test`, the number of zeros against a binomial
    distribution with the right mean and variance, and tests of the squared Pearson residuals
    (dispersion) and, for two series, of the product of their residuals. Each of the last two adds
    up a function :math:`g_t` of the counts and refers

    .. math:: z = \sum_t \{g_t - \operatorname{E}(g_t \mid \text{past})\} \Big/
              \Big\{\sum_t \operatorname{Var}(g_t \mid \text{past})\Big\}^{1/2}

    to the normal distribution. These and the test of the zeros take the parameters as known, which
    makes them cautious.

    Parameters
    ----------
    alpha : float
        A check fails if its p-value is smaller.
    rng : seed or Generator, optional
        As in `residuals`.

    Returns
    -------
    inma.diagnostics.Diagnosis

    Examples
    --------
    >>> import inma
    >>> inma.INMA(q=1).fit(inma.datasets.load("sex_offences")).diagnose().passed
    False
    """
    alpha, predictive = check_number("alpha", alpha, OPEN_UNIT), subject.one_step(rng)
    all_laws, two = marginal_laws(subject, predictive), subject.counts.shape[1] == 2
    slopes = sensitivities(subject, predictive)
    whole = "both" if two else all_laws[0].name
    rows = [_row(_outliers(subject, predictive, alpha), whole, "", alpha)]
    for series, laws in enumerate(all_laws):
        findings = (
            _serial(subject, series, laws),
            _dispersion(laws, subject.innovation),
            _zeros(laws, subject.innovation),
            _calibration(laws, slopes[series]),
        )
        rows += [_row(f, laws.name, f"{laws.name}: " if two else "", alpha) for f in findings]
    if two:
        rows.append(_row(_dependence(subject, predictive), whole, "", alpha))
    return Diagnosis(pd.DataFrame(rows), alpha)


def _row(finding: _Finding, series: Hashable, prefix: str, alpha: float) -> dict[str, object]:
    check, pvalue, if_passed, if_failed = finding
    passed = not pvalue < alpha
    shown = "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"
    reading = prefix + (if_passed if passed else if_failed).replace("(p)", f"({shown})", 1)
    return {
        "check": check,
        "series": series,
        "pvalue": pvalue,
        "passed": passed,
        "reading": reading,
    }


def _outliers(subject: Subject, predictive: Predictive, alpha: float) -> _Finding:
    ranked = counts_by_surprise(subject, predictive)
    far = ranked[ranked["pvalue"] < alpha]
    # Where there are many, most are so only because the worst has dragged the estimates.
    few = len(far) <= _OUTLIERS_NAMED
    places = "; ".join(_place(subject, row) for _, row in (far if few else far.head(1)).iterrows())
    named = f": {places}" if few else f". The worst is {places}"
    otherwise = "; otherwise try innovations with a longer tail"
    how_many = "One count is" if len(far) == 1 else f"{len(far)} counts are"
    return _Finding(
        "outliers",
        ranked["pvalue"].min(),
        "No count is too extreme for the model (p). "
        f"The least probable is {_place(subject, ranked.iloc[0])}.",
        f"{how_many} too extreme for the model (p){named}. A single outlier can distort the "
        "estimates and every other check. If the worst is an error or a one-off event, mark it as "
        f"missing and fit again{otherwise if subject.innovation else ''}.",
    )


def _place(subject: Subject, row: pd.Series) -> str:
    position, label = row["position"], str(row["label"]).removesuffix(" 00:00:00")
    where = f"position {position} ({'counted from 0' if label == str(position) else label})"
    series = f" in {row['series']}" if subject.counts.shape[1] == 2 else ""
    return f"{row['count']}{series} at {where}, where {row['expected']:.1f} was expected"


def _serial(subject: Subject, series: int, laws: Laws) -> _Finding:
    values, used = residual_series(laws, len(subject.counts)), subject.lag_coefficients(series)
    lags = min(max(last_lag(None, len(laws)), used + 1), len(values) - 1)
    try:
        pvalue = portmanteau(values, lags, used)["pvalue"]
    except ValueError as error:
        return _Finding("serial correlation", np.nan, f"Not tested: {error}.", "")
    correlations = autocorrelations(values, lags)
    worst = 1 + np.abs(correlations[1:]).argmax()
    advice = "Try a model that reaches that lag, or covariates for a trend or season."
    if worst == 1 and correlations[1] < 0:
        advice = "Thinning cannot make neighbouring counts negatively correlated."
    return _Finding(
        "serial correlation",
        pvalue,
        f"The residuals show no serial correlation up to lag {lags} (p).",
        f"The residuals are still serially correlated (p), most at lag {worst}, where the "
        f"correlation is {correlations[worst]:.2f}. {advice}",
    )


def _dispersion(laws: Laws, innovation: object) -> _Finding:
    squares = laws.standardised**2
    z = laws.z_score(squares)
    size = f"the mean squared residual is {squares[laws.observed].mean():.2f} against 1 (p)"
    direction, width = ("more", "narrow") if z > 0 else ("less", "wide")
    example = ", such as negative binomial ones" if z > 0 else ", such as binomial ones"
    advice = f" Try innovations with {direction} spread{example * (innovation == 'poisson')}."
    return _Finding(
        "dispersion",
        _two_sided(z),
        f"The spread of the counts agrees with the model: {size}.",
        f"The counts vary {direction} than the model allows: {size}. Forecast intervals will be "
        f"too {width}.{advice if innovation else ''}",
    )


def _zeros(laws: Laws, innovation: object) -> _Finding:
    zeros, chances = int((laws.counts == 0).sum()), laws.probability[laws.starts]
    tally, more = f"{zeros} against {chances.sum():.1f} (p)", zeros > chances.sum()
    advice = " Try innovations with extra zeros or more spread." if more and innovation else ""
    return _Finding(
        "zeros",
        _binomial_mid_pvalue(zeros, chances),
        f"The number of zeros agrees with the model: {tally}.",
        f"There are {'more' if more else 'fewer'} zeros than the model expects: {tally}.{advice}",
    )


def _binomial_mid_pvalue(events: int, chances: Floats) -> float:
    """Match a binomial to a sum of Bernoulli draws: the normal fails for rare events."""
    chances = np.clip(chances, 1e-100, 1 - 1e-12)
    p = (chances**2).sum() / chances.sum()
    trials = chances.sum() / p
    tails = [
        1.0 if k == 0 else betainc(k, trials - k + 1, p) if k < trials + 1 else 0.0
        for k in (events, events + 1)
    ]
    upper = float(np.mean(tails))
    return 2 * min(upper, 1 - upper)


def _calibration(laws: Laws, slopes: Floats) -> _Finding:
    return _Finding(
        "calibration",
        uniformity(laws, slopes, _BINS)["pvalue"],
        "The PIT histogram is flat within chance (p), so the one-step probabilities hold up.",
        f"The PIT histogram is not flat (p). {_shape(heights(laws, _BINS) - 1 / _BINS)}",
    )


def _shape(departure: Floats) -> str:
    """Name a histogram after its linear or its quadratic part, if these are most of it."""
    basis, _ = np.linalg.qr(np.vander(np.linspace(-1, 1, len(departure)), 3, increasing=True))
    _, slope, bend = departure @ (basis * np.sign(basis[-1]))
    if 2 * (slope**2 + bend**2) < departure @ departure:
        return "It has no simple shape; compare the observed and the fitted frequencies."
    if abs(slope) > abs(bend):
        return (
            f"It has a slope, so the forecasts are more often too {'low' if slope > 0 else 'high'}."
        )
    if bend > 0:
        return "It is a U, so the forecasts are too sure of themselves."
    return "It is a hump, so the forecasts are vaguer than they need be."


def _dependence(subject: Subject, predictive: Predictive) -> _Finding:
    if not (subject.counts[predictive.times] >= 0).all(axis=1).any():
        return _Finding("cross-correlation", np.nan, "Not tested: no time has both counts.", "")
    excess, variance = 0.0, 1e-300
    for pair, pmf in zip(subject.counts[predictive.times], predictive.pmfs, strict=True):
        if pair.min() >= 0:
            masses, product, observed = pmf.masses, np.ones(1), 1.0
            for counts, count in zip(pmf.grid, pair, strict=True):
                mean = (masses * counts).sum()
                sd = np.sqrt((masses * (counts - mean) ** 2).sum()) or 1.0
                product, observed = product * (counts - mean) / sd, observed * (count - mean) / sd
            expected = (masses * product).sum()
            excess += observed - expected
            variance += (masses * (product - expected) ** 2).sum()
    return _Finding(
        "cross-correlation",
        _two_sided(excess / np.sqrt(variance)),
        "The two series move together as much as the model says (p).",
        f"The two series move together {'more' if excess > 0 else 'less'} than the model says (p). "
        "Try another joint distribution for the innovations, or covariates that drive both.",
    )


def _two_sided(z: float) -> float:
    return float(2 * ndtr(-abs(z)))
