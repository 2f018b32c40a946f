"""Calibrations that a bench has confirmed. No prediction may be worse than one that still meets the job."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from controller.campaign import Campaign
from controller.errors import Refusal
from controller.journal.records import Kind, Point, Status
from controller.plan.grid import is_too_steep
from controller.results import Calibrated, place, totals
from controller.results.carried import are_same
from controller.results.copies import Copies
from controller.results.ecu_maps.fitted import fit_maps
from controller.results.offsets import without_offsets
from controller.results.run import open_run
from drivers.files.errors import InputError
from dynotune.desk.offline_plan import OfflinePlan


def confirmed_in(copies: Copies, job: OfflinePlan) -> Iterator[list[Point]]:
    """Each as a point for every cell of the job, if its readings meet that, and the ECU can hold it."""
    campaign, cells = job.campaign, job.campaign.cells or [{}]
    for folder, offsets in copies.offsets.items():
        run = open_run(Path(folder))
        found = {place(it.conditions): it.calibration for it in run.map()} or {place({}): run.best()}
        calibrations = [it for cell in cells if (it := found.get(place(cell))) and it.confirmed]
        if len(calibrations) < len(cells):
            continue
        points = [
            without_offsets(
                campaign,
                Point(0, Kind.CONFIRM, it.setpoints, Status.OK, it.measured, conditions=cell),
                offsets,
            )
            for it, cell in zip(calibrations, cells, strict=True)
        ]
        readings = [totals.readings_of([it]) for it in points]
        if (
            all(campaign.is_met_by(it.measured, it.settings) for it in points)
            and not totals.missing_cycles(campaign, readings)
            and _can_be_held(job, points)
        ):
            yield points


def is_beaten(campaign: Campaign, points: Sequence[Point], rival: Sequence[Point]) -> bool:
    """Whether the rival has more cells, or is better in every objective."""
    if len(points) != len(rival):
        return len(points) < len(rival)
    ours, theirs = (
        np.average(
            [
                [campaign.sign(name) * Calibrated.at(it).measured[name] for name in campaign.objectives]
                for it in each
            ],
            axis=0,
            weights=campaign.weights or None,
        )
        for each in (points, rival)
    )
    return bool((theirs < ours).all())


def _can_be_held(job: OfflinePlan, points: Sequence[Point]) -> bool:
    guard, grid = job.guard, job.problem.grid
    x = np.array([guard.vector(it.settings) for it in points])
    try:
        if not are_same(guard, x, np.array([guard.admit(it) for it in x])).all():
            return False
        if grid is None:
            return True
        found = fit_maps(job.campaign, [it.settings for it in points], [True] * len(points), {})
    except (Refusal, InputError):
        return False
    return not is_too_steep(grid, x) and not [*found.describe_misses()]
