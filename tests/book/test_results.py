"""Symbols, alignment, tabs, explorers and citations."""

import io
import json

import pandas as pd
import pytest
from pybtex.database import parse_string

import inma
from inma import book
from inma._base.tables import without_repeats
from inma.book import _citing, _outputs, _tables
from inma.book._passages import Run
from inma.models import _symbols


@pytest.fixture
def stored(monkeypatch):
    records = {}
    monkeypatch.setattr(_outputs, "_run", Run("thinning"))
    monkeypatch.setattr(_outputs, "store", records.__setitem__)
    return lambda name: json.loads(records[name]["application/json"])


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (inma.INMA(q=0), "i.i.d. Poisson"),
        (inma.BINMA(q=(0, 0), innovation="negbin"), "i.i.d. bivariate negative binomial"),
        (inma.BINMA(q=(2, 1)), "Poisson BINMA(2,1)"),
        (inma.NBINMA(), "NBINMA(1)"),
        (inma.INARMA(p=2), "Poisson INARMA(2,1)"),
        (inma.INAR(lags=[1, 12]), "Poisson INAR(lags 1, 12)"),
        (inma.INMA(thinning="poisson"), "Poisson INMA(1), Poisson thinning"),
    ],
)
def test_models_have_names(model, name):
    assert _symbols.model_name(repr(model)) == name


def test_a_lag_is_shown_only_where_there_are_several():
    assert _symbols.symbol("beta2_1", ["beta1_1"]) == r"$\beta_{2}$"
    assert _symbols.symbol("beta2_1", ["beta1_2"]) == r"$\beta_{2,1}$"
    assert [_symbols.symbol(text) for text in ("lam", "rate")] == [r"$\lambda$", None]


def test_a_study_table_has_tabs_symbols_a_key_and_tidy_numbers(stored):
    index = pd.MultiIndex.from_product([["M1", "M2"], [200, 500]], names=["design", "n"])
    text = pd.DataFrame({"lam": ["0.1 (0.2) d", "10.3 (0.1)", "0.2 (0.1)", "0.2 (0.1)"]}, index)
    with pytest.raises(ValueError, match=r"would hold the text '0.1 \(0.2\) d'"):
        book.table("tab-x", text)
    book.table("tab-x", text, tabs="n", data=pd.DataFrame({"mean": 1 / 3}, index))
    layout = stored("tab-x")
    assert [row[:2] for row in without_repeats(layout["body"], layout["stubs"])] == [
        ["200", "M1"],
        ["", "M2"],
        ["500", "M1"],
        ["", "M2"],
    ]
    assert [row[2] for row in _tables.aligned(layout["body"], layout["align"])][::2] == [
        ("0", ".1 (0.2) d", 7),
        ("10", ".3 (0.1)", 7),
    ]
    assert r"$\lambda$" in _tables.latex(layout)[0]
    assert _tables.is_marked(layout)
    numbers = pd.read_csv(io.StringIO(layout["csv"]))
    assert numbers.loc[0].to_dict() == {"design": "M1", "n": 200, "mean": 1 / 3}


def test_an_explorer_stores_every_setting_within_its_axes(stored):
    def line(slope, shift):
        return {"line": pd.Series([shift, shift + slope])}

    book.explorer("fig-x", line, {"a": [1, 7], "b": [-2, 0, 3]}, start=[7, 0])
    explorer = stored("fig-x explorer")
    assert [slider["start"] for slider in explorer["sliders"]] == [1, 1]
    assert explorer["frames"][1 * 3 + 2][0]["y"][0][1] == [3, 10]
    ticks = explorer["axes"][0]["yticks"]
    assert ticks[0] <= -2 < 10 <= ticks[-1]
    with pytest.raises(ValueError, match="one value of each slider"):
        book.explorer("fig-x", line, {"a": [1], "b": [0]}, start=[2, 0])


def test_addresses_come_from_the_environment_or_are_left_out(monkeypatch):
    for name in ("GITHUB_SERVER_URL", "GITHUB_REPOSITORY", "INMA_SITE"):
        monkeypatch.delenv(name, raising=False)
    read = _citing.edition.__wrapped__
    assert read().links("chapters/gmm") == {}
    assert "http" not in str(read().citation("tab-x", Run("gmm")))

    monkeypatch.setenv("GITHUB_WORKSPACE", str(_citing.resources.path("")))
    monkeypatch.setenv("GITHUB_SERVER_URL", "https://example.invalid")
    monkeypatch.setenv("GITHUB_REPOSITORY", "a/b")
    monkeypatch.setenv("INMA_SITE", "https://example.invalid/book/")
    assert read().links("chapters/gmm")["Source"].startswith("https://example.invalid/a/b/blob/")
    entry = parse_string(read().citation("tab-x", Run("gmm"))["BibTeX"], "bibtex").entries
    fields = entry["inma-tab-x"].fields
    assert fields["url"] == "https://example.invalid/book/chapters/gmm.html#tab-x"
    assert inma.__version__ in fields["note"]

    rerun = read().citation("tab-x", Run("gmm", {"data": "my file.csv"}))
    assert rerun["Command"] == "inma run gmm -p data 'my file.csv'"
    assert "gmm.html" not in rerun["Text"]
