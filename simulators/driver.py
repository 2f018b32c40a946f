"""A simulated bench inside the controller's own process."""

import asyncio
import contextlib
import statistics
from collections.abc import AsyncIterator, Mapping

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, PrivateAttr

from drivers.bench import Bench, Driver, Job, Pace, Sample, SetupError, Table, Trigger, Wiring
from simulators import suites
from simulators.families import FAMILIES
from simulators.model import Model
from simulators.offsets import behind_ecu
from simulators.plant import Plant, Realism
from simulators.torque_mode import on_dyno

MAX_VARIABLES = 100


class SlowPart(Table):
    """This `share` of each change of an output follows with the time constant `time_s`."""

    share: float = Field(gt=0, le=1)
    time_s: PositiveFloat


class SimulatorDriver(Driver):
    """`fixed` holds inputs that the campaign does not set, such as the speed."""

    model: str = "engine"
    variant: NonNegativeInt = 0
    variables: int | None = Field(default=None, ge=1, le=MAX_VARIABLES)
    objectives: PositiveInt | None = None
    shifted: bool = False
    fixed: dict[str, float] = Field(default_factory=dict)
    noise: NonNegativeFloat = 1.0
    lag: NonNegativeFloat = 1.0
    drift_per_hour: float = 0.0
    slow: dict[str, SlowPart] = Field(default_factory=dict)
    dead_s: dict[str, NonNegativeFloat] = Field(default_factory=dict)
    trigger: dict[str, Trigger] = Field(default_factory=dict)
    rate_hz: float = Field(default=5.0, gt=0, le=1000)

    _plant: Plant | None = PrivateAttr(None)

    def wiring(self, job: Job) -> Wiring:
        model = self._model(job)
        spans = {name: (span.min, span.max) for name, span in job.actuators.items() if name in model.inputs}
        for name, value in self.fixed.items():
            if name not in model.inputs or name in spans:
                free = ", ".join(sorted(model.inputs.keys() - spans.keys())) or "none"
                raise SetupError(f"fixed.{name}", f"not an input that the campaign leaves free: {free}")
            spans[name] = (value, value)
        for name, (lowest, highest) in spans.items():
            valid = model.inputs[name]
            if lowest < valid.min or highest > valid.max:
                raise SetupError("model", f"it holds for {name} from {valid.min:g} to {valid.max:g} only")
        for key, names in (("slow", self.slow), ("dead_s", self.dead_s)):
            for name in sorted(names - model.outputs.keys()):
                raise SetupError(f"{key}.{name}", f"the model has no such output: {', '.join(model.outputs)}")
        for name in (name for name, it in self.trigger.items() if it.ready):
            raise SetupError(f"trigger.{name}.ready", "a simulated instrument has none; give only wait_s")
        writes = frozenset(job.actuators.keys() & model.inputs.keys())
        return Wiring(
            summary=f"simulated {self.model}, {self._form()}",
            pace=Pace.VIRTUAL,
            writes=writes,
            channels=frozenset(model.outputs),
            readbacks=writes,
            units={name: it.unit for table in (model.inputs, model.outputs) for name, it in table.items()},
            triggers=self.trigger,
        )

    @contextlib.asynccontextmanager
    async def connect(self, job: Job) -> AsyncIterator[Bench]:
        # Never so slow that the campaign would call it stale.
        yield _SimulatedBench(self.plant(job), min(1 / self.rate_hz, job.stale_s / 2), self.trigger)

    def plant(self, job: Job) -> Plant:
        """The engine on this bench. It outlives a connection, as a real one does."""
        if self._plant is None:
            model = self._model(job)
            safe = {name: span.safe for name, span in job.actuators.items() if name in model.inputs}
            slow = {name: (it.share, it.time_s) for name, it in self.slow.items()}
            realism = Realism(self.noise, self.lag, self.drift_per_hour, slow, self.dead_s)
            self._plant = Plant(model, self.fixed | safe, job.limits, realism, job.seed)
        return self._plant

    def _model(self, job: Job) -> Model:
        if self.model not in (known := [*FAMILIES, *suites.SUITES]):
            raise SetupError("model", f'there is no "{self.model}"; choose {", ".join(known)}')
        foreign = {"variables", "objectives", "shifted"} if self.model in FAMILIES else {"variant"}
        for key in sorted(foreign & self.model_fields_set):
            raise SetupError(key, f'it does not apply to model = "{self.model}"; remove it')
        if self.model in FAMILIES:
            engine = FAMILIES[self.model](self.variant)
            return behind_ecu(on_dyno(engine, {*job.actuators, *self.fixed}), job)
        # An input that the campaign does not know of would keep the front out of reach.
        named = [n for n in range(1, MAX_VARIABLES + 1) if f"x{n}" in job.actuators or f"x{n}" in self.fixed]
        free = "variables" in suites.SUITES[self.model][1]
        variables = self.variables or (max(named) if named and free else None)
        try:
            return suites.named(self.model, variables, self.objectives, self.shifted)
        except ValueError as error:
            raise SetupError("model", str(error)) from error

    def _form(self) -> str:
        if self.model in FAMILIES:
            return f"variant {self.variant}"
        return "shifted" if self.shifted else "as published"


class _SimulatedBench(Bench):
    """An instrument with a trigger shows the mean since its start."""

    def __init__(self, plant: Plant, period_s: float, triggers: Mapping[str, Trigger]) -> None:
        self._triggers = triggers
        self._taken: dict[str, list[float]] = {}
        self._plant = plant
        self._period_s = period_s

    async def write(self, setpoints: Mapping[str, float]) -> None:
        demand = self._plant.demand
        demand |= {name: value for name, value in setpoints.items() if name in demand}

    async def samples(self) -> AsyncIterator[Sample]:
        loop, plant = asyncio.get_running_loop(), self._plant
        while True:
            channels = plant.measure()
            for name, values in self._taken.items():
                values.append(channels[name])
                channels[name] = statistics.fmean(values)
            yield Sample(loop.time(), channels, dict(plant.positions))
            await asyncio.sleep(self._period_s)
            plant.advance(self._period_s)

    async def trigger(self, name: str, *, start: bool) -> None:
        for channel in self._triggers[name].channels:
            if start:
                self._taken[channel] = []
            else:
                self._taken.pop(channel, None)

    async def beat(self) -> None:
        """It lives and dies with the controller, so it needs no watchdog."""
