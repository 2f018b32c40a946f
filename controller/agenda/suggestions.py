"""Points that the operator wants measured. They pass the same guard as a policy's, but no screen."""

import logging
from collections import deque
from collections.abc import Mapping
from dataclasses import replace

from controller.agenda.planner import Planner
from controller.errors import Refusal
from controller.journal.point_log import PointLog
from controller.journal.recorder import Recorder
from controller.journal.records import SUGGESTED, Kind, Status
from controller.plan import Plan
from controller.plan.grid import cells_at
from controller.rig.watching.watch import Watch
from drivers.files.spelling import suggestion
from policies import screen
from policies.problem import Array, Proposal

MAX_WAITING = 10


class Suggestions:
    """They wait in memory only, so none outlives its session."""

    def __init__(
        self, plan: Plan, watch: Watch, point_log: PointLog, planner: Planner, recorder: Recorder
    ) -> None:
        self._guard = plan.guard
        self._budget = plan.campaign.budget
        self._aims = {
            name: plan.campaign.conditions[name].values
            for name in plan.campaign.aims
            if name not in plan.guard.names
        }
        self._problem = plan.policy.problem
        self._watch = watch
        self._operator = watch.operator
        self._planner = planner
        self._point_log = point_log
        self._recorder = recorder
        self._waiting: deque[Proposal] = deque()
        self._refused: deque[tuple[Proposal, str]] = deque()

    def judge(self) -> None:
        """Answer one new suggestion. The control loop calls this at every tick, so it does little."""
        if self._operator.suggestions:
            setpoints, verdict = self._operator.suggestions.popleft()
            verdict.set_result(self._obstacle(setpoints) or self._admit(setpoints))

    def record_refused(self) -> None:
        """Give each its row. Call it between points."""
        while self._refused:
            proposal, reason = self._refused.popleft()
            self._point_log.begin(Kind.SEARCH, proposal)
            self._point_log.end(Status.REJECTED, note=reason)

    @property
    def are_waiting(self) -> bool:
        return bool(self._waiting)

    async def take(self) -> Proposal:
        """The one that has waited longest. The screen's warning is put on record, and changes nothing."""
        x = self._guard.snap(self._waiting[0].x)
        warning = await self._watch.result(self._planner.warning(self._point_log.observations, x))
        proposal = self._waiting.popleft()
        if not warning:
            return proposal
        setpoints = self._guard.named(proposal.x)
        self._recorder.event("risky suggestion", logging.WARNING, reason=warning, setpoints=setpoints)
        return replace(proposal, remarks={**proposal.remarks, screen.REMARK: f"warned: {warning}"})

    def close(self) -> None:
        while self._operator.suggestions:
            self._operator.suggestions.popleft()[1].set_result("the campaign is ending")
        self.record_refused()
        while self._waiting:
            setpoints = self._guard.named(self._waiting.popleft().x)
            self._recorder.event("suggestion dropped", logging.WARNING, setpoints=setpoints)

    def _obstacle(self, setpoints: Mapping[str, float]) -> str | None:
        """Why this is not even a point for the guard to judge."""
        names, current = self._guard.names, self._point_log.current
        for name in setpoints:
            if name in self._aims:
                if setpoints[name] not in (values := self._aims[name]):
                    return (
                        f"{name} only names the cell, so give one of {', '.join(f'{it:g}' for it in values)}"
                    )
            elif name not in names:
                return f'"{name[:128]}" is nothing that this campaign sets; {suggestion(name[:128], names)}'
        if missing := [name for name in names if name not in setpoints]:
            return f"give a value for {', '.join(missing)} too"
        if self._operator.stop_signal or self._operator.too_late:
            return "the campaign is ending"
        under_way = (current is not None and current.kind is Kind.SEARCH) or not self._point_log.has_started
        if 0 < self._budget <= self._point_log.spent + under_way + len(self._waiting):
            return f"the budget of {self._budget} points has no room for it"
        if len(self._waiting) >= MAX_WAITING:
            return f"{MAX_WAITING} suggestions are waiting already"
        return None

    def _admit(self, setpoints: Mapping[str, float]) -> str | None:
        proposal = Proposal(self._guard.vector(setpoints), remarks={SUGGESTED: "by the operator"})
        try:
            rounded = self._guard.admit(proposal.x)
        except Refusal as refusal:
            self._refused.append((proposal, str(refusal)))
            self._recorder.event("suggestion refused", logging.WARNING, reason=str(refusal))
            return f"the guard refuses this point: {refusal}"
        self._waiting.append(replace(proposal, conditions=self._cell_of(rounded, setpoints)))
        self._recorder.event("suggestion accepted", setpoints=self._guard.named(rounded))
        return None

    def _cell_of(self, x: Array, given: Mapping[str, float]) -> Mapping[str, float]:
        """A condition that is only aimed at is as in the cell in hand, unless it is given."""
        visited = [self._point_log.current, *reversed(self._point_log.points)]
        aimed = {**next((it.conditions for it in visited if it and it.conditions), {}), **given}
        cells = cells_at(self._problem, x)
        if len(cells) > 1 or self._aims.keys() & given.keys():
            cells = [it for it in cells if all(it[name] == aimed.get(name) for name in self._aims)]
        return cells[0] if len(cells) == 1 else {}
