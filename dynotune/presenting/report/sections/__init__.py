"""The report's sections, in order. To add one, write a module like these and list it here."""

from collections.abc import Callable

from controller.results.run import Run
from dynotune.desk.fitting import CannotFit
from dynotune.desk.model_errors import judge_run
from dynotune.presenting.report.blocks import Section, Text
from dynotune.presenting.report.sections import (
    base,
    campaign,
    convergence,
    cycle,
    drift,
    events,
    explorer,
    feasibility,
    front,
    map_margins,
    map_result,
    models,
    points,
    result,
    robustness,
    smoothing,
    state,
    trust,
)

Maker = Callable[[Run], Section | None]
"""It returns None for a run of which it has nothing to say."""

_RESULT_OF_POINT: tuple[Maker, ...] = (result.section, base.section, front.section)
_RESULT_OF_MAP: tuple[Maker, ...] = (
    map_result.section,
    cycle.section,
    base.section,
    map_margins.section,
    smoothing.section,
)
# These compare points with one another, which does not hold across cells.
_SEARCH_OF_POINT: tuple[Maker, ...] = (convergence.section, feasibility.section)
_RECORD: tuple[Maker, ...] = (
    state.section,
    events.section,
    drift.section,
    trust.section,
    points.section,
    campaign.section,
)


def sections_of(run: Run) -> list[Section]:
    is_map = bool(run.campaign.conditions)
    sections = [
        *(make(run) for make in (_RESULT_OF_MAP if is_map else _RESULT_OF_POINT)),
        *_from_models(run),
        *(make(run) for make in (() if is_map else _SEARCH_OF_POINT)),
        *(make(run) for make in _RECORD),
    ]
    return [it for it in sections if it]


def _from_models(run: Run) -> list[Section | None]:
    try:
        judged = judge_run(run)
    except CannotFit as reason:
        return [Section(models.TITLE, [Text(f"There are none: {reason}.")], "There are no models")]
    return [explorer.section(run, judged), models.section(run, judged), robustness.section(run, judged.fit)]
