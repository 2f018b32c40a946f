"""How the results of some runs differ from that of the first. Each list has one item for each run."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean

from controller.results.maps import CellState, MapCell
from controller.results.results import Place
from controller.results.totals import Estimate
from drivers.files.units import agree
from dynotune.desk.comparing.outcome import Cycle, Outcome

SAME_WEIGHT = 1e-6
_BY_DOUBT = (CellState.CONFIRMED, CellState.PROVISIONAL, CellState.PREDICTED)


@dataclass(frozen=True)
class Value:
    value: float
    sem: float | None
    """Its standard error, if the readings tell. A setting has none."""
    state: CellState


@dataclass(frozen=True)
class Difference(Value):
    """A run's value less the first run's. Its state is the less certain of theirs."""

    percent: float | None


@dataclass(frozen=True)
class Quantity:
    """An actuator or a channel."""

    values: Sequence[Value | None]
    differences: Sequence[Difference | None]
    """None for the first run, and where the two cannot be compared."""


Values = Mapping[str, Value]
Quantities = Mapping[str, Quantity]


@dataclass(frozen=True)
class Cell:
    conditions: Mapping[str, float]
    states: Sequence[CellState | None]
    """None for a run that does not have this cell."""
    setpoints: Quantities
    channels: Quantities


@dataclass(frozen=True)
class Comparison:
    outcomes: Sequence[Outcome]

    @property
    def letters(self) -> list[str]:
        """A short name for each run: A to Z, then A2 and on."""
        rounds = (divmod(it, 26) for it in range(len(self.outcomes)))
        return [chr(ord("A") + letter) + (str(lap + 1) if lap else "") for lap, letter in rounds]

    @cached_property
    def cells(self) -> list[Cell]:
        """Those of any run, matched by their conditions. Nothing is interpolated."""
        places = dict.fromkeys(place for it in self.outcomes for place in it.cells)
        return [self._cell([it.cells.get(place) for it in self.outcomes]) for place in places]

    @cached_property
    def shared_cells(self) -> list[Cell]:
        """The cells of a map in which every run has a calibration."""
        return [it for it in self.cells if it.conditions and all(state in _BY_DOUBT for state in it.states)]

    @cached_property
    def means(self) -> Quantities:
        """Of each channel over the shared cells, with equal weights."""
        if not (cells := self.shared_cells):
            return {}
        names = [name for name in cells[0].channels if all(name in it.channels for it in cells)]
        values = [
            {name: mean for name in names if (mean := _mean([it.channels[name].values[run] for it in cells]))}
            for run in range(len(self.outcomes))
        ]
        return self._quantities(values, self._alike(cells[0].conditions))

    @cached_property
    def cycles(self) -> dict[str, Quantities]:
        """The totals, by the cycle's name."""
        found = {}
        for name in dict.fromkeys(name for it in self.outcomes for name in it.cycles):
            cycles = [it.cycles.get(name) for it in self.outcomes]
            alike = self._alike(self.outcomes[0].run.campaign.conditions)
            found[name] = self._quantities(
                [_values(it.totals, it.result.state) if it else {} for it in cycles],
                [ok and not _why_not(cycles[0], it) for ok, it in zip(alike, cycles, strict=True)],
            )
        return found

    @cached_property
    def cautions(self) -> list[str]:
        """What a reader must know of the runs, and why a difference is left out."""
        runs = list(zip(self.letters, self.outcomes, strict=True))
        return [
            *(f"{letter} {it}." for letter, outcome in runs for it in _doubts(outcome)),
            *(it for letter, outcome in runs[1:] for it in _mismatches(self.outcomes[0], outcome, letter)),
        ]

    def _cell(self, cells: Sequence[MapCell | None]) -> Cell:
        conditions = next(it.conditions for it in cells if it)
        alike = self._alike(conditions)
        return Cell(
            conditions,
            [it.state if it else None for it in cells],
            self._quantities([_setpoints(it) for it in cells], alike),
            self._quantities([_values(it.readings, it.state) if it else {} for it in cells], alike),
        )

    def _alike(self, conditions: Iterable[str]) -> list[bool]:
        """Whether equal values of these conditions mean the same operating point as in the first run."""
        first = self.outcomes[0]
        return [all(agree(first.unit(name), it.unit(name)) for name in conditions) for it in self.outcomes]

    def _quantities(self, values: Sequence[Values], comparable: Sequence[bool]) -> Quantities:
        def quantity(name: str) -> Quantity:
            first, *others = own = [it.get(name) for it in values]
            allowed = [one and other for one, other in zip(comparable, self._alike([name]), strict=True)]
            differences = (
                _less(it, first) if ok else None for it, ok in zip(others, allowed[1:], strict=True)
            )
            return Quantity(own, [None, *differences])

        return {name: quantity(name) for name in dict.fromkeys(name for it in values for name in it)}


def _values(readings: Mapping[str, Estimate], state: CellState) -> Values:
    return {name: Value(it.mean, it.sem, state) for name, it in readings.items() if math.isfinite(it.mean)}


def _setpoints(cell: MapCell | None) -> Values:
    if not cell or not cell.calibration:
        return {}
    return {name: Value(it, None, cell.state) for name, it in cell.calibration.setpoints.items()}


def _less(value: Value | None, first: Value | None) -> Difference | None:
    if not value or not first:
        return None
    amount = value.value - first.value
    percent = 100 * amount / abs(first.value) if first.value else None
    return Difference(amount, _error_of_sum([value, first]), _least_certain([value, first]), percent)


def _mean(values: Sequence[Value | None]) -> Value | None:
    if len(known := [it for it in values if it]) < len(values):
        return None
    error = _error_of_sum(known)
    return Value(fmean(it.value for it in known), error and error / len(known), _least_certain(known))


def _error_of_sum(values: Sequence[Value]) -> float | None:
    errors = [it.sem for it in values if it.sem is not None]
    return math.hypot(*errors) if len(errors) == len(values) else None


def _least_certain(values: Sequence[Value]) -> CellState:
    """A total that holds only the base counts as provisional."""
    return max(
        (it.state if it.state in _BY_DOUBT else CellState.PROVISIONAL for it in values), key=_BY_DOUBT.index
    )


def _why_not(one: Cycle | None, other: Cycle | None) -> str:
    """Why the totals of two cycles cannot be compared, if they cannot."""
    if not one or not other:
        return "only one of them has it"
    places: set[Place] = {*one.weights, *other.weights}
    if any(abs(one.weights.get(it, 0) - other.weights.get(it, 0)) > SAME_WEIGHT for it in places):
        return "its cells or weights differ"
    if any(abs(one.factors.get(name, it) / it - 1) > SAME_WEIGHT for name, it in other.factors.items()):
        return "its distance or duration differs"
    return "" if one.result.covered == other.result.covered == 1 else "some of its cells have no reading"


def _doubts(outcome: Outcome) -> Iterator[str]:
    summary = outcome.summary
    if outcome.source == "imported":
        yield "is an imported log: its result is the best reading, which was not measured again"
    elif outcome.source == "predicted":
        yield "is predicted by models: nobody has measured its result"
    elif summary.met is None:
        yield f"has not finished ({summary.state}), so its result may change"
    if summary.shortfalls:
        yield f"does not meet its job{' so far' * (summary.met is None)}: {'; '.join(summary.shortfalls)}"
    if (count := len(summary.front or summary.map_front)) > 1:
        yield f"has a front of {count} results, and only the chosen one is compared"


def _mismatches(first: Outcome, other: Outcome, letter: str) -> Iterator[str]:
    shared = first.cells.keys() & other.cells.keys()
    if not shared:
        yield f"A and {letter} have no operating point in common, so there is no difference to give."
    elif first.cells.keys() != other.cells.keys():
        yield (f"The cells of A and {letter} differ. Only the {len(shared)} that both have are compared.")
    if alone := sorted(first.run.campaign.actuators.keys() ^ other.run.campaign.actuators.keys()):
        yield f"Only one of A and {letter} sets {', '.join(alone)}."
    for name, unit in first.units.items():
        if not agree(unit, other.unit(name)):
            left_out = "no cell is" if name in first.run.campaign.conditions else "it is not"
            yield f"{name} is in {unit} in A and in {other.unit(name)} in {letter}, so {left_out} compared."
    for name in first.cycles | other.cycles:
        if reason := _why_not(first.cycles.get(name), other.cycles.get(name)):
            yield f'The totals of "{name}" are not compared between A and {letter}, since {reason}.'
