"""Opens the benches, at the start and after a fault, and learns where the engine stands."""

import logging
import math

from controller.errors import Halt
from controller.journal.recorder import Recorder
from controller.plan import BenchPlan, ecu_base
from controller.rig.device import Device
from controller.rig.links import DUTIES, Change, Link
from controller.rig.moving.demand import Demand
from controller.rig.watching.watch import Alarms, Watch
from drivers.bench import Ecu
from drivers.files.errors import InputError

FIRST_SAMPLE_S = 3.0
"""A new connection has this long, or three times `stale_s`, to deliver its limits and readbacks."""


class Connections:
    """Those of all the benches of a campaign."""

    def __init__(self, plan: BenchPlan, watch: Watch, demand: Demand, recorder: Recorder) -> None:
        self._plan = plan
        self._measure = plan.campaign.measure
        self._watch = watch
        self._monitor = watch.monitor
        self._demand = demand
        self._recorder = recorder

    async def open(self, alarms: Alarms, *, needs_all: bool) -> None:
        """Open every device that is down or silent, and learn where its actuators are.

        If it `needs_all`, one that cannot be set up raises `InputError`. Otherwise that one is left out.
        """
        watch, monitor, opened = self._watch, self._monitor, list[Device]()
        watch.note_silence()
        for device in watch.devices:
            # A new setpoint would undo what its watchdog has done for an actuator that is stuck.
            is_stuck = device.link is Link.FELL_BACK and device.station.writes & {*monitor.readbacks.stalled}
            if DUTIES[device.link].reopens and not is_stuck:
                await self._reopen(device, alarms, needs_all=needs_all)
            opened += [device] if device.link is Link.OPEN else []

        def are_heard() -> bool:
            awaited = (watch.signals_of(it) for it in opened if it.link is not Link.DOWN)
            return all(
                math.isfinite(monitor.traces[it].value) for it in set().union(*awaited) & {*monitor.vital}
            )

        patience_s = max(FIRST_SAMPLE_S, 3 * self._measure.stale_s)
        await watch.until(are_heard, patience_s, alarms)
        await watch.until(lambda: not watch.takeovers.are_pending(), alarms=alarms)
        if opened:
            await self._locate(opened, alarms)
        monitor.clear_alarms()

    async def take_stock(self, alarms: Alarms) -> None:
        """Before the first setpoint: record each ECU's single values, and check that it holds the base."""
        watch, log = self._watch, self._watch.ecu_log
        for device in watch.devices:
            if not isinstance(ecu := device.bench, Ecu):
                continue
            station, found = device.station, {}
            singles = {*ecu_base.labels_of(station).values()} - {*station.wiring.overwrites.values()}
            bases = dict(ecu_base.bases_in(self._plan, station))
            for label in sorted(singles | {str(it.base) for it in bases.values()}):
                if own := await watch.result(device.call(ecu.own_values(label)), alarms):
                    found[label] = own.before(log.single_values.get(station.name, {}).get(label))
            for name, actuator in bases.items():
                if own := found.get(str(actuator.base)):
                    ecu_base.check_is_held(name, actuator, own, station.name)
            if values := {label: found[label].nodes[()] for label in sorted(singles & found.keys())}:
                log.single_values[station.name] = values
                self._recorder.event("found in the ECU", bench=station.name, values=values)
            log.record()
            await watch.result(self._recorder.commit(), alarms)

    async def await_permits(self, alarms: Alarms) -> None:
        """Before the first setpoint. The cell has `recover_s` to hand over the engine."""
        watch, permits = self._watch, self._watch.takeovers.permits
        if not self._demand.touched and not self._monitor.streamed.issuperset(permits.names):
            await self._demand.read_meters(alarms, permits.names)
        if not permits.is_granted:
            self._recorder.event("waiting for the permits", logging.WARNING, reason=permits.refusal)
            if not await watch.until(lambda: permits.is_granted, self._measure.recover_s, alarms):
                raise Halt(f"nothing was sent, since {permits.refusal or 'the permits cannot be read'}")
            self._demand.adopt(self._monitor.positions(watch.now()))

    async def close(self) -> None:
        for device in self._watch.devices:
            await device.close()

    async def _reopen(self, device: Device, alarms: Alarms, *, needs_all: bool) -> None:
        watch, signals = self._watch, self._watch.signals_of(device)
        await watch.result(device.close(), alarms)
        self._monitor.forget(signals)
        for name in signals & self._monitor.readbacks.keys() - self._demand.driven:
            self._monitor.readbacks[name].start_from(math.nan, watch.now())  # It may be anywhere.
        try:
            await watch.result(device.open(), alarms)
        except InputError as refusal:
            if needs_all:
                raise
            device.note(Change.REFUSED, f"cannot be set up: {refusal.__cause__ or refusal}")

    async def _locate(self, opened: list[Device], alarms: Alarms) -> None:
        """Go on from the renewed readbacks, once late ones have had time to catch up.

        A frozen or late readback shows an engine that has been sent home as still away. Steps home from
        there would throw it back out. One that has left its setpoint is for `Takeovers` to judge.
        """
        watch, monitor, readbacks, demand = self._watch, self._monitor, self._monitor.readbacks, self._demand
        renewed, began = set[str]().union(*map(watch.signals_of, opened)), watch.now()

        def have_caught_up() -> bool:
            stalled = readbacks.stalled if watch.now() - began > self._measure.follow_s else []
            late = renewed.intersection(readbacks.astray) - {*readbacks.left, *stalled} - watch.blind()
            # What a map gives depends on the operating point, which is known only now.
            return not late and all(readbacks[it].time > began for it in watch.in_maps - watch.blind())

        await watch.until(lambda: have_caught_up() or bool(monitor.limits.present()), alarms=alarms)
        found = (renewed | watch.in_maps) & readbacks.keys() - watch.blind() - {*readbacks.left}
        demand.adopt({name: readbacks[name].value for name in found})
        demand.follow_watchdogs()  # What they did belongs to the last fault, and is no new one.
        for device in opened:
            # Its watchdog may have acted meanwhile. A step from the old demand would then be a jump.
            is_guarded = device.station.wiring.beat_period_s and demand.standing(device)
            blind = device.station.writes & watch.blind() - watch.in_maps
            if blind and (is_guarded or not blind <= demand.driven):
                device.note(Change.FAILED, f"there is no readback of {', '.join(sorted(blind))}")
            device.note(Change.LOCATED)
