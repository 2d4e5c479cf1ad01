"""The effects of the calendar that harmonics miss, learnt from the counts alone.

They are the times of the week at which a place is closed, the shape of a week of hours, and the
holidays that recur. Each is a change in the log mean at the times that have one key under one rule.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from inma._base.censoring import MISSING, as_floats
from inma._base.typing import Floats, Integers

_MINUTES_IN_A_DAY = 1440
# A time of the week is closed after this many zeros in a row, if chance would give them this
# seldom.
_FEWEST_ZEROS, _CHANCE = 3, 0.0002
_LEFT_WHEN_CLOSED = 0.001  # the mean count, so that a reopening is very unlikely but possible
# An hour's mean on one weekday is drawn toward that on like days, as by so many weeks of those.
_WEEKS_OF_LIKE_DAYS = 6
# A holiday has been this many standard deviations from its neighbours, every time and at least
# twice.
_UNUSUAL = 3.0
_NEIGHBOURS = {1: 29, 7: 9}  # the periods of a running median, by the days in a period
_EASTERTIDE = range(-3, 61)  # from Maundy Thursday to Corpus Christi


class Effect(NamedTuple):
    """A change in the log mean, from the position ``since``, wherever ``rule`` gives ``key``."""

    rule: str
    key: int
    change: float
    since: int = 0


def _since_easter(dates: Any) -> Integers:
    years, easter = dates.year.unique(), pd.offsets.Easter()
    sundays = {year: (pd.Timestamp(year, 1, 1) + easter).day_of_year for year in years}
    days = dates.day_of_year - dates.year.map(sundays) - _EASTERTIDE.start
    return np.where((days >= 0) & (days < len(_EASTERTIDE)), days, -1)


# Each rule gives every date a key, which is -1 where the rule does not apply.
_RULES: dict[str, Callable[[Any], Any]] = {
    "time of week": lambda d: d.day_of_week * _MINUTES_IN_A_DAY + d.hour * 60 + d.minute,
    "week": lambda d: d.isocalendar().week,
    "Easter": _since_easter,
    "nth weekday": lambda d: d.month * 100 + d.day_of_week * 10 + (d.day - 1) // 7,
    "last weekday": lambda d: np.where(
        d.days_in_month - d.day < 7, d.month * 10 + d.day_of_week, -1
    ),
    "working day": lambda d: np.where(d.day_of_week < 5, d.month * 100 + d.day, -1),
    "weekend day": lambda d: np.where(d.day_of_week < 5, -1, d.month * 100 + d.day),
}
_HOLIDAY_RULES = {1: list(_RULES)[2:], 7: ["week"]}  # by the days in a period


def _keys(rule: str, dates: pd.DatetimeIndex) -> Integers:
    return np.asarray(_RULES[rule](dates), np.int64)


def changes(effects: Sequence[Effect], dates: pd.DatetimeIndex, start: int) -> Floats:
    """Return the change at each date, the first of which has the position ``start``.

    Where several effects apply, the earliest in the list counts.
    """
    keys = {rule: _keys(rule, dates) for rule in {effect.rule for effect in effects}}
    found, positions = np.zeros(len(dates)), start + np.arange(len(dates))
    for rule, key, change, since in reversed(effects):
        found[(keys[rule] == key) & (positions >= since)] = change
    return found


def learn(counts: Integers, dates: pd.DatetimeIndex) -> tuple[list[Effect], list[str]]:
    """Return the effects in one series of evenly spaced dates, and notes on what is closed."""
    days = (dates[1:] - dates[:-1]).min() / pd.Timedelta(1, "D")
    y = pd.Series(as_floats(counts))
    slots = _keys("time of week", dates) if days <= 1 else np.zeros(len(y), np.int64)
    closed = list(_closures(y, slots)) if days <= 1 else []
    y = y.mask(changes(closed, dates, 0) != 0)
    if days < 1:
        return closed + _week_of_hours(y, slots), []
    notes = [_closure_note(effect, counts, slots, dates) for effect in closed]
    holidays = _holidays(y, slots, dates, int(days)) if days in _NEIGHBOURS else ()
    return [*closed, *holidays], notes


def _closures(y: "pd.Series[float]", slots: Integers) -> Iterator[Effect]:
    """Find the times of the week that are never recorded, or whose latest zeros are no chance."""
    distinct, which = np.unique(slots, return_inverse=True)
    is_zero, is_positive = (y == 0).to_numpy(), (y > 0).to_numpy()
    for slot, key in enumerate(distinct.tolist()):
        own = np.flatnonzero(which == slot)
        since = int(own[is_positive[own]].max(initial=-1)) + 1
        zeros, never = is_zero[own[own >= since]].sum(), y.iloc[own].isna().all()
        if (len(own) if never else zeros) < _FEWEST_ZEROS:
            continue
        # A zero may be as likely as it used to be, or as it now is at the times that are open.
        is_open = np.bincount(which[since:], is_positive[since:], len(distinct)) > 0
        others = since + np.flatnonzero(is_open[which[since:]])
        chance = max(
            (is_zero[times].sum() + 0.5) / ((is_zero | is_positive)[times].sum() + 0.5)
            for times in ([own[own < since], others] if since else [others])
        )
        if never or chance**zeros < _CHANCE:
            yield Effect("time of week", key, np.log(_LEFT_WHEN_CLOSED / (y.mean() + 1)), since)


def _closure_note(effect: Effect, counts: Integers, slots: Integers, dates: Any) -> str:
    own = slots == effect.key
    found = "has no count" if (counts[own] == MISSING).all() else "is always zero"
    if effect.since:
        found = f"has been zero since {dates[effect.since :][own[effect.since :]][0]:%Y-%m-%d}"
    return f"{dates[own][0].day_name()} {found}, so it is taken as closed and forecast as zero."


def _week_of_hours(y: "pd.Series[float]", slots: Integers) -> list[Effect]:
    like = y.groupby([slots % _MINUTES_IN_A_DAY, slots >= 5 * _MINUTES_IN_A_DAY])
    usual = (like.transform("sum") + 0.5) / like.transform("count").clip(lower=1)
    total = y.groupby(slots).sum() + _WEEKS_OF_LIKE_DAYS * usual.groupby(slots).first()
    logs = np.log(total / (y.groupby(slots).count() + _WEEKS_OF_LIKE_DAYS) / usual.mean())
    return [Effect("time of week", key, change) for key, change in logs.to_dict().items()]


def _holidays(
    y: "pd.Series[float]", slots: Integers, dates: pd.DatetimeIndex, days: int
) -> Iterator[Effect]:
    logs = pd.Series(np.log(y + 0.5))
    logs -= logs.groupby(slots).transform("median")
    logs -= logs.rolling(_NEIGHBOURS[days], center=True, min_periods=1).median()
    # The median absolute value, scaled to a standard deviation, but at least that of Poisson noise.
    usual: Floats = (y.to_numpy() + 0.5) / np.exp(logs.to_numpy())
    limits = _UNUSUAL * np.maximum(1.48 * logs.abs().median(), usual**-0.5)
    for rule in _HOLIDAY_RULES[days]:
        keys = _keys(rule, dates)
        groups, sizes = logs.groupby(keys), (logs / limits).groupby(keys)
        is_unusual = ((sizes.min() > 1) | (sizes.max() < -1)) & (groups.count() > 1)
        found: dict[Any, float] = groups.median()[is_unusual].drop(-1, errors="ignore").to_dict()
        yield from (Effect(rule, key, change) for key, change in found.items())
        logs = logs.mask(np.isin(keys, list(found)))
