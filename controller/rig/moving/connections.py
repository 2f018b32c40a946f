"""Opens the benches, at the start and after a fault, and learns where the engine stands."""

import logging
import math
from collections.abc import Collection

from controller.errors import Halt, InputError
from controller.journal.recorder import Recorder
from controller.plan import BenchPlan
from controller.rig.device import Device
from controller.rig.moving.demand import Demand
from controller.rig.watching.watch import Alarms, Watch
from drivers.bench import BenchFault

FIRST_SAMPLE_S = 3.0
"""A new connection has this long, or three times `stale_s`, to deliver its limits and readbacks."""


class Connections:
    """Those of all the benches of a campaign."""

    def __init__(self, plan: BenchPlan, watch: Watch, demand: Demand, recorder: Recorder) -> None:
        self.needs_all = True
        """False while parking: the benches that can be reached then go home without the others."""
        self.left_out: set[Device] = set()
        """Those others. They are down, and are not opened again."""
        self._guard = plan.guard
        self._measure = plan.campaign.measure
        self._watch = watch
        self._monitor = watch.monitor
        self._demand = demand
        self._recorder = recorder
        self._unheard: set[str] = set()

    async def open(self, alarms: Alarms = Alarms.STOPS) -> None:
        """Open every device that is down or silent, and learn where its actuators are."""
        watch, monitor = self._watch, self._monitor
        ailing = {*monitor.silent(watch.now()), *monitor.frozen(), *self._unheard}
        renewed: set[str] = set()
        for device in watch.devices:
            signals = self._signals(device)
            is_left_alone = device.is_let_go or device.station.writes & self.still_stuck()
            if (device.fault or signals & ailing) and not is_left_alone and device not in self.left_out:
                await watch.result(device.close(), alarms)
                monitor.forget(signals)
                if await self._is_admitted(device, alarms):
                    renewed |= signals

        def heard() -> bool:
            awaited = set(monitor.vital) & renewed
            return all(math.isfinite(monitor.traces[name].value) for name in awaited)

        def is_over() -> bool:
            return heard() or all(device.fault for device in watch.devices)

        patience_s = max(FIRST_SAMPLE_S, 3 * self._measure.stale_s)
        await watch.until(is_over, patience_s, alarms)
        await watch.until(lambda: not self.undecided(), alarms=alarms)
        if in_maps := watch.maps.take_up(watch.devices, watch.takeovers.fallen_back):
            renewed |= in_maps  # Their readbacks count only now that the operating point is known.
            await watch.until(is_over, patience_s, alarms)
        await self._locate(renewed, alarms)
        self._demand.follow_watchdogs()  # What they did belongs to the last fault, and is no new one.
        self._unheard.clear()
        monitor.clear_alarms()

    async def await_permits(self, alarms: Alarms) -> None:
        """Before the first setpoint. The cell has `recover_s` to hand over the engine."""
        watch, permits = self._watch, self._watch.takeovers.permits
        if not self._demand.touched and not self._monitor.streamed.issuperset(permits.names):
            await self._demand.read_meters(alarms)
        if not permits.is_granted:
            self._recorder.event("waiting for the permits", logging.WARNING, reason=permits.refusal)
            if not await watch.until(lambda: permits.is_granted, self._measure.recover_s, alarms):
                raise Halt(f"nothing was sent, since {permits.refusal or 'the permits cannot be read'}")
            await self._locate(set(self._monitor.readbacks), alarms)

    async def close(self) -> None:
        for device in self._watch.devices:
            await device.close()

    def leave_out_unlocated(self) -> None:
        """A bench that is down, or whose actuators may be anywhere, is lost at its last setpoints."""
        blind, demand = self.blind(), self._demand
        heard = self._monitor.readbacks.keys() - blind
        for device in self._watch.devices:
            names = device.station.writes
            if not device.fault and names & blind:
                device.fail(BenchFault(f"there is no readback of {', '.join(sorted(names & blind))}"))
            if device.fault and names:
                self.left_out.add(device)
                demand.adopt({name: it for name, it in demand.written.items() if name in names - heard})

    @property
    def lost(self) -> set[str]:
        """The actuators of the benches that are left out."""
        return {name for it in self.left_out for name in it.station.writes}

    def note_silence(self) -> None:
        """Call this before steps home. A device that is silent now may miss them, and so is renewed."""
        self._unheard.update(self._monitor.silent(self._watch.now()))

    def undecided(self, also: Collection[str] = ()) -> bool:
        """Whether a readback has gone far, or one of these has left at all, with no verdict on who did it."""
        watch, readbacks = self._watch, self._monitor.readbacks
        names = set(readbacks.left) - watch.let_go - watch.takeovers.fallen_back
        return any((readbacks[it].is_far or it in also) and not readbacks[it].hunts for it in names)

    def still_stuck(self) -> set[str]:
        """The actuators that are left to their watchdog, which a new setpoint would undo."""
        muted = {name for device in self._watch.devices if device.is_muted for name in device.station.writes}
        return muted.intersection(self._monitor.readbacks.stalled(self._watch.now())) - self.blind()

    def blind(self) -> set[str]:
        """The readbacks that tell nothing: stale, invalid, or from a device that has a frozen channel."""
        monitor = self._monitor
        frozen = {*monitor.frozen()}
        doubted = {name for it in map(self._signals, self._watch.devices) if it & frozen for name in it}
        return monitor.readbacks.keys() - (monitor.positions(self._watch.now()).keys() - doubted)

    async def _is_admitted(self, device: Device, alarms: Alarms) -> bool:
        """Open it. One that refuses to be set up is not asked again: wrong keys may lock an ECU for long."""
        try:
            await self._watch.result(device.open(), alarms)
        except InputError as refusal:
            if self.needs_all:
                raise
            device.fail(refusal.__cause__ or refusal, "cannot be set up: ")
            self.left_out.add(device)
        return device not in self.left_out

    async def _locate(self, renewed: set[str], alarms: Alarms) -> None:
        """Go on from the renewed readbacks, once late ones have had time to catch up.

        A frozen or late readback shows an engine that has been sent home as still away. Steps home from
        there would throw it back out. One that has left its setpoint is for `Takeovers` to judge.
        """
        watch, monitor, readbacks = self._watch, self._monitor, self._monitor.readbacks
        if self._demand.touched:
            began = watch.now()

            def catching_up() -> bool:
                stalled = (
                    readbacks.stalled(watch.now()) if watch.now() - began > self._measure.follow_s else ()
                )
                return bool(
                    renewed.intersection(readbacks.astray) - {*readbacks.left, *stalled} - self.blind()
                )

            await watch.until(lambda: not catching_up() or bool(monitor.limits.present()), alarms=alarms)
            renewed = renewed - self.blind() - {*readbacks.left}
        positions = monitor.positions(watch.now())
        self._demand.adopt({name: it for name, it in positions.items() if name in renewed})

    def _signals(self, device: Device) -> frozenset[str]:
        wiring = device.station.wiring
        return self._monitor.streamed & (wiring.readbacks | (wiring.channels or frozenset()))
