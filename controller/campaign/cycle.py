"""`[cycle]` and `[cycles.NAME]`: how much each cell of a map counts, and what is asked of the weighted
means."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from controller.campaign.actuators import Condition
from controller.campaign.bounds import Bounds
from controller.campaign.names import Name
from drivers.bench import Table
from drivers.files.spelling import suggestion

MAX_CELLS = 256
TIME, WEIGHT, DURATION = "time", "weight", "duration"
KM = "km"


@dataclass(frozen=True)
class TimeShares:
    """A trace's time, shared out among the cells."""

    axes: Mapping[str, Sequence[float]]
    weights: Sequence[float]
    """In the order of `Campaign.cells`. They add up to 1."""
    notes: Sequence[str]
    duration_s: float | None = None
    """For which the engine ran, if the trace tells."""


class Cap(Bounds):
    """On a channel's weighted mean; or on that `per` kilometre, or per the weighted mean of another
    channel."""

    per: str | None = Field(default=None, min_length=1, max_length=128)

    @property
    def divisor(self) -> str | None:
        """The other channel."""
        return None if self.per == KM else self.per


class Cycle(Table):
    """The operating points as a weighted list, or as a file of the conditions over time."""

    cells: list[dict[str, float]] | None = Field(default=None, min_length=1, max_length=MAX_CELLS)
    trace: str | None = Field(default=None, min_length=1, pattern=r"^[^\x00]*$")
    columns: dict[str, str | float] = Field(default_factory=dict)
    """The trace's heading for a condition, the time, the weight or the duration. "" says that it has none.
    A number is the value of a condition that the trace lacks."""
    gap_s: PositiveFloat | None = None
    """A longer time between two rows of the trace does not count. By default, the trace shows it."""
    constraints: dict[Name, Cap] = Field(default_factory=dict)
    weight: NonNegativeFloat = 1.0
    """Its share in the objective, among several cycles."""
    distance_km: PositiveFloat | None = None
    duration_s: PositiveFloat | None = None
    """By default, that of the trace."""

    @property
    def headings(self) -> dict[str, str]:
        return {name: it for name, it in self.columns.items() if isinstance(it, str)}

    def weights_of(self, cells: Sequence[Mapping[str, float]]) -> list[float]:
        """The listed weights as shares of their sum; 0 for a cell that is not listed."""
        listed = {tuple(it[name] for name in cells[0]): it.get(WEIGHT, 1.0) for it in self.cells or ()}
        most = max(listed.values())
        total = math.fsum(it / most for it in listed.values())
        return [listed.get(tuple(it.values()), 0.0) / most / total for it in cells]

    def check_fits(self, conditions: Mapping[str, Condition]) -> None:
        """Raises `ValueError`."""
        if not conditions:
            raise ValueError("cycle: it needs [conditions], such as speed and load")
        for name, heading in self.columns.items():
            if name not in (known := [*conditions, TIME, WEIGHT, DURATION]):
                raise ValueError(f"cycle.columns.{name}: no such condition; {suggestion(name, known)}")
            if name in conditions and heading == "":
                raise ValueError(f"cycle.columns.{name}: a trace needs every condition; name its heading")
            if name not in conditions and not isinstance(heading, str):
                raise ValueError(f"cycle.columns.{name}: only a condition can be a number; name a heading")
        if self.cells:
            self._check_cells(self.cells, conditions)

    @staticmethod
    def _check_cells(cells: Sequence[Mapping[str, float]], conditions: Mapping[str, Condition]) -> None:
        if WEIGHT in conditions:
            raise ValueError(f"conditions.{WEIGHT}: in a cycle's cells this name is taken; choose another")
        first: dict[tuple[float, ...], int] = {}
        for number, cell in enumerate(cells, 1):
            key = f"cycle.cells: in cell {number}"
            for name in cell:
                if name not in (known := [*conditions, WEIGHT]):
                    raise ValueError(f'{key}, "{name}" is no condition; {suggestion(name, known)}')
            for name, it in conditions.items():
                if name not in cell:
                    raise ValueError(f"{key}, {name} is missing")
                if it.values and cell[name] not in it.values:
                    raise ValueError(
                        f"{key}, {name} = {cell[name]:g} is not among conditions.{name}.values; "
                        "add it there, or leave values out"
                    )
            if cell.get(WEIGHT, 1.0) < 0:
                raise ValueError(f"{key}, the weight is negative")
            if (WEIGHT in cell) != (WEIGHT in cells[0]):
                raise ValueError(
                    f"cycle.cells: of cells 1 and {number}, only one has a weight; give both one"
                )
            if (other := first.setdefault(tuple(cell[it] for it in conditions), number)) != number:
                raise ValueError(
                    f"cycle.cells: cells {other} and {number} are the same; add up their weights"
                )
        if not any(it.get(WEIGHT, 1.0) for it in cells):
            raise ValueError("cycle.cells: every weight is 0")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.cells is None) == (self.trace is None):
            raise ValueError("give either cells or trace")
        for key in ("columns", "gap_s"):
            if getattr(self, key) and not self.trace:
                raise ValueError(f"{key} applies only to a trace; remove it")
        for name in (name for name, it in self.constraints.items() if it.per == KM):
            if not self.distance_km:
                raise ValueError(f'constraints.{name} is per "km", so give distance_km')
            if self.cells and not self.duration_s:
                raise ValueError(f'constraints.{name} is per "km", and cells have no time; give duration_s')
        return self


def key_of(name: str) -> str:
    """`[cycle]` has no name."""
    return f"cycles.{name}" if name else "cycle"


def about(name: str, message: str) -> str:
    """A message on `[cycle]`, with the keys of the cycle of this name."""
    return re.sub(r"\bcycle(?=\.\w|: )", lambda _: key_of(name), message)


@dataclass(frozen=True)
class WeightedCycle:
    """A cycle over the campaign's cells."""

    name: str
    weights: Sequence[float]
    """Each cell's share of it."""
    table: Cycle | None = None
    """None for the mean over a plain map, or over several cycles."""
    time_shares: TimeShares | None = None

    @property
    def caps(self) -> Mapping[str, Cap]:
        return self.table.constraints if self.table else {}

    @property
    def title(self) -> str:
        return f"the cycle {self.name}".rstrip()

    def factor(self, channel: str) -> float:
        """What turns a weighted mean into the total. A flow an hour gives an amount a kilometre."""
        table, cap = self.table, self.caps.get(channel)
        if not (table and table.distance_km and cap and cap.per == KM):
            return 1.0
        duration_s = table.duration_s or (self.time_shares and self.time_shares.duration_s) or math.nan
        return duration_s / 3600 / table.distance_km

    def name_of(self, channel: str) -> str:
        """Of the channel's total."""
        per = (cap := self.caps.get(channel)) and cap.per
        return f"{channel} per {per}" if per else channel

    def describe(self, channel: str) -> str:
        return name if (name := self.name_of(channel)) != channel else f"mean of {channel}"
