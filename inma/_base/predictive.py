"""The distributions of counts given their past."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from inma._base.censoring import MISSING, ranges
from inma._base.inversion import support_length
from inma._base.pmf import Pmf, check_size
from inma._base.typing import Floats, Integers

# A count with less probability than this share of the mode's needs a sum of its own.
_SURPRISING = 1e-4
# The values that a missing count may have.
_ANY = slice(None)


@dataclass(frozen=True, eq=False)
class Predictive:
    """For each of ``times``, the distribution of its counts given all earlier ones.

    Each pmf leaves out about 1e-12. ``log_joint`` and ``log_marginal`` are the log-probabilities of
    what was observed, NaN where that is nothing. They stay right far out in the tail.
    """

    times: Integers
    pmfs: list[Pmf]
    log_joint: Floats
    log_marginal: Floats
    monte_carlo_error: float


class ImpossiblePast(ValueError):
    """The model gives the counts before ``time`` no probability."""

    def __init__(self, time: int) -> None:
        super().__init__(time)
        self.time = time


def log_chances(pmf: Pmf, seen: Integers) -> list[float]:
    """Return the log-probability of the counts and of each alone; NaN in the far tail."""
    margins = [pmf.margin(j) for j in range(len(seen))]
    spans = [np.arange(least, most + 1) for least, most in zip(*ranges(seen), strict=True)]
    chances = [(m.at(span).sum(), m.table.max()) for m, span in zip(margins, spans, strict=True)]
    both = chances[(seen != MISSING).argmax()]
    if MISSING not in seen:
        both = pmf.at(*spans).sum(), pmf.table.max()
    return [np.log(p) if p > _SURPRISING * top else np.nan for p, top in [both, *chances]]


class Collector:
    """Gathers predictive distributions, one time after another."""

    def __init__(self, counts: Integers, times: Integers) -> None:
        self._times, self._ranges, self._cells = times, np.stack(ranges(counts[times]), axis=-1), 0
        self._pmfs: list[Pmf] = []
        self._logs = np.full((len(times), 1 + counts.shape[1]), np.nan)

    def read_log_chances(self, log_pmf: Floats) -> list[float]:
        """Return the next time's `log_chances`, given all its log-probabilities from zero."""
        seen = self._ranges[len(self._pmfs)].tolist()
        spans = tuple(slice(least, most + 1) if most >= 0 else _ANY for least, most in seen)
        alone = [(spans[0], _ANY), (_ANY, spans[1])] if len(spans) == 2 else []
        return [
            np.nan if at.count(_ANY) == len(at) else np.logaddexp.reduce(log_pmf[at], axis=None)
            for at in (spans, *alone)
        ]

    def add(self, pmf: Floats, log_pmf: Floats) -> float:
        """Take the next probabilities from zero, and their logarithms, which do not underflow.

        Return the log-probability of what was observed.
        """
        logs, most = self.read_log_chances(log_pmf), self._ranges[len(self._pmfs), :, 1].tolist()
        ends = (max(support_length(pmf, j), count + 1) for j, count in enumerate(most))
        self.add_pmf(Pmf.from_zero(pmf[tuple(map(slice, ends))].copy()), logs)
        return logs[0]

    def add_pmf(self, pmf: Pmf, logs: Sequence[float] | Floats) -> None:
        """Take the next distribution, and the log-probability of its counts and of each alone."""
        self._logs[len(self._pmfs)] = logs
        self._pmfs.append(pmf)
        self._cells += pmf.table.size
        check_size(self._cells)

    def result(self, monte_carlo_error: float = 0.0) -> Predictive:
        """Return all the distributions."""
        logs = self._logs
        return Predictive(self._times, self._pmfs, logs[:, 0], logs[:, 1:], monte_carlo_error)
