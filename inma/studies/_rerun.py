"""Run a named study, design by design."""

import math
import platform
import shlex
from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from inma._version import __version__
from inma.studies._designs import plan_of
from inma.studies._monte_carlo import run_experiment
from inma.studies._result import MonteCarlo
from inma.studies._study import Study

# So many replications are kept with a summary, for the tests to compute again.
FIRST = 3


def rerun(
    name: str,
    replications: int | None = None,
    *,
    designs: Sequence[str] | None = None,
    n_jobs: int = 1,
    checkpoints: str | PathLike[str] | None = None,
    progress: bool | None = None,
) -> Study:
    """Run one of the `available` studies with its own seeds.

    Parameters
    ----------
    name : str
        The study.
    replications : int, optional
        By default the published number. Fewer give the first of the same series. Exact ML stops
        at 500 where the source has none.
    designs : sequence of str, optional
        Run only these designs.
    checkpoints : path, optional
        A folder for one checkpoint per design, from which the same call resumes.
    n_jobs, progress
        As in `inma.monte_carlo`.

    Examples
    --------
    >>> from inma.studies import rerun
    >>> rerun("nbinma", 10, designs=["I"]).counts()["fits"].tolist()
    [10, 10, 10, 10, 10, 10]
    """
    plan = plan_of(name)
    chosen = list(plan.designs) if designs is None else designs
    if isinstance(chosen, str) or not chosen or not set(chosen) <= set(plan.designs):
        raise ValueError(f"designs is {designs!r}; give a list from {list(plan.designs)}")
    count = plan.replications if replications is None else replications
    runs = {}
    for seed, design in enumerate(plan.designs, start=plan.seed):
        if design in chosen:
            experiment = replace(plan.designs[design], seed=seed, level=plan.level)
            path = checkpoint_path(Path(checkpoints), name, seed) if checkpoints else None
            runs[design] = run_experiment(experiment, count, n_jobs, path, progress)
    summaries = {design: run.summary().join(run.quantiles()) for design, run in runs.items()}
    summary = pd.concat(summaries, names=["design"]).reset_index()
    libraries = {library: version(library) for library in ("numpy", "scipy", "pandas")}
    provenance = {
        "command": _command(name, replications, designs),
        "seeds": {design: run.seed for design, run in runs.items()},
        "versions": {"inma": __version__, "python": platform.python_version(), **libraries},
    }
    return Study(name, summary, provenance, {design: _first(run) for design, run in runs.items()})


def checkpoint_path(folder: Path, name: str, seed: int) -> Path:
    """Name the checkpoint of the design that has this seed."""
    return folder.expanduser() / f"{name}-{seed}.jsonl"


def _first(run: MonteCarlo) -> list[list[Any]]:
    """Return rows of n, estimator, replication and the estimates (None for a failed fit)."""
    first = run.estimates.reset_index().query("replication < @FIRST")
    return [
        [n, label, i, *(None if math.isnan(x) else float(f"{x:.6g}") for x in estimates)]
        for n, label, i, *estimates in first.itertuples(index=False)
    ]


def _command(name: str, replications: int | None, designs: Sequence[str] | None) -> str:
    words = ["inma", "study", name]
    if replications is not None:
        words += ["--replications", str(replications)]
    if designs is not None:
        words += ["--designs", *designs]
    return shlex.join(words)
