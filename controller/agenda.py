"""What to measure next. It follows from the journal's points, so a resumed campaign goes on the same way."""

import logging
from collections.abc import Sequence

from controller import drift, results
from controller.confirming import MapConfirmation, PointConfirmation
from controller.errors import Halt
from controller.ledger import Ledger
from controller.plan import Plan
from controller.planner import Planner
from controller.recorder import Recorder
from controller.records import RECHECKS, SUGGESTED, Kind, Point, Status
from controller.watch import Watch
from policies.problem import Proposal

Task = tuple[Kind, Proposal]

MAX_RECHECKS = 5
"""With no search point in between. A bench that needs more is beyond the help of another."""


class Agenda:
    """The safe point, then the search with its references and rechecks, then the confirmation."""

    def __init__(
        self,
        plan: Plan,
        watch: Watch,
        ledger: Ledger,
        planner: Planner,
        recorder: Recorder,
        checks: Sequence[Proposal] = (),
    ) -> None:
        """With `checks`, it has those as reference points, and nothing else."""
        self._plan = plan
        self._campaign = plan.campaign
        self._guard = plan.guard
        self._watch = watch
        self._ledger = ledger
        self._planner = planner
        self._recorder = recorder
        self._checks, self._earlier = checks, len(ledger.points)
        kind = MapConfirmation if plan.campaign.conditions else PointConfirmation
        self._confirmation = kind(plan, ledger, planner, recorder)

    @property
    def is_searching(self) -> bool:
        """Whether there is budget left for another point."""
        return not self._checks and self._ledger.spent < self._campaign.budget

    @property
    def is_done(self) -> bool:
        return self._ledger.spent >= self._campaign.budget and self._confirmation.is_done()

    async def next(self) -> Task | None:
        ledger = self._ledger
        if not ledger.has_started:
            return Kind.SEARCH, Proposal(self._guard.safe)
        if self._checks:
            done = sum(it.is_verification and not it.is_owed for it in ledger.points[self._earlier :])
            return (Kind.REFERENCE, self._checks[done]) if done < len(self._checks) else None
        last = next(it for it in reversed(ledger.points) if not _is_aside(it))
        if last.is_owed and self.is_searching and last.kind is not Kind.CONFIRM:
            return last.kind, self._again(last)
        if recheck := await self._recheck():
            return Kind.CONFIRM, recheck
        if not self.is_searching:
            candidate = await self._watch.result(self._confirmation.next())
            return None if candidate is None else (Kind.CONFIRM, candidate)
        if reference := self._reference(last):
            return Kind.REFERENCE, reference
        return Kind.SEARCH, await self._watch.result(self._planner.ask(ledger.observations))

    def _again(self, point: Point) -> Proposal:
        return Proposal(self._guard.vector(point.setpoints), point.memo, point.remarks, point.conditions)

    async def _recheck(self) -> Proposal | None:
        points = self._ledger.points
        made = sum(it.rechecks is not None and not it.is_owed for it in results.since_search(points))
        if not self._campaign.measure.recheck_outliers or made >= MAX_RECHECKS:
            return None
        if (doubt := await self._watch.result(self._planner.doubt(self._ledger.observations))) is None:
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

    def _reference(self, last: Point) -> Proposal | None:
        every, safe = self._campaign.measure.reference_every, self._guard.safe
        if not every:
            return None
        if last.costs_budget:
            return None if self._ledger.spent % every else Proposal(safe)
        if last.kind is not Kind.REFERENCE or not (
            excess := drift.excess(self._campaign, self._ledger.points)
        ):
            return None
        if not excess.is_borne_out:
            return Proposal(safe) if excess.is_news else None
        if len(self._ledger.points) > self._earlier:  # Otherwise, resuming was the operator's answer.
            if self._plan.virtual:
                raise Halt(f"{excess}, and a simulation has no operator to wait for")
            self._watch.operator.pause(f"{excess}; check the engine and the instrument")
        return Proposal(safe, remarks={drift.BASELINE: excess.channel})


def _is_aside(point: Point) -> bool:
    """Whether a point leaves the agenda where it was."""
    refused_suggestion = SUGGESTED in point.remarks and point.status is Status.REJECTED
    return point.is_verification or point.rechecks is not None or refused_suggestion
