"""Where a command may write.

A file that the user named may be replaced. Any other may be only if it is as a command left it,
which a hidden list of checksums in its folder shows.
"""

import hashlib
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile

from inma._base.atomic import write_atomically

PAGE = (".html", ".htm")


class Output:
    """A file that a command is to write."""

    def __init__(self, path: Path, is_named: bool = True) -> None:
        self.path, self.is_named = path.expanduser(), is_named
        self._checksums = self.path.parent / ".inma-written"

    def check(self, suffixes: tuple[str, ...] = (), inputs: Iterable[str] = ()) -> None:
        """Refuse, before any work is done, a path that cannot or must not be written."""
        path = self.path
        for source in map(os.path.expanduser, inputs):
            # os.path.isfile, unlike Path.is_file, accepts text that is too long to be a path.
            if os.path.isfile(source) and path.exists() and path.samefile(source):
                raise ValueError(
                    f"The output {path} would replace the input {source}; choose another."
                )
        if suffixes and path.suffix.lower() not in suffixes:
            raise ValueError(f"The output {path} must be a file whose name ends in {suffixes[0]}.")
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise ValueError(f"The output {path} is a folder, a device or a read-only file.")
        if not path.parent.is_dir():
            raise ValueError(
                f"The output {path} cannot be written: there is no folder {path.parent}."
            )
        check_writable(Path(os.path.realpath(path)).parent)
        if not self.is_free():
            raise ValueError(
                f"{path} is in the way: it has been edited, or inma has no record of writing it. "
                "Move it, or choose another name with --output."
            )

    def is_free(self) -> bool:
        """Whether writing here would lose nothing that the user might want."""
        if self.is_named or not self.path.exists():
            return True
        return self._checksums.is_file() and self._entry() in self._checksums.read_bytes()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Surround the writing of the file, which may have been edited while the work went on."""
        self.check()
        yield
        if not self.is_named:
            with self._checksums.open("ab") as file:  # appended, as commands may run side by side
                file.write(self._entry())

    def write(self, text: str) -> None:
        with self.writing():
            write_atomically(self.path, text)

    def _entry(self) -> bytes:
        checksum = hashlib.sha256(self.path.read_bytes()).hexdigest()
        return os.fsencode(f"{checksum}  {self.path.name}\n")


def check_writable(folder: Path) -> None:
    """Try to write in a folder or, if it is yet to be made, in the nearest one above it."""
    try:
        TemporaryFile(dir=next(filter(Path.exists, [folder, *folder.parents]))).close()
    except OSError as error:
        raise ValueError(f"Nothing can be written in {folder}: {error.strerror}.") from None
