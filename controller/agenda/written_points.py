"""The points of `[plan]`. None is ever altered: the screen can only ask for shorter steps."""

from controller.agenda.planner import Planner
from controller.journal.point_log import PointLog
from controller.plan import Plan
from controller.plan.rows import Row
from controller.results.planned import PlanProgress
from controller.rig.watching.watch import Watch
from policies import screen
from policies.problem import Proposal


class WrittenPoints:
    def __init__(self, plan: Plan, watch: Watch, point_log: PointLog, planner: Planner) -> None:
        self._plan = plan
        self._watch = watch
        self._point_log = point_log
        self._planner = planner
        self._progress = PlanProgress(plan.campaign, plan.rows, point_log.points if plan.rows else [])

    @property
    def is_left(self) -> bool:
        return self._next_row() is not None

    async def next(self) -> Proposal | None:
        if (row := self._next_row()) is None:
            return None
        x = self._plan.guard.snap(row.x)
        warning = await self._watch.result(self._planner.warning(self._point_log.observations, x))
        remarks = {**row.remarks, **({screen.REMARK: f"in short steps: {warning}"} if warning else {})}
        return Proposal(row.x, remarks=remarks, conditions=row.conditions)

    def _next_row(self) -> Row | None:
        self._progress.read(self._point_log.points)
        return self._progress.next
