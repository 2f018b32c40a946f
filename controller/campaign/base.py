"""`[base]`: the calibration that the engine already has, from a DCM file or a table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from controller.campaign import consistency
from controller.campaign.actuators import Actuator
from controller.campaign.base_tables import describe, meets
from controller.campaign.bounds import Following
from controller.campaign.calibration_file import CalibrationFile
from controller.campaign.campaign import Campaign
from controller.campaign.label_names import listed_axis
from drivers.files import units
from drivers.files.dcm import Axis, Parameter
from drivers.files.errors import InputError

_KINDS = ("a scalar", "a curve", "a map")
_MEND_AN_ACTUATOR = (
    'give a condition or a fixed number for each, as in axes = ["speed", 9.5]',
    'if the axes are the other way round, say so, as in axes = ["load", "speed"]',
)
_MEND_A_BOUND = (
    "a bound's label is read with the conditions in their order; change that, or write the bound as a table, "
    'as in { over = "load", at = [4, 12], values = [720, 780] }',
) * 2
_BOUND = "bound {}"
"""The name under which a label is kept that is a bound. An actuator's is the actuator's own."""


def read_base(campaign: Campaign, folder: Path) -> dict[str, Parameter]:
    """The label of each actuator that has a base, and of each bound that is one. Raises `InputError`."""
    assert campaign.base is not None
    based = {name: it for name, it in campaign.actuators.items() if it.base}
    bounds = {key: it.label for key, _, it in _labelled_bounds(campaign)}
    sought = [*bounds.values(), *(label for it in based.values() for label in it.bases)]
    file = CalibrationFile("base.file", folder, campaign.base.file, campaign.conditions, sought)
    parameters = {
        name: file.parameter(f"actuators.{name}.base", it.bases, it.axes, listed_axis(campaign, name))
        for name, it in based.items()
    }
    return parameters | {_BOUND.format(it): file.parameter(key, [it], None, {}) for key, it in bounds.items()}


def base_labels(campaign: Campaign) -> dict[str, Parameter]:
    """What `read_base` gave."""
    labels = {name: it.parameter for name, it in campaign.actuators.items()}
    labels |= {_BOUND.format(name): it for name, it in bound_labels(campaign).items()}
    return {name: it for name, it in labels.items() if it}


def with_base(campaign: Campaign, parameters: Mapping[str, Parameter]) -> Campaign:
    """The campaign with these labels as its actuators' safe values, and as bounds. Raises `InputError`."""

    def read(key: str, bound: Following) -> Following:
        parameter = parameters[_BOUND.format(bound.label)]
        axes = list(campaign.conditions)[: len(parameter.axes)]
        _check_axes(campaign, key, axes, parameter, *_MEND_A_BOUND)
        return replace(bound, axes=tuple(axes), parameter=parameter)

    actuators = {
        name: _based(campaign, name, parameters[name]) if it.base else it
        for name, it in campaign.actuators.items()
    }
    bounds = {
        table: {
            name: it.following_also(
                {side: read(f"{table}.{name}.{side}", own) for side, own in it.following.items() if own.label}
            )
            for name, it in entries.items()
        }
        for table, entries in campaign.bounds.items()
    }
    based = campaign.model_copy(update={"actuators": actuators, **bounds})
    try:
        consistency.check_bounds(based)
    except ValueError as error:
        raise InputError(str(error)) from None
    return based


def bound_labels(campaign: Campaign) -> dict[str, Parameter]:
    """The labels of the base that are bounds, by name."""
    return {it.label: it.parameter for *_, it in _labelled_bounds(campaign) if it.parameter}


def check_bound_units(campaign: Campaign, channel_units: Mapping[str, str]) -> None:
    """A limit in kelvin would protect nothing that is read in °C. Raises `InputError`."""
    for key, channel, bound in _labelled_bounds(campaign):
        if bound.parameter:
            _check_unit(key, channel_units.get(channel, ""), bound.label, bound.parameter.unit)


def checked_inputs(campaign: Campaign, name: str, parameter: Parameter) -> list[str | float]:
    """What an actuator's label is read with. Raises `InputError` if it does not fit the campaign."""
    actuator, conditions = campaign.actuators[name], list[str | float](campaign.conditions)
    last = [*listed_axis(campaign, name)] if ", " in parameter.name else []
    given = conditions[: len(parameter.axes) - len(last)] if actuator.axes is None else actuator.axes
    unit = actuator.unit or (actuator.parameter.unit if actuator.parameter else "")
    _check_unit(f"actuators.{name}.unit", unit, parameter.name, parameter.unit)
    inputs = [*(it for it in given if it not in last), *last]
    _check_axes(campaign, f"actuators.{name}.axes", inputs, parameter, *_MEND_AN_ACTUATOR)
    return inputs


def _labelled_bounds(campaign: Campaign) -> Iterator[tuple[str, str, Following]]:
    """Each with its key and its channel."""
    for table, entries in campaign.bounds.items():
        for name, bounds in entries.items():
            labelled = ((side, it) for side, it in bounds.following.items() if it.label)
            yield from ((f"{table}.{name}.{side}", name, it) for side, it in labelled)


def _check_axes(
    campaign: Campaign,
    key: str,
    axes: Sequence[str | float],
    parameter: Parameter,
    mend_count: str,
    mend_order: str,
) -> None:
    if len(axes) != (count := len(parameter.axes)):
        raise InputError(
            f"{key}: {parameter.name} is {_KINDS[min(count, 2)]}, and takes {count} input(s), "
            f"not {len(axes)}; {mend_count}"
        )
    for letter, given, axis in zip("XYZ", axes, parameter.axes, strict=False):
        if isinstance(given, str):
            _check_axis(campaign, key, given, f"the {letter} axis of {parameter.name}", axis, mend_order)


def _based(campaign: Campaign, name: str, parameter: Parameter) -> Actuator:
    actuator, key = campaign.actuators[name], f"actuators.{name}"
    home = {it: condition.home for it, condition in campaign.conditions.items()}
    based = actuator.based_on(parameter, axes := checked_inputs(campaign, name, parameter), home)
    for axis in (it for it in actuator.monotone if it not in axes):
        raise InputError(f"{key}.monotone: {parameter.name} does not depend on {axis}")
    for conditions in (home, *campaign.cells):
        if not actuator.min - 1e-9 <= (value := based.safe_at(conditions)) <= actuator.max + 1e-9:
            where = describe([*conditions], [*conditions.values()])
            raise InputError(
                f"{key}: {parameter.name} is {value:g} for {where}, "
                f"outside min = {actuator.min:g} to max = {actuator.max:g}; it is the safe value there, "
                "so widen the range or change the base"
            )
    return based


def _check_axis(campaign: Campaign, key: str, name: str, what: str, axis: Axis, mend: str) -> None:
    """Swapped axes, or load in another unit, would give plausible values of the wrong operating point."""
    condition, lowest, highest = campaign.conditions[name], min(axis.values), max(axis.values)
    _check_unit(key, condition.unit, what, axis.unit, f" for {name}; {mend}")
    if not meets(condition.values, axis.values):
        raise InputError(
            f"{key}: {what} runs from {lowest:g} to {highest:g}, and {name} from "
            f"{condition.values[0]:g} to {condition.values[-1]:g}; {mend}"
        )


def _check_unit(key: str, ours: str, what: str, theirs: str, more: str = "") -> None:
    if units.is_known(ours) and units.is_known(theirs) and not units.agree(ours, theirs):
        raise InputError(f"{key}: {what} is in {theirs}, but the campaign has {ours}{more}")
