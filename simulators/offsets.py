"""A model behind an ECU that takes some settings as offsets, and adds them to its own maps."""

from collections.abc import Mapping
from dataclasses import replace

from drivers.bench import Job, SetupError
from simulators.model import Model


class _WithOffsets:
    def __init__(self, model: Model, job: Job) -> None:
        self._model = model
        self._bases = {name: it for name, it in job.bases.items() if name in model.inputs}
        self.outputs = model.outputs
        self.inputs = dict(model.inputs)
        for name in self._bases:
            span = model.inputs[name].max - model.inputs[name].min
            self.inputs[name] = replace(model.inputs[name], min=-span, max=span, default=0.0)

    def steady(self, setpoints: Mapping[str, float]) -> dict[str, float]:
        values = dict(setpoints)
        for name, (parameter, axes) in self._bases.items():
            base = float(parameter.at(*(setpoints[it] if isinstance(it, str) else it for it in axes)))
            valid = self._model.inputs[name]
            values[name] = min(max(base + setpoints.get(name, 0.0), valid.min), valid.max)
        return self._model.steady(values)


def behind_ecu(model: Model, job: Job) -> Model:
    """The ECU holds the campaign's base, and reads it where the engine really is. Raises `SetupError`."""
    for name, (_, axes) in job.bases.items():
        for axis in axes:
            if (
                name in model.inputs
                and isinstance(axis, str)
                and not (axis in model.inputs and axis in job.actuators)
            ):
                raise SetupError(
                    "model", f"to add the offset of {name} to its base, it must be sent the {axis}"
                )
    return _WithOffsets(model, job) if job.bases else model
