"""Fit counts, check the fit, and forecast.

One series is forecast by a weighted pool of models, which finds its season and follows
its level. Two series get the joint model with the lowest AIC. More than two, or any
number with --each, get a pool each and one table of forecasts. --model chooses for you.

examples:
  inma fit polio --forecast 3
  inma fit cases.xlsx --columns north south --forecast 3
  inma fit cases.csv --model "INAR(p=1, innovation='negbin')" --season 12
  inma fit cases.csv --exog temperature --exposure population --forecast 3 --json
  inma fit regions.csv --each --jobs 4 --output forecasts.csv

To forecast with --exog or --exposure, end the file with rows that have those columns
but no count.
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from inma._cli._errors import CommandError
from inma._cli._output import Output
from inma._cli._progress import note, progress
from inma._cli._request import STEPS, Request, add_arguments, whole_number

if TYPE_CHECKING:
    import pandas as pd

    from inma._cli._data import Data

_LARGE_PAIR = (
    "A joint model of two series this large takes long. --each forecasts each series on its own, "
    "in seconds, and also finds its season."
)


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``inma fit``."""
    add_arguments(parser, f"forecast this many periods (default: none, or {STEPS} for a table)")
    add = parser.add_argument
    add("--json", action="store_true", help="print the results as JSON")
    add("--save", type=Path, metavar="FIT.json", help="save the fit or the pool for inma.load")
    add("--each", action="store_true", help="forecast each series on its own")
    add("--jobs", type=whole_number(1), default=1, metavar="N", help="workers for --each")
    add("-o", "--output", type=Path, metavar="TABLE.csv", help="write the forecasts as CSV")


def execute(arguments: argparse.Namespace) -> None:
    """Fit, and print the results."""
    from inma._cli import _analysis, _data

    request = Request.from_arguments(arguments)
    for path, suffix in (arguments.save, ".json"), (arguments.output, ".csv"):
        if path:
            Output(path).check((suffix,), [request.data])
    data = _data.load(request)
    note(*data.notes)
    each = request.takes_each(data.counts.shape[1])
    steps = request.forecast or (
        _data.default_steps(data, request) if each or arguments.output else 0
    )
    if each and arguments.save:
        raise ValueError("--save keeps one fit. Choose one or two series with --columns.")
    _analysis.check(data, request, steps or int(each or bool(arguments.output)))
    (_forecast_each if each else _fit_together)(arguments, request, data, steps)


def _fit_together(
    arguments: argparse.Namespace, request: Request, data: "Data", steps: int
) -> None:
    from inma._cli import _analysis, _fit_json, _fit_text
    from inma._results.comparison import is_large_pair

    if not request.models and is_large_pair(data.counts.to_numpy(float)):
        note(_LARGE_PAIR)
    with progress("fitting"):
        comparison, fit = _analysis.choose(data, request, scored=arguments.json)
    # Each file is written at once: a later step may fail, and the reader of a pipe may leave.
    if arguments.save:
        fit.save(arguments.save)
    with progress("checking and forecasting"):
        ahead = _analysis.forecast(fit, data, request, steps) if steps else None
        if ahead is not None and arguments.output:
            table = _analysis.forecast_table(ahead, list(data.counts.columns), request.level)
            _write_csv(table.reset_index(), arguments.output)
        checks = _analysis.diagnose(fit, request)
        results = _analysis.Results(request, data, comparison, fit, checks, ahead)
        text = (_fit_json if arguments.json else _fit_text).one_fit(results)
    print(text)
    if not fit.converged:
        raise CommandError("The search did not converge, so these estimates may be wrong.")


def _forecast_each(
    arguments: argparse.Namespace, request: Request, data: "Data", steps: int
) -> None:
    from inma._cli import _analysis, _fit_json, _fit_text

    table = _analysis.forecast_each(data, request, steps, arguments.jobs)
    if arguments.output:
        _write_csv(table, arguments.output)
    if arguments.json:
        print(_fit_json.many_series(request, data, table))
    else:
        print(_fit_text.many_series(request, data, table, arguments.output))
    if table["mean"].isna().all():
        raise CommandError("No series could be forecast; the notes say why.")


def _write_csv(table: "pd.DataFrame", path: Path) -> None:
    # A spreadsheet would run a name that starts like a formula.
    names = table["series"].str.replace(r"^(\s*[-=+@])", r"'\1", regex=True)
    Output(path).write(table.assign(series=names).to_csv(index=False, lineterminator="\n"))
