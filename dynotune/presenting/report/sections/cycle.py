"""A cycle: its totals, and what each cell adds to them."""

from collections.abc import Iterator, Sequence

from controller.results.cycle import CycleResult
from controller.results.maps import CellState, MapCell
from controller.results.run import Run
from controller.results.summary import Summary
from dynotune.presenting.report.blocks import Block, Caution, Figure, KeyFigure, Row, Section, Table, Text
from dynotune.presenting.report.wording import column, number, quantity
from dynotune.presenting.views import cycle, map_plots
from dynotune.presenting.views.cells import reading_of
from dynotune.presenting.views.plots import axis_label


def section(run: Run, summary: Summary) -> Section | None:
    cells, result = summary.cells, summary.cycle
    if result is None or not result.totals:
        return None
    rows = [Row(it, "bad" if it[0] in result.missed else "") for it in cycle.rows(run, result)]
    blocks: list[Block] = [Table("", cycle.COLUMNS, rows, range(1, 2)), Text(cycle.describe_source(result))]
    if run.campaign.is_full_grid:
        blocks.append(Figure("", [map_plots.weights(run, cells)]))
    blocks.append(_cells(run, cells, result))
    blocks += [Text(note) for note in (run.campaign.time_shares.notes if run.campaign.time_shares else ())]
    return Section(
        "Cycle",
        blocks,
        summary=", ".join(f"{it.cells[0]} {it.cells[1]}" for it in rows),
        is_open=True,
        key_figures=list(_key_figures(run, result)),
        cautions=[Caution(it, "bad" if result.missed else "caution") for it in cycle.doubts(run, result)],
    )


def _key_figures(run: Run, result: CycleResult) -> Iterator[KeyFigure]:
    state = "" if result.state is CellState.CONFIRMED else f"{result.state}; "
    for name, total in result.totals.items():
        cap, base = run.campaign.cycle_constraints.get(name), result.base.get(name)
        error = f"±\N{NO-BREAK SPACE}{number(total.sem, 2)}" if total.sem else ""
        against = f"cap: {cap}" if cap else f"base {number(base.mean)}" if base else ""
        note = state + ", ".join(filter(None, [error, against]))
        yield KeyFigure(
            f"{name} over the cycle",
            quantity(run, name, total.mean),
            note,
            "bad" if name in result.missed else "",
        )


def _cells(run: Run, cells: Sequence[MapCell], result: CycleResult) -> Table:
    campaign = run.campaign
    columns = {
        axis_label(run, name): [number(it.conditions[name], 6) for it in cells]
        for name in campaign.conditions
    }
    columns["Weight, %"] = column([100 * it for it in campaign.weights], 3)
    columns |= {
        axis_label(run, name): column([reading_of(it, name) for it in cells]) for name in result.totals
    }
    rows = [
        Row([*numbers, cell.state], "" if cell.state is CellState.CONFIRMED else "caution")
        for cell, weight, *numbers in zip(cells, campaign.weights, *columns.values(), strict=True)
        if weight
    ]
    return Table("The cycle's cells", [*columns, "State"], rows, range(len(columns)))
