"""A run folder as a reader finds it, during the campaign or years later."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from controller.campaign import Campaign, tables
from controller.campaign.loading import facts_to_keep, load_campaign
from controller.journal import is_running, read_journal
from controller.journal.records import CROSSED, EARLY_END, Event, Fact, Point, State, Status
from controller.results import carried, maps, results

if TYPE_CHECKING:  # It brings in scipy, which a reader has no need of.
    from controller.plan import Plan


@dataclass(frozen=True)
class Crossings:
    """How far, and how often, one limit was crossed: at a point, on the way there, or on a way back."""

    worst: float
    bound: float
    times: int


@dataclass(frozen=True)
class Run:
    """The journal's contents, less the steps and samples."""

    folder: Path
    campaign: Campaign
    state: State
    points: list[Point]
    events: list[Event]
    facts: Mapping[str, Any]
    """The keys of `opening_facts`, then `reason` for the state, and the model's `recommendation`."""

    @property
    def evaluations(self) -> int:
        """How much of the budget is spent."""
        return sum(point.costs_budget for point in self.points)

    @property
    def failures(self) -> int:
        """The points that gave no reading, on a bench that worked at the safe point."""
        return sum(point.given_up for point in self.points)

    def early_end(self, campaign: Campaign | None = None) -> str:
        """Why `[stop] within` ended the search, if it did. Another `campaign` may ask for more."""
        ended, within = self.facts.get(EARLY_END) or {}, (campaign or self.campaign).stop.within
        holds = within and ended.get("spent") == self.evaluations and ended["within"] <= within
        return str(ended["reason"]) if holds else ""

    def has_searched_enough(self, campaign: Campaign | None = None) -> bool:
        """Under its own campaign, or another."""
        return self.evaluations >= (campaign or self.campaign).budget or bool(self.early_end(campaign))

    @property
    def imported_from(self) -> str | None:
        """The name of the log, if no controller made this run."""
        name: str | None = self.facts.get("imported", {}).get("file")
        return name

    @property
    def amendments(self) -> Sequence[Mapping[str, Any]]:
        return carried.amendments(self.facts)

    @property
    def sources(self) -> Sequence[Mapping[str, Any]]:
        """The runs whose points it began with."""
        found: Sequence[Mapping[str, Any]] = self.facts.get("sources", ())
        return found

    @property
    def is_unmeasured(self) -> bool:
        """Whether `optimize` made it, and it has not been on a bench since."""
        return (
            "prediction" in self.facts
            and self.state is State.FINISHED
            and all(it.origin or it.predicted for it in self.points)
        )

    @property
    def units(self) -> Mapping[str, str]:
        units: Mapping[str, str] = self.facts["units"]
        return units

    @property
    def channels(self) -> list[str]:
        """The campaign's channels, then whatever else the bench measured."""
        others = dict.fromkeys(name for point in self.points for name in point.measured)
        return list(dict.fromkeys(self.campaign.channels) | others)

    @property
    def campaign_folder(self) -> Path:
        """Where the campaign file was; or, if that is gone, the same place as seen from the run folder."""
        original = Path(self.facts["campaign_folder"])
        return (
            original
            if original.is_dir()
            else (self.folder / self.facts["campaign_folder_relative"]).resolve()
        )

    @property
    def kept(self) -> Mapping[str, Any]:
        """What `load_campaign` needs, to use the run's own copies of its files."""
        return {**self.facts, "run_folder": self.folder.resolve()}

    def crossings(self) -> dict[str, Crossings]:
        """By channel."""
        found: dict[str, Crossings] = {}
        for about in (it.details for it in self.events if it.name == CROSSED):
            latest = Crossings(about["value"], about["bound"], 0)
            earlier = found.get(about["channel"], latest)
            worse = max(earlier, latest, key=lambda it: abs(it.worst - it.bound))
            found[about["channel"]] = replace(worse, times=earlier.times + 1)
        return found

    def map(self) -> list[maps.MapCell]:
        """The cells in the order of `Campaign.cells`; none without conditions, or with only a plan."""
        if not self.campaign.budget:
            return []
        return maps.cells_of(
            self.campaign, self.points, finished=self.state is State.FINISHED and not self.imported_from
        )

    def best(self) -> results.Calibrated | None:
        """Of a map, the cell with the best objective."""
        if self.campaign.conditions or not self.campaign.budget:
            return maps.best_cell(self.campaign, self.map())
        recommendation = self.facts.get("recommendation", {})
        current = recommendation.get("spent") == self.evaluations
        return results.best(self.campaign, self.points, recommendation["setpoints"] if current else None)


def open_run(folder: Path, *, held: bool = False) -> Run:
    """Read a run folder, which the caller may have `held` already. Raises `InputError`."""
    with read_journal(folder) as journal:
        alive = not held and is_running(folder)
        facts, points, events = journal.facts(), journal.points(), journal.events()
    if facts["state"] == State.RUNNING and not alive and not held:
        with read_journal(folder) as journal:  # It may have ended well between the two looks.
            facts, points, events = journal.facts(), journal.points(), journal.events()
    return run_of(folder, facts, points, events, alive=alive, held=held)


def run_of(
    folder: Path,
    facts: Mapping[str, Any],
    points: list[Point],
    events: list[Event],
    *,
    alive: bool,
    held: bool = False,
) -> Run:
    """What a journal's rows amount to, given whether its controller is `alive`. It keeps the lists."""
    state = State(facts["state"])
    if state is State.RUNNING and not alive:
        state = State.CRASHED
    elif state is State.RUNNING and facts.get("paused"):
        state, facts = State.PAUSED, {**facts, "reason": facts["paused"]}
    if not held and points and points[-1].status is None:
        unfinished = points.pop()
        if not alive:
            points.append(replace(unfinished, status=Status.INTERRUPTED))
    campaign = load_campaign(tables.parse(facts["campaign"]) | {"budget": facts["budget"]}, folder, facts)
    run = Run(folder, campaign, state, carried.as_they_stand(campaign, facts, points), events, facts)
    if state is State.FINISHED and not facts.get("reason") and (reason := run.early_end()):
        return replace(run, facts={**facts, "reason": reason})
    return run


def opening_facts(plan: "Plan", folder: Path) -> list[Fact]:
    """What a new journal in `folder` says about its campaign."""
    facts = campaign_facts(plan.text, plan.job.folder, folder) | {
        **facts_to_keep(plan.campaign),
        "campaign_file": plan.file_name,
        "budget": plan.campaign.budget,
        "units": dict(plan.policy.problem.units),
        "benches": {station.name: station.wiring.summary for station in plan.stations},
        "state": State.RUNNING,
    }
    return [Fact(key, value) for key, value in facts.items()]


def campaign_facts(text: str, campaign_folder: Path, folder: Path) -> dict[str, object]:
    """The opening facts that need no bench."""
    try:
        relative = os.path.relpath(campaign_folder, folder.resolve())
    except ValueError:  # On another drive.
        relative = str(campaign_folder)
    return {
        "campaign": text,
        "campaign_folder": str(campaign_folder),
        "campaign_folder_relative": relative,
        "version": version("dynotune"),
        "created": datetime.now(UTC).isoformat(),
    }
