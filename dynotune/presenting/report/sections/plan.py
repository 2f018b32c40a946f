"""What the plan has measured: each channel along a sweep, or calibrations side by side."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from controller.journal.records import Point, State, Status
from controller.results import maps
from controller.results.run import Run
from controller.results.summary import Summary
from dynotune.presenting.charts import Axis, Chart, Dots, Line, Mark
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
from dynotune.presenting.report.key_figures import not_met
from dynotune.presenting.report.wording import column, number
from dynotune.presenting.views import symbols, written_plan
from dynotune.presenting.views.cells import reading_of, setting_of
from dynotune.presenting.views.plots import axis_label, bound_rules
from dynotune.presenting.views.whole_maps import describe_difference, files_table

if TYPE_CHECKING:
    from controller.results.planned import PlanProgress

MAX_CHANNELS, MAX_CHARTS, MAX_KEY_FIGURES = 12, 400, 4


def section(run: Run, summary: Summary) -> Section | None:
    if (plan := summary.plan) is None:
        return None
    progress = written_plan.describe_progress(plan)
    failures = [f"{it}." for it in plan.describe_failures()]
    misses = [f"With {it.file}, {text}." for it in summary.files for text in it.shortfalls]
    return Section(
        "Plan",
        [
            Text("The section Points has each of its points."),
            *_sweeps(run, plan),
            *_files(run, summary),
        ],
        summary=progress,
        is_open=True,
        answer=[] if run.campaign.budget else [_verdict(summary, progress)],
        key_figures=list(_key_figures(run, summary)),
        cautions=list(map(Caution, [*failures, *misses, *written_plan.lacking_labels(run.campaign)])),
    )


def _verdict(summary: Summary, progress: str) -> Verdict:
    if summary.met is False:
        return not_met(summary, f"{progress}.")
    if summary.state is State.FINISHED:
        return Verdict("The plan has been measured", f"{progress}.", "good")
    return Verdict("The plan has not ended", f"{progress}.", "caution")


def _key_figures(run: Run, summary: Summary) -> Iterator[KeyFigure]:
    for last in summary.files[1:][-1:]:
        found = last.differences[last.whole.cycle.name]
        for name in [it for it in run.channels if it in found and found[it].percent is not None][
            :MAX_KEY_FIGURES
        ]:
            amount = describe_difference(found[name]._replace(percent=None))
            yield KeyFigure(
                f"{last.whole.cycle.name_of(name)} with {last.file}",
                f"{found[name].percent:+.2f} %",
                f"{amount} from {summary.files[0].file}",
            )


def _sweeps(run: Run, plan: "PlanProgress") -> Iterator[Block]:
    if not (rows := [Row(it) for it in written_plan.sweep_rows(plan)]):
        return
    yield Table("Sweeps", written_plan.SWEEP_COLUMNS, rows)
    repeats: dict[tuple[str, str], list[Sequence[Point]]] = {}
    for sweep in plan.sweeps():
        repeats.setdefault((written_plan.swept(sweep), maps.describe(sweep[0].conditions)), []).append(sweep)
    channels = run.channels[: max(min(MAX_CHANNELS, MAX_CHARTS // len(repeats)), 1)]
    for (name, cell), sweeps in repeats.items():
        charts = [it for channel in channels if (it := _chart(run, name, channel, sweeps))]
        yield Figure(f"Along {name}{cell and f', at {cell}'}", charts, small=True)
    if left_out := run.channels[len(channels) :]:
        yield Text(f"{len(left_out)} more channels are not drawn. “dynotune export” has them all.")


def _chart(run: Run, actuator: str, channel: str, sweeps: Sequence[Sequence[Point]]) -> Chart | None:
    read = [[it for it in each if it.status is Status.OK and channel in it.measured] for each in sweeps]
    curves = [
        ([it.setpoints[actuator] for it in each], [it.measured[channel] for it in each]) for each in read
    ]
    if not (values := [it for _, each in curves for it in each]):
        return None
    rules = bound_rules(run.campaign, channel, sweeps[0][0].settings)
    x = Axis.around(axis_label(run, actuator), [it.setpoints[actuator] for each in sweeps for it in each])
    y = Axis.around(axis_label(run, channel), [*values, *(it.y for it in rules)])
    marks: list[Mark] = [*rules, *(mark for it in curves for mark in (Line(*it), Dots(*it)))]
    if ends := [it.setpoints[actuator] for each in sweeps for it in each if it.breach]:
        marks.append(symbols.AT_LIMIT.at(ends, [y.high - 0.025 * (y.high - y.low)] * len(ends)))
    return Chart(f"{channel} along {actuator}", x, y, marks, width=300, height=220)


def _files(run: Run, summary: Summary) -> Iterator[Block]:
    if not (texts := files_table(run, summary)):
        return
    yield Table("Totals", texts[0], [Row(it) for it in texts[1:]], range(1, len(texts[0])))
    yield Text(
        "In each cell, the files were measured back to back, there and back again, so that drift cancels. "
        "A total is the mean over the cells, by the cycle's weights if there is one. ± is its standard error."
    )
    campaign = run.campaign
    pairs = [
        (it.file, it.cells[index]) for index in range(len(summary.files[0].cells)) for it in summary.files
    ]
    cells = [cell for _, cell in pairs]
    columns = {name: [number(it.conditions[name], 6) for it in cells] for name in campaign.conditions}
    columns |= {name: column([setting_of(it, name) for it in cells]) for name in campaign.actuators}
    columns |= {name: column([reading_of(it, name) for it in cells]) for name in run.channels[:MAX_CHANNELS]}
    rows = [Row([file, *numbers]) for (file, _), *numbers in zip(pairs, *columns.values(), strict=True)]
    yield Table("Cells", ["File", *(axis_label(run, it) for it in columns)], rows, range(1, 1 + len(columns)))
