"""Measure how often each check of `diagnose` fails: ``python -m tools.checks_study``.

It writes the table that the diagnostics chapter shows, and takes about ten minutes on one core.
An interrupted run resumes after the last design that it finished.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import inma

TABLE = Path(__file__).resolve().parents[1] / "data" / "results" / "checks.csv"
SEED, LENGTH, LEVEL = 1400, 150, 0.05
REPLICATIONS = {"size": 2000, "power": 500}
FIRST = 3  # the replications whose p-values are stored, for a test to repeat


class Design(NamedTuple):
    """Counts from ``truth``, changed by ``spoil``, and fitted by ``fitted`` or the truth."""

    truth: str
    values: tuple[float, ...]
    fitted: str | None = None
    method: str = "ml"
    spoil: Callable[[np.ndarray, np.random.Generator], np.ndarray] = lambda y, rng: y

    def pvalues(self, replication: int) -> pd.Series:
        """Return the p-value of each check; for a pair, those of the first series and of both."""
        rng, truth = np.random.default_rng([SEED, replication]), inma.parse_model(self.truth)
        params = dict(zip(truth.param_names, self.values, strict=True))
        y = self.spoil(truth.simulate(params, LENGTH, rng=rng), rng)
        model = inma.parse_model(self.fitted or self.truth)
        fit = inma.auto(y) if self.method == "auto" else model.fit(y, self.method)
        return fit.diagnose().table.groupby("check", sort=False)["pvalue"].first()


def _with_gaps(y, rng):
    return np.where(rng.random(len(y)) < 0.3, np.nan, y)


def _with_a_slip(y, rng):
    return y + 8 * (np.arange(len(y)) == len(y) // 2)


def _opposed(y, rng):
    return np.column_stack([y[:, 0], rng.poisson(2 * np.exp(0.25 * (2 - y[:, 0].clip(max=4))))])


DESIGNS = {
    "size": {
        "INAR(1)": Design("INAR", (0.5, 1)),
        "INAR(1), by GMM": Design("INAR", (0.5, 1), method="gmm"),
        "INMA(1)": Design("INMA", (0.5, 1.2)),
        "INMA(1), on independent counts": Design("INMA(q=0)", (2,), "INMA"),
        "NBINMA": Design("NBINMA", (1.4, 0.4)),
        "INGARCH": Design("INGARCH", (0.6, 0.3, 0.4, 4)),
        "Poisson INGARCH, 30% missing": Design(
            "INGARCH(distribution='poisson')", (0.4, 0.4, 0.4), spoil=_with_gaps
        ),
        "BINMA": Design("BINMA", (0.5, 0.3, 0.5, 0.4, 0.8)),
        "the pool, on INGARCH counts": Design("INGARCH", (0.6, 0.3, 0.4, 4), method="auto"),
    },
    "power": {
        "one count raised by 8": Design("INAR", (0.5, 1), spoil=_with_a_slip),
        "a second lag": Design("INAR(p=2)", (0.3, 0.3, 0.8), "INAR"),
        "overdispersion": Design("INAR(innovation='negbin')", (0.5, 2, 1 / 3), "INAR"),
        "30% extra zeros": Design("INAR(innovation='zip')", (0.3, 2, 0.3), "INAR"),
        "negative cross-correlation": Design("BINMA(q=(0, 0))", (2, 2, 0), spoil=_opposed),
    },
}


def run(kind: str, name: str) -> pd.DataFrame:
    """Return a row for each check, with the share of the series that fail it."""
    pvalues = pd.DataFrame(map(DESIGNS[kind][name].pvalues, range(REPLICATIONS[kind])))
    found = {"rate": (pvalues < LEVEL).mean(), "first": pvalues[:FIRST].sum().round(4)}
    table = pd.DataFrame(found).reset_index()
    return table.assign(kind=kind, design=name, replications=len(pvalues))


def main() -> None:
    partial = TABLE.with_suffix(".partial")
    tables = [pd.read_csv(partial)] if partial.exists() else []
    for kind, designs in DESIGNS.items():
        for name in designs:
            if not any(name in table["design"].tolist() for table in tables):
                tables.append(run(kind, name))
                pd.concat(tables).to_csv(partial, index=False, lineterminator="\n")
    partial.replace(TABLE)


if __name__ == "__main__":
    main()
