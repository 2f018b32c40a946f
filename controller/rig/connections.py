"""Opens the benches, at the start and after a fault, and learns where the engine stands."""

import math

from controller.plan import Plan
from controller.rig.demand import Demand
from controller.rig.device import Device
from controller.rig.watch import Alarms, Watch

FIRST_SAMPLE_S = 3.0
"""A new connection has this long, or three times `stale_s`, to deliver its limits and readbacks."""


class Connections:
    """Those of all the benches of a campaign."""

    def __init__(self, plan: Plan, watch: Watch, demand: Demand) -> None:
        self._guard = plan.guard
        self._stale_s = plan.campaign.measure.stale_s
        self._watch = watch
        self._monitor = watch.monitor
        self._demand = demand
        self._unheard: set[str] = set()

    async def open(self, alarms: Alarms = Alarms.STOPS) -> None:
        """Open every device that is down or silent, and learn where its actuators are."""
        watch, monitor = self._watch, self._monitor
        ailing = {*monitor.silent(watch.now()), *monitor.frozen(), *self._unheard}
        renewed: set[str] = set()
        for device in watch.devices:
            signals = self._signals(device)
            if device.fault or signals & ailing:
                await watch.result(device.close(), alarms)
                monitor.forget(signals)
                renewed |= signals
                await watch.result(device.open(), alarms)

        def heard() -> bool:
            awaited = set(monitor.vital) & renewed
            return all(math.isfinite(monitor.traces[name].value) for name in awaited)

        await watch.until(
            lambda: heard() or all(device.fault for device in watch.devices),
            max(FIRST_SAMPLE_S, 3 * self._stale_s),
            alarms,
        )
        believed = await self._believable(renewed, alarms)
        self._demand.adopt(
            {name: it for name, it in monitor.readbacks(watch.now()).items() if name in believed}
        )
        self._unheard.clear()
        monitor.clear_alarms()

    async def close(self) -> None:
        for device in self._watch.devices:
            await device.close()

    def note_silence(self) -> None:
        """Call this before steps home. A device that is silent now may miss them, and so is renewed."""
        self._unheard.update(self._monitor.silent(self._watch.now()))

    async def _believable(self, renewed: set[str], alarms: Alarms) -> set[str]:
        """The renewed signals that may tell where the engine is, once late ones have had time to catch up.

        A frozen or late readback shows an engine that has been sent home as still away. Steps home from
        there would throw it back out.
        """
        watch, monitor, guard = self._watch, self._monitor, self._guard
        if not self._demand.touched:
            return renewed
        at_home = zip(guard.names, self._demand.position == guard.safe, strict=True)
        sent_home = renewed & {name for name, is_home in at_home if is_home}

        def doubted() -> set[str]:
            devices = map(self._signals, watch.devices)
            return sent_home & {
                name for signals in devices if signals & {*monitor.frozen()} for name in signals
            }

        def catching_up() -> set[str]:
            return (sent_home & monitor.astray.keys()) - doubted() - {*monitor.stalled(watch.now())}

        await watch.until(lambda: not catching_up() or bool(watch.present_breach()), alarms=alarms)
        return renewed - doubted()

    def _signals(self, device: Device) -> frozenset[str]:
        wiring = device.station.wiring
        return self._monitor.streamed & (wiring.readbacks | (wiring.channels or frozenset()))
