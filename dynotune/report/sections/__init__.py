"""The report's sections, in order. To add one, write a module like these and list it here."""

from collections.abc import Callable

from controller.results.run import Run
from dynotune.report.blocks import Section
from dynotune.report.sections import (
    campaign,
    convergence,
    drift,
    effects,
    events,
    feasibility,
    front,
    map_margins,
    map_result,
    points,
    result,
    robustness,
    smoothing,
    state,
    trust,
)

Maker = Callable[[Run], Section | None]
"""It returns None for a run of which it has nothing to say."""

_OF_POINT: tuple[Maker, ...] = (
    state.section,
    result.section,
    front.section,
    convergence.section,
    drift.section,
    trust.section,
    feasibility.section,
    effects.section,
    robustness.section,
    events.section,
    points.section,
    campaign.section,
)
# The others compare points with one another, or need one model for them all. Neither holds across cells.
_OF_MAP: tuple[Maker, ...] = (
    state.section,
    map_result.section,
    map_margins.section,
    smoothing.section,
    drift.section,
    trust.section,
    events.section,
    points.section,
    campaign.section,
)


def sections_of(run: Run) -> list[Section]:
    makers = _OF_MAP if run.campaign.conditions else _OF_POINT
    return [section for make in makers if (section := make(run))]
