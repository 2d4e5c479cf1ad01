"""The main checks of a fit, read out in plain language."""

import html
import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd

from inma._base.deferred import betainc, ndtr
from inma._base.domains import OPEN_UNIT, check_integer, check_number
from inma._base.limits import MAX_LENGTH
from inma._base.typing import Floats, Integers, Seed
from inma.diagnostics._correlations import autocorrelations
from inma.diagnostics._laws import Laws, Sums, Survey
from inma.diagnostics._pit import centred_shares, uniformity
from inma.diagnostics._residuals import counts_by_surprise, portmanteau
from inma.diagnostics._subject import Subject

_BINS = 10
_OUTLIERS_NAMED = 3
# The advice where neighbouring residuals are negatively correlated, if the counts are too or not.
_NEGATIVE = (
    "Neighbouring counts are negatively correlated. If they also vary less than Poisson counts, "
    "try an INMA with binomial innovations and dependence='sale'."
)
_TOO_MUCH = "The model carries too much of a count over to the next; try a shorter memory."

# A check's p-value, its reading if it passes, and that if it fails. "(p)" stands for the p-value.
_Finding = tuple[float, str, str]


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
    last : int or None
        The number of latest times that were checked, or None for all.

    Examples
    --------
    >>> import inma
    >>> diagnosis = inma.INAR(p=1).fit(inma.datasets.load("cuts")).diagnose()
    >>> bool(diagnosis.table.set_index("check").loc["dispersion", "passed"])
    False
    """

    table: pd.DataFrame
    alpha: float
    last: int | None = None

    @property
    def passed(self) -> bool:
        """Whether no check failed."""
        return bool(self.table["passed"].all())

    @property
    def sentences(self) -> tuple[str, ...]:
        """The verdict, then the reading of each check, failures first, as plain text."""
        failed = self.table.loc[~self.table["passed"], "check"]
        checks = f"{self.table['pvalue'].count()} checks at the {100 * self.alpha:g}% level"
        checks += f", on the last {self.last:,} periods" if self.last else ""
        if self.passed:
            verdict = f"The model passes all {checks}, which does not prove it right."
        else:
            verdict = f"The model fails {len(failed)} of {checks} ({', '.join(failed.unique())})."
            if len(failed) == 1 and self.table["pvalue"].min() > self.alpha / len(self.table):
                verdict += " Among so many checks, one narrow failure can be chance."
        return verdict, *self.table.sort_values("passed", kind="stable")["reading"]

    def __repr__(self) -> str:
        verdict, *readings = self.sentences
        item = textwrap.TextWrapper(88, "- ", "  ", break_on_hyphens=False)
        return "\n".join([textwrap.fill(verdict, 88), *map(item.fill, readings)])

    def _repr_html_(self) -> str:
        verdict, *readings = map(html.escape, self.sentences)
        items = "".join(f"<li>{reading}</li>" for reading in readings)
        # The classes keep MathJax away from dollar signs in the names of the series.
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{verdict}</p><ul>{items}</ul></div>'


def diagnose(
    subject: Subject, alpha: float = 0.05, *, last: int | None = None, rng: Seed = None
) -> Diagnosis:
    r"""Run the main checks and say in words what they show and what to try.

    The checks are `outliers`, `ljung_box`, `pit_test`, and tests of the squared Pearson residuals
    (dispersion), of the number of zeros and, for two series, of the product of their residuals.
    Each of the last three adds up a function :math:`g_t` of the counts, less its expectation:

    .. math:: T = \sum_t \{g_t - \operatorname{E}(g_t \mid \text{past})\}.

    Fitting brings :math:`T` closer to 0, so its regression on the score is taken out of it and of
    its variance. What is left is referred to the normal distribution, or for the zeros to a
    binomial one.

    The parameters are taken as known, which makes these tests and the PIT's cautious, in a pool,
    with censored counts and where particles are needed. So they are for counts above 200, in a pair
    or under `INARMA` with other innovations than Poisson.

    Parameters
    ----------
    alpha : float
        A check fails if its p-value is smaller.
    last : int, optional
        Check only this many of the latest times, to spare the wait on a long series.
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
    alpha, two = check_number("alpha", alpha, OPEN_UNIT), subject.counts.shape[1] == 2
    if last is not None and check_integer("last", last, 1, MAX_LENGTH) >= len(subject.times):
        last = None
    survey = Survey(subject, rng, lambda laws: laws.sums(_functions), fitted=True, last=last)
    whole = "both" if two else next(iter(survey.tables))
    rows = [("outliers", whole, *_read(_outliers(subject, survey, alpha), alpha))]
    for series, (name, table) in enumerate(survey.tables.items()):
        sums, prefix = Sums.total(survey.measured[name]), f"{name}: " if two else ""
        adjusted = sums.less_fitted(survey.score)
        findings = {
            "serial correlation": _serial(subject, series, table),
            "dispersion": _dispersion(table, adjusted, subject.innovation),
            "zeros": _zeros(table, adjusted, subject.innovation),
            "calibration": _calibration(adjusted, sums.excess[2:]),
        }
        rows += [(check, name, *_read(each, alpha, prefix)) for check, each in findings.items()]
    if two:
        products = Sums.total(survey.products).less_fitted(survey.score)
        rows.append(("cross-correlation", whole, *_read(_dependence(products), alpha)))
    columns = ["check", "series", "pvalue", "passed", "reading"]
    return Diagnosis(pd.DataFrame(rows, columns=columns), alpha, last)


def _functions(laws: Laws, cells: Integers | slice) -> Floats:
    """Return the squared residual, whether the count is zero, and its shares of the PIT's bins."""
    return np.hstack([laws.square_and_zero[cells], centred_shares(_BINS, laws, cells)])


def _read(finding: _Finding, alpha: float, prefix: str = "") -> tuple[float, bool, str]:
    """Return the p-value, whether the check passed, and the reading that applies."""
    pvalue, if_passed, if_failed = finding
    passed, shown = not pvalue < alpha, "(p < 0.001)" if pvalue < 0.001 else f"(p = {pvalue:.3f})"
    return pvalue, passed, prefix + (if_passed if passed else if_failed).replace("(p)", shown, 1)


def _outliers(subject: Subject, survey: Survey, alpha: float) -> _Finding:
    ranked = counts_by_surprise(subject, survey)
    far = ranked[ranked["pvalue"] < alpha]
    # Where there are many, most are so only because the worst has dragged the estimates.
    few = len(far) <= _OUTLIERS_NAMED
    places = "; ".join(_place(subject, row) for _, row in (far if few else far.head(1)).iterrows())
    named = f": {places}" if few else f". The worst is {places}"
    otherwise = "; otherwise try innovations with a longer tail"
    how_many = "One count is" if len(far) == 1 else f"{len(far)} counts are"
    return (
        ranked["pvalue"].min(),
        "No count is too extreme for the model (p). "
        f"The least probable is {_place(subject, ranked.iloc[0])}.",
        f"{how_many} too extreme for the model (p){named}. A single outlier can distort the "
        "estimates and every other check. If the worst is an error or a one-off event, mark it as "
        f"missing and fit again{otherwise if subject.innovation else ''}.",
    )


def _place(subject: Subject, row: pd.Series) -> str:
    position, label = row["position"], str(row["label"]).removesuffix(" 00:00:00")
    where = f"position {position + 1}" if label == str(position) else label
    series = f" in {row['series']}" if subject.counts.shape[1] == 2 else ""
    return f"{row['count']}{series} at {where}, where {row['expected']:.1f} was expected"


def _serial(subject: Subject, series: int, table: pd.DataFrame) -> _Finding:
    try:
        (_, _, pvalue), correlations = portmanteau(subject, series, table, None, None)
    except ValueError as error:
        return np.nan, f"Not tested: {error}.", ""
    worst = 1 + np.abs(correlations[1:]).argmax()
    advice = "Try a model that reaches that lag, or covariates for a trend or season."
    if worst == 1 and correlations[1] < 0:
        counts = table["count"].reindex(range(len(subject.counts))).to_numpy(float)
        advice = _NEGATIVE if autocorrelations(counts, 1)[1] < 0 else _TOO_MUCH
    return (
        pvalue,
        f"The residuals show no serial correlation up to lag {len(correlations) - 1} (p).",
        f"The residuals are still serially correlated (p), most at lag {worst}, where the "
        f"correlation is {correlations[worst]:.2f}." + f" {advice}" * bool(subject.innovation),
    )


def _dispersion(table: pd.DataFrame, sums: Sums, innovation: object) -> _Finding:
    square = (table["residual"] ** 2).mean()
    size = f"the mean squared residual is {square:.2f} against 1 (p)"
    direction, width = ("more", "narrow") if square > 1 else ("less", "wide")
    example = ", such as negative binomial ones" if square > 1 else ", such as binomial ones"
    advice = f" Try innovations with {direction} spread{example * (innovation == 'poisson')}."
    return (
        _two_sided(sums),
        f"The spread of the counts agrees with the model: {size}.",
        f"The counts vary {direction} than the model allows: {size}. Forecast intervals will be "
        f"too {width}.{advice if innovation else ''}",
    )


def _zeros(table: pd.DataFrame, sums: Sums, innovation: object) -> _Finding:
    zeros, expected = int((table["count"] == 0).sum()), table["chance_of_zero"].sum()
    tally, more = f"{zeros} against {expected:.1f} (p)", zeros > expected
    advice = " Try innovations with extra zeros or more spread." if more and innovation else ""
    return (
        _binomial_mid_pvalue(zeros, zeros - sums.excess[1], sums.covariance[1, 1]),
        f"The number of zeros agrees with the model: {tally}.",
        f"There are {'more' if more else 'fewer'} zeros than the model expects: {tally}.{advice}",
    )


def _binomial_mid_pvalue(events: int, mean: float, variance: float) -> float:
    """Match a binomial to a sum of Bernoulli draws: the normal fails for rare events."""
    mean = max(mean, variance, 1e-100)
    p = np.clip(1 - variance / mean, 1e-12, 1 - 1e-12)
    trials = mean / p
    tails = [
        1.0 if k == 0 else betainc(k, trials - k + 1, p) if k < trials + 1 else 0.0
        for k in (events, events + 1)
    ]
    upper = float(np.mean(tails))
    return 2 * min(upper, 1 - upper)


def _calibration(sums: Sums, departure: Floats) -> _Finding:
    return (
        uniformity(sums.excess[2:], sums.covariance[2:, 2:]),
        "The PIT histogram is flat within chance (p), so the one-step probabilities hold up.",
        f"The PIT histogram is not flat (p). {_shape(departure)}",
    )


def _shape(departure: Floats) -> str:
    """Name a histogram after its linear or its quadratic part, if these are most of it."""
    basis, _ = np.linalg.qr(np.vander(np.linspace(-1, 1, len(departure)), 3, increasing=True))
    _, slope, bend = departure @ (basis * np.sign(basis[-1]))
    if 2 * (slope**2 + bend**2) < departure @ departure:
        return "It has no simple shape; compare the observed and the fitted frequencies."
    if abs(slope) > abs(bend):
        side = "low" if slope > 0 else "high"
        return f"It has a slope, so the forecasts are more often too {side}."
    if bend > 0:
        return "It is a U, so the forecasts are too sure of themselves."
    return "It is a hump, so the forecasts are vaguer than they need be."


def _dependence(products: Sums) -> _Finding:
    if not products.covariance.any():
        return np.nan, "Not tested: no time has both counts.", ""
    direction = "more" if products.excess[0] > 0 else "less"
    return (
        _two_sided(products),
        "The two series move together as much as the model says (p).",
        f"The two series move together {direction} than the model says (p). "
        "Try another joint distribution for the innovations, or covariates that drive both.",
    )


def _two_sided(sums: Sums) -> float:
    """Test the first of the sums. One that the estimates fix altogether cannot fail."""
    return float(2 * ndtr(-abs(sums.excess[0]) / np.sqrt(max(sums.covariance[0, 0], 1e-4))))
