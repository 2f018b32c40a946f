"""One engine behind several devices, each with its own watchdog and its share of the faults."""

import asyncio
import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence

from drivers.bench import Job, Sample, Wiring
from simulators.far_end.faults import Fault, Trouble, garble
from simulators.far_end.overrides import forced_by
from simulators.plant import Plant

DELAY_STALES = 2
"""A delayed message is late by this many times `stale_s`."""
_HOT_CHANNEL = "t_exh"
_HOT_WITHOUT_LIMIT = 1100.0


class Cell:
    """Runs on the event loop's clock, and tells `say` whatever happens to it."""

    def __init__(self, plant: Plant, job: Job, faults: Sequence[Fault], say: Callable[[str], None]) -> None:
        self.plant = plant
        self.job = job
        self.faults = list(faults)
        self.say = say
        self.demand = dict(plant.demand)
        """What the actuators were told, stuck or not."""
        self.withdrawn: Mapping[str, float] = {}
        """What channels read while the cell has taken back its permit."""
        self.devices: list[CellDevice] = []
        self.now = asyncio.get_running_loop().time
        self._time = self.now()
        self._departed_at = math.inf
        self._active = [fault for fault in faults if fault.is_on(-math.inf)]
        self._forced: dict[Fault, dict[str, float]] = {}
        self._heat: dict[str, float] = {}
        """How far each channel is on its way from its true value to beyond its limit, from 0 to 1."""

    def add_device(self, name: str, wiring: Wiring, watchdog_s: float) -> "CellDevice":
        self.devices.append(CellDevice(self, name, wiring, watchdog_s))
        return self.devices[-1]

    def advance(self) -> None:
        """Catch up with the clock."""
        elapsed_s, self._time = self.now() - self._time, self.now()
        self._switch_faults()
        for device in self.devices:
            device.advance()
        self.plant.advance(elapsed_s)
        hot = {fault.target or _HOT_CHANNEL for fault in self._active if fault.trouble is Trouble.OVERHEAT}
        remaining = self.plant.remaining(self.plant.model.outputs[_HOT_CHANNEL].lag_s, elapsed_s)
        for name in hot | self._heat.keys():
            self._heat[name] = (name in hot) + (self._heat.get(name, 0.0) - (name in hot)) * remaining

    def take(self, setpoints: Mapping[str, float]) -> None:
        self.demand |= setpoints
        self._force()
        if self._departed_at == math.inf and any(map(self._is_away, setpoints)):
            self._departed_at = self.now()
            self._switch_faults()

    def measure(self) -> dict[str, float]:
        channels = self.plant.measure()
        for name, heat in self._heat.items():
            upper = self.job.limits.get(name, (0.0, math.inf))[1]
            hottest = upper + (abs(upper) / 10 or 1) if math.isfinite(upper) else _HOT_WITHOUT_LIMIT
            channels[name] += heat * max(hottest - self.plant.truth[name], 0)
        is_withdrawn = any(it.trouble in (Trouble.ESTOP, Trouble.PERMIT) for it in self._active)
        return channels | dict(self.withdrawn) if is_withdrawn else channels

    def suffers(self, trouble: Trouble, *names: str) -> bool:
        return any(it.trouble is trouble and it.target in (None, *names) for it in self._active)

    def _is_away(self, name: str) -> bool:
        span = self.job.actuators[name]
        return abs(self.demand[name] - span.safe) > (span.max - span.min) / 100  # A wire may round it.

    def _switch_faults(self) -> None:
        active = [fault for fault in self.faults if fault.is_on(self.now() - self._departed_at)]
        for fault in {*active} ^ {*self._active}:
            self.say(f"fault {fault} {'begins' if fault in active else 'ends'}")
        self._active = active
        self._force()

    def _force(self) -> None:
        self._forced = {
            it: self._forced.get(it) or forced_by(it, self.job.actuators, self.demand) for it in self._active
        }
        for positions in self._forced.values():
            self.demand |= positions


class CellDevice:
    """A `Device` of `wire.py`. Its watchdog is armed by the first sign of life."""

    def __init__(self, cell: Cell, name: str, wiring: Wiring, watchdog_s: float) -> None:
        self.name = name
        self._cell = cell
        self._writes = sorted(wiring.writes or ())
        self._watchdog_s = watchdog_s
        self._trips_at = math.inf
        self._shown: dict[str, float] = {}
        self._held: deque[tuple[float, bytes, Callable[[bytes], None]]] = deque()

    @property
    def is_unplugged(self) -> bool:
        return self._suffers(Trouble.DISCONNECT)

    def read(self) -> Sample:
        cell = self._cell
        channels = {name: self._show(name, value) for name, value in cell.measure().items()}
        positions = {name: self._show(name, value) for name, value in cell.plant.positions.items()}
        return Sample(cell.now(), channels, positions)

    def demand(self, setpoints: Mapping[str, float]) -> None:
        self._cell.take({name: it for name, it in setpoints.items() if math.isfinite(it)})

    def beat(self) -> None:
        self._trips_at = self._cell.now() + self._watchdog_s

    def send(self, message: bytes, transmit: Callable[[bytes], None]) -> None:
        if not self._suffers(Trouble.SILENCE):
            garbled = garble(message) if self._suffers(Trouble.GARBAGE) else message
            self._held.append((self._cell.now(), garbled, transmit))
            self._release()

    def advance(self) -> None:
        cell = self._cell
        if self._writes and cell.now() > self._trips_at:
            self._trips_at = math.inf
            cell.take({name: cell.job.actuators[name].safe for name in self._writes})
            cell.say(f"bench.{self.name}: watchdog tripped; {', '.join(self._writes)} to the safe point")
        for name in self._writes:
            stuck = self._suffers(Trouble.STUCK, name)
            cell.plant.demand[name] = cell.plant.positions[name] if stuck else cell.demand[name]
        self._release()

    def _show(self, name: str, value: float) -> float:
        if name not in self._shown or not self._suffers(Trouble.FROZEN, name):
            self._shown[name] = value
        return math.nan if self._suffers(Trouble.NAN, name) else self._shown[name]

    def _release(self) -> None:
        """In order, so that the end of a delay comes as a burst of old messages, as it does on a wire."""
        delay_s = DELAY_STALES * self._cell.job.stale_s * self._suffers(Trouble.DELAY)
        while self._held and self._held[0][0] + delay_s <= self._cell.now():
            _, message, transmit = self._held.popleft()
            transmit(message)

    def _suffers(self, trouble: Trouble, *signal: str) -> bool:
        return self._cell.suffers(trouble, self.name, *signal)
