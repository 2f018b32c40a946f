"""What each cell is to get: its calibration, or else its safe values."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace

from controller.errors import Refusal
from controller.guard import Guard
from controller.results import maps
from controller.results.ecu_maps.fitted import EcuMaps, fit_maps
from controller.results.maps import MapCell
from controller.results.run import Run
from drivers.files.errors import InputError


def maps_of(run: Run) -> EcuMaps:
    """Raises `InputError` if nothing feasible was found, or they would hold something known to be bad."""
    if not run.campaign.budget:
        raise InputError(
            f"{run.folder} has only measured a plan, so it has no calibration; take its points with "
            "--format csv"
        )
    if run.best() is None:
        raise InputError(
            f"{run.folder} has no calibration to export, since nothing feasible was found; "
            "see dynotune status, or take its points with --format csv"
        )
    cells = run.map() or [MapCell({}, maps.CellState.CONFIRMED, run.best())]
    held = [it.calibration.setpoints if it.calibration else None for it in cells]
    found = _fitted(run, cells, held)
    # The base in a cell that has failed would take the cells that share its nodes off their confirmed values.
    if _has_misses(found) and any(it.last_try for it in cells):
        other = _fitted(run, cells, [own or it.last_try for own, it in zip(held, cells, strict=True)])
        return found if _has_misses(other) else replace(other, holds_last_tries=True)
    return found


def _fitted(run: Run, cells: Sequence[MapCell], held: Sequence[Mapping[str, float] | None]) -> EcuMaps:
    settings = [{**it.conditions, **(own or _safe_in(it, run))} for it, own in zip(cells, held, strict=True)]
    for node in nodes_without_cells(run):
        _safe_in(MapCell(node, maps.CellState.UNREACHED), run)
    return fit_maps(run.campaign, settings, [it is not None for it in held], run.units)


def _has_misses(found: EcuMaps) -> bool:
    return any(it.any() for it in found.misses().values())


def nodes_without_cells(run: Run) -> list[dict[str, float]]:
    """An actuator without a base gets a map on the campaign's axes, which a cycle's list may not fill."""
    campaign = run.campaign
    if all(it.base or it.axes == [] for it in campaign.actuators.values()) or not campaign.conditions:
        return []
    cells = {tuple(it.values()) for it in campaign.cells}
    nodes = itertools.product(*(it.values for it in campaign.conditions.values()))
    return [dict(zip(campaign.conditions, it, strict=True)) for it in nodes if it not in cells]


def _safe_in(cell: MapCell, run: Run) -> Mapping[str, float]:
    """A base is in the ECU already. Other safe values were never meant for this cell, so they are checked."""
    actuators = run.campaign.actuators
    try:
        if not all(it.base for it in actuators.values()):
            guard = Guard(run.campaign, {})
            safe = guard.named(guard.admit(guard.safe_at(guard.vector(cell.conditions))))
            for point in run.points:
                if point.breach and point.breach.at == safe:
                    raise Refusal(f"they met a limit in point {point.index}: {point.breach}")
    except Refusal as refusal:
        raise InputError(
            f"{run.folder} has no DCM to export: {maps.describe(cell.conditions)} is not calibrated, and "
            f"cannot hold the safe values, since {refusal}; search on with dynotune resume --budget, or take "
            "the calibrated cells with --format map"
        ) from None
    return {name: it.safe_at(cell.conditions) for name, it in actuators.items()}
