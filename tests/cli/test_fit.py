import dataclasses
import json

import numpy as np
import pandas as pd
import pytest

import inma
from inma._cli import _progress, main

POLIO = inma.datasets.load("polio")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def fit_json(capsys):
    def fit_json(*arguments):
        assert main(["fit", *arguments, "--json"]) == 0
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return fit_json


def test_one_series_gets_the_pool_its_checks_and_its_forecast(capsys):
    assert main(["fit", "sex_offences", "--forecast", "2", "--save", "pool.json"]) == 0
    out, pool = capsys.readouterr().out, inma.auto(inma.datasets.load("sex_offences"))
    assert str(pool.summary()) in out
    assert pool.diagnose().sentences[0] in " ".join(out.split())
    assert out.splitlines()[-1].split()[:2] == ["2002-02", f"{pool.forecast(2).mean.iloc[1]:.2f}"]
    assert inma.load("pool.json").weights.equals(pool.weights)


def test_the_json_of_a_pool_names_one_model_as_it_always_did(fit_json):
    found = fit_json("skin_lesions", "--forecast", "1", "--save", "pool.json")
    best, saved = found["comparison"][0], inma.load("pool.json")
    assert (found["model"], found["aic"]) == (best["model"], pytest.approx(best["aic"]))
    assert tuple(found["params"])[:1] == inma.parse_model(found["model"]).param_names[:1]
    assert (saved.params.to_dict(), saved.weights.to_dict()) == (
        found["params"],
        found["pool"]["weights"],
    )


def test_two_series_are_compared_and_checked(capsys):
    assert main(["fit", "meningococcal", "--model", "BINAR", "--model", "BINMA"]) == 0
    out = " ".join(capsys.readouterr().out.split())
    fit = inma.compare(inma.datasets.load("meningococcal"), ["BINAR", "BINMA"])["fit"].iloc[0]
    assert " ".join(str(fit.summary()).split()) in out
    assert not fit.diagnose().passed
    assert all(sentence in out for sentence in fit.diagnose().sentences[:2])


def test_two_series_get_a_pool_each_and_their_relation(fit_json):
    y = inma.datasets.load("rainy_days_new_york")[["jfk", "lga"]]
    found = fit_json("rainy_days_new_york", "--columns", "jfk", "lga", "--forecast", "2")
    alone = [mean for name in y for mean in inma.auto(y[name]).forecast(2).mean]
    assert [step["mean"] for step in found["forecast"]["steps"]] == alone
    assert (found["model"], list(found["pools"])) == (found["comparison"][0]["model"], list(y))
    assert "tend to be high together" in found["relation"]


def test_effects_an_unusual_count_and_a_backtest(fit_json, capsys):
    y = inma.datasets.load("cuts").copy()
    y[60:], y.iloc[-1] = y[60:] // 4, 40
    law = pd.Series(np.arange(120) >= 60, y.index, name="law").astype(int)
    pd.concat([y, law], axis=1).to_csv("mine.csv")
    arguments = ["mine.csv", "--exog", "law", "--forecast", "0", "--backtest", "12"]
    found, pool = fit_json(*arguments), inma.auto(y, exog=law)
    (effect,), (trial,) = found["effects"], found["backtest"]
    assert [effect[k] for k in ("ratio", "lower", "upper")] == pool.effects().iloc[0].tolist()
    assert "more than chance" in effect["sentence"]
    assert found["unusual"][0].startswith("Unusually high: 40 for 1994-12")
    rolled = pool.rolling_scores(108, refit_every=6)
    assert trial["error"] == pytest.approx(
        np.sqrt((rolled["mean"] - rolled["observed"]).pow(2).mean())
    )
    assert trial["naive_error"] == pytest.approx(
        min(np.sqrt(y.diff(lag)[108:].pow(2).mean()) for lag in (1, 12))
    )
    assert main(["fit", *arguments]) == 0
    out = " ".join(capsys.readouterr().out.split())
    assert all(said in out for said in (effect["sentence"], *found["unusual"], "last 12 counts"))


def test_the_right_forecast_of_rare_counts_beats_repeating_the_last(fit_json):
    pd.Series(np.random.default_rng(1).poisson(0.15, 1200), name="y").to_csv("y.csv", index=False)
    (trial,) = fit_json("y.csv", "--model", "INMA(q=0)", "--backtest", "1000")["backtest"]
    # The difference of two independent counts has twice the variance of one.
    assert trial["error"] / trial["naive_error"] == pytest.approx(0.5**0.5, abs=0.03)


def test_each_of_two_series_takes_its_own_exposure(fit_json):
    table = pd.DataFrame({"a": POLIO[:40], "b": POLIO[:40]}).reindex(POLIO.index[:41])
    table.assign(x=1, z=[1] * 40 + [3]).to_csv("mine.csv")
    for each in [], ["--each"]:
        found = fit_json("mine.csv", "--exposure", "x", "z", "--forecast", "1", *each)
        first, second = (step["mean"] for step in found["forecast"]["steps"])
        assert second == pytest.approx(3 * first)
    assert fit_json("--columns", "a", "--exposure", "x", "mine.csv")["data"]["source"] == "mine.csv"


def test_a_long_file_gives_each_series_its_population(fit_json):
    rows = pd.concat({name: POLIO[:40].reindex(POLIO.index[:41]) for name in "abc"}, names=["area"])
    people = np.r_[[5.0] * 41, [7] * 40, 21, [9] * 41]
    rows.rename("cases").to_frame().assign(people=people).to_csv("mine.csv")
    found = fit_json("mine.csv", "--exposure", "people", "--forecast", "1")
    means = np.array([step["mean"] for step in found["forecast"]["steps"]])
    np.testing.assert_allclose(means / means[0], [1, 3, 1], rtol=1e-4)


def test_an_interrupted_run_keeps_the_series_that_it_finished(monkeypatch):
    def third_is_cut_short(y, *arguments, **options):
        if y.name == "berlin":
            raise KeyboardInterrupt
        return inma.auto(y, *arguments, **options)

    monkeypatch.setattr("inma._results.many.auto", third_is_cut_short)
    assert main(["fit", "salmonella", "--forecast", "1", "--output", "out.csv"]) == 130
    assert pd.read_csv("out.csv")["series"].tolist() == ["baden_wuerttemberg", "bavaria"]


def test_many_series_give_a_table_and_zeros_a_forecast_near_zero():
    table = pd.DataFrame({"=a": POLIO[:30], "none": 0, "b": POLIO[:30] + 3})
    table.to_csv("mine.csv")
    assert main(["fit", "mine.csv", "--forecast", "2", "--output", "out.csv"]) == 0
    written = pd.read_csv("out.csv")
    assert written["series"].tolist() == ["'=a", "'=a", "none", "none", "b", "b"]
    assert (written["mean"][2:4] < 0.05).all()
    np.testing.assert_allclose(written["mean"][4:], inma.auto(table["b"]).forecast(2).mean)


@pytest.mark.parametrize("each", [[], ["--each"]])
def test_an_exposure_is_an_offset(fit_json, each):
    days = pd.period_range("1970-01", periods=62, freq="M").to_series().dt.days_in_month
    pd.DataFrame({"cases": POLIO[:60], "days": days}).to_csv("mine.csv")
    found = fit_json(
        "mine.csv", "--model", "INGARCH", "--exposure", "days", "--forecast", "2", *each
    )
    fit = inma.INGARCH().fit(POLIO[:60], offset=np.log(days[:60]))
    means = [step["mean"] for step in found["forecast"]["steps"]]
    np.testing.assert_allclose(means, fit.forecast(2, offset=np.log(days[60:])).mean)


def test_long_work_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_SECONDS_BEFORE_FIRST", 0)
    assert main(["fit", "skin_lesions"]) == 0
    assert "inma: fitting (" in capsys.readouterr().err


def test_json_has_the_figures_of_the_library(fit_json):
    found = fit_json("polio", "--model", "NBINMA", "--method", "gmm", "--forecast", "2")
    fit = inma.NBINMA().fit(POLIO, "gmm")
    assert (found["model"], found["method"], found["comparison"]) == ("NBINMA()", "gmm", None)
    assert (found["params"], found["bse"]) == (fit.params.to_dict(), fit.bse.to_dict())
    assert [step["pmf"] for step in found["forecast"]["steps"]] == fit.forecast(
        2
    ).pmf.values.tolist()


def test_two_series_and_a_model_that_cannot_be_fitted(fit_json):
    models = ["--model", "BINAR", "--model", "NBBINMA", "--method", "cls"]
    columns = ["--columns", "LGA", "ewr"]
    found = fit_json("rainy_days_new_york", *columns, *models, "--forecast", "2", "--level", "0.5")
    assert [row["aic"] is None for row in found["comparison"]] == [False, True]
    ahead = (
        inma.BINAR()
        .fit(inma.datasets.load("rainy_days_new_york")[["lga", "ewr"]], "cls")
        .forecast(2)
    )
    last = found["forecast"]["steps"][-1]
    assert (last["series"], last["period"]) == ("ewr", str(ahead.mean.index[-1].date()))
    assert last["mean"] == ahead.mean["ewr"].iloc[-1]
    assert [last["lower"], last["upper"]] == ahead.interval(0.5)["ewr"].iloc[-1].tolist()


def test_covariates_seasons_and_future_rows(fit_json, capsys):
    terms = inma.seasonal_terms(POLIO.index, trend=True, steps=2)
    terms.insert(0, "winter", terms.index.month.isin([1, 2]) * 0.5)
    terms[["winter"]].assign(cases=POLIO).to_csv("mine.csv", sep=";", decimal=",")
    arguments = ["mine.csv", "--model", "INMA", "--exog", "Winter", "--season", "12", "--trend"]
    found = fit_json(*arguments, "--forecast", "2")
    fit = inma.INMA().fit(POLIO, exog=terms[:-2])
    assert found["params"] == pytest.approx(fit.params.to_dict())
    means = [step["mean"] for step in found["forecast"]["steps"]]
    np.testing.assert_allclose(means, fit.forecast(2, exog=terms[-2:]).mean)
    assert main(["fit", *arguments, "--forecast", "3"]) == 2
    assert "needs 'winter' for each, but the file gives them for 2" in capsys.readouterr().err


def test_notes_go_to_stderr_and_the_forecast_follows_the_last_count(capsys):
    POLIO.mask(POLIO.index.year == 1983).drop(POLIO.index[5]).to_csv("polio")
    assert main(["fit", "polio", "--model", "INAR", "--forecast", "1", "--json"]) == 0
    out, err = capsys.readouterr()
    assert "no row for '1970-06'" in err
    assert "The counts end at 1982-12" in err
    assert json.loads(out)["forecast"]["steps"][0]["period"] == "1983-01"


def test_options_of_reading_reach_the_reader(fit_json):
    rows = [f"01/{month:02d}/2024,{count}" for month, count in enumerate(POLIO[:12], start=1)]
    with open("mine.csv", "w") as file:
        file.write("\n".join(rows).replace(",9", ",-999"))
    data = fit_json("mine.csv", "--model", "INMA", "--date-order", "dmy", "--missing", "-999")[
        "data"
    ]
    assert (data["end"], data["missing"]) == ("2024-12", 1)


def test_save(fit_json):
    found = fit_json("cuts", "--model", "INAR", "--save", "fit.json")
    assert inma.load("fit.json").params.to_dict() == found["params"]


def test_output_never_replaces_the_input(tmp_path, capsys):
    POLIO.to_csv("counts.json")
    (tmp_path / "link.json").symlink_to("counts.json")
    assert main(["fit", "counts.json", "--save", "link.json"]) == 2
    assert "would replace the input" in capsys.readouterr().err
    assert inma.read_counts("counts.json").equals(POLIO)


def test_a_search_that_did_not_converge_fails(monkeypatch, capsys):
    stuck = dataclasses.replace(inma.INAR().fit(POLIO), converged=False)
    monkeypatch.setattr(inma.INAR, "fit", lambda *_, **__: stuck)
    assert main(["fit", "polio", "--model", "INAR"]) == 1
    out, err = capsys.readouterr()
    assert "alpha1" in out
    assert "did not converge" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.csv", "no file 'absent.csv'"),
        (".", "directory"),
        ("salmonella --method gmm", "choose one or two series with --columns"),
        ("salmonella --save fit.json", "--save keeps one fit"),
        ("polio --columns flu", "no column 'flu'"),
        ("polio --model BINMA", "model of 2 series"),
        ("meningococcal --model INMA", "Choose one with --columns"),
        ("polio --model open('x','w')", "names no model"),
        ("polio --model INARMA --method fgls", "can be fitted by"),
        ("polio --model INMA(q=0) --model INARMA --method fgls", "No model could be fitted"),
        ("polio --trend --method gmm", "need --method ml"),
        ("polio --save absent/fit.json", "no folder absent"),
        ("polio --save fit.csv", "ends in .json"),
        ("gap.csv --exog x", "'x' has no value for 2021"),
    ],
)
def test_bad_input_is_one_message(tmp_path, capsys, arguments, message):
    (tmp_path / "gap.csv").write_text("year,n,x\n2020,1,0.5\n2021,4,\n2022,0,1.5\n")
    assert main(["fit", *arguments.split()]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


@pytest.mark.parametrize("option", ["--forecast 10001", "--level 90", "--season 1.5", "--seed x"])
def test_values_out_of_range(capsys, option):
    with pytest.raises(SystemExit, match="2"):
        main(["fit", "polio", *option.split()])
    assert f"{option.split()[1]!r} is not a" in capsys.readouterr().err
