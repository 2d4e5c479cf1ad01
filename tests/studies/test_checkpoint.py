"""A study resumes from its checkpoint, and never from another study's."""

import json
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import inma
from inma.studies._experiment import Experiment

PARAMS = {"beta1": 0.4, "lam": 1.2}
VERSION_1 = Path(__file__).with_name("checkpoint_v1.jsonl")


def run(checkpoint, replications=6, **changes):
    arguments = {"params": PARAMS, "n": 60, "methods": "gmm", "level": None, "rng": 1} | changes
    return inma.monte_carlo(
        inma.INMA(), replications=replications, checkpoint=checkpoint, **arguments
    )


@pytest.fixture
def drawn(monkeypatch):
    """The replications that are computed from here on."""
    replications, draw = [], Experiment.draw

    def recording(self, n, replication):
        replications.append(replication)
        return draw(self, n, replication)

    monkeypatch.setattr(Experiment, "draw", recording)
    return replications


def test_a_killed_run_resumes_without_loss(tmp_path, drawn):
    path = tmp_path / "study.jsonl"
    call = f"inma.INMA(), {PARAMS}, 60, 100_000, 'gmm', level=None, rng=1, checkpoint=sys.argv[1]"
    code = f"import sys, inma; inma.monte_carlo({call})"
    with subprocess.Popen([sys.executable, "-c", code, path]) as process:
        while process.poll() is None and (not path.exists() or path.read_text().count("\n") < 3):
            time.sleep(0.01)
        process.kill()
    saved = sum(len(json.loads(line)) for line in path.read_text().split("\n")[1:-1])
    assert 0 < saved < 100_000

    resumed = run(path, saved + 30)
    assert drawn == list(range(saved, saved + 30))
    assert_frame_equal(resumed.estimates, run(None, saved + 30).estimates, check_exact=True)


def test_a_torn_last_line_is_computed_again(tmp_path, drawn):
    path = tmp_path / "study.jsonl"
    whole, text = run(path), path.read_text()
    path.write_text(text[:-20])
    drawn.clear()
    assert_frame_equal(run(path).summary(), whole.summary())
    assert drawn == [5]
    assert path.read_text() == text


def test_a_new_method_joins_the_finished_ones(tmp_path):
    path = tmp_path / "study.jsonl"
    run(path)
    both = run(path, methods=["gmm", "ml"])
    assert path.read_text().count('"gmm"') == 6
    assert_frame_equal(both.estimates, run(None, methods=["gmm", "ml"]).estimates)


def test_an_unseeded_study_resumes_with_its_first_seed(tmp_path):
    path = tmp_path / "study.jsonl"
    assert run(path, rng=None).seed == run(path, rng=None).seed != run(None, rng=None).seed


def test_version_1_is_still_read(tmp_path, drawn):
    header, *batches = VERSION_1.read_text().splitlines(keepends=True)
    path = tmp_path / "study.jsonl"
    path.write_text(json.dumps(json.loads(header) | {"inma": inma.__version__}) + "\n")
    path.write_text(path.read_text() + "".join(batches))
    assert run(path, 2).estimates.notna().all(axis=None)
    assert drawn == []


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rng": 2}, "has seed 1, but this study has 2"),
        ({"params": PARAMS | {"lam": 2}}, "has params"),
        ({"level": 0.9}, "has level None"),
    ],
)
def test_another_study_is_refused(tmp_path, change, message):
    run(tmp_path / "study.jsonl")
    with pytest.raises(ValueError, match=message):
        run(tmp_path / "study.jsonl", **change)


def test_saved_estimates_are_not_given_to_coefficients_in_another_order(tmp_path):
    options = {"exog": pd.DataFrame({"x": [0, 1] * 30}), "methods": "ml"}
    run(tmp_path / "study.jsonl", 1, params={"beta1": 0.4, "const": 1, "x": -1}, **options)
    with pytest.raises(ValueError, match="has params"):
        run(tmp_path / "study.jsonl", 1, params={"beta1": 0.4, "x": -1, "const": 1}, **options)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: "month,count\n1,3", "is not a checkpoint"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "format version 2"),
        (lambda text: text.replace('"version": 1', '"version": "1"'), "format version is '1'"),
        (lambda text: "[" * 100_000, "is not a checkpoint"),
        (lambda text: text.replace("[[60, 2", "[[60; 2"), "line 4 .* is damaged"),
    ],
)
def test_a_foreign_or_damaged_file_is_refused_and_left_alone(tmp_path, edit, message):
    path = tmp_path / "study.jsonl"
    run(path)
    text = edit(path.read_text())
    path.write_text(text)
    with pytest.raises(ValueError, match=message):
        run(path)
    assert path.read_text() == text


def test_a_first_line_without_its_end_is_not_lost(tmp_path):
    path = tmp_path / "study.jsonl"
    first = run(path)
    path.write_text(path.read_text().splitlines()[0])
    run(path)
    assert_frame_equal(run(path).estimates, first.estimates)


def test_a_checkpoint_without_a_seed_is_refused(tmp_path):
    path = tmp_path / "study.jsonl"
    run(path)
    path.write_text(path.read_text().replace('"seed": 1, ', ""))
    with pytest.raises(ValueError, match="has no seed"):
        run(path, rng=None)


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    run("~/study.jsonl")
    inma.studies.stored("nbinma").save("~")
    assert {path.name for path in tmp_path.iterdir()} == {
        "study.jsonl",
        "nbinma.csv",
        "nbinma.json",
    }


def test_blank_lines_from_an_editor_do_no_harm(tmp_path, drawn):
    path = tmp_path / "study.jsonl"
    run(path)
    path.write_text(path.read_text().replace("\n", "\n \n\n"))
    drawn.clear()
    run(path)
    assert drawn == []
