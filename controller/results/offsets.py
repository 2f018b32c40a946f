"""By how much the meters of several runs differ, as between two test cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import LinAlgError

from controller.campaign import Bounds, Campaign
from controller.journal.records import Point, Status
from policies.models.evidence import Evidence
from policies.models.surrogate import MAX_POINTS, fit_channel
from policies.problem import Array, Problem

LEAST_POINTS = 3
SIGMAS = 3.0
"""A smaller offset may be noise, or the model's error where only one run has been."""
ROUNDS = 3


@dataclass(frozen=True)
class Offset:
    """Of one run's channel from another run's: in `percent` if the channel keeps its sign, else an
    `amount`."""

    percent: float = 0.0
    amount: float = 0.0

    def counted_from(self, other: "Offset") -> "Offset":
        return Offset(100 * ((100 + self.percent) / (100 + other.percent) - 1), self.amount - other.amount)

    def removed_from(self, value: float) -> float:
        return (value - self.amount) / (1 + self.percent / 100)


def offsets_of(
    campaign: Campaign, problem: Problem, runs: Sequence[Sequence[Point]]
) -> list[dict[str, Offset]]:
    """For each run, by channel.

    Nobody knows which meter is right. So a channel with a bound is brought to the run that is nearest to it.
    Where there is no such run, or a limit rests on the channel, it stays as it was read, and so as uncertain.
    """
    offsets: list[dict[str, Offset]] = [{} for _ in runs]
    for name in campaign.formulas.with_parts(campaign.channels):
        own = [[it for it in points if it.status is Status.OK and name in it.measured] for points in runs]
        usable = {
            number: _spread_out(it, len(runs)) for number, it in enumerate(own) if len(it) >= LEAST_POINTS
        }
        sides = _bounded_sides(campaign, name)
        if len(usable) > 1 and name not in campaign.formulas and len(sides) < 2:
            found = [Offset(), *_fitted(problem, name, [*usable.values()])]
            typical = own[next(iter(usable))][0].measured[name]
            reference = min(found, key=lambda it: sum(sides) * it.removed_from(typical))
            for number, offset in zip(usable, (it.counted_from(reference) for it in found), strict=True):
                offsets[number] |= {name: offset} if offset != Offset() else {}
    return offsets


def _bounded_sides(campaign: Campaign, channel: str) -> set[int]:
    """1 if a higher reading may break a bound, and -1 if a lower one may."""
    caps = [it for cycle in campaign.cycles.values() for it in cycle.caps.items()]
    bounds: list[tuple[str, Bounds]] = [*campaign.constraints.items(), *caps]
    divisors = [it.divisor for _, it in caps if it.divisor]
    indirect = [*campaign.limits, *divisors, *(name for name, _ in bounds if name != channel)]
    if channel in campaign.formulas.with_parts(indirect):
        return {-1, 1}
    ends = [(it.min is not None, it.max is not None) for name, it in bounds if name == channel]
    return {-1 for has_min, has_max in ends if has_min or not has_max} | {
        1 for has_min, has_max in ends if has_max or not has_min
    }


def without_offsets(campaign: Campaign, point: Point, offsets: Mapping[str, Offset]) -> Point:
    def corrected(read: Mapping[str, float]) -> dict[str, float]:
        return {name: offsets[name].removed_from(it) if name in offsets else it for name, it in read.items()}

    if not offsets.keys() & point.measured.keys():
        return point
    formulas = campaign.formulas
    measured, sem = formulas.of_point(corrected(point.measured), point.sem, point.settings)
    # The readings on the way lack the parts of a formula, which is therefore left out.
    stale = {it for it in campaign.channels if it in formulas and offsets.keys() & formulas.with_parts([it])}
    way = tuple(
        {**step, "read": {name: it for name, it in corrected(step["read"]).items() if name not in stale}}
        for step in point.way
    )
    note = point.note or "corrected for its run's offset"
    return replace(point, measured=measured, sem=sem, way=way, note=note)


def _spread_out(points: Sequence[Point], runs: int) -> Sequence[Point]:
    return points[:: -(-len(points) // max(MAX_POINTS // runs, LEAST_POINTS))]


def _fitted(problem: Problem, channel: str, runs: Sequence[Sequence[Point]]) -> list[Offset]:
    """Generalised least squares, by turns with the model of the corrected readings."""
    points = [it for each in runs for it in each]
    x = problem.to_unit(
        np.array([[it.setpoints.get(name, np.nan) for name in problem.actuators] for it in points])
    )
    y = np.array([it.measured[channel] for it in points])
    members = np.eye(len(runs))[np.repeat(range(len(runs)), [len(it) for it in runs])][:, 1:]
    is_relative, sizes = bool(y.min() > 0 or y.max() < 0), np.zeros(len(runs) - 1)
    if not np.isfinite(x).all() or not np.ptp(y):
        return [Offset()] * len(sizes)
    try:
        for _ in range(ROUNDS):
            corrected = y / (1 + members @ sizes) if is_relative else y - members @ sizes
            model = fit_channel(_evidence(problem, x, corrected), 0, None)[0]
            effects = members * (model.warp.slope(corrected) * (corrected if is_relative else 1))[:, None]
            terms = model.process.whiten(effects)
            spread = np.linalg.inv(terms.T @ terms)
            sizes += spread @ terms.T @ model.process.whiten(model.process.data.y)
    except LinAlgError:
        return [Offset()] * len(sizes)
    sizes *= (np.abs(sizes) > SIGMAS * np.sqrt(spread.diagonal())) & (not is_relative or np.abs(sizes) < 0.5)
    return [Offset(percent=100 * it) if is_relative else Offset(amount=it) for it in sizes.tolist()]


def _evidence(problem: Problem, x: Array, y: Array) -> Evidence:
    is_sound = np.ones(len(y), dtype=bool)
    return replace(
        Evidence.of(problem, []), x=x, y=y[:, None], sem=0 * y[:, None], rough=~is_sound, sound=is_sound
    )
