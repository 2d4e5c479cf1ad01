"""What ``inma fit`` writes for a reader: text for the terminal, and CSV for a spreadsheet."""

from collections.abc import Iterable
from pathlib import Path
from textwrap import TextWrapper, fill

import pandas as pd

from inma._cli import _sentences
from inma._cli._analysis import Results
from inma._cli._data import Data

_WIDTH = 88
_BULLET = TextWrapper(_WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)


def one_fit(results: Results) -> str:
    """Lay out the fits with their checks, then the conclusions, and last the forecast."""
    data, parts, comparison = results.data, results.parts, results.comparison
    blocks = [f"{data.request.data}: {data.describe()}"]
    ranking = [] if comparison is None else [_comparison(comparison)]
    if ranking and data.request.method != "ml":
        ranking.append("AIC and BIC assume --method ml, so this ranking is only a guide.")
    for part in parts:
        blocks += [f"== {part.data.names[0]}"] if parts[1:] else ranking
        verdict = fill(_sentences.trust(results, part), _WIDTH)
        faults = part.failed("reading") + _sentences.advice(part)
        blocks += [str(part.fit.summary()), _listed(verdict, faults)]
    if parts[1:]:
        blocks += ["== Both series", *(fill(s, _WIDTH) for s in _sentences.relation(results))]
        caveat = "These joint models have no season. --model forecasts with one of them."
        blocks += [*ranking, caveat] if ranking else []
    conclusions = {
        "Effects": _sentences.effects(results) + _sentences.exposure(results),
        "The latest counts": _sentences.unusual(results),
        "Backtest": _sentences.backtest(results),
    }
    blocks += [_listed(title, said) for title, said in conclusions.items() if said]
    if data.request.forecast:
        outlook, error = results.table("outlook"), max(p.ahead.monte_carlo_error for p in parts)
        shown = outlook if data.names[1:] else outlook.droplevel("series")
        blocks.append(_forecast(shown, data.request.level, _sentences.forecast(results), error))
    return "\n\n".join(blocks)


def many_series(data: Data, table: pd.DataFrame, written: Path | None) -> str:
    """Lay out the forecasts, unless a file has them, and then each note once."""
    done = table.dropna(subset="mean").set_index(["series", "period"])
    blocks, notes = [f"{data.request.data}: {data.describe()}"], []
    if written:
        blocks.append(f"Wrote the forecasts of {(done['step'] == 1).sum():,} series to {written}")
    elif len(done):
        blocks.append(_forecast(done.drop(columns=["step", "note"]), data.request.level))
    noted = table[(table["step"] == 1) & (table["note"] != "")]
    for note, names in noted.groupby("note", sort=False)["series"]:
        others = f" and {len(names) - 5:,} more" if len(names) > 5 else ""
        notes.append(f"{', '.join(names.head(5))}{others}: {note}")
    return "\n\n".join([*blocks, _listed("Notes", notes)] if notes else blocks)


def as_csv(table: pd.DataFrame) -> str:
    # A spreadsheet would run a name that starts like a formula.
    names = table["series"].str.replace(r"^(\s*[-=+@])", r"'\1", regex=True)
    return table.assign(series=names).to_csv(index=False, lineterminator="\n")


def _listed(title: str, sentences: Iterable[str]) -> str:
    return "\n".join([title, *map(_BULLET.fill, sentences)])


def _forecast(table: pd.DataFrame, level: float, said: Iterable[str] = (), error: float = 0) -> str:
    title = f"Forecast, with {100 * level:g}% intervals"
    title += f" (simulated; probabilities within about {error:.1g})" if error else ""
    figures = table.to_string(float_format="{:.2f}".format, index_names=False)
    return f"{_listed(title, said)}\n{figures}"


def _comparison(comparison: pd.DataFrame) -> str:
    fitted = comparison.dropna(subset="aic")
    width = max(map(len, fitted.index))
    lines = [
        f"Models by AIC, best first, on the same {fitted['nobs'].iloc[0]:,.0f} periods",
        f"{'':{width}}  {'parameters':>10} {'AIC':>9} {'BIC':>9}",
    ]
    for model, row in fitted.iterrows():
        figures = f"{row['parameters']:10.0f} {row['aic']:9.1f} {row['bic']:9.1f}"
        lines.append(f"{model!s:{width}}  {figures}  {row['note']}".rstrip())
    for reason, models in comparison.drop(fitted.index).groupby("note", sort=False):
        verb = "was" if len(models) == 1 else "were"
        line = f"{', '.join(models.index)} {verb} not fitted: {reason}"
        lines.append(fill(line, _WIDTH, subsequent_indent="  "))
    return "\n".join(lines)
