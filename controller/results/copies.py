"""Points that the same engine gave in other runs, as the first rows of a new one."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from controller.campaign import Campaign
from controller.campaign.cells import cell_of
from controller.journal.records import Fact, Kind, Point, Record, Status
from controller.results import results
from controller.results.carried import is_lifted
from controller.results.offsets import Offset, offsets_of, without_offsets
from controller.results.run import Run, open_run
from controller.results.sources import observations_of, problem_in
from drivers.files import units
from drivers.files.errors import InputError, errors_in
from policies.problem import Problem


@dataclass(frozen=True)
class Copies:
    """The new run holds them itself, so the other folders may go."""

    points: list[Point]
    counts: Mapping[str, int]
    """By the folder that they came from."""
    units: Mapping[str, str]
    unread: list[str]
    """The campaign's channels of which they have no reading."""
    offsets: Mapping[str, Mapping[str, Offset]]
    """By folder and channel: what has been taken out of the readings."""

    @property
    def records(self) -> list[Record]:
        sources: list[dict[str, object]] = [
            {"run": name, "points": count} for name, count in self.counts.items()
        ]
        for source, offsets in zip(sources, self.offsets.values(), strict=True):
            source |= {"offsets": {name: asdict(it) for name, it in offsets.items()}} if offsets else {}
        return [Fact("sources", sources), *self.points]


def copy_points(folders: Sequence[Path], campaign: Campaign, problem: Problem) -> Copies:
    """For this campaign. A point that several of the runs hold is taken once. Raises `InputError`."""
    points, counts, known_units = list[Point](), dict[str, int](), dict(problem.units)
    for folder in {it.resolve(): it for it in folders}.values():
        run, taken = open_run(folder), {_identity(it) for it in points}
        with errors_in(folder):
            _check_settings(run.campaign, campaign)
            check_units(run, replace(problem, units=known_units))
            if not (copies := [_fitted(campaign, it) for it in _answers(run)]):
                raise InputError("it holds no measurement")
        new = [it for it in copies if _identity(it) not in taken]
        points += [replace(it, index=index) for index, it in enumerate(new, len(points))]
        counts[folder.as_posix()] = len(new)
        known_units = {**run.units, **{name: it for name, it in known_units.items() if it}}
    unread = [name for name in campaign.channels if not any(name in it.measured for it in points)]
    ends = [*itertools.accumulate(counts.values(), initial=0)]
    runs = [points[first:last] for first, last in itertools.pairwise(ends)]
    offsets = offsets_of(campaign, problem, runs)
    points = [
        without_offsets(campaign, it, own) for each, own in zip(runs, offsets, strict=True) for it in each
    ]
    return Copies(points, counts, known_units, unread, dict(zip(counts, offsets, strict=True)))


def is_copied_into(run: Run, other: Run) -> bool:
    """Whether the `other` began with every point of this run, and so tells all that this one does."""
    theirs = {(it.origin, results.place(it.setpoints)) for it in other.points if it.origin}
    return bool(theirs) and all((it.origin, results.place(it.setpoints)) in theirs for it in _answers(run))


def check_units(run: Run, problem: Problem) -> None:
    """Nothing is converted. Raises `InputError`."""
    for name in (*problem.actuators, *problem.channels):
        if not units.agree(theirs := run.units.get(name, ""), ours := problem.units.get(name, "")):
            raise InputError(f"the run's points have {name} in {theirs}, and it is now in {ours}")


def _check_settings(theirs: Campaign, ours: Campaign) -> None:
    if missing := [name for name in ours.sent if name not in theirs.sent]:
        raise InputError(f"its points have no value for {', '.join(missing)}, which the campaign sets")
    if extra := [name for name in theirs.sent if name not in ours.sent]:
        raise InputError(f"it also set {', '.join(extra)}; add that to the campaign, with a narrow range")


def _answers(run: Run) -> Iterator[Point]:
    """What the bench said: each reading with no outlier or drift in it, and each trip that stands."""
    problem, name = problem_in(run), run.folder.resolve().name
    levelled = {it.point: it.y.tolist() for it in observations_of(run, problem)}
    tripped = {it.index for it, _ in results.open_trips(run.points)}
    start = next((it.index for it in run.points if it.is_good), len(run.points))
    for point in results.without_outliers(run.points):
        is_answer = point.is_result or point.index in tripped
        if not is_answer or (point.index < start and point.kind is not Kind.IMPORTED):
            continue
        copy = replace(point, origin=point.origin or f"{name}, point {point.index}")
        level = dict(zip(problem.channels, levelled.get(point.index, ()), strict=False))
        measured = {name: level.get(name, it) for name, it in point.measured.items()}
        is_moved = not point.breach and measured != point.measured
        yield replace(copy, measured=measured, note="corrected for drift") if is_moved else copy


def _fitted(campaign: Campaign, point: Point) -> Point:
    """It costs no budget and confirms nothing. A trip that was never cleared counts as proven."""

    def driven(setpoints: Mapping[str, float]) -> dict[str, float]:
        settings = {**point.conditions, **setpoints}
        return {name: settings[name] for name in campaign.driven if name in settings}

    measured, sem = campaign.formulas.of_point(point.measured, point.sem, point.settings)
    copy = Point(
        point.index,
        Kind.IMPORTED,
        driven(point.setpoints),
        point.status,
        measured,
        sem,
        note=point.note,
        breach=point.breach and replace(point.breach, at=driven(point.breach.at), proven=True),
        conditions=cell_of(campaign, point.setpoints, measured),
        way=point.way,
        origin=point.origin,
    )
    if copy.breach and copy.breach.settled and is_lifted(campaign, copy.breach):
        return replace(copy, status=Status.OK, breach=None, note="")
    return copy


def _identity(point: Point) -> object:
    return results.place(point.setpoints), results.place(point.measured), point.status
