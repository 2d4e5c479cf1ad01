"""Times across the page, calendars, and years that do not begin in January."""

import numpy as np
import pandas as pd
import pytest

COUNTS = np.random.default_rng(2).poisson(4, (104, 250))
MONTHS = pd.period_range("2021-01", periods=36, freq="M")
QUARTERS = pd.period_range("2015Q1", periods=24, freq="Q")
WEEKS = pd.date_range("2022-01-03", periods=104, freq="W-MON")
YEARS = pd.period_range("2001", periods=9, freq="Y")


def assert_first(found, index):
    assert found.tolist() == COUNTS[: len(index), 0].tolist()
    assert found.index.equals(index)


def wide(times, rows):
    shops = pd.Index([f"Shop {chr(65 + i % 26)}{i}" for i in range(rows)], name="shop")
    return pd.DataFrame(COUNTS[: len(times), :rows].T, shops, times)


@pytest.mark.parametrize("rows", [1, 12])
@pytest.mark.parametrize(
    ("index", "spelt"),
    [
        *((MONTHS, spelt) for spelt in ("%b-%y", "%Y%m", "%YM%m", "X%Y.%m", "%m/%d/%y")),
        *((WEEKS, spelt) for spelt in ("%G%V", "%G-W%V", "%Y%m%d")),
        *((YEARS, spelt) for spelt in ("%Y", "%Y [YR%Y]", "FY%Y", "sales_%Y")),
        (QUARTERS, "Q%q %Y"),
    ],
)
def test_dates_across_any_number_of_rows(read, index, spelt, rows):
    table = wide(index.strftime(spelt), rows)
    for text in table.to_csv(), "Sales\n\n" + table.iloc[:, ::-1].to_csv() + "Source: tills\n":
        found = pd.DataFrame(read(text))
        assert list(found) == list(table.index)
        np.testing.assert_array_equal(found, table.T)
        assert found.index.equals(index)


def test_stubs_totals_and_selection(read):
    table = wide(MONTHS, 250).reset_index()
    table.insert(0, "code", range(1001, 1251))
    table.insert(2, "region", ["North", "South"] * 125)
    table.insert(3, "latitude", np.linspace(50, 55, 250))
    text = table.to_csv(index=False)
    assert_first(read(text, "shop a0"), MONTHS)
    north = read(text, where={"region": "North"}, duplicates="sum")
    assert north.tolist() == COUNTS[:36, ::2].sum(axis=1).tolist()
    with pytest.warns(UserWarning, match="without a time were left out: 'Total'"):
        assert_first(read(table.assign(Total=9).to_csv(index=False), where={"code": 1001}), MONTHS)


def test_stubs_to_the_right(read):
    table = wide(MONTHS, 12).reset_index().iloc[:, ::-1]
    assert_first(read(table.to_csv(index=False), "Shop A0"), MONTHS)
    table = calendar(WEEKS.strftime("%G"), WEEKS.strftime("%V"), "viikko").reset_index()
    assert_first(read(table.iloc[:, ::-1].to_csv(index=False)), WEEKS)


def test_merged_headings_and_stubs(read):
    table = wide(pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.strftime("%b")]), 4)
    years = ",".join(str(month.year) if month.month == 1 else "" for month in MONTHS)
    stubs = ["North,F", ",M", "South,F", ",M"]
    rows = [
        f"{stub},{','.join(map(str, row))}"
        for stub, row in zip(stubs, table.to_numpy(), strict=True)
    ]
    text = "\n".join([f",,{years}", "region,sex," + ",".join(MONTHS.strftime("%b")), *rows])
    found = read(text)
    assert list(found) == ["North F", "North M", "South F", "South M"]
    assert_first(found["North F"], MONTHS)


def test_measures_under_each_year(read):
    rows = [
        f"{area}," + ",".join(map(str, COUNTS[:9, j : j + 2].ravel()))
        for j, area in [(0, "A"), (2, "B")]
    ]
    text = "\n".join(
        ["," + ",,".join(YEARS.astype(str)) + ",", "area" + ",cases,deaths" * 9, *rows]
    )
    assert_first(read(text, where={"area": "A", "measure": "cases"}), YEARS)


def test_flags_and_packed_labels(read):
    cells = [f"{n} {'p' * (n % 2)}" for n in COUNTS[:104, 0]]
    header = "\t".join(["sex,geo\\TIME_PERIOD", "2023-W99", *WEEKS.strftime("%G-W%V ")])
    text = "\n".join(
        [header, "\t".join(["T,XX", "3", *cells]), "\t".join(["F,XX", ": c", *cells[::-1]])]
    )
    with pytest.warns(UserWarning, match="'2023-W99'|marked 'p'") as notes:
        assert_first(read(text, where={"sex": "T"}), WEEKS)
    assert len(notes) == 2


def test_counts_in_the_thousands_with_a_decimal_point_are_no_headings(read):
    counts = np.random.default_rng(1).poisson([2000, 4000], (24, 2)).astype(float)
    frame = pd.DataFrame(counts, pd.period_range("2010-01", periods=24, freq="M"), ["a", "b"])
    np.testing.assert_array_equal(read(frame.to_csv()), counts)


def test_second_table_is_not_dated_by_the_first(read):
    text = wide(YEARS, 3).to_csv() + wide(YEARS + 9, 3).to_csv()
    with pytest.raises(ValueError, match="Row 5 seems to head a second table"):
        read(text)


def test_names_that_look_like_times_stay_names(read):
    frame = pd.DataFrame(COUNTS[:36, :3], MONTHS.rename("month"))
    assert list(read(frame.set_axis([2019, 2020, 2021], axis=1).to_csv())) == [
        "2019",
        "2020",
        "2021",
    ]


@pytest.mark.parametrize("level", [2010, 44_000, 202_000])
def test_counts_that_look_like_times_stay_counts(read, level):
    frame = pd.DataFrame(COUNTS[:36, :3] + level, MONTHS)
    np.testing.assert_array_equal(read(frame.to_csv(header=False)), frame)
    counts = np.random.default_rng(1).poisson(level, 36)
    text = pd.Series(counts, [MONTHS.year, MONTHS.strftime("%b")], name="n").to_csv(header=False)
    assert read(text).tolist() == read(f"year,month,n\n{text}").tolist() == list(counts)


def calendar(years, parts, name):
    table = pd.DataFrame({"year": years, name: parts, "n": COUNTS[: len(years), 0]})
    return table.pivot_table("n", name, "year", sort=False).astype("Int64")


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    ("index", "years", "parts", "name"),
    [
        (WEEKS[:90], "%G", "W%V", "Week"),
        (WEEKS, "%G", "Week %V", "viikko"),
        (QUARTERS, "%Y", "Q%q", "Quarter"),
        (QUARTERS[:22], "%Y", "Q%q", ""),
        (MONTHS, "%Y", "%B", "when"),
    ],
)
def test_calendars(read, index, years, parts, name, turned):
    table = calendar(index.strftime(years), index.strftime(parts), name)
    assert_first(read((table.T if turned else table).to_csv()), index)


def test_calendars_in_other_words(read):
    quarters = ["Jan-Mar", "Apr-Jun", "Jul-Sep", "Oct-Dec"] * 6
    assert_first(read(calendar(QUARTERS.year, quarters, "Quarter").to_csv()), QUARTERS)
    table = calendar(WEEKS.strftime("Cases %G"), WEEKS.strftime("%V"), "Week")
    assert_first(read(table.to_csv()), WEEKS)


def test_calendar_with_a_week_53(read):
    weeks = pd.date_range("2019-12-30", periods=104, freq="W-MON")
    table = calendar(weeks.strftime("%G"), weeks.isocalendar().week.to_numpy(), "Vecka")
    assert_first(read(table.to_csv()), weeks)
    with pytest.warns(UserWarning, match="left out: 'Total'"):
        assert_first(read(table.to_csv() + "Total,400,400"), weeks)


def test_numbers_that_may_be_quarters_or_sites(read, advice):
    table = calendar(QUARTERS.year, QUARTERS.quarter, "site")
    with pytest.warns(UserWarning, match="'site' was read as the quarter") as notes:
        assert_first(read(table.to_csv()), QUARTERS)
    np.testing.assert_array_equal(read(table.to_csv(), **advice(notes[0].message)), table.T)
    with pytest.warns(UserWarning, match="read as parts of the year") as notes:
        assert_first(read(table.T.to_csv()), QUARTERS)
    assert read(table.T.to_csv(), **advice(notes[0].message)).tolist() == table.loc[1].tolist()


def two_columns(years, parts, header, direction=1):
    rows = [f"{a},{b},{n}" for a, b, n in zip(years, parts, COUNTS[:, 0], strict=False)]
    return "\n".join([f"{header},cases", *rows[::direction]])


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("spelt", ["%b", "%m"])
@pytest.mark.parametrize(("start", "named_by_end"), [(4, False), (7, True), (10, True)])
def test_fiscal_year_named_by_one_number(read, advice, start, named_by_end, spelt, direction):
    index = (MONTHS + start - 1)[2:]
    text = two_columns(
        MONTHS.year[2:] + named_by_end, index.strftime(spelt), "year,month", direction
    )
    with pytest.raises(ValueError, match=f"begin in month {start}") as error:
        read(text)
    assert_first(read(text, **advice(error, int(named_by_end))), index)


@pytest.mark.parametrize("form", ["{}/{:02d}", "{}-{:02d}", "{}-20{:02d}", "FY {}/{:02d}"])
def test_split_years(read, form):
    def named(years):
        return [form.format(year, (year + 1) % 100) for year in years]

    index = MONTHS + 3
    assert_first(read(two_columns(named(MONTHS.year), index.strftime("%B"), "a,b")), index)
    assert_first(read(two_columns(named(MONTHS.year[:12]), index.month, "år,måned")), index[:12])
    assert_first(read(calendar(named(MONTHS.year), index.strftime("%b"), "").T.to_csv()), index)
    weeks = WEEKS + pd.Timedelta(weeks=26)
    seasons, numbers = named(WEEKS.strftime("%G").astype(int)), weeks.strftime("%V")
    assert_first(read(two_columns(seasons, numbers, "Saison,KW")), weeks)
    assert_first(read(calendar(seasons, numbers, "Week").to_csv()), weeks)


def test_fiscal_quarters_and_periods(read, advice):
    years = [f"{year}/{year - 1999}" for year in QUARTERS.year]
    text = two_columns(years, QUARTERS.strftime("Q%q"), "Financial Year,Quarter")
    with pytest.raises(ValueError, match="does not show when the years") as error:
        read(text)
    assert_first(read(text, **advice(error)), QUARTERS + 1)
    assert_first(read(two_columns(years, (QUARTERS + 2).strftime("Q%q"), "a,b")), QUARTERS + 2)
    text = two_columns(MONTHS.strftime("FY%y"), MONTHS.month, "FY,Period")
    with pytest.warns(UserWarning, match="Month 1 in 'Period' was read as the first"):
        assert_first(read(text, year_start=-10), MONTHS - 3)


def test_fiscal_year_in_one_cell_with_its_part(read, advice):
    def file_of(cells):
        return pd.Series(COUNTS[:36, 0], cells).to_csv(header=False)

    index = MONTHS + 3
    years = MONTHS.year.map(lambda year: f"{year}/{year - 1999}")
    assert_first(read(file_of(index.strftime("%b ") + years)), index)
    assert_first(read(file_of(years + index.strftime(" %B"))), index)
    text = file_of(MONTHS.strftime("%Y-") + index.strftime("%m"))
    with pytest.raises(ValueError, match="begin in month 4") as error:
        read(text)
    assert_first(read(text, **advice(error)), index)


@pytest.mark.parametrize("year_start", [0, 54, 2.5, "4"])
def test_wrong_start_of_the_year(read, year_start):
    with pytest.raises(ValueError, match="year_start is"):
        read("1\n2\n", year_start=year_start)


@pytest.mark.parametrize("header", ["vuosi,viikko", "Meldejahr,Meldewoche", "rok,tydzień"])
def test_year_and_week_in_any_language(read, header):
    assert_first(read(two_columns(WEEKS.strftime("%G"), WEEKS.strftime("%V"), header)), WEEKS)
    text = two_columns(WEEKS.strftime("A,%G"), WEEKS.strftime("%V"), f"x,{header}")
    both = text + "\n" + text.partition("\n")[2].replace("A,", "B,")
    assert_first(read(both)["A"], WEEKS)


def test_unnamed_parts_beside_a_month_or_above_a_total(read):
    text = two_columns(WEEKS.strftime("%G,%b"), WEEKS.strftime("%V"), "vuosi,kk,viikko")
    assert_first(read(text), WEEKS)
    with pytest.warns(UserWarning, match="Totals"):
        assert_first(
            read(two_columns(QUARTERS.year, QUARTERS.quarter, "a,b") + "\nTotal,,9"), QUARTERS
        )


@pytest.mark.parametrize("header", ["MMWR Year,MMWR Week", "year,mmwr_week", "MMWRyear,MMWRweek"])
def test_mmwr_weeks_begin_on_sunday(read, header):
    text = two_columns(WEEKS.strftime("%G"), WEEKS.strftime("%V"), header)
    assert_first(read(text), pd.date_range("2022-01-02", periods=104, freq="W-SUN"))


@pytest.mark.parametrize(
    ("weeks", "odd"), [([51, 52, 0, 1], "0 of 2023"), ([52, 53, 1, 2], "53 of 2022")]
)
def test_weeks_counted_from_1_january(read, advice, weeks, odd):
    text = two_columns([2022, 2022, 2023, 2023], weeks, "year,week")
    with pytest.raises(ValueError, match=f"week {odd}, .* counted from 1 January") as error:
        read(text)
    assert_first(read(text, **advice(error)), pd.RangeIndex(4))


def test_month_that_could_be_two_years_stays_among_months(read):
    months = pd.period_range("2011-01", periods=24, freq="M")  # 2011-12 is also a fiscal year
    counts = pd.DataFrame(np.random.default_rng(1).poisson(5, (24, 3)), months, list("abc"))
    found = read(counts.T.rename_axis("site").to_csv())
    assert found.index.equals(months)
    np.testing.assert_array_equal(found, counts)


@pytest.mark.parametrize(
    ("rows", "headings"),
    [
        (list("ABCDEFGH"), MONTHS.strftime("%YMM%m")),
        (list("ABCDEFGH"), MONTHS.strftime("M%m %Y")),
        (YEARS.astype(str), [f"K{quarter}" for quarter in range(1, 5)]),
        (YEARS.astype(str), [f"{day:02d}.01." for day in range(1, 21)]),
        (MONTHS.astype(str), range(1, 32)),
    ],
)
def test_times_that_are_not_understood_never_name_series(read, advice, recwarn, rows, headings):
    table = pd.DataFrame(COUNTS[: len(rows), : len(headings)], pd.Index(rows, name="x"), headings)
    with pytest.raises(ValueError, match="look like times") as error:
        read(table.to_csv())
    assert read(table.to_csv(), **advice(error)).sum().sum() == table.sum().sum()


@pytest.mark.parametrize("turned", [False, True])
def test_month_in_another_language_is_refused(read, turned):
    table = calendar(MONTHS.year, MONTHS.strftime("%b").str.replace("May", "maj"), "")
    with pytest.raises(ValueError, match="'maj' is not understood"):
        read((table.T if turned else table).to_csv())


def test_a_figure_with_a_year_in_its_name_is_no_time(read):
    table = wide(YEARS, 3).reset_index()
    table.insert(1, "Population 2005", 50_000)
    with pytest.warns(UserWarning, match="left out: 'Population 2005'"):
        assert_first(read(table.to_csv(index=False), "Shop A0"), YEARS)


def test_dates_under_the_numbers_of_weeks(read):
    top = ",".join(map(str, ["Week number", *range(1, 31)]))
    assert_first(read(f"{top}\n{wide(WEEKS[:30], 3).to_csv()}", "Shop A0"), WEEKS[:30])


def test_week_53_without_a_count_in_long_form(read):
    text = two_columns(WEEKS.strftime("%G"), WEEKS.strftime("%V"), "year,week")
    assert_first(read(text + "\n2022,53,..\n2023,53,0"), WEEKS)


def numbered(corner, rows, columns):
    index = pd.Index(rows, name=corner)
    return pd.DataFrame(COUNTS[: len(index), :columns], index, range(11, 11 + columns))


@pytest.mark.parametrize("corner", ["id", "index", "row", "t", ""])
@pytest.mark.parametrize("rows", [3, 30])
def test_codes_of_sites_above_numbered_rows_are_no_times(read, corner, rows):
    table = numbered(corner, range(1, rows + 1), 3)
    found = read(table.to_csv())
    np.testing.assert_array_equal(found, table)
    assert (list(found), list(found.index)) == (["11", "12", "13"], list(table.index))


def test_many_numbers_above_numbered_rows_may_be_either(read, advice):
    text = (table := numbered("id", range(1, 41), 20)).to_csv()
    with pytest.warns(UserWarning, match="across the page were read as times") as notes:
        np.testing.assert_array_equal(read(text), table.T)
    assert read(text, **advice(notes[0].message)).tolist() == table[11].tolist()
    np.testing.assert_array_equal(read(text, time="id"), table)


@pytest.mark.parametrize("corner", ["id", "site"])
@pytest.mark.parametrize("rows", ["AB", "ABCDEF"])
def test_numbers_above_named_rows_are_no_counts(read, corner, rows):
    table = numbered(corner, list(rows), 3)
    with pytest.warns(UserWarning, match="names of series.* write 'period'"):
        np.testing.assert_array_equal(read(table.to_csv()), table)
    np.testing.assert_array_equal(read(table.rename_axis("period").to_csv()), table.T)


def test_rows_under_dates_are_chosen_by_their_id(read):
    assert_first(read(wide(MONTHS, 3).rename_axis("id").to_csv(), where={"id": "Shop A0"}), MONTHS)


@pytest.mark.parametrize("first", ["Janury 2024", "month,a,b,c\nB4:D30"])
def test_faulty_first_row_of_successive_counts_is_no_header(read, first):
    with pytest.raises(ValueError, match="not a date"):
        read(f"{first},1,2,3\nFebruary 2024,0,4,1\nMarch 2024,2,2,0\nApril 2024,5,0,1\n")
