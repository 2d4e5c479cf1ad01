"""The conclusions of an analysis in plain sentences, for the terminal, the JSON and the report."""

import numpy as np
import pandas as pd

from inma import Pool
from inma._base.deferred import ndtri
from inma._base.seasons import season_of
from inma._cli._analysis import CHECKED, Part, Results

_SAME = 0.03  # two errors that differ by less than this share are called equal


def _amount(mean: float) -> str:
    return f"{mean:,.{0 if mean >= 100 else 1 if mean >= 1 else 2}f}"


def _named(results: Results, name: object, sentence: str) -> str:
    return f"{name}: {sentence}" if results.data.names[1:] else sentence


def _expectation(row: "pd.Series[float]", when: str, level: float) -> str:
    interval = f"{100 * level:g}% interval {row['lower']:,.0f} to {row['upper']:,.0f}"
    return f"Expect {_amount(row['mean'])} {when} ({interval})."


def forecast(results: Results) -> list[str]:
    """Give the first period's forecast, and the total's."""
    sentences, level = [], results.data.request.level
    for name, total in results.table("totals").iterrows():
        own = results.table("outlook").loc[[name]].droplevel(0)
        first, last = own.index[[0, -1]]
        said = _expectation(own.iloc[0], f"for {first}", level)
        if len(own) > 1:
            said += " " + _expectation(total, f"in total from {first} to {last}", level)
        sentences.append(_named(results, name, said))
    return sentences


def effects(results: Results) -> list[str]:
    """State the effect of each covariate, in the order of the table of effects."""
    sentences, exog = [], results.data.regressors()["exog"]
    for (name, covariate), ratio, lower, upper in results.table("effects").itertuples():
        digits = int(np.clip(1 - np.floor(np.log10(min(upper - lower, 0.5) + 1e-12)), 2, 10))
        size = f"{ratio:,.{digits}f} (95% interval {lower:,.{digits}f} to {upper:,.{digits}f})"
        step = "Going from 0 to 1 in" if exog[covariate].isin([0, 1]).all() else "Each unit more of"
        change = f"{abs(ratio - 1):,.{digits - 2}%} {'lower' if ratio < 1 else 'higher'}"
        verdict = "which is more than chance would explain"
        if lower <= 1 <= upper:
            verdict = "but the counts are also compatible with no effect"
        said = f"{step} {covariate} multiplies the rate by {size}. That is {change}, {verdict}."
        sentences.append(_named(results, name, said))
    return sentences


def exposure(results: Results) -> list[str]:
    if not (names := " and ".join(results.data.request.exposure)):
        return []
    return [
        f"The rate is taken as proportional to {names}, so 10% more of it gives 10% more events. "
        "That is assumed, not estimated."
    ]


def unusual(results: Results) -> list[str]:
    return [_named(results, name, said) for part in results.parts for name, said in part.unusual]


def backtest(results: Results) -> list[str]:
    """Say how the forecasts of the last periods would have done."""
    sentences, level = [], results.data.request.level
    for row in (row for part in results.parts for row in part.backtest):
        error, naive, steps = row["error"], row["naive_error"], row["steps"]
        gain = 1 - error / naive if naive else -np.inf
        verdict = "better" if gain > _SAME else "worse" if gain < -_SAME else "about as well"
        said = (
            f"Forecast {steps} period{'s' * (steps > 1)} ahead from earlier counts alone, "
            f"{row['inside']} of the last {row['periods']} counts fell inside their "
            f"{100 * level:g}% intervals. The root mean square error was {_amount(error)}, "
            f"against {_amount(naive)} from repeating an earlier count, so the model did "
            + (f"{abs(gain):.0%} {verdict}." if _SAME < abs(gain) < 1 else f"{verdict}.")
        )
        sentences.append(_named(results, row["series"], said))
    return sentences


def trust(results: Results, part: Part) -> str:
    """Grade a part's checks by the share that fails."""
    if isinstance(checks := part.checks, str):
        said = checks
    else:
        said, failed = checks.sentences[0], len(part.failed("check"))
        if 2 * failed >= checks.table["pvalue"].count():
            said += " It misses much in these counts, so take its probabilities as a rough guide."
        elif failed and not said.endswith("chance."):
            said += " Its probabilities may be somewhat off."
    if not part.fit.converged:
        said += " The search did not converge, so the figures may be wrong."
    return f"{part.data.names[0]}: {said}" if results.parts[1:] else said


def relation(results: Results) -> list[str]:
    """Say how two series move together, beyond what each one's own pool explains."""
    if not results.parts[1:]:
        return []
    # A rank correlation of where each count fell in its forecast, which no outlier can dominate.
    tails = pd.concat([part.fit.latest(CHECKED)["tail"] for part in results.parts], axis=1).dropna()
    if len(tails) < 5 or tails.nunique().min() < 2:
        return []
    correlation = tails.rank().corr().to_numpy()[0, 1]
    margins = np.array([-1, 1]) * ndtri(0.975) / np.sqrt(len(tails) - 3)
    lower, upper = np.tanh(np.arctanh(np.clip(correlation, -0.999, 0.999)) + margins)
    how = "show no clear link"
    if lower > 0 or upper < 0:
        how = "tend to be high together" if lower > 0 else "tend to move apart"
    return [
        f"Beyond their own seasons and levels, {' and '.join(results.data.names)} {how}: "
        f"their surprises have a rank correlation of {correlation:.2f} (95% interval {lower:.2f} "
        f"to {upper:.2f})."
    ]


def advice(part: Part) -> list[str]:
    """Name the options that most often mend serial correlation in dated counts."""
    fit, season = part.fit, season_of(part.data.counts.index)
    if "serial correlation" not in part.failed("check") or fit.exog is not None:
        return []
    if isinstance(fit, Pool) and fit.season == 1 and isinstance(fit.data.index, pd.RangeIndex):
        return ["If the counts repeat in a cycle, give its length with --season."]
    if not isinstance(fit, Pool) and season > 1:
        return [f"If the counts have seasons or a trend, try --season {season:g} or --trend."]
    return []
