"""Where the bench time went."""

from collections.abc import Sequence
from dataclasses import dataclass

from controller.journal.records import Kind, Point


@dataclass(frozen=True)
class BenchTime:
    """In seconds. Each of the two mappings adds up to `total_s`."""

    total_s: float
    by_activity: dict[str, float]
    """`moving`, `settling`, `averaging`, `instruments`, `between points`, and `other`.

    The last is for points that were cut short, and for those of a release that kept no durations.
    """
    by_kind: dict[str, float]
    """By the kind of point, and `between points`: thinking, pauses, retreats and waiting to be ready."""


def bench_time(points: Sequence[Point]) -> BenchTime:
    """From the start of this run's first point to the end of its last."""
    visits = [
        (it, it.started_s, it.finished_s)
        for it in points
        if it.finished_s is not None and not it.origin and it.kind not in (Kind.IMPORTED, Kind.PREDICTED)
    ]
    total_s = visits[-1][2] - visits[0][1] if visits else 0.0
    between = {"between points": max(total_s - sum(end - start for _, start, end in visits), 0.0)}
    by_activity = dict.fromkeys(("moving", "settling", "averaging", "instruments", "other"), 0.0)
    by_kind: dict[str, float] = {}
    for point, start, end in visits:
        by_kind[point.kind.value] = by_kind.get(point.kind.value, 0.0) + end - start
        by_activity["moving" if point.durations_s else "other"] += (
            end - start - sum(point.durations_s.values())
        )
        for activity, duration_s in point.durations_s.items():
            by_activity[activity] += duration_s
    return BenchTime(total_s, by_activity | between, by_kind | between)
