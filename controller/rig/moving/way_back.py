"""The one loop that takes the engine back: from a limit, for a pause, after a fault, and at the end."""

import contextlib
import logging
import math
from dataclasses import replace

from controller.errors import Refusal
from controller.journal.recorder import Recorder
from controller.plan import BenchPlan
from controller.rig.links import DUTIES, Change
from controller.rig.moving.by_hand import Person
from controller.rig.moving.demand import Demand
from controller.rig.moving.next_move import (
    Aim,
    Arrived,
    Ask,
    Goal,
    Move,
    Restore,
    Send,
    Stuck,
    Wait,
    after_step,
    next_move,
)
from controller.rig.moving.own_values import OwnValuesWatch
from controller.rig.moving.pacing import Pacing
from controller.rig.moving.snapshot import Motion, Snapshot
from controller.rig.moving.survey import Survey
from controller.rig.watching.watch import Alarms, Watch
from drivers.bench import BenchFault

SAME_CYCLE_S = 0.005
"""A bench may send its readbacks just after its limits. Even a retreat waits this long for those."""


class WayBack:
    """Carries out what `next_move` decides. No alarm cuts a way short, and the limits are still watched."""

    def __init__(
        self,
        plan: BenchPlan,
        watch: Watch,
        demand: Demand,
        person: Person,
        pacing: Pacing,
        recorder: Recorder,
    ) -> None:
        self.own_values = OwnValuesWatch()
        """Once they are unsafe, the safe value stays in the maps."""
        self.stall: BenchFault | None = None
        """If an actuator has not followed since the benches were opened, even if it got there later."""
        self._watch = watch
        self._demand = demand
        self._person = person
        self._pacing = pacing
        self._recorder = recorder
        self._goal, self._survey = Goal(Aim.HOME), Survey(plan, watch, demand)

    async def go(self, goal: Goal) -> Arrived | Stuck:
        """Until it is there, or nothing more can be done."""
        self._goal = Goal(Aim.HOME) if self.own_values.are_unsafe else goal
        self._survey.begin()
        await self._await_due_readbacks()
        return await self.stay(0.0, Alarms.NOTHING)

    async def stay(self, duration_s: float, alarms: Alarms) -> Arrived | Stuck:
        """Keep to the last goal for this long, and act on what changes. `alarms` end only idle waits."""
        watch, deadline = self._watch, self._watch.now() + duration_s
        while True:
            match move := self._next_move(self._look()):
                case Wait():
                    self._goal = replace(self._goal, route=move.route)
                    await watch.nap(move.duration_s)
                case Send() | Ask() | Restore():
                    try:
                        with contextlib.suppress(BenchFault):  # The next snapshot shows what has failed.
                            await self._make(move)
                    except Refusal as refusal:
                        return Stuck(refusal=str(refusal))
                case _:
                    self._goal = replace(self._goal, route=move.route)
                    for device in watch.devices if isinstance(move, Arrived) else ():
                        device.note(Change.CAME_HOME)
                    if watch.now() >= deadline - 1e-6:
                        return move
                    watch.check(alarms)
                    await watch.nap(deadline - watch.now())

    async def _make(self, move: Send | Ask | Restore) -> None:
        if isinstance(move, Ask):
            await self._person.confirm_way_back(is_home=self._goal.aim is not Aim.RETREAT)
        elif isinstance(move, Restore):
            self._goal = replace(self._goal, is_restoring=True)
            self._survey.note_step(move.before, move.after)
            await self._demand.put_back(move.bench, move.before, move.after, is_at_rest=move.is_at_rest)
            await self._demand.call_again(Alarms.NOTHING)
            await self._pacing.outwait_delay(self._watch.monitor.protecting, Alarms.NOTHING)
        else:
            self._survey.note_step(self._demand.position, move.route.steps[0])
            self._goal = after_step(self._goal, move.route)
            await self._demand.send(move.route.steps[0], move.route.guard, move.route.unsent)

    def _next_move(self, now: Snapshot) -> Move:
        """Putting back waits while a limit is in doubt. If the ECU's values cross it, it is undone."""
        own, time, is_restoring = self.own_values, self._watch.now(), self._goal.is_restoring
        own.see(self._watch.monitor.crossed(time).keys(), time, is_restoring=is_restoring)
        if is_restoring and own.are_unsafe:
            self._recorder.event("the ECU's own values cross a limit", logging.ERROR)
            self._goal = Goal(Aim.HOME)
        move = next_move(now, self._goal)
        if own.are_in_doubt if is_restoring else own.is_recovering and isinstance(move, Restore):
            return Wait(self._goal.route)
        return move

    def _look(self) -> Snapshot:
        """Bring the links up to date, and then take a snapshot."""
        watch = self._watch
        watch.check(Alarms.NOTHING)
        watch.note_silence()
        self._demand.follow_watchdogs()
        now = self._survey.snapshot()
        for device in (it for it in watch.devices if DUTIES[it.link].beats and DUTIES[it.link].writes):
            # Heartbeats would only hold off the watchdog, which is all that can bring it back now.
            if stalled := [it for it in device.station.writes if now.actuators[it].motion is Motion.STALLED]:
                device.note(Change.STALLED, f"{', '.join(sorted(stalled))} does not follow")
                self.stall = device.fault
                self._recorder.event("no more heartbeats", logging.ERROR, reason=str(device.fault))
        return now

    async def _await_due_readbacks(self) -> None:
        """The limit that has tripped may be the first sign of an emergency stop."""
        watch, readbacks = self._watch, self._watch.monitor.readbacks.values()
        due = {
            it: it.time for it in readbacks if math.isfinite(it.time) and it.is_due(watch.now(), SAME_CYCLE_S)
        }
        await watch.until(
            lambda: all(it.time > last for it, last in due.items()), SAME_CYCLE_S, Alarms.NOTHING
        )
