"""A cycle: its totals, and what each cell adds to them."""

from collections.abc import Iterator, Sequence

from controller.results.cycle import CycleResult
from controller.results.maps import CellState, MapCell
from controller.results.run import Run
from controller.results.summary import Summary
from dynotune.presenting.report.blocks import Block, Caution, Figure, KeyFigure, Row, Section, Table, Text
from dynotune.presenting.report.wording import column, number
from dynotune.presenting.views import cycle, map_plots
from dynotune.presenting.views.cells import reading_of
from dynotune.presenting.views.plots import axis_label


def section(run: Run, summary: Summary, result: CycleResult) -> Section | None:
    if not result.totals:
        return None
    cells, weighted = summary.cells, result.cycle
    texts = zip(result.totals, cycle.rows(run, result), strict=True)
    rows = [Row(it, "bad" if name in result.missed else "") for name, it in texts]
    blocks: list[Block] = [Table("", cycle.COLUMNS, rows, range(1, 2)), Text(cycle.describe_source(result))]
    if run.campaign.is_full_grid:
        blocks.append(Figure("", [map_plots.weights(run, cells, weighted.weights)]))
    blocks.append(_cells(run, cells, result))
    blocks += map(Text, weighted.time_shares.notes if weighted.time_shares else ())
    return Section(
        cycle.title(weighted),
        blocks,
        summary=", ".join(f"{it.cells[0]} {it.cells[1]}" for it in rows),
        is_open=True,
        key_figures=list(_key_figures(run, result)),
        cautions=[Caution(it, "bad" if result.missed else "caution") for it in cycle.doubts(run, result)],
    )


def _key_figures(run: Run, result: CycleResult) -> Iterator[KeyFigure]:
    weighted, state = result.cycle, "" if result.state is CellState.CONFIRMED else f"{result.state}; "
    for name, total in result.totals.items():
        cap, base = weighted.caps.get(name), result.base.get(name)
        error = f"±\N{NO-BREAK SPACE}{number(total.sem, 2)}" if total.sem else ""
        against = f"cap: {cap}" if cap else f"base {number(base.mean)}" if base else ""
        if cap or (weighted.table and weighted.table.weight):
            yield KeyFigure(
                f"{weighted.name_of(name)} over {weighted.title}",
                f"{number(total.mean)}\N{NO-BREAK SPACE}{cycle.unit_of(run, weighted, name)}".rstrip(),
                state + ", ".join(filter(None, [error, against])),
                "bad" if name in result.missed else "",
            )


def _cells(run: Run, cells: Sequence[MapCell], result: CycleResult) -> Table:
    campaign = run.campaign
    columns = {
        axis_label(run, name): [number(it.conditions[name], 6) for it in cells]
        for name in campaign.conditions
    }
    columns["Weight, %"] = column([100 * it for it in result.cycle.weights], 3)
    columns |= {
        axis_label(run, name): column([reading_of(it, name) for it in cells]) for name in result.totals
    }
    rows = [
        Row([*numbers, cell.state], "" if cell.state is CellState.CONFIRMED else "caution")
        for cell, weight, *numbers in zip(cells, result.cycle.weights, *columns.values(), strict=True)
        if weight
    ]
    return Table("The cycle's cells", [*columns, "State"], rows, range(len(columns)))
