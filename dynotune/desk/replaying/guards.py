"""Logged points, steps and samples before today's guard and limits."""

import bisect
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from controller.errors import Refusal
from controller.journal.records import Kind, Point, Series, Status, Step
from controller.results.run import Run
from dynotune.desk.offline_plan import OfflinePlan
from dynotune.desk.replaying.differences import SAME, Difference, are_same, describe_changes
from policies import screen


def judge_points(
    points: Sequence[Point], samples: Sequence[Difference], then: OfflinePlan, now: OfflinePlan
) -> Iterator[Difference]:
    tripped = {it.point: it.reason for it in samples}
    for point in points:
        reason = _guard_verdict(point, now) or _limit_verdict(point, tripped.get(point.index), then, now)
        if reason:
            yield Difference(point.index, point.started_s, reason)


def _guard_verdict(point: Point, now: OfflinePlan) -> str | None:
    x = now.guard.vector(point.setpoints)
    try:
        admitted = now.guard.admit(x)
    except Refusal as refusal:
        return None if point.status is Status.REJECTED else f"refused: {refusal}"
    if screen.is_refusal(point.remarks):  # It is judged with the proposals.
        return None
    if point.status is Status.REJECTED:  # A blocked way depends on where the engine stood, so it stands.
        return None if point.note.startswith("no way") else f"admitted, but it was refused: {point.note}"
    if point.kind is not Kind.IMPORTED and not are_same(now, x, admitted):
        return f"rounded: {describe_changes(now, x, admitted)}"
    return None


def _limit_verdict(point: Point, by_samples: str | None, then: OfflinePlan, now: OfflinePlan) -> str | None:
    def breaks(job: OfflinePlan, name: str, value: float) -> bool:
        limit, at = job.campaign.limits.get(name), point.breach.at if point.breach else {}
        return limit is not None and limit.at({**point.settings, **at}).margin(value) < 0

    beyond = [name for name, value in point.measured.items() if breaks(now, name, value)]
    if point.status is not Status.LIMIT:
        # A limit that follows a condition was judged where the engine was read to be.
        followed = {name for name, it in then.campaign.limits.items() if it.following}
        for name in (it for it in beyond if it not in followed or not breaks(then, it, point.measured[it])):
            return (
                f"a limit trips: {name} = {point.measured[name]:.5g}, and must be {now.campaign.limits[name]}"
            )
        return by_samples and f"a limit trips: {by_samples}"
    breach = point.breach
    if breach and not beyond and not by_samples:
        name, expected = breach.channel, breach.expected
        if breaks(then, name, expected) and not breaks(now, name, expected):
            return f"no limit trips where one did: {breach}"
    return None


def judge_steps(
    run: Run,
    start: Mapping[str, float] | None,
    steps: Sequence[Step],
    readbacks: Mapping[str, Series],
    then: OfflinePlan,
    now: OfflinePlan,
) -> Iterator[Difference]:
    """`start` is the step before these, if there is one."""
    before = start or then.guard.named(then.guard.safe)
    starts_s = [event.time_s for event in run.events if event.name == "starting"]
    before_s = -np.inf
    for step in steps:
        restarted = bisect.bisect_right(starts_s, before_s) < bisect.bisect_right(starts_s, step.time_s)
        origin = {name: _origin(name, before[name], step, readbacks, then, restarted) for name in before}
        try:
            now.guard.clear_step(now.guard.vector(origin), now.guard.vector(step.setpoints))
        except Refusal as refusal:
            yield Difference(_point_at(run, step.time_s), step.time_s, str(refusal))
        before, before_s = step.setpoints, step.time_s


def _origin(
    name: str, sent: float, step: Step, readbacks: Mapping[str, Series], then: OfflinePlan, restarted: bool
) -> float:
    """Where an actuator stood. After a crash, or the bench's watchdog, that is not where it was last sent."""
    axis = then.guard.names.index(name)
    actuator, safe = then.campaign.driven.get(name), float(then.guard.safe[axis])
    if not restarted and abs(step.setpoints[name] - sent) <= then.guard.max_step[axis] * (1 + SAME):
        return sent
    places = [sent, safe] if restarted else [sent]
    if (series := readbacks.get(name)) and (heard := int(series.times_s.searchsorted(step.time_s, "right"))):
        span = then.guard.upper[axis] - then.guard.lower[axis]
        tolerance = (actuator and actuator.readback_tolerance) or span / 100
        value = float(series.values[heard - 1])
        if actuator and actuator.send == "offset":
            value += actuator.safe_at(step.setpoints)
        places += [value, safe] if abs(value - safe) <= tolerance else [value]
    return min(places, key=lambda place: abs(step.setpoints[name] - place))


def judge_samples(
    run: Run, series: Series, steps: Sequence[Step], then: OfflinePlan, now: OfflinePlan
) -> Iterator[Difference]:
    """One difference for each point, or each gap between two, with samples that are newly beyond a limit."""
    limit, earlier = now.campaign.limits[series.name], then.campaign.limits.get(series.name)
    if now.campaign.channel_table.get(series.name) != then.campaign.channel_table.get(series.name):
        earlier = None if series.name in now.campaign.formulas else earlier  # Its values are new ones.
    values = series.values
    latest = np.searchsorted([it.time_s for it in steps], series.times_s, "right")
    conditions = {
        name: np.array([it.home, *(step.setpoints[name] for step in steps)])[latest]
        for name, it in then.campaign.conditions.items()
        if name in then.campaign.driven
    }
    excess = limit.excess(values, conditions)
    known = earlier.excess(values, conditions) > 0 if earlier else np.zeros(len(values), dtype=bool)
    beyond = np.flatnonzero((excess > 0) & np.isfinite(values) & ~known)
    edges = np.array(
        [(it.started_s, np.nextafter(it.finished_s or it.started_s, np.inf)) for it in run.points]
    )
    spans = np.maximum.accumulate(edges.ravel()).searchsorted(series.times_s[beyond], "right")
    for group in np.split(beyond, np.flatnonzero(np.diff(spans)) + 1) if beyond.size else ():
        time_s, worst = float(series.times_s[group[0]]), values[group[excess[group].argmax()]]
        reason = f"{series.name} reaches {worst:.5g}, and must be {limit}"
        yield Difference(_point_at(run, time_s), time_s, reason, len(group))


def _point_at(run: Run, time_s: float) -> int | None:
    latest = bisect.bisect_right(run.points, time_s, key=lambda point: point.started_s) - 1
    if latest < 0 or time_s > (run.points[latest].finished_s or time_s):
        return None
    return latest
