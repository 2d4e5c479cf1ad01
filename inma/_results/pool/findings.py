"""What a pool found in the counts, in words. Season and memory are read off its own forecasts."""

import numpy as np
import pandas as pd

from inma._base.censoring import MISSING, as_floats
from inma._base.counts import Labels
from inma._base.covariates import harmonic_terms
from inma._base.seasons import part_of_season
from inma._base.typing import Floats
from inma._results.pool.pooled import Pooled, fitted_seasons
from inma.diagnostics._correlations import autocorrelations

# A claim about the memory or the spread needs evidence at the 1% level, which is this many standard
# errors.
_ONE_SIDED = 2.33
# A season is clear if its sum of squares over all the counts is this many times a count's variance.
_CLEAR_SEASON = 15
_CLEAR_CHANGE = 1.25  # the ratio of the last counts to the first
# Memory is followed for this many periods. Less than this share of a surprise is little.
_FOLLOWED, _LEAST_MEMORY = 12, 0.15
_NO_MEMORY = "No clear sign that a count depends on those before it."
_TESTED, _HARMONICS = 2000, 12  # the latest counts that are tested for memory, and a season's terms
_HOURS = 24
_NOTHING = 0.01  # a mean count that is as good as none


def findings(pool: Pooled) -> dict[str, str]:
    """Describe the season, the level, the memory and the spread, by topic."""
    counts = as_floats(pool.counts)[:, 0]
    if np.nanmin(counts) == np.nanmax(counts):
        level = f"Every count is {np.nanmax(counts):.0f}."
        return {"Level": level} if pool.counts.max() >= 0 else {}
    seasons = fitted_seasons(pool.labels, pool.season, len(counts))
    cycle = round(max(seasons, default=1))
    # The forecasts of the first counts say little, as they know neither the level nor the season.
    times = pool.times[min(cycle + _FOLLOWED, len(pool.times) // 2) :]
    fitted = pool.expected(times)
    errors = counts[times] - fitted
    ahead = _outlook(pool, [MISSING] * (cycle * (8 if cycle == _HOURS else 2) + 1))
    noise = np.nansum(errors**2) / np.nansum(fitted**2 + 0 * errors) / np.isfinite(counts).sum()
    has_memory = _is_correlated(pool, counts, seasons)
    found = {
        "Season": " ".join(_season(pool, ahead, seasons, length, noise) for length in seasons),
        "Level": _change(counts, ahead, cycle),
        "Memory": _memory(pool, ahead[:cycle]) if has_memory else _NO_MEMORY,
        "Spread": _spread(errors, fitted) if pool.counts.min() >= MISSING else "",
    }
    return {topic: sentence for topic, sentence in found.items() if sentence}


def _outlook(pool: Pooled, later: list[int]) -> Floats:
    """Return the means of later counts, with the weights and the covariates as they last were."""
    n, steps, own = len(pool.counts), len(later), pool.covariates
    labels = Labels(pool.labels.following(steps), pool.labels.names)
    last = own and own.during(np.full(steps, n - 1))
    longer = pool.followed_by(np.array(later)[:, None], labels, last)
    return longer.expected(n + np.arange(steps), pool.weights)


def _season(
    pool: Pooled, ahead: Floats, seasons: tuple[float, ...], length: float, noise: float
) -> str:
    """Describe the second cycle of the forecast, in which recent surprises have faded."""
    cycle, shortest = round(length), round(seasons[0])
    logs = pd.Series(np.log(ahead))
    if len(seasons) > 1:  # a median keeps holidays, and the shorter season, out of the longer
        by_year = logs.rolling(3 * shortest, center=True, min_periods=1).median()
        weeks = (logs - by_year).groupby(logs.index % shortest).transform("median")
        logs = weeks if cycle == shortest else by_year
    elif cycle == _HOURS:  # the average day of a week
        logs = np.log(pd.Series(ahead[cycle:]).groupby(lambda t: t % cycle).transform("mean"))
    elif cycle > _HOURS:  # two months of weeks, so that a broad peak is named by its middle
        logs = np.log(pd.Series(ahead).rolling(cycle // 6, center=True, min_periods=1).mean())
    curve = logs.to_numpy()[cycle : 2 * cycle + 1]
    curve = (curve - np.linspace(curve[0], curve[-1], cycle + 1))[:-1]
    if np.var(np.exp(curve) / np.exp(curve).mean()) < _CLEAR_SEASON * noise:
        return f"No clear season of {length:.4g} periods in the forecast."
    peak, trough = cycle + curve.argmax(), cycle + curve.argmin()
    later = pool.labels.following(len(ahead))
    high, low = (part_of_season(later, len(pool.counts), int(at), length) for at in (peak, trough))
    where = f"A season of {length:.4g} periods, highest around {high} and lowest around {low}."
    if ahead[trough::cycle].max() > _NOTHING:
        return f"{where} The peak is {np.exp(np.ptp(curve)):,.1f} times the trough."
    return f"{where} At the trough next to nothing is expected."


def _change(counts: Floats, ahead: Floats, cycle: int) -> str:
    """Compare the first counts with the last, over whole seasons."""
    span = cycle * max(len(counts) // (5 * cycle), 1)
    ends = counts[:span], counts[-span:]
    if 2 * span > len(counts) or min(np.isfinite(end).sum() for end in ends) < 2:
        return ""
    first, last = map(np.nanmean, ends)
    error = np.sqrt(sum(np.nanvar(end) / np.isfinite(end).sum() for end in ends))
    if max(first, last) < _CLEAR_CHANGE * min(first, last) or abs(last - first) < 3 * error:
        return ""
    return (
        f"A {'rising' if last > first else 'falling'} trend or a shift: the counts averaged "
        f"{first:,.1f} in the first {span:,} periods, and {last:,.1f} in the last {span:,}. The "
        f"forecast averages {ahead[: max(cycle, 3)].mean():,.1f} over the next {max(cycle, 3):,}."
    )


def _is_correlated(pool: Pooled, counts: Floats, seasons: tuple[float, ...]) -> bool:
    """Test what a regression on the seasons and the covariates leaves of the counts' roots.

    A pool always follows a surprise a little, as a guard, which is no evidence of memory.
    """
    times, own = np.flatnonzero(np.isfinite(counts))[-_TESTED:], pool.leader.covariates
    columns = [np.ones(len(times)), *(own.matrix[times].T if own else ())]
    columns += [own.offset[times]] if own and own.offset is not None else []
    for length in seasons:
        columns += harmonic_terms(times, length, min(int(length / 2), _HARMONICS)).values()
    design, left, seen = np.transpose(columns), np.sqrt(counts[times[0] :]), times - times[0]
    left[seen] -= design @ np.linalg.lstsq(design, left[seen], rcond=None)[0]
    # The first autocorrelation, and the sum of the first few for a level that drifts.
    correlations = autocorrelations(left, max(min(6, len(times) // 3), 1))[1:]
    largest = max(correlations[0], correlations.sum() / np.sqrt(len(correlations)))
    return bool(largest * np.sqrt(len(times)) > _ONE_SIDED)


def _memory(pool: Pooled, ahead: Floats) -> str:
    """Compare the forecasts after a count at its mean, and after one a Poisson spread higher."""
    at = int(np.argmax(ahead >= ahead.mean() / 10))  # the next time that is not nearly closed
    usual = int(ahead[at])
    higher = usual + max(round(ahead[at] ** 0.5), 1)
    low, high = (
        _outlook(pool, [MISSING] * at + [count] + [MISSING] * _FOLLOWED)[at + 1 :]
        for count in (usual, higher)
    )
    shares = (high / low - 1) / ((higher - usual) / ahead[at])
    carried = f"{max(shares[0], 0):.0%} of a surprise carries over"
    if shares[0] < _LEAST_MEMORY:
        return f"One count says little about the next: {carried}."
    halved = int(np.argmax(shares < shares[0] / 2))
    lasts = {0: "lasts", 1: "soon fades"}.get(halved, f"halves in about {halved} periods")
    return f"About {carried} to the next period, and the effect {lasts}."


def _spread(errors: Floats, means: Floats) -> str:
    ratio = np.nansum(errors**2) / np.nansum(means + 0 * errors)
    error = np.sqrt(np.nansum(2 * means**2 + means + 0 * errors)) / np.nansum(means + 0 * errors)
    if abs(ratio - 1) < _ONE_SIDED * error:
        return "Around their forecasts the counts vary about as Poisson counts do."
    kind = "overdispersed" if ratio > 1 else "underdispersed"
    return (
        f"The counts are {kind}: around their forecasts the variance is "
        f"{ratio:,.{1 if ratio > 1 else 2}f} times the mean, against 1 for Poisson counts."
    )
