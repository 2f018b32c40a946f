"""What a run's points amount to: the best, the front, or else the nearest miss."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Self

import numpy as np

from controller.campaign import Campaign
from controller.journal.records import BASE, CHOSEN, Breach, Interval, Kind, Point, Status

Place = frozenset[tuple[str, float]]
ALIKE = 0.01
"""Settings this near, as a share of each range, are the same to a readback."""


@dataclass(frozen=True)
class Calibrated:
    """Setpoints, and what was measured there."""

    setpoints: Mapping[str, float]
    measured: Mapping[str, float]
    confirmed: bool = False
    """Whether `measured` comes from measuring again after the choice, and meets every constraint."""
    predicted: Mapping[str, Interval] = field(default_factory=dict)
    """If there are any, nobody has measured here: `measured` holds the models' values, and must say so."""
    point: int | None = field(default=None, compare=False)
    """The index of the point that shows it."""

    @classmethod
    def at(cls, point: Point) -> Self:
        values = {name: it.value for name, it in point.predicted.items()} or point.measured
        return cls(point.setpoints, values, predicted=point.predicted, point=point.index)


def place(setpoints: Mapping[str, float]) -> Place:
    return frozenset(setpoints.items())


def open_trips(points: Sequence[Point]) -> list[tuple[Point, Breach]]:
    """Each trip of a limit, less those that were not proven and whose point has been measured since."""
    trips = [(it, breach) for it in points if (breach := it.standing_breach)]
    if all(breach.proven for _, breach in trips):
        return trips
    measured = {place(it.setpoints): it.index for it in points if it.is_good}
    return [(it, why) for it, why in trips if why.proven or measured.get(place(it.setpoints), -1) < it.index]


def proven_breaches(points: Sequence[Point]) -> list[Breach]:
    """The trips that the setpoints have caused, less those at a place that has been measured well since."""
    measured = {place(it.setpoints): it.index for it in points if it.is_good}
    trips = ((it.index, it.standing_breach) for it in points)
    return [it for index, it in trips if it and it.proven and measured.get(place(it.at), -1) < index]


def refuted(campaign: Campaign, points: Sequence[Point]) -> set[Place]:
    """The setpoints that a limit, or a second visit, has shown to be bad. No result offers them."""
    revisits = [
        it
        for it in without_outliers(points)
        if (it.kind in (Kind.CONFIRM, Kind.REFERENCE, Kind.PLAN) and not it.is_verification) or it.origin
        if it.is_result and (it.breach or it.measured.keys() >= set(campaign.channels))
    ]
    failed = {place(it.setpoints) for it in revisits if not is_feasible(campaign, it)}
    return failed | {place(breach.at) for _, breach in open_trips(points)}


def in_doubt(campaign: Campaign, points: Sequence[Point]) -> set[int]:
    """The indices of the readings that came before a trip outside the search, at all but the same setting.

    A search ends in a cluster of them, so the next best is usually the twin of the one that tripped.
    """
    if not (trips := [it for it in open_trips(points) if it[0].kind is not Kind.SEARCH]):
        return set()
    near = {name: ALIKE * (it.max - it.min) for name, it in campaign.driven.items()}
    return {
        point.index
        for trip, breach in trips
        for point in points
        if point.index < trip.index and point.setpoints.keys() == breach.at.keys()
        if all(abs(it - breach.at[name]) <= near.get(name, 0) for name, it in point.setpoints.items())
    }


def endings(points: Sequence[Point]) -> list[Sequence[Point]]:
    """The run as it stood each time that a search had ended and been confirmed, latest first."""
    found, is_confirming = list[Sequence[Point]](), False
    for number, point in enumerate(points):
        if is_confirming and (point.costs_budget or _begins_anew(point, points[number - 1])):
            found.append(points[:number])
            is_confirming = False
        is_confirming |= point.kind is Kind.CONFIRM and point.rechecks is None
    return [points, *reversed(found)]


def _begins_anew(point: Point, before: Point) -> bool:
    """Whether an amendment, or a user's choice of a result, lies between the two."""
    return point.age != before.age or (point.kind is Kind.CONFIRM and CHOSEN in point.remarks)


def is_feasible(campaign: Campaign, point: Point) -> bool:
    if point.carried and not point.carried.is_admitted:
        return False
    return point.status is Status.OK and campaign.is_met_by(point.measured, point.settings)


def describe_misses(campaign: Campaign, measured: Mapping[str, float]) -> str:
    """Of one operating point."""
    unread = [f"{name} was not read" for name in campaign.channels if name not in measured]
    return "; ".join(unread) or "; ".join(
        f"{name} is {measured[name]:.5g}, and must be {bounds}"
        for table in campaign.bounds.values()
        for name, bounds in table.items()
        if bounds.margin(measured[name]) < 0
    )


def outliers(points: Sequence[Point]) -> dict[int, Point]:
    """For the index of each point whose reading was wild, the recheck that showed it."""
    return {point.rechecks: point for point in points if point.rechecks is not None and point.overrules}


def without_outliers(points: Sequence[Point]) -> list[Point]:
    """The points with each outlier's readings replaced by those of its recheck, and no row for rechecks."""
    better = outliers(points)
    return [
        replace(point, measured=it.measured, sem=it.sem) if (it := better.get(point.index)) else point
        for point in points
        if point.rechecks is None or point.status is Status.LIMIT
    ]


def since_search(points: Sequence[Point]) -> list[Point]:
    """The points since the search ended, the campaign was amended, or a user chose a result."""
    for number in reversed(range(len(points))):
        if points[number].costs_budget:
            return list(points[number + 1 :])
        if number and _begins_anew(points[number], points[number - 1]):
            return list(points[number:])
    return list(points)


def choice(points: Sequence[Point]) -> Point | None:
    """The first visit to the result that a user chose, if nothing has been searched or amended since."""
    return next(
        (it for it in since_search(points)[:1] if it.kind is Kind.CONFIRM and CHOSEN in it.remarks), None
    )


def rests_on_carried(points: Sequence[Point]) -> bool:
    """Whether points were carried over, and no search has gone beyond the safe point since."""
    own = itertools.dropwhile(lambda it: it.carried or not it.is_good, points)
    has_searched = any(it.costs_budget for it in itertools.islice(own, 1, None))
    return any(it.carried for it in points) and not has_searched


def predictions(points: Sequence[Point]) -> list[Point]:
    """The predicted points that no visit, search or amendment has overtaken."""
    predicted = [it for it in points if it.predicted and not it.carried]
    if not predicted or not rests_on_carried(points):
        return []
    later = points[predicted[-1].index + 1 :]
    # The safe point is measured first, whatever was predicted.
    tested = [it for it in later if it.breach or (it.is_result and it.kind is Kind.CONFIRM)]
    visited = {place(at) for it in tested for at in (it.setpoints, it.breach.at if it.breach else {})}
    # A wire may have rounded the setpoints. The first confirmation is of the models' choice, or a user's.
    asked = [it.remarks.get(CHOSEN) for it in tested if it.kind is Kind.CONFIRM]
    is_choice_tested = asked[:1] == [None]
    return [
        it
        for it in predicted
        if place(it.setpoints) not in visited and it.index not in asked
        if not (is_choice_tested and CHOSEN in it.remarks)
    ]


def confirmations(points: Sequence[Point]) -> list[list[Point]]:
    """The confirming measurements since the search ended, one list for each candidate.

    A recheck may change the model's mind, so those before it do not count.
    """
    latest = itertools.takewhile(lambda point: point.rechecks is None, reversed(since_search(points)))
    return by_candidate(list(latest)[::-1])


def by_candidate(points: Sequence[Point]) -> list[list[Point]]:
    """The confirming visits to each setpoints. So is a later trip there, or an operator's visit."""
    tries: dict[Place, list[Point]] = {}
    for point in points:
        key = place(point.setpoints)
        is_trip = point.status is Status.LIMIT and not point.is_verification
        if point.kind is Kind.CONFIRM and not point.needs_retry:
            tries.setdefault(key, []).append(point)
        elif point.kind is Kind.CONFIRM:
            if (
                point.breach and place(point.breach.at) == key
            ):  # Not proven, but the earlier visits are in doubt.
                tries.pop(key, None)
        elif (is_trip or (point.kind is Kind.PLAN and point.is_result)) and key in tries:
            tries[key].append(point)
        elif is_trip and (breach := point.standing_breach) and breach.proven and place(breach.at) in tries:
            tries[place(breach.at)].append(point)
    return list(tries.values())


def beyond_limits(points: Sequence[Point]) -> list[Mapping[str, float]]:
    """The setpoints at which a limit has tripped outside the search. None of them is recommended again."""
    trips = (it.standing_breach for it in points if it.kind is not Kind.SEARCH)
    return [it.at for it in trips if it and it.proven]


def is_confirmed(campaign: Campaign, repeats: Sequence[Point]) -> bool:
    return (
        len(repeats) >= campaign.measure.confirm
        and all(point.status is Status.OK for point in repeats)
        and all(it.carried.is_admitted and it.carried.still_confirms for it in repeats if it.carried)
        and campaign.is_met_by(mean_reading(repeats), repeats[0].settings)
    )


def best(
    campaign: Campaign, points: Sequence[Point], recommended: Mapping[str, float] | None = None
) -> Calibrated | None:
    """The confirmed calibration; until there is one, the models' choice or else the best reading so far."""
    if confirmed := _confirmed(campaign, points):
        return confirmed
    for predicted in predictions(points):
        if CHOSEN in predicted.remarks:
            return Calibrated.at(predicted)
    standing = _standing(campaign, points, recommended)
    if not standing:
        return None
    chosen = next((point for point in standing if point.setpoints == recommended), None)
    if chosen is None:
        costs = _costs(campaign, standing)
        regret = (costs - costs.min(axis=0)) / np.maximum(np.ptp(costs, axis=0), 1e-300)
        chosen = standing[int(regret.max(axis=1).argmin())]
    return Calibrated.at(chosen)


def front(campaign: Campaign, points: Sequence[Point]) -> list[Calibrated]:
    """The feasible points that no other beats in every objective, in the order of the first."""
    import moocore  # Slow to import, and of no use with one objective.

    feasible = _standing(campaign, points)
    searched = {place(it.setpoints) for it in feasible if it.kind is not Kind.CONFIRM}
    # A predicted setting has no reading but that of its confirmation.
    standing = [it for it in feasible if it.kind is not Kind.CONFIRM or place(it.setpoints) not in searched]
    if not (members := [Calibrated.at(it) for it in (*standing, *predictions(points))]):
        return []
    costs = _costs(campaign, members)
    kept = moocore.is_nondominated(costs)
    return [members[row] for row in costs[:, 0].argsort() if kept[row]]


def nearest(campaign: Campaign, points: Sequence[Point]) -> Calibrated | None:
    """The point that misses the constraints by least, each miss counted in its channel's spread."""
    measured = [point for point in without_outliers(points) if point.status in (Status.OK, Status.UNSETTLED)]
    measured = [point for point in measured if not point.carried or point.carried.is_admitted]
    tripped = {place(breach.at) for _, breach in open_trips(points)}
    measured = [point for point in measured if place(point.setpoints) not in tripped]
    measured = [point for point in measured if campaign.constraints.keys() <= point.measured.keys()]
    if not measured:
        return None
    miss = np.zeros(len(measured))
    for name, constraint in campaign.constraints.items():
        values = [point.measured[name] for point in measured]
        miss += np.maximum([-constraint.margin(value) for value in values], 0) / (np.std(values) or 1.0)
    chosen = measured[int(miss.argmin())]
    return Calibrated.at(chosen)


def _confirmed(campaign: Campaign, points: Sequence[Point]) -> Calibrated | None:
    """In a run that was extended, a confirmed result stays until a better one is confirmed."""
    found = []
    for stretch in endings(points):
        bad = refuted(campaign, points[len(stretch) :])
        for visits in confirmations(stretch)[-1:]:
            if is_confirmed(campaign, visits) and place(visits[0].setpoints) not in bad:
                found.append(replace(Calibrated.at(visits[0]), measured=mean_reading(visits), confirmed=True))
        if found and (chosen := choice(stretch)) and found[-1].setpoints == chosen.setpoints:
            break  # It has replaced the earlier results, however good they were.
    if len(campaign.objectives) > 1:
        return next(iter(found), None)
    if found and not choice(points):  # The base stays, unless the result has beaten it back to back.
        again = [
            it
            for it in without_outliers(since_search(points))
            if BASE in it.remarks and it.kind is Kind.REFERENCE
        ]
        if again and all(is_feasible(campaign, it) for it in again):
            found.append(replace(Calibrated.at(again[-1]), confirmed=True))
    (objective,) = campaign.objectives
    return min(found, key=lambda it: campaign.sign(objective) * it.measured[objective], default=None)


def _standing(
    campaign: Campaign, points: Sequence[Point], recommended: Mapping[str, float] | None = None
) -> list[Point]:
    """The feasible points, less those that a later visit has shown to be luck."""
    # A verification tests a box and not the result, until a longer campaign's model chooses its point.
    bad, doubted = refuted(campaign, points), in_doubt(campaign, points)
    return [
        it
        for it in without_outliers(points)
        if is_feasible(campaign, it) and place(it.setpoints) not in bad and it.index not in doubted
        if not it.is_verification or it.setpoints == recommended
    ]


def _costs(campaign: Campaign, points: Sequence[Point | Calibrated]) -> np.ndarray:
    return np.array(
        [[campaign.sign(it) * point.measured[it] for it in campaign.objectives] for point in points]
    )


def mean_reading(points: Sequence[Point]) -> dict[str, float]:
    shared = [name for name in points[0].measured if all(name in point.measured for point in points)]
    return {name: fmean(point.measured[name] for point in points) for name in shared}
