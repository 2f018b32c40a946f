"""A column's title, taken apart into its name, its unit and what a tool has added."""

import functools
import re
import unicodedata
from dataclasses import dataclass

from drivers.files.tables import units

_WIDE_BRACKETS = str.maketrans("（）［］", "()[]")
_OPENING = {")": "(", "]": "[", "}": "{"}
_LONGEST_HEADING = 300
_QUALIFIER = re.compile(
    r"(?:bank|cyl|cylinder|zyl|zylinder|sensor|ch|channel|kanal|b|#)?[ .#]*[0-9][0-9, ]*(?:s[0-9])?"
    r"|set|setpoint|demand|act|actual|measured|soll|ist|mean|avg|average|mittel|raw|filtered|corrected",
    re.IGNORECASE,
)
_WORDS = re.compile(r"(?=.*[^\W\d]{4})[\w .,#-]+")
_SPREAD = re.compile(r"sd|std|st ?d?[ .]*dev\.?|sem|sigma|σ|var|cov|max", re.IGNORECASE)
_DEVICE_FIRST = re.compile(r"([A-Za-z][\w .:]*)(?:\.|:) ?([A-Za-z_].*)")
_BEFORE_BARE_UNIT = re.compile(r" in |, ?|[ _/]")


def key(name: str) -> str:
    """What is left of a name without its case, spaces and punctuation."""
    return re.sub(r"[\s_.\-'\u200b\ufeff]", "", unicodedata.normalize("NFKC", name).casefold())


@dataclass(frozen=True)
class Heading:
    text: str
    unit: str = ""
    keys: frozenset[str] = frozenset()
    """Of the whole text, and of the text without its unit or INCA's device."""
    loose_keys: frozenset[str] = frozenset()
    """Of the name alone. These count where no heading has the name among its `keys`."""
    detail: str = ""
    """What tells it from another of the same name."""
    is_empty: bool = False

    def unit_for(self, name: str) -> str:
        """None if what looks like a unit is part of the name that was asked for."""
        return "" if key(self.text) == key(name) else self.unit


def heading_of(cell: object) -> Heading:
    r"""Reads "Speed (rpm)", "Speed / rpm", "Speed(Shaft 1)[rpm]", "Speed\ETK:1" and "ECU::Speed"."""
    return _parse(" ".join(str(cell)[:_LONGEST_HEADING].split()).lstrip("#\ufeff "))


def is_qualifier(text: str) -> bool:
    """Whether it says which sensor is meant, where a unit might stand."""
    return text != "1" and bool(_QUALIFIER.fullmatch(text))


@functools.lru_cache(4096)
def _parse(text: str) -> Heading:
    name, brackets = text.translate(_WIDE_BRACKETS), []
    names = [text]
    for _ in range(2):  # The unit may stand on either side of INCA's device.
        while parts := _last_bracket(name):
            name, inside = parts
            if _SPREAD.fullmatch(inside):  # No reading, but a statistic of one.
                return Heading(text, keys=frozenset(map(key, names)))
            brackets.append(inside)
            names.append(name)
        if "\\" in name:
            name = name.partition("\\")[0].strip()
            names.insert(1, name)
    stated = [it for it in brackets if units.is_known(it) or not (is_qualifier(it) or _WORDS.fullmatch(it))]
    unit = next(filter(units.is_known, stated), stated[0] if stated else "")
    if not unit and " / " in name:
        name, _, unit = name.partition(" / ")
        names.append(name)
    close = names[: 3 if "\\" in text else 2]
    if not unit and (bare := _bare_unit(name)):
        name, unit = bare
        names.append(name)
    if (device := _DEVICE_FIRST.fullmatch(name)) and not _SPREAD.fullmatch(device[1]):
        names.append(device[2])
    return Heading(text, unit, frozenset(map(key, close)) - {""}, frozenset(map(key, names)) - {""})


def _last_bracket(text: str) -> tuple[str, str] | None:
    """What stands before the bracket that ends the text, and what stands in it."""
    if (opening := _OPENING.get(text[-1:])) is None:
        return None
    depth = 0
    for place in range(len(text) - 1, 0, -1):
        depth += (text[place] == text[-1]) - (text[place] == opening)
        if not depth:
            return text[:place].rstrip(), text[place + 1 : -1].strip()
    return None


def _bare_unit(text: str) -> tuple[str, str] | None:
    """As in "t_exh in °C" or "t_exh_degC". One letter, "min" or "ratio" is as likely a part of the name."""
    for gap in _BEFORE_BARE_UNIT.finditer(text, 1):
        unit = text[gap.end() :]
        is_clear = not unit.isalnum() or (len(unit) > 1 and units.has_spellings(unit))
        if is_clear and units.is_known(unit) and units.canonical(unit) not in ("min", "1", "d", "h", "°ca"):
            return text[: gap.start()], unit
    return None
