import base64
import csv
import io
import os
import re
import sys
import tempfile

import pandas as pd
import pytest
from bs4 import BeautifulSoup

import inma
from inma._cli import _errors, _model_text, _report_parts, main, report

# Markup of HTML, Markdown, MyST, mathtext, Python and spreadsheets.
NAMES = ['<img src=x onerror="alert(1)"> *a* $\\bad{$', "=1+1 {ref}`x` '\"\\"]
COVARIATE = "@SUM(A1) </td>"
SHORT_TEMPLATE = """---
kernelspec: {name: python3, display_name: Python}
---
# Report

```{code-cell} ipython3
:tags: [parameters]
```
"""
FILE = "<b>{ref}`x` $y$ *z*.csv"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def page_at(path):
    page = BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser")
    for element in page.select("[src], link[href]"):
        assert element.get("src", element.get("href")).startswith("data:")
    return page


def download(page, name):
    address = page.find("a", download=re.compile(rf"{name}-inma-.*\.csv"))["href"]
    return base64.b64decode(address.partition(",")[2]).decode("utf-8-sig")


def test_report_on_one_series(tmp_path):
    y = inma.datasets.load("sex_offences")
    y.drop(y.index[5]).to_excel("mine.xlsx")
    assert main(["report", "mine.xlsx", "--model", "INMA(q=0)", "--model", "NBINMA"]) == 0
    assert sorted(os.listdir()) == [".inma-written", "mine-report.html", "mine.xlsx"]
    page = page_at(tmp_path / "mine-report.html")
    sections = ["In short", "How far to trust it", "Data", "The model", "Diagnostics"]
    assert [heading.text for heading in page.select("h2")] == sections
    assert (len(page.select("img")), len(page.select("pre"))) == (3, 0)

    fit = inma.NBINMA().fit(y.mask(y.index == y.index[5]))
    for sentence in "no row for '1990-06'", "NBINMA() has the lowest", *fit.diagnose().sentences:
        assert sentence in page.text
    estimates = pd.read_csv(io.StringIO(download(page, "tab-estimates")), index_col=0)
    assert estimates["estimate"].to_dict() == pytest.approx(fit.params.to_dict())
    forecast = pd.read_csv(io.StringIO(download(page, "tab-forecast")))
    assert forecast["mean"].tolist() == pytest.approx(fit.forecast(6).mean.tolist())


def test_the_default_report_is_on_the_pool(tmp_path):
    assert main(["report", "cuts", "-o", "out.html"]) == 0
    page, pool = page_at(tmp_path / "out.html"), inma.auto(inma.datasets.load("cuts"))
    total = pool.forecast(6).total()
    assert f"{total.mean:.1f} in total from 1995-01 to 1995-06 (90%" in page.select_one("li").text
    assert all(finding in page.text for finding in pool.findings.values())
    forecast = pd.read_csv(io.StringIO(download(page, "tab-forecast")))
    assert forecast["mean"].tolist() == pytest.approx(pool.forecast(6).mean.tolist())


def test_many_series_get_one_page_with_the_unusual_first(tmp_path):
    table = inma.datasets.load("salmonella")[:"2011-11-10"].rename_axis(columns="state")
    table.stack().rename("cases").reset_index().assign(kind="Newport").to_csv(
        "mine.csv", index=False
    )
    assert main(["report", "mine.csv", "--where", "kind=Newport", "-o", "out.html"]) == 0
    page = page_at(tmp_path / "out.html")
    assert page.h1.text == "Report on mine.csv: kind = Newport"
    series = pd.read_csv(io.StringIO(download(page, "tab-forecast")))["series"].tolist()
    assert series.index("brandenburg") < series.index("baden_wuerttemberg")
    assert "brandenburg: Unusually high: 5" in page.text


def test_user_text_stays_text_in_a_report_on_two_series(tmp_path):
    table = inma.datasets.load("meningococcal").iloc[:42].set_axis(NAMES, axis=1).astype(float)
    table.iloc[-2:] = None
    table[COVARIATE] = table.index.month < 4
    table.astype(float).to_csv(FILE)
    assert main(["report", FILE, "--model", "BINMA", "--exog", COVARIATE, "-o", "out.html"]) == 0
    page = page_at(tmp_path / "out.html")
    assert page.h1.text == page.title.text == f"Report on {FILE}"
    assert not page.select("[onerror], b, em, .math")
    cells = [cell.text.strip() for cell in page.select("td")]
    assert {*NAMES, f"lam1:{COVARIATE}"} <= set(cells)
    assert "Comparison of models" not in page.text
    rows = list(csv.reader(io.StringIO(download(page, "tab-forecast"))))
    assert [row[0] for row in rows[1:]] == [NAMES[0]] * 2 + [f"'{NAMES[1]}"] * 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("counts.html -o counts.html", "would replace the input"),
        ("polio -o polio.csv", "ends in .html"),
        ("polio --model BINMA", "model of 2 series"),
    ],
)
def test_refusal_writes_nothing(tmp_path, capsys, arguments, message):
    (tmp_path / "counts.html").write_text("3\n0\n2\n")
    assert main(["report", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["3\n0\n2\n"]


def test_report_with_a_narrow_terminal_and_a_long_temporary_folder(tmp_path, monkeypatch):
    (folder := tmp_path / ("long" * 30)).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    # What the notebook holds does not matter to the kernel's sockets.
    monkeypatch.setattr(report, "_TEMPLATE", tmp_path / "template.md")
    report._TEMPLATE.write_text(SHORT_TEMPLATE)
    inma.datasets.load("polio").to_csv("Łódź.csv")
    assert main(["report", "Łódź.csv"]) == 0
    assert sys.stdout.buffer.getvalue().startswith("Wrote \\u0141ód\\u017a".encode("cp1252"))


def test_names_the_extra_that_it_needs(monkeypatch, capsys):
    monkeypatch.setattr(_errors, "find_spec", lambda _: None)
    assert main(["report", "polio"]) == 3
    assert "[book]" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("aic", "words"),
    [
        ({"INAR(p=1)": 10, "NBINMA()": 11, "INMA(q=0)": 17}, "from NBINMA(). The best model"),
        ({"INAR(p=1)": 10, "INMA(q=0)": 17}, "without memory is 7.0 points behind"),
        ({"BINAR()": 10, "BINMA(q=(0, 0))": 11}, "little evidence"),
        ({"INMA(q=0)": 10, "INAR(p=1)": None}, "No model with memory could be fitted"),
    ],
)
def test_comparison_in_words(aic, words):
    assert words in _model_text.choice_in_words(pd.DataFrame({"aic": aic}, dtype=float))


def test_memory_is_not_denied_above_correlated_residuals():
    table = pd.DataFrame({"aic": {"BINMA(q=(0, 0))": 10.0, "BINAR()": 11.0}})
    assert "little evidence" not in _model_text.choice_in_words(table, misses_memory=True)


def test_only_a_size_at_its_limit_is_shown_as_poisson():
    model, y = inma.INMA(q=0, innovation="negbin"), [1, 2, 1, 2, 1, 1, 2, 2] * 3
    at_limit, held = model.fit(y), model.fit(y, fixed={"r": 2e6})
    assert _report_parts.narrow_estimates(at_limit).loc["r", "estimate"] == "Poisson"
    assert _report_parts.narrow_estimates(held).loc["r", "estimate"] == "2.0e+06"


def test_a_long_series_is_checked_in_words_and_not_drawn(tmp_path):
    counts = inma.INAR().simulate({"alpha1": 0.4, "lam": 1.0}, 2001, rng=1)
    pd.DataFrame({"cases": counts}).to_csv("long.csv", index=False)
    assert main(["report", "long.csv", "-o", "long.html"]) == 0
    text = page_at(tmp_path / "long.html").get_text()
    assert "on the last 2,000 periods" in text
    assert "The checks of cases" not in text
