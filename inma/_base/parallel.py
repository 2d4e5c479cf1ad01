"""Independent tasks on one or more workers, with a progress bar for long runs."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

_SECONDS_BEFORE_BAR = 3.0  # on a shorter run a bar is only noise
_SECONDS_WITHOUT_WORKERS = 30.0  # time enough for Dask to restart a worker


class ClusterLost(ConnectionError):
    """A Dask cluster can no longer finish the tasks."""


def stream_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    n_jobs: int = 1,
    progress: bool | None = None,
    description: str = "",
) -> Iterator[Result]:
    """Yield ``function(task)`` for each task in order, computed on `n_jobs` workers.

    ``n_jobs=-1`` uses every core, or every worker under joblib's Dask backend. With
    ``progress=None`` a bar appears only once the run has taken a few seconds.
    """
    check_n_jobs(n_jobs)
    calls = [partial(function, task) for task in tasks]
    results = (call() for call in calls) if n_jobs == 1 else _on_workers(calls, n_jobs)
    if progress is False:
        return results

    # The plain text bar: the notebook widget leaves an output behind even if never shown.
    from tqdm import tqdm

    delay = 0.0 if progress else _SECONDS_BEFORE_BAR
    bar: Iterable[Result] = tqdm(results, total=len(calls), desc=description, delay=delay)
    return iter(bar)


def check_n_jobs(n_jobs: int) -> None:
    """Refuse a number of workers that joblib would not understand."""
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(
            f"n_jobs is {n_jobs!r}; give a positive number of workers, or -1 for every core"
        )


def _on_workers(calls: list[partial[Result]], n_jobs: int) -> Iterator[Result]:
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    backend, _ = get_active_backend()
    if hasattr(backend, "client"):
        yield from _on_cluster(backend, calls)
    else:
        yield from Parallel(n_jobs, return_as="generator")(delayed(call)() for call in calls)


def _on_cluster(backend: Any, calls: list[partial[Result]]) -> Iterator[Result]:
    """Hand the calls to Dask itself, which repeats those of a lost worker.

    joblib would do all the work here, and say nothing, once the cluster is down to one thread.
    """
    from distributed.comm.core import CommClosedError

    client, futures = backend.client, deque[Any]()
    try:
        for position, call in enumerate(calls):
            # Earlier tasks go first, as only results in order reach a checkpoint.
            options = {"priority": -position, **backend.submit_kwargs, "pure": False}
            futures.append(client.submit(call, **options))
        while futures:
            yield _result(client, futures.popleft())
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
            raise
        raise ClusterLost("The connection to the Dask scheduler was lost.") from None
    finally:
        futures.clear()  # Dask abandons the tasks whose futures nobody holds


def _result(client: Any, future: Any) -> Any:
    """Wait for a result for as long as the cluster has a worker.

    A task that is done is not yet safe: its worker may be lost before the result has come.
    """
    had_workers = True
    while True:
        try:
            return future.result(timeout=_SECONDS_WITHOUT_WORKERS)
        except TimeoutError:
            if future.status == "error":  # the task's own, unless it has only just failed
                return future.result()
            has_workers = bool(client.nthreads())
            if not (had_workers or has_workers):
                raise ClusterLost("The Dask cluster has no workers.") from None
            had_workers = has_workers
