"""The stored studies are what the package computes today, at their full size."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from inma.studies import published, replication, rerun, stored
from inma.studies._designs import PLANS
from inma.studies._rerun import FIRST

UNIDENTIFIED = ("lam1", "lam2", "phi_unscaled", "tau")


@pytest.mark.parametrize("name", PLANS)
def test_first_replications_are_reproduced(name):
    study, again = stored(name), rerun(name, FIRST, progress=False)
    assert again.provenance["seeds"] == study.provenance["seeds"]
    for design, rows in study._first.items():
        assert [row[:3] for row in again._first[design]] == [row[:3] for row in rows]
        new, old = (np.array([row[3:] for row in r], float) for r in (again._first[design], rows))
        # Another processor stops an optimiser a little elsewhere, but not at the third digit.
        np.testing.assert_allclose(new, old, rtol=2e-3, atol=2e-3, err_msg=f"{name}, {design}")


@pytest.mark.parametrize("name", PLANS)
def test_every_design_ran_in_full(name):
    plan, study = PLANS[name], stored(name)
    expected = {
        (label, n, estimator.label): estimator.replications or plan.replications
        for label, design in plan.designs.items()
        for n in design.sizes
        for estimator in design.estimators
    }
    assert study.counts()["fits"].to_dict() == expected
    assert study.provenance["command"] == f"inma study {name}"


@pytest.fixture(scope="module")
def cells():
    return replication()


def test_every_identified_cell_counts_once(cells):
    tables = {table for plan in PLANS.values() for table in plan.tables}
    printed = pd.concat(published(table).assign(table=table) for table in tables)
    five = printed["table"].isin(PLANS["nbbinma"].tables + PLANS["nbbinma-paper"].tables)
    printed = printed[~(five & printed["parameter"].isin(UNIDENTIFIED))]
    key = ["table", "design", "n", "estimator", "parameter"]
    assert sorted(cells[key].to_numpy().tolist()) == sorted(printed[key].to_numpy().tolist())


def test_a_cell_takes_its_answer_as_run_even_where_that_is_the_worse(cells):
    own = cells[cells["study"] == "power-series"]
    assert own["as_run"].tolist() == stored("power-series-as-run").compare()["agrees"].tolist()
    assert (own["as_written"] & ~own["as_run"]).any()
    uncovered = cells[(cells["study"] == "bvbinma") | cells["estimator"].isin(["ML", "CLS"])]
    assert uncovered["as_run"].equals(uncovered["as_written"])


def test_the_readme_gives_the_stored_counts(cells):
    text = " ".join((Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8").split())
    assert f"Of {len(cells)} cells" in text
    assert f"{cells['as_written'].sum()} agree" in text
    assert f"{cells['as_run'].sum()} agree" in text


def test_intervals_cover():
    assert stored("coverage").summary["coverage"].between(0.92, 0.97).all()


def test_tables_and_gain_take_their_figures_from_the_right_rows():
    study = stored("emm")
    rows = study.summary.query("design == 'III' and n == 200 and parameter == 'beta1'")
    rows = rows.set_index("estimator")
    text = rows.apply(lambda row: f"{row['mean']:.3f} ({row['rmse']:.3f})", axis=1)
    column = study.side_by_side().xs(("III", 200))["beta1"]
    assert column["EMM Aux.2 p=3, published"] == "0.651 (0.218)"
    assert column["EMM Aux.2 p=3, rerun"].startswith(text["EMM Aux.2 p=3"])
    assert column["exact ML"] == text["ML"]
    assert text["ML"] in study.as_latex()
    gain = study.gain().set_index(["design", "n", "parameter"]).loc[("III", 200, "beta1")]
    assert gain["ratio"] == rows["rmse"].drop("ML").min() / rows.loc["ML", "rmse"]


def test_the_estimators_of_another_study_can_compete():
    study, simple = stored("binma-poisson"), stored("binma-poisson-moments")
    cell = "design == 'M8' and n == 1000 and parameter == 'beta1_1'"
    best = simple.summary.query(cell)["rmse"].min()
    assert study.gain(simple).query(cell)["rival_rmse"].item() == best
    assert study.gain().query(cell)["rival_rmse"].item() > best
    with pytest.raises(ValueError, match="other designs"):
        study.gain(stored("nbinma"))


def test_oracles_are_no_rivals():
    assert set(stored("power-series").gain()["rival"]) <= {"YW", "admissible YW"}


def test_box_plots_draw_the_stored_quantiles():
    study = stored("nbinma")
    _, ax = study.plot_bias("III")
    drawn = {height for line in ax.lines for height in line.get_ydata()}
    plt.close(ax.figure)
    rows = study.summary.query("design == 'III' and parameter == 'beta'")
    assert drawn == {0, *rows[["q025", "q25", "median", "q75", "q975"]].to_numpy().ravel()}


def test_a_saved_study_loads_and_an_edited_one_does_not(tmp_path):
    study = stored("nbinma")
    study.save(tmp_path)
    assert_frame_equal(stored("nbinma", tmp_path).summary, study.summary)
    table, record = tmp_path / "nbinma.csv", tmp_path / "nbinma.json"
    table.write_text(table.read_text().replace("I,200,GMM,kappa,1,", "I,200,GMM,kappa,2,"))
    with pytest.raises(ValueError, match="was changed"):
        stored("nbinma", tmp_path)
    record.write_text(record.read_text().replace('"version": 1', '"version": 2'))
    with pytest.raises(ValueError, match="format version 2"):
        stored("nbinma", tmp_path)
    record.write_text("{")
    with pytest.raises(ValueError, match="not a saved study"):
        stored("nbinma", tmp_path)


def test_a_saved_study_may_gain_a_byte_order_mark_but_not_lose_a_key(tmp_path):
    stored("nbinma").save(tmp_path)
    for path in list(tmp_path.iterdir()):
        path.write_text(path.read_text(), encoding="utf-8-sig", newline="\r\n")
    assert_frame_equal(stored("nbinma", tmp_path).summary, stored("nbinma").summary)
    record = tmp_path / "nbinma.json"
    record.write_bytes(record.read_bytes().replace(b'"provenance"', b'"origin"'))
    with pytest.raises(ValueError, match="has no 'provenance'"):
        stored("nbinma", tmp_path)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stored("binma"), "no study 'binma'; choose from binma-poisson"),
        (lambda: rerun("nbinma", designs=["M1"]), "give a list from .*VIII"),
        (lambda: stored("coverage").compare(), "no published table"),
        (lambda: stored("nbinma").verdicts("model"), "by is 'model'"),
        (lambda: stored("nbinma").plot_bias("M1"), "'M1'; choose from I, II"),
        (lambda: stored("nbinma").plot_bias("I", []), "0 axes; give 2"),
    ],
)
def test_wrong_names_list_the_right_ones(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_marks_in_the_table_are_the_verdicts():
    study = stored("binma-poisson")
    last = pd.Series(study.side_by_side().to_numpy().ravel()).str[-1]
    cells, counted = study.compare(), study.verdicts().sum()
    assert (last == "d").sum() == counted["differs"] == (cells["verdict"] == "differs").sum() > 0
    assert counted.sum() == len(cells)
