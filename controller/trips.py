"""What a trip of a limit means: whose doing it was, how far back to go, and whether to go on."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from controller.errors import Halt
from controller.guard import routes
from controller.journal.point_log import PointLog
from controller.journal.records import Breach, Kind, Point, Status
from controller.plan import Plan
from controller.results import open_trips, place, proven_breaches
from controller.rig import Rig
from controller.rig.watching.watch import Watch
from policies.problem import Array, Proposal

NEAR_STEPS = 2
"""Two trips that are this many steps apart, or fewer, have met the same boundary."""


class Trips:
    """Gives each trip its row. One that is not `proven` teaches nothing, and its point is tried again."""

    def __init__(self, plan: Plan, watch: Watch, rig: Rig, point_log: PointLog) -> None:
        self._plan = plan
        self._campaign = plan.campaign
        self._guard = plan.guard
        self._monitor = watch.monitor
        self._rig = rig
        self._demand = rig.demand
        self._point_log = point_log
        self._in_a_row: list[Breach] = []
        self._idle = self._read = 0
        self._last_visits: dict[object, Point] = {}

    def note_good_point(self) -> None:
        """A damaged engine may still be fine at the safe point, so that ends no row of trips."""
        self._idle = 0
        if not self._demand.is_home:
            self._in_a_row = []

    def mark_ground(self, *more: Breach) -> None:
        """Have the ways avoid each place at which the setpoints have been proven to trip a limit."""
        self._rig.avoid([*proven_breaches(self._point_log.points), *more])

    def suspect(self, target: Array) -> Array | None:
        """Where a limit has tripped without warning on the last way to this target, if one has."""
        news, self._read = self._point_log.points[self._read :], len(self._point_log.points)
        self._last_visits |= {place(it.setpoints): it for it in news if it.is_result or it.breach}
        last = self._last_visits.get(place(self._guard.named(target)))
        return self._guard.vector(last.breach.at) if last and last.breach and not last.breach.proven else None

    def record(self, breach: Breach) -> Point:
        """Raises `Halt` if the campaign is not to go on."""
        point_log, here = self._point_log, self._demand.position
        if point_log.current is None:  # Between points. It gets a row, so that the policy hears of it.
            setpoints = self._guard.named(here)
            cell = next((it.conditions for it in reversed(point_log.points) if it.setpoints == setpoints), {})
            point_log.begin(Kind.REFERENCE, Proposal(here, conditions=cell))
            self._idle += 1
        assert point_log.current is not None
        settled = not self._plan.streams and not breach.at
        breach = replace(breach, at=breach.at or self._guard.named(here), settled=settled)
        breach = replace(breach, before=breach.before or self._guard.named(self._rig.step_before))
        breach = replace(breach, proven=self._is_proven(breach, point_log.current))
        self._in_a_row.append(breach)
        is_fatal = self._campaign.limits[breach.channel].action == "stop"
        note = str(breach) + (
            "" if breach.proven or is_fatal else "; nothing backs this, so it is tried again"
        )
        point_log.end(Status.LIMIT, measured=self._monitor.readings(), breach=breach, note=note)
        self.mark_ground(*[] if is_fatal else [breach])  # The way back does not wait for a proof.
        self._check_going_on(breach)
        return point_log.points[-1]

    def leads_home(self, trip: Point) -> bool:
        """Whether the way back to the last good point would add speed or load, or is what tripped."""
        earlier = reversed(self._point_log.points[: trip.index])
        good = next((it for it in earlier if it.is_good and not it.is_verification), None)
        if good is None or trip.breach is None or self._is_between_cells(trip.breach, trip):
            return True
        ends = [self._guard.vector(it) for it in (trip.breach.at, good.setpoints)]
        has_more = (good.conditions.get(name, value) > value for name, value in trip.conditions.items())
        return any(has_more) or routes.adds_speed_or_load(self._guard, ends)

    def _is_proven(self, breach: Breach, point: Point) -> bool:
        if self._campaign.limits[breach.channel].action == "stop":
            return False
        if any(it.is_far for it in self._monitor.readbacks.values()):  # The engine is not at these setpoints.
            return False
        earlier = [it for it in open_trips(self._point_log.points) if it[1].channel == breach.channel]
        if any(it.setpoints == point.setpoints for it, _ in earlier):
            return True
        # A trip on the way to a cell says nothing against the setting that was to be confirmed there.
        if point.kind is Kind.CONFIRM and self._is_between_cells(breach, point):
            return False
        return (
            breach.proven
            or self._has_jumped_to_new_ground(point)
            or breach.channel in self._monitor.typed  # The person has been asked twice.
            or any(it.channel == breach.channel and it.proven for it in self._in_a_row)
            or self._is_near(breach.at, [it.at for _, it in earlier])
        )

    def _has_jumped_to_new_ground(self, point: Point) -> bool:
        """On a bench that is only called, a second try would just take the engine there again."""
        is_new = not any(it.is_good and it.setpoints == point.setpoints for it in self._point_log.points)
        return (
            point.kind in (Kind.SEARCH, Kind.PLAN)
            and is_new
            and self._point_log.has_started
            and not (self._guard.limits_steps or self._plan.streams)
        )

    def _is_between_cells(self, breach: Breach, point: Point) -> bool:
        """Then the way from the safe point may be clear."""
        sent = point.conditions.keys() & point.setpoints.keys()
        return any(breach.at[name] != point.setpoints[name] for name in sent)

    def _is_near(self, at: Mapping[str, float], others: Sequence[Mapping[str, float]]) -> bool:
        guard = self._guard
        reach = np.minimum(NEAR_STEPS * guard.max_step, (guard.upper - guard.lower) / 5)
        return any((np.abs(guard.vector(it) - guard.vector(at)) <= reach).all() for it in others)

    def _check_going_on(self, breach: Breach) -> None:
        if self._campaign.limits[breach.channel].action == "stop":
            raise Halt(breach.as_cause_of_stop(), breach.channel)
        if breach.proven and not self._point_log.has_started:
            raise Halt(
                f"the campaign does not start, since a limit is broken at the safe point: {breach}",
                breach.channel,
            )
        if len(self._in_a_row) >= (most := self._campaign.stop.max_trips):
            raise Halt(
                f"a limit has tripped {most} times in a row, which is max_trips; check the engine: {breach}",
                breach.channel,
            )
        if self._idle > self._campaign.measure.retries + 1:
            raise Halt(f"a limit keeps tripping between points: {breach}", breach.channel)
