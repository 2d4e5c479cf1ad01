"""Each way of saving a table gives the same series as the clean file."""

import re

import numpy as np
import pandas as pd
import pytest

from inma import datasets
from inma._base import resources
from inma._reading import read_counts


@pytest.fixture(params=["polio", "meningococcal"])
def counts(request):
    return datasets.load(request.param).iloc[:30]


def as_text(counts):
    return counts.to_csv(lineterminator="\n")


def assert_same(found, expected):
    pd.testing.assert_frame_equal(pd.DataFrame(found), pd.DataFrame(expected))
    assert type(found) is type(expected)


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def each_count(template, separator=","):
    return lambda text: re.sub(r",(\d+)", rf"@{template}", text).translate(
        {ord("@"): separator, ord(","): separator, ord("~"): ","}
    )


def with_row(position, row):
    def insert(text):
        lines = text.splitlines()
        return "\n".join([*lines[:position], row, *lines[position:]])

    return insert


def reordered(order):
    return lambda text: "\n".join([text.splitlines()[0], *order(text.splitlines()[1:])])


def numbered(name):
    return lambda text: "\n".join(f"{i or name},{line}" for i, line in enumerate(text.splitlines()))


FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian, unmarked": lambda text: text.encode("utf-16-be"),
    "utf-16 little-endian, unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "Windows line ends": lambda text: text.replace("\n", "\r\n"),
    "old Mac line ends": lambda text: text.replace("\n", "\r"),
    "no last line end": str.strip,
    "semicolons": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "aligned with spaces": lambda text: text.replace(",", "    "),
    "spaces around cells": lambda text: text.replace(",", " , "),
    "declared separator": lambda text: "sep=;\n" + text.replace(",", ";"),
    "quoted cells": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "quoted lines": each_line(lambda line: f'"{line}"'),
    "trailing separator": each_line(lambda line: line + ","),
    "leading separator": each_line(lambda line: "," + line),
    "decimal point": each_count(r"\1.0"),
    "three decimals": each_count(r"\1.000"),
    "decimal comma": each_count(r"\1~0", ";"),
    "quoted decimal comma": each_count(r'"\1~00"'),
    "exponent": each_count(r"\1E+00"),
    "protected from Excel": each_count(r'="\1"'),
    "full-width digits": lambda text: text.replace(",1", ",\N{FULLWIDTH DIGIT ONE}"),
    "title": with_row(0, "Cases, by month, 1970 to 1983\n"),
    "padded title": with_row(0, "Cases,,\n,,"),
    "title that is a date": with_row(0, "January 2024"),
    "export details": with_row(0, "Exported,2024-01-05\nRows,30\nSource,Office"),
    "comments": with_row(0, "# Exported: 2024-01-05\n# Source: Office"),
    "group names": with_row(0, "Time,Cases,"),
    "units": with_row(1, "(yyyy-mm),(cases)"),
    "dashes for units": with_row(1, ",-"),
    "blank rows": with_row(5, "\n   \n,,"),
    "repeated header": lambda text: with_row(13, text.splitlines()[0])(text),
    "newest first": reordered(reversed),
    "sorted by count": reordered(lambda rows: sorted(rows, key=lambda row: row[8:])),
    "time last": each_line(lambda line: ",".join([*line.split(",")[1:], line.split(",")[0]])),
    "remarks": lambda text: each_line(lambda line: line + ",checked")(text),
    "row numbers": numbered("No."),
    "unnamed row numbers": numbered(""),
    "row numbers, newest first": lambda text: numbered("id")(reordered(reversed)(text)),
    "R's row names": lambda text: numbered("")(text)[1:],
    "year beside the dates": each_line(lambda line: f"{line[:4].replace('mont', 'Year')},{line}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_clean_series(read, counts, form):
    assert_same(read(FORMS[form](as_text(counts))), counts)


@pytest.mark.parametrize("name", datasets.catalogue().index)
def test_shipped_files_read_as_the_data_sets(name):
    assert_same(read_counts(resources.path(f"data/series/{name}.csv")), datasets.load(name))


def test_dated_file_without_a_header(read, counts):
    found = read("A title\n" + counts.to_csv(header=False))
    np.testing.assert_array_equal(found, counts)
    assert found.index.equals(counts.index)


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("across", [False, True])
def test_bare_numbers(read, counts, separator, across):
    table = pd.DataFrame(counts)
    found = read((table.T if across else table).to_csv(sep=separator, header=False, index=False))
    np.testing.assert_array_equal(found, counts)
    assert found.index.equals(pd.RangeIndex(30))


def test_dates_across_the_page(read, counts):
    assert_same(read(pd.DataFrame(counts).T.rename_axis("month").to_csv()), counts)


@pytest.mark.parametrize(
    "text",
    [
        "3,0\n0,0\n12,0\n1,0\n",
        "Cases\n3,0\n0,0\n12,0\n1,0\n",
        "Number of cases, 2024\n3\n0\n12\n1",
        'Cases\n""\n3\n0\n12\n1',
        "2024\nCases\n3\n0\n12\n1",
        "2024\n3\n0\n12\n1",
        "3,\n0,\n12,\n1",
        "3,0;0,0;12,0;1,0",
        "3,0 0,0 12,0 1,0",
        "Cases in 2024\ncases,3,0,12,1,",
    ],
)
def test_one_bare_series(read, text):
    assert read(text).tolist() == [3, 0, 12, 1]


@pytest.mark.parametrize("years_across", [False, True])
def test_table_of_years_by_months(read, years_across):
    polio = datasets.load("polio").iloc[:30]
    table = polio.groupby([polio.index.year, polio.index.month]).sum().unstack()
    table.columns = pd.period_range("2000-01", periods=12, freq="M").strftime("%b")
    table = table.T if years_across else table
    found = read(table.assign(Total=table.sum(axis=1)).to_csv())
    assert found.index.equals(polio.index)
    assert found.tolist() == polio.tolist()


def test_long_form(read):
    counts = datasets.load("meningococcal")
    text = counts.stack().rename_axis(["month", "type"]).rename("cases").to_csv()
    assert_same(read(text), counts)
    assert_same(read(text, "cases"), counts)
    assert_same(read(text, "Type C"), counts["type_c"])
    assert read(text, duplicates="sum").tolist() == counts.sum(axis=1).tolist()


@pytest.mark.parametrize("label", ["Total", "TOTAL:", "Grand total", "Summe", "Total 1970", "Mean"])
@pytest.mark.parametrize("position", [1, 13, 31])
def test_totals_are_left_out_and_reported(read, counts, label, position):
    row = label + ",99" * pd.DataFrame(counts).shape[1]
    with pytest.warns(UserWarning, match=f"left out \\(row {position + 1}\\)"):
        assert_same(read(with_row(position, row)(as_text(counts))), counts)


def test_total_without_a_label(read, counts):
    sums = ",".join(map(str, pd.DataFrame(counts).sum()))
    with pytest.warns(UserWarning, match="Row 32 is the sum"):
        assert_same(read(f"{as_text(counts)},{sums}"), counts)
    with pytest.warns(UserWarning, match="Row 32 is the sum"):
        np.testing.assert_array_equal(read(counts.to_csv(index=False) + sums), counts)


def test_last_count_that_is_a_sum_by_chance_stays(read):
    assert read("0\n1\n0\n0\n1\n2").tolist() == [0, 1, 0, 0, 1, 2]


def test_footnotes_are_left_out_and_reported(read, counts):
    with pytest.warns(UserWarning, match="from row 33 on"):
        assert_same(read(as_text(counts) + "\nSource: Office, 2024\nProvisional"), counts)


@pytest.mark.parametrize("name", ["≥65", "Κρούσματα", "Fälle", "件数"])
def test_short_utf8_is_not_taken_for_another_encoding(read, name):
    assert read(f"t,{name}\n1,3\n2,4\n").name == name


def test_legacy_code_pages(read):
    with pytest.warns(UserWarning, match="--encoding"):
        found = read("Monat;Fälle\nFeb 2024;1\nMärz 2024;4\n".encode("cp1252"))
    assert (found.name, str(found.index[-1])) == ("Fälle", "2024-03")
    stray = "件数です,note\n1,".encode() + b"\xe9\n4,x\n"
    assert read(stray, encoding="utf-8").name == "件数です"
    assert read("件数\n1\n4\n".encode("shift_jis"), encoding="shift_jis").name == "件数"


@pytest.mark.parametrize("text", ["3, 0, 2, 2,\n1, 4, 0", "3 0 2 2\n1 4 0"])
def test_series_that_runs_over_several_lines(read, text):
    with pytest.warns(UserWarning, match="runs on from line to line"):
        assert read(text).tolist() == [3, 0, 2, 2, 1, 4, 0]


def test_pivot_table(read):
    text = "Row Labels,Count\n2023,6\nQtr4,6\nOct,1\nNov,2\nDec,3\n2024,\nJan,0\nFeb,3\nMar,1\n"
    with pytest.warns(UserWarning, match="Totals"):
        found = read(text + "Grand Total,10")
    assert found.tolist() == [1, 2, 3, 0, 3, 1]
    assert found.index.equals(pd.period_range("2023-10", "2024-03", freq="M"))


def test_long_form_with_numbered_sites(read):
    rows = [f"2024-0{t // 2 + 1},{7 + t % 2},{n}" for t, n in enumerate([3, 1, 0, 2, 0, 5])]
    found = read("\n".join(["month,site,cases", *rows]))
    assert found.to_dict("list") == {"7": [3, 0, 0], "8": [1, 2, 5]}


@pytest.mark.parametrize("label", ["YTD", "1970"])
def test_total_with_an_unknown_label(read, counts, label):
    sums = ",".join(map(str, pd.DataFrame(counts).sum()))
    with pytest.warns(UserWarning, match="Row 32 is the sum"):
        assert_same(read(f"{as_text(counts)}{label},{sums}"), counts)


def test_remark_is_not_the_label_of_a_total(read):
    assert read("cases,remark\n3,ok\n1,total\n0,mean\n2,ok").tolist() == [3, 1, 0, 2]


@pytest.mark.parametrize("text", ["[3, 0, 12]", "c(3, 0, 12)", "array([3, 0, 12])", "[1] 3 0 12"])
def test_a_pasted_list_is_refused_and_not_misread(text, read):
    with pytest.raises(ValueError, match="list from R or Python"):
        read(text)
