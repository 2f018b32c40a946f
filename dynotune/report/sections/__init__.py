"""The report's sections, in order. To add one, write a module like these and list it here."""

from collections.abc import Callable

from controller.run import Run
from dynotune.report.blocks import Section
from dynotune.report.sections import (
    campaign,
    convergence,
    effects,
    events,
    feasibility,
    front,
    points,
    result,
    robustness,
    state,
    trust,
)

SECTIONS: tuple[Callable[[Run], Section | None], ...] = (
    state.section,
    result.section,
    front.section,
    convergence.section,
    trust.section,
    feasibility.section,
    effects.section,
    robustness.section,
    events.section,
    points.section,
    campaign.section,
)
"""Each returns None for a run of which it has nothing to say."""
