"""`[base]`: the calibration that the engine already has, from a DCM file or a map as CSV."""

import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from controller.campaign import tables
from controller.campaign.actuators import Actuator
from controller.campaign.campaign import Campaign
from controller.errors import InputError
from controller.spreadsheets import read_columns
from drivers import units
from drivers.dcm import Axis, DcmError, DcmFile, Parameter, reading

_SHEETS = (".csv", ".tsv", ".xlsx", ".xls", ".ods")
_KINDS = ("a scalar", "a curve", "a map")


def read_base(campaign: Campaign, folder: Path) -> dict[str, Parameter]:
    """The parameter of each actuator that has a base. Raises `InputError`."""
    assert campaign.base is not None
    path = folder / campaign.base.file
    based = {name: it for name, it in campaign.actuators.items() if it.base}
    key = "base.file"
    try:
        dcm = None if path.suffix.lower() in _SHEETS else DcmFile(tables.read_bytes(path, reading.MAX_BYTES))
        parameters = {}
        for name, actuator in based.items():
            key, label = f"actuators.{name}.base", str(actuator.base)
            axes = list(campaign.conditions) if actuator.axes is None else actuator.axes
            parameters[name] = _from_dcm(dcm, label) if dcm else _from_sheet(path, label, axes)
    except (InputError, DcmError) as error:
        cause = str(error).replace(f"{path}: ", "")
        raise InputError(f"{key}: {campaign.base.file}: {cause}") from error
    return parameters


def with_base(campaign: Campaign, parameters: Mapping[str, Parameter]) -> Campaign:
    """The campaign with these parameters as its actuators' safe values. Raises `InputError`."""
    based = {name: _based(campaign, name, parameter) for name, parameter in parameters.items()}
    return campaign.model_copy(update={"actuators": campaign.actuators | based})


def _from_dcm(dcm: DcmFile, label: str) -> Parameter:
    parameter = dcm.parameter(label)
    if not dcm.has_breakpoints(label):
        raise InputError(f"{label} is no scalar, curve or map")
    if parameter.with_nodes(parameter.nodes) != parameter:
        raise InputError(f"{label} has different values at the same breakpoint, which ECUs read differently")
    return parameter


def _from_sheet(path: Path, column: str, axes: Sequence[str | float]) -> Parameter:
    names = [it for it in axes if isinstance(it, str)]
    if len(names) < len(axes):
        raise InputError("its axes are columns with the names of conditions, so axes cannot hold a number")
    sheet = read_columns(path, [*names, column])
    values: dict[tuple[float, ...], float] = {}
    columns = [sheet.values[it].tolist() for it in (*names, column)]
    for line, *place, value in zip(sheet.rows, *columns, strict=True):
        if values.setdefault(tuple(place), value) != value:
            raise InputError(f"line {line} gives a second {column} for {_describe(names, place)}")
    grid = [Axis(sorted(set(sheet.values[it])), sheet.units[it]) for it in names]
    for node in itertools.product(*(it.values for it in grid)):
        if node not in values:
            raise InputError(f"there is no row for {_describe(names, node)}; a base needs a whole grid")
    return Parameter(column, grid, [values[it] for it in sorted(values)], sheet.units[column])


def _describe(names: Sequence[str], values: Sequence[float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in zip(names, values, strict=True)) or "the engine"


def _based(campaign: Campaign, name: str, parameter: Parameter) -> Actuator:
    actuator, key, count = campaign.actuators[name], f"actuators.{name}", len(parameter.axes)
    axes = list(campaign.conditions)[:count] if actuator.axes is None else actuator.axes
    if len(axes) != count:
        raise InputError(
            f"{key}.axes: {parameter.name} is {_KINDS[count]}, and takes {count} input(s), not {len(axes)}; "
            'give a condition or a fixed number for each, as in axes = ["speed", 9.5]'
        )
    _check_unit(f"{key}.unit", actuator.unit, parameter.name, parameter.unit)
    for letter, given, axis in zip("XY", axes, parameter.axes, strict=False):
        if isinstance(given, str):
            _check_axis(campaign, key, given, f"the {letter} axis of {parameter.name}", axis)
    home = {it: condition.home for it, condition in campaign.conditions.items()}
    based = actuator.based_on(parameter, axes, home)
    for conditions in (home, *campaign.cells):
        if not actuator.min - 1e-9 <= (value := based.safe_at(conditions)) <= actuator.max + 1e-9:
            where = _describe([*conditions], [*conditions.values()])
            raise InputError(
                f"{key}: {parameter.name} is {value:g} for {where}, "
                f"outside min = {actuator.min:g} to max = {actuator.max:g}; it is the safe value there, "
                "so widen the range or change the base"
            )
    return based


def _check_axis(campaign: Campaign, key: str, name: str, what: str, axis: Axis) -> None:
    """Swapped axes, or load in another unit, would give plausible values of the wrong operating point."""
    condition, lowest, highest = campaign.conditions[name], min(axis.values), max(axis.values)
    mend = '; if the axes are the other way round, say so, as in axes = ["load", "speed"]'
    _check_unit(f"{key}.axes", condition.unit, what, axis.unit, f" for {name}{mend}")
    room = (highest - lowest) / 10 or math.inf
    if condition.values[0] > highest + room or condition.values[-1] < lowest - room:
        raise InputError(
            f"{key}.axes: {what} runs from {lowest:g} to {highest:g}, and {name} from "
            f"{condition.values[0]:g} to {condition.values[-1]:g}{mend}"
        )


def _check_unit(key: str, ours: str, what: str, theirs: str, more: str = "") -> None:
    if units.is_known(ours) and units.is_known(theirs) and not units.agree(ours, theirs):
        raise InputError(f"{key}: {what} is in {theirs}, but the campaign has {ours}{more}")
