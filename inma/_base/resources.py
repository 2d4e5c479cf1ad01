"""Find the files that ship with the package, in a checkout or in an installed wheel."""

import os
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries copies under inma/_files (see pyproject.toml); a checkout has the originals.
_ROOT = _PACKAGE / "_files" if (_PACKAGE / "_files").is_dir() else _PACKAGE.parent


def path(name: str) -> Path:
    """Return a shipped file or folder, named as in the repository: ``"data/series"``."""
    return _ROOT / name


def locate_counts(name: str) -> Path:
    """Find a file of counts. A user's own comes before a shipped data set of the same name."""
    shipped = {file.stem: file for file in path("data/series").glob("*.csv")}
    local = Path(os.path.expanduser(name))
    if name in shipped and not local.is_file():
        return shipped[name]
    if not os.path.exists(local):  # unlike Path.exists, it accepts text too long to be a path
        raise ValueError(
            f"There is no file {name!r}, nor a data set of that name; see `inma datasets`."
        )
    return local
