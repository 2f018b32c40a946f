"""What a calibration amounts to over a cycle."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from controller.campaign import Campaign
from controller.campaign.cycle import WeightedCycle
from controller.results import totals
from controller.results.maps import CellState, MapCell
from controller.results.totals import Readings

_LEAST_CERTAIN_FIRST = (
    CellState.PROVISIONAL,
    CellState.PREDICTED,
    CellState.CONFIRMED,
    CellState.OPEN,
    CellState.UNREACHED,
)


@dataclass(frozen=True)
class CycleResult:
    """A cell without a calibration counts with its base, which the ECU keeps there."""

    cycle: WeightedCycle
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

    def describe_misses(self) -> Iterator[str]:
        cycle = self.cycle
        for name in self.missed:
            total = f"{cycle.title}'s {cycle.describe(name)}"
            yield f"{total} is {self.totals[name].mean:.5g}, and must be {cycle.caps[name]}"


def cycle_result(
    campaign: Campaign,
    cycle: WeightedCycle,
    cells: Sequence[MapCell],
    bases: Sequence[Readings],
    more: Iterable[str] = (),
) -> CycleResult:
    """`bases` are the base's readings in each cell. `more` are further channels to add up."""
    readings = [it.readings or base for it, base in zip(cells, bases, strict=True)]
    states = {it.state for it, weight in zip(cells, cycle.weights, strict=True) if weight}
    if CellState.OPEN in states and len(states) > 1:
        states.add(CellState.PROVISIONAL)
    found = totals.totals_of(campaign, cycle, readings, more)
    return CycleResult(
        cycle,
        state=next(it for it in _LEAST_CERTAIN_FIRST if it in states),
        totals=found,
        covered=totals.covered(campaign, cycle, readings),
        missed=totals.missed(cycle, found),
        base=totals.totals_of(campaign, cycle, bases) if totals.covered(campaign, cycle, bases) == 1 else {},
    )
