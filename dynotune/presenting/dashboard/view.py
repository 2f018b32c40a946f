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

import jinja2

from controller import results
from controller.journal import FILE_NAME
from controller.journal.records import Event
from controller.results.maps import MapCell
from controller.results.run import Run
from drivers.files.errors import InputError
from dynotune.presenting.charts import Chart, HeatMap, Mark, Picture, swatch
from dynotune.presenting.dashboard import gauges, progress
from dynotune.presenting.dashboard.banner import Banner, banner
from dynotune.presenting.dashboard.feed import Feed, Moment
from dynotune.presenting.report import wording
from dynotune.presenting.views import map_plots, plots, symbols
from dynotune.presenting.views.cells import describe_states
from dynotune.presenting.views.predictions import plus_minus

REFRESH_S = 0.4
MAX_CHARTS = 6


@dataclass(frozen=True)
class Part:
    """The content of the page's element of the same name."""

    html: str
    digest: str


class View:
    """Any thread may ask. It does no work while nobody does."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._feed = Feed(folder)
        pages = jinja2.Environment(
            loader=jinja2.PackageLoader(__package__, "."),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        pages.globals |= {"wording": wording, "swatch": swatch, "told": _told, "keys_of": _keys_of}
        pages.globals["plus_minus"] = plus_minus
        pages.tests["tiled"] = lambda picture: isinstance(picture, HeatMap)
        self._macros = pages.get_template("parts.html").module
        self._lock = threading.Lock()
        self._has_begun = False
        self._made_at = -math.inf
        self._made: tuple[Banner, Mapping[str, Part]]
        self._findings: tuple[object, dict[str, Part], results.Calibrated | None] = (None, {}, None)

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
        return banner(moment), self._parts(moment)

    def _parts(self, moment: Moment) -> dict[str, Part]:
        run, cell = moment.run, progress.cell_in_hand(moment)
        version = (
            run.facts["created"],
            len(run.points),
            run.state,
            run.facts.get("recommendation"),
            cell,
            run.amendments,
        )
        if version != self._findings[0]:
            self._findings = (version, *self._find(run, cell))
        _, parts, best = self._findings
        return parts | {
            "progress": self._part("progress", run, progress.time_left(run), progress.activity(moment), cell),
            "goals": self._part(
                "goals", list(gauges.goal_gauges(moment, cell, best)) if run.state.is_live else []
            ),
            "suggestions": self._part("suggestions", list(progress.suggestions(moment))),
            "limits": self._part("limits", gauges.limit_gauges(moment)),
            "actuators": self._part("actuators", gauges.actuator_gauges(moment), best),
            "fields": self._part("fields", run),
            "events": self._part("events", run.events[::-1]),
        }

    def _find(self, run: Run, cell: Mapping[str, float]) -> tuple[dict[str, Part], results.Calibrated | None]:
        """What changes only with a new point, and the best so far. Of a map, that of the `cell` in hand."""
        if not run.campaign.conditions:
            best, shown, overview = run.best(), run, _front(run)
        else:  # Readings of different cells do not compare.
            cells = run.map()
            best = next((it.calibration for it in cells if it.conditions == cell), None)
            best = best and replace(best, setpoints={**best.setpoints, **cell})
            shown = replace(run, points=[it for it in run.points if cell and it.conditions == cell])
            overview = _map(run, cells, cell)
        convergence = self._part("convergence", run, best, _convergence(shown), cell)
        return {"convergence": convergence, "overview": self._part("overview", *overview)}, best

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
    picked = map_plots.tile_of(run, in_hand)
    framed = [replace(it, picked=picked) if isinstance(it, HeatMap) else it for it in pictures]
    return f"Map: {describe_states(cells)}", framed


def _front(run: Run) -> tuple[str, list[Picture]]:
    campaign = run.campaign
    if len(campaign.objectives) < 2 or not (front := results.front(campaign, run.points)):
        return "", []
    pairs = itertools.islice(itertools.combinations(campaign.objectives, 2), MAX_CHARTS)
    return "Front", [plots.trade_off(run, front, *pair) for pair in pairs]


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
