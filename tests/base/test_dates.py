"""An index of dates in any form is treated as a DatetimeIndex is."""

import numpy as np
import pandas as pd
import pytest

import inma
from inma._base.counts import check_counts
from inma._base.seasons import season_of

WEEKS = pd.date_range("2022-10-03", periods=32, freq="W-MON")
MONTHS = pd.date_range("2021-01-01", periods=32, freq="MS")
COUNTS = np.random.default_rng(1).poisson(3, 30)
DATES = [
    (WEEKS, pd.Index(WEEKS.date)),
    *(
        (WEEKS, WEEKS.strftime(form))
        for form in ("%F", "%d/%m/%Y", "%m/%d/%y", "%G-W%V", "%d %b %Y")
    ),
    *((MONTHS, MONTHS.strftime(form)) for form in ("%Y-%m", "%b %Y", "%b-%y", "%d.%m.%Y", "%F %T")),
    (WEEKS.tz_localize("UTC"), WEEKS.strftime("%FT%TZ")),
    (WEEKS, WEEKS.strftime("Week %V %G")),
    (MONTHS, MONTHS.strftime("%y-%m-%d")),
    (MONTHS, MONTHS.strftime("%B %Y").str.replace("March", "März")),
]
YEARS = [
    pd.RangeIndex(1990, 2020),
    pd.Index(np.arange(1990, 2020) + 0.0),
    pd.Index([f"{year}/{(year + 1) % 100:02}" for year in range(1980, 2010)]),
    MONTHS[:30].strftime("%Y%m").astype(int),
    MONTHS[:30].year,
    pd.MultiIndex.from_arrays([MONTHS[:30].year, MONTHS[:30].month]),
    pd.MultiIndex.from_product([[2020], range(1, 31)]),
    pd.period_range("2001", periods=30, freq="Q").astype(str),
]


def labels_of(index):
    return check_counts(pd.Series(COUNTS[: len(index)], index), 1)[1]


@pytest.mark.parametrize(
    "index", [index[:30] for _, index in DATES] + YEARS, ids=lambda i: str(i[0])
)
def test_newest_first_is_refused(index):
    assert labels_of(index).index.equals(index)
    with pytest.raises(ValueError, match="dates of y must rise"):
        labels_of(index[::-1])


@pytest.mark.parametrize(("dates", "index"), DATES, ids=lambda index: str(index[0]))
def test_dates_are_continued_and_gaps_reported(dates, index):
    assert labels_of(index[:30]).notes() == []
    assert labels_of(index[:30]).following(2).tolist() == dates[30:].tolist()
    assert labels_of(index[:30].delete(7)).notes() == labels_of(dates[:30].delete(7)).notes() != []


@pytest.mark.parametrize("index", [range(29, -1, -1), [f"wave {30 - i}" for i in range(30)]])
def test_other_labels_may_come_in_any_order(index):
    assert labels_of(pd.Index(index)).notes() == []


def test_days_that_may_be_months_are_not_continued():
    assert labels_of(MONTHS[:12].strftime("%d/%m/%Y")).following(1).name == "step"


@pytest.mark.parametrize(
    "index",
    [WEEKS[:30].strftime("%b %d"), pd.Index([f"{year}/{year + 1}" for year in range(2001, 2011)])],
    ids=["no year", "two years"],
)
def test_labels_that_only_look_like_months_are_not_continued(index):
    assert labels_of(index).following(1).name == "step"


def test_a_fit_with_dates_in_text_takes_more_counts():
    y = pd.Series(COUNTS, WEEKS[:30].strftime("%d/%m/%Y"))
    fit = inma.INAR().fix({"alpha1": 0.2, "lam": 2.4}, y[:20]).append(y[20:25]).append(y[25:])
    assert fit.forecast(2).mean.index.tolist() == WEEKS[30:].tolist()


def known(index):
    return inma.INAR().fix({"alpha1": 0.2, "lam": 2.4}, pd.Series(COUNTS[: len(index)], index))


@pytest.mark.parametrize("keeps_frequency", [True, False])
@pytest.mark.parametrize(
    ("zone", "local", "moment", "step"),
    [
        *(
            ("America/Santiago", "2024-09-08", "2024-09-08 01:00-03:00", step)
            for step in ("D", "2D", "W-SUN", pd.DateOffset(months=1))
        ),
        ("America/Asuncion", "2023-10-01", "2023-10-01 01:00-03:00", "MS"),
        ("Africa/Cairo", "2024-04-26", "2024-04-26 01:00+03:00", "B"),
        ("Europe/Berlin", "2024-03-31 02:30", "2024-03-31 03:00+02:00", "D"),
        ("Europe/Berlin", "2024-10-27 02:30", "2024-10-27 02:30+02:00", "D"),
        ("America/Havana", "2024-11-03", "2024-11-03 00:00-04:00", "W-SUN"),
    ],
)
def test_a_step_onto_a_skipped_or_repeated_time(
    zone, local, moment, step, keeps_frequency, tmp_path
):
    before = pd.date_range(end=local, periods=11, freq=step)[:-1]
    index = pd.DatetimeIndex(before.tz_localize(zone), freq=step if keeps_frequency else None)
    after = pd.date_range(local, periods=4, freq=step)[1:].tz_localize(zone)
    expected = [pd.Timestamp(moment), *after]
    fit = known(index)
    for taken in range(3):
        fit.save(tmp_path / "fit.json")
        for each in fit, inma.load(tmp_path / "fit.json"):
            assert each.forecast(4 - taken).mean.index.tolist() == expected[taken:]
            assert not each.notes
            assert season_of(each.data.index) == season_of(before)
        fit = fit.append([1])


@pytest.mark.parametrize("step", ["h", "6h", "12h"])
def test_steps_in_hours_take_no_notice_of_the_clock(step):
    index = pd.date_range(end="2024-09-09", periods=34, freq=step, tz="America/Santiago")
    assert known(index[:4]).forecast(30).mean.index.equals(index[4:])
    assert season_of(index) == pd.Timedelta("1D") / pd.to_timedelta(index.freq)


@pytest.mark.parametrize("frequency", ["h", "D", "W-MON", "MS", "QE", "YS"])
@pytest.mark.parametrize("fit", [inma.INAR().fit, inma.auto, inma.compare, inma.forecast_each])
def test_dates_with_holes_are_not_taken_as_consecutive(frequency, fit):
    y = pd.Series([3, 1, 4, 2] * 50, pd.date_range("1900-01-01", periods=200, freq=frequency))
    with pytest.raises(ValueError, match=f"skips from {y.index[19]} to {y.index[22]}"):
        fit(y.drop(y.index[[20, 21, *range(30, 200, 13)]]))


def test_one_hole_would_shift_a_season_but_hardly_moves_an_estimate():
    y = pd.Series([3, 1, 4, 2] * 50, pd.date_range("2024-01-01", periods=200)).drop("2024-02-01")
    with pytest.raises(ValueError, match="skips from 2024-01-31"):
        inma.auto(y)
    assert any("not evenly spaced" in note for note in inma.INAR().fit(y).notes)


def test_working_days_with_a_holiday_are_consecutive():
    y = pd.Series([3, 1, 4, 2] * 10, pd.bdate_range("2024-04-01", periods=40)).drop("2024-05-01")
    assert inma.INAR().fit(y).llf == inma.INAR().fit(y.to_numpy()).llf
