"""What a reader takes from a page is what the page shows."""

import csv
import io
import json
import re
import shutil
import subprocess
from itertools import chain

import numpy as np
import pandas as pd
import pytest

from inma._base.tables import without_repeats
from inma.book import _chapters, _tables
from inma.book._outputs import HIDDEN
from inma.studies._replication import runs_of
from tools import references

NUMBER = re.compile(r"-?\d+(?:\.(\d+))?(?:e([-+]?\d+))?(%?)")
FIGURES = re.compile(rf"{NUMBER.pattern}( \({NUMBER.pattern}\))?( d)?")
STUDY_CALL = re.compile(r'book\.study_\w+\(\s*f?"([\w-]+)(\{\w+\})?", "([\w-]+)"')


def layouts(built):
    """Yield each table of the book, as the cell that made it handed it to the page."""
    for name in _chapters.sources():
        notebook = references.from_cache(name, built / ".jupyter_cache")
        for output in chain(*(cell.get("outputs", ()) for cell in notebook.cells)):
            label = output.get("metadata", {}).get("scrapbook", {}).get("name", "")
            if re.fullmatch(r"tab-\S+", label):
                yield label, json.loads(output.data[HIDDEN + "application/json"])


def rounds_to(number, values):
    decimals, exponent, percent = number.groups("")
    gaps = np.abs(values * (100 if percent else 1) - float(number[0].rstrip("%")))
    return (gaps <= 0.5000001 * 10.0 ** (int(exponent or 0) - len(decimals))).any()


def lacking(layout, download):
    """List a table's words that its CSV lacks, and its numbers that no line with its labels has."""
    head, *lines = csv.reader(io.StringIO(download))
    texts = np.array(lines)
    values = pd.DataFrame(lines).apply(pd.to_numeric, errors="coerce").to_numpy(float)
    known = {*head, *texts.flat, "", "\N{EN DASH}", "yes", "no"}
    n_labels = len(layout["align"]) - len(layout["align"].lstrip("l"))
    missing, labels = [], [""] * n_labels
    for row in without_repeats(layout["body"], layout["stubs"]):
        blanks = next((column for column, text in enumerate(row[:n_labels]) if text), n_labels)
        labels[blanks:] = row[blanks:n_labels]
        chosen = np.ones(len(lines), bool)
        for label in labels:
            for name in [label] if label in known else label.split(", "):
                if name not in known and "$" not in label:  # a symbol has its name from the code
                    missing.append(name)
                elif name and name not in head and (texts == name).any():
                    chosen &= (texts == name).any(axis=1)
        for text in row[n_labels:]:
            if FIGURES.fullmatch(text):
                missing += [n[0] for n in NUMBER.finditer(text) if not rounds_to(n, values[chosen])]
            elif text not in known:
                missing.append(text)
    return missing


def test_every_csv_holds_the_numbers_and_names_of_its_table(built):
    files = {file.stem: file for file in (built / "html" / "tables").glob("*.csv")}
    found = {
        label: lacking(layout, files[label].read_text(encoding="utf-8-sig"))
        for label, layout in layouts(built)
        if label in files  # or it is in a passage that the book leaves out
    }
    assert found.keys() == files.keys() != set()
    assert {label: missing for label, missing in found.items() if missing} == {}


@pytest.mark.parametrize(
    ("download", "missing"),
    [
        ("model,share\nINAR,0.2549\nINMA,0.5\n", []),
        ("model,share\nINAR,0.2551\nINMA,0.5\n", ["0.25"]),
        ("model,fits,on_boundary\nINAR,4,1\nINMA,4,2\n", ["0.25", "0.50"]),
        ("model,share\nINMA,0.25\nINAR,0.5\n", ["0.25", "0.50"]),
        ("design,share\nI,0.25\nII,0.5\n", ["INAR", "INMA"]),
    ],
)
def test_a_wrong_csv_is_found(download, missing):
    frame = pd.DataFrame({"share": [0.25, 0.5]}, ["INAR", "INMA"])
    cells = _tables.written_out(frame, 2)
    layout = _tables.lay_out(cells, "", index=True, math=False, symbols=False)
    assert lacking(layout, download) == missing


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_every_latex_table_fits_a_standard_article(built, tmp_path):
    tables = [file.read_text(encoding="utf-8") for file in (built / "html/tables").glob("*.tex")]
    packages = re.search(r"% Needs (.*)", tables[0])[1]
    body = "\\clearpage\n".join(tables)
    paper = rf"\documentclass{{article}}{packages}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "paper.tex").write_text(paper, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "paper.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace", check=True)
    assert re.findall("Overfull.*|Float too large.*", run.stdout) == []


def test_the_result_of_a_study_says_how_to_simulate_it(built):
    checked = 0
    for name in _chapters.sources():
        page = (built / "html" / "chapters" / f"{name}.html").read_text(encoding="utf-8")
        cited = dict(re.findall(r"@misc\{inma-([\w-]+),(.*?)</details>", page, re.DOTALL))
        source = _chapters.source(name).read_text(encoding="utf-8")
        for start, varying, study in STUDY_CALL.findall(source):
            for label in [each for each in cited if each.startswith(start)] if varying else [start]:
                if not varying or f'"{label}"' not in source:  # or another call makes it
                    commands = [run.provenance["command"] for run in runs_of(study).values()]
                    assert re.findall(r"inma study [\w-]+", cited[label]) == commands, label
                    checked += 1
    assert checked
