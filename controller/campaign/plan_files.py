"""Reads the table of points, or the calibrations, that a `[plan]` names."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from controller.campaign.actuators import Actuator, Condition
from controller.campaign.base import checked_inputs
from controller.campaign.calibration_file import CalibrationFile
from controller.campaign.campaign import Campaign
from controller.campaign.label_names import further_axes, label_names, listed_axis
from controller.campaign.written_plan import MAX_ROWS, PlanFiles
from drivers.files.dcm import Parameter
from drivers.files.errors import InputError
from drivers.files.spelling import did_you_mean
from drivers.files.tables.columns import Size, read_columns
from drivers.files.tables.headings import Heading
from drivers.files.tables.names import Names
from drivers.files.tables.units import check_units

MAX_SIZE = Size(lines=MAX_ROWS + 100, bytes=50_000_000)


def read_plan_files(campaign: Campaign, folder: Path) -> PlanFiles:
    """Raises `InputError`."""
    assert campaign.plan is not None
    if name := campaign.plan.points:
        try:
            return _points(campaign, folder / name)
        except InputError as error:
            raise InputError(f"plan.points: {name}: {error}") from error
    files = campaign.plan.calibrations
    found = [_calibration(campaign, folder, it, is_judged=it == files[-1]) for it in files]
    notes = [
        f"{file} lacks {actuator.label or actuator.base or name}, so {name} keeps its "
        f"{'base' if actuator.base else 'safe value'}."
        for file, labels in zip(files, found, strict=True)
        for name, actuator in campaign.actuators.items()
        if name not in labels
    ]
    return PlanFiles(calibrations=found, notes=notes)


def _points(campaign: Campaign, path: Path) -> PlanFiles:
    settings: dict[str, Condition | Actuator] = {**campaign.conditions, **campaign.actuators}
    try:
        table = read_columns(path, _PlanNames(names := list(settings)), MAX_SIZE)
    except _FewerColumns as fewer:
        table = read_columns(path, Names(names := fewer.names, (), {}), MAX_SIZE)
    table.refuse_misfits()
    table = table.only(~np.all([np.isnan(table.values[it]) for it in names], axis=0))
    table.refuse_holes(*names)
    account = table.account
    notes = check_units(
        {it: table.units[it] for it in names}, {it: settings[it].unit for it in names}, account.columns
    )
    if missing := [it for it in settings if it not in names]:
        notes = [*notes, f"It has no column for {', '.join(missing)}, which keep the safe value or the base."]
    notes = [*notes, *(f"Rows left out: {it}" for it in account.listing(account.left_out)), *account.notes]
    rows = np.column_stack([table.values[it] for it in names]).tolist()
    return PlanFiles([dict(zip(names, it, strict=True)) for it in rows], table.rows.tolist(), notes=notes)


class _FewerColumns(Exception):
    def __init__(self, names: list[str]) -> None:
        self.names = names


class _PlanNames(Names):
    """Some may be missing, unless a heading looks like one of them mistyped."""

    def __init__(self, names: list[str]) -> None:
        super().__init__(names, (), {})

    def find(self, headings: Sequence[Heading], without: str = "") -> dict[str, int]:
        places = {name: self.candidates(name, headings) for name in self.names}
        unused = [
            it.text for place, it in enumerate(headings) if not any(place in own for own in places.values())
        ]
        present = [name for name, own in places.items() if own or did_you_mean(name, unused)]
        if 0 < len(present) < len(self.names):
            raise _FewerColumns(present)
        return super().find(headings, without)


def _calibration(campaign: Campaign, folder: Path, name: str, *, is_judged: bool) -> dict[str, Parameter]:
    """The file that is judged may lack only what the base has, so that no mistyped label passes."""
    exported = label_names(campaign)
    given = {label for it in campaign.actuators.values() for label in it.labels or it.bases}
    spellings = {
        name: [
            *((labels, listed_axis(campaign, name)) for labels in (it.labels, it.bases) if labels),
            *[([name], {})] * (name not in given),
            ([label.written for label in exported[name]], further_axes(campaign, name)),
        ]
        for name, it in campaign.actuators.items()
    }
    sought = [label for each in spellings.values() for label in each[0][0]]
    file, found = CalibrationFile("plan.calibrations", folder, name, campaign.conditions, sought), {}
    for actuator, each in spellings.items():
        held = [(labels, further) for labels, further in each if not all(map(file.lacks, labels))]
        if held or (is_judged and not campaign.actuators[actuator].base):
            labels, further = (held or each)[0]
            found[actuator] = file.parameter(
                "plan.calibrations", labels, campaign.actuators[actuator].axes, further
            )
            try:
                checked_inputs(campaign, actuator, found[actuator])
            except InputError as error:
                raise InputError(f"plan.calibrations: {name}: {error}") from error
    if not found:
        raise InputError(f"plan.calibrations: {name} has none of the labels {', '.join(sought)}")
    return found
