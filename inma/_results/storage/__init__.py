"""Write a record as versioned JSON with a checksum, and read it again."""

import hashlib
import json
import os
from typing import Any

from inma._base.atomic import write_atomically
from inma._base.records import Format
from inma._version import __version__

_MAX_BYTES = 1_000_000_000


def save(record: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """Write a record. An earlier file at ``path`` stays whole until the new one is complete."""
    content = dict.fromkeys(("format", "version")) | {"written_by": f"inma {__version__}"} | record
    content["sha256"] = _checksum(content)
    # A line for each key: the estimates can be read at a glance, and the counts stay compact.
    lines = (f" {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in content.items())
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    if len(text) > _MAX_BYTES:
        raise ValueError(f"The saved fit would exceed the limit of {_MAX_BYTES // 10**6:,} MB.")
    write_atomically(path, text)


def load(name: str, *formats: Format) -> dict[str, Any]:
    """Read what `save` wrote in one of these formats, in this release or an earlier one."""
    with open(os.path.expanduser(name), "rb") as file:
        if b"{" not in (start := file.read(8)):  # room for a byte-order mark
            raise ValueError(f"{name} is not a saved fit. inma.read_counts reads files of counts.")
        if os.fstat(file.fileno()).st_size > _MAX_BYTES:
            raise ValueError(f"{name} is larger than {_MAX_BYTES // 10**6:,} MB, the limit.")
        content = formats[0].parse(start + file.read(), name, *formats[1:])
    if content.pop("sha256", None) != _checksum(content):
        raise ValueError(f"{name} is damaged or was edited: it does not match its checksum.")
    return content


def _checksum(content: dict[str, Any]) -> str:
    """Hash the values and not their layout, so that other line ends or indents do no harm."""
    return hashlib.sha256(json.dumps(content, separators=(",", ":")).encode()).hexdigest()
