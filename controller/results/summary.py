"""What a run amounts to. It is worked out here once, and every view only formats it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from controller.campaign import Campaign
from controller.journal.records import State
from controller.results import maps, results
from controller.results.cycle import CycleResult, cycle_result
from controller.results.gain import Gain, OverallGain, gains, overall
from controller.results.maps import MapCell
from controller.results.results import Calibrated
from controller.results.run import Run
from drivers.files.errors import InputError

NOT_MET = 5
"""The exit code of a run that has finished at the safe point, or of an export, whose job is not met."""
MAX_NAMED = 3


@dataclass(frozen=True)
class Summary:
    """Of one operating point, a map or a cycle."""

    state: State
    cells: Sequence[MapCell]
    """None without conditions."""
    best: Calibrated | None
    nearest: Calibrated | None
    """Of one operating point at which nothing is feasible."""
    front: Sequence[Calibrated]
    cycle: CycleResult | None
    gains: Sequence[Gain | None]
    gain: OverallGain | None
    shortfalls: Sequence[str]
    """Why the result does not meet the job, each as a clause."""
    met: bool | None
    """None until a campaign on a bench has finished."""

    @property
    def is_confirmed(self) -> bool:
        """Whether an export holds only what was measured again, and meets the job."""
        found = [it.calibration for it in self.cells] or [self.best]
        return not self.shortfalls and all(it and it.confirmed for it in found)


def summary_of(run: Run) -> Summary:
    campaign, cells = run.campaign, run.map()
    best = maps.best_cell(campaign, cells) if cells else run.best()
    cycle, found = cycle_result(run, cells), gains(run, cells, best)
    shortfalls = list(_shortfalls(run, cells, cycle)) if best or cells else ["nothing feasible was found"]
    is_over = run.state is State.FINISHED and not run.imported_from and not run.is_unmeasured
    return Summary(
        state=run.state,
        cells=cells,
        best=best,
        nearest=None if best or cells else results.nearest(campaign, run.points),
        front=results.front(campaign, run.points) if len(campaign.objectives) > 1 and not cells else [],
        cycle=cycle,
        gains=found,
        gain=overall(campaign, found),
        shortfalls=shortfalls,
        met=not shortfalls if is_over else None,
    )


def _shortfalls(run: Run, cells: Sequence[MapCell], cycle: CycleResult | None) -> Iterator[str]:
    if missing := [f"({maps.describe(it.conditions)})" for it in cells if not it.calibration]:
        named = ", ".join(missing[:MAX_NAMED]) + " and more" * (len(missing) > MAX_NAMED)
        yield f"{len(missing)} of {len(cells)} cells have no calibration: {named}"
    if cycle:
        for name in cycle.missed:
            mean, bound = cycle.totals[name].mean, run.campaign.cycle_constraints[name]
            yield f"the cycle's mean of {name} is {mean:.5g}, and must be {bound}"
    if len(missing) < len(cells) and _has_shared_nodes(run.campaign) and not run.state.is_live:
        from controller.results import ecu_maps  # It brings in scipy, which most readers have no need of.

        try:
            yield from ecu_maps.maps_of(run).describe_misses()
        except InputError as refusal:
            yield str(refusal)


def _has_shared_nodes(campaign: Campaign) -> bool:
    return any(it.base or it.axes is not None or it.monotone for it in campaign.actuators.values())
