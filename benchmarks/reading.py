"""Read files of each layout, at a usual size and at ten times that."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import inma
from benchmarks.measuring import peak_megabytes, race, sizes

RNG = np.random.default_rng(1)


def _events(times):
    days = pd.date_range("2000-01-01", periods=500 * times)
    dates = days.repeat(RNG.poisson(20, len(days)))
    details = {"sex": RNG.choice(["F", "M"], len(dates)), "age": RNG.integers(90, size=len(dates))}
    return pd.DataFrame({"date": dates, **details}).to_csv(index_label="id")


def _counts(months, series):
    index = pd.period_range("1900-01", periods=months, freq="M", name="month")
    names = pd.Index([f"shop {j}x" for j in range(series)], name="shop")
    return pd.DataFrame(RNG.poisson(5, (months, series)), index, names)


FILES = {
    "10,000 events": (_events, {"events": True}),
    "100 series by 100 months across; more series": (
        lambda k: _counts(100, 100 * k).T.to_csv(),
        {},
    ),
    "The same; more months": (lambda k: _counts(100 * k, 100).T.to_csv(), {}),
    "The same in long form; more series": (lambda k: _counts(100, 100 * k).stack().to_csv(), {}),
    "The same in columns; more series": (lambda k: _counts(100, 100 * k).to_csv(), {}),
}


def reading():
    """Larger | Usual"""
    with tempfile.TemporaryDirectory() as folder:
        for job, (text, options) in FILES.items():
            pair = []
            for times in 10, 1:
                path = Path(folder, f"{times}.csv")
                path.write_text(text(times))
                pair.append(partial(inma.read_counts, path, **options))
            yield race(f"{job}, time", [pair])
            yield sizes(f"{job}, memory", *map(peak_megabytes, pair))
