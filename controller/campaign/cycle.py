"""`[cycle]`: how much each cell of a map counts, and what is asked of the weighted means."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from pydantic import Field, PositiveFloat, model_validator

from controller.campaign.actuators import Condition
from controller.campaign.bounds import Bounds
from controller.campaign.names import Name
from drivers.bench import Table
from drivers.files.spelling import suggestion

MAX_CELLS = 256
TIME, WEIGHT, DURATION = "time", "weight", "duration"


@dataclass(frozen=True)
class TimeShares:
    """A trace's time, shared out among the cells."""

    axes: Mapping[str, Sequence[float]]
    weights: Sequence[float]
    """In the order of `Campaign.cells`. They add up to 1."""
    notes: Sequence[str]


class Cycle(Table):
    """The operating points as a weighted list, or as a file of the conditions over time."""

    cells: list[dict[str, float]] | None = Field(default=None, min_length=1, max_length=MAX_CELLS)
    trace: str | None = Field(default=None, min_length=1, pattern=r"^[^\x00]*$")
    columns: dict[str, str] = Field(default_factory=dict)
    """The trace's heading for a condition, the time, the weight or the duration. "" says that it has none."""
    gap_s: PositiveFloat | None = None
    """A longer time between two rows of the trace does not count. By default, the trace shows it."""
    constraints: dict[Name, Bounds] = Field(default_factory=dict)

    def weights_of(self, cells: Sequence[Mapping[str, float]]) -> list[float]:
        """The listed weights as shares of their sum; 0 for a cell that is not listed."""
        listed = {tuple(it[name] for name in cells[0]): it.get(WEIGHT, 1.0) for it in self.cells or ()}
        most = max(listed.values())
        total = math.fsum(it / most for it in listed.values())
        return [listed.get(tuple(it.values()), 0.0) / most / total for it in cells]

    def axes_of(self, conditions: Mapping[str, Condition]) -> dict[str, Condition]:
        """The conditions with their values: their own if all have some, or else the listed ones.

        Raises `ValueError`.
        """
        if not conditions:
            raise ValueError("cycle: it needs [conditions], such as speed and load")
        for name, heading in self.columns.items():
            if name not in (known := [*conditions, TIME, WEIGHT, DURATION]):
                raise ValueError(f"cycle.columns.{name}: no such condition; {suggestion(name, known)}")
            if name in conditions and not heading:
                raise ValueError(f"cycle.columns.{name}: a trace needs every condition; name its heading")
        if not self.cells:
            return dict(conditions)
        self._check_cells(self.cells, conditions)
        if all(it.values for it in conditions.values()):
            return dict(conditions)
        return {
            name: it.listing(name, {cell[name] for cell in self.cells}) for name, it in conditions.items()
        }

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
        return self
