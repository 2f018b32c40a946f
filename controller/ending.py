"""How a session ends: at the safe point, with the limits judged there, and with the truth in the journal."""

import logging
import signal
import traceback
from dataclasses import dataclass

from controller.errors import Refusal
from controller.journal.recorder import Recorder
from controller.journal.records import Fact, State
from controller.plan import BenchPlan
from controller.rig import Rig
from controller.rig.watching.watch import Alarms, Watch
from drivers.bench import BenchFault

MAX_BACKOFF_S = 30.0


@dataclass(frozen=True)
class Ending:
    """How a session ended."""

    state: State
    reason: str = ""
    stop_signal: int | None = None

    @property
    def exit_code(self) -> int:
        if self.state is State.INTERRUPTED:
            return 130 if self.stop_signal == signal.SIGINT else 143
        return {State.FINISHED: 0, State.STOPPED: 3}.get(self.state, 4)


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
        self._no_way = ""
        """Why the latest attempt found no way home."""

    async def run(self, ending: Ending, attempts: int) -> Ending:
        """Take the engine home. The ending gets worse by whatever happens on the way."""
        self._watch.operator.too_late = True
        if not self._plan.has_engine:
            return ending
        is_safe = await self._secure(attempts, hurry=ending.state is State.STOPPED)
        overwritten = await self._restore()
        broken_limit = await self._broken_limit(ending) if is_safe else None
        if is_safe and self._rig.demand.touched:
            is_safe = await self._rig.way_back.stays_home()
        troubles = [self._takeover(), *self._found_by_parking(), broken_limit]
        self._rig.way_back.record_crossings()
        news = [it for it in troubles if it and it not in ending.reason]
        reason = "; and ".join(filter(None, [ending.reason, *news]))
        standing = self._standing(is_safe=is_safe)
        if not is_safe or overwritten:
            warning = (
                "THE ECU IS NOT AS IT WAS FOUND."
                if is_safe
                else "THE SAFE POINT IS NOT CONFIRMED: check the engine now."
            )
            cause = f" It ended because {reason}." if reason else ""
            if self._no_way and self._no_way not in reason:
                warning += f" Bring it back at the cell, since {self._no_way}."
            return Ending(State.UNSAFE, f"{warning}{overwritten}{standing}{cause}")
        if standing:
            return Ending(State.STOPPED, f"{reason}.{standing}")
        return Ending(State.STOPPED, reason) if news else ending

    async def go_home(self, *, hurry: bool) -> bool:
        """One attempt. An engine that was never moved, and may be anywhere, is not moved blindly now."""
        rig, watch = self._rig, self._watch
        lost = rig.connections.lost
        excused = self._plan.guard.among(lost | watch.maps.set_aside if lost else ())
        is_located = rig.connections.blind() <= lost and not (rig.demand.unreachable() & ~excused).any()
        if not rig.demand.touched and not (is_located and watch.takeovers.permits.is_granted):
            return False
        self._no_way = ""
        try:
            return await rig.way_back.home(hurry=hurry)
        except Refusal as refusal:
            self._recorder.event("cannot reach the safe point", logging.ERROR, reason=str(refusal))
            self._no_way = str(refusal)
            return False

    async def record(self, ending: Ending) -> None:
        recorder = self._recorder
        recorder.add(Fact("state", ending.state))
        recorder.add(Fact("reason", ending.reason))
        recorder.add(Fact("let_go", [it.station.name for it in self._watch.devices if it.is_let_go]))
        levels = {State.FINISHED: logging.INFO, State.UNSAFE: logging.CRITICAL}
        about = {"reason": ending.reason} if ending.reason else {}
        recorder.event(ending.state.value, levels.get(ending.state, logging.WARNING), **about)
        await recorder.close()

    async def _secure(self, attempts: int, *, hurry: bool) -> bool:
        watch, demand, connections = self._watch, self._rig.demand, self._rig.connections
        for attempt in range(attempts):
            try:
                if attempt:
                    await watch.sleep(backoff_s(attempt - 1), Alarms.NOTHING)
                    await connections.open(Alarms.NOTHING)
                is_no_more_to_come = attempt == attempts - 1 or connections.left_out
                if is_no_more_to_come and not connections.needs_all and not demand.touched:
                    connections.leave_out_unlocated()
                if await self.go_home(hurry=hurry):
                    self._recorder.event("at the safe point")
                    return True
            except BaseException:
                self._recorder.event("bug", logging.ERROR, traceback=traceback.format_exc())
            if self._is_as_found():
                self._recorder.event("the engine was not moved")
                return True
            down = {it for it in watch.devices if it.fault and not it.is_let_go}
            if (watch.let_go or connections.left_out) and down <= connections.left_out:
                # No new try reaches those. But it may have cleared the way for the rest since.
                is_away = (demand.position != self._plan.guard.safe) & ~demand.unreachable()
                if attempt or not is_away.any():
                    break
        return False

    async def _restore(self) -> str:
        """Put back the ECU's curves and maps, and say what could not be."""
        restoring = self._rig.way_back.restoring
        for attempt in range(2):
            try:
                if attempt and restoring.owed():
                    await self._rig.connections.open(Alarms.NOTHING)
                await restoring.run(hurry=False)
            except BaseException:
                self._recorder.event("bug", logging.ERROR, traceback=traceback.format_exc())
        return "".join(
            f" {', '.join(labels)} in bench.{bench} still holds setpoints: dynotune park puts it back."
            for bench, labels in self._watch.maps.labels.items()
        )

    def _standing(self, *, is_safe: bool) -> str:
        """Name the demands that are not safe. Readbacks do not show them while the cell holds the engine."""
        text, safe = "", self._plan.guard.to_wire(self._plan.guard.safe)
        for device in self._watch.devices:
            wiring, demands = device.station.wiring, self._rig.demand.standing(device)
            is_kept = not (wiring.has_watchdog and wiring.beat_period_s)
            if demands and (not is_safe or (device.is_let_go and is_kept)):
                values = ", ".join(f"{name} = {it:g} (safe: {safe[name]:g})" for name, it in demands.items())
                mend = (
                    "which would act at the next start: set that right first"
                    if is_kept
                    else "which only its watchdog takes back"
                )
                text += f" bench.{device.station.name} was last sent {values}, {mend}."
        return text

    def _is_as_found(self) -> bool:
        """Whether the engine never left the safe point. Once it is driven, readbacks have to say so."""
        demand, readbacks = self._rig.demand, self._watch.monitor.readbacks
        driven = demand.touched if readbacks else demand.moved
        return self._left_safe and demand.is_home and not driven and not readbacks.astray

    def _found_by_parking(self) -> list[str]:
        """A campaign has named its fault already, and has gone on from nodes that are someone else's."""
        if self._rig.connections.needs_all:
            return []
        faults = (str(it.fault) for it in self._watch.devices if it.fault and not it.is_let_go)
        return [*faults, *self._watch.maps.disowned]

    def _takeover(self) -> str | None:
        takeover = self._watch.takeovers.alarm()
        return str(takeover) if takeover else None

    async def _broken_limit(self, ending: Ending) -> str | None:
        """A campaign that has failed already need not wait to see whether the limits recover."""
        watch, limits = self._watch, self._watch.monitor.limits
        if ending.state is State.STOPPED or watch.takeovers.alarm():
            breach = limits.present()
        else:
            try:
                breach = await self._rig.way_back.lasting_breach(Alarms.NOTHING)
                watch.monitor.check_limits_known(watch.now())
            except BenchFault as fault:
                return f"the limits could not be checked at the safe point: {fault}"
        if (breach := limits.fatal or breach) is None or f"{breach.channel} = " in ending.reason:
            return None
        return (
            breach.as_cause_of_stop()
            if limits.fatal
            else f"a limit is still broken at the safe point: {breach}"
        )


def backoff_s(attempt: int) -> float:
    return min(0.5 * 2.0**attempt, MAX_BACKOFF_S)
