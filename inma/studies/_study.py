"""A named study's summary: saved, loaded, and set against the published figures."""

import hashlib
import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from inma._base import resources
from inma._base.atomic import write_atomically
from inma._base.records import Format
from inma._base.tables import tabular
from inma.studies import _verdicts
from inma.studies._designs import PLANS, plan_of
from inma.studies._published import published
from inma.studies._result import COUNTS
from inma.studies._summary import ordered_index

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CELL = ["design", "n", "estimator", "parameter"]
_FORMAT = Format("inma-study", 1, "saved study", "`inma study NAME` writes one.")


@dataclass(frozen=True, eq=False)
class Study:
    """The results of a named study, from `stored` or `rerun`.

    Attributes
    ----------
    name : str
    summary : pandas.DataFrame
        A row for each design, length, estimator and parameter, with the columns of
        `MonteCarlo.summary` and `MonteCarlo.quantiles`.
    provenance : dict
        The command, the seed of each design and the versions that produced it.

    Examples
    --------
    >>> from inma.studies import stored
    >>> stored("nbinma").provenance["command"]
    'inma study nbinma'
    """

    name: str
    summary: pd.DataFrame = field(repr=False)
    provenance: Mapping[str, Any] = field(repr=False)
    _first: Mapping[str, list[list[Any]]] = field(repr=False)

    def compare(self) -> pd.DataFrame:
        """Set each published cell beside its rerun, and judge it.

        The spread is the standard deviation or the RMSE, whichever the source prints. The
        tolerance is three Monte Carlo standard errors of the difference, at most half the
        printed spread, plus the printed rounding. A cell ``agrees`` if mean and spread are both
        within it. Parameters that the model does not identify have no rerun and are left out.

        The ``verdict`` says the same in a word: ``"agrees"`` or ``"differs"``.
        """
        plan = plan_of(self.name)
        if not plan.tables:
            raise ValueError(f"the study {self.name!r} has no published table; use its summary")
        spread = spread_of(self.name)
        printed = pd.concat(published(table).assign(table=table) for table in plan.tables)
        printed = printed.rename(columns={"mean": "published_mean", spread: "published_spread"})
        ours = self.summary.rename(columns={spread: "spread", f"{spread}_mcse": "spread_mcse"})
        cells = printed.merge(ours, on=CELL)
        bias = cells["published_mean"] - cells["true"] if spread == "rmse" else 0
        cells["published_sd"] = (cells["published_spread"] ** 2 - bias**2).clip(lower=0) ** 0.5
        # The EMM paper's Table 5 quotes these rows from a study with fewer replications.
        is_quoted = (cells["table"] == "emm-5") & cells["estimator"].isin(["ML", "CLS"])
        cells["published_replications"] = np.where(is_quoted, 1000, plan.replications)
        cells["replications"] = cells["fits"] - cells["failed"]
        judged = _verdicts.judge(cells.assign(rounding=0.5 * 10.0**-plan.decimals))
        columns = ["published_mean", "mean", "mean_tolerance"]
        columns += ["published_spread", "spread", "spread_tolerance", "verdict", "agrees"]
        return judged[["table", *CELL, "true", *columns]]

    def verdicts(self, by: str = "table") -> pd.DataFrame:
        """Count the verdicts for each value of a column of `compare`, such as ``"design"``."""
        cells = self.compare()
        if by not in ("table", *CELL):
            raise ValueError(f"by is {by!r}; choose from table, {', '.join(CELL)}")
        flags = {"agrees": cells["agrees"], "differs": ~cells["agrees"]}
        return pd.DataFrame(flags).groupby(cells[by], sort=False).sum()

    def side_by_side(self) -> pd.DataFrame:
        """Lay out the published, rerun and exact-ML figures as text, a column per parameter.

        Each entry is ``mean (spread)``. A rerun that does not agree is followed by ``d``.
        """
        rows = beside_published({"rerun": self})
        source = rows["estimator"] + ", " + rows["source"]
        source = source.mask(rows["source"] == "added", "exact ML")
        blank = dict.fromkeys(self.summary["parameter"], "")
        lines: dict[tuple[Any, ...], dict[Any, Any]] = {}
        for cell in rows.assign(source=source, text=as_text(rows)).itertuples():
            line = lines.setdefault((cell.design, cell.n, cell.source), blank.copy())
            line[cell.parameter] = cell.text
        index = ordered_index(list(lines), ["design", "n", "source"])
        return pd.DataFrame(list(lines.values()), index)

    def gain(self, *others: "Study") -> pd.DataFrame:
        """Compare exact ML with the best other estimator that needs only the counts.

        For each design, length and parameter: the ``rival`` with the smallest RMSE in this run,
        its ``rival_rmse``, the ``ml_rmse``, and their ``ratio``, above 1 where ML is better.
        The estimators of `others`, which are studies of the same designs, compete too.
        """
        key = ["design", "n", "parameter"]
        is_ml = self.summary["estimator"] == "ML"
        designs = self.summary[[*key, "true"]].drop_duplicates()
        for other in others:
            if len(other.summary.merge(designs)) < len(other.summary):
                raise ValueError(f"the study {other.name!r} has other designs than {self.name!r}")
        rivals = pd.concat(study.summary for study in (self, *others))
        rivals = rivals[~rivals["estimator"].str.match("ML$|oracle")]
        best = rivals.sort_values("rmse").drop_duplicates(key)[[*key, "estimator", "rmse"]]
        table = self.summary.loc[is_ml, [*key, "rmse"]].merge(best, on=key)
        table.columns = pd.Index([*key, "ml_rmse", "rival", "rival_rmse"])
        return table.assign(ratio=table["rival_rmse"] / table["ml_rmse"])

    def counts(self) -> pd.DataFrame:
        """Count the fits that were tried, failed, did not converge or lie on a boundary."""
        return self.summary.groupby(CELL[:3], sort=False)[COUNTS].first()

    def plot_bias(self, design: str, axes: "Sequence[Axes] | None" = None) -> "list[Axes]":
        """Draw box plots of estimate minus true value, on one of `axes` for each parameter.

        Boxes span the quartiles, and whiskers the 2.5% and 97.5% points.
        """
        from inma.studies._figures import bias_panels

        if design not in (designs := self.summary["design"].unique().tolist()):
            raise ValueError(f"design is {design!r}; choose from {', '.join(designs)}")
        return bias_panels(self.summary[self.summary["design"] == design], axes)

    def as_latex(self) -> str:
        """Return `side_by_side`, or the main columns of the summary, as a LaTeX ``tabular``."""
        table = main_table(self).reset_index()
        words = ("design", "estimator", "parameter", "source")
        alignment = "".join("l" if name in words else "r" for name in table)
        return tabular(alignment, [list(table.columns)], table.itertuples(index=False)) + "\n"

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the summary to ``NAME.csv`` in `folder`, and its provenance to ``NAME.json``."""
        # Five significant digits are far finer than the Monte Carlo error.
        table = self.summary.to_csv(index=False, float_format="%.5g", lineterminator="\n")
        record = {
            **_FORMAT.header(),
            "provenance": self.provenance,
            "summary_sha256": hashlib.sha256(table.encode()).hexdigest(),
            "first_replications": self._first,
        }
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
        place = Path(folder).expanduser()
        place.mkdir(parents=True, exist_ok=True)
        write_atomically(place / f"{self.name}.csv", table)
        write_atomically(place / f"{self.name}.json", "{\n" + ",\n".join(lines) + "\n}\n")


def stored(name: str, folder: str | PathLike[str] | None = None) -> Study:
    """Load the full run of a study that ships with inma, or one saved in `folder`.

    A summary that was edited after it was saved is refused.

    Examples
    --------
    >>> from inma.studies import stored
    >>> int(stored("nbinma").counts().loc[("I", 200, "GMM"), "fits"])
    1000
    """
    plan_of(name)
    place = resources.path("data/studies") if folder is None else Path(folder).expanduser()
    path = place / f"{name}.json"
    record = _FORMAT.parse(path.read_bytes(), path)
    for key in ("provenance", "first_replications"):
        if not isinstance(record.get(key), dict):
            raise ValueError(f"{path} is damaged: it has no {key!r}. {_FORMAT.advice}")
    table = path.with_suffix(".csv").read_text(encoding="utf-8-sig", errors="replace")
    if hashlib.sha256(table.encode()).hexdigest() != record.get("summary_sha256"):
        raise ValueError(
            f"{path.with_suffix('.csv')} was changed after the study wrote it; "
            f"write it again with `inma study {name}`"
        )
    summary = pd.read_csv(io.StringIO(table))
    return Study(name, summary, record["provenance"], record["first_replications"])


def available() -> pd.DataFrame:
    """List the studies that `stored` loads and `rerun` runs.

    Examples
    --------
    >>> from inma.studies import available
    >>> available().loc["binma-poisson", "tables"]
    'thesis-4.2, thesis-4.3'
    """
    rows = [(name, p.title, p.replications, ", ".join(p.tables)) for name, p in PLANS.items()]
    return pd.DataFrame(rows, columns=["name", "title", "replications", "tables"]).set_index("name")


def spread_of(name: str) -> str:
    """Name the measure of spread that a study's source prints."""
    return "sd" if "sd" in published(plan_of(name).tables[0]) else "rmse"


def beside_published(runs: Mapping[str, Study]) -> pd.DataFrame:
    """Give a row to each cell of each source: "published", each run, and the "added" exact ML.

    The runs are of the same designs. ``agrees`` is 1 or 0, or missing where nothing is judged.
    """
    judged = [study.compare().assign(source=run) for run, study in runs.items()]
    cells, study = judged[0], next(iter(runs.values()))
    printed = cells[[*CELL, "true"]].assign(
        source="published", mean=cells["published_mean"], spread=cells["published_spread"]
    )
    exact = study.summary.query("estimator == 'ML'")
    exact = exact[~exact["design"].isin(cells.loc[cells["estimator"] == "ML", "design"])]
    exact = exact.assign(source="added", spread=exact[spread_of(study.name)])
    rows = pd.concat([printed, *judged, exact], ignore_index=True)
    order = [pd.factorize(rows[level])[0] for level in ("estimator", "n", "design")]
    order[0] = np.where(rows["source"] == "added", len(rows), order[0])
    rows = rows.iloc[np.lexsort(order)].astype({"agrees": float})
    return rows[[*CELL, "source", "true", "mean", "spread", "agrees"]].reset_index(drop=True)


def as_text(rows: pd.DataFrame) -> "pd.Series[str]":
    """Write the rows of `beside_published` as ``mean (spread)``, with ``d`` where one differs."""
    mean, spread = rows["mean"].map(_figure), rows["spread"].map(_figure)
    return mean + " (" + spread + np.where(rows["agrees"] == 0, ") d", ")")


def _figure(value: float) -> str:
    return f"{value:z.3f}" if abs(value) < 100 else f"{value:.0e}"


def main_table(study: Study) -> pd.DataFrame:
    """Return our cells beside the published ones, or alone where there are none."""
    if plan_of(study.name).tables:
        return study.side_by_side()
    columns = study.summary.columns.intersection(["true", "mean", "sd", "rmse", "coverage"])
    return study.summary.set_index(CELL)[columns].map("{:.3f}".format)
