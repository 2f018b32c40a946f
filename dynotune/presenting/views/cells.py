"""What every view of a map says of its cells: their margins, and what smoothing cost."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Literal

from controller.campaign import Bounds, Campaign
from controller.results import maps, place
from controller.results.maps import CellState, MapCell
from controller.results.run import Run


@dataclass(frozen=True)
class Requirement:
    """A constraint, a limit, or the cap on a cycle's total."""

    channel: str
    kind: Literal["constraint", "limit", "cap"]
    bounds: Bounds

    def margin(self, cell: MapCell) -> float | None:
        """To the nearer bound at the cell's conditions; None without a calibration."""
        return self.margin_of(reading_of(cell, self.channel), cell.conditions)

    def margin_of(self, value: float | None, conditions: Mapping[str, float]) -> float | None:
        bounds = self.bounds.at(conditions)
        return None if bounds is None or value is None else bounds.margin(value)

    def tightest(self, cells: Sequence[MapCell]) -> tuple[float, MapCell] | None:
        known = ((margin, cell) for cell in cells if (margin := self.margin(cell)) is not None)
        return min(known, key=lambda pair: pair[0], default=None)


def requirements(campaign: Campaign) -> list[Requirement]:
    return [
        *(Requirement(name, "constraint", it) for name, it in campaign.constraints.items()),
        *(Requirement(name, "limit", it) for name, it in campaign.limits.items()),
    ]


def grid_rows(campaign: Campaign) -> list[tuple[float, ...]]:
    """In a table with the first condition across: each row's values of the others, the last changing
    slowest."""
    others = [it.values for it in campaign.conditions.values()][:0:-1]
    return [it[::-1] for it in itertools.product(*others)]


def setting_of(cell: MapCell, actuator: str) -> float | None:
    return cell.calibration.setpoints[actuator] if cell.calibration else None


def reading_of(cell: MapCell, channel: str) -> float | None:
    return cell.calibration.measured.get(channel) if cell.calibration else None


def loss_of(cell: MapCell) -> float | None:
    """What smoothing cost; None for a cell that is not part of the smoothed map."""
    return cell.smoothing_loss if cell.state in (CellState.CONFIRMED, CellState.PREDICTED) else None


def tried_in_vain(run: Run, cells: Sequence[MapCell]) -> list[MapCell]:
    """The open cells in which something has been measured."""
    tried = {place(it.conditions) for it in run.points if it.is_result}
    return [it for it in cells if it.state is CellState.OPEN and place(it.conditions) in tried]


def describe_states(cells: Sequence[MapCell]) -> str:
    words = {
        CellState.PREDICTED: "predicted and not measured",
        CellState.PROVISIONAL: "provisional",
        CellState.OPEN: "with nothing feasible so far",
        CellState.UNREACHED: "not reached",
    }
    states = [it.state for it in cells]
    others = (f"{states.count(state)} {word}" for state, word in words.items() if state in states)
    return ", ".join([f"{states.count(CellState.CONFIRMED)} of {len(cells)} cells confirmed", *others])


def describe_smoothing(run: Run, cells: Sequence[MapCell]) -> str:
    """Nothing, if there is no `max_gradient` or no smoothed map yet."""
    smoothed = [it for it in cells if it.state is CellState.CONFIRMED]
    if not smoothed or not any(it.max_gradient for it in run.campaign.actuators.values()):
        return ""
    objective, worst = next(iter(run.campaign.objectives)), max(smoothed, key=lambda it: it.smoothing_loss)
    if worst.smoothing_loss <= 0:
        return f"By the model, max_gradient cost no {objective} in any confirmed cell."
    unit = f" {run.units.get(objective, '')}".rstrip()
    return (
        f"By the model, max_gradient made {objective} worse in "
        f"{sum(it.smoothing_loss > 0 for it in smoothed)} of {len(smoothed)} confirmed cells: "
        f"by {fmean(it.smoothing_loss for it in smoothed):.3g}{unit} on average over them all, "
        f"and at most by {worst.smoothing_loss:.3g}{unit}, at {maps.describe(worst.conditions)}."
    )
