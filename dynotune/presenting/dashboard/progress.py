"""How far the campaign has come, what it is doing, and what became of the operator's suggestions."""

import itertools
import math
import statistics
from collections.abc import Mapping

from controller.journal.records import Kind, Point, State, Status
from controller.results import is_feasible, maps, since_search
from controller.results.run import Run
from dynotune.presenting.dashboard.feed import Moment
from dynotune.presenting.report import wording

RECENT = 30
"""The pace is that of so many of the latest points."""
BREAK = 5.0
"""A point that took so many times the usual held a pause, and says nothing of the pace."""
MAX_SUGGESTIONS = 5
ROUNDING = 0.005
"""Of a range: by so much, a wire may have rounded a safe value."""


def activity(moment: Moment) -> str:
    """It names no point by its number, which also counts those that cost no budget."""
    point = moment.current
    if not moment.run.state.is_live or moment.stopping:
        return ""
    if point is None:
        return "At the safe point" if is_parked(moment) else "Between points"
    place = "at" if point.setpoints == moment.demand else "on the way to"
    place = f"holding {place}" if moment.run.state is State.PAUSED else place
    purpose = {
        Kind.REFERENCE: "a reference point",
        Kind.CONFIRM: "a confirming point",
        Kind.PLAN: "a point of the plan",
    }
    what = "a suggested point" if point.is_suggested else purpose.get(point.kind, "the next search point")
    return f"{place.capitalize()} {what}" + ", which costs no budget" * (
        point.kind in purpose and moment.run.campaign.budget > 0
    )


def cell_in_hand(moment: Moment) -> Mapping[str, float]:
    """Between two points, the last one. It is empty for a run that is no map, or has ended."""
    if not moment.run.state.is_live:
        return {}
    return next(
        (it.conditions for it in [moment.current, *moment.run.points[::-1]] if it and it.conditions), {}
    )


def is_in_cell(moment: Moment) -> bool:
    """Whether the readings are to be judged by the cell in hand."""
    point = moment.current or next(
        (it for it in reversed(moment.run.points) if it.status is not Status.REJECTED), None
    )
    return bool(point and point.conditions) and not moment.stopping and not is_parked(moment)


def is_parked(moment: Moment) -> bool:
    """Whether the engine waits at the safe point."""
    run, demand = moment.run, moment.demand
    is_waiting = run.state is State.PAUSED or bool(run.facts.get("waiting"))
    return is_waiting and all(
        abs(demand.get(name, it.safe) - it.safe) <= ROUNDING * (it.max - it.min)
        for name, it in run.campaign.driven.items()
    )


def time_left(moment: Moment, planned: int) -> str:
    """At the recent pace, with the `planned` points, references and confirmations that are still to come."""
    run = moment.run
    visited = [it for it in run.points if it.status not in (Status.REJECTED, Status.PREDICTED)]
    ends_s = [it.finished_s for it in visited[-RECENT:] if it.finished_s is not None]
    gaps_s = [later - earlier for earlier, later in itertools.pairwise(ends_s) if later > earlier]
    if not run.state.is_live or moment.stopping or len(gaps_s) < 2:
        return ""
    usual_s, measure = statistics.median(gaps_s), run.campaign.measure
    pace_s = statistics.fmean(it for it in gaps_s if it <= BREAK * usual_s)
    searches = 0 if run.has_searched_enough() else run.campaign.budget - run.evaluations
    references = (planned + searches) // measure.reference_every if measure.reference_every else 0
    confirmed = sum(it.kind is Kind.CONFIRM and it.rechecks is None for it in since_search(visited))
    confirmations = max(measure.confirm * max(len(run.campaign.cells), 1) - confirmed, 1)
    count = planned + searches + references + confirmations * bool(run.campaign.budget)
    hours, minutes = divmod(max(round(pace_s * count / 60), 1), 60)
    return f"about {hours} h {minutes} min" if hours else f"about {minutes} min"


def suggestions(moment: Moment) -> list[tuple[str, str]]:
    """The latest that were accepted, newest first: the settings, and what became of them."""
    run, found = moment.run, []
    points = [it for it in [*run.points, moment.current] if it and it.is_suggested]
    for number, event in enumerate(run.events):
        if event.name != "suggestion accepted":
            continue
        setpoints = event.details["setpoints"]
        resumed_s = next((it.time_s for it in run.events[number:] if it.name == "starting"), math.inf)
        same = [
            it for it in points if it.setpoints == setpoints and event.time_s <= it.started_s <= resumed_s
        ]
        # They are measured in the order of their acceptance, each until it has a result.
        tries = same[: 1 + sum(1 for _ in itertools.takewhile(lambda it: it.needs_retry, same))]
        points = [it for it in points if it not in tries]
        is_waiting = run.state.is_live and not moment.stopping and resumed_s == math.inf
        outcome = _outcome(run, tries[-1]) if tries else "Waits for its turn" if is_waiting else "Dropped"
        found.append((", ".join(f"{name} {wording.number(it)}" for name, it in setpoints.items()), outcome))
    return found[::-1][:MAX_SUGGESTIONS]


def _outcome(run: Run, point: Point) -> str:
    if point.status is None:
        return "Being measured"
    if point.status is not Status.OK:
        return f"Point {point.index}: {point.note or point.status}"
    found = [f"{it} {wording.quantity(run, it, point.measured.get(it))}" for it in run.campaign.objectives]
    verdict = "feasible" if is_feasible(run.campaign, point) else "not feasible"
    if run.campaign.conditions:
        verdict = f"{verdict} at {maps.describe(point.conditions)}" if point.conditions else "in no cell"
    return f"Point {point.index}: {', '.join(found)}, {verdict}"
