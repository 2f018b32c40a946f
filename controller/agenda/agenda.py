"""What to measure next. It follows from the journal's points, so a resumed campaign goes on the same way."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

from controller import results
from controller.agenda.base_points import BasePoints
from controller.agenda.confirmation import MapConfirmation, PointConfirmation
from controller.agenda.early_end import EarlyEnd
from controller.agenda.planner import Planner
from controller.agenda.suggestions import Suggestions
from controller.agenda.written_points import WrittenPoints
from controller.errors import Halt
from controller.journal.point_log import PointLog
from controller.journal.recorder import Recorder
from controller.journal.records import CHOSEN, RECHECKS, Kind, Point
from controller.plan import Plan
from controller.results import drift
from controller.rig.moving.pause import Pause
from controller.rig.watching.watch import Watch
from policies.problem import Array, Proposal

Task = tuple[Kind, Proposal]

MAX_RECHECKS = 5
"""With no search point in between. A bench that needs more is beyond the help of another."""


@dataclass(frozen=True)
class Chosen:
    """What a user wants confirmed as the result."""

    number: int
    settings: Sequence[Array | None]
    """For each cell."""


@dataclass(frozen=True)
class SessionRequest:
    """What a user has asked of this one session."""

    checks: Sequence[Task] = ()
    """To measure these, and nothing else."""
    chosen: Chosen | None = None


class Agenda:
    """The safe point, any plan, any base, the search with its references and rechecks, then the
    confirmation."""

    def __init__(
        self,
        plan: Plan,
        watch: Watch,
        pause: Pause,
        point_log: PointLog,
        planner: Planner,
        suggestions: Suggestions,
        recorder: Recorder,
        request: SessionRequest,
    ) -> None:
        self._plan = plan
        self._campaign = plan.campaign
        self._guard = plan.guard
        self._watch = watch
        self._pause = pause
        self._point_log = point_log
        self._planner = planner
        self._suggestions = suggestions
        self._recorder = recorder
        self._checks = request.checks
        self._chosen = request.chosen
        self._earlier = len(point_log.points)
        """How many points are from earlier sessions."""
        self._early_end = EarlyEnd(plan, watch, point_log, planner, recorder)
        self._base_points = BasePoints(plan)
        self._written_points = WrittenPoints(plan, watch, point_log, planner)
        kind = MapConfirmation if plan.campaign.conditions else PointConfirmation
        self._confirmation = kind(plan, watch, point_log, planner, recorder)

    @property
    def goes_on(self) -> bool:
        """Whether the campaign itself has more to measure, as far as is known without asking the policy."""
        has_request = bool(self._checks or self._chosen)
        is_unconfirmed = self._campaign.budget > 0 and not self._confirmation.is_done()
        return not has_request and bool(self._has_budget or is_unconfirmed or self._written_points.is_left)

    async def next(self) -> Task | None:
        """The next point, once any pause is over. A suggestion takes the place of the policy's."""
        task = await self._duty()
        if (
            policys_turn := task is None
            and self._has_budget
            and not self._checks
            and not self._early_end.holds
        ):
            proposal = await self._watch.result(self._planner.ask(self._point_log.observations))
            task = Kind.SEARCH, self._base_points.next(self._point_log.points, proposal) or proposal
        await self._pause.wait(meanwhile=self._suggestions.record_refused)
        self._suggestions.record_refused()
        if policys_turn and self._suggestions.are_waiting:
            return Kind.SEARCH, await self._suggestions.take()
        if self._suggestions.are_waiting and not self._campaign.budget and self._point_log.has_started:
            return Kind.PLAN, await self._suggestions.take()
        return task

    @property
    def _has_budget(self) -> bool:
        return not self._chosen and self._point_log.spent < self._campaign.budget

    async def _duty(self) -> Task | None:
        """What has to be measured, whatever the policy or the operator would like."""
        if opening := self._opening():
            return opening
        if self._checks:
            ours = self._point_log.points[self._earlier :]
            done = sum((it.is_verification or it.kind is Kind.PLAN) and not it.needs_retry for it in ours)
            return next(iter(self._checks[done:]), None)
        if not self._chosen and (written := await self._written_points.next()):
            return Kind.PLAN, written
        return await self._around_the_search() if self._campaign.budget else None

    async def _around_the_search(self) -> Task | None:
        point_log = self._point_log
        last = next(it for it in reversed(point_log.points) if not self._is_aside(it))
        if last.needs_retry and self._has_budget and last.kind not in (Kind.CONFIRM, Kind.PLAN):
            x = self._guard.vector(last.setpoints)
            return last.kind, Proposal(x, last.memo, last.remarks, last.conditions)
        # Drift makes good readings look doubtful, and its pause is to be at the safe point.
        if last.kind is Kind.REFERENCE and self._has_budget and (reference := await self._reference()):
            return Kind.REFERENCE, reference
        if recheck := await self._recheck():
            return Kind.CONFIRM, recheck
        if self._has_budget:
            if reference := await self._reference():
                return Kind.REFERENCE, reference
            if base := self._base_points.next(point_log.points):
                return Kind.SEARCH, base
            # The search ended for the sake of one result. The next best may be far worse.
            if self._suggestions.are_waiting or self._confirmation.has_failed():
                self._early_end.withdraw()
                return None
            if not await self._early_end.is_due():
                return None
        return await self._closing()

    async def _closing(self) -> Task | None:
        """The confirmations, with the base beside them."""
        candidate = await self._confirmation.next()
        if base := self._base_points.beside(self._point_log.points, candidate):
            return Kind.REFERENCE, base
        if candidate:
            return Kind.CONFIRM, candidate
        if self._campaign.measure.confirm and not self._confirmation.has_result():
            self._early_end.withdraw()
        return None

    def _opening(self) -> Task | None:
        """The safe point, and then any point that a user has chosen."""
        points = self._point_log.points
        if not self._point_log.has_started:
            is_free = any(it.is_good for it in points) or not self._campaign.budget  # It may all be spent.
            return Kind.REFERENCE if is_free else Kind.SEARCH, self._base_points.first
        if self._chosen and not any(CHOSEN in it.remarks for it in points[self._earlier :]):
            if (first := self._confirmation.first_of(self._chosen.settings)) is None:
                raise Halt(f"the guard refuses every setting of point {self._chosen.number}")
            return Kind.CONFIRM, replace(first, remarks={CHOSEN: self._chosen.number})
        return None

    def _is_aside(self, point: Point) -> bool:
        """Whether a point leaves the agenda where it was."""
        dropped = point.is_suggested and point.index < self._earlier  # It may be the reason for the stop.
        return point.is_verification or point.rechecks is not None or point.is_refused_suggestion or dropped

    async def _recheck(self) -> Proposal | None:
        points = self._point_log.points
        made = sum(it.rechecks is not None and not it.needs_retry for it in results.since_search(points))
        if not self._campaign.measure.recheck_outliers or made >= MAX_RECHECKS:
            return None
        if (doubt := await self._watch.result(self._planner.doubt(self._point_log.observations))) is None:
            return None
        point, channel = points[doubt.point], self._campaign.channels[doubt.channel]
        about: dict[str, float | str] = {
            "channel": channel,
            "doubted": point.measured[channel],
            "expected": doubt.expected,
        }
        self._recorder.event(
            "measuring a doubtful reading again", logging.WARNING, index=point.index, **about
        )
        return Proposal(
            self._guard.vector(point.setpoints), {}, {RECHECKS: point.index, **about}, point.conditions
        )

    async def _reference(self) -> Proposal | None:
        """One when it is due, a second if that shows too much drift, and a third after the pause for it."""
        every, safe, points = self._campaign.measure.reference_every, self._guard.safe, self._point_log.points
        if not every or self._point_log.spent % every:
            return None
        made = sum(
            it.kind is Kind.REFERENCE and not it.needs_retry and it.setpoints == self._guard.named(safe)
            for it in results.since_search(points)
        )
        if not made:
            return Proposal(safe)
        if (excess := await self._watch.computed(drift.excess, self._campaign, points)) is None:
            return None
        if not excess.is_borne_out:
            return Proposal(safe) if made == 1 else None
        if not self._plan.virtual:
            # It replaces the reason of a pause that has begun, or the end of that would answer this too.
            self._watch.operator.paused = f"{excess}; check the engine and the instrument"
        elif len(points) == self._earlier:  # A simulation stops instead, and resuming it is the answer.
            self._recorder.event("going on despite drift", logging.WARNING, reason=str(excess))
        else:
            raise Halt(f"{excess}, and a simulation has no operator to wait for")
        return Proposal(safe, remarks={drift.BASELINE: excess.channel})
