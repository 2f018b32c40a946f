"""The campaign loop: propose, guard, record, step, settle, average, record, tell."""

import itertools
import logging
from dataclasses import replace

from controller.errors import Halt, Refusal
from controller.ledger import Ledger
from controller.measuring import take_reading
from controller.plan import Plan
from controller.planner import Planner
from controller.recorder import Recorder
from controller.records import Breach, Fact, Kind, Point, Status
from controller.results import confirmations, is_confirmed
from controller.rig import Rig
from controller.watch import LimitTripped, Watch
from policies.problem import Array, Proposal

MAX_REFUSALS = 100
"""A policy that is refused this many times in a row has nothing more to offer."""
MAX_CANDIDATES = 5
"""How many recommendations may fail their confirmation before the campaign ends without one."""


class Calibration:
    """Runs on a connected rig. Faults pass through it, and it can be run again after one."""

    def __init__(
        self, plan: Plan, watch: Watch, rig: Rig, ledger: Ledger, planner: Planner, recorder: Recorder
    ) -> None:
        self._plan = plan
        self._campaign = plan.campaign
        self._guard = plan.guard
        self._watch = watch
        self._rig = rig
        self._ledger = ledger
        self._planner = planner
        self._recorder = recorder
        self._refusals = 0
        self._idle_trips = 0

    @property
    def has_started(self) -> bool:
        """Whether the safe point has been measured within the limits."""
        return self._last_good() is not None

    async def run(self) -> None:
        rejoined = False
        while True:
            try:
                if not rejoined:
                    rejoined = True
                    await self._rejoin()
                await self._commit()  # The policy hears of nothing that is not on disk.
                if (task := await self._next()) is None:
                    return
                await self._visit(*task)
            except LimitTripped as trip:
                self._record_breach(trip.breach)
                await self._rig.retreat()

    async def _next(self) -> tuple[Kind, Proposal] | None:
        ledger = self._ledger
        searching = ledger.spent < self._campaign.budget
        if not self.has_started:
            return Kind.SEARCH, Proposal(self._guard.safe)
        last = ledger.points[-1]
        if last.is_owed and searching and last.kind is not Kind.CONFIRM:
            return last.kind, Proposal(self._guard.vector(last.setpoints), last.memo, last.remarks)
        if searching and self._reference_is_due(last):
            return Kind.REFERENCE, Proposal(self._guard.safe)
        if searching:
            return Kind.SEARCH, await self._watch.result(self._planner.ask(ledger.observations))
        candidate = await self._candidate()
        return None if candidate is None else (Kind.CONFIRM, Proposal(candidate))

    async def _visit(self, kind: Kind, proposal: Proposal) -> None:
        try:
            target = self._guard.admit(proposal.x)
            route = self._rig.route_to(target)
        except Refusal as refusal:
            self._reject(kind, proposal, refusal)
            return
        self._ledger.begin(kind, replace(proposal, x=target))
        await self._commit()
        await self._rig.travel(route)
        reading = await take_reading(self._plan, self._watch, self._rig)
        self._rig.mark_good()
        self._refusals = self._idle_trips = 0
        self._ledger.end(
            Status.UNSETTLED if reading.drifting else Status.OK,
            measured=reading.measured,
            sem=reading.sem,
            note=f"still drifting: {', '.join(reading.drifting)}" if reading.drifting else "",
        )

    async def _commit(self) -> None:
        await self._watch.result(self._recorder.commit())

    async def _rejoin(self) -> None:
        """Go back to where the campaign left off, so that the next way is the one it would have taken."""
        last = self._last_good()
        if last is None or not self._guard.limits_steps or self._is_done():
            return
        later = self._ledger.points[last.index + 1 :]
        if any(point.status is Status.LIMIT and point.kind is Kind.REFERENCE for point in later):
            return
        try:
            route = self._rig.route_to(self._guard.vector(last.setpoints))
        except Refusal:
            return
        await self._rig.travel(route)
        self._rig.mark_good()

    def _reject(self, kind: Kind, proposal: Proposal, refusal: Refusal) -> None:
        if not self.has_started:
            raise Halt(f"{refusal}; bring the engine nearer to it by hand")
        self._ledger.begin(kind, proposal)
        self._ledger.end(Status.REJECTED, note=str(refusal))
        self._refusals += 1
        if self._refusals >= MAX_REFUSALS:
            raise Halt(f"the guard refused {MAX_REFUSALS} proposals in a row; the last because {refusal}")

    def _record_breach(self, breach: Breach) -> None:
        ledger, monitor, here = self._ledger, self._watch.monitor, self._rig.demand.position
        settled = not self._plan.streams and not breach.at
        breach = replace(breach, at=breach.at or self._guard.named(here), settled=settled)
        if ledger.current is None:  # Between points. It gets a row, so that the policy hears of it.
            ledger.begin(Kind.REFERENCE, Proposal(here))
            self._idle_trips += 1
        ledger.end(Status.LIMIT, measured=monitor.readings(), breach=breach, note=str(breach))
        self._recorder.flush()
        if not self.has_started:
            raise Halt(f"the campaign does not start, since a limit is broken at the safe point: {breach}")
        if self._idle_trips > self._campaign.measure.retries + 1:
            raise Halt(f"a limit keeps tripping between points: {breach}")

    def _reference_is_due(self, last: Point) -> bool:
        every = self._campaign.measure.reference_every
        return bool(every) and last.costs_budget and self._ledger.spent % every == 0

    def _last_good(self) -> Point | None:
        good = (Status.OK, Status.UNSETTLED)
        measured = (point for point in reversed(self._ledger.points) if point.kind is not Kind.IMPORTED)
        return next((point for point in measured if point.status in good), None)

    # Confirmation

    def _is_done(self) -> bool:
        tries = confirmations(self._ledger.points)
        spent = self._ledger.spent >= self._campaign.budget
        return spent and bool(tries) and is_confirmed(self._campaign, tries[-1])

    async def _candidate(self) -> Array | None:
        """The setpoints to measure again, or None when there is no more to confirm."""
        repeats = self._campaign.measure.confirm
        tries = confirmations(self._ledger.points)
        if self._is_done():
            return None
        if tries and len(tries[-1]) < repeats and all(point.status is Status.OK for point in tries[-1]):
            return self._guard.vector(tries[-1][0].setpoints)
        if len(tries) >= MAX_CANDIDATES:
            return None
        refuted = [points[0].setpoints for points in tries]
        ranking = await self._watch.result(self._planner.recommend(self._ledger.observations))
        for x in itertools.filterfalse(lambda x: self._guard.named(x) in refuted, ranking):
            setpoints = self._guard.named(x)
            self._recorder.add(Fact("recommendation", {"spent": self._ledger.spent, "setpoints": setpoints}))
            self._recorder.event("recommending", logging.INFO, setpoints=setpoints)
            return x if repeats else None
        return None
