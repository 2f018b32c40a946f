"""Puts back the nodes of curves and maps that were overwritten."""

import logging

from controller.journal.recorder import Recorder
from controller.plan import BenchPlan
from controller.rig.device import Device
from controller.rig.moving.demand import Demand
from controller.rig.watching.watch import Alarms, Watch
from drivers.bench import BenchFault


class Restoring:
    """It is a write like any other, so a device that has been let go does not get it."""

    def __init__(self, plan: BenchPlan, watch: Watch, demand: Demand, recorder: Recorder) -> None:
        self._plan = plan
        self._watch = watch
        self._demand = demand
        self._recorder = recorder

    def owed(self) -> list[Device]:
        """Those that hold setpoints in their maps, and may be written to."""
        watch = self._watch
        if not watch.takeovers.permits.is_granted:
            return []
        return [it for it in watch.devices if it.station.name in watch.maps.labels and not it.is_let_go]

    async def run(self, *, hurry: bool) -> bool:
        """Say whether that has changed where the next step starts from.

        In a `hurry`, only what has been set aside, with no dwell, and not ahead of a load that can come off.
        """
        guard, maps, before = self._plan.guard, self._watch.maps, self._demand.position
        if hurry and (guard.is_load & (before > guard.safe) & ~self._demand.unreachable()).any():
            return False
        for device in self.owed():
            names = device.station.wiring.overwrites
            if device.fault or not names or (hurry and maps.set_aside.isdisjoint(names)):
                continue
            maps.put_aside(device)
            labels, rates_s = (
                maps.labels[device.station.name],
                (guard.max_step / guard.max_rate)[guard.among(names)],
            )
            try:
                await self._step_back(
                    device, max(*rates_s, 0 if hurry else self._plan.campaign.measure.dwell_s)
                )
                if not (kept := maps.labels.get(device.station.name)):
                    self._recorder.event("put back", bench=device.station.name, labels=labels)
                elif not hurry:
                    raise BenchFault(
                        f"where the engine may be, the ECU's own {', '.join(kept)} "
                        "would break a range or an interlock"
                    )
            except BenchFault as fault:
                self._recorder.event("cannot put back", logging.ERROR, reason=str(fault))
        # The ECU's own calibration is where these actuators end, so it counts as their safe value.
        left = {
            name for it in self._watch.devices if it.station.name in maps.labels for name in it.station.writes
        }
        self._demand.assume_safe(maps.set_aside - left)
        return self._demand.position is not before

    async def _step_back(self, device: Device, pause_s: float) -> None:
        while not await self._watch.result(device.restore(), Alarms.NOTHING):
            await self._watch.sleep(pause_s, Alarms.NOTHING)
