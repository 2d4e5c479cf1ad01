"""Time two jobs in turn, and weigh the memory of one."""

import math
import os
import statistics
import time
import tracemalloc
from typing import NamedTuple

# Fewer rounds give no 99% interval for a median.
_ROUNDS = 8
_SHORT = 0.05  # seconds


class Row(NamedTuple):
    """One line of the report: two measurements, and their ratio with its interval."""

    job: str
    first: str
    second: str
    ratio: float
    interval: tuple[float, float]

    def __str__(self):
        low, high = map(_number, self.interval)
        ratio = _number(self.ratio) + (f" ({low} to {high})" if low != high else "")
        return f"| {' | '.join([self.job, self.first, self.second, ratio])} |"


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


def race(job, pairs, clock=cpu_seconds):
    """Return the time of the first job of each pair over that of the second.

    The two run warm and in turn, so that both meet the same machine. A round takes every pair once.
    """
    for pair in pairs:
        for each in pair:
            each()
    rounds = []
    for _ in range(_ROUNDS):
        times = [[_seconds(each, clock) for each in pair] for pair in pairs]
        rounds.append([statistics.mean(column) for column in zip(*times, strict=True)])
    ratios = [first / second for first, second in rounds]
    first, second = (_duration(statistics.median(column)) for column in zip(*rounds, strict=True))
    return Row(job, first, second, statistics.median(ratios), median_interval(ratios))


def peak_megabytes(job):
    """Return the most memory that a warm call holds at once."""
    job()
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def sizes(job, first, second):
    """Compare two amounts of memory, in megabytes. They are the same in every run."""
    ratio = first / second
    return Row(job, f"{first:.3g} MB", f"{second:.3g} MB", ratio, (ratio, ratio))


def _number(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _duration(value):
    return f"{value:.3g} s" if value >= 1 else f"{value * 1e3:.3g} ms"
