"""The arguments that ``inma fit`` and ``inma report`` share."""

import argparse
import math
from dataclasses import dataclass, field, fields
from typing import Any

from inma._base.limits import MAX_HORIZON
from inma._cli._options import number, option_adder, whole_number

# The horizon where a forecast is the point, and none was asked for.
STEPS = 6


@dataclass(frozen=True)
class Request:
    """What to analyse and how, as plain values that can be a notebook's parameters."""

    data: str
    reading: dict[str, Any] = field(default_factory=dict)
    models: list[str] = field(default_factory=list)
    method: str = "ml"
    exog: list[str] = field(default_factory=list)
    season: float | None = None
    trend: bool = False
    forecast: int = 0
    level: float = 0.9
    seed: int = 0
    exposure: list[str] = field(default_factory=list)
    each: bool = False
    backtest: int = 0

    @property
    def covariate_columns(self) -> list[str]:
        """The file's columns that a forecast needs future values of."""
        return list(dict.fromkeys(self.exog + self.exposure))

    @property
    def takes_pool(self) -> bool:
        """Whether the forecast comes from `inma.auto`."""
        return not self.models and self.method == "ml"

    @classmethod
    def from_arguments(cls, arguments: argparse.Namespace) -> "Request":
        from inma._reading import Options

        given = {name: value for name, value in vars(arguments).items() if value is not None}
        if "data" not in given:  # after --exposure, the file's name is taken for another column
            if len(given.get("exposure", ())) < 2:
                raise ValueError("Give a FILE of counts.")
            given["data"] = given["exposure"].pop()
        given["reading"] = {f.name: given[f.name] for f in fields(Options) if f.name in given}
        return cls(**{f.name: given[f.name] for f in fields(cls) if f.name in given})


def add_arguments(parser: argparse.ArgumentParser, forecast_help: str) -> None:
    """Add the file, the model, the forecast and the options of reading."""
    file_help = "a CSV, TSV, text or Excel file, or a name from `inma datasets`"
    parser.add_argument("data", nargs="?", metavar="FILE", help=file_help)
    add = option_adder(parser.add_argument)
    add("--columns NAME ...", "the columns of counts")
    model_help = 'a model such as "INMA(q=2)"; repeat it to compare your own list'
    add("--model TEXT", model_help, dest="models", action="append")
    parser.add_argument(
        "--method",
        type=str.lower,
        choices=["ml", "gmm", "emm", "pgf", "yw", "cls", "fgls"],
        help="the estimator (default: ml, exact maximum likelihood)",
    )
    add("--exog NAME ...", "columns of covariates")
    size_help = "a column that the counts grow with, such as population, or one for each series"
    add("--exposure NAME ...", size_help)
    add("--season PERIOD", "a cycle this long: 12 for months, 1 for none", type=_period)
    add("--trend", "add a log-linear trend")
    add("--forecast H", forecast_help, type=whole_number(0, MAX_HORIZON))
    add("--backtest N", "score forecasts of the last N periods", type=whole_number(0))
    add("--level LEVEL", "of the forecast intervals (default: 0.9)", type=_level)
    add("--seed SEED", "for whatever is simulated (default: 0)", type=whole_number(0))

    group = parser.add_argument_group("reading the file (an error says when one is needed)")
    add = option_adder(group.add_argument)
    time_help = "the column of dates, or a year and its parts; 'none' for the file's order"
    add("--time NAME ...", time_help)
    add("--date-order ORDER", "dmy, mdy or ymd, for dates such as 01/02/2024")
    add("--frequency PERIOD", "daily, weekly, monthly, quarterly or yearly, for uneven dates")
    add("--duplicates RULE", "sum or last, for several rows in one period")
    add("--missing TEXT ...", "further spellings of a missing count, such as -999")
    add("--decimal MARK", "'.' or ',', where 1.234 could also be above a thousand")
    add("--sheet NAME", "the sheet of a workbook")
    add("--encoding NAME", "the code page, such as cp1251")
    add("--where NAME=VALUE ...", "keep the rows that have this label in this column", type=_pair)
    add("--events", "each row is an event: count the rows of each period")
    add("--cumulative", "the counts are running totals: take their differences")
    year_help = "the month or week that begins a fiscal year; -N if named after its end"
    add("--year-start N", year_help, type=int)


def _pair(text: str) -> list[str]:
    if "=" not in text:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE, such as sex=F")
    return text.split("=", 1)


_level = number(float, lambda level: 0 < level < 1, "a number between 0 and 1, such as 0.95")
_period = number(
    float, lambda n: n == 1 or 2 <= n < math.inf, "a number of periods from 2, such as 12, or 1"
)
