"""What a command says on standard error while it works."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_SECONDS_BEFORE_FIRST, _SECONDS_BETWEEN = 3.0, 10.0


def note(*sentences: str) -> None:
    """Tell the user something that is not a result."""
    for sentence in sentences:
        print(f"inma: note: {sentence}", file=sys.stderr)


@contextmanager
def progress(doing: str) -> Iterator[None]:
    """Write a line to standard error now and then, once the step has taken a few seconds."""
    done, began = threading.Event(), time.monotonic()

    def report() -> None:
        wait = _SECONDS_BEFORE_FIRST
        while not done.wait(wait):
            print(f"inma: {doing} ({time.monotonic() - began:.0f} s) ...", file=sys.stderr)
            wait = _SECONDS_BETWEEN

    thread = threading.Thread(target=report, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
