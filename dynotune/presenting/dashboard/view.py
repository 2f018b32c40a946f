"""The page's changing parts as HTML, made once for all the browsers that are looking."""

import hashlib
import itertools
import math
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from controller import results
from controller.journal import FILE_NAME
from controller.journal.records import Event
from controller.results.maps import CellState, MapCell
from controller.results.run import Run
from controller.results.summary import Summary, summary_of
from drivers.files.errors import InputError
from dynotune.presenting.charts import Chart, HeatMap, Mark, Picture, swatch
from dynotune.presenting.dashboard import gauges, progress
from dynotune.presenting.dashboard.banner import Banner, banner
from dynotune.presenting.dashboard.feed import Feed, Moment
from dynotune.presenting.report import wording
from dynotune.presenting.templating import templates_of
from dynotune.presenting.views import cautions, cycle, map_plots, plots, symbols, written_plan
from dynotune.presenting.views.cells import describe_states, tried_in_vain
from dynotune.presenting.views.predictions import plus_minus
from dynotune.presenting.views.whole_maps import files_table

REFRESH_S = 0.4
MAX_CHARTS = 6


@dataclass(frozen=True)
class Part:
    """The content of the page's element of the same name."""

    html: str
    digest: str


@dataclass(frozen=True)
class _Findings:
    """What changes only with a new point, or a new state of the run."""

    version: object
    summary: Summary
    best: results.Calibrated | None
    """Of a map, that of the cell in hand, with its conditions."""
    parts: Mapping[str, Part]


class View:
    """Any thread may ask. It does no work while nobody does."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._feed = Feed(folder)
        pages = templates_of(__package__)
        pages.globals |= {"wording": wording, "swatch": swatch, "told": _told, "keys_of": _keys_of}
        pages.globals |= {"plus_minus": plus_minus, "cycles": cycle, "IN_DOUBT": cautions.IN_DOUBT}
        pages.globals["written_plan"] = written_plan
        pages.tests["tiled"] = lambda picture: isinstance(picture, HeatMap)
        self._macros = pages.get_template("parts.html").module
        self._lock = threading.Lock()
        self._has_begun = False
        self._made_at = -math.inf
        self._made: tuple[Banner, Mapping[str, Part]]
        self._findings: _Findings | None = None

    def now(self) -> tuple[Banner, Mapping[str, Part]]:
        with self._lock:
            if time.monotonic() - self._made_at > REFRESH_S:
                self._made = self._make()
                self._made_at = time.monotonic()
            return self._made

    def _make(self) -> tuple[Banner, Mapping[str, Part]]:
        self._has_begun |= (self._folder / FILE_NAME).exists()
        if not self._has_begun:
            return Banner("Waiting", "ended", "The campaign has not begun.", commands=("stop",)), {}
        try:
            moment = self._feed.look()
        except InputError as error:  # A stop needs no journal.
            return Banner("Cannot read the run", "stale", str(error), commands=("stop",)), {}
        cell = progress.cell_in_hand(moment)
        findings = self._findings = self._find(moment.run, cell)
        return banner(moment, findings.summary), {**findings.parts, **self._live(moment, cell, findings)}

    def _live(self, moment: Moment, cell: Mapping[str, float], findings: _Findings) -> dict[str, Part]:
        run, best, plan = moment.run, findings.best, findings.summary.plan
        here, best_here = (cell, best) if not cell or progress.is_in_cell(moment) else ({}, None)
        goals = list(gauges.goal_gauges(moment, here, best_here)) if run.state.is_live else []
        fills = {"demand": {**cell, **moment.demand}, "best": best and dict(best.setpoints)}
        return {
            "progress": self._part(
                "progress",
                run,
                plan,
                progress.time_left(moment, plan.left if plan else 0),
                progress.activity(moment),
                here,
            ),
            "goals": self._part("goals", goals),
            "suggestions": self._part("suggestions", progress.suggestions(moment)),
            "limits": self._part("limits", gauges.limit_gauges(moment)),
            "actuators": self._part("actuators", gauges.actuator_gauges(moment), best, fills),
            "fields": self._part("fields", run),
            "events": self._part("events", run.events[::-1]),
        }

    def _find(self, run: Run, cell: Mapping[str, float]) -> _Findings:
        facts = run.facts
        version = (
            facts["created"],
            len(run.points),
            run.state,
            facts.get("recommendation"),
            cell,
            run.amendments,
        )
        if self._findings and self._findings.version == version:
            return self._findings
        summary = summary_of(run)
        if not summary.cells:
            best, shown, overview = summary.best, run, _front(run, summary)
        else:  # Readings of different cells do not compare.
            best = next((it.calibration for it in summary.cells if it.conditions == cell), None)
            best = best and replace(best, setpoints={**best.setpoints, **cell})
            shown = replace(run, points=[it for it in run.points if cell and it.conditions == cell])
            overview = _map(run, summary.cells, cell)
        doubted, charts = summary.in_doubt, _convergence(shown)
        had_feasible = any(symbols.FEASIBLE.label in it.keys for it in charts)
        parts = {
            "convergence": self._part("convergence", run, best, doubted, had_feasible, charts, cell)
            if run.campaign.budget
            else self._part("plan", summary.plan, files_table(run, summary)),
            "overview": self._part("overview", *overview),
            "cycle": self._part("cycle", run, summary.cycles.values()),
        }
        return _Findings(version, summary, best, parts)

    def _part(self, name: str, *arguments: object) -> Part:
        html = str(getattr(self._macros, name)(*arguments)).strip()
        return Part(html, hashlib.sha256(f"{name}{html}".encode(errors="replace")).hexdigest()[:16])


def _convergence(run: Run) -> list[Chart]:
    if not run.points:
        return []
    charts = [plots.convergence(run, name) for name in list(run.campaign.objectives)[:MAX_CHARTS]]
    if len(charts) == 1 and not run.campaign.conditions and symbols.FEASIBLE.label in charts[0].keys:
        charts.append(plots.convergence(run, *run.campaign.objectives, close_up=True))
    return charts


def _map(run: Run, cells: Sequence[MapCell], in_hand: Mapping[str, float]) -> tuple[str, list[Picture]]:
    pictures = [
        *(map_plots.reading(run, cells, name) for name in run.campaign.objectives),
        *(map_plots.setting(run, cells, name) for name in list(run.campaign.actuators)[:MAX_CHARTS]),
    ]
    return f"Map: {_describe_progress(run, cells)}", [
        map_plots.in_progress(run, cells, it, in_hand) for it in pictures
    ]


def _describe_progress(run: Run, cells: Sequence[MapCell]) -> str:
    """No cell is confirmed before the search has ended, so until then it counts those with a setting."""
    if any(it.state not in (CellState.OPEN, CellState.PROVISIONAL) for it in cells):
        return describe_states(cells)
    found, in_vain = sum(bool(it.calibration) for it in cells), len(tried_in_vain(run, cells))
    others = {"tried without one": in_vain, "not yet visited": len(cells) - found - in_vain}
    counts = (f"{count} {words}" for words, count in others.items() if count)
    return ", ".join([f"{found} of {len(cells)} cells have a feasible setting", *counts])


def _front(run: Run, summary: Summary) -> tuple[str, list[Picture]]:
    pairs = itertools.islice(itertools.combinations(run.campaign.objectives, 2), MAX_CHARTS)
    return "Front", [plots.trade_off(run, summary, *pair) for pair in pairs if summary.front]


def _keys_of(pictures: Sequence[Picture]) -> dict[str, Mark]:
    return {label: mark for picture in pictures for label, mark in picture.keys.items()}


def _told(event: Event) -> tuple[str, str]:
    """An event's title and its details."""
    title, details = event.name, dict(event.details)
    if title == "point":
        title = f"Point {details.pop('index')}: {details.pop('status')}"
        details = {key: details[key] for key in ("note", "measured") if key in details}

    def words(key: str, value: Any) -> str:
        if isinstance(value, dict):
            return ", ".join(itertools.starmap(words, value.items()))
        text = wording.number(value, 4) if isinstance(value, float) else str(value)
        return text if key in ("reason", "note") else f"{key}\N{NO-BREAK SPACE}{text}"

    return title[:1].upper() + title[1:], ", ".join(itertools.starmap(words, details.items()))
