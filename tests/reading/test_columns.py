"""Which columns are counts, and which cells are counts."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from inma._reading import Options
from inma._reading import read as read_with_covariates

TABLE = "Month, Type B ,type_c,other\n2024-01,3,1,0\n2024-02,0,1,7\n2024-03,2,5,1\n"


def column(*counts):
    return "t;cases\n" + "".join(f"{t};{count}\n" for t, count in enumerate(counts, start=1))


def test_columns_are_chosen_whatever_their_case_and_spacing(read):
    assert list(read(TABLE)) == ["Type B", "type_c", "other"]
    assert read(TABLE, "TYPE_B").tolist() == [3, 0, 2]
    assert list(read(TABLE, ["Type C", "type b"])) == ["type_c", "Type B"]
    assert list(read(TABLE, "other, type b")) == ["other", "Type B"]


def test_unknown_or_repeated_column(read):
    with pytest.raises(ValueError, match="no column 'typo'; choose from 'Month', 'Type B'"):
        read(TABLE, "typo")
    with pytest.raises(ValueError, match="'other' is named more than once"):
        read(TABLE, ["other", "Other"])


def test_unnamed_equal_and_numeric_names(read):
    assert read("2024-01,3,1\n2024-02,0,5\n", 3).tolist() == [1, 5]
    assert list(read("month,n,n\n2024-01,3,1\n2024-02,0,5\n")) == ["n", "n (3)"]
    assert read("month,12,51\n2024-01,3,1\n2024-02,0,5\n", 51).tolist() == [1, 5]
    assert read(pd.Series([3, 0, 2, 2]).to_csv()).tolist() == [3, 0, 2, 2]


def test_names_lose_line_breaks_and_control_codes(read):
    assert read('t,"new\ncases\x1b[2J"\n1,3\n2,0\n3,1').name == "new cases [2J"


@pytest.mark.parametrize("name", ["day", "night", "n", "No.", "cases per week", "total", "May"])
def test_names_that_only_resemble_time(read, name):
    assert read(column(3, 0, 2, 2, 7).replace("cases", name)).tolist() == [3, 0, 2, 2, 7]


@pytest.mark.parametrize("first", [0, 1, 1990])
def test_years_and_row_numbers_are_never_counts(read, first):
    with pytest.raises(ValueError, match=r"Taken for dates, row numbers.*--columns"):
        read("\n".join(map(str, range(first, first + 20))))
    found = read("".join(f"{count},{first + i}\n" for i, count in enumerate([3, 0, 2, 2, 7])))
    assert (found.tolist(), str(found.index[0])) == ([3, 0, 2, 2, 7], str(first))


def test_a_single_year_is_not_a_count(read):
    assert read("2024,3\n2024,0\n2024,2\n2024,7\n").tolist() == [3, 0, 2, 7]


def test_rising_counts_can_be_named(read):
    assert read("cases\n1\n2\n3\n4\n", "cases").tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("marker", ["", "NA", "n/a", "NaN", "null", "None", ".", "..", "#N/A", "?"])
@pytest.mark.parametrize("at", [0, 2, 4])
def test_spellings_of_missing(read, marker, at):
    counts, expected = [3, 0, 2, 2, 7], np.array([3.0, 0, 2, 2, 7])
    counts[at], expected[at] = marker, np.nan
    np.testing.assert_array_equal(read(column(*counts)), expected)
    np.testing.assert_array_equal(read("\n".join(f'"{count}"' for count in counts)), expected)
    np.testing.assert_array_equal(read(",".join(f"{c}" or "NA" for c in counts)), expected)


def test_missing_values_that_may_mean_something_else_are_reported(read):
    with pytest.warns(UserWarning, match="dash was read as a missing count"):
        np.testing.assert_array_equal(read(column(3, "-", 2)), [3, np.nan, 2])
    with pytest.warns(UserWarning, match="skipped \\(the first is row 3\\)"):
        assert read("3\n0\n\n2\n").tolist() == [3, 0, 2]


def test_own_missing_values(read):
    found = read(column(3, "-999.0", "x", 1, 0), missing=[-999, "X"])
    np.testing.assert_array_equal(found, [3, np.nan, np.nan, 1, 0])


@pytest.mark.parametrize("cell", ["2.5", "2,5", "-1", "inf", "1e999", "about 3", ">5", "50%"])
@pytest.mark.parametrize("at", [0, 2, 4])
def test_bad_cell_is_named(read, cell, at):
    counts = [3, 0, 2, 2, 7]
    counts[at] = cell
    with pytest.raises(ValueError, match=f"counts.csv: Row {at + 2} of 'cases' is") as error:
        read(column(*counts))
    assert repr(cell) in str(error.value)
    with pytest.raises(ValueError, match=f"Row {at + 2} of 'cases' is"):
        read("\n".join(["cases", *map(str, counts)]))


@pytest.mark.parametrize("thousands", ["1,204", "1.204", "1 204", "1\u202f204", "1'204"])
def test_thousands(read, thousands):
    assert read(column(987, thousands, 640)).tolist() == [987, 1204, 640]


def test_thousands_or_decimals(read):
    with pytest.raises(ValueError, match=r"'1.204' may have three decimals.*--decimal"):
        read(column(3, "1.204", 0))
    assert read(column(3, "1.204", 0), decimal=",").tolist() == [3, 1204, 0]


def test_other_numbers_are_left_out_and_reported(read):
    with pytest.warns(UserWarning, match="left out: 'rate', 'empty'"):
        assert read("cases,rate,empty\n3,0.5,\n0,0.1,\n2,1.25,").tolist() == [3, 0, 2]


def test_covariates(tmp_path):
    path = tmp_path / "counts.csv"
    path.write_text("year;law;cases;heat\n2021;0;3;-0,5\n2022;1;1;2\n2023;1;;1,25\n")
    reading = read_with_covariates(path, Options(), ("Heat", "law"))
    np.testing.assert_array_equal(reading.counts, [[3], [1], [np.nan]])
    assert reading.covariates.to_dict("list") == {"heat": [-0.5, 2, 1.25], "law": [0, 1, 1]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("month,cases\n", "holds no counts"),
        ("month,cases\n2024-01,3,0\n2024-02,1,0\n", "Row 2 has 3 cells, but the header has 2"),
        ("3,1\n0,2\n4\n1,1\n", "Row 3 has 1 cell"),
        ("a b\n3 1\n0 2\n4\n1 1\n", "Row 4 has 1 space-separated"),
        ('t,a,b\n1,3,"x\n2,0,y\n3,1,z\n', "Row 2 .* quotation mark"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "workbook cannot be read"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        ('{"cases": [1, 2]}', "JSON"),
        ('[{"cases": 1},', "not a valid JSON array"),
        ("Janury 2024,3\nFebruary 2024,1\nMarch 2024,0\n", "Row 1 .* 'Janury 2024'"),
        ("c(3, 0, 12, 1, 4, 5, 2)", "a list from R or Python"),
        ("[1] 3 0 2 2 1\n[6] 4 0", "a list from R or Python"),
        ("1\n2\n".encode("utf-16")[:-1], "not text.*--encoding"),
    ],
)
def test_files_that_cannot_be_read(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize("option", ["date_order", "frequency", "duplicates", "decimal", "encoding"])
def test_unknown_value_of_an_option(read, option):
    with pytest.raises(ValueError, match=f"{option} is 'hex'"):
        read(TABLE, **{option: "hex"})


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ROWS", "MAX_CELLS"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(f"inma._reading.table.{limit}", 3)
    with pytest.raises(ValueError, match="limit"):
        read(TABLE)


CELLS = ["0", "1", "2", "13", "2024", "45292", "2024-01", "1/2/24", "Mar", "Q1", "2024.5", "3,0"]
CELLS += ["", "NA", "Total", "year", "month", "week", "t", "x", '"', "-1", "1e30", "999999999999"]


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(
    max_examples=300, deadline=None, suppress_health_check=list(HealthCheck), derandomize=True
)
@given(rows=st.lists(st.lists(st.sampled_from(CELLS), min_size=1, max_size=4), max_size=6))
def test_any_table_gives_counts_or_a_message(tmp_path, rows):
    path = tmp_path / "counts.csv"
    path.write_text("\n".join(";".join(row) for row in rows))
    try:
        outcome = read_with_covariates(path, Options()).counts
    except ValueError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert outcome.endswith(".")  # NumPy's and pandas's own messages do not
    else:
        assert (outcome.fillna(0) % 1 == 0).all(axis=None)
        assert outcome.index.is_monotonic_increasing


@pytest.mark.parametrize(
    "other",
    [(3, 4, 4, 6), (7, 7, 7, 7), (51000, 51000, 51010, 51030)],
    ids=["sum", "site", "people"],
)
def test_whole_numbers_that_are_no_series_are_left_out_and_reported(read, other):
    rows = zip(range(2020, 2024), (3, 1, 0, 2), other, strict=True)
    text = "year,cases,other\n" + "".join(f"{year},{a},{b}\n" for year, a, b in rows)
    with pytest.warns(UserWarning, match="left out: 'other'"):
        assert read(text).tolist() == [3, 1, 0, 2]
    assert read(text, "other").tolist() == list(other)


def test_years_as_names(read):
    assert list(read("2023,2024\n3,1\n1,1\n2,0\n0,4")) == ["2023", "2024"]


MONTHS = pd.period_range("2021-01", periods=24, freq="M")
CASES = np.random.default_rng(3).poisson(6, 24)


def monthly(**columns):
    return pd.DataFrame(columns, MONTHS).to_csv(sep=";")


@pytest.mark.parametrize("mark", [" p", "p", " bep", " E", "*", " †", "²", " (r)", " [note 3]"])
def test_flagged_counts(read, mark):
    with pytest.warns(UserWarning, match=re.escape(f"marked {mark.strip()!r}")):
        assert read(column(3, f"153{mark}", f"1 204{mark}", 7)).tolist() == [3, 153, 1204, 7]


@pytest.mark.parametrize("mark", ["Suppressed", "*", "[c]", "hemmelig"])
@pytest.mark.parametrize("first", [False, True])
def test_mostly_suppressed_column_does_not_vanish(read, advice, recwarn, mark, first):
    deaths = np.where(CASES < 8, mark, CASES)
    text = monthly(deaths=deaths, admissions=CASES[::-1] + 20)
    text = re.sub(r"(?m)^(.*?);(.*)$", r"\2;\1", text) if first else text
    with pytest.raises(ValueError, match=f"of 'deaths' is '{re.escape(mark)}'") as error:
        read(text)
    with pytest.warns(UserWarning, match="biases the level and the forecasts upward"):
        found = read(text, **advice(error))
    np.testing.assert_array_equal(found.deaths, np.where(CASES < 8, np.nan, CASES))


@pytest.mark.parametrize("on", [slice(14, None), slice(0, 9), slice(8, 13)])
def test_intervention_is_no_series(tmp_path, read, on):
    law = np.zeros(24, dtype=int)
    law[on] = 1
    with pytest.warns(UserWarning, match="left out: 'new law'.* --exog 'new law'"):
        assert read(monthly(cases=CASES, **{"new law": law})).name == "cases"
    reading = read_with_covariates(tmp_path / "counts.csv", Options(), ("new law",))
    assert (reading.covariates["new law"].tolist(), reading.notes) == (list(law), [])
    assert read(monthly(law=law)).tolist() == list(law)


def test_rising_counts_beside_others_are_told_from_a_population(read):
    rising = np.random.default_rng(1).poisson(50_000 - 900 * np.arange(24))
    assert list(read(monthly(offences=rising, deaths=CASES))) == ["offences", "deaths"]
    with pytest.warns(UserWarning, match="left out: 'population'"):
        assert read(monthly(population=rising, deaths=CASES)).name == "deaths"


def test_rare_counts_stay_a_series(read):
    with pytest.warns(UserWarning, match="only 0 and 1, and was taken for counts"):
        assert read(monthly(cases=CASES, deaths=(CASES > 7).astype(int))).shape == (24, 2)


@pytest.mark.parametrize("start", [12_000, 58_000, 170_000, 900_000])
def test_falling_counts_are_not_dates(read, start):
    for counts in start - np.cumsum(CASES * 9 + 1), start - 50 * np.arange(24):
        assert read(monthly(offences=counts)).tolist() == list(counts)


@pytest.mark.parametrize("mark", ",.")
def test_counts_that_are_all_above_a_thousand(read, advice, mark):
    cells = [f"1{mark}3{n:02d}" for n in CASES]
    assert read(monthly(cases=cells)).tolist() == list(1300 + CASES)
    if mark == ",":  # beside other counts, it may be a rate
        with pytest.warns(UserWarning, match="read as marking thousands") as notes:
            assert read(monthly(a=cells, b=CASES)).a.tolist() == list(1300 + CASES)
        with pytest.warns(UserWarning, match="left out: 'a'"):
            assert read(monthly(a=cells, b=CASES), **advice(notes[0].message)).name == "b"
    else:
        with pytest.raises(ValueError, match="may have three decimals") as error:
            read(monthly(a=cells, b=CASES))
        assert read(monthly(a=cells, b=CASES), **advice(error)).a.tolist() == list(1300 + CASES)
        with pytest.warns(UserWarning, match="left out: 'a'"):
            assert read(monthly(a=cells, b=CASES), **advice(error, 1)).name == "b"


@pytest.mark.parametrize(
    "header", ["year;month;date_of_month;day_of_week;doy;n", "vuosi;kk;pv;viikonpäivä;järj;n"]
)
def test_calendar_columns_are_no_series(read, header):
    days = pd.date_range("2022-10-15", periods=150)
    counts = np.random.default_rng(1).poisson(4, 150)
    rows = [f"{day:%Y;%m;%d;%u;%j};{n}" for day, n in zip(days, counts, strict=True)]
    found = read("\n".join([header, *rows]))
    assert (found.tolist(), found.index.equals(days)) == (list(counts), True)


def test_zeros_throughout_are_a_series_only_beside_rare_counts(read):
    rare, zeros = CASES // 7, 0 * CASES
    assert list(read(monthly(deaths=zeros, cases=2 * rare))) == ["deaths", "cases"]
    for columns in {"scale": zeros, "n": CASES + 1}, {"SCALAR_ID": zeros, "n": 2 * rare}:
        with pytest.warns(UserWarning, match=f"left out: '{next(iter(columns))}'"):
            assert read(monthly(**columns)).name == "n"


def test_population_of_each_series_is_left_out(read):
    people = np.add.outer(40 * np.arange(24), [3_000_000, 70_000]).ravel()
    table = pd.DataFrame({"area": ["A", "B"] * 24, "n": CASES.repeat(2), "population": people})
    with pytest.warns(UserWarning, match="left out: 'population'"):
        assert list(read(table.set_axis(MONTHS.repeat(2)).to_csv())) == ["A", "B"]


@pytest.mark.parametrize("mark", ".,")
def test_an_exponent_has_no_thousands(read, mark):
    cells = [f"{1300 + n:.3E}".replace(".", mark) for n in CASES]
    assert read(monthly(cases=cells)).tolist() == list(1300 + CASES)


def test_mostly_whole_measurements_are_no_counts(read):
    rain = np.where(CASES > 7, np.arange(24) + 0.5, 0)
    with pytest.warns(UserWarning, match="left out: 'rain'"):
        assert read(monthly(cases=CASES, rain=rain)).name == "cases"


def test_remark_of_several_lines(read):
    assert read('t,n,place\n1,3,"1 High St\nTown 123\n(5 6)"\n2,0,x\n3,1,y\n').tolist() == [3, 0, 1]
