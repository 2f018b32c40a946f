"""`[stop] within`: ending the search before its budget is spent."""

from controller.agenda.planner import Planner
from controller.journal.point_log import PointLog
from controller.journal.recorder import Recorder
from controller.journal.records import EARLY_END, Fact
from controller.plan import Plan
from controller.rig.watching.watch import Watch


class EarlyEnd:
    """Asks the policy once after each point of the search. Its answer follows from the points alone."""

    def __init__(
        self, plan: Plan, watch: Watch, point_log: PointLog, planner: Planner, recorder: Recorder
    ) -> None:
        self._within = plan.campaign.stop.within
        self._watch = watch
        self._point_log = point_log
        self._planner = planner
        self._recorder = recorder
        self._asked_at: int | None = None
        self._reason = ""

    @property
    def holds(self) -> bool:
        return bool(self._reason) and self._asked_at == self._point_log.spent

    async def is_due(self) -> bool:
        spent, within = self._point_log.spent, self._within
        if within is not None and self._asked_at != spent:
            answer = self._planner.reason_to_stop(self._point_log.observations, within)
            self._reason, self._asked_at = await self._watch.result(answer), spent
            if self._reason:
                reason = f"the search ended after {spent} points, since {self._reason}"
                self._recorder.add(Fact(EARLY_END, {"spent": spent, "within": within, "reason": reason}))
                self._recorder.event("ending the search", reason=self._reason)
        return self.holds

    def withdraw(self) -> None:
        """Search on, as when no result could be confirmed."""
        if self.holds:
            self._recorder.add(Fact(EARLY_END, None))
        self._reason = ""
