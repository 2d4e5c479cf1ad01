"""Compare the names of columns and series, and tell what a name says of its values."""

import re
import unicodedata
from collections.abc import Sequence

from inma._base.text import plain
from inma._reading.options import listing, quoted

_WORDS = {
    "year": "year yr yyyy fy jahr année annee año ano anno jaar år rok vuosi год 年",
    "quarter": "quarter qtr quartal trimestre kwartaal kvartal",
    "month": "month mon mm monat mois mes mês mese maand måned månad месяц 月",
    "week": "week wk epiweek kw woche kalenderwoche semaine semana settimana uke vecka uge 週",
    "day": "day dd tag jour día dia giorno dag",
    "period": "date datum fecha time timestamp period periode yearmonth yyyymm",
    "calendar": "weekday dow doy dayofweek wochentag",
    "row": "t id index idx row rownames obs observation unnamed #",
}
_ROLES = {word: role for role, words in _WORDS.items() for word in words.split()}
# "Day of month" and the like. Any other part of a period, such as "day of week", is "calendar".
_PARTS = {"day month": "day", "period month": "day", "week year": "week", "month year": "month"}
_QUALIFIERS = re.compile(
    r"0|no|nr|num|number|of|the|iso|epi|mmwr|calendar|fiscal|financial|start(ing)?|beginning"
    r"|end(ing)?|report(ing)?"
)
_TOTAL = re.compile(
    r"((grand|sub|annual|year|\d{4}) ?)?(total[set]?|totaal|sum|summe|somme|suma|gesamt"
    r"|insgesamt|all(?! other)|overall|mean|average|median|合計|итого)( .*|:)?"
)


def key(name: str) -> str:
    """Reduce a name to what matters in a comparison: "Type B" matches "type_b"."""
    return re.sub(r"[\s_.-]+", " ", plain(name)).strip()


def clean_name(label: str) -> str:
    """Even out the spaces, and drop the control codes that would garble a terminal."""
    label = unicodedata.normalize("NFC", label)
    label = re.sub(r"[\x00-\x1f\x7f-\x9f]|_x00[01][0-9A-F]_", " ", label)  # as Excel spells them
    return " ".join(label.removeprefix("# ").split())


def find(wanted: Sequence[str], names: Sequence[str], kind: str = "column") -> list[str]:
    """Match each name exactly or apart from case and spaces; "a,b" may stand for two."""
    found: list[str] = []
    for name in wanted:
        alike = (other for other in names if key(other) in (key(name), f"{kind} {name}"))
        if len(matches := [name] if name in names else list(alike)) == 1:
            found += matches
        elif "," in name:
            found += find([part for part in name.split(",") if part.strip()], names, kind)
        else:
            choice = f"choose from {listing(names, 40)}"
            raise ValueError(f"There is no {kind} {quoted(name)}; {choice}.")
    return found


def role(name: str) -> str | None:
    """Return what a name such as "Week no." says of its column. "Cases per week" says nothing."""
    words = [word for word in re.findall(r"\w+|#", key(name)) if not _QUALIFIERS.fullmatch(word)]
    roles = [_ROLES.get(word) for word in words]
    if not roles or None in roles:
        return None
    is_part = (len(roles) > 1 and "of" in key(name).split()) or roles == ["week", "day"]
    return _PARTS.get(f"{roles[0]} {roles[-1]}", "calendar") if is_part else roles[-1]


def names_a_time(name: str) -> bool:
    """Say whether a name is that of dates or periods. "id" only numbers the rows."""
    return role(name) not in (None, "row") or key(name) == "t"


def names_a_total(cell: str) -> bool:
    return not cell.isdecimal() and _TOTAL.fullmatch(cell.casefold()) is not None
