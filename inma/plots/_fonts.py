"""Find installed fonts for the letters that matplotlib's own font lacks, such as Japanese."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import FigureBase
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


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
