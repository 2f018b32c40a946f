"""Every actuator's scalar, curve or map: the base's with new nodes, or else one on the campaign's axes."""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.campaign import Campaign
from controller.guard import Guard
from controller.results import maps
from controller.results.ecu_maps.change import Change
from drivers.files.dcm import Axis, Parameter
from drivers.files.errors import InputError
from policies.problem import Array, Mask

Setpoints = Mapping[str, float]
Places = dict[str, Array]
"""Operating points, as an array for each condition."""

SAME = 0.005
"""A value that is off by less than this share of the range is the same to a readback, or after a wire."""
MAX_ROUNDS = 30
_SHARES = np.linspace(0.98, 0, 50)
"""Of a change, those that are tried where all of it would break an interlock."""


@dataclass(frozen=True, eq=False)
class EcuMaps:
    campaign: Campaign
    parameters: Mapping[str, Parameter]
    """By actuator."""
    cells: Sequence[Setpoints]
    """The conditions of each cell, and the setpoints that it was to get."""
    calibrated: Mask
    """The others were to get their base, or their safe values."""
    holds_last_tries: bool = False
    """Whether cells without a calibration get their `MapCell.last_try`, and not the base."""

    def values_at(self, places: Places, *, before: bool = False) -> dict[str, Array]:
        """The places, and every actuator as the ECU reads it there; if `before`, from the base."""
        values = dict(places)
        for name, actuator in self.campaign.actuators.items():
            parameter = actuator.parameter if before and actuator.parameter else self.parameters[name]
            inputs = [*places.values()] if actuator.axes is None else actuator.inputs(places)
            values[name] = np.broadcast_to(parameter.at(*inputs), _count(places))
        return values

    @property
    def cell_places(self) -> Places:
        return {name: np.array([it[name] for it in self.cells]) for name in self.campaign.conditions}

    def misses(self) -> dict[str, Mask]:
        """For each actuator, the cells that do not get their value, beyond its rounding."""
        read = self.values_at(self.cell_places)
        return {
            name: (self.calibrated | bool(it.base))
            & (
                np.abs(read[name] - [cell[name] for cell in self.cells])
                > max(SAME * (it.max - it.min), it.resolution or 0)
            )
            for name, it in self.campaign.actuators.items()
        }

    def describe_misses(self) -> Iterator[str]:
        """A clause for each label that does not give each cell its value, or is not monotone as asked."""
        read = self.values_at(self.cell_places)
        for name, missed in self.misses().items():
            actuator, parameter = self.campaign.actuators[name], self.parameters[name]
            if missed.any():
                worst = int((np.abs(read[name] - [it[name] for it in self.cells]) * missed).argmax())
                where = maps.describe({it: self.cells[worst][it] for it in self.campaign.conditions})
                yield (
                    f"the nodes of {parameter.name} cannot give {missed.sum()} of {missed.size} cells their "
                    f"{name}. These get "
                    f"{'a value nearer to the base' if actuator.base else 'another value'}, "
                    f"which was not measured: {read[name][worst]:.5g} for {self.cells[worst][name]:.5g}"
                    f"{where and f' at {where}'}"
                )
            axes = self.campaign.inputs_of(name)
            for axis, direction in enumerate(actuator.monotone.get(str(it)) for it in axes):
                steps = np.diff(parameter.nodes, axis=axis) * (1 if direction == "rising" else -1)
                if direction and (count := (steps < 0).sum()):
                    along = f"{direction} along {axes[axis]}"
                    yield f"{parameter.name} is not {along}, between {count} pair(s) of nodes"

    def grid(self, *, halves: bool) -> Places:
        """Where the maps have nodes; with `halves`, the cells too, and what is halfway between these."""
        lines = []
        for name, condition in self.campaign.conditions.items():
            own = [it.breakpoints_of(name) for it in self.campaign.actuators.values()]
            line = functools.reduce(np.union1d, own)
            if halves or not line.size:
                line = np.union1d(line, condition.values)
            lines.append(np.union1d(line, (line[1:] + line[:-1]) / 2) if halves else line)
        mesh = np.meshgrid(*lines, indexing="ij")
        return {name: it.ravel() for name, it in zip(self.campaign.conditions, mesh, strict=True)}


def fit_maps(
    campaign: Campaign, cells: Sequence[Setpoints], calibrated: Sequence[bool], units: Mapping[str, str]
) -> EcuMaps:
    """Each cell has its conditions and its setpoints. Raises `InputError` if an interlock would be broken."""
    parameters = {
        name: it.parameter or _on_conditions(campaign, name, [*itertools.compress(cells, calibrated)], units)
        for name, it in campaign.actuators.items()
    }
    found = EcuMaps(campaign, parameters, cells, np.array(calibrated))
    if campaign.base is None:
        return found
    changes = {
        name: Change(it, found.cell_places, np.array([cell[name] for cell in cells]), found.calibrated)
        for name, it in campaign.actuators.items()
        if it.base and it.is_searched
    }
    guard = Guard(campaign, {})
    for _ in range(MAX_ROUNDS):
        found = replace(found, parameters=parameters | {name: it.fit() for name, it in changes.items()})
        # The nodes come first: holding back a single one may still let every cell have its value.
        places = (_hold_back(found, guard, changes, found.grid(halves=it)) for it in (False, True))
        if not guard.interlocks or (broken := next(filter(None, places), None)) is None:
            return found
    raise InputError(f"no change of the nodes was found that keeps {broken}; put the cells on the nodes")


def _on_conditions(
    campaign: Campaign, name: str, cells: Sequence[Setpoints], units: Mapping[str, str]
) -> Parameter:
    """For an actuator without a base. A node that none of these cells has keeps the safe value."""
    names = campaign.axes_of(name)
    values = {tuple(cell[it] for it in names): cell[name] for cell in reversed(cells)}
    axes = [Axis(campaign.conditions[it].values, units.get(it, "")) for it in names]
    nodes = itertools.product(*(it.values for it in axes))
    return Parameter(
        name, axes, [values.get(it, campaign.actuators[name].safe) for it in nodes], units.get(name, "")
    )


def _hold_back(found: EcuMaps, guard: Guard, changes: Mapping[str, Change], places: Places) -> str | None:
    """Narrow the nodes' bounds where the change breaks an interlock, and say which and where."""
    old, new = found.values_at(places, before=True), found.values_at(places)
    for interlock in guard.interlocks:
        broken = np.broadcast_to(interlock.holds(old) & ~interlock.holds(new), _count(places))
        if broken.any():
            way = {it: old[it][broken] + _SHARES[:, None] * (new[it] - old[it])[broken] for it in new}
            there = {name: it[broken] for name, it in places.items()}
            for name in changes.keys() & interlock.involved:
                changes[name].hold_back(there, _SHARES[interlock.holds(way).argmax(axis=0)])
            return f"the interlock {interlock.name} at {maps.describe({it: there[it][0] for it in there})}"
    return None


def _count(places: Places) -> int:
    return max(map(len, places.values()), default=1)
