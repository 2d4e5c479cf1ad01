"""Tell apart the series of a table in long form by its columns of labels."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from inma._base.typing import Floats, Integers
from inma._reading.options import listing, quoted
from inma._reading.table import Table, clean_name, coded, names_a_total, sample
from inma._reading.values import is_number, key

_MOST_FOR_SUBTOTALS = 60  # series; the search for subtotals is cubic in their number


@dataclass(frozen=True)
class Groups:
    """Which series each row belongs to, and the labels that say so."""

    codes: Integers
    labels: dict[str, list[str]]  # by column, for each series

    @classmethod
    def of(cls, table: Table, names: Sequence[str]) -> "Groups":
        codes = combined([coded(table.columns[name])[0] for name in names], len(table.numbers))
        first = np.unique(codes, return_index=True)[1].tolist()
        return cls(codes, {name: [table.columns[name][i] for i in first] for name in names})

    @property
    def size(self) -> int:
        return int(self.codes.max()) + 1

    def names(self) -> list[str]:
        rows = zip(*self.labels.values(), strict=True)
        return [clean_name(" ".join(row)) or "(blank)" for row in rows] or [""]

    def rows(self) -> list[Integers]:
        order = np.argsort(self.codes, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.codes))[:-1])


def combined(columns: Iterable[Integers], length: int) -> Integers:
    """Number the distinct rows of several columns of codes, in their order."""
    codes = np.zeros(length, dtype=np.int64)
    for column in columns:
        codes = pd.factorize(codes * (int(column.max()) + 1) + column)[0].astype(np.int64)
    return codes


def rows_where(table: Table, where: Sequence[tuple[str, str]]) -> Integers:
    """Return the rows that have, in each column that is named, one of the values given for it."""
    matches: dict[str, list[int]] = {}
    columns = {name: coded(table.columns[name]) for name in table.find([n for n, _ in where])}
    for wanted, label in where:
        name = table.find([wanted])[0]
        distinct = columns[name][1]
        found = [i for i, cell in enumerate(distinct) if cell == label]
        found = found or [i for i, cell in enumerate(distinct) if key(cell) == key(label)]
        if not found:
            raise ValueError(
                f"No row has {quoted(label)} in {quoted(name)}; choose from "
                f"{listing(distinct, 40)}."
            )
        matches.setdefault(name, []).extend(found)
    kept = np.ones(len(table.numbers), dtype=bool)
    for name, codes in matches.items():
        kept &= np.isin(columns[name][0], codes)
    if not kept.any():
        raise ValueError(f"No row has all of {listing([f'{n}={v}' for n, v in where])}.")
    return np.flatnonzero(kept)


def telling_columns(table: Table, times: Integers, free: list[str], has_counts: bool) -> list[str]:
    """Find the columns that tell apart the rows of each period; none if nothing does.

    Unless ``has_counts``, one column of numbers among the free ones must be left over.
    """
    rows, times = len(times), combined([times], len(times))
    periods = int(times.max()) + 1
    if periods > 0.75 * rows:
        return []
    numeric = [n for n in free if np.mean(list(map(is_number, sample(table.columns[n])))) > 0.9]
    codes = {name: coded(table.columns[name])[0] for name in free}
    variety = {name: int(column.max()) + 1 for name, column in codes.items()}
    # Numbers are more often counts than codes, so a code must turn up in most periods.
    usable = [n for n in free if variety[n] * (periods / 2 if n in numeric else 2) <= rows]
    if len(free) == 1 and not has_counts:
        return []

    def repeats(names: list[str]) -> int:
        return rows - int(combined([times, *map(codes.__getitem__, names)], rows).max()) - 1

    def is_telling(names: list[str], exactly: bool) -> bool:
        """The details of events differ too, but they repeat about as often as chance has it."""
        sizes, shares = (
            np.bincount(times),
            np.bincount(combined(map(codes.__getitem__, names), rows)),
        )
        by_chance = np.sum(sizes * (sizes - 1) / 2) * np.sum((shares / rows) ** 2)
        if by_chance >= 4:
            return bool(repeats(names) <= (0 if exactly else min(by_chance, rows) / 10))
        room = rows if set(names) & set(numeric) else 2 * rows
        return repeats(names) == 0 and periods * len(shares) <= room

    if single := [name for name in usable if is_telling([name], exactly=True)][:1]:
        return single
    chosen: list[str] = []
    for name in sorted(usable, key=lambda name: variety[name] * (name in numeric)):
        if repeats(chosen) - repeats([*chosen, name]) >= (rows / 10 if name in numeric else 3):
            chosen.append(name)
    for name in reversed(chosen):
        if repeats(rest := [other for other in chosen if other != name]) == repeats(chosen):
            chosen = rest
    return [name for name in free if name in chosen] if is_telling(chosen, exactly=False) else []


def totals(groups: Groups, times: Integers, values: Floats) -> dict[str, str]:
    """Return, for each column of labels that has one, the label whose counts add up others."""
    found = {}
    members = {name: coded(column) for name, column in groups.labels.items()}
    for name, (codes, labels) in members.items():
        others = [column[groups.codes] for other, (column, _) in members.items() if other != name]
        cells = combined([times, *others], len(times))
        if (total := total_among(labels, codes[groups.codes], cells, values)) is not None:
            found[name] = total
    return found


def halves(groups: Groups, values: Floats) -> dict[str, str]:
    """Return the labels that hold about half of all counts, as an inexact total does."""
    found = {}
    for name, column in groups.labels.items():
        codes, labels = coded(column)
        sizes = np.bincount(codes[groups.codes], np.nan_to_num(values))
        if len(labels) > 3 and 0.45 * sizes.sum() < sizes.max() < 0.6 * sizes.sum():
            found[name] = labels[int(sizes.argmax())]
    return found


def total_among(names: list[str], members: Integers, cells: Integers, values: Floats) -> str | None:
    """Find a member that is, in cell after cell, the sum of others. An absent value is 0."""
    unknown = np.bincount(cells, np.isnan(values)) > 0
    values = np.nan_to_num(values)
    sizes = np.bincount(members, values, len(names))
    top = int(sizes.argmax())
    largest = np.bincount(cells, values * (members == top))
    rest = np.bincount(cells, values) - largest
    # Suppressed and rounded parts do not quite add up, so a name counts as evidence too.
    if len(names) > 1 and names_a_total(names[top]) and sizes[top] >= 0.1 * sizes.sum():
        return names[top]
    telling = ~unknown & (largest + rest > 0)
    if (
        len(names) < 3
        or np.sum(sizes == sizes[top]) > 1
        or telling.sum() < 4
        or not largest[telling].any()
    ):
        return None
    levels = round(rest[telling].sum() / largest[telling].sum())  # districts, and their regions too
    if levels and np.mean(rest[telling] == levels * largest[telling]) >= 0.9:
        return names[top]
    if len(names) > _MOST_FOR_SUBTOTALS:
        return None
    some = np.flatnonzero(telling)[:1000]
    inside = np.isin(cells, some)
    table = np.zeros((len(some), len(names)))
    table[np.searchsorted(some, cells[inside]), members[inside]] = values[inside]
    order = np.argsort(sizes)
    subtotal = _sum_of_earlier(table[:, order])
    return None if subtotal is None else names[order[subtotal]]


def _sum_of_earlier(table: Floats) -> int | None:
    """Return the last column that is the sum of two or more before it."""
    if len(table) < table.shape[1] + 4:
        return None
    dependent = np.abs(np.diag(np.linalg.qr(table, mode="r"))) < 1e-9 * table.max()
    for j in np.flatnonzero(dependent & ((table > 0).sum(axis=0) >= 8))[::-1]:
        basis = table[:, :j][:, ~dependent[:j]]
        terms = np.linalg.lstsq(basis, table[:, j])[0].round()
        if terms.sum() >= 2 and np.isin(terms, (0, 1)).all():
            return int(j)
    return None
