"""The curves and maps that hold setpoints: what they held before, and whether they are still ours to set."""

import asyncio
import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from controller.journal.recorder import Recorder
from controller.journal.records import OVERWRITTEN, Fact
from controller.plan import BenchPlan, Station
from controller.rig.device import Device
from controller.rig.watching.monitor import Monitor
from drivers.bench import BenchFault, Job, Overwritten


class Overwriting:
    """A setpoint in a map acts only while the engine is on its nodes.

    So when a bench fails, falls back or is taken over, the actuators in maps are `set_aside`: they get no
    setpoint, their readbacks are not judged, and their nodes are put back once the load is off.
    """

    def __init__(self, plan: BenchPlan, monitor: Monitor, recorder: Recorder) -> None:
        self.actuators = frozenset(name for it in plan.stations for name in it.wiring.overwrites)
        self.disowned: list[str] = []
        """For the operator: the nodes that were not put back, since someone else has changed them."""
        self._plan = plan
        self._monitor = monitor
        self._recorder = recorder
        self._now = asyncio.get_running_loop().time
        self._own: dict[str, float] = {}
        """The ECU's own values, for the actuators that are on their way back to them."""
        self._benches = {
            name: _Journaled(self, it) for name, it in recorder.earlier.get(OVERWRITTEN, {}).items()
        }

    @property
    def labels(self) -> dict[str, list[str]]:
        """What is not as it was found, by bench."""
        return {name: sorted(it.originals) for name, it in self._benches.items() if it.originals}

    @property
    def set_aside(self) -> frozenset[str]:
        return frozenset(self._monitor.readbacks.aside)

    def job_for(self, station: Station) -> Job:
        overwritten = self._benches.setdefault(station.name, _Journaled(self, {}))
        return replace(self._plan.job, operating_point=self._operating_point, overwritten=overwritten)

    def judge(self, devices: Sequence[Device], fallen_back: set[str]) -> None:
        for device in devices:
            if device.station.wiring.overwrites and self._is_adrift(device, devices, fallen_back):
                self.put_aside(device)

    def put_aside(self, device: Device) -> None:
        self._benches[device.station.name].takes_setpoints = False
        self._monitor.set_aside(device.station.wiring.overwrites)

    def take_up(self, devices: Sequence[Device], fallen_back: set[str]) -> set[str]:
        """Those that may be set again, from wherever their readbacks will show them to be."""
        names: set[str] = set()
        for device in devices:
            aside = self.set_aside.intersection(device.station.wiring.overwrites)
            if aside and not self._is_adrift(device, devices, fallen_back):
                self._benches[device.station.name].takes_setpoints = True
                names |= aside
        self._monitor.take_up(names)
        self._own.clear()
        return names

    def allows(self, name: str, value: float) -> bool:
        """The ECU's own value was found at the safe point. Elsewhere, it must pass the guard like any other.

        An engine that is far out of range has been stopped, and the campaign's rules say nothing of that.
        """
        guard, readbacks = self._plan.guard, self._monitor.readbacks
        safe = guard.to_wire(guard.safe)
        point = dict.fromkeys(safe, math.nan) | self._operating_point() | self._own | {name: value}
        is_home = all(
            abs(point[it] - safe[it]) <= (readbacks[it].tolerance if it in readbacks else 0)
            for it in safe.keys() - self.actuators
        )
        x = guard.from_wire(point, guard.vector(guard.named(guard.safe) | dict(self._monitor.demand)))
        beyond = np.maximum(guard.lower - x, x - guard.upper)
        is_stopped = (beyond > guard.max_step)[~guard.among(self.actuators)].any()
        if is_home or is_stopped or (beyond[guard.names.index(name)] <= 0 and guard.permits(x)):
            self._own[name] = value
            return True
        return False

    def disowns(self, label: str, found: Mapping[str, float], originals: Mapping[str, float]) -> bool:
        """Not after an amendment: under another scale or A2L, a setpoint of our own may read as anything."""
        if self._recorder.earlier.get("amendments"):
            return False
        nodes = "; ".join(f"{it:g} at {place} (was {originals[place]:g})" for place, it in found.items())
        reason = (
            f"someone else has changed {label}, and these nodes are theirs now: {nodes}. "
            "Its other nodes may get their values from before the run, so load your calibration again"
        )
        self.disowned.append(reason)
        self._recorder.event("not put back", logging.WARNING, reason=reason)
        return True

    async def record(self, *, wait: bool) -> None:
        """Raises `BenchFault` if it was to `wait` for the disk, and the journal cannot be written."""
        recorder = self._recorder
        recorder.add(
            Fact(OVERWRITTEN, {name: it.originals for name, it in self._benches.items() if it.originals})
        )
        if not wait:
            recorder.flush()
            return
        await recorder.commit()
        if recorder.failure:
            raise BenchFault(f"no node is overwritten, since the journal cannot keep it: {recorder.failure}")

    def _is_adrift(self, ecu: Device, devices: Sequence[Device], fallen_back: set[str]) -> bool:
        others = [it for it in devices if it is not ecu and it.station.writes]
        names = {name for it in others for name in it.station.writes} - self.actuators
        unheard = (names & self._monitor.readbacks.keys()) - self._monitor.positions(self._now()).keys()
        return any(it.fault for it in (ecu, *others)) or bool(unheard or names & fallen_back)

    def _operating_point(self) -> dict[str, float]:
        """A readback that stands at its setpoint gives that, without its noise."""
        monitor, positions = self._monitor, self._monitor.positions(self._now())
        point = self._plan.guard.to_wire(self._plan.guard.safe) | monitor.sent
        for name, readback in monitor.readbacks.items():
            if name not in positions:
                point[name] = readback.setpoint
            elif not readback.is_at(point[name]):
                point[name] = positions[name]
        point |= {name: monitor.traces[channel].value for name, channel in self._plan.campaign.aims.items()}
        return {name: value for name, value in point.items() if math.isfinite(value)}


class _Journaled(Overwritten):
    def __init__(self, owner: Overwriting, originals: Mapping[str, Mapping[str, float]]) -> None:
        super().__init__(originals)
        self._owner = owner

    def allows(self, actuator: str, value: float) -> bool:
        return self._owner.allows(actuator, value)

    def disowns(self, label: str, found: Mapping[str, float]) -> bool:
        return self._owner.disowns(label, found, self.originals[label])

    async def keep(self, label: str, originals: Mapping[str, float]) -> None:
        """Putting back never waits for the disk: a node that is listed for too long does no harm."""
        before = self.originals
        await super().keep(label, originals)
        try:
            await self._owner.record(wait=bool(originals.keys() - before.get(label, {}).keys()))
        except BaseException:
            self.originals = before
            raise
