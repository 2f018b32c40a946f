"""The words and tables that the terminal and the page share."""

from collections.abc import Iterator, Sequence

from controller.results.maps import CellState, describe
from drivers.files.units import agree
from dynotune.desk.comparing.differences import Cell, Comparison, Difference, Quantities, Quantity, Value
from dynotune.desk.comparing.outcome import Outcome
from dynotune.presenting.report.blocks import Row, Table
from dynotune.presenting.views.cells import describe_states
from dynotune.presenting.views.cycle import describe_total
from dynotune.presenting.views.written_plan import describe_progress

ERRORS = (
    "± is the standard error, where the readings or the models give one. "
    "It leaves out drift between the runs, and any offset between their instruments."
)
_MET = {True: "met", False: "NOT MET", None: "-"}


def describe_result(outcome: Outcome) -> str:
    """In a few words."""
    run, summary = outcome.run, outcome.summary
    if summary.cells:
        totals = (
            f"{name} {cycle.result.cycle.name_of(channel)} "
            f"{describe_total(run, cycle.result.cycle, channel, total)}{_doubt(cycle.result.state)}"
            for name, cycle in outcome.cycles.items()
            for channel, total in cycle.result.totals.items()
        )
        return ", ".join([describe_states(summary.cells), *totals])
    if not run.campaign.budget:
        return describe_progress(summary.plan) if summary.plan else f"{len(run.points)} points"
    (cell,) = outcome.cells.values()
    if not cell.calibration:
        return "nothing feasible"
    whole, objectives = run.campaign.whole, run.campaign.objectives
    values = (f"{name} {describe_total(run, whole, name, cell.readings[name])}" for name in objectives)
    return f"{', '.join(values)} ({cell.state})" + f", front of {len(summary.front)}" * bool(summary.front)


def run_row(outcome: Outcome) -> tuple[str, ...]:
    """Its folder, state, whether it is met, its result and its `[about]`."""
    run, summary = outcome.run, outcome.summary
    state = summary.state if outcome.source == "bench" else outcome.source
    about = ", ".join(f"{key} = {value}" for key, value in run.campaign.about.items())
    return str(run.folder), state, _MET[summary.met], describe_result(outcome), about


def runs_table(comparison: Comparison) -> Table:
    runs = zip(comparison.letters, comparison.outcomes, strict=True)
    rows = [Row((letter, *run_row(it))) for letter, it in runs]
    return Table("Runs", ("Run", "Folder", "State", "Job", "Result", "About"), rows)


def result_tables(comparison: Comparison) -> Iterator[Table]:
    """Of one operating point, of each cycle, and of the cells that all maps have."""
    groups = [
        (title, quantities)
        for cell in comparison.cells
        if not cell.conditions
        for title, quantities in (("Settings", cell.setpoints), ("Channels", cell.channels))
    ]
    groups += [(f'Totals of "{name}"', totals) for name, totals in comparison.cycles.items()]
    groups += [
        (
            f"Means over the {len(comparison.shared_cells)} cells that every run has calibrated",
            comparison.means,
        )
    ]
    for title, quantities in groups:
        rows = [
            Row(
                (with_unit(comparison, name), *_entries(comparison, name, it, is_setting=title == "Settings"))
            )
            for name, it in quantities.items()
        ]
        if rows:
            yield _table(comparison, title, "", rows)


def named_channels(comparison: Comparison) -> list[str]:
    """Those that a campaign names. A run without an objective is there for all that it has measured."""
    runs = (it.run for it in comparison.outcomes)
    names = (
        name for it in runs for name in (it.campaign.channels if it.campaign.objectives else it.channels)
    )
    return list(dict.fromkeys(names))


def map_tables(comparison: Comparison) -> Iterator[Table]:
    """One for each actuator and each named channel, with a row for each cell."""
    cells = [it for it in comparison.cells if it.conditions]
    for name in dict.fromkeys(name for it in cells for name in it.setpoints):
        yield _map_table(comparison, name, [(it, it.setpoints) for it in cells], is_setting=True)
    for name in named_channels(comparison):
        if any(name in it.channels for it in cells):
            yield _map_table(comparison, name, [(it, it.channels) for it in cells], is_setting=False)


def with_unit(comparison: Comparison, name: str) -> str:
    """Where the runs' units differ, each value has its own."""
    unit = _shared_unit(comparison, name)
    return f"{name} ({unit})" if unit else name


def _shared_unit(comparison: Comparison, name: str) -> str | None:
    units = [it.unit(name) for it in comparison.outcomes if it.unit(name)]
    return next(iter(units), "") if all(agree(one, other) for one in units for other in units) else None


def _map_table(
    comparison: Comparison, name: str, cells: Sequence[tuple[Cell, Quantities]], *, is_setting: bool
) -> Table:
    nothing = Quantity([None] * len(comparison.outcomes), [None] * len(comparison.outcomes))
    rows = [
        Row(
            (
                describe(cell.conditions),
                *_entries(comparison, name, it.get(name, nothing), is_setting=is_setting),
            )
        )
        for cell, it in cells
    ]
    return _table(comparison, with_unit(comparison, name), "Cell", rows)


def _table(comparison: Comparison, title: str, corner: str, rows: Sequence[Row]) -> Table:
    first, *others = comparison.letters
    columns = [corner, first, *(heading for it in others for heading in (it, f"{it} - {first}"))]
    return Table(title, columns, rows, numeric=range(1, len(columns)))


def _entries(comparison: Comparison, name: str, quantity: Quantity, *, is_setting: bool) -> Iterator[str]:
    has_own_units = _shared_unit(comparison, name) is None
    for number, outcome in enumerate(comparison.outcomes):
        yield _value(quantity.values[number], outcome.unit(name) * has_own_units)
        if number:
            yield _difference(quantity.differences[number], with_percent=not is_setting)


def _value(value: Value | None, unit: str) -> str:
    return f"{value.value:z.5g}{_error(value)} {unit}".rstrip() + _doubt(value.state) if value else "-"


def _difference(difference: Difference | None, *, with_percent: bool) -> str:
    if not difference:
        return "-"
    percent = f", {difference.percent:+z.2f} %" if with_percent and difference.percent is not None else ""
    return f"{difference.value:+z.4g}{_error(difference)}{percent}{_doubt(difference.state)}"


def _error(value: Value) -> str:
    return "" if value.sem is None else f" ± {value.sem:.2g}"


def _doubt(state: CellState) -> str:
    return "" if state is CellState.CONFIRMED else f" ({state})"
