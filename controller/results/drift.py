"""How the readings at the safe point have moved during a campaign, and whether that is too far."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.campaign import Campaign
from controller.journal.records import Kind, Point, Status
from controller.results import results
from policies.models import drift
from policies.problem import Array

BASELINE = "baseline"
"""The remark on the reference point from which drift is counted anew, after it has paused the campaign."""
PAUSE_EVIDENCE = 7.0
"""As `policies.models.drift.EVIDENCE`, for a pause. Each reference risks a false one, which costs a night."""
NEAR_ZERO = 0.1
"""A level counts as at least this share of the channel's constraint or limit."""


@dataclass(frozen=True, eq=False)
class Track:
    """One channel at the safe point."""

    indices: Array
    """Of the points."""
    readings: Array
    sem: Array
    """0 where it is not known."""
    course: Array
    """The readings without their noise. It is level unless they show drift."""
    scale: float
    """What drift is a share of: the level at the start, or more for a channel that is near 0 there."""

    @property
    def share(self) -> float:
        """The drift from first to last."""
        return float(self.course[-1] - self.course[0]) / self.scale


@dataclass(frozen=True)
class ExcessDrift:
    """Drift beyond `max_drift`."""

    channel: str
    share: float
    is_borne_out: bool
    """Whether the last two readings both show it, and noise is no explanation."""

    def __str__(self) -> str:
        return f"{self.channel} has drifted by {100 * self.share:+.1f} % at the safe point, beyond max_drift"


def tracks(campaign: Campaign, points: Sequence[Point]) -> dict[str, Track]:
    """For each of the campaign's channels, once the safe point has been measured twice."""
    return _tracks(campaign, points, _references(points))


def excess(campaign: Campaign, points: Sequence[Point]) -> ExcessDrift | None:
    """Since the latest baseline. Of several channels, one whose drift is borne out."""
    most, since = campaign.measure.max_drift, max((it.index for it in points if _is_baseline(it)), default=0)
    references = [it for it in _references(points) if it.index >= since]
    found = (
        ExcessDrift(name, track.share, _is_borne_out(track, most))
        for name, track in _tracks(campaign, points, references).items()
        if abs(track.share) > most
    )
    return max(found, key=lambda it: it.is_borne_out, default=None)


def _is_baseline(point: Point) -> bool:
    """Also if it gave no reading: the operator has answered, and the next reference takes its place."""
    return point.kind is Kind.REFERENCE and BASELINE in point.remarks and not point.needs_retry


def _is_borne_out(track: Track, most: float) -> bool:
    shown = np.sign(track.share) * (track.readings[-2:] - track.course[0]) > most * track.scale
    return bool(
        shown.all() and np.ptp(drift.course(track.indices, track.readings, track.sem, PAUSE_EVIDENCE))
    )


def _references(points: Sequence[Point]) -> list[Point]:
    """The first point since any amendment, and each later measurement of it that is no outlier."""
    points = [it for it in points if not it.carried]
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
        sem = np.array([it.sem.get(name, 0.0) for it in references])
        course = drift.course(indices, readings, sem)
        all_readings = [it.measured[name] for it in points if it.is_good and name in it.measured]
        spread = np.ptp(np.percentile(all_readings, [25, 75]))
        scale = max(abs(float(course[0])), float(spread), NEAR_ZERO * _largest_bound(campaign, name))
        return Track(indices, readings, sem, course, scale or 1.0)

    return {name: track(name) for name in campaign.channels} if len(references) > 1 else {}


def _largest_bound(campaign: Campaign, name: str) -> float:
    bounds = (table[name] for table in (campaign.constraints, campaign.limits) if name in table)
    return max((abs(value or 0.0) for it in bounds for value in (it.min, it.max)), default=0.0)
