"""Finds readings that the others contradict, and puts a second reading in the place of a wild one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from policies.models import drift, gp
from policies.models.evidence import Evidence, inputs_of, squared_distances
from policies.models.surrogate import ChannelModel, fit_channel, trend_features
from policies.models.warping import candidate_warps
from policies.problem import Array, Observation, Outcome, Problem

FIRST_FIT, GROWTH = 8, 1.5
"""The models' shapes are fitted to so many readings, and again whenever their number has grown so."""
NEAREST = 128
"""The readings that are compared: those nearest to the latest."""
SIGMAS = 7.0
"""How far from the others' forecast a reading is doubted. Each false alarm doubles that."""
NEARBY, FEW = 0.1, 14
"""It is also doubled this far from any other point, or among so few: new ground holds surprises."""
LEAST_MISS = 0.05
"""And by at least this share of the spread between the channel's quartiles."""


@dataclass(frozen=True)
class Doubt:
    """A reading that should be measured again."""

    point: int
    channel: int
    expected: float


def replaced(observations: Sequence[Observation]) -> list[Observation]:
    """An outlier keeps its place and its memo, and gets its recheck's reading."""
    better = {seen.rechecks: seen for seen in observations if seen.overrules}
    return [
        replace(seen, y=it.y, sem=it.sem) if (it := better.get(seen.point)) else seen
        for seen in observations
        if not seen.overrules
    ]


class OutlierCheck:
    """Its answer follows from the observations alone. What it keeps only saves time."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._shapes: tuple[bytes, list[Any]] = (b"", [])

    def doubt(self, observations: Sequence[Observation]) -> Doubt | None:
        # The latest reading is kept out of the drift, which would otherwise explain it away.
        clean = [
            seen
            for seen in drift.corrected(replaced(observations), ignoring=1)
            if seen.outcome is Outcome.MEASURED and np.isfinite(seen.y).all()
        ]
        if len(clean) <= FIRST_FIT:
            return None
        checked = {seen.point if seen.is_carried else seen.rechecks for seen in observations}
        false_alarms = sum(it.rechecks is not None and not it.overrules for it in observations)
        evidence = Evidence.of(self._problem, clean)
        rows = np.sort(squared_distances(evidence.x[-1:], evidence.x)[0].argsort(kind="stable")[:NEAREST])
        open_to_doubt = [clean[row].point not in checked and clean[row].rechecks is None for row in rows]
        try:
            with np.errstate(all="ignore"):
                judged = [_surprises(evidence.rows(rows), *it) for it in enumerate(self._fit(clean))]
        except (ArithmeticError, ValueError):
            return None
        weights = np.array(open_to_doubt) / (
            1 + _isolation(evidence.x[rows]) / NEARBY + (FEW / len(rows)) ** 2
        )
        surprise = np.nan_to_num(np.column_stack([it for it, _ in judged])) * weights[:, None]
        place, channel = np.unravel_index(surprise.argmax(), surprise.shape)
        if (
            surprise[place, channel] <= SIGMAS * 2**false_alarms
            or (point := clean[rows[place]].point) is None
        ):
            return None
        return Doubt(point, int(channel), float(judged[channel][1][place]))

    def _fit(self, clean: Sequence[Observation]) -> list[Any]:
        """The warp and the hyperparameters of each channel, from readings that leave out the latest."""
        count = FIRST_FIT
        while round(count * GROWTH) < len(clean):
            count = round(count * GROWTH)
        evidence = Evidence.of(self._problem, clean[max(count - NEAREST, 0) : count])
        if (key := evidence.y.tobytes()) != self._shapes[0]:
            fits = (
                fit_channel(_trimmed(evidence, channel), channel, None, ChannelModel)
                for channel in range(evidence.y.shape[1])
            )
            self._shapes = key, [(choice, model.process.theta) for model, choice in fits]
        return self._shapes[1]


def _trimmed(evidence: Evidence, channel: int) -> Evidence:
    """Without the highest and the lowest reading. If either is wild, a fit would bend to explain it."""
    rows = np.sort(evidence.y[:, channel].argsort(kind="stable")[1:-1])
    return replace(evidence.rows(rows), on_the_way=None)


def _isolation(x: Array) -> Array:
    """The distance from each point to the nearest other."""
    return np.asarray(np.sqrt(np.partition(squared_distances(x, x), 1, axis=1)[:, 1]))


def _surprises(evidence: Evidence, channel: int, shape: tuple[int, Array]) -> tuple[Array, Array]:
    """How many standard deviations each reading is from the forecast of all the others, and that forecast.

    The deviation is judged without the reading too, or an outlier would widen the measure of itself.
    """
    y, warps = evidence.y[:, channel], candidate_warps(evidence.y[:, channel])
    warp = warps[shape[0] % len(warps)]
    x = inputs_of(evidence.x, evidence.choices, evidence.growths)
    data = gp.Data(x, warp(y), trend_features(x), (evidence.sem[:, channel] * warp.slope(y)) ** 2)
    process = gp.condition(data, gp.Prior.of(x.shape[1]), shape[1])
    mean, sd = process.leave_one_out()
    squares = ((data.y - mean) / sd) ** 2
    of_the_rest = np.maximum((process.whiten(data.y) ** 2).sum() - squares, 0) / (len(y) - 1)
    expected = warp.inverse(mean)
    matters = np.abs(y - expected) > LEAST_MISS * np.ptp(np.percentile(y, [25, 75]))
    return np.sqrt(squares / np.maximum(of_the_rest, 1e-2)) * (matters & np.isfinite(expected)), expected
