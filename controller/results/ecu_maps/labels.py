"""The labels as a file holds them. None has more than two axes, so an actuator may have several."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from controller.campaign import Actuator
from controller.results.ecu_maps.fitted import EcuMaps
from drivers.files.dcm import Parameter


@dataclass(frozen=True)
class Label:
    actuator: str
    inputs: Sequence[str | float]
    """What its axes are read with."""
    serves: Mapping[str, float]
    """Of one among several: the values of the further conditions."""
    given_name: str | None
    """From the campaign's `label` or `base`."""
    old: Parameter | None
    new: Parameter


def labels_of(found: EcuMaps) -> Iterator[Label]:
    for name, actuator in found.campaign.actuators.items():
        inputs = [*found.campaign.conditions] if actuator.axes is None else actuator.axes
        yield from _of_actuator(name, actuator, inputs, found.parameters[name])


def _of_actuator(
    name: str, actuator: Actuator, inputs: Sequence[str | float], whole: Parameter
) -> Iterator[Label]:
    names = actuator.labels or actuator.bases
    is_list = len(names) > 1
    kept = min(len(inputs) - is_list, 2)
    for place in itertools.product(*map(range, whole.shape[kept:])):
        further = zip(inputs[kept:], whole.axes[kept:], place, strict=True)
        serves = {str(it): axis.values[at] for it, axis, at in further}
        ending = "".join(f"_{it}_{_spelt(value)}" for it, value in [*serves.items()][: len(serves) - is_list])
        given = names[place[-1] if is_list else 0] + ending if names else None
        title = (actuator.bases[place[-1]] if is_list and actuator.base else whole.name) + ending
        old = actuator.parameter and _part(actuator.parameter, title, place)
        yield Label(name, inputs[:kept], serves, given, old, _part(whole, title, place))


def _part(whole: Parameter, name: str, place: Sequence[int]) -> Parameter:
    """At one place on its last axes."""
    index: tuple[Any, ...] = (..., *place)
    values = np.reshape(whole.values, whole.shape)[index]
    return replace(whole, name=name, axes=whole.axes[: values.ndim], values=np.ravel(values).tolist())


def _spelt(value: float) -> str:
    """As a part of a label: -7.5 is m7p5."""
    return f"{value:.10g}".replace("-", "m").replace(".", "p").replace("+", "")
