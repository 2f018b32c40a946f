"""The `[bench.NAME]` table of an FMU, and the bench that it connects to."""

import asyncio
import contextlib
import itertools
import math
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass
from typing import Annotated

from pydantic import BeforeValidator, Field

from drivers.bench import Bench, BenchFault, Driver, Job, Pace, Sample, SetupError, Wiring
from drivers.fmu.description import Description, Variable
from drivers.fmu.process import ModelProcess, model_process
from drivers.polling import check_period
from drivers.scaling import Scaled

MAX_ENTRIES = 1000
_USUAL_PERIOD_S = 0.1


class Port(Scaled):
    """A variable of the model."""

    variable: str


_Port = Annotated[Port, BeforeValidator(lambda it: {"variable": it} if isinstance(it, str) else it)]


@dataclass(frozen=True)
class _Coupling:
    """The table, resolved against the model's description."""

    title: str
    variables: Mapping[str, Variable]
    step_s: float
    steps: int
    """From one sample to the next."""

    def addresses(self, *names: str) -> list[tuple[str, int]]:
        return [(self.variables[it].accessor, self.variables[it].reference) for it in names]

    def assignments(self, values: Mapping[str, float]) -> list[tuple[tuple[str, int], float]]:
        numbers = (round(it) if self.variables[name].is_whole else it for name, it in values.items())
        return list(zip(self.addresses(*values), numbers, strict=True))


class FmuDriver(Driver):
    """Each connection starts the model anew, at the safe point and with `parameters`."""

    file_keys = ("file",)

    file: str = Field(min_length=1)
    step_s: float | None = Field(default=None, ge=1e-6, le=3600)
    period_s: float | None = Field(default=None, ge=1e-3, le=3600)
    timeout_s: float = Field(default=60.0, ge=0.001, le=86_400)
    parameters: dict[str, bool | float] = Field(default_factory=dict, max_length=MAX_ENTRIES)
    write: dict[str, _Port] = Field(default_factory=dict, max_length=MAX_ENTRIES)
    readback: dict[str, _Port] = Field(default_factory=dict, max_length=MAX_ENTRIES)
    read: dict[str, _Port] = Field(default_factory=dict, max_length=MAX_ENTRIES)

    def wiring(self, job: Job) -> Wiring:
        coupling = self._couple(job)
        variables = coupling.variables
        return Wiring(
            summary=f"{coupling.title}, in steps of {coupling.step_s:g} s",
            pace=Pace.VIRTUAL,
            writes=frozenset(self.write),
            channels=frozenset(self.read),
            readbacks=frozenset({*self.write, *self.readback}),
            grids={name: it.grid(1) for name, it in self.write.items() if variables[it.variable].is_whole},
            units={
                name: variables[it.variable].unit if (it.scale, it.offset) == (1, 0) else ""
                for name, it in (self.write | self.read).items()
            },
            timeout_s=self.timeout_s + 5,  # Ours runs out first, since it can say more about the cause.
        )

    @contextlib.asynccontextmanager
    async def connect(self, job: Job) -> AsyncIterator[Bench]:
        coupling = await asyncio.to_thread(self._couple, job)
        async with model_process(job.folder, self.timeout_s) as process:
            bench = _FmuBench(self, coupling, process, job)
            await bench.start()
            yield bench

    def _couple(self, job: Job) -> _Coupling:
        if not (self.write or self.read or self.readback):
            raise SetupError("read", "this bench reads and writes nothing; map a value to a variable")
        model = Description.read(job.folder / self.file)
        tables = {"write": self.write, "readback": self.readback, "read": self.read}
        keys = {f"{table}.{name}": it.variable for table in tables for name, it in tables[table].items()}
        keys |= {f"parameters.{name}": name for name in self.parameters}
        variables = {name: model.variable(key, name) for key, name in keys.items()}
        self._check_settings(variables, job)
        if not (step_s := self.step_s or model.step_s):
            raise SetupError("step_s", "required, as the model suggests no step")
        period_s = self.period_s or min(_USUAL_PERIOD_S, job.stale_s / 2)
        steps = max(math.floor(period_s / step_s + 1e-9), 1)
        check_period(
            steps * step_s,
            job,
            self.read,
            [*self.write, *self.readback],
            "period_s" if self.period_s else "step_s",
        )
        return _Coupling(f"FMU {model.name!r} of FMI {model.version}", variables, step_s, steps)

    def _check_settings(self, variables: Mapping[str, Variable], job: Job) -> None:
        settings = {f"parameters.{name}": (name, [float(it)]) for name, it in self.parameters.items()}
        for name, port in self.write.items():
            ends = [span.min, span.max] if (span := job.actuators.get(name)) else []
            settings[f"write.{name}"] = (port.variable, list(map(port.to_wire, ends)))
        setters: dict[tuple[str, int], str] = {}
        for key, (name, values) in settings.items():
            variable, is_driven = variables[name], key.startswith("write.")
            if not (variable.can_be_driven or (variable.causality == "parameter" and not is_driven)):
                kind = f"{variable.variability} {variable.causality}"
                allowed = "an input or a tunable parameter" if is_driven else "a parameter or an input"
                raise SetupError(key, f"{name} is a {kind} variable; name {allowed}")
            if (first := setters.setdefault((variable.accessor, variable.reference), key)) != key:
                raise SetupError(key, f"{first} sets {name} already")
            for value in values:
                if not variable.min <= value <= variable.max:
                    limits = f"from {variable.min:g} to {variable.max:g}"
                    raise SetupError(key, f"the model takes {name} {limits}, and so not {value:g}")
                if variable.is_whole and not is_driven and not value.is_integer():
                    raise SetupError(key, f"{name} is a whole number")


class _FmuBench(Bench):
    """The model's time is the event loop's, so beside a real device it runs in real time."""

    def __init__(self, driver: FmuDriver, coupling: _Coupling, process: ModelProcess, job: Job) -> None:
        self._driver = driver
        self._coupling = coupling
        self._process = process
        self._job = job
        self._readbacks = driver.write | driver.readback
        ports = (*driver.read.values(), *self._readbacks.values())
        self._get = coupling.addresses(*(it.variable for it in ports))
        self._unsent: dict[str, float] = {}
        self._values: list[float] = []

    async def start(self) -> None:
        await self.write({name: span.safe for name, span in self._job.actuators.items()})
        settings = self._coupling.assignments(self._driver.parameters | self._unsent)
        file = str((self._job.folder / self._driver.file).absolute())
        self._values = await self._process.ask({"file": file, "set": settings, "get": self._get})

    async def write(self, setpoints: Mapping[str, float]) -> None:
        self._unsent = {it.variable: it.to_wire(setpoints[name]) for name, it in self._driver.write.items()}

    async def samples(self) -> AsyncIterator[Sample]:
        now, coupling = asyncio.get_running_loop().time, self._coupling
        time = began = now()
        request = {"steps": coupling.steps, "step_s": coupling.step_s, "get": self._get}
        for count in itertools.count(1):
            values = iter(self._values)
            channels = {name: it.from_wire(next(values)) for name, it in self._driver.read.items()}
            yield Sample(
                time, channels, {name: it.from_wire(next(values)) for name, it in self._readbacks.items()}
            )
            due = began + count * coupling.steps * coupling.step_s
            if now() - due > self._job.stale_s / 2:
                raise BenchFault("the model is slower than real time; raise step_s, or run it with no wire")
            await asyncio.sleep(due - now())
            time, settings, self._unsent = min(due, now()), coupling.assignments(self._unsent), {}
            self._values = await self._process.ask(request | {"set": settings})

    async def beat(self) -> None:
        """It lives and dies with the controller, so it needs no watchdog."""
