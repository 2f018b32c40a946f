"""`[base]`: the calibration that the engine already has, from a DCM file or a table."""

from collections.abc import Mapping
from pathlib import Path

from controller.campaign import tables
from controller.campaign.actuators import Actuator
from controller.campaign.base_tables import TableBase, describe, meets
from controller.campaign.campaign import Campaign
from drivers.files import units
from drivers.files.dcm import Axis, DcmError, DcmFile, Parameter, reading
from drivers.files.errors import InputError
from drivers.files.tables.binary import START_BYTES
from drivers.files.tables.other_formats import OtherFormat, naming_other_formats

_SHEETS = (".csv", ".tsv", ".xlsx", ".xls", ".ods")
_KINDS = ("a scalar", "a curve", "a map")


def read_base(campaign: Campaign, folder: Path) -> dict[str, Parameter]:
    """The parameter of each actuator that has a base. Raises `InputError`."""
    assert campaign.base is not None
    path = folder / campaign.base.file
    based = {name: it for name, it in campaign.actuators.items() if it.base}
    key = "base.file"
    try:
        dcm = _as_dcm(path)
        table = TableBase(path, campaign.conditions, {str(it.base) for it in based.values()})
        parameters = {}
        for name, actuator in based.items():
            key, label = f"actuators.{name}.base", str(actuator.base)
            parameters[name] = _from_dcm(dcm, label) if dcm else table.parameter(label, actuator.axes)
    except OtherFormat as error:
        raise InputError(f"base.file: {campaign.base.file}: {error} or DCM") from error
    except (InputError, DcmError) as error:
        raise InputError(f"{key}: {campaign.base.file}: {error}") from error
    return parameters


def with_base(campaign: Campaign, parameters: Mapping[str, Parameter]) -> Campaign:
    """The campaign with these parameters as its actuators' safe values. Raises `InputError`."""
    based = {name: _based(campaign, name, parameter) for name, parameter in parameters.items()}
    return campaign.model_copy(update={"actuators": campaign.actuators | based})


def _as_dcm(path: Path) -> DcmFile | None:
    """None for a table. The content tells which it is, unless the name does."""
    if path.suffix.lower() in _SHEETS:
        return None
    raw = tables.read_bytes(path, reading.MAX_BYTES)
    try:
        return DcmFile(raw)
    except reading.NoDcm as error:
        if path.suffix.lower() != ".dcm":
            return None
        with naming_other_formats(raw[:START_BYTES]):
            raise InputError(str(error)) from error


def _from_dcm(dcm: DcmFile, label: str) -> Parameter:
    parameter = dcm.parameter(label)
    if not dcm.has_breakpoints(label):
        raise InputError(f"{label} is no scalar, curve or map")
    if parameter.with_nodes(parameter.nodes) != parameter:
        raise InputError(f"{label} has different values at the same breakpoint, which ECUs read differently")
    return parameter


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
            where = describe([*conditions], [*conditions.values()])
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
    if not meets(condition.values, axis.values):
        raise InputError(
            f"{key}.axes: {what} runs from {lowest:g} to {highest:g}, and {name} from "
            f"{condition.values[0]:g} to {condition.values[-1]:g}{mend}"
        )


def _check_unit(key: str, ours: str, what: str, theirs: str, more: str = "") -> None:
    if units.is_known(ours) and units.is_known(theirs) and not units.agree(ours, theirs):
        raise InputError(f"{key}: {what} is in {theirs}, but the campaign has {ours}{more}")
