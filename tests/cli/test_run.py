import base64
import html
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

from inma._cli import _errors, main
from inma.book import _chapters

CHAPTER = r"""---
kernelspec: {name: python3, display_name: Python 3, language: python}
---

# Sums

```{code-cell} ipython3
:tags: [parameters]
file = "counts.txt"
scale = 1.0  # in [0, 10)
title = "total"
```

```{code-cell} ipython3
import pandas as pd
from inma import book

book.setup(file=file, scale=scale, title=title)
counts = pd.Series([int(word) for word in open(file).read().split()], name=title)
book.glue(".1f", total=int(counts.sum()) / scale, title=title)
book.table("tab-sums-counts", counts)
counts.plot()
book.figure("fig-sums-counts")
book.glue(large=counts.sum() > 5)
```

The {glue:text}`title` is {glue:text}`total` {cite:p}`torres2016`; see {numref}`tab-sums-counts`,
{eq}`eq-sums-total` and {eq}`eq-datasets-dispersion`.

$$ s = \sum_t x_t $$ (eq-sums-total)

:::{result-table} tab-sums-counts
The counts.
:::

:::{result-figure} fig-sums-counts
Their path.
:::

<!-- if large -->
A large sum.
<!-- else -->
A small sum.
<!-- end -->

:::{solution}
Add them.
:::

```{code-cell} ipython3
:tags: [solution]
print("folded", "away")
```
"""


@pytest.fixture
def sums(tmp_path, monkeypatch):
    (tmp_path / "sums.md").write_text(CHAPTER)
    (tmp_path / "mine.txt").write_text("1 2 4")
    monkeypatch.setattr(_chapters, "sources", lambda: {"sums": tmp_path / "sums.md"})
    monkeypatch.chdir(tmp_path)


@pytest.mark.usefixtures("sums")
def test_page_reads_like_the_book_and_stands_alone():
    title = '<b>"$x$"--</b>'
    options = ["-p", "file", "mine.txt", "-p", "scale", "2", "-p", "title", title]
    assert main(["run", "sums", *options, "--output", "{my} page.html"]) == 0

    page = Path("{my} page.html").read_text(encoding="utf-8")
    body = page[page.index("<body") : page.index("<script>", page.index("<body"))]
    text = " ".join(re.sub("<[^>]*>", "", body).split())
    assert "is 3.5 [Torres, 2016]; see Table 1, (1) and an equation of “The data sets”." in text
    assert "University of Porto" in text
    assert "A large sum." in text
    assert "small sum" not in text
    assert "book.glue" not in text
    assert "inma run sums -p file mine.txt -p scale 2 -p title" in text
    assert title not in body
    assert f"The {title} is" in html.unescape(text)
    assert body.count('src="data:image/png') == body.count("<img") == 1
    assert body.count("<table") == 1
    assert "folded away" in re.search("<details>.*</details>", body, re.DOTALL)[0]
    download = re.search(
        r'download="tab-sums-counts-inma-[^"]*.csv" href="data:[^,]*,([^"]*)', body
    )[1]
    assert base64.b64decode(download).decode("utf-8-sig").splitlines()[1:] == ["0,1", "1,2", "2,4"]
    notebook = nbformat.read("{my} page.ipynb", as_version=4)
    assert notebook.metadata.papermill.parameters["scale"] == 2
    outputs = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", [])]
    (prose,) = [data["text/markdown"] for data in outputs if "text/markdown" in data]
    assert "is 3.5 (Torres, 2016); see Table 1,\n(1) and an equation of “The data sets”." in prose
    assert title not in prose


@pytest.mark.usefixtures("sums")
@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ([], 2, "Name a chapter"),
        (["sum"], 2, "no chapter 'sum'; choose from sums"),
        (["sums", "-p", "scal", "2"], 2, "no parameter 'scal'; choose from file, scale, title"),
        (["sums", "-p", "scale", "two"], 2, "scale takes a value like 1.0, not 'two'"),
        (["sums", "-p", "scale", "10"], 2, "scale is 10, but must lie in [0, 10)"),
        (["sums", "--output", "mine.txt"], 2, "ends in .html"),
        (["sums", "--output", "absent/page.html"], 2, "no folder absent"),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(words, code, message, capfd):
    assert main(["run", *words]) == code
    (line,) = capfd.readouterr().err.splitlines()
    assert message in line
    assert sorted(file.name for file in Path().iterdir()) == ["mine.txt", "sums.md"]


@pytest.mark.usefixtures("sums")
def test_a_failed_run_leaves_its_notebook_and_spares_the_others(capfd):
    Path("good.ipynb").write_text("the last good run")
    assert main(["run", "sums", "-p", "file", "absent.txt", "-o", "good.ipynb"]) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert re.search("No such file.*good-failed.ipynb", line)
    assert "FileNotFoundError" in Path("good-failed.ipynb").read_text(encoding="utf-8")

    Path("good-failed.ipynb").write_text("debugging")
    assert (
        main(["run", "sums", "-p", "file", "mine.txt", "-p", "scale", "0", "-o", "good.ipynb"]) == 1
    )
    assert re.search("ZeroDivisionError.*good-failed-2.ipynb", capfd.readouterr().err)
    assert nbformat.read("good-failed-2.ipynb", 4).metadata.papermill.parameters["scale"] == 0
    assert Path("good.ipynb").read_text() == "the last good run"
    assert Path("good-failed.ipynb").read_text() == "debugging"


@pytest.mark.usefixtures("sums")
def test_a_dead_kernel_leaves_its_notebook(capfd):
    Path("sums.md").write_text(CHAPTER.replace("import pandas as pd", "import os; os._exit(1)"))
    assert main(["run", "sums"]) == 1
    assert re.search("stopped in mid-cell.*sums-failed.ipynb", capfd.readouterr().err)
    assert "os._exit" in Path("sums-failed.ipynb").read_text(encoding="utf-8")


@pytest.mark.usefixtures("sums")
@pytest.mark.parametrize("output", ["sums.html", "sums.ipynb"])
def test_output_never_replaces_an_input(output, capsys):
    Path(output).symlink_to("mine.txt")
    assert main(["run", "sums", "-p", "file", "mine.txt"]) == 2
    assert "would replace the input mine.txt" in capsys.readouterr().err
    assert Path("mine.txt").read_text() == "1 2 4"


@pytest.mark.usefixtures("sums")
def test_list_shows_the_defaults(capsys):
    assert main(["run", "--list"]) == 0
    assert capsys.readouterr().out.startswith(
        "sums\n  file = 'counts.txt'\n  scale = 1.0  in [0, 10)\n"
    )


@pytest.mark.parametrize(
    ("default", "text", "value"),
    [
        ("polio", "2020", "2020"),
        ("INMA()", "INAR(p=2)", "INAR(p=2)"),
        (1, "7", 7),
        (True, "False", False),
        ([100], "200,500", [200, 500]),
        (["ml"], "gmm", ["gmm"]),
        (None, "my file.csv", "my file.csv"),
        (None, "3", 3),
    ],
)
def test_values_take_the_kind_of_their_default(default, text, value):
    assert _chapters.parsed(text, default) == value


@pytest.mark.parametrize(("default", "text"), [(1, "1.5"), (1, "True"), ([1], "a"), (True, "no")])
def test_values_of_another_kind_are_refused(default, text, monkeypatch):
    monkeypatch.setattr(_chapters, "parameters", lambda _: {"x": (default, None)})
    with pytest.raises(ValueError, match="takes a value like"):
        _chapters.changes("any", {"x": _chapters.parsed(text, default)})


def test_without_the_book_tools_the_extra_is_named(monkeypatch, capsys):
    monkeypatch.setitem(_errors._EXTRAS, "book", ("a_module_that_is_not_installed",))
    assert main(["run", "datasets"]) == 3
    assert 'pip install ".[book]"' in capsys.readouterr().err


def test_help_imports_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "inma", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "exit codes" in run.stdout
    assert "inma._cli" in run.stderr
    assert "numpy" not in run.stderr
