"""Write one HTML page on a file of counts: what to expect, how far to trust it, and the
details behind that. The models are those of `inma fit`. More than two series get one table.

The page needs no other file and no network. The command needs the book extra.

examples:
  inma report cases.xlsx
  inma report polio --season 12 --trend --forecast 3 --output polio.html

To forecast with --exog or --exposure, end the file with rows that have those columns
but no count.
"""

import argparse
import os
from dataclasses import asdict, replace
from pathlib import Path

from inma._cli._errors import require_extra
from inma._cli._output import PAGE, Output
from inma._cli._progress import note, progress
from inma._cli._request import STEPS, Request, add_arguments

_TEMPLATE = Path(__file__).with_name("report_notebook.md")
_BACKTEST = 24  # periods, unless the user asks for others


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``inma report``."""
    add_arguments(parser, f"forecast this many periods (default: {STEPS}; 0 for none)")
    output_help = "the page to write (default: FILE-report.html in the current folder)"
    parser.add_argument("-o", "--output", type=Path, metavar="PAGE.html", help=output_help)


def execute(arguments: argparse.Namespace) -> None:
    """Check the request here, where errors come at once, and then run the notebook."""
    require_extra("book", "inma report")
    from inma._cli import _analysis, _data

    request = Request.from_arguments(arguments)
    default = Path(f"{Path(request.data).stem}-report.html")
    page = Output(arguments.output or default, is_named=bool(arguments.output))
    page.check(PAGE, [request.data])
    if os.path.exists(request.data) and Path(request.data).is_fifo():
        raise ValueError(f"{request.data} is a pipe, which can be read only once. Give a file.")
    data = _data.load(request)
    note(*data.notes)
    steps = data.default_steps if arguments.forecast is None else arguments.forecast
    if data.takes_each:
        request = replace(request, forecast=max(steps, 1))
    else:
        backtest = request.backtest or min(len(data.counts) // 4, _BACKTEST)
        request = replace(request, forecast=steps, backtest=backtest)
    _analysis.check(replace(data, request=request))
    with progress("writing the report"):
        text = _page(request, len(data.names), len(data.counts) <= _analysis.CHECKED)
    page.write(text)
    print(f"Wrote {page.path}")


def _page(request: Request, n_series: int, is_all_checked: bool) -> str:
    import jupytext

    from inma._cli import _notebooks
    from inma.book._page import render

    # A cell tagged with one of these words is kept only if it applies.
    applies = {
        "many": n_series > 2,
        "few": n_series <= 2,
        "all-checked": is_all_checked,  # the figure of the checks would cover every count
        "pool": request.takes_pool,
        "two-pools": request.takes_pool and n_series == 2,
        "one-model": not request.takes_pool,
        "comparison": len(request.models) != 1 and not request.takes_pool,
        "forecast": bool(request.forecast),
        "no-covariates-ahead": bool(request.covariate_columns) and not request.forecast,
    }
    notebook = jupytext.read(_TEMPLATE, fmt="md:myst")
    unwanted = {tag for tag, is_true in applies.items() if not is_true}
    notebook.cells = [c for c in notebook.cells if unwanted.isdisjoint(c.metadata.get("tags", ()))]
    executed = _notebooks.execute(notebook, asdict(request))
    for cell in executed.cells:
        if cell.cell_type == "code":
            cell.metadata.tags = ["remove-input", "remove-stderr"]
    return render(executed)
