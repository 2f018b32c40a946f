"""Several whole calibrations side by side: a map's front, and the files that a plan has measured."""

import itertools
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from controller.results.cycle import CycleResult
from controller.results.map_front import FrontCalibration
from controller.results.maps import CellState
from controller.results.run import Run
from controller.results.summary import Summary
from dynotune.presenting.views.cycle import describe_total

if TYPE_CHECKING:
    from controller.results.calibrations import Difference

Table = list[list[str]]
"""With its headings in the first row."""
_COVERED = "measured share of the cells' weight"


def front_table(run: Run, summary: Summary) -> Table:
    """With what each step along the front costs."""
    front, (first, second, *_) = summary.map_front, run.campaign.objectives

    def step(before: FrontCalibration, after: FrontCalibration) -> str:
        pairs = (
            (name, before.whole.totals[name].mean, after.whole.totals[name].mean) for name in (first, second)
        )
        return ", ".join(f"{name} {100 * (new - old) / abs(old):+.2f} %" for name, old, new in pairs if old)

    totals = [dict(_totals(run, it.whole, it.cycles)) for it in front]
    steps = ["", *itertools.starmap(step, itertools.pairwise(front))]
    rows = [
        [str(it.point), *(own.get(name, "") for name in totals[0]), cost, _note(it)]
        for it, own, cost in zip(front, totals, steps, strict=False)
    ]
    return [["Point", *totals[0], "From the point before", ""], *rows] if rows else []


def files_table(run: Run, summary: Summary) -> Table:
    """A row for each total, with each later file's difference from the first."""
    if not any(it.whole.totals for it in summary.files):
        return []
    totals = [dict(_totals(run, it.whole, it.cycles)) for it in summary.files]
    if any(
        it.whole.covered < 1 for it in summary.files
    ):  # Totals over unlike cells must not pass for rivals.
        totals = [
            {_COVERED: f"{100 * file.whole.covered:.3g} %", **own}
            for file, own in zip(summary.files, totals, strict=True)
        ]
    columns = [["", *(names := list(dict.fromkeys(name for it in totals for name in it)))]]
    for file, own in zip(summary.files, totals, strict=True):
        columns.append([file.file, *(own.get(name, "") for name in names)])
        if differences := {
            title: describe_difference(found)
            for title, result, name in _shown(file.whole, file.cycles)
            if (found := file.differences.get(result.cycle.name, {}).get(name))
        }:
            columns.append(["Difference", *(differences.get(name, "") for name in names)])
    return [list(it) for it in zip(*columns, strict=True)]


def describe_difference(found: "Difference") -> str:
    text = f"{found.mean:+.3g}" + ("" if found.sem is None else f" ± {found.sem:.2g}")
    return text if found.percent is None else f"{text} ({found.percent:+.2f} %)"


def _shown(whole: CycleResult, cycles: Mapping[str, CycleResult]) -> Iterator[tuple[str, CycleResult, str]]:
    """Each total's title, cycle and channel. Of several cycles, only what they cap."""
    for result in (whole, *(it for it in cycles.values() if it.cycle != whole.cycle)):
        for name in (it for it in result.totals if result is whole or it in result.cycle.caps):
            yield (
                result.cycle.name_of(name) + f" in {result.cycle.name}" * (result is not whole),
                result,
                name,
            )


def _totals(run: Run, whole: CycleResult, cycles: Mapping[str, CycleResult]) -> Iterator[tuple[str, str]]:
    for title, result, name in _shown(whole, cycles):
        total = describe_total(run, result.cycle, name, result.totals[name])
        yield title, "~" * (result.state is CellState.PREDICTED) + total + " MISSED" * (name in result.missed)


def _note(member: FrontCalibration) -> str:
    return "the result" if member.is_result else "predicted"
