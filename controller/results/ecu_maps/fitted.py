"""Every actuator's scalar, curve or map: the base's with new nodes, or else one on the campaign's axes."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.campaign import Campaign
from controller.guard import Guard
from controller.results import maps
from controller.results.ecu_maps.nodes import NodeFit
from drivers.files.dcm import Axis, Parameter
from drivers.files.dcm.parameter import shares_in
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
    holds_last_tries: bool = False
    """Whether cells without a calibration get their `MapCell.last_try`, and not the base."""

    def values_at(self, places: Places, *, before: bool = False) -> dict[str, Array]:
        """The places, and every actuator as the ECU reads it there; if `before`, from the base."""
        values = dict(places)
        for name, actuator in self.campaign.actuators.items():
            parameter = actuator.parameter if before and actuator.parameter else self.parameters[name]
            inputs = actuator.inputs(places) if actuator.parameter else [*places.values()]
            values[name] = np.broadcast_to(parameter.at(*inputs), _count(places))
        return values

    @property
    def cell_places(self) -> Places:
        return {name: np.array([it[name] for it in self.cells]) for name in self.campaign.conditions}

    def misses(self) -> dict[str, Mask]:
        """For each actuator with a base, the cells that do not get their value, beyond its rounding."""
        read = self.values_at(self.cell_places)
        return {
            name: np.abs(read[name] - [cell[name] for cell in self.cells])
            > max(SAME * (it.max - it.min), it.resolution or 0)
            for name, it in self.campaign.actuators.items()
            if it.base
        }

    def describe_misses(self) -> Iterator[str]:
        """A clause for each label."""
        read = self.values_at(self.cell_places)
        for name, missed in self.misses().items():
            if missed.any():
                worst = int(np.abs(read[name] - [it[name] for it in self.cells]).argmax())
                where = maps.describe({it: self.cells[worst][it] for it in self.campaign.conditions})
                yield (
                    f"the nodes of {self.parameters[name].name} cannot give {missed.sum()} of {missed.size} "
                    f"cells their {name}. These get a value nearer to the base, which was not measured: "
                    f"{read[name][worst]:.5g} for {self.cells[worst][name]:.5g}{where and f' at {where}'}"
                )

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
    campaign: Campaign,
    cells: Sequence[Setpoints],
    calibrated: Sequence[bool],
    fillers: Sequence[Setpoints],
    units: Mapping[str, str],
) -> EcuMaps:
    """Each cell has its conditions and its setpoints. So have the `fillers`, which complete the grid.

    Raises `InputError` if an interlock would be broken.
    """
    grid = sorted([*cells, *fillers], key=lambda it: [it[name] for name in campaign.conditions])
    axes = [Axis(it.values, units.get(name, "")) for name, it in campaign.conditions.items()]
    parameters = {
        name: it.parameter or Parameter(name, axes, [node[name] for node in grid], units.get(name, ""))
        for name, it in campaign.actuators.items()
    }
    found = EcuMaps(campaign, parameters, cells)
    if campaign.base is None:
        return found
    changes = {
        name: _Change(found, name, np.array(calibrated)) for name, it in campaign.actuators.items() if it.base
    }
    guard = Guard(campaign, {})
    for _ in range(MAX_ROUNDS):
        found = replace(found, parameters=parameters | {name: it.fit() for name, it in changes.items()})
        # The nodes come first: holding back a single one may still let every cell have its value.
        places = (_hold_back(found, guard, changes, found.grid(halves=it)) for it in (False, True))
        if (broken := next(filter(None, places), None)) is None:
            return found
    raise InputError(f"no change of the nodes was found that keeps {broken}; put the cells on the nodes")


class _Change:
    """Of one actuator's base."""

    def __init__(self, found: EcuMaps, name: str, calibrated: np.ndarray) -> None:
        actuator = self._actuator = found.campaign.actuators[name]
        base = self._base = found.parameters[name]
        self._nodes = NodeFit.of(base, actuator.inputs(found.cell_places), calibrated)
        before = found.values_at(found.cell_places, before=True)[name]
        self._wanted = np.where(calibrated, np.array([it[name] for it in found.cells]) - before, 0).round(10)
        self._lower = np.minimum(actuator.min - base.nodes.ravel(), 0)
        self._upper = np.maximum(actuator.max - base.nodes.ravel(), 0)
        self._change = np.zeros(base.nodes.size)

    def fit(self) -> Parameter:
        """A node keeps within `around` if it can. For a cell between nodes, one may have to go further."""
        below, above = self._actuator.offsets
        narrow, wide = (
            (np.maximum(self._lower, below - more), np.minimum(self._upper, above + more))
            for more in (0, (above - below) / 2)
        )
        exact = (self._nodes.solve(self._wanted, *it) for it in (narrow, wide))
        change = next((it for it in exact if it is not None), None)
        self._change = self._nodes.compromise(self._wanted, *narrow) if change is None else change
        nodes, change = self._base.nodes, self._change.reshape(self._base.nodes.shape)
        digits = 9 - int(np.ceil(np.log10(self._actuator.max - self._actuator.min)))
        return self._base.with_nodes(
            np.where(change.round(digits - 2), (nodes + change).round(digits), nodes)
        )

    def hold_back(self, places: Places, shares: Array) -> None:
        """Let the nodes around each place make no more than this share of their change."""
        touched = shares_in(self._base, self._actuator.inputs(places), len(shares)) > 0
        share = np.where(touched, shares[:, None], 1).min(axis=0)
        self._upper = np.where((share < 1) & (self._change > 0), share * self._change, self._upper)
        self._lower = np.where((share < 1) & (self._change < 0), share * self._change, self._lower)


def _hold_back(found: EcuMaps, guard: Guard, changes: Mapping[str, _Change], places: Places) -> str | None:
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
