"""How far the campaign has come, what it is doing, and what became of the operator's suggestions."""

import itertools
import statistics
from collections.abc import Iterator, Mapping

from controller.journal.records import Event, Kind, Point, State, Status
from controller.results import is_feasible
from controller.results.run import Run
from dynotune.presenting.dashboard.feed import Moment
from dynotune.presenting.report.wording import number, quantity

RECENT = 30
"""The pace is that of so many of the latest points."""
BREAK = 5.0
"""A point that took so many times the usual held a pause, and says nothing of the pace."""
MAX_SUGGESTIONS = 5


def activity(moment: Moment) -> str:
    """It names no point by its number, which also counts those that cost no budget."""
    point = moment.current
    if not moment.run.state.is_live or moment.stopping:
        return ""
    if point is None:
        return "Between points"
    place = "at" if point.setpoints == moment.demand else "on the way to"
    place = f"holding {place}" if moment.run.state is State.PAUSED else place
    purpose = {Kind.REFERENCE: "a reference point", Kind.CONFIRM: "a confirming point"}
    what = "a suggested point" if point.is_suggested else purpose.get(point.kind, "the next search point")
    return f"{place.capitalize()} {what}" + ", which costs no budget" * (point.kind in purpose)


def cell_in_hand(moment: Moment) -> Mapping[str, float]:
    """Between two points, that of the last. It is empty for a run that is no map, or has ended."""
    if not moment.run.state.is_live:
        return {}
    return next((it.conditions for it in [moment.current, *moment.run.points[-1:]] if it), {})


def time_left(run: Run) -> str:
    """At the recent pace, with the references and confirmations that are still to come."""
    ends_s = [it.finished_s for it in run.points[-RECENT:] if it.finished_s is not None]
    gaps_s = [later - earlier for earlier, later in itertools.pairwise(ends_s) if later > earlier]
    if not run.state.is_live or len(gaps_s) < 2:
        return ""
    usual_s, measure = statistics.median(gaps_s), run.campaign.measure
    pace_s = statistics.fmean(it for it in gaps_s if it <= BREAK * usual_s)
    searches = max(run.campaign.budget - run.evaluations, 0)
    references = searches // measure.reference_every if measure.reference_every else 0
    confirmed = sum(1 for _ in itertools.takewhile(lambda it: not it.costs_budget, reversed(run.points)))
    confirmations = max(measure.confirm * max(len(run.campaign.cells), 1) - confirmed, 1)
    hours, minutes = divmod(max(round(pace_s * (searches + references + confirmations) / 60), 1), 60)
    return f"about {hours} h {minutes} min" if hours else f"about {minutes} min"


def suggestions(moment: Moment) -> Iterator[tuple[str, str]]:
    """The latest that were accepted, newest first: the settings, and what became of them."""
    run = moment.run
    points = [it for it in [*run.points, moment.current] if it and it.is_suggested]
    began_s = max((it.time_s for it in run.events if it.name == "starting"), default=0.0)
    for event in [it for it in reversed(run.events) if it.name == "suggestion accepted"][:MAX_SUGGESTIONS]:
        settings = ", ".join(f"{name} {number(it)}" for name, it in event.details["setpoints"].items())
        if tries := [it for it in points if _is_for(it, event)]:
            yield settings, _outcome(run, tries[-1])
        else:
            is_waiting = run.state.is_live and not moment.stopping and event.time_s >= began_s
            yield settings, "Waits for its turn" if is_waiting else "Dropped"


def _is_for(point: Point, accepted: Event) -> bool:
    return point.started_s >= accepted.time_s and point.setpoints == accepted.details["setpoints"]


def _outcome(run: Run, point: Point) -> str:
    if point.status is None:
        return "Being measured"
    if point.status is not Status.OK:
        return f"Point {point.index}: {point.note or point.status}"
    found = [f"{it} {quantity(run, it, point.measured.get(it))}" for it in run.campaign.objectives]
    verdict = "feasible" if is_feasible(run.campaign, point) else "not feasible"
    if run.campaign.conditions and not point.conditions:
        verdict = "in no cell"
    return f"Point {point.index}: {', '.join(found)}, {verdict}"
