"""How the readings at the safe point have moved during a campaign, and whether that is too far."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller import results
from controller.campaign import Campaign
from controller.records import Kind, Point, Status
from policies import drift
from policies.problem import Array

BASELINE = "baseline"
"""The remark on the reference point from which drift is counted anew, after it has paused the campaign."""


@dataclass(frozen=True, eq=False)
class Track:
    """One channel at the safe point."""

    indices: Array
    """Of the points."""
    readings: Array
    course: Array
    """The readings without their noise. It is level unless they show drift."""
    scale: float
    """What drift is a share of: the level at the start, or the channel's usual spread if that is more."""

    @property
    def share(self) -> float:
        """The drift from first to last."""
        return float(self.course[-1] - self.course[0]) / self.scale


@dataclass(frozen=True)
class Excess:
    """Drift beyond `max_drift`."""

    channel: str
    share: float
    is_borne_out: bool
    """Whether the last two readings both show it."""
    is_news: bool
    """Whether the last reading is the first since the search went on."""

    def __str__(self) -> str:
        return f"{self.channel} has drifted by {100 * self.share:+.1f} % at the safe point, beyond max_drift"


def tracks(campaign: Campaign, points: Sequence[Point]) -> dict[str, Track]:
    """For each of the campaign's channels, once the safe point has been measured twice."""
    return _tracks(campaign, points, _references(points))


def excess(campaign: Campaign, points: Sequence[Point]) -> Excess | None:
    references, most = _references(points), campaign.measure.max_drift
    since = max((place for place, it in enumerate(references) if BASELINE in it.remarks), default=0)
    for name, track in _tracks(campaign, points, references[since:]).items():
        if abs(track.share) > most:
            shown = np.sign(track.share) * (track.readings[-2:] - track.course[0]) > most * track.scale
            latest = itertools.takewhile(lambda point: not point.costs_budget, reversed(points))
            return Excess(name, track.share, bool(shown.all()), sum(not it.is_owed for it in latest) == 1)
    return None


def _references(points: Sequence[Point]) -> list[Point]:
    """The first point, and each later measurement of it that is no outlier."""
    first, wild = next((it for it in points if it.is_good), None), results.outliers(points)
    return [
        it
        for it in points
        if first
        and (it is first or (it.kind is not Kind.SEARCH and it.setpoints == first.setpoints))
        and it.status is Status.OK
        and it.index not in wild
    ]


def _tracks(campaign: Campaign, points: Sequence[Point], references: Sequence[Point]) -> dict[str, Track]:
    def track(name: str) -> Track:
        indices = np.array([float(it.index) for it in references])
        readings = np.array([it.measured[name] for it in references])
        course = drift.course(indices, readings, np.array([it.sem.get(name, 0.0) for it in references]))
        spread = np.ptp(np.percentile([it.measured[name] for it in points if it.is_good], [25, 75]))
        return Track(indices, readings, course, max(abs(float(course[0])), float(spread)) or 1.0)

    return {name: track(name) for name in campaign.channels} if len(references) > 1 else {}
