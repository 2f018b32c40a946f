"""The campaign loop: propose, guard, record, step, settle, average, record, tell."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from controller.agenda.agenda import Agenda
from controller.errors import Halt, PointCutShort, Refusal
from controller.guard import routes
from controller.journal.point_log import PointLog
from controller.journal.recorder import Recorder
from controller.journal.records import SUGGESTED, Kind, Point, Status
from controller.plan import Plan
from controller.rig import Rig
from controller.rig.measuring import Measuring
from controller.rig.watching.watch import LimitTripped, Watch
from controller.stand_ins import check_for_stand_ins
from controller.trips import Trips
from drivers.bench import PointFailed
from policies import screen
from policies.problem import Proposal

MAX_REFUSALS = 100
"""A policy that is refused this many times in a row has nothing more to offer."""


class Calibration:
    """Runs on a connected rig. Faults pass through it, and it can be run again after one."""

    def __init__(
        self, plan: Plan, watch: Watch, rig: Rig, point_log: PointLog, agenda: Agenda, recorder: Recorder
    ) -> None:
        self._plan = plan
        self._guard = plan.guard
        self._watch = watch
        self._rig = rig
        self._point_log = point_log
        self._agenda = agenda
        self._recorder = recorder
        self._measuring = Measuring(plan, watch, rig, recorder)
        self._trips = Trips(plan, watch, rig, point_log)
        self._refusals = self._voided = 0

    async def run(self) -> None:
        self._trips.mark_ground()
        await self._rejoin()
        while True:
            try:
                await self._commit()  # The policy hears of nothing that is not on disk.
                if (task := await self._agenda.next()) is None:
                    return
                await self._visit(*task)
            except LimitTripped as trip:
                await self._answer(trip)
            except PointCutShort as cut:
                self._void(cut)

    async def _visit(self, kind: Kind, proposal: Proposal) -> None:
        await self._rig.await_ready()
        try:
            if proposal.refusal:
                raise Refusal(proposal.refusal)
            target = self._guard.admit(proposal.x)
            route = self._rig.route_to(target)
        except Refusal as refusal:
            self._reject(kind, proposal, refusal)
            return
        self._point_log.begin(kind, replace(proposal, x=target))
        self._watch.monitor.formulas.aim(proposal.conditions)
        await self._commit()
        suspect = self._trips.suspect(target)
        if kind is Kind.PLAN and screen.REMARK in proposal.remarks:  # It is risky, and may not be altered.
            route = routes.in_halves(self._guard, self._rig.demand.position, route)
            suspect = target if suspect is None else suspect
        await self._rig.travel(route, self._point_log.note_step, suspect)
        assert self._point_log.current is not None
        reading = await self._measuring.take(self._point_log.current, self._point_log.points)
        check_for_stand_ins(self._plan.campaign, reading.fields["measured"], self._point_log.points)
        self._rig.make_home(self._guard.safe)  # The first good point is the safe point.
        self._rig.mark_good()
        self._trips.note_good_point()
        self._refusals = self._voided = 0
        self._point_log.end(reading.status, **reading.fields)

    async def _answer(self, trip: LimitTripped) -> None:
        point = self._trips.record(trip.breach)
        self._recorder.flush()
        await self._rig.retreat(all_the_way=self._trips.leads_home(point))
        self._trips.mark_ground()

    async def _commit(self) -> None:
        await self._watch.result(self._recorder.commit())

    async def _rejoin(self) -> None:
        """Go back to where the campaign left off, so that the next way is the one it would have taken."""
        good = [
            it for it in self._point_log.points if it.is_good and not it.is_verification and not it.carried
        ]
        if not good or not self._guard.limits_steps or not self._agenda.goes_on:
            return
        later = [point for point in self._point_log.points[good[-1].index + 1 :] if not point.is_verification]
        trips = [point for point in later if point.status is Status.LIMIT]
        if any(point.kind is Kind.REFERENCE or self._trips.leads_home(point) for point in trips):
            return
        # The short way is new ground. The old one is long, and only a function would repeat itself on it.
        if not await self._pass_through(good[-1:]) and not self._plan.streams:
            await self._pass_through(good)

    async def _pass_through(self, points: Sequence[Point]) -> bool:
        """False if the way was blocked. That adds no point, so the policy cannot tell there was a break."""
        point = None
        try:
            await self._rig.await_ready()
            for point in points:
                await self._rig.travel(self._rig.route_to(self._guard.vector(point.setpoints)))
                self._rig.mark_good()
        except (LimitTripped, PointCutShort, PointFailed, Refusal) as reason:
            here = self._guard.named(self._rig.demand.position)
            if isinstance(reason, LimitTripped) and point and point.setpoints == here:
                await self._answer(reason)  # It gets a row, or that point could still be the result.
                return True
            self._recorder.event("the way to the last point is blocked", logging.WARNING, reason=str(reason))
            if isinstance(reason, LimitTripped):
                await self._rig.retreat()
            else:
                await self._rig.come_home()
            return False
        return True

    def _reject(self, kind: Kind, proposal: Proposal, refusal: Refusal) -> None:
        self._point_log.begin(kind, proposal)
        self._point_log.end(Status.REJECTED, note=str(refusal))
        self._refusals += SUGGESTED not in proposal.remarks and kind is not Kind.PLAN
        if self._refusals >= MAX_REFUSALS:
            raise Halt(f"the guard refused {MAX_REFUSALS} proposals in a row; the last because {refusal}")

    def _void(self, cut: PointCutShort) -> None:
        """A point at which the actuators never hold still is a fault."""
        self._voided += cut.is_fault
        if self._voided > self._plan.campaign.measure.retries + 1:
            raise PointFailed(str(cut))
        self._point_log.end(Status.FAULT if cut.is_fault else Status.INTERRUPTED, note=str(cut))
