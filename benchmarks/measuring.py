"""Time two jobs in turn, and weigh the memory of one."""

import math
import os
import statistics
import time
import tracemalloc
from typing import NamedTuple

# Fewer rounds than the first give no 99% interval for a median.
_FEWEST_ROUNDS, _MOST_ROUNDS = 8, 24
_SHORT = 0.05  # seconds


class Bound(NamedTuple):
    """What a ratio should be at least, or at most."""

    value: float
    is_lower: bool

    def __str__(self):
        return f"at {'least' if self.is_lower else 'most'} {self.value:g}"

    def verdict(self, low, high):
        """Judge an interval for the ratio."""
        passes = [end >= self.value if self.is_lower else end <= self.value for end in (low, high)]
        return "met" if all(passes) else "too close to call" if any(passes) else "missed"


def at_least(value):
    return Bound(value, True)


def at_most(value):
    return Bound(value, False)


class Row(NamedTuple):
    """One line of the report. Missing the ``limit`` is a failure; the ``goal`` is an ambition."""

    job: str
    first: str
    second: str
    ratio: float
    interval: tuple[float, float]
    limit: Bound | None = None
    goal: Bound | None = None

    @property
    def fails(self):
        return self.limit is not None and self.limit.verdict(*self.interval) == "missed"

    def __str__(self):
        low, high = map(_number, self.interval)
        ratio = _number(self.ratio) + (f" ({low} to {high})" if low != high else "")
        bounds = (f"{b}: {b.verdict(*self.interval)}" if b else "" for b in (self.limit, self.goal))
        return f"| {' | '.join([self.job, self.first, self.second, ratio, *bounds])} |"


def cpu_seconds():
    """Return the CPU time of this process and of its finished children."""
    return time.process_time() + sum(os.times()[2:4])


def _seconds(job, clock):
    """Time a job. A short one is run again, as its rival has just emptied the processor's caches.

    What that costs depends on the machine's other work, and can add half to a job of a millisecond.
    """
    for _ in range(2):
        start = clock()
        job()
        if (seconds := clock() - start) > _SHORT:
            break
    return seconds


def median_interval(values):
    """Return the order statistics that hold the median with a probability of at least 99%."""
    ordered, n = sorted(values), len(values)
    outside = max(k for k in range(n) if sum(math.comb(n, i) for i in range(k + 1)) <= 0.005 * 2**n)
    return ordered[outside], ordered[-1 - outside]


def race(job, pairs, limit=None, goal=None, clock=cpu_seconds):
    """Return the time of the first job of each pair over that of the second.

    The two run warm and in turn, so that both meet the same machine. A round takes every pair once.
    Rounds are added until the interval for the median ratio lies on one side of the limit.
    """
    for pair in pairs:
        for each in pair:
            each()
    rounds = []
    while len(rounds) < _MOST_ROUNDS:
        times = [[_seconds(each, clock) for each in pair] for pair in pairs]
        rounds.append([statistics.mean(column) for column in zip(*times, strict=True)])
        ratios = [first / second for first, second in rounds]
        if len(rounds) >= _FEWEST_ROUNDS:
            interval = median_interval(ratios)
            if limit is None or limit.verdict(*interval) != "too close to call":
                break
    first, second = (_duration(statistics.median(column)) for column in zip(*rounds, strict=True))
    return Row(job, first, second, statistics.median(ratios), interval, limit, goal)


def peak_megabytes(job):
    """Return the most memory that a warm call holds at once."""
    job()
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def sizes(job, first, second, limit=None, goal=None):
    """Compare two amounts of memory, in megabytes. They are the same in every run."""
    ratio = first / second
    return Row(job, f"{first:.3g} MB", f"{second:.3g} MB", ratio, (ratio, ratio), limit, goal)


def _number(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _duration(value):
    return f"{value:.3g} s" if value >= 1 else f"{value * 1e3:.3g} ms"
