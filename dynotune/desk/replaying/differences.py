"""What a replay finds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from controller.journal.records import Point, Status
from dynotune.desk.offline_plan import OfflinePlan
from policies import screen
from policies.problem import Array

SAME = 1e-9
"""Setpoints within this share of their range are the same."""


@dataclass(frozen=True)
class Difference:
    """One thing that would not go as it was logged."""

    point: int | None
    """None between points."""
    time_s: float
    reason: str
    count: int = 1
    """How many samples it stands for."""


@dataclass(frozen=True)
class Screening:
    """A logged point that the screen pulled back, refused or warned of."""

    point: int
    verdict: str
    asked: Mapping[str, float]
    measured: Mapping[str, float] | None
    """The setpoints that the engine was sent to, if it moved."""

    @classmethod
    def of(cls, point: Point) -> Self:
        moved = None if point.status is Status.REJECTED else point.setpoints
        asked = screen.asked_for(point.memo) or point.setpoints
        return cls(point.index, str(point.remarks[screen.REMARK]), asked, moved)


@dataclass(frozen=True)
class Replay:
    """Each mapping has the keys `points`, `steps`, `samples` and `proposals`."""

    name: str
    checked: Mapping[str, int]
    differences: Mapping[str, Sequence[Difference]]
    unchecked: Sequence[str]
    """What could not be replayed, and why."""
    screened: Sequence[Screening] = ()

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Those of the stretches of an amended run."""
        last = parts[-1]
        return cls(
            last.name,
            {key: sum(it.checked[key] for it in parts) for key in last.checked},
            {key: [found for it in parts for found in it.differences[key]] for key in last.differences},
            list(dict.fromkeys(reason for it in parts for reason in it.unchecked)),
            [found for it in parts for found in it.screened],
        )

    @property
    def identical(self) -> bool:
        return not any(self.differences.values())


def are_same(now: OfflinePlan, one: Array, other: Array) -> bool:
    return bool((np.abs(one - other) <= SAME * (now.guard.upper - now.guard.lower)).all())


def describe_changes(now: OfflinePlan, logged: Array, today: Array) -> str:
    pairs = zip(now.guard.names, logged, today, strict=True)
    return ", ".join(f"{name} = {new:.6g} (logged: {old:.6g})" for name, old, new in pairs if new != old)
