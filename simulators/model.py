"""What a simulated bench needs to know of the thing on it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True)
class Input:
    """Something that can be set, and the values for which the model holds."""

    min: float
    max: float
    default: float
    unit: str = ""
    lag_s: float = 0.0


@dataclass(frozen=True)
class Output:
    """Something that can be measured. One sample's noise is `noise + relative_noise * value`."""

    unit: str = ""
    lag_s: float = 0.0
    noise: float = 0.0
    relative_noise: float = 0.0
    drifts: bool = False


class Model(Protocol):
    """A steady-state map from inputs to outputs."""

    @property
    def inputs(self) -> Mapping[str, Input]: ...

    @property
    def outputs(self) -> Mapping[str, Output]: ...

    def steady(self, setpoints: Mapping[str, float]) -> dict[str, float]:
        """The true, settled outputs. Inputs that are left out stay at their defaults."""
