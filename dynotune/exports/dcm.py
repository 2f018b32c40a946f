"""The calibration as an ECU tool imports it: a scalar, a curve or a map for each actuator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from controller.errors import InputError, Refusal
from controller.guard import Guard
from controller.results import maps
from controller.results.maps import CellState, MapCell
from controller.results.run import Run
from drivers.dcm import Axis, Parameter, dcm_text, identifiers

MAX_NAMED = 10
"""So many cells are named to the user. The file names them all."""


@dataclass(frozen=True)
class Dcm:
    text: str
    cautions: list[str]
    """What the user has to be told. The file says it too."""


@dataclass(frozen=True)
class _Content:
    setpoints: Sequence[Mapping[str, float]]
    """For each cell; without conditions there is one."""
    flags: dict[str, str]
    """For each caveat, a few words for the long names, and a sentence."""
    gaps: list[str] = field(default_factory=list)
    """A sentence for each cell that is not calibrated."""


def as_dcm(run: Run) -> Dcm:
    """Raises `InputError` if nothing feasible was found, or the file would hold something known to be bad."""
    campaign = run.campaign
    content = _map(run) if campaign.conditions else _point(run)
    labels = {name: it.label for name, it in campaign.actuators.items()}
    names = identifiers(labels)
    renamed = [
        f'"{name}" is written as {it}; a label in [actuators] chooses the name.'
        for name, it in names.items()
        if it not in (name, labels[name])
    ]
    cautions = [*renamed, *content.flags.values()]
    origin = f"{campaign.name}: calibrated by dynotune {run.facts['version']}, from {run.facts['created']}"

    axes = [Axis(it.values, run.units.get(name, "")) for name, it in campaign.conditions.items()]
    parameters = []
    for name, identifier in names.items():
        # The flags come first, so that a long name cannot push them off the line.
        about = f"{name} over {' and '.join(campaign.conditions)}" if axes else name
        long_name, values = "; ".join([*content.flags, about]), [it[name] for it in content.setpoints]
        parameters.append(Parameter(identifier, axes, values, run.units.get(name, ""), long_name))
    text = dcm_text(parameters, [origin, *cautions, *content.gaps])

    cautions += content.gaps[:MAX_NAMED]
    if len(content.gaps) > MAX_NAMED:
        cautions.append(f"The file's comments name the other {len(content.gaps) - MAX_NAMED}.")
    return Dcm(text, cautions)


def _point(run: Run) -> _Content:
    if (best := run.best()) is None:
        raise _nothing_feasible(run)
    flags = {}
    if not best.confirmed:
        flags["NOT CONFIRMED"] = "These settings are not confirmed: they are the best so far."
    if len(run.campaign.objectives) > 1:
        flags["one point of a front"] = (
            "There are several objectives. This is the recommended point; dynotune status lists the front."
        )
    return _Content([best.setpoints], flags)


def _map(run: Run) -> _Content:
    cells, guard = run.map(), Guard(run.campaign, {})
    if not any(it.calibration for it in cells):
        raise _nothing_feasible(run)
    gaps = [
        f"{maps.describe(cell.conditions)} holds the safe values: {cell.reason or 'nothing feasible so far'}."
        for cell in cells
        if not cell.calibration
    ]
    flags = {}
    if provisional := sum(it.state is CellState.PROVISIONAL for it in cells):
        flags["NOT CONFIRMED"] = (
            f"{provisional} of {len(cells)} cells are not confirmed, and not smoothed: "
            "they hold their best feasible reading so far."
        )
    if gaps:
        flags[f"{len(gaps)} of {len(cells)} cells NOT CALIBRATED, at the safe values"] = (
            f"{len(gaps)} of {len(cells)} cells are not calibrated, and hold the safe values. These keep the "
            "interlocks, but there they may break constraints, limits and max_gradient."
        )
    setpoints = [it.calibration.setpoints if it.calibration else _safe_in(it, run, guard) for it in cells]
    return _Content(setpoints, flags, gaps)


def _safe_in(cell: MapCell, run: Run, guard: Guard) -> Mapping[str, float]:
    """The safe values at a cell's conditions, unless they are known to be bad there."""
    try:
        safe = guard.named(guard.admit(guard.vector(guard.named(guard.safe) | dict(cell.conditions))))
        for point in run.points:
            if point.breach and point.breach.at == safe:
                raise Refusal(f"they met a limit in point {point.index}: {point.breach}")
    except Refusal as refusal:
        raise InputError(
            f"{run.folder} has no DCM to export: {maps.describe(cell.conditions)} is not calibrated, and "
            f"cannot hold the safe values, since {refusal}; search on with dynotune resume --budget, or take "
            "the calibrated cells with --format map"
        ) from None
    return safe


def _nothing_feasible(run: Run) -> InputError:
    return InputError(
        f"{run.folder} has no calibration to export, since nothing feasible was found; "
        "see dynotune status, or take its points with --format csv"
    )
