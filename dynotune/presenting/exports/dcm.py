"""The calibration as an ECU tool imports it: a scalar, a curve or a map for each actuator."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from controller.campaign.base import bound_labels
from controller.campaign.label_names import is_legal
from controller.results import maps
from controller.results.ecu_maps import EcuMaps, maps_of, nodes_without_cells
from controller.results.ecu_maps.labels import labels_of
from controller.results.maps import CellState
from controller.results.run import Run
from controller.results.summary import Summary, summary_of
from drivers.files.dcm import dcm_text
from dynotune.presenting.views import cycle, ecu_maps, predictions
from dynotune.presenting.views.gain import describe_bad_bases
from dynotune.presenting.views.predictions import NOT_MEASURED, describe_interval

MAX_NAMED = 10
"""So many cells are named to the user. The file names them all."""
_PREDICTED = "PREDICTED, NOT CONFIRMED"


@dataclass(frozen=True)
class Dcm:
    text: str
    cautions: list[str]
    """What the user has to be warned of. The file says it too."""
    notes: list[str] = field(default_factory=list)
    """What has changed from the base, and what was checked."""


def as_dcm(run: Run) -> Dcm:
    """Raises `InputError` if nothing feasible was found, or the file would hold something known to be bad."""
    campaign, summary = run.campaign, summary_of(run)
    found = summary.labels or maps_of(run)
    flags, gaps = _of_map(run, summary, found) if campaign.conditions else (_of_point(run, summary), [])
    flags |= _of_choices(run, found)
    if len(campaign.objectives) > 1:
        flags["one point of a front"] = (
            "There are several objectives. This is one point of their front, which dynotune status lists."
        )
    labels = list(labels_of(found))
    renamed = [
        f'"{it.wanted}" is written as {it.written}; a label in [actuators] chooses the name.'
        for it in labels
        if it.written != it.wanted
    ]
    doubts, checks = ecu_maps.describe_doubts(found, run)
    cautions, notes = (
        [*renamed, *flags.values(), *predictions.cautions(run), *doubts],
        [*ecu_maps.describe_changes(found), *checks],
    )
    origin = f"{campaign.name}: calibrated by dynotune {run.facts['version']}, from {run.facts['created']}"

    parameters = []
    for label in labels:
        about = " over ".join(filter(None, [label.actuator, " and ".join(map(str, label.inputs))]))
        about += f", at {maps.describe(label.serves)}" * bool(label.serves)
        # The flags come first, so that a long name cannot push them off the line.
        long_name = "; ".join([*flags, label.new.long_name or about])
        unit = label.new.unit or run.units.get(label.actuator, "")
        parameters.append(replace(label.new, name=label.written, long_name=long_name, unit=unit))
    # With them, the file can be the next base.
    parameters += [it for name, it in bound_labels(campaign).items() if is_legal(name) and len(it.axes) <= 2]
    text = dcm_text(parameters, [origin, *cautions, *gaps, *notes, *ecu_maps.list_changes(found)])
    return Dcm(text, [*cautions, *_first_of(gaps)], notes)


def _first_of(gaps: Sequence[str]) -> list[str]:
    others = len(gaps) - MAX_NAMED
    return [*gaps[:MAX_NAMED], *[f"The file's comments name the other {others}."] * (others > 0)]


def _of_point(run: Run, summary: Summary) -> dict[str, str]:
    """For each caveat, a few words for the long names, and a sentence."""
    flags, best = {}, summary.best
    if best and best.predicted:
        values = (f"{name} {it.value:.5g} ({describe_interval(it)})" for name, it in best.predicted.items())
        flags[_PREDICTED] = f"{NOT_MEASURED} They are not confirmed. Predicted: {', '.join(values)}."
    elif best and not best.confirmed:
        flags["NOT CONFIRMED"] = "These settings are not confirmed: they are the best so far."
    return flags


def _of_choices(run: Run, found: EcuMaps) -> dict[str, str]:
    """A DCM has no way to say that a map is not interpolated, so its words have to."""
    actuators = run.campaign.actuators.items()
    names = [name for name, it in actuators if it.choices and len({*found.parameters[name].values}) > 1]
    sentence = (
        f"The values of {', '.join(names)} have no order, and MUST NOT BE INTERPOLATED. "
        "The ECU has to take the value of the nearest node."
    )
    return {f"DO NOT INTERPOLATE {', '.join(names)}": sentence} if names else {}


def _of_map(run: Run, summary: Summary, found: EcuMaps) -> tuple[dict[str, str], list[str]]:
    """The caveats, and a sentence for each cell that is not calibrated."""
    cells, kept = summary.cells, "the base" if run.campaign.base else "the safe values"
    tried = "its last try, since it shares nodes with other cells"
    gaps = [
        f"{maps.describe(cell.conditions)} holds "
        f"{tried if found.holds_last_tries and cell.last_try else kept}: "
        f"{cell.reason or 'nothing feasible so far'}."
        for cell in cells
        if not cell.calibration
    ]
    kept += " or their last try" * found.holds_last_tries
    flags = {}
    if predicted := sum(it.state is CellState.PREDICTED for it in cells):
        flags[_PREDICTED] = (
            f"{predicted} of {len(cells)} cells are predicted by models, and nobody has measured them. "
            "The export with --format map gives the uncertainty in each."
        )
    if provisional := sum(it.state is CellState.PROVISIONAL for it in cells):
        flags["NOT CONFIRMED"] = (
            f"{provisional} of {len(cells)} cells are not confirmed, and not smoothed: "
            "they hold their best feasible reading so far."
        )
    if gaps:
        flags[f"{len(gaps)} of {len(cells)} cells NOT CALIBRATED, at {kept}"] = (
            f"{len(gaps)} of {len(cells)} cells are not calibrated, and hold {kept}. "
            "There, constraints, limits and max_gradient may be broken."
        )
    if doubts := " ".join(text for it in summary.cycles.values() for text in cycle.doubts(run, it)):
        is_missed = any(it.missed for it in summary.cycles.values())
        flags["CYCLE CONSTRAINT MISSED" if is_missed else "cycle in doubt"] = doubts
    if others := len(nodes_without_cells(run)):
        flags[f"{others} nodes NOT CALIBRATED, at the safe values"] = (
            f"{others} nodes are no cell of the cycle. There, the actuators without a base hold their safe "
            "values, which were not measured."
        )
    return flags, [*describe_bad_bases(run, cells), *gaps]
