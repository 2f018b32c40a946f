"""The report's sections, in order. To add one, write a module like these and list it here."""

from controller.results.run import Run
from controller.results.summary import Summary, summary_of
from dynotune.desk.fitting import CannotFit
from dynotune.desk.model_errors import Grade, JudgedModels, judge_run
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
    map_front,
    map_margins,
    map_result,
    models,
    plan,
    points,
    result,
    robustness,
    smoothing,
    state,
    trust,
)


def sections_of(run: Run) -> list[Section]:
    """A module gives None for a run of which it has nothing to say."""
    summary = summary_of(run)
    is_sign_off = summary.files and not run.campaign.budget  # Two settings a cell make no model.
    judged, from_models = (None, []) if is_sign_off else _from_models(run, summary)
    against_base = base.section(run, summary, judged)
    if not run.campaign.budget:
        sections = from_models
    elif summary.cells:
        sections = [
            against_base,
            map_result.section(run, summary),
            map_front.section(run, summary),
            *(cycle.section(run, summary, it) for it in summary.cycles.values()),
            map_margins.section(run, summary),
            smoothing.section(run, summary),
            *from_models,
        ]
    else:
        sections = [
            result.section(run, summary),
            against_base,
            front.section(run, summary),
            *from_models,
            # These two compare points with one another, which does not hold across cells.
            convergence.section(run, summary),
            feasibility.section(run),
        ]
    record = (it.section(run) for it in (events, drift, trust, points, campaign))
    return [it for it in (plan.section(run, summary), *sections, state.section(run, summary), *record) if it]


def _from_models(run: Run, summary: Summary) -> tuple[JudgedModels | None, list[Section | None]]:
    try:
        judged = judge_run(run)
    except CannotFit as reason:
        return None, [Section(models.TITLE, [Text(f"There are none: {reason}.")], "There are no models")]
    poor = [
        name for name, it in judged.errors.items() if it.grade is Grade.POOR and name in run.campaign.channels
    ]
    return judged, [
        explorer.section(run, summary, judged),
        models.section(run, summary, judged),
        robustness.section(run, judged.fit, poor) if summary.best else None,
    ]
