"""Execute a notebook through papermill, in this interpreter and in the user's directory."""

import os
import subprocess
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode

from inma._cli._errors import BAD_INPUT, CommandError

_LONGEST_SOCKET = 95  # macOS allows 103 bytes, and Jupyter adds a number
_INPUT_ERRORS = {"ValueError", "FileNotFoundError", "IsADirectoryError", "PermissionError"}


class _Kernel(AsyncKernelManager):
    """A silent kernel of this interpreter, whatever others the user has installed."""

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        # With no folders to search, "python3" can only be the kernel built into this environment.
        self.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
        self._sockets = TemporaryDirectory()
        stem = os.path.join(self._sockets.name, "kernel")
        # Kernels that start together can pick the same TCP port, but a socket's path must be short.
        if os.name == "posix" and len(os.fsencode(stem)) <= _LONGEST_SOCKET:
            self.transport, self.ip = "ipc", stem
        # What the cells print goes to the notebook; this is only the kernel's own log.
        await super().start_kernel(**options, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    async def cleanup_resources(self, restart: bool = False) -> None:  # type: ignore[override]
        await super().cleanup_resources(restart)
        self._sockets.cleanup()


def execute(
    notebook: NotebookNode, parameters: Mapping[str, Any], progress: Path | None = None
) -> NotebookNode:
    """Return the executed notebook. The file ``progress`` has it as far as it got."""
    try:
        executed: NotebookNode = papermill.execute_notebook(
            notebook,
            progress,
            dict(parameters),
            kernel_name="python3",
            language="python",
            progress_bar=False,
            kernel_manager_class=_Kernel,
        )
    except papermill.PapermillExecutionError as error:
        if error.ename in _INPUT_ERRORS:
            raise CommandError(error.evalue, BAD_INPUT) from error
        message = f"Cell {error.exec_count} failed with {error.ename}: {error.evalue}"
        raise CommandError(message) from error
    except DeadKernelError as error:
        raise CommandError("Python stopped in mid-cell; it may have run out of memory.") from error
    executed.metadata.papermill.output_path = None
    return executed
