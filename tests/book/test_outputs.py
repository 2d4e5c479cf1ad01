import csv
import io

import numpy as np
import pandas as pd
import pytest

from inma import book
from inma._base.tables import without_repeats
from inma.book import _outputs, _tables

STUDY = pd.DataFrame(
    [[0.5, -0.0001, 0.95], [np.nan, -1.25, 0.9]],
    index=pd.MultiIndex.from_tuples([("M1", 100), ("M1", 500)], names=["design", "n"]),
    columns=pd.MultiIndex.from_tuples([("$b_1$", "mean"), ("$b_1$", "bias"), ("a_b", "cover")]),
)


def layout(frame, digits=3, index=True, math=False):
    cells, download = _tables.written_out(frame, digits), _tables.as_csv(frame, index)
    return _tables.lay_out(cells, download, index=index, math=math, symbols=False)


@pytest.mark.parametrize(
    ("value", "format_spec", "text"),
    [
        (np.int64(1983), "", "1983"),
        (np.float64(-149.4004), "", "\N{MINUS SIGN}149.400"),
        (-1e-9, "", "0.000"),
        (0.625, ".1%", "62.5%"),
        (float("nan"), ".2f", "undefined"),
        ("NB-INMA", ".2f", "NB-INMA"),
    ],
)
def test_glued_values_read_as_prose(value, format_spec, text):
    assert _outputs._in_words("x", value, format_spec) == text


def test_bad_calls_say_what_is_allowed():
    with pytest.raises(ValueError, match=r"Cannot glue means=.*single number"):
        book.glue(means=np.ones(2))
    with pytest.raises(ValueError, match="must be 'tab-'"):
        book.table("../fits", STUDY)
    with pytest.raises(ValueError, match=r"digits names \{'sd'\}"):
        book.table("tab-study", STUDY, digits={"sd": 2})
    with pytest.raises(ValueError, match="table is empty"):
        book.table("tab-study", STUDY[:0])
    with pytest.raises(ValueError, match="no open figure"):
        book.figure("fig-nothing")


def test_levels_become_spanning_headings_and_grouped_rows():
    table = layout(STUDY, digits={"cover": ".0%", "mean": 1})
    assert table["head"][0] == [("", 1), ("", 1), ("$b_1$", 2), ("a_b", 1)]
    assert without_repeats(table["body"], table["stubs"]) == [
        ["M1", "100", "0.5", "0.000", "95%"],
        ["", "500", "\N{EN DASH}", "-1.250", "90%"],
    ]
    assert table["align"] == "llrrr"


def test_rows_may_be_a_multiindex_of_one_level():
    frame = pd.DataFrame({"x": [1, 2]}, pd.MultiIndex.from_arrays([["a", "a"]]))
    assert layout(frame)["body"] == [["a", "1"], ["a", "2"]]


def test_latex_escapes_text_and_keeps_mathematics_only_on_request():
    assert _tables.latex(layout(STUDY, {"cover": ".0%"}, math=True))[0].splitlines()[2:7] == [
        r" &  & \multicolumn{2}{c}{$b_1$} & a\_b \\",
        r"design & n & mean & bias & cover \\",
        r"\midrule",
        r"M1 & 100 & 0.500 & 0.000 & 95\% \\",
        r" & 500 & -- & $-$1.250 & 90\% \\",
    ]
    assert r"\$b\_1\$" in _tables.latex(layout(STUDY))[0]


def test_a_long_latex_table_names_its_group_again_on_the_next_page():
    rows = pd.MultiIndex.from_product([["M1", "M2"], range(30)])
    first, second = _tables.latex(layout(pd.DataFrame({"x": 1}, rows)))
    assert "\n & 5 & 1 \\\\\n\\bottomrule" in first
    assert "\\midrule\nM2 & 6 & 1 \\\\\n & 7 & 1" in second


def test_csv_keeps_the_digits_and_every_row_label():
    table = pd.read_csv(io.StringIO(layout(STUDY, digits=1)["csv"]), index_col=[0, 1])
    assert list(table.index) == list(STUDY.index)
    assert list(table.columns) == ["$b_1$ mean", "$b_1$ bias", "a_b cover"]
    np.testing.assert_array_equal(table, STUDY)


def test_csv_holds_no_formula():
    frame = pd.DataFrame({"=A1": ["@SUM(A1)", "-2.5"], "b": [-1.5, 2]}, index=["+A1", " -A1"])
    assert list(csv.reader(io.StringIO(layout(frame)["csv"]))) == [
        ["", "'=A1", "b"],
        ["'+A1", "'@SUM(A1)", "-1.5"],
        ["' -A1", "-2.5", "2"],
    ]


def test_wide_tables_shrink_and_long_text_wraps_on_paper():
    narrow, wide = (layout(pd.DataFrame(np.ones((1, columns)))) for columns in (3, 20))
    assert _tables.fit_to_paper(wide)[1] < _tables.fit_to_paper(narrow)[1]
    assert "p{" in _tables.fit_to_paper(layout(pd.DataFrame({"note": ["word " * 30]})))[0]
