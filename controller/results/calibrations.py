"""Whole calibrations that were measured back to back, and how they differ."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from controller.campaign import Campaign
from controller.campaign.cycle import WeightedCycle
from controller.journal.records import CALIBRATION, Point, Status
from controller.results import maps, totals
from controller.results.cycle import CycleResult, cycle_result
from controller.results.maps import CellState, MapCell
from controller.results.planned import PlanProgress
from controller.results.results import Calibrated, place
from controller.results.totals import Estimate, Readings


class Difference(NamedTuple):
    mean: float
    sem: float | None
    percent: float | None


@dataclass(frozen=True)
class MeasuredFile:
    file: str
    cells: Sequence[MapCell]
    """A confirmed one was measured, whether or not it is feasible."""
    whole: CycleResult
    """With a total of every channel."""
    cycles: Mapping[str, CycleResult]
    differences: Mapping[str, Mapping[str, Difference]]
    """From the first file's totals, by the name of a cycle or of the whole, and by channel."""
    shortfalls: Sequence[str]


def measured_files(campaign: Campaign, progress: PlanProgress) -> list[MeasuredFile]:
    """In the plan's order."""
    files, cells = campaign.plan.calibrations if campaign.plan else [], campaign.cells or [{}]
    visits: dict[object, list[Point]] = {place(it): [] for it in cells}
    for point in progress.points:
        if point and point.status is Status.OK and CALIBRATION in point.remarks:
            visits[place(point.conditions)].append(point)
    channels = list(dict.fromkeys(name for each in visits.values() for it in each for name in it.measured))
    estimates = {name: _estimates(name, files, [*visits.values()]) for name in channels}

    def cell_of(number: int, index: int) -> MapCell:
        own = [it for it in visits[place(cells[index])] if it.remarks[CALIBRATION] == files[number]]
        if not own:
            return MapCell(cells[index], CellState.OPEN if progress.left else CellState.UNREACHED)
        readings = {name: it[index][number] for name, it in estimates.items() if number in it[index]}
        setpoints = {name: own[0].setpoints[name] for name in campaign.actuators}
        found = Calibrated(setpoints, {name: it.mean for name, it in readings.items()}, confirmed=True)
        return MapCell(cells[index], CellState.CONFIRMED, found, readings=readings)

    every = [[cell_of(number, index) for index in range(len(cells))] for number in range(len(files))]
    return [_measured(campaign, *it, every[0], channels) for it in zip(files, every, strict=True)]


def _measured(
    campaign: Campaign, file: str, cells: Sequence[MapCell], first: Sequence[MapCell], channels: Sequence[str]
) -> MeasuredFile:
    no_base: list[Readings] = [{}] * len(cells)
    cycles = {
        name: cycle_result(campaign, it, cells, no_base, channels) for name, it in campaign.cycles.items()
    }
    every = [] if cells is first else [campaign.whole, *campaign.cycles.values()]
    return MeasuredFile(
        file,
        cells,
        cycle_result(campaign, campaign.whole, cells, no_base, channels),
        cycles,
        {it.name: _differences(campaign, it, first, cells, channels) for it in every},
        [*_misses(campaign, cells), *(text for it in cycles.values() for text in it.describe_misses())],
    )


def _differences(
    campaign: Campaign,
    cycle: WeightedCycle,
    first: Sequence[MapCell],
    cells: Sequence[MapCell],
    channels: Sequence[str],
) -> dict[str, Difference]:
    """Over the cells that both have."""
    pairs = [
        (a.readings, b.readings) if a.readings and b.readings else ({}, {})
        for a, b in zip(first, cells, strict=True)
    ]
    old, new = (totals.totals_of(campaign, cycle, it, channels) for it in zip(*pairs, strict=True))
    return {
        name: Difference(
            change := it.mean - before.mean,
            totals.root_sum_square([it.sem, before.sem]),
            100 * change / abs(before.mean) if before.mean else None,
        )
        for name, it in new.items()
        if (before := old.get(name))
    }


def _misses(campaign: Campaign, cells: Sequence[MapCell]) -> Iterator[str]:
    for name, bounds in (it for table in campaign.bounds.values() for it in table.items()):
        margins = [
            (own.margin(it.readings[name].mean), index)
            for index, it in enumerate(cells)
            if name in it.readings and (own := bounds.at(it.conditions))
        ]
        if missed := [it for it in margins if it[0] < 0]:
            worst = cells[min(missed)[1]]
            where = f" at {maps.describe(worst.conditions)}" * bool(worst.conditions)
            others = f", and misses in {len(missed) - 1} more cell(s)" * (len(missed) > 1)
            value, asked = worst.readings[name].mean, bounds.at(worst.conditions)
            yield f"{name} is {value:.5g}{where}, must be {asked}{others}"


def _estimates(
    channel: str, files: Sequence[str], cells: Sequence[Sequence[Point]]
) -> list[dict[int, Estimate]]:
    """For each cell, by the file's number: its level, beside a drift that is steady within the cell.

    The error is from the samples, or from the scatter about that fit in all the cells if that is more.
    A scatter from few readings is widened, so that twice the error still holds 95 %.
    """
    fits = [_fit(channel, files, [it for it in visits if channel in it.measured]) for visits in cells]
    levels = [level for fit in fits for level in fit.levels.values()]
    # Noise mostly grows with the reading.
    is_relative = bool(levels) and (min(levels) > 0 or max(levels) < 0)
    sizes = [abs(np.mean([*it.levels.values()])) if is_relative and it.levels else 1.0 for it in fits]
    freedom = sum(it.freedom for it in fits)
    squares = sum(it.squares / size**2 for it, size in zip(fits, sizes, strict=True))
    scatter = math.sqrt(squares / freedom) * float(stdtrit(freedom, 0.977)) / 2 if freedom else None
    return [
        {
            number: Estimate(level, None if sd is None else sd * fit.factors[number])
            for sd in [
                max((it for it in (fit.stated, scatter and scatter * size) if it is not None), default=None)
            ]
            for number, level in fit.levels.items()
        }
        for fit, size in zip(fits, sizes, strict=True)
    ]


@dataclass(frozen=True)
class _Fit:
    levels: Mapping[int, float]
    factors: Mapping[int, float]
    """Each level's standard error, over that of a reading."""
    squares: float = 0.0
    freedom: int = 0
    stated: float | None = None
    """The standard error of a reading, by its samples."""


def _fit(channel: str, files: Sequence[str], visits: Sequence[Point]) -> _Fit:
    if not visits:
        return _Fit({}, {})
    numbers, of_visit = np.unique(
        [files.index(str(it.remarks[CALIBRATION])) for it in visits], return_inverse=True
    )
    y, terms = np.array([it.measured[channel] for it in visits]), np.eye(len(numbers))[of_visit]
    if len(visits) > len(numbers):
        terms = np.column_stack([terms, np.linspace(-1, 1, len(visits))])
    spread = np.linalg.inv(terms.T @ terms)
    fitted = spread @ terms.T @ y
    stated = totals.root_sum_square([it.sem.get(channel) for it in visits])
    return _Fit(
        dict(zip(numbers.tolist(), fitted.tolist(), strict=False)),
        dict(zip(numbers.tolist(), np.sqrt(spread.diagonal()).tolist(), strict=False)),
        float(((y - terms @ fitted) ** 2).sum()),
        len(visits) - len(fitted),
        stated and stated / math.sqrt(len(visits)),
    )
