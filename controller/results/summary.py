"""What a run amounts to. It is worked out here once, and every view only formats it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from controller.journal.records import State
from controller.results import maps, results
from controller.results.bench_time import BenchTime, bench_time
from controller.results.cautions import RangeEnd, best_in_doubt, range_ends
from controller.results.cycle import CycleResult, cycle_result
from controller.results.gain import Gain, OverallGain, gains, overall
from controller.results.map_front import FrontCalibration, front_of
from controller.results.maps import MapCell
from controller.results.results import Calibrated
from controller.results.run import Run
from drivers.files.errors import InputError

if TYPE_CHECKING:  # They bring in scipy, which most readers have no need of.
    from controller.results.calibrations import MeasuredFile
    from controller.results.ecu_maps import EcuMaps
    from controller.results.planned import PlanProgress

NOT_MET = 5
"""The exit code of a run that has finished at the safe point, or of an export, whose job is not met."""
MAX_NAMED = 3


@dataclass(frozen=True)
class Summary:
    """Of one operating point, a map or a cycle, and of any plan. A run with no budget has only the plan."""

    state: State
    time: BenchTime
    plan: "PlanProgress | None" = None
    files: Sequence["MeasuredFile"] = ()
    """The calibrations that the plan measured."""
    cells: Sequence[MapCell] = ()
    """None without conditions."""
    best: Calibrated | None = None
    nearest: Calibrated | None = None
    """Of one operating point at which nothing is feasible."""
    in_doubt: Calibrated | None = None
    """There, the best point, if only a trip that proves nothing keeps it from being the result."""
    front: Sequence[Calibrated] = ()
    map_front: Sequence[FrontCalibration] = ()
    cycles: Mapping[str, CycleResult] = field(default_factory=dict)
    gains: Sequence[Gain | None] = ()
    gain: OverallGain | None = None
    range_ends: Sequence[RangeEnd] = ()
    labels: "EcuMaps | None" = None
    """Once a run whose cells may share nodes has ended."""
    shortfalls: Sequence[str] = ()
    """Why the result does not meet the job, each as a clause."""
    met: bool | None = None
    """None until a campaign on a bench has finished."""

    @property
    def is_confirmed(self) -> bool:
        """Whether an export holds only what was measured again, and meets the job."""
        found = [it.calibration for it in self.cells] or [self.best]
        return not self.shortfalls and all(it and it.confirmed for it in found)


def summary_of(run: Run) -> Summary:
    summary = _with_plan(run, Summary(run.state, bench_time(run.points)))
    if run.campaign.budget:
        summary = _with_labels(run, _with_result(run, summary))
    is_over = run.state is State.FINISHED and not run.imported_from and not run.is_unmeasured
    if is_over and run.campaign.budget and run.campaign.measure.confirm and not summary.is_confirmed:
        summary = replace(summary, shortfalls=summary.shortfalls or ["the result is not confirmed"])
    shortfalls = [*(summary.plan.describe_failures() if summary.plan else ()), *summary.shortfalls]
    return replace(summary, shortfalls=shortfalls, met=not shortfalls if is_over else None)


def _with_plan(run: Run, summary: Summary) -> Summary:
    """Of several calibrations, the last is the one that is to be signed off, unless a search follows."""
    if run.campaign.plan is None:
        return summary
    from controller.results.calibrations import measured_files
    from controller.results.planned import progress_in

    if (plan := progress_in(run)) is None:
        return summary
    files = measured_files(run.campaign, plan)
    misses = [f"with {it.file}, {text}" for it in files[-1:] for text in it.shortfalls]
    return replace(summary, plan=plan, files=files, shortfalls=[] if run.campaign.budget else misses)


def _with_result(run: Run, summary: Summary) -> Summary:
    campaign, cells = run.campaign, run.map()
    best = maps.best_cell(campaign, cells) if cells else run.best()
    bases, found = maps.base_readings(campaign, run.points), gains(run, cells, best)
    cycles = {name: cycle_result(campaign, it, cells, bases) for name, it in campaign.cycles.items()}
    is_front = len(campaign.objectives) > 1
    return replace(
        summary,
        cells=cells,
        best=best,
        nearest=None if best or cells else results.nearest(campaign, run.points),
        in_doubt=None if best else best_in_doubt(run),
        front=results.front(campaign, run.points) if is_front and not cells else [],
        map_front=front_of(run, cells, bases) if is_front and cells else [],
        cycles=cycles,
        gains=found,
        gain=overall(campaign, found),
        range_ends=range_ends(campaign, cells, best),
        shortfalls=[*_shortfalls(cells, cycles)] if best or cells else ["nothing feasible was found"],
    )


def _shortfalls(cells: Sequence[MapCell], cycles: Mapping[str, CycleResult]) -> Iterator[str]:
    if missing := [f"({maps.describe(it.conditions)})" for it in cells if not it.calibration]:
        named = ", ".join(missing[:MAX_NAMED]) + " and more" * (len(missing) > MAX_NAMED)
        yield f"{len(missing)} of {len(cells)} cells have no calibration: {named}"
    for cycle in cycles.values():
        yield from cycle.describe_misses()


def _with_labels(run: Run, summary: Summary) -> Summary:
    may_share = any(it.base or it.axes is not None or it.monotone for it in run.campaign.actuators.values())
    if not (summary.cells and summary.best and may_share) or run.state.is_live:
        return summary
    from controller.results import ecu_maps

    try:
        labels = ecu_maps.maps_of(run)
    except InputError as refusal:
        return replace(summary, shortfalls=[*summary.shortfalls, str(refusal)])
    return replace(summary, labels=labels, shortfalls=[*summary.shortfalls, *labels.describe_misses()])
