"""One stretch of a campaign, from connect to disconnect. Every way out of it leads to the safe point."""

import asyncio
import logging
import math
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version

from controller.agenda.agenda import Agenda, SessionRequest
from controller.agenda.planner import Planner
from controller.agenda.suggestions import Suggestions
from controller.calibration import Calibration
from controller.ending import Shutdown, backoff_s
from controller.errors import Halt, Interrupted, Refusal
from controller.findings import Ending, Finding, Found
from controller.journal.point_log import PointLog
from controller.journal.recorder import Recorder
from controller.journal.records import Fact, Kind, Point, State, Status
from controller.operator import Operator
from controller.plan import Plan
from controller.results import place, proven_breaches
from controller.rig import Rig
from controller.rig.measuring import recall_dead_times
from controller.rig.moving.next_move import Aim, Goal
from controller.rig.watching.watch import ALL_BUT_LIMITS, Alarms, Watch
from drivers.bench import BenchFault, Pace, PointFailed, TakenOver
from drivers.files.errors import InputError
from policies.problem import Array

MAX_GIVEN_UP = 20
"""In a row. The bench may have stopped working anywhere but at the safe point."""
PROGRESS_PERIOD_S = 0.1


@dataclass(frozen=True)
class Progress:
    """A running campaign at one moment. Another thread may keep it."""

    points: Sequence[Point]
    current: Point | None
    spent: int
    demand: Mapping[str, float]
    limit_readings: Mapping[str, float]
    paused: str | None = None


Observer = Callable[[Progress], None]
"""Called from the control loop, so it only stores what it is given."""


@dataclass(frozen=True)
class SessionStart:
    """What a session begins with."""

    points: Sequence[Point] = ()
    left_safe: bool = True
    """False when the previous session did not confirm the safe point."""
    home: Array | None = None
    """After an amendment, where the engine is taken back to until the new safe point has been measured."""
    unseen: Mapping[str, float] = field(default_factory=dict)
    """Where actuators that have no readback stand, if that may not be at home."""
    written: Mapping[str, float] = field(default_factory=dict)
    """What earlier sessions last sent."""


class Session:
    """Answers faults, a bounded number of times, and ends at the safe point."""

    def __init__(
        self,
        plan: Plan,
        recorder: Recorder,
        start: SessionStart,
        operator: Operator,
        observer: Observer | None,
        request: SessionRequest,
    ) -> None:
        moving = plan.for_moving(start.home)
        self._plan = plan
        self._retries = plan.campaign.measure.retries
        self._recorder = recorder
        self._left_safe = start.left_safe
        self._watch = Watch(moving, recorder, operator)
        self._rig = Rig(moving, self._watch, recorder)
        self._rig.demand.adopt(start.unseen, in_doubt=not start.left_safe)
        self._rig.demand.written.update(start.written)
        self._rig.avoid(proven_breaches(start.points))
        self._shutdown = Shutdown(moving, self._watch, self._rig, recorder, left_safe=start.left_safe)
        self._point_log = PointLog(plan.policy.problem, recorder, start.points)
        self._planner = Planner(plan, recorder)
        self._suggestions = Suggestions(plan, self._watch, self._point_log, self._planner, recorder)
        agenda = Agenda(
            plan,
            self._watch,
            self._rig.pause,
            self._point_log,
            self._planner,
            self._suggestions,
            recorder,
            request,
        )
        self._calibration = Calibration(plan, self._watch, self._rig, self._point_log, agenda, recorder)
        self._exhausted = False
        self._observer = observer
        self._observed_at = -math.inf
        self._watch.on_tick = self._tick

    async def run(self) -> Ending:
        """Raises nothing but `InputError`, and that only if no setpoint was sent."""
        recorder = self._recorder
        recorder.add(Fact("state", State.RUNNING))
        recorder.add(Fact("reason", ""))
        recorder.add(Fact("paused", ""))
        recorder.add(Fact("waiting", ""))
        recorder.add(Fact("let_go", []))
        recorder.add(Fact("streamed", self._watch.monitor.vital if self._plan.has(Pace.WIRE) else []))
        recorder.event("starting", campaign=self._plan.campaign.name, version=version("dynotune"))
        try:
            ending = await self._work()
            ending = await self._shutdown.run(
                ending, Aim.END, 2 if self._exhausted else max(self._retries, 1) + 1
            )
        except InputError as error:
            earlier = [] if self._left_safe else [Finding(Found.NOT_HOME, "")]
            await self._shutdown.record(Ending().with_(Finding(Found.FAULT, str(error)), *earlier))
            raise
        finally:
            await self._rig.connections.close()
            await self._planner.close()
        self._suggestions.close()
        await self._shutdown.record(ending)
        if recorder.failure and ending.state is State.FINISHED:
            return ending.with_(Finding(Found.FAULT, f"the journal cannot be written: {recorder.failure}"))
        return ending

    async def _work(self) -> Ending:
        try:
            self._planner.start()
            recall_dead_times(self._plan, self._point_log.points, self._watch.monitor, self._recorder)
            await self._calibrate_through_faults()
            return Ending()
        except (Interrupted, asyncio.CancelledError):
            operator = self._watch.operator
            operator.stop()  # A cancellation counts as Ctrl-C.
            ending = Ending((Finding(Found.STOP_REQUEST, operator.stop_reason),), operator.stop_signal)
        except (Halt, Refusal, InputError, TakenOver) as error:
            if isinstance(error, InputError) and not self._rig.demand.touched:
                raise
            ending = Ending((Finding.of(error),))
        except BaseException as error:
            self._recorder.event("bug", logging.ERROR, traceback=traceback.format_exc())
            ending = Ending((Finding(Found.FAULT, f"dynotune has a bug: {type(error).__name__}: {error}"),))
        self._point_log.end(Status.INTERRUPTED, note=ending.reason)
        return ending

    async def _calibrate_through_faults(self) -> None:
        faults = failures_here = given_up = 0
        results = self._results()
        while True:
            try:
                await self._calibrate()
                return
            except BenchFault as fault:
                if takeover := self._watch.takeovers.alarm():
                    raise takeover from fault
                if isinstance(fault, PointFailed) and self._watch.operator.stop_signal:
                    raise Interrupted from fault  # The stop may be what cut the measurement short.
                if self._results() > results:
                    results, faults, failures_here, given_up = self._results(), 0, 0, 0
                faults += 1
                failures_here += isinstance(fault, PointFailed) and self._point_log.current is not None
                # A point that fails at every try, on a bench that is sound in between, is itself to blame.
                give_up = failures_here > self._retries_of_a_point() and self._point_log.has_started
                self._point_log.end(Status.FAULT, note=str(fault), given_up=give_up)
                self._recorder.event("fault", logging.ERROR, reason=str(fault), attempt=faults)
                if give_up:
                    faults, failures_here, given_up = 0, 0, given_up + 1
                if faults > self._retries or given_up >= MAX_GIVEN_UP:
                    self._exhausted = True
                    raise Halt(f"{fault} (after {self._retries} retries)") from fault
                if self._plan.streams or not isinstance(fault, PointFailed):
                    await self._rig.go_home(Goal(Aim.HOME), Alarms.STOPS, needs_all=True)
                    await self._rig.way_back.stay(backoff_s(faults), Alarms.STOPS)

    async def _calibrate(self) -> None:
        rig = self._rig
        await rig.reconnect(Alarms.STOPS, needs_all=True)
        self._watch.check(ALL_BUT_LIMITS)
        if not rig.demand.touched:
            await rig.connections.take_stock(ALL_BUT_LIMITS)
        await rig.connections.await_permits(ALL_BUT_LIMITS)
        if not rig.demand.touched and rig.demand.is_at(self._plan.guard.safe):
            rig.make_home(self._plan.guard.safe)
        if self._point_log.has_started or not rig.demand.is_home or self._watch.ecu_log.labels:
            await rig.come_home()
            await rig.prove_sound()
        await self._calibration.run()

    def _retries_of_a_point(self) -> int:
        """None, once a point has failed at every try, on a bench where a second try has never helped."""
        points = self._point_log.points
        failed = {place(it.setpoints) for it in points if it.status is Status.FAULT}
        has_helped = any(it.is_good and place(it.setpoints) in failed for it in points)
        is_search = self._point_log.current is not None and self._point_log.current.kind is Kind.SEARCH
        return 0 if is_search and any(it.given_up for it in points) and not has_helped else self._retries

    def _results(self) -> int:
        return sum(point.is_result for point in self._point_log.points)

    def _tick(self) -> None:
        self._rig.pause.record()
        self._suggestions.judge()
        if self._observer and time.monotonic() - self._observed_at >= PROGRESS_PERIOD_S:
            self._observed_at = time.monotonic()
            point_log, demand = self._point_log, self._plan.guard.named(self._rig.demand.position)
            readings = self._watch.monitor.limits.readings()
            paused = self._watch.operator.paused
            self._observer(
                Progress(
                    tuple(point_log.points), point_log.current, point_log.spent, demand, readings, paused
                )
            )
