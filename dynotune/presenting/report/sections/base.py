"""The gain over the base calibration in each cell, and what changes in the ECU's maps."""

from collections.abc import Iterator, Sequence

from controller.results.ecu_maps import EcuMaps, maps_of
from controller.results.ecu_maps.labels import labels_of
from controller.results.gain import Gain
from controller.results.run import Run
from controller.results.summary import Summary
from drivers.files.errors import InputError
from dynotune.desk.model_errors import JudgedModels
from dynotune.presenting.report.blocks import (
    Block,
    Caution,
    Figure,
    KeyFigure,
    Row,
    Section,
    Table,
    Text,
)
from dynotune.presenting.report.wording import column, number
from dynotune.presenting.views import ecu_maps, map_plots
from dynotune.presenting.views.gain import (
    describe_bad_bases,
    describe_basis,
    describe_gain,
    describe_other_objectives,
    percents,
)
from dynotune.presenting.views.labels import old_new_difference
from dynotune.presenting.views.plots import axis_label


def section(run: Run, summary: Summary, models: JudgedModels | None) -> Section | None:
    if run.campaign.base is None or summary.best is None:
        return None
    cells, found = summary.cells, summary.gains
    blocks: list[Block] = []
    doubts = list(describe_bad_bases(run, cells))
    try:
        fitted = summary.labels or maps_of(run)
    except InputError as refusal:
        doubts.append(f"{refusal}.")
    else:
        more, checks = ecu_maps.describe_doubts(fitted, run, models)
        doubts += more
        blocks += [*_labels(fitted, summary), *map(Text, checks)]
    blocks += [Text(it, "caution") for it in doubts]
    if gain := describe_gain(run, summary):
        blocks += [_gains(run, found), Text(gain)]
        if cells and run.campaign.is_full_grid:
            blocks.append(Figure("", [map_plots.gain(run, cells, percents(found))]))
    return Section(
        "Against the base",
        blocks,
        gain.partition(",")[0],
        is_open=True,
        key_figures=list(_key_figures(run, summary)) if cells else (),
        cautions=list(map(Caution, doubts)),
    )


def _labels(fitted: EcuMaps, summary: Summary) -> Iterator[Figure]:
    based = [(it, it.old) for it in labels_of(fitted) if it.old]
    measured = [it.conditions for it in summary.cells if it.calibration and not it.calibration.predicted]
    for (label, old), change in zip(based, ecu_maps.describe_changes(fitted), strict=True):
        own = [it for it in measured if all(it.get(name, at) == at for name, at in label.serves.items())]
        pictures = old_new_difference(
            old,
            label.new,
            cells=[[cell[it] if isinstance(it, str) else it for it in label.inputs] for cell in own],
            axis_names=[it if isinstance(it, str) else f"read at {it:g}" for it in label.inputs],
        )
        yield Figure(change.rstrip("."), pictures)


def _key_figures(run: Run, summary: Summary) -> Iterator[KeyFigure]:
    if gain := summary.gain:
        value = (
            f"{number(abs(gain.percent), 2)}\N{NO-BREAK SPACE}% {'worse' if gain.percent < 0 else 'better'}"
        )
        error = f"± {number(gain.sem, 1)}\N{NO-BREAK SPACE}%, " if gain.sem else ""
        others = list(describe_other_objectives(run, summary))
        label = "Gain over the base" + f": {next(iter(run.campaign.objectives))}" * bool(others)
        yield KeyFigure(label, value, "; ".join([error + describe_basis(summary), *others]).rstrip("."))


def _gains(run: Run, found: Sequence[Gain | None]) -> Table:
    campaign = run.campaign
    objective, cells = next(iter(campaign.objectives)), campaign.cells or [{}]
    columns = {axis_label(run, name): [number(it[name], 6) for it in cells] for name in campaign.conditions}
    columns[f"{axis_label(run, objective)} with the base"] = column(
        [it.base.measured[objective] if it else None for it in found]
    )
    columns["Gain"] = column([it.amount if it else None for it in found], 3)
    columns["± standard error"] = [number(it.sem if it else None, 2) for it in found]
    columns["Gain, %"] = column(percents(found), 3)
    rows = [Row([*numbers, _remark(it)]) for it, *numbers in zip(found, *columns.values(), strict=True)]
    return Table("Gain, as measured", [*columns, "The base"], rows, range(len(columns)))


def _remark(gain: Gain | None) -> str:
    return "not measured" if gain is None else "feasible" if gain.is_base_feasible else "missed a constraint"
