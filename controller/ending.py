"""How a session ends: at the safe point, with the limits judged there, and with the truth in the journal."""

import contextlib
import logging
import traceback
from collections.abc import Iterator

from controller.findings import Ending, Finding, Found
from controller.journal.recorder import Recorder
from controller.journal.records import Fact, State
from controller.plan import BenchPlan
from controller.rig import Rig
from controller.rig.links import DUTIES, Link
from controller.rig.moving.next_move import Aim, Arrived, Goal, Stuck
from controller.rig.watching.watch import Alarms, Watch
from drivers.bench import BenchFault

MAX_BACKOFF_S = 30.0


class Shutdown:
    """No request, alarm, cancellation or bug cuts this short."""

    def __init__(
        self, plan: BenchPlan, watch: Watch, rig: Rig, recorder: Recorder, *, left_safe: bool
    ) -> None:
        """`left_safe` is false when the previous session did not confirm the safe point."""
        self._plan = plan
        self._watch = watch
        self._rig = rig
        self._recorder = recorder
        self._left_safe = left_safe

    async def run(self, ending: Ending, aim: Aim, attempts: int) -> Ending:
        """Take the engine home. The ending gains whatever is found on the way."""
        watch, way_back = self._watch, self._rig.way_back
        watch.operator.too_late = True
        if not self._plan.has_engine:
            return ending
        outcome = await self._secure(Goal(aim, is_urgent=ending.has(Found.LIMIT)), attempts)
        if isinstance(outcome, Arrived):
            self._recorder.event("at the safe point")
            with self._surviving_bugs():
                outcome = Stuck()
                ending = ending.with_(*await self._judge_limits(ending))
                outcome = await way_back.stay(0.0, Alarms.NOTHING)  # Someone may have taken the engine since.
        elif self._is_as_found():
            self._recorder.event("the engine was not moved")
            outcome = None
        self._rig.pacing.record_crossings()
        for device in (it for it in watch.devices if not self._rig.demand.standing(it)):
            is_known = self._left_safe or device.station.writes <= self._rig.demand.driven | watch.in_maps
            if is_known and device.station.name in watch.ecu_log.single_values:
                del watch.ecu_log.single_values[device.station.name]
                watch.ecu_log.record()
        return ending.with_(*self._findings(outcome, aim))

    async def record(self, ending: Ending) -> None:
        recorder = self._recorder
        recorder.add(Fact("state", ending.state))
        recorder.add(Fact("reason", ending.reason))
        recorder.add(
            Fact("let_go", [it.station.name for it in self._watch.devices if it.link is Link.LET_GO])
        )
        levels = {State.FINISHED: logging.INFO, State.UNSAFE: logging.CRITICAL}
        about = {"reason": ending.reason} if ending.reason else {}
        recorder.event(ending.state.value, levels.get(ending.state, logging.WARNING), **about)
        await recorder.close()

    async def _secure(self, goal: Goal, attempts: int) -> Arrived | Stuck | None:
        watch, way_back = self._watch, self._rig.way_back
        result: Arrived | Stuck = Stuck()
        for attempt in range(attempts):
            with self._surviving_bugs():
                if attempt:
                    await way_back.stay(backoff_s(attempt - 1), Alarms.NOTHING)
                    await self._rig.reconnect(Alarms.NOTHING, needs_all=False)
                    result = await way_back.go(goal)
                else:
                    result = await self._rig.go_home(goal, Alarms.NOTHING, needs_all=False)
            may_return = any(DUTIES[it.link].reopens for it in watch.devices)
            is_done = isinstance(result, Arrived) and not (watch.ecu_log.labels and may_return)
            is_out_of_our_hands = any(it.link in (Link.LET_GO, Link.LEFT_OUT) for it in watch.devices)
            if is_done or self._is_as_found() or (is_out_of_our_hands and not may_return):
                break
        return result

    @contextlib.contextmanager
    def _surviving_bugs(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self._recorder.event("bug", logging.ERROR, traceback=traceback.format_exc())

    def _is_as_found(self) -> bool:
        """Whether the engine never left the safe point. Once it is driven, readbacks have to say so."""
        demand, readbacks = self._rig.demand, self._watch.monitor.readbacks
        driven = demand.touched if readbacks else demand.moved
        return self._left_safe and demand.is_home and not driven and not readbacks.astray

    async def _judge_limits(self, ending: Ending) -> list[Finding]:
        """A campaign that has failed already need not wait to see whether the limits recover."""
        watch, limits = self._watch, self._watch.monitor.limits
        breach = limits.present()
        if ending.state is not State.STOPPED and not watch.takeovers.alarm():
            try:
                breach = await self._rig.pacing.lasting_breach(Alarms.NOTHING)
                watch.monitor.check_limits_known(watch.now())
            except BenchFault as fault:
                return [Finding(Found.FAULT, f"the limits could not be checked at the safe point: {fault}")]
        text = f"a limit is still broken at the safe point: {breach}"
        return [Finding(Found.LIMIT, text, breach.channel)] if breach and not limits.fatal else []

    def _findings(self, outcome: Arrived | Stuck | None, aim: Aim) -> Iterator[Finding]:
        watch, safe = self._watch, self._plan.guard.to_wire(self._plan.guard.safe)
        if fatal := watch.monitor.limits.fatal:
            yield Finding(Found.LIMIT, fatal.as_cause_of_stop(), fatal.channel)
        if takeover := watch.takeovers.alarm():
            yield Finding(Found.TAKEOVER, str(takeover))
        if aim is Aim.PARK:  # A campaign has named its fault.
            faults = (str(it.fault) for it in watch.devices if it.fault and it.link is not Link.LET_GO)
            yield from (Finding(Found.FAULT, it) for it in faults)
        yield from (Finding(Found.FAULT, it) for it in watch.ecu_log.foreign)
        if isinstance(outcome, Stuck):
            yield Finding(
                Found.NOT_HOME, outcome.refusal and f"Bring it back at the cell, since {outcome.refusal}."
            )
        mend = "dynotune park puts it back once the load is off"
        if self._rig.way_back.own_values.are_unsafe:
            mend = "the ECU's own values cross a limit here, so stop the engine and then use dynotune park"
        for bench, labels in watch.ecu_log.labels.items():
            yield Finding(
                Found.MAP_LEFT, f"{', '.join(labels)} in bench.{bench} still holds setpoints: {mend}."
            )
        for device in watch.devices:
            # Readbacks do not show a demand while the cell holds the engine.
            wiring, demands = device.station.wiring, self._rig.demand.standing(device)
            is_kept = not (wiring.has_watchdog and wiring.beat_period_s)
            if demands and (isinstance(outcome, Stuck) or (device.link is Link.LET_GO and is_kept)):
                values = ", ".join(f"{name} = {it:g} (safe: {safe[name]:g})" for name, it in demands.items())
                mend = (
                    "would act at the next start: set that right first"
                    if is_kept
                    else "only its watchdog takes back"
                )
                yield Finding(
                    Found.DEMAND_LEFT, f"bench.{device.station.name} was last sent {values}, which {mend}."
                )


def backoff_s(attempt: int) -> float:
    return min(0.5 * 2.0**attempt, MAX_BACKOFF_S)
