"""Strip a cell or a label of what is no part of its value."""

import re
import unicodedata

# The letters are Eurostat's flags. In their alphabetical order they spell no month.
_FLAG = (
    r" ?[*\u2020\u2021\u00a7\u00b9\u00b2\u00b3\u1d2c-\u1d5b\u2070-\u207e]|(?<=\d)[pre]"
    r"|\s+(?=[a-z])(b?c?d?e?f?n?p?r?u?|[sz])\b| ?\[[^][]*]| ?\((\w\w?|(note|prov|prel)[^()]*)\)"
)
_FLAGS = re.compile(rf"(?i)({_FLAG}){{1,4}}$")
_REMARKS = re.compile(rf"(?i)({_FLAG}| ?\([^()]*\)| (ytd|to date|prov\w*\.?)){{1,4}}$")
_LONGEST_MARKED = 90  # longer text is prose, on which these patterns would be slow


def plain(cell: str) -> str:
    """Fold letter case, full-width digits, unusual spaces and Excel's ="3" wrapper."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell)
    return cell.casefold().removeprefix("'").removeprefix("=").strip('"')


def unflagged(cell: str) -> str:
    """Drop the flags and footnote marks after a number, as in "153 p" and "153 [note 2]"."""
    return _FLAGS.sub("", cell) if _may_be_marked(cell) else cell


def without_remarks(cell: str) -> str:
    """Drop flags, and also any words in brackets, after a date."""
    return _REMARKS.sub("", cell) if _may_be_marked(cell) else cell


def _may_be_marked(cell: str) -> bool:
    return len(cell) < _LONGEST_MARKED and not cell[-1:].isdecimal()
