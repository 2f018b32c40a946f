"""A model made to fit any campaign, by standing in for the actuators and channels that it lacks."""

import math
from collections.abc import Iterable, Iterator, Mapping

from drivers.bench import Span
from simulators.model import Input, Model, Output

_USUAL_VALUE = 20.0


class WithStandIns:
    """An unknown actuator moves and has no effect. An unknown channel is a noisy constant within `bounds`."""

    def __init__(
        self,
        model: Model,
        actuators: Mapping[str, Span],
        channels: Iterable[str],
        bounds: Mapping[str, tuple[float, float]],
        flags: Mapping[str, float] | None = None,
    ) -> None:
        """`flags` are unknown channels that are to read exactly these values."""
        self._flags = flags = flags or {}
        self._model = model
        self._actuators = actuators
        self._constants = {
            name: flags.get(name, _within(*bounds.get(name, (-math.inf, math.inf))))
            for name in sorted(channels)
            if name not in model.outputs
        }
        self.inputs = {
            name: Input(it.min, it.max, it.safe, lag_s=0.1) for name, it in actuators.items()
        } | dict(model.inputs)
        self.outputs = {
            name: Output(relative_noise=0.002 * (name not in flags)) for name in self._constants
        } | dict(model.outputs)

    def steady(self, setpoints: Mapping[str, float]) -> dict[str, float]:
        known = self._model.inputs
        valid = {
            name: min(max(setpoints[name], it.min), it.max) for name, it in known.items() if name in setpoints
        }
        return self._model.steady(valid) | self._constants

    def remarks(self) -> Iterator[str]:
        """Where this departs from the model."""
        for name, span in self._actuators.items():
            if (known := self._model.inputs.get(name)) is None:
                yield f"The engine model has no actuator {name}: it follows its setpoint and has no effect."
            elif span.min < known.min or span.max > known.max:
                yield f"The engine model clips {name} to the range {known.min:g} to {known.max:g}."
        for name, value in self._constants.items():
            noise = "" if name in self._flags else ", with noise"
            yield f"The engine model has no channel {name}: it reads {value:g}{noise}."


def _within(lower: float, upper: float) -> float:
    if math.isfinite(lower) and math.isfinite(upper):
        return (lower + upper) / 2
    if math.isfinite(upper):
        return upper - (abs(upper) / 4 or 1)
    if math.isfinite(lower):
        return lower + (abs(lower) / 4 or 1)
    return _USUAL_VALUE
