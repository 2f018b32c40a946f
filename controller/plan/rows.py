"""The points that `[plan]` asks for, in the order of measuring."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from controller.campaign import Actuator, Campaign
from controller.campaign.base import checked_inputs
from controller.campaign.written_plan import MAX_ROWS
from controller.guard import Guard
from controller.journal.records import CALIBRATION, LINE, ROW, SWEEP
from drivers.files.dcm import Parameter
from drivers.files.errors import InputError
from policies.auto.maps import cell_order
from policies.problem import Array, MapGrid


@dataclass(frozen=True, eq=False)
class Row:
    x: Array
    conditions: Mapping[str, float]
    """Those of its cell, if it is in one."""
    remarks: Mapping[str, float | str] = field(default_factory=dict)
    sweep: int | None = None
    """The number of the sweep that it is part of."""
    from_safe: float = 0.0
    """In a sweep: its value, less the safe one in its cell."""


def rows_of(campaign: Campaign, guard: Guard, grid: MapGrid | None) -> list[Row]:
    """Raises `InputError`."""
    if (plan := campaign.plan) is None:
        return []
    order = cell_order.tour(grid, range(len(grid.cells)), grid.home) if grid else []
    cells = [grid.cells[it].conditions for it in order] if grid else [{}]
    in_a_cell = sum(len(it.values) for it in plan.sweep.values()) + 2 * len(plan.calibrations)
    if (count := plan.repeat * (len(campaign.plan_files.points) + in_a_cell * len(cells))) > MAX_ROWS:
        raise InputError(f"plan: it has {count:,} points, and the limit is {MAX_ROWS:,}")
    rows = [*_points(campaign, guard)] * plan.repeat
    rows += [*_sweeps(campaign, guard, cells), *_calibrations(campaign, guard, cells)]
    return [replace(it, remarks={ROW: number, **it.remarks}) for number, it in enumerate(rows, 1)]


def moving_s(campaign: Campaign, guard: Guard, rows: Sequence[Row]) -> float:
    """How long the steps take, from the safe point through every row and back, if each way is straight."""
    moves = np.abs(np.diff([guard.safe, *(it.x for it in rows), guard.safe], axis=0))
    steps = np.ceil(moves / guard.max_step - 1e-9).max(axis=1).clip(1)
    dwell_s = campaign.measure.dwell_s + campaign.delay_of(campaign.limits)
    rates = [it.max_rate or np.inf for it in campaign.driven.values()]
    return float(np.maximum(steps * dwell_s, (moves / rates).max(axis=1)).sum())


def _setpoints(guard: Guard, given: Mapping[str, float]) -> Array:
    """What is not given has its safe value, or its base there."""
    x = guard.vector(given)
    usual = guard.safe_at(np.where(np.isnan(x), guard.safe, x))
    return np.where(np.isnan(x), usual, x)


def _points(campaign: Campaign, guard: Guard) -> Iterator[Row]:
    cells, files = {tuple(it.values()): it for it in campaign.cells}, campaign.plan_files
    for line, given in zip(files.lines, files.points, strict=True):
        place = tuple(given.get(name, it.home) for name, it in campaign.conditions.items())
        yield Row(_setpoints(guard, given), cells.get(place, {}), {LINE: line})


def _sweeps(campaign: Campaign, guard: Guard, cells: list[Mapping[str, float]]) -> Iterator[Row]:
    assert campaign.plan is not None
    sweeps = [(cell, *it) for cell in cells for it in [*campaign.plan.sweep.items()] * campaign.plan.repeat]
    for number, (cell, name, sweep) in enumerate(sweeps):
        safe = campaign.actuators[name].safe_at(cell)
        for value in sweep.values:
            yield Row(_setpoints(guard, {**cell, name: value}), cell, {SWEEP: name}, number, value - safe)


def _calibrations(campaign: Campaign, guard: Guard, cells: list[Mapping[str, float]]) -> Iterator[Row]:
    """In each cell, there and back again, so that a steady drift cancels. The next cell begins with the other
    end, so that a drift which slows down cancels too."""
    assert campaign.plan is not None
    files = [
        (file, {name: (it, checked_inputs(campaign, name, it)) for name, it in labels.items()})
        for file, labels in zip(campaign.plan.calibrations, campaign.plan_files.calibrations, strict=True)
    ]
    for turn, cell in enumerate(it for it in cells for _ in range(campaign.plan.repeat)):
        there = files[:: -1 if turn % 2 else 1]
        for file, labels in [*there, *there[::-1]]:
            values = {name: _read(campaign.actuators[name], *it, cell) for name, it in labels.items()}
            yield Row(_setpoints(guard, {**cell, **values}), cell, {CALIBRATION: file})


def _read(
    actuator: Actuator, label: Parameter, inputs: Sequence[str | float], cell: Mapping[str, float]
) -> float:
    """As an ECU would. It does not interpolate choices."""
    at = [cell[it] if isinstance(it, str) else it for it in inputs]
    if actuator.choices:
        at = [nodes[np.abs(nodes - it).argmin()] for nodes, it in zip(label.breakpoints, at, strict=True)]
    return float(label.at(*at))
