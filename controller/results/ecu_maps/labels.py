"""The labels as a file holds them. None has more than two axes, so an actuator may have several."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from controller.campaign.label_names import LabelName, label_names
from controller.results.ecu_maps.fitted import EcuMaps
from drivers.files.dcm import Parameter


@dataclass(frozen=True)
class Label(LabelName):
    inputs: Sequence[str | float]
    """What its axes are read with."""
    old: Parameter | None
    new: Parameter


def labels_of(found: EcuMaps) -> Iterator[Label]:
    for name, own in label_names(found.campaign).items():
        actuator, whole = found.campaign.actuators[name], found.parameters[name]
        kept = len(whole.axes) - len(own[0].serves)
        for it, place in zip(own, np.ndindex(whole.shape[kept:]), strict=True):
            title = it.wanted if it.serves else whole.name
            yield Label(
                **vars(it),
                inputs=found.campaign.inputs_of(name)[:kept],
                old=actuator.parameter and _part(actuator.parameter, title, place),
                new=_part(whole, title, place),
            )


def _part(whole: Parameter, name: str, place: Sequence[int]) -> Parameter:
    """At one place on its last axes."""
    index: tuple[Any, ...] = (..., *place)
    values = np.reshape(whole.values, whole.shape)[index]
    return replace(whole, name=name, axes=whole.axes[: values.ndim], values=np.ravel(values).tolist())
