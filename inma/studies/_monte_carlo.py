"""Simulate a model many times, and fit every series by each estimator."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from inma._base.domains import OPEN_UNIT, check_integer, check_number, check_rng
from inma._base.limits import MAX_LENGTH, MAX_REPLICATIONS
from inma._base.parallel import ClusterLost, check_n_jobs, stream_tasks
from inma._base.typing import Seed
from inma.models._model import Model, family_of
from inma.studies import _checkpoint
from inma.studies._experiment import Estimator, Experiment, Job, Method, call_of, check_estimators
from inma.studies._result import MonteCarlo, joined
from inma.studies._summary import ordered_index

# Large enough to hide the cost of sending a batch, small enough that a kill repeats little.
_LARGEST_BATCH = 25
_FEWEST_BATCHES = 32


def monte_carlo(
    model: Model,
    params: Mapping[str, float] | Mapping[str, Mapping[str, float]],
    n: int | Sequence[int],
    replications: int = 1000,
    methods: Method | Estimator | Sequence[Method | Estimator] = "ml",
    *,
    level: float | None = 0.95,
    exog: pd.DataFrame | None = None,
    rng: Seed = None,
    n_jobs: int = 1,
    checkpoint: str | PathLike[str] | None = None,
    progress: bool | None = None,
) -> MonteCarlo:
    """Measure the bias, spread and coverage of estimators by simulation.

    Every estimator fits the same series. Each series has its own seed, spawned from `rng`, so
    the results do not depend on the number of workers or on interruptions.

    Parameters
    ----------
    model, params
        The model to simulate and fit, and its true parameters, or a dict of such designs by name.
        Each design gives what a study of it alone would, with the same `rng`.
    n : int or sequence of int
        The lengths of the series.
    replications : int
        The number of series of each length.
    methods : str, function, Estimator, or a sequence of them
        Methods of ``model.fit``, or functions of the counts that return the estimates by name.
        `inma.studies.Estimator` gives one options and a label.
    level : float or None
        The level of the Wald intervals whose coverage is measured. None skips them, and with
        them the cost of standard errors.
    exog : DataFrame, optional
        Covariates, held fixed. A series of length n uses the first n rows.
    rng : int, Generator or None
        The source of the study's seed.
    n_jobs : int
        Workers, or -1 for all. Under ``joblib.parallel_config(backend="dask")`` any value but 1
        uses the whole cluster.
    checkpoint : path, optional
        A file that records fits as they finish. The same call resumes from it; a call with more
        replications, sizes or methods computes only what is new. Named designs each get a file,
        such as ``study-A.jsonl`` for ``study.jsonl``.
    progress : bool, optional
        Show a progress bar. By default it appears after a few seconds.

    Examples
    --------
    >>> import inma
    >>> params = {"beta1": 0.4, "lam": 1.2}
    >>> study = inma.monte_carlo(inma.INMA(), params, 500, 100, ["gmm", "ml"], rng=1)
    >>> study.summary().loc[(500, "ml", "beta1"), ["true", "mean"]].round(1).tolist()
    [0.4, 0.4]
    """
    if not isinstance(model, Model):
        raise ValueError(f"model is {model!r}; give a model such as inma.INMA(q=1)")
    sizes = _check_sizes(n)
    level = None if level is None else check_number("level", level, OPEN_UNIT)
    exog = None if exog is None else pd.DataFrame(exog)
    designs = _check_designs(model, params, max(sizes), exog)
    estimators = check_estimators(methods, model, exog)
    paths = {name: _path(checkpoint, name) for name in designs}
    seed = _seed(rng, [path for path in paths.values() if path])
    runs = {}
    for name, true in designs.items():
        experiment = Experiment(model, true, sizes, estimators, seed, level, exog)
        runs[name] = run_experiment(experiment, replications, n_jobs, paths[name], progress)
    return runs[None] if None in runs else joined(runs)


def run_experiment(
    experiment: Experiment, replications: int, n_jobs: int, path: Path | None, progress: bool | None
) -> MonteCarlo:
    """Make every fit that the checkpoint at `path` does not hold yet."""
    replications = check_integer("replications", replications, 1, MAX_REPLICATIONS)
    check_n_jobs(n_jobs)
    finished = _checkpoint.resume(path, experiment) if path else {}
    calls = {estimator.label: call_of(estimator) for estimator in experiment.estimators}
    rows = [
        (n, estimator.label, i)
        for n in experiment.sizes
        for estimator in experiment.estimators
        for i in range(min(replications, estimator.replications or replications))
    ]
    due = ((n, label, i) for n, label, i in rows if (n, i, calls[label]) not in finished)
    batches, title = _batches(due), repr(experiment.model)
    try:
        for batch in stream_tasks(
            experiment.run, batches, n_jobs=n_jobs, progress=progress, description=title
        ):
            if path:
                _checkpoint.append(path, batch)
            finished |= batch
    except ClusterLost as error:
        advice = (
            f"The finished fits are saved in {path.parent}. To resume, run the same study again, "
            "on any cluster or on none."
            if path
            else "Give a checkpoint, so that the next run can resume where it stops."
        )
        raise ClusterLost(f"{error} {advice}") from None
    index = ordered_index(rows, ["n", "estimator", "replication"])
    status = pd.DataFrame([finished[n, i, calls[label]] for n, label, i in rows], index)
    estimates, covered = (
        pd.DataFrame(status.pop(field).tolist(), index, list(experiment.params))
        for field in ("estimates", "covered")
    )
    return MonteCarlo(estimates, status, covered, {None: experiment})


def _batches(fits: Iterable[tuple[int, str, int]]) -> list[list[Job]]:
    """Keep the fits of a series together, so that it is drawn once."""
    labels = defaultdict(list)
    for n, label, replication in fits:
        labels[n, replication].append(label)
    jobs = list(labels.items())
    size = min(_LARGEST_BATCH, max(1, len(jobs) // _FEWEST_BATCHES))
    return [jobs[start : start + size] for start in range(0, len(jobs), size)]


def _check_sizes(n: int | Sequence[int]) -> list[int]:
    listed = np.atleast_1d(np.array(n, dtype=object))
    sizes = [check_integer("n", size, 1, MAX_LENGTH) for size in listed]
    if not sizes or len(set(sizes)) < len(sizes):
        raise ValueError(f"n is {n!r}; give one or more different lengths")
    return sizes


def _check_designs(model: Model, params: Any, n: int, exog: pd.DataFrame | None) -> dict[Any, Any]:
    """Return the free true parameters by design. A lone design has the name None."""
    if exog is not None and len(exog) < n:
        raise ValueError(f"exog has {len(exog)} rows; n = {n} needs at least as many")
    values = params.values() if isinstance(params, Mapping) else ()
    is_named = any(isinstance(value, Mapping | pd.Series) for value in values)
    designs = {}
    for name, true in params.items() if is_named else [(None, params)]:
        # The model refuses bad parameters in its own words, here and not on a worker.
        model.simulate(true, n, rng=0, exog=None if exog is None else exog.iloc[:n])
        designs[name] = family_of(model).without_redundant(dict(true.items()))
    return designs


def _path(checkpoint: str | PathLike[str] | None, design: Any) -> Path | None:
    path = None if checkpoint is None else Path(checkpoint).expanduser()
    if path is None or design is None:
        return path
    return path.with_stem(f"{path.stem}-{quote(str(design), safe='')}")


def _seed(rng: Seed, checkpoints: list[Path]) -> int:
    for checkpoint in checkpoints:
        if rng is None and (seed := _checkpoint.stored_seed(checkpoint)) is not None:
            return seed
    generator = check_rng(rng)
    return int(rng) if isinstance(rng, Integral) else int(generator.integers(2**63))
