"""The columns that a trace or a table of modes may have, and the words that stand among their numbers."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from controller.campaign.campaign import Campaign
from controller.campaign.cycle import DURATION, TIME, WEIGHT
from controller.campaign.stopped import engine_speed_of
from drivers.files.tables import units
from drivers.files.tables.cells import Cell, Row, says_no_value
from drivers.files.tables.headings import Heading
from drivers.files.tables.names import Names

MODE = "mode"
MOTORING = -np.inf
_USUAL = {
    WEIGHT: (
        *("weight", "weights", "weighting", "weighting factor", "weight factor", "mode weight", "wf"),
        *("gewichtung", "gewichtungsfaktor", "wichtung", "wichtungsfaktor", "gewicht"),
        *("time share", "share", "time fraction", "fraction", "zeitanteil", "anteil", "% time", "time %"),
    ),
    DURATION: (
        *("duration", "mode duration", "mode length", "mode time", "time in mode", "time at mode"),
        *("hold time", "length", "seconds in mode", "dauer", "haltezeit", "verweilzeit", "prüfdauer"),
    ),
    MODE: (
        *("mode", "mode no", "mode nr", "mode number", "mode #", "test mode", "rmc mode", "modus"),
        *("stufe", "prüfphase", "operating point", "betriebspunkt"),
    ),
}
_UNITS_AS_TIME = {"seconds", "sec", "secs", "sekunden"}
_MOTORING = re.compile(r"\(?m\)?|motor(?:ing|ed)|overrun|schub|schlepp\w*", re.IGNORECASE)
_BEYOND_NUMBERS = re.compile(r"[^-+0-9.,eE ]")


class TraceNames(Names):
    def __init__(self, campaign: Campaign, names: Sequence[str], mapped: Mapping[str, str]) -> None:
        conditions = {it: campaign.conditions[it] for it in names}
        usual = {name: it for name, it in _USUAL.items() if name not in conditions}
        optional = [it for it in (TIME, *usual) if it not in conditions]
        super().__init__(
            list(conditions),
            optional,
            mapped,
            texts=[MODE] * (MODE in usual),
            durations=[DURATION] * (DURATION in usual),
            usual=usual,
        )
        self.telling = self.names
        self.speed = engine_speed_of(campaign)
        self._percentages = {WEIGHT, *(name for name, it in conditions.items() if units.agree(it.unit, "%"))}

    def candidates(self, name: str, headings: Sequence[Heading]) -> list[int]:
        found = super().candidates(name, headings)
        if found or name in (*self.mapped, *self.required):
            return found
        if name == TIME:
            return [place for place, it in enumerate(headings) if it.keys & _UNITS_AS_TIME][:1]
        shares = [place for place, it in enumerate(headings) if name == WEIGHT and units.is_share(it.unit)]
        return [place for place in shares if headings[place].keys & {"time", "zeit"}][:1]

    def respelled(self, block: list[Row], places: Mapping[str, int]) -> list[Row]:
        for name in (it for it in (*self.required, WEIGHT) if it in places):
            at = places[name]
            if _BEYOND_NUMBERS.search("".join([str(cells[at]) for _, cells in block])):
                block = [
                    (line, [*cells[:at], self._plain(name, cells[at]), *cells[at + 1 :]])
                    for line, cells in block
                ]
        return block

    def how_to_name(self, name: str) -> str:
        return f'name its heading, as in cycle.columns = {{ {name} = "HEADING" }}'

    def _plain(self, name: str, cell: Cell) -> Cell:
        if not isinstance(cell, str) or not _BEYOND_NUMBERS.search(cell):
            return cell
        if name in self.required and name != self.speed and _MOTORING.fullmatch(cell.strip()):
            return MOTORING
        if says_no_value(cell):
            return ""
        return cell.rstrip().removesuffix("%") if name in self._percentages else cell
