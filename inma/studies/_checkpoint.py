"""A file of finished fits, from which a killed study resumes.

It is JSON lines, and only ever appended to. The first line holds the format's version and the
settings; each later line holds one batch. A kill can tear only the last line.
"""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from inma._base.atomic import write_atomically
from inma._base.records import Format
from inma._version import __version__
from inma.studies._experiment import Experiment, Outcome, Outcomes

_FORMAT = Format("inma-checkpoint", 1, "checkpoint", "Name another file.")


def stored_seed(path: Path) -> int | None:
    """Return the seed of an existing checkpoint."""
    header = _header(path)
    if header and type(header.get("seed")) is not int:
        raise ValueError(f"the checkpoint {path} has no seed; delete it or name another file")
    return header.get("seed")


def resume(path: Path, experiment: Experiment) -> Outcomes:
    """Return the fits finished so far, and leave the file ready for `append`."""
    exog = experiment.exog
    settings = {
        "model": repr(experiment.model),
        "params": experiment.params,
        "seed": experiment.seed,
        "level": experiment.level,
        "exog": None if exog is None else hashlib.sha256(exog.to_csv().encode()).hexdigest(),
    }
    header = _header(path) or settings
    for name, value in settings.items():
        # Compared as text, since the order of the parameters is that of the saved estimates.
        if json.dumps(header.get(name)) != json.dumps(value):
            raise ValueError(
                f"the checkpoint {path} has {name} {header.get(name)!r}, but this study has "
                f"{value!r}; delete it or name another file"
            )
    whole, newline, _torn = (path.read_bytes() if path.exists() else b"").rpartition(b"\n")
    if not newline:  # not even the first line is complete
        path.parent.mkdir(parents=True, exist_ok=True)
        # The release is only a record: a seed gives the same series in every one.
        first = {**_FORMAT.header(), "inma": __version__, **settings}
        write_atomically(path, json.dumps(first) + "\n")
        return {}
    outcomes = {}
    for number, line in enumerate(whole.splitlines()[1:], start=2):
        try:
            for n, replication, call, *fields in json.loads(line.strip() or b"[]"):
                outcomes[n, replication, call] = Outcome._make(fields)
        except (ValueError, TypeError):
            raise ValueError(
                f"line {number} of the checkpoint {path} is damaged; "
                "delete that line to repeat its fits"
            ) from None
    os.truncate(path, len(whole + newline))
    return outcomes


def append(path: Path, outcomes: Outcomes) -> None:
    """Record one finished batch."""
    with path.open("a", encoding="utf-8") as file:
        file.write(json.dumps([[*key, *outcome] for key, outcome in outcomes.items()]) + "\n")


def _header(path: Path) -> dict[str, Any]:
    """Read the first line. A missing or empty file has no settings."""
    if not path.exists() or path.stat().st_size == 0:
        return {}
    with path.open("rb") as file:
        return _FORMAT.parse(file.readline(), path)
