"""Series simulated from a fit, with the length, gaps and covariates of its data."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from inma._base.domains import check_integer, check_rng
from inma._base.limits import MAX_REPLICATIONS
from inma._base.parallel import stream_tasks
from inma._base.typing import Floats, Integers, Seed
from inma.diagnostics._subject import Subject

_COUNTS_AT_ONCE = 2_000_000
# With fewer, no p-value could reach 5%.
_FEWEST_REPLICATIONS = 19


def replicas(subject: Subject, replications: int, rng: Seed) -> Iterator[Integers]:
    """Yield batches of shape (replications, time, series), small enough for any memory."""
    check_integer("replications", replications, _FEWEST_REPLICATIONS, MAX_REPLICATIONS)
    size, generator = max(1, _COUNTS_AT_ONCE // subject.counts.size), check_rng(rng)
    for done in range(0, replications, size):
        yield subject.simulate(min(size, replications - done), generator)


def bootstrap_pvalues(
    subject: Subject,
    observed: Sequence[float],
    statistics: Callable[[Any], Sequence[float]],
    replications: int,
    rng: Seed,
    n_jobs: int = 1,
    progress: bool | None = False,
) -> tuple[Floats, int]:
    """Rank statistics among those of refitted replicas. Return the p-values, and how many served.

    The data could be fitted, so replicas that cannot (all zeros, say) are no fair comparison.
    """

    def statistics_or_reason(counts: Integers) -> Sequence[float] | str:
        try:
            return statistics(subject.with_counts(counts).refit())
        except ValueError as error:
            return str(error)

    run = partial(stream_tasks, n_jobs=n_jobs, progress=progress, description="Bootstrap")
    found: list[Sequence[float] | str] = []
    for batch in replicas(subject, replications, rng):
        found += run(statistics_or_reason, batch)
    simulated = [each for each in found if not isinstance(each, str)]
    if 2 * len(simulated) < replications:
        reason = next(each for each in found if isinstance(each, str))
        raise ValueError(
            f"only {len(simulated)} of {replications} simulated series could be refitted: {reason}"
        )
    # Counts make ties common, and rounding must not break them.
    as_large = (np.array(simulated) >= np.array(observed) * (1 - 1e-9)).sum(axis=0)
    return (1 + as_large) / (1 + len(simulated)), len(simulated)
