"""The one look of every figure, with installed fonts for letters that matplotlib's own lacks."""

from contextlib import suppress
from functools import cache
from typing import Any

from matplotlib import font_manager, rcsetup
from matplotlib.figure import FigureBase
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"

RC_PARAMS: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.prop_cycle": rcsetup.cycler(color=PALETTE),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "figure.constrained_layout.use": True,
    "figure.facecolor": "white",
    "figure.figsize": (7.5, 3.2),
    "font.size": 9.5,
    "grid.color": "#E6E6E6",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
}


def add_fonts(figure: FigureBase) -> None:
    """Give each text of a figure the further fonts that it needs, after its own."""
    for text in figure.findobj(Text):
        if not text.get_text().isascii():
            font = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
            letters = {letter for letter in text.get_text() if letter > "~"}
            if lacking := frozenset(c for c in letters if not font.get_char_index(ord(c))):
                families = [*text.get_fontfamily(), *_families(lacking)]
                text.set_fontfamily(list(dict.fromkeys(families)))


@cache
def _families(letters: frozenset[str]) -> list[str]:
    # matplotlib's list of fonts is cached, and lacks those that were installed later.
    listed = {font.fname for font in font_manager.fontManager.ttflist}
    held: dict[str, set[str]] = {}
    for path in sorted(listed.union(font_manager.findSystemFonts())):
        with suppress(OSError, RuntimeError):  # a file that is gone, damaged or only bitmaps
            font = FT2Font(path)
            found = {letter for letter in letters if font.get_char_index(ord(letter))}
            if found and "lastresort" not in font.family_name.lower().replace(" ", ""):  # all boxes
                if path not in listed:
                    font_manager.fontManager.addfont(path)
                held[font.family_name] = found
    families, left = [], set(letters)
    for family in sorted(held, key=lambda family: -len(held[family])):
        if left & held[family]:
            families.append(family)
            left -= held[family]
    return families
