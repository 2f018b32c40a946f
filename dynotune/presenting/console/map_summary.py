"""A map in plain text."""

from collections.abc import Iterator, Sequence

from controller.results import maps
from controller.results.cycle import CycleResult
from controller.results.maps import CellState, MapCell
from controller.results.run import Run
from controller.results.summary import Summary
from dynotune.presenting.console.layout import Rows
from dynotune.presenting.views import cycle
from dynotune.presenting.views.cells import (
    describe_smoothing,
    grid_rows,
    reading_of,
    requirements,
    setting_of,
)
from dynotune.presenting.views.gain import percents
from dynotune.presenting.views.plots import axis_label
from dynotune.presenting.views.predictions import plus_minus
from dynotune.presenting.views.whole_maps import front_table

MAX_COLUMNS = 10
"""A wider table goes on below."""
MAX_NAMED = 20
_NO_VALUE = {CellState.UNREACHED: "x", CellState.OPEN: "."}
_LEGEND = {
    CellState.PREDICTED: ("~", "predicted by the models, and not measured; ± holds 95 % of the readings"),
    CellState.PROVISIONAL: ("( )", "the best feasible reading so far: not smoothed, and not confirmed"),
    CellState.OPEN: (".", "nothing feasible so far"),
    CellState.UNREACHED: ("x", "not reached"),
}


def map_sections(run: Run, summary: Summary) -> dict[str, Rows]:
    """Rows under their headings. Some may be empty."""
    cells = summary.cells
    if not any(it.calibration for it in cells):
        return {"Not reached": list(_unreached(cells))}
    campaign, states = run.campaign, {it.state for it in cells}
    values = {name: [setting_of(it, name) for it in cells] for name in campaign.actuators}
    values |= {name: [reading_of(it, name) for it in cells] for name in campaign.objectives}
    texts = {axis_label(run, name): list(map(_entry, cells, it)) for name, it in values.items()}
    for name in campaign.objectives:
        errors = [plus_minus(it.calibration, name) if it.calibration else "" for it in cells]
        texts[axis_label(run, name)] = list(map(str.__add__, texts[axis_label(run, name)], errors))
    if any(gained := percents(summary.gains)):
        texts["Gain over the base (%)"] = [_entry(*it, ".2f") for it in zip(cells, gained, strict=True)]
    if summary.cycles:
        texts["Weight (%)"] = [f"{100 * it:.3g}" for it in campaign.weights]
    if len(campaign.conditions) == 1 or not campaign.is_full_grid:
        places = {
            axis_label(run, name): [f"{it.conditions[name]:g}" for it in cells]
            for name in campaign.conditions
        }
        rows = zip(*places.values(), *texts.values(), strict=True)
        sections: dict[str, Rows] = {"Curve" if len(places) == 1 else "Cells": [(*places, *texts), *rows]}
    else:
        across, *down = (axis_label(run, name) for name in campaign.conditions)
        sections = {
            f"{title}, by {across} across and {' / '.join(down)} down": list(_grid(run, it))
            for title, it in texts.items()
        }
    smoothing = describe_smoothing(run, cells)
    return sections | {
        "Key": [row for state, row in _LEGEND.items() if state in states],
        "Not reached": list(_unreached(cells)),
        "Least margins": [
            (
                it.channel,
                f"{it.kind}, {it.bounds}",
                _margin(run, it.channel, *least),
                f"at {maps.describe(least[1].conditions)}",
            )
            for it in requirements(campaign)
            if (least := it.tightest(cells))
        ],
        "Smoothing": [(smoothing,)] if smoothing else [],
        **{title: rows for it in summary.cycles.values() for title, rows in _cycle(run, it).items()},
        "Front; dynotune confirm --point measures one, and makes it the result": (
            front_table(run, summary) if summary.map_front else []
        ),
    }


def _cycle(run: Run, result: CycleResult) -> dict[str, Rows]:
    if not result.totals:
        return {}
    width = len(cycle.COLUMNS) - (not result.base)
    return {
        cycle.title(result.cycle): [row[:width] for row in (cycle.COLUMNS, *cycle.rows(run, result))],
        f"Notes on {result.cycle.title}": [
            (it,) for it in (cycle.describe_source(result), *cycle.doubts(run, result))
        ],
    }


def _entry(cell: MapCell, value: float | None, form: str = ".5g") -> str:
    if value is None:
        return _NO_VALUE.get(cell.state, "?")
    if cell.state is CellState.PREDICTED:
        return f"~{value:{form}}"
    return f"({value:{form}})" if cell.state is CellState.PROVISIONAL else f"{value:{form}}"


def _margin(run: Run, channel: str, margin: float, cell: MapCell) -> str:
    error = plus_minus(cell.calibration, channel) if cell.calibration else ""
    return f"{'~' * bool(error)}{margin:.3g}{error} {run.units.get(channel, '')}"


def _grid(run: Run, texts: Sequence[str]) -> Iterator[Sequence[str]]:
    campaign = run.campaign
    by_cell = {tuple(cell.values()): it for cell, it in zip(campaign.cells, texts, strict=True)}
    across = next(iter(campaign.conditions.values())).values
    rows = [("", [f"{it:g}" for it in across])] + [
        (" / ".join(f"{it:g}" for it in row), [by_cell[value, *row] for value in across])
        for row in grid_rows(campaign)
    ]
    width = min(len(across), MAX_COLUMNS)
    for start in range(0, len(across), width):
        if start:
            yield [""] * (width + 1)
        for heading, entries in rows:
            yield [heading, *[*entries[start:], *[""] * width][:width]]


def _unreached(cells: Sequence[MapCell]) -> Iterator[Sequence[str]]:
    unreached = [it for it in cells if it.state is CellState.UNREACHED]
    yield from ((maps.describe(it.conditions), it.reason) for it in unreached[:MAX_NAMED])
    if len(unreached) > MAX_NAMED:
        yield f"and {len(unreached) - MAX_NAMED} more", "dynotune export --format map lists them all"
