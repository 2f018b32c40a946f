"""Waits until the limits have had their say."""

import logging

from controller.journal.recorder import Recorder
from controller.journal.records import CROSSED, Breach
from controller.plan import BenchPlan
from controller.rig.moving.by_hand import Person
from controller.rig.moving.demand import Demand
from controller.rig.watching.limits import TREND_DWELLS
from controller.rig.watching.watch import Alarms, Watch


class Pacing:
    """For channels that come late, on call, or from a person."""

    def __init__(
        self, plan: BenchPlan, watch: Watch, demand: Demand, person: Person, recorder: Recorder
    ) -> None:
        self._plan = plan
        self._measure = plan.campaign.measure
        self._watch = watch
        self._monitor = watch.monitor
        self._demand = demand
        self._person = person
        self._recorder = recorder

    async def read_limits(self, alarms: Alarms) -> None:
        """Wait until every limit and permit has had its say on the latest step, or raise."""
        watch, monitor = self._watch, self._monitor
        called = [name for name in monitor.protecting if name not in monitor.streamed]
        if called:
            await self._demand.read_meters(alarms, called)
        watch.check(alarms & Alarms.LIMITS)
        await self.outwait_delay(monitor.protecting, alarms)
        await self.outwait_persistence(alarms)
        monitor.check_call(called)

    async def outwait_delay(self, names: tuple[str, ...], alarms: Alarms) -> None:
        """Until then, these channels tell of an earlier setting."""
        watch, monitor, campaign = self._watch, self._monitor, self._plan.campaign
        heard = (it for it in names if it not in monitor.typed)
        if delay_s := max(
            (campaign.delay_of([it]) + monitor.dead_s.get(it, 0.0) for it in heard), default=0.0
        ):
            await watch.sleep(monitor.moved_at + delay_s - watch.now(), alarms)
            if campaign.delay_of(called := [name for name in names if name not in monitor.streamed]):
                await self._demand.call_again(alarms, called)
                watch.check(alarms)

    async def outwait_persistence(self, alarms: Alarms) -> None:
        """Only another call, `persist_s` later, can tell whether a value that is beyond its limit lasts."""
        for channel in self._monitor.limits.channels.values():
            if not channel.is_streamed and channel.patience_s:
                await self._watch.sleep(channel.patience_s + 0.001, alarms)
                await self._demand.call_again(alarms)
                self._watch.check(alarms)

    async def lasting_breach(self, alarms: Alarms) -> Breach | None:
        """Watch for up to `recover_s`, until the limits have held for as long as a trend takes to show."""
        watch, monitor, limits = self._watch, self._monitor, self._monitor.limits
        try:
            monitor.clear_alarms()
            if self._plan.streams:
                await watch.until(monitor.heard_since_move, self._measure.stale_s, alarms)
            deadline = watch.now() + limits.delay_s + self._measure.recover_s
            await self._person.read(
                "Go back, to get within the limits.",
                [name for name, it in limits.channels.items() if it.is_beyond],
                alarms,
            )
            await self.read_limits(alarms)
            if any(it.is_beyond and not it.is_streamed for it in limits.channels.values()):
                await self._demand.call_again(alarms)  # It may have been one wild value.
            if not any(it.is_streamed for it in limits.channels.values()):
                monitor.clear_alarms()
                return limits.present()
            calm_s = TREND_DWELLS * self._measure.dwell_s
            while await watch.until(lambda: not limits.present(), deadline - watch.now(), alarms):
                limits.tripped = None
                is_calm = not await watch.until(lambda: limits.breach() is not None, calm_s, alarms)
                if is_calm and not limits.is_pending():
                    return None
                if watch.now() >= deadline:
                    break
            return limits.present() or limits.breach()
        finally:
            self.record_crossings()

    def record_crossings(self) -> None:
        for it in self._monitor.limits.take_crossings():
            about = {"channel": it.channel, "value": it.value, "bound": it.bound, "setpoints": it.at}
            self._recorder.event(CROSSED, logging.WARNING, **about)
