"""Finds the names that are asked for among a table's headings."""

import re
from collections.abc import Mapping, Sequence

from drivers.files.errors import InputError
from drivers.files.spelling import suggestion
from drivers.files.tables import units
from drivers.files.tables.cells import Row
from drivers.files.tables.headings import Heading, heading_of, key

_TIME_HEADINGS = (
    ("time", "t", "time_s", "time_ms", "timestamp", "timestamps", "elapsed time", "date time", "zeit"),
    ("elapsed", "device time", "log time", "rel time", "recorder time", "uhrzeit", "messzeit", "zeitstempel"),
)
"""The second row counts where none of the first is there."""
_BY_NUMBER = re.compile(r"#[0-9]{1,6}")
_RIVALS_SHOWN = 5


class Names:
    """The columns to look for. `mapped` has the file's word for a name: a heading, "#3", or "" for none."""

    def __init__(
        self,
        required: Sequence[str],
        optional: Sequence[str],
        mapped: Mapping[str, str],
        *,
        time: str = "time",
        texts: Sequence[str] = (),
        durations: Sequence[str] = (),
        usual: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        """`usual` has the headings by which an optional name is found. Of several, the first counts."""
        self.required = tuple(required)
        self.names = (*required, *optional)
        self.telling: Sequence[str] = self.required
        """The columns in which a last row must be a statistic of the others to pass for a summary."""
        self.mapped = mapped
        self.time = time
        self.texts = tuple(texts)
        self.durations = tuple(durations)
        """These may be written as a clock shows them, as the time may."""
        self._usual = {name: list(map(key, it)) for name, it in (usual or {}).items() if name not in mapped}
        spellings = [mapped.get(name, name) for name in required]
        self.sought = {key(it) for it in spellings if it and not _BY_NUMBER.fullmatch(it)}
        self.has_numbers = any(map(_BY_NUMBER.fullmatch, mapped.values()))
        """Whether some column is asked for by its number."""

    @property
    def seeks_time(self) -> bool:
        """Whether the time is wanted, and it is left to us to find it."""
        return self.time in self.names and self.time not in self.mapped

    def score(self, cells: Sequence[object]) -> int:
        """How many of the required names a row holds."""
        headings = [heading_of(cell) for cell in cells if isinstance(cell, str)]
        return len(self.sought.intersection(it for one in headings for it in one.keys | one.loose_keys))

    def find(self, headings: Sequence[Heading], without: str = "") -> dict[str, int]:
        """The place of each column that is there. Raises `InputError` with all that is missing or unclear."""
        places: dict[str, int] = {}
        problems: list[str] = []
        for name in sorted(self.names, key=lambda name: name not in self.mapped):
            if name == without or self.mapped.get(name) == "":
                continue
            found = self.candidates(name, headings)
            if name not in self.mapped:
                found = [place for place in found if place not in places.values()]
            if len(found) == 1 or (name == self.time and len({headings[it].text for it in found}) == 1):
                places[name] = found[0]
            elif found:
                problems.append(self._unclear(name, {place + 1: headings[place] for place in found}))
            elif name in self.required or name in self.mapped:
                problems.append(self._missing(name, headings))
        if problems:
            raise InputError("\n".join(problems))
        return {name: places[name] for name in self.names if name in places}

    def candidates(self, name: str, headings: Sequence[Heading]) -> list[int]:
        spelling = self.mapped.get(name, name)
        if _BY_NUMBER.fullmatch(spelling):
            return [place for place in [int(spelling[1:]) - 1] if 0 <= place < len(headings)]
        exact = [place for place, it in enumerate(headings) if it.text == spelling]
        if name in self.mapped and exact:
            return exact
        others = set() if name in self.mapped else set(self.names) - {name, *self.mapped}
        free = {place: it for place, it in enumerate(headings) if it.text not in others}
        if name == self.time and self.seeks_time:
            # "T [°C]" is a temperature.
            free = {n: it for n, it in free.items() if units.is_time(it.unit) or not units.is_known(it.unit)}
            usual, rarer = ({*map(key, row)} for row in _TIME_HEADINGS)
            return [n for n, it in free.items() if usual & it.keys] or [
                n for n, it in free.items() if rarer & it.keys
            ][:1]
        if name in self._usual:
            return self._usual_place(name, free)
        close = [place for place, it in free.items() if key(spelling) in it.keys]
        if close or name not in self.required:
            return close
        return [place for place, it in free.items() if key(spelling) in it.loose_keys]

    def _usual_place(self, name: str, headings: Mapping[int, Heading]) -> list[int]:
        filled = {place: it.keys | it.loose_keys for place, it in headings.items() if not it.is_empty}
        return [place for usual in self._usual[name] for place, keys in filled.items() if usual in keys][:1]

    def respelled(self, block: list[Row], places: Mapping[str, int]) -> list[Row]:
        """The rows, with numbers for any words that stand for one."""
        return block

    def how_to_choose(self, name: str, number: int) -> str:
        return "rename all but one"

    def how_to_name(self, name: str) -> str:
        return "give one that heading"

    def how_to_number(self, name: str) -> str:
        return "write the names in one row above the numbers"

    def _unclear(self, name: str, rivals: Mapping[int, Heading]) -> str:
        shown = [f'"{it.text}" (#{n}{it.detail and ", "}{it.detail})' for n, it in rivals.items()]
        advice = self.how_to_choose(name, min(rivals, key=lambda number: rivals[number].is_empty))
        return f"{name} matches {' and '.join(shown[:_RIVALS_SHOWN])}; {advice}"

    def _missing(self, name: str, headings: Sequence[Heading]) -> str:
        spelling = self.mapped.get(name, name)
        hint = suggestion(spelling, [it.text for it in headings if it.text])
        hint = hint if len(hint) < 400 else f"{hint[:400]} ..."
        return f'there is no column "{spelling}"; {self.how_to_name(name)}; {hint}'
