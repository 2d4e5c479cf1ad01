"""Fit counts, check the fit, and forecast.

Each series is forecast by a weighted pool of models, which finds its seasons and follows
its level. For two series it also says how they are related. More than two, or any number
with --each, give one table of forecasts. With --model you choose the model yourself.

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
import signal
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from inma._cli._errors import CommandError
from inma._cli._options import option_adder, whole_number
from inma._cli._output import Output
from inma._cli._progress import note, progress
from inma._cli._request import STEPS, Request, add_arguments

if TYPE_CHECKING:
    from inma._cli._data import Data


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``inma fit``."""
    add_arguments(parser, f"forecast this many periods (default: none, or {STEPS} for a table)")
    add = option_adder(parser.add_argument)
    add("--json", "print the results as JSON")
    add("--save FIT.json", "save the fit or the pool for inma.load", type=Path)
    add("--each", "forecast each series on its own")
    add("--jobs N", "workers for --each", type=whole_number(1), default=1)
    add("-o/--output TABLE.csv", "write the forecasts as CSV", type=Path)


def execute(arguments: argparse.Namespace) -> None:
    """Fit, and print the results."""
    from inma._cli import _analysis, _data

    request = Request.from_arguments(arguments)
    for path, suffix in (arguments.save, ".json"), (arguments.output, ".csv"):
        if path:
            Output(path).check((suffix,), [request.data])
    data = _data.load(request)
    note(*data.notes)
    if data.takes_each and arguments.save:
        raise ValueError("--save keeps one fit. Choose one or two series with --columns.")
    if (data.takes_each or arguments.output) and not request.forecast:  # it is then the point
        data = replace(data, request=replace(request, forecast=max(data.default_steps, 1)))
    _analysis.check(data)
    (_forecast_each if data.takes_each else _fit_together)(arguments, data)


def _fit_together(arguments: argparse.Namespace, data: "Data") -> None:
    from inma._cli import _analysis, _fit_json, _fit_text

    with progress("fitting"):
        results = _analysis.analyse(data, scored=bool(arguments.json))
    # Each file is written at once: a later step may fail, and the reader of a pipe may leave.
    if arguments.save:
        if results.parts[1:] and results.comparison is None:
            raise ValueError(
                "No joint model could be fitted to save. Choose a series with --columns."
            )
        results.best.save(arguments.save)
        if results.parts[1:]:
            note(f"Saved the joint model {results.best.model!r}, not the two pools.")
    with progress("checking and forecasting"):
        if arguments.output:
            Output(arguments.output).write(_fit_text.as_csv(results.table("outlook").reset_index()))
        text = (_fit_json if arguments.json else _fit_text).one_fit(results)
    print(text)
    if not all(part.fit.converged for part in results.parts):
        raise CommandError("The search did not converge, so these estimates may be wrong.")


def _forecast_each(arguments: argparse.Namespace, data: "Data") -> None:
    from inma._cli import _analysis, _fit_json, _fit_text
    from inma._results.many import tabulate

    found, handler = [], signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        for each in _analysis.forecast_each(data, arguments.jobs):
            found.append(each)
    finally:  # a run that is interrupted keeps the series that it finished
        signal.signal(signal.SIGTERM, handler)
        if found:
            table = tabulate(data.counts, found).astype({"period": str})
            if arguments.output:
                Output(arguments.output).write(_fit_text.as_csv(table))
            if arguments.json:
                print(_fit_json.many_series(data, table))
            else:
                print(_fit_text.many_series(data, table, arguments.output))
    if table["mean"].isna().all():
        raise CommandError("No series could be forecast; the notes say why.")
