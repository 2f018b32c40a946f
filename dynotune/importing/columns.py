"""Finds the campaign's names among a log's headings."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from controller.campaign import Campaign
from controller.errors import InputError, suggestion

_TIME_HEADINGS = (
    "time",
    "t",
    "time_s",
    "time_ms",
    "timestamp",
    "timestamps",
    "elapsed time",
    "date time",
    "zeit",
)
_WITH_UNIT = re.compile(r"(.+?) ?(?:\((.*)\)|\[([^\[\]]*)\]| / (.+))")
_WIDE_BRACKETS = str.maketrans("（）［］", "()[]")
_LONGEST_HEADING = 300


def _key(name: str) -> str:
    return re.sub(r"[\s_.\-'\u200b\ufeff]", "", unicodedata.normalize("NFKC", name).casefold())


@dataclass(frozen=True)
class Heading:
    """A column's title, which may end in a unit: "Speed (rpm)", "Speed [rpm]" or "Speed / rpm"."""

    text: str
    name: str
    unit: str = ""

    @classmethod
    def of(cls, cell: object) -> Self:
        text = " ".join(str(cell)[:_LONGEST_HEADING].split()).lstrip("#\ufeff ")
        if parts := _WITH_UNIT.fullmatch(text.translate(_WIDE_BRACKETS)):
            return cls(text, parts[1], parts[2] or parts[3] or parts[4] or "")
        return cls(text, text)

    @cached_property
    def keys(self) -> set[str]:
        return {_key(self.text), _key(self.name)} - {""}


class Wanted:
    """The columns to look for. Beside the campaign's own, these are the time and those of our export."""

    def __init__(self, campaign: Campaign, mapped: Mapping[str, str]) -> None:
        self.settings = tuple(
            it for it in (*campaign.conditions, *campaign.actuators) if it not in campaign.aims
        )
        self.channels = tuple(campaign.channel_keys)
        self.required = (*self.settings, *self.channels)
        self.time, self.status, self.note, self.outlier = map(
            self._free, ("time", "status", "note", "outlier")
        )
        self.texts = (self.status, self.note, self.outlier)
        self.sems = {name: self._free(f"{name}_sem") for name in self.channels}
        self.reached = {name: self._free(f"{name}_at_limit") for name in self.settings}
        self.names = (
            *self.required,
            self.time,
            *self.texts,
            *self.sems.values(),
            *self.reached.values(),
        )
        self.mapped = mapped
        for name, column in mapped.items():
            if name in campaign.aims:
                raise InputError(
                    f"--map {name}={column}: it follows from {campaign.aims[name]}; map that instead"
                )
            if name not in self.names:
                hint = suggestion(name, (*self.required, self.time, self.status))
                raise InputError(f'--map {name}={column}: the campaign has no "{name}"; {hint}')
            if not column and name in self.settings:
                raise InputError(f"--map {name}=: a point needs every setting; name its column")
        self._sought = {_key(mapped.get(name, name)) for name in self.required}

    def _free(self, name: str) -> str:
        """As in the export, the user's names come first."""
        return self._free(f"{name}_") if name in self.required else name

    def score(self, cells: Sequence[object]) -> int:
        """How many of the campaign's names a row holds."""
        keys = (key for cell in cells if isinstance(cell, str) for key in Heading.of(cell).keys)
        return len(self._sought.intersection(keys))

    def find(self, headings: Sequence[Heading], without: str = "") -> dict[str, int]:
        """The place of each column that is there. Raises `InputError` with all that is missing or unclear."""
        places: dict[str, int] = {}
        problems: list[str] = []
        for name in sorted(self.names, key=lambda name: name not in self.mapped):
            if name == without or self.mapped.get(name) == "":
                continue
            found = self._candidates(name, headings)
            if name not in self.mapped:
                found = [place for place in found if place not in places.values()]
            if len(found) == 1:
                places[name] = found[0]
            elif found:
                rivals = " and ".join(f'"{headings[place].text}" (#{place + 1})' for place in found[:5])
                problems.append(f"{name} matches {rivals}; choose, as in --map '{name}=#{found[0] + 1}'")
            elif name in self.required or name in self.mapped:
                problems.append(self._missing(name, headings))
        if problems:
            raise InputError("\n".join(problems))
        return {name: places[name] for name in self.names if name in places}

    def _candidates(self, name: str, headings: Sequence[Heading]) -> list[int]:
        spelling = self.mapped.get(name, name)
        if re.fullmatch(r"#[0-9]{1,6}", spelling):
            return [place for place in [int(spelling[1:]) - 1] if 0 <= place < len(headings)]
        exact = [place for place, it in enumerate(headings) if it.text == spelling]
        if name in self.mapped and exact:
            return exact
        guessing_time = name == self.time and name not in self.mapped
        keys = set(map(_key, _TIME_HEADINGS if guessing_time else [spelling]))
        others = set() if name in self.mapped else set(self.names) - {name, *self.mapped}
        return [place for place, it in enumerate(headings) if keys & it.keys and it.text not in others]

    def _missing(self, name: str, headings: Sequence[Heading]) -> str:
        spelling = self.mapped.get(name, name)
        hint = suggestion(spelling, [it.text for it in headings if it.text])
        hint = hint if len(hint) < 400 else f"{hint[:400]} ..."
        without = "" if name in self.settings else f", or do without it by --map {name}="
        return f'there is no column "{spelling}"; name it with --map {name}=COLUMN{without}; {hint}'
