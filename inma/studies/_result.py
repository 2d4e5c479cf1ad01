"""What `inma.monte_carlo` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from inma._base.tables import Cell, floating_table
from inma._base.typing import Integers
from inma.models._model import Model
from inma.models._symbols import latex_name, latex_symbols
from inma.studies import _summary
from inma.studies._experiment import Experiment
from inma.studies._summary import ordered_index

_SHOWN = ["mean", "bias", "sd", "rmse", "coverage"]
_IN_PRINT = {"bias": "Bias", "sd": "SD", "rmse": "RMSE", "coverage": "Coverage"}
COUNTS = ["fits", "failed", "not_converged", "on_boundary"]


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarlo:
    """The estimates of a simulation study, as `inma.monte_carlo` returns them.

    Attributes
    ----------
    estimates : pandas.DataFrame
        A row for each ``(n, estimator, replication)`` and a column for each parameter.
        The row of a failed fit is NaN. With named designs, every index starts with ``design``.
    status : pandas.DataFrame
        The same rows, with ``converged``, ``on_boundary`` and the ``error`` of a failed fit.

    Examples
    --------
    >>> import inma
    >>> study = inma.monte_carlo(inma.INAR(), {"alpha1": 0.3, "lam": 2}, 100, 20, rng=1)
    >>> study.estimates.shape
    (20, 2)
    >>> study.counts()["failed"].tolist()
    [0]
    """

    estimates: pd.DataFrame
    status: pd.DataFrame
    _covered: pd.DataFrame = field(repr=False)
    _designs: Mapping[Any, Experiment] = field(repr=False)  # a lone one has the name None

    @property
    def _experiment(self) -> Experiment:
        return next(iter(self._designs.values()))

    @property
    def _levels(self) -> list[Any]:
        return list(self.status.index.names)[:-1]

    @property
    def model(self) -> Model:
        """The model that was simulated and fitted."""
        return self._experiment.model

    @property
    def params(self) -> Mapping[str, Any]:
        """The true parameters, by design if the designs are named."""
        by_design = {name: dict(each.params) for name, each in self._designs.items()}
        return by_design.get(None, by_design)

    @property
    def seed(self) -> int:
        """The value of ``rng`` that repeats the study."""
        return self._experiment.seed

    def series(self, n: int, replication: int, design: str | None = None) -> Integers:
        """Draw the counts of one replication again, to look into a failed or odd fit."""
        if design not in self._designs:
            raise ValueError(f"design is {design!r}; choose from {list(self._designs)}")
        return self._designs[design].draw(n, replication).counts

    def counts(self) -> pd.DataFrame:
        """Count the fits that were tried, failed, did not converge or lie on a boundary."""
        failed = self.status["error"] != ""
        flags = [True, failed, ~failed & ~self.status["converged"], self.status["on_boundary"]]
        table = pd.DataFrame(dict(zip(COUNTS, flags, strict=True)))
        return table.groupby(self._levels, sort=False).sum()

    def summary(self) -> pd.DataFrame:
        """Summarise the estimates for each sample size, estimator and parameter.

        Returns
        -------
        DataFrame
            ``true``; then ``mean``, ``bias``, ``sd``, ``rmse`` and ``coverage``, each followed
            by its Monte Carlo standard error (``mean_mcse`` and so on); then the `counts`.
            Only failed fits are left out of the statistics. A fit without a standard error counts
            as not covering, and under ``no_interval``.
        """
        return self._statistics().drop(columns=list(_summary.QUANTILES))

    def quantiles(self) -> pd.DataFrame:
        """Return the 2.5, 25, 50, 75 and 97.5% points of estimate minus true value."""
        return self._statistics()[list(_summary.QUANTILES)]

    def as_latex(self, caption: str | None = None, label: str | None = None) -> str:
        """Return bias, spread and coverage as a LaTeX ``table``, for ``booktabs`` and ``graphicx``.

        ``caption`` is LaTeX that replaces the default, and ``label`` is for cross-references.
        """
        summary, totals = self.summary(), self.counts().sum()
        shown = summary.filter(list(_IN_PRINT)).map("{:z.3f}".format).replace("nan", "")
        symbols = latex_symbols(self.estimates.columns)
        stubs = [Cell("$n$") if level == "n" else level.title() for level in self._levels]
        rows = [[*stubs, "", "True", *shown.rename(columns=_IN_PRINT)]]
        for ((*stub, name), *cells), true in zip(shown.itertuples(), summary["true"], strict=True):
            rows.append([*stub, symbols[name], f"{true:g}", *cells])
        note = (
            f"Of {totals['fits']:,} fits, {totals['failed']:,} failed and are left out, "
            f"{totals['not_converged']:,} did not converge and {totals['on_boundary']:,} lie on a "
            "boundary. The Monte Carlo standard error of a bias is at most "
            f"{summary['bias_mcse'].max():.3f}.{self._intervals()}"
        )
        default = f"The model {latex_name(self.model)}, over {summary['fits'].max():,} series."
        return floating_table(rows, len(stubs) + 1, caption or default, label, note)

    def __repr__(self) -> str:
        tables = [self._brief().to_string(), self.counts().to_string()]
        return "\n\n".join([self._title(), *tables, *self._failures()])

    def _repr_html_(self) -> str:
        title, *failures = (f"<p>{escape(text)}</p>" for text in (self._title(), *self._failures()))
        return "\n".join([title, self._brief().to_html(), self.counts().to_html(), *failures])

    def _statistics(self) -> pd.DataFrame:
        """The columns of `summary` and `quantiles`."""
        rows = {}
        fitted = (self.status["error"] == "").to_numpy()
        groups = self.status.groupby(self._levels, sort=False).ngroup().to_numpy()
        counts: dict[Any, Any] = self.counts().to_dict("index")
        for group, key in enumerate(counts):
            chosen, design = fitted & (groups == group), self._designs.get(key[0], self._experiment)
            for name, true in design.params.items():
                values = self.estimates[name].to_numpy()[chosen]
                row = {"true": true} | _summary.accuracy(values, true)
                if design.level is not None:
                    row |= _summary.coverage(self._covered[name].to_numpy()[chosen])
                rows[*key, name] = row | counts[key] | _summary.box(values - true)
        index = ordered_index(list(rows), [*self._levels, "parameter"])
        return pd.DataFrame(list(rows.values()), index=index)

    def _brief(self) -> pd.DataFrame:
        summary = self.summary()
        table = pd.DataFrame({"true": summary["true"].map("{:g}".format)})
        for name in summary.columns.intersection(_SHOWN):
            pairs = zip(summary[name], summary[f"{name}_mcse"], strict=True)
            table[name] = ["" if np.isnan(x) else f"{x:.3f} ({error:.3f})" for x, error in pairs]
        return table

    def _title(self) -> str:
        errors = "Monte Carlo errors in brackets."
        return f"{self.model!r}, seed {self.seed}. {errors}{self._intervals()}"

    def _intervals(self) -> str:
        level = self._experiment.level
        return "" if level is None else f" Coverage is of {100 * level:g}% intervals."

    def _failures(self) -> list[str]:
        errors = self.status.loc[self.status["error"] != "", "error"]
        return [
            f"{label} failed {len(group)} times, first with: {group.iloc[0]}"
            for label, group in errors.groupby("estimator", sort=False)
        ]


def joined(runs: Mapping[Any, MonteCarlo]) -> MonteCarlo:
    """Put the studies of single designs together, under their names."""
    rows = [(name, *row) for name, run in runs.items() for row in run.status.index]
    index = ordered_index(rows, ["design", "n", "estimator", "replication"])
    estimates, status, covered = (
        pd.concat(getattr(run, table) for run in runs.values()).set_axis(index)
        for table in ("estimates", "status", "_covered")
    )
    designs = {name: run._experiment for name, run in runs.items()}  # noqa: SLF001
    return MonteCarlo(estimates, status, covered, designs)
