"""Row labels for the tables of a study."""

from collections.abc import Hashable, Sequence

import pandas as pd


def ordered_index(rows: Sequence[tuple[Hashable, ...]], names: list[str]) -> pd.MultiIndex:
    """Label rows in the order given. With sorted levels, pandas would warn at each look-up."""
    codes, levels = zip(
        *(pd.Series(level).factorize() for level in zip(*rows, strict=True)), strict=True
    )
    return pd.MultiIndex(levels, codes, names=names)
