"""The calibration as an ECU tool imports it: a scalar, a curve or a map for each actuator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from controller.campaign import Campaign
from controller.errors import InputError
from controller.results import maps
from controller.results.maps import CellState
from controller.results.run import Run
from dynotune.exports import dcm_syntax
from dynotune.exports.dcm_syntax import Breakpoints

MAX_NAMED = 10
"""So many copied cells are named to the user. The file names them all."""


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
    copies: list[str] = field(default_factory=list)


def as_dcm(run: Run) -> Dcm:
    """Raises `InputError` if nothing feasible was found."""
    campaign = run.campaign
    content = _map(run) if campaign.conditions else _point(run)
    labels = {name: it.label for name, it in campaign.actuators.items()}
    names = dcm_syntax.identifiers(labels)
    renamed = [
        f'"{name}" is written as {it}; a label in [actuators] chooses the name.'
        for name, it in names.items()
        if it not in (name, labels[name])
    ]
    cautions = [*renamed, *content.flags.values()]
    origin = f"{campaign.name}: calibrated by dynotune {run.facts['version']}, from {run.facts['created']}"
    lines = [dcm_syntax.HEADING, ""]
    lines += [line for it in (origin, *cautions, *content.copies) for line in dcm_syntax.comment(it)]

    axes = [Breakpoints(run.units.get(name, ""), it.values) for name, it in campaign.conditions.items()]
    for name, identifier in names.items():
        # The flags come first, so that a long name cannot push them off the line.
        about = f"{name} over {' and '.join(campaign.conditions)}" if axes else name
        long_name, values = "; ".join([*content.flags, about]), [it[name] for it in content.setpoints]
        lines += ["", *dcm_syntax.parameter(identifier, long_name, run.units.get(name, ""), axes, values)]

    cautions += content.copies[:MAX_NAMED]
    if len(content.copies) > MAX_NAMED:
        cautions.append(f"The file's comments name the other {len(content.copies) - MAX_NAMED}.")
    return Dcm("\n".join(lines) + "\n", cautions)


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
    cells = run.map()
    known = {index: it.calibration.setpoints for index, it in enumerate(cells) if it.calibration}
    if not known:
        raise _nothing_feasible(run)
    donors = _donors(run.campaign, list(known))
    copies = [
        f"{maps.describe(cell.conditions)} is copied from {maps.describe(cells[donor].conditions)}: "
        f"{cell.reason or 'nothing feasible so far'}."
        for cell, donor in zip(cells, donors, strict=True)
        if not cell.calibration
    ]
    flags = {}
    if provisional := sum(it.state is CellState.PROVISIONAL for it in cells):
        flags["NOT CONFIRMED"] = (
            f"{provisional} of {len(cells)} cells are not confirmed, and not smoothed: "
            "they hold their best feasible reading so far."
        )
    if copies:
        flags[f"{len(copies)} of {len(cells)} cells NOT CALIBRATED, copied from the nearest"] = (
            f"{len(copies)} of {len(cells)} cells are not calibrated, and hold the nearest calibrated cell's "
            "settings. There, these may break constraints, limits, interlocks and max_gradient."
        )
    return _Content([known[it] for it in donors], flags, copies)


def _donors(campaign: Campaign, calibrated: Sequence[int]) -> list[int]:
    """For each cell, the calibrated one that is nearest in rows and columns.

    Of equals, it is one that differs least in what is sent to the bench, as the engine ran just so there.
    """
    axes = campaign.conditions.values()
    places = np.array(list(np.ndindex(*(len(it.values) for it in axes))))
    sent = np.array([it.safe is not None for it in axes])
    squares = ((places[list(calibrated)] - place) ** 2 for place in places)
    return [calibrated[np.lexsort([it[:, sent].sum(axis=1), it.sum(axis=1)])[0]] for it in squares]


def _nothing_feasible(run: Run) -> InputError:
    return InputError(
        f"{run.folder} has no calibration to export, since nothing feasible was found; "
        "see dynotune status, or take its points with --format csv"
    )
