"""The names of an actuator's labels in a DCM. No label has more than two axes, so there may be several."""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from controller.campaign.campaign import Campaign
from drivers.files.dcm import Axis, identifiers


@dataclass(frozen=True)
class LabelName:
    actuator: str
    serves: Mapping[str, float]
    """Of one among several: its value on each of the `further_axes`."""
    wanted: str
    written: str
    """Another than the `wanted` one, if a DCM cannot hold that."""


def listed_axis(campaign: Campaign, name: str) -> dict[str, Axis]:
    """The condition whose values an actuator's list of labels stands for; nothing without a list."""
    return {it: _axis(campaign, it) for it in [campaign.listed_along(name)] if it}


def further_axes(campaign: Campaign, name: str) -> dict[str, Axis]:
    """The actuator has a label for each combination of their values. Any base must have been read."""
    base, inputs = campaign.actuators[name].parameter, [*map(str, campaign.inputs_of(name))]
    axes = base.axes if base else [_axis(campaign, it) for it in inputs]
    kept = min(len(inputs) - bool(campaign.listed_along(name)), 2)
    return dict(zip(inputs[kept:], axes[kept:], strict=True))


def label_names(campaign: Campaign) -> dict[str, list[LabelName]]:
    """By actuator, with the last of its `further_axes` changing fastest."""
    every = {name: [*_wanted(campaign, name)] for name in campaign.actuators}
    written = identifiers({key: given for each in every.values() for _, key, given in each})
    return {
        name: [LabelName(name, serves, given or key, written[key]) for serves, key, given in each]
        for name, each in every.items()
    }


def is_legal(name: str) -> bool:
    """A column of a CSV file may have a name that no DCM can hold."""
    return bool(re.fullmatch(r"[!#-~]{1,100}", name))


def _wanted(campaign: Campaign, name: str) -> Iterator[tuple[dict[str, float], str, str | None]]:
    """What each label serves, the name to make one from, and the name that the campaign gives it, if any."""
    actuator, further = campaign.actuators[name], further_axes(campaign, name)
    given, listed = actuator.labels or actuator.bases, campaign.listed_along(name)
    for values in itertools.product(*(it.values for it in further.values())):
        serves = dict(zip(further, values, strict=True))
        stem = given[further[listed].values.index(serves[listed]) if listed else 0] if given else name
        label = stem + "".join(f"_{it}_{_spelt(value)}" for it, value in serves.items() if it != listed)
        yield serves, label if serves else name, label if given and is_legal(label) else None


def _axis(campaign: Campaign, condition: str) -> Axis:
    return Axis(campaign.conditions[condition].values, campaign.conditions[condition].unit)


def _spelt(value: float) -> str:
    """As a part of a label: -7.5 is m7p5."""
    return f"{value:.10g}".replace("-", "m").replace(".", "p").replace("+", "")
