"""Rerun a simulation study, and set it beside the published figures.

With no NAME, list the studies. A run writes NAME.csv (the summary) and NAME.json (seeds and
versions) to the output folder. If it is interrupted, the same command resumes it.

Entries are "mean (spread)". A rerun that does not agree with the published cell is marked d.
A study named ...-as-run adds the choices that the authors seem to have made without stating them.

examples:
  inma study binma-poisson --stored
  inma study binma-poisson --designs M3 M8 --replications 200 --jobs 2
  inma study emm --scheduler tcp://127.0.0.1:8786
"""

import argparse
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from inma._base.parallel import ClusterLost
from inma._cli._errors import CommandError, require_extra
from inma._cli._options import option_adder
from inma._cli._output import Output, check_writable

if TYPE_CHECKING:
    from inma.studies import Study

_SECONDS_TO_CONNECT = 10
_RUN_OPTIONS = ("replications", "designs", "jobs", "scheduler", "output", "checkpoints")


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``inma study``."""
    parser.add_argument("name", nargs="?", metavar="NAME", help="the study to run")
    add = option_adder(parser.add_argument)
    add("--stored", "print the full run that ships with inma instead")
    add("--replications R", "default: the published number", type=int)
    add("--designs DESIGN ...", "default: all")
    workers = option_adder(parser.add_mutually_exclusive_group().add_argument)
    workers("--jobs N", "workers on this machine, -1 for all; default 1", type=int)
    workers("--scheduler ADDRESS", "run on the Dask cluster with this scheduler")
    add("--output FOLDER", "default: inma-studies", type=Path)
    kept_help = "keep every fit here; by default they are in the output folder until the run ends"
    add("--checkpoints FOLDER", kept_help, type=Path)
    add("--latex", "print the table as LaTeX")


def execute(arguments: argparse.Namespace) -> None:
    """List, show or run."""
    from inma import studies
    from inma.studies._study import main_table

    given = [option for option in _RUN_OPTIONS if getattr(arguments, option) is not None]
    if given and (arguments.name is None or arguments.stored):
        raise ValueError(f"--{given[0]} applies to a run: give a study's NAME, without --stored.")
    if arguments.name is None:
        print(studies.available().to_string())
        return
    study = studies.stored(arguments.name) if arguments.stored else _run(arguments)
    if arguments.latex:
        print(study.as_latex(), end="")
    else:
        counts = study.counts().groupby("estimator", sort=False).sum()
        print(main_table(study).to_string(), counts.to_string(), sep="\n\n")
        if studies.available().loc[study.name, "tables"]:
            agrees = study.compare()["agrees"]
            print(f"\n{agrees.sum()} of {len(agrees)} published cells agree.")


def _run(arguments: argparse.Namespace) -> "Study":
    from inma.studies._rerun import checkpoint_path, rerun

    output = Path(arguments.output or "inma-studies").expanduser()
    table = Output(output / f"{arguments.name}.csv", is_named=bool(arguments.output))
    record = Output(output / f"{arguments.name}.json", table.is_named)
    check_writable(output)
    if output.exists():
        table.check()
        record.check()
    jobs = 1 if arguments.jobs is None else arguments.jobs
    with _cluster(arguments.scheduler) if arguments.scheduler else nullcontext(jobs) as n_jobs:
        study = rerun(
            arguments.name,
            arguments.replications,
            designs=arguments.designs,
            n_jobs=n_jobs,
            checkpoints=arguments.checkpoints or output,
        )
    output.mkdir(parents=True, exist_ok=True)
    with table.writing(), record.writing():
        study.save(output)
    if arguments.checkpoints is None:
        # Left behind, they would answer for the next run, even after a change to the package.
        for seed in study.provenance["seeds"].values():
            checkpoint_path(output, study.name, seed).unlink()
    print(f"Wrote {output / study.name}.csv and .json", file=sys.stderr)
    return study


@contextmanager
def _cluster(address: str) -> Iterator[int]:
    """Send joblib's work to a Dask cluster, and give the ``n_jobs`` that uses all of it."""
    require_extra("dask", "inma study --scheduler")
    from distributed import Client
    from joblib import parallel_config

    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT)  # type: ignore[no-untyped-call]
    except OSError:
        raise CommandError(f"No Dask scheduler answers at {address}.") from None
    with client, parallel_config(backend="dask"):
        try:
            yield -1
        except ClusterLost as error:
            # Closing the client would log a traceback of its attempts to reconnect.
            logging.getLogger("distributed.client").setLevel(logging.CRITICAL + 1)
            logging.getLogger("distributed.utils").setLevel(logging.CRITICAL + 1)
            raise CommandError(str(error)) from None
