"""A map: what was reached, and the settings and the objective in each cell."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean

from controller import results
from controller.results import maps
from controller.results.maps import CellState, MapCell
from controller.results.run import Run
from controller.results.summary import Summary
from dynotune.presenting.report.blocks import (
    Block,
    Caution,
    Figure,
    KeyFigure,
    Row,
    Section,
    Table,
    Text,
    Verdict,
)
from dynotune.presenting.report.key_figures import gain, not_met
from dynotune.presenting.report.wording import column, counted, listed, number, quantity
from dynotune.presenting.views import map_plots
from dynotune.presenting.views.cautions import describe_range_ends
from dynotune.presenting.views.cells import describe_states, reading_of, setting_of
from dynotune.presenting.views.plots import axis_label
from dynotune.presenting.views.predictions import plus_minus


def section(run: Run, summary: Summary) -> Section:
    cells = summary.cells
    campaign, states = run.campaign, {it.state for it in cells}
    blocks: list[Block] = []
    if any(it.calibration for it in cells):
        if CellState.PREDICTED in states:
            blocks.append(
                Text("Nobody has measured a predicted cell. Its ± should hold 95 % of the readings.")
            )
        settings = [map_plots.setting(run, cells, it) for it in campaign.actuators]
        blocks.append(
            Figure("", [*settings, *(map_plots.reading(run, cells, it) for it in campaign.objectives)])
        )
        # No chart has these numbers.
        if len(campaign.conditions) == 1 or not campaign.is_full_grid or CellState.PREDICTED in states:
            blocks.append(_values(run, cells))
    if CellState.UNREACHED in states:
        blocks.append(_unreached(run, cells))
    missed = [it for it in cells if it.state is CellState.UNREACHED]
    places = listed([f"({maps.describe(it.conditions)})" for it in missed], 2)
    return Section(
        "Map",
        blocks,
        summary=describe_states(cells),
        is_open=True,
        answer=[_shortfall(summary) or _verdict(cells)],
        key_figures=list(_key_figures(run, cells)),
        cautions=[
            *[Caution(f"No calibration was found for {places}.")] * bool(missed),
            *map(Caution, describe_range_ends(run, summary)),
        ],
    )


def _key_figures(run: Run, cells: Sequence[MapCell]) -> Iterator[KeyFigure]:
    objective = next(iter(run.campaign.objectives))
    found = {
        tuple(it.conditions.items()): it.calibration.measured[objective] for it in cells if it.calibration
    }
    if not found or run.campaign.cycle_tables:  # A cycle has its own totals.
        return
    mean, span = fmean(found.values()), f"{number(min(found.values()))} to {number(max(found.values()))}"
    predicted = sum(it.state is CellState.PREDICTED for it in cells)
    note = (
        f"mean of {counted(len(found), 'cell')}{f', {predicted} of them predicted' * bool(predicted)}: {span}"
    )
    yield KeyFigure(objective, quantity(run, objective, mean), note)
    firsts = {
        tuple((name, it.conditions.get(name)) for name in run.campaign.conditions): it.measured[objective]
        for it in reversed(results.without_outliers(run.points))
        if it.is_good and results.is_feasible(run.campaign, it)
    }
    if found.keys() <= firsts.keys() and not run.campaign.base and not predicted:
        yield gain(
            run, objective, fmean(firsts[it] for it in found), mean, "at each cell's first feasible point"
        )


def _shortfall(summary: Summary) -> Verdict | None:
    """For a job that is not met for some other reason than a cell without a calibration."""
    count, missing = f"{describe_states(summary.cells)}.", [it for it in summary.cycles.values() if it.missed]
    if missing and not summary.state.is_live:
        why = "; and ".join(summary.shortfalls)
        return Verdict(
            f"T{missing[0].cycle.title[1:]} misses its cap on {listed(missing[0].missed)}",
            f"{why[0].upper()}{why[1:]}. {count}",
            "bad",
        )
    if summary.met is False and all(it.calibration for it in summary.cells):
        return not_met(summary, count)
    return None


def _verdict(cells: Sequence[MapCell]) -> Verdict:
    states, count = {it.state for it in cells}, describe_states(cells)
    confirmed = "A confirmed cell was measured again after the search, and met every constraint and limit."
    if not any(it.calibration for it in cells):
        if CellState.OPEN in states:
            return Verdict("No cell has a calibration yet", f"{count}.", "caution")
        return Verdict("Nothing feasible was found", f"{count}.", "bad")
    if states == {CellState.CONFIRMED}:
        return Verdict(f"Complete map: {count}", confirmed, "good")
    if CellState.PREDICTED in states:
        return Verdict(
            f"Predicted map: {count}", "“dynotune resume” measures each predicted cell.", "caution"
        )
    if CellState.UNREACHED in states:
        return Verdict(f"Incomplete map: {count}", f"{confirmed} The others have no settings.", "bad")
    detail = "A provisional cell holds its best feasible reading, which is neither smoothed nor confirmed."
    return Verdict(f"Map so far: {count}", detail, "caution")


def _values(run: Run, cells: Sequence[MapCell]) -> Table:
    campaign = run.campaign
    columns = {name: [number(it.conditions[name], 6) for it in cells] for name in campaign.conditions}
    columns |= {name: column([setting_of(it, name) for it in cells]) for name in campaign.actuators}
    for name in campaign.channels:
        errors = (plus_minus(it.calibration, name) if it.calibration else "" for it in cells)
        columns[name] = list(map(str.__add__, column([reading_of(it, name) for it in cells]), errors))
    rows = [
        Row([*numbers, cell.state], "" if cell.state is CellState.CONFIRMED else "caution")
        for cell, *numbers in zip(cells, *columns.values(), strict=True)
    ]
    return Table("Cells", [*(axis_label(run, it) for it in columns), "State"], rows, range(len(columns)))


def _unreached(run: Run, cells: Sequence[MapCell]) -> Table:
    """Cells that differ only in the last condition share a row, so that a large map's list stays short."""
    groups = defaultdict(list)
    for cell in cells:
        if cell.state is CellState.UNREACHED:
            *first, last = (number(it, 6) for it in cell.conditions.values())
            groups[cell.reason, *first].append(last)
    rows = [Row([*first, ", ".join(last), reason]) for (reason, *first), last in groups.items()]
    return Table("Cells not reached", [*(axis_label(run, it) for it in run.campaign.conditions), "Why"], rows)
