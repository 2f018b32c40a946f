"""What a run amounts to over its cycle."""

from collections.abc import Sequence
from dataclasses import dataclass

from controller.results import maps, totals
from controller.results.maps import CellState, MapCell
from controller.results.run import Run
from controller.results.totals import Readings


@dataclass(frozen=True)
class CycleResult:
    """A cell without a calibration counts with its base, which the ECU keeps there."""

    state: CellState
    """That of the least certain cell that has a calibration and a weight; open or unreached if none has."""
    totals: Readings
    covered: float
    """The share of the weight that they stand for."""
    missed: Sequence[str]
    """The channels whose total is outside its bounds."""
    base: Readings
    """The base's totals, if it was measured in every cell that has a weight."""

    @property
    def is_met(self) -> bool | None:
        """None unless the whole cycle was measured with its final settings."""
        return not self.missed if self.state is CellState.CONFIRMED and self.covered == 1 else None


def cycle_result(run: Run, cells: Sequence[MapCell]) -> CycleResult | None:
    """From the cells of `Run.map`. None without a cycle."""
    campaign = run.campaign
    if campaign.cycle is None:
        return None
    bases = maps.base_readings(campaign, run.points)
    readings = [it.readings or base for it, base in zip(cells, bases, strict=True)]
    states = {it.state for it, weight in zip(cells, campaign.weights, strict=True) if weight}
    if CellState.OPEN in states and len(states) > 1:
        states.add(CellState.PROVISIONAL)
    order = (
        CellState.PROVISIONAL,
        CellState.PREDICTED,
        CellState.CONFIRMED,
        CellState.OPEN,
        CellState.UNREACHED,
    )
    found = totals.totals_of(campaign, readings)
    return CycleResult(
        state=next(it for it in order if it in states),
        totals=found,
        covered=totals.covered(campaign, readings),
        missed=totals.missed(campaign, found),
        base=totals.totals_of(campaign, bases) if totals.covered(campaign, bases) == 1 else {},
    )
