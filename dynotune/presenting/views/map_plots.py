"""A map's charts, finished or not: curves for one condition, and heat maps for more.

Each takes the cells of the `Summary`, so that a page works them out once.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from controller.results.maps import CellState, MapCell
from controller.results.run import Run
from dynotune.presenting.charts import (
    Axis,
    Band,
    Chart,
    Colour,
    Headings,
    HeatMap,
    Line,
    Mark,
    Picture,
    Rule,
    Sample,
    Tile,
)
from dynotune.presenting.charts.heat_map import BLANK
from dynotune.presenting.views import symbols
from dynotune.presenting.views.cells import (
    Requirement,
    grid_rows,
    loss_of,
    reading_of,
    setting_of,
    tried_in_vain,
)
from dynotune.presenting.views.margins import Margins
from dynotune.presenting.views.plots import axis_label

NOT_REACHED = "Not reached"
MAX_TILES = 32 * 32
"""A cycle's list of cells with more combinations of values is drawn cell by cell."""
_FLAGS = {"caution": Band((), (), (), "Narrow margin", Colour.AMBER, 0.45)}
_UNCONFIRMED = (CellState.PROVISIONAL, CellState.PREDICTED)
_NOTES = {
    CellState.CONFIRMED: Sample("Done: confirmed", "1"),
    CellState.PREDICTED: Sample("Predicted, not measured", "(1)"),
    CellState.PROVISIONAL: Sample("Best so far, not confirmed", "(1)"),
    CellState.OPEN: Sample("No setting yet", fill=BLANK),
}
_TRIED = Band((), (), (), "Tried, nothing feasible yet", Colour.AMBER, 0.45)


def setting(run: Run, cells: Sequence[MapCell], actuator: str) -> Picture:
    return _picture(run, cells, axis_label(run, actuator), [setting_of(it, actuator) for it in cells])


def reading(run: Run, cells: Sequence[MapCell], channel: str) -> Picture:
    return _picture(run, cells, axis_label(run, channel), [reading_of(it, channel) for it in cells])


def margin(run: Run, cells: Sequence[MapCell], requirement: Requirement) -> Picture:
    """The least margin is the darkest. Only one that is too narrow for comfort has a colour."""
    title = f"{axis_label(run, requirement.channel)}: margin to {requirement.kind}"
    judge = Margins(run)
    margins = [
        it.calibration and judge.to(requirement, it.calibration.measured, it.conditions) for it in cells
    ]
    flags = [_FLAGS.get(it.tone) if it else None for it in margins]
    return _picture(
        run, cells, title, [it.size if it else None for it in margins], Colour.GREY, digits=3, flags=flags
    )


def gain(run: Run, cells: Sequence[MapCell], percents: Sequence[float | None]) -> Picture:
    return _picture(run, cells, f"Gain in {next(iter(run.campaign.objectives))}, %", percents, digits=2)


def weights(run: Run, cells: Sequence[MapCell], shares: Sequence[float]) -> Picture:
    plain = [MapCell(it.conditions, CellState.CONFIRMED) for it in cells]
    return _picture(run, plain, "Weight, %", [100 * it for it in shares], Colour.GREY, digits=3)


def in_progress(
    run: Run, cells: Sequence[MapCell], picture: Picture, in_hand: Mapping[str, float]
) -> Picture:
    """With a frame around the cell in hand, and a colour on those that were tried in vain."""
    if not isinstance(picture, HeatMap):
        return picture
    places, tried = _places(run), {tuple(it.conditions.values()) for it in tried_in_vain(run, cells)}
    tiles = [
        replace(it, flag=_TRIED) if at in tried else it for it, at in zip(picture.tiles, places, strict=True)
    ]
    if not in_hand:
        return replace(picture, tiles=tiles)
    place = tuple(in_hand.get(name) for name in run.campaign.conditions)
    picked = next((index for index, it in enumerate(places) if it == place), None)
    notes = [*picture.notes, Sample("Cell in hand", frame_px=4)]
    return replace(picture, tiles=tiles, picked=picked, notes=notes)


def _places(run: Run) -> list[tuple[float, ...]]:
    across, *_ = run.campaign.conditions.values()
    return [(value, *row) for value in across.values for row in grid_rows(run.campaign)]


def smoothing_loss(run: Run, cells: Sequence[MapCell]) -> Picture:
    title = f"{axis_label(run, next(iter(run.campaign.objectives)))} lost to smoothing"
    return _picture(run, cells, title, [loss_of(it) for it in cells], Colour.GREY, digits=3)


def _picture(
    run: Run,
    cells: Sequence[MapCell],
    title: str,
    values: Sequence[float | None],
    colour: Colour = Colour.BLUE,
    *,
    digits: int = 4,
    flags: Sequence[Band | None] = (),
) -> Picture:
    """Only margins have `flags`."""
    is_margin = bool(flags)
    if any(it.state is CellState.PREDICTED for it in cells):
        title += (
            ", predicted"
            if all(it.state is not CellState.CONFIRMED for it in cells)
            else ", partly predicted"
        )
    axes = run.campaign.conditions.values()
    if len(axes) == 1 or math.prod(len(it.values) for it in axes) > MAX_TILES:
        return _curve(run, cells, title, values, [Rule(0, "No margin", Colour.RED)] * is_margin)
    (across, condition), *others = run.campaign.conditions.items()
    x = Headings(axis_label(run, across), [_heading([it]) for it in condition.values])
    y = Headings(
        " / ".join(axis_label(run, name) for name, _ in others), [*map(_heading, grid_rows(run.campaign))]
    )
    tiles = {
        tuple(it.conditions.values()): Tile(
            value,
            value is not None and it.state in _UNCONFIRMED,
            it.state is CellState.UNREACHED,
            flag,
        )
        for it, value, flag in zip(cells, values, flags or [None] * len(cells), strict=True)
    }
    grid = [tiles.get(it, Tile()) for it in _places(run)]
    states = {it.state for it in cells} & _NOTES.keys()
    notes = [it for state, it in _NOTES.items() if state in states and states != {CellState.CONFIRMED}]
    return HeatMap(
        title, x, y, grid, NOT_REACHED, colour, darker_is_less=is_margin, digits=digits, notes=notes
    )


def _heading(values: Sequence[float]) -> str:
    return " / ".join(f"{it:g}".replace("-", "−") for it in values)


def _curve(
    run: Run, cells: Sequence[MapCell], title: str, values: Sequence[float | None], rules: Sequence[Rule]
) -> Chart:
    (name, condition), *others = run.campaign.conditions.items()
    label, across = axis_label(run, name), np.array(condition.values)
    if others:
        label, across = "Cell", np.arange(1.0, len(cells) + 1)
    up = np.array(values, dtype=float)
    y = Axis.around(title, [*up, *(rule.y for rule in rules)])
    floor = np.full(len(cells), y.low + 0.025 * (y.high - y.low))
    marks: list[Mark] = [*rules, Line(across, up)]
    states = np.array([it.state for it in cells])
    if (rows := states == CellState.CONFIRMED).any():
        marks.append(symbols.RESULT.at(across[rows], up[rows]))
    if (rows := states == CellState.PREDICTED).any():
        marks.append(symbols.PREDICTED.at(across[rows], up[rows]))
    if (rows := states == CellState.PROVISIONAL).any():
        marks.append(symbols.FEASIBLE.at(across[rows], up[rows]))
    if (rows := states == CellState.UNREACHED).any():
        marks.append(symbols.NOT_REACHED.at(across[rows], floor[rows]))
    return Chart(title, Axis.around(label, across), y, marks)
