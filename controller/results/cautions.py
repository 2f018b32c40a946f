"""What to beware of in a result that is otherwise in order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from controller.campaign import Actuator, Campaign
from controller.results import results
from controller.results.maps import MapCell
from controller.results.results import Calibrated
from controller.results.run import Run

END_OF_RANGE = 0.01
"""A setting within this share of its search range from an end is at that end."""


@dataclass(frozen=True)
class RangeEnd:
    """An actuator that the search could take no further, so a wider range might do better."""

    actuator: str
    is_upper: bool
    is_around: bool
    """Whether `around` sets this end, and not `min` or `max`."""
    cells: Sequence[Mapping[str, float]]
    """The conditions of each cell in which it is there."""


def search_range(actuator: Actuator, conditions: Mapping[str, float]) -> tuple[float, float]:
    if not actuator.around:
        return actuator.min, actuator.max
    below, above = (actuator.safe_at(conditions) + it for it in actuator.around)
    return max(below, actuator.min), min(above, actuator.max)


def range_ends(campaign: Campaign, cells: Sequence[MapCell], best: Calibrated | None) -> list[RangeEnd]:
    """Of the cells, or else of the one operating point. Choices have no ends."""
    found: dict[tuple[str, bool, bool], list[Mapping[str, float]]] = {}
    for conditions, calibration in [(it.conditions, it.calibration) for it in cells] or [({}, best)]:
        for name, actuator in campaign.actuators.items():
            if (
                calibration is None
                or actuator.choices
                or not actuator.is_searched
                or name not in calibration.setpoints
            ):
                continue
            low, high = search_range(actuator, conditions)
            # With a resolution, the last value is the one that has less than a step left.
            near = 0.999 * actuator.resolution if actuator.resolution else END_OF_RANGE * (high - low)
            lowest = near if actuator.resolution or not actuator.knee else END_OF_RANGE * actuator.knee
            for is_upper, end, hard_end in ((False, low, actuator.min), (True, high, actuator.max)):
                if abs(calibration.setpoints[name] - end) <= (near if is_upper else lowest):
                    found.setdefault((name, is_upper, end != hard_end), []).append(conditions)
    return [RangeEnd(*key, places) for key, places in found.items()]


def best_in_doubt(run: Run) -> Calibrated | None:
    """For one operating point without a result: the best, if trips that prove nothing are left aside.

    An emergency stop makes such a trip at whatever setting the engine holds.
    """
    points = [it for it in run.points if it.breach is None or it.breach.proven]
    is_in_doubt = len(points) < len(run.points) and not run.campaign.conditions
    return results.best(run.campaign, points) if is_in_doubt else None
