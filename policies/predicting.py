"""The best settings by the models alone, wherever the data supports them. Nothing is measured."""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.linalg import LinAlgError

from policies.models.acquisition import log_probability_within, sigmas_within
from policies.models.committee import Committee
from policies.models.data_range import DataRange
from policies.models.evidence import Evidence, squared_distances
from policies.models.surrogate import ChannelModel, Surrogate
from policies.problem import Array, Band, Cell, Mask, Observation, Problem
from policies.search import evolution
from policies.search.front import Front

DOUBT_PRICE = 0.06
"""The share of an objective that a setting pays for each unit of log-probability to miss a constraint."""
LEAST_PRICE, MOST_PRICE = 0.1, 0.6
"""That price in spreads of the readings, for an objective whose zero means nothing."""
FAIR_CHANCE, LEAST_CHANCE = 0.7, 0.5
"""Below the first, the price is raised. A setting below the second is no prediction."""
LIMIT_SIGMAS, LEAST_LIMIT_SIGMAS = 3.0, 2.0
"""The margin to a limit that is sought, and that is needed, in standard deviations of a reading."""
CAUTION, HOPE = 0.5, 1.0
"""An objective is judged so many deviations to the bad; or to the good, to tell what the data leaves open."""
LEAST_SCATTER = 1e-3
STANDOFF = 0.05
"""From a trip, in the unit cube."""
TIE_BREAK = 0.02
"""What the other objectives count for, so that no point of a front gives them away for nothing."""
SHIFT_SIGMAS = 3.0
"""So far off, today's readings show that the engine has changed."""
SEEDS, POPULATION, GENERATIONS = 800, 50, 70
FRONT_POINTS, FRONT_GENERATIONS = 14, 25

Cost = Callable[[Array], Array]
"""From costs (points, objectives) to one number for each point."""


class Predictor:
    """Points are in the unit cube. `models` follow the problem's channels. Raises `LinAlgError`."""

    def __init__(
        self,
        problem: Problem,
        models: Sequence[ChannelModel],
        evidence: Evidence,
        widening: Sequence[float] = (),
    ) -> None:
        """`widening` is a factor on each model's deviations, where left-out readings have shown the need."""
        self.problem = problem
        goals = {it.channel for it in problem.objectives}
        others = {channel: Committee(it) for channel, it in enumerate(models) if channel not in goals}
        self._models = others | {channel: Committee(models[channel], [*others.values()]) for channel in goals}
        self._widening = widening or [1.0] * len(models)
        self._data = DataRange.of(problem, evidence)
        self._trips = evidence.trips
        self._rng = np.random.default_rng(0)
        costs = evidence.costs(problem)[evidence.sound]
        self._spreads = np.where(np.ptp(costs, axis=0), costs.std(axis=0), 1.0)
        prices = DOUBT_PRICE * np.abs(costs.min(axis=0)) / self._spreads
        self._prices = prices.clip(LEAST_PRICE, MOST_PRICE)

    def at(self, cell: Cell) -> Self:
        """For one cell of a map."""
        in_cell = copy.copy(self)
        in_cell.problem = replace(self.problem, constraints=cell.constraints, fixed=cell.fixed)
        return in_cell

    def candidates(self) -> Array:
        """The best point; or a front, with its most even compromise first. The first may not be `fit`."""
        count = len(self.problem.objectives)
        alone = np.eye(count) + TIE_BREAK * (1 - np.eye(count))
        ends = np.array([self._best(it.__rmatmul__, GENERATIONS) for it in alone])
        if count == 1:
            return ends
        ideal, extent = self._costs(ends).min(axis=0), np.maximum(np.ptp(self._costs(ends), axis=0), 1e-9)

        def toward(weights: Array, generations: int) -> Array:
            def cost(costs: Array) -> Array:
                shortfalls = weights * (costs - ideal) / extent
                return np.asarray(shortfalls.max(axis=1) + TIE_BREAK * shortfalls.sum(axis=1))

            return self._best(cost, generations, ends)

        shares = np.linspace(0, 1, FRONT_POINTS + 2)[1:-1]
        spread = (
            np.c_[shares, 1 - shares] if count == 2 else self._rng.dirichlet(np.ones(count), 2 * FRONT_POINTS)
        )
        even = toward(np.full(count, 1 / count), GENERATIONS)
        found = np.vstack([even, ends, *(toward(it, FRONT_GENERATIONS) for it in spread)])
        if not (is_fit := self.is_fit(found)).any():
            return found[:1]
        found = found[is_fit]
        rows = {0, *Front(self._costs(found), np.ones(count)).rows.tolist()}
        return np.array(list({tuple(found[row]): found[row] for row in sorted(rows)}.values()))

    def hope(self) -> tuple[float, bool]:
        """The best objective that the models leave room for anywhere, and whether that is in the data."""
        bands = (*self.problem.constraints, *self.problem.limits)

        def score(u: Array) -> Array:
            u, permitted = self.problem.admit(u)
            shortfall = sum(np.maximum(-sigmas_within(*it), 0) for it in self._against(bands, u))
            return np.where(permitted, -self._costs(u, -HOPE)[:, 0] - shortfall, -np.inf)

        u, sign = self._maximum(score, FRONT_GENERATIONS)[None], self.problem.objectives[0].sign
        return float(sign * self._costs(u, -HOPE)[0, 0] * self._spreads[0]), bool(self._data.contains(u)[0])

    def reading(self, channel: int, u: Array, sigmas: Array) -> Array:
        """What one point would read: so many standard deviations above the median, in the channel's unit."""
        mean, sd = self._warped_reading(channel, u[None])
        return self._models[channel].warp.inverse(mean + sigmas * sd)

    def is_fit(self, u: Array) -> Mask:
        """Whether points are supported, well within the limits, and likely to meet the constraints."""
        is_safe = self._exposure(u, LEAST_LIMIT_SIGMAS) == 0
        return np.asarray(self.is_supported(u) & is_safe & (self.chance(u) >= LEAST_CHANCE))

    def is_supported(self, u: Array) -> Mask:
        """Whether points lie within the data, and nearer to a sound reading than to any trip."""
        is_clear = np.ones(len(u), dtype=bool)
        if len(self._trips):
            to_trip = squared_distances(u, self._trips).min(axis=1)
            to_sound = squared_distances(u, self._data.measured).min(axis=1)
            is_clear = (to_trip > to_sound) & ((to_trip > STANDOFF**2) | (to_sound < 1e-12))
        return self._data.contains(u) & is_clear

    def chance(self, u: Array) -> Array:
        """That a reading meets every constraint."""
        return np.exp(-self._doubt(u))

    def _doubt(self, u: Array) -> Array:
        return np.zeros(len(u)) - sum(
            log_probability_within(*it) for it in self._against(self.problem.constraints, u)
        )

    def _exposure(self, u: Array, sigmas: float) -> Array:
        margins = (sigmas_within(*it) for it in self._against(self.problem.limits, u))
        return np.zeros(len(u)) + sum(np.maximum(sigmas - it, 0) for it in margins)

    def _against(self, bands: Sequence[Band], u: Array) -> Iterator[tuple[Array, Array, float, float]]:
        """A reading's mean and deviation, and the band's two ends, all warped."""
        for band in bands:
            lower, upper = self._models[band.channel].warp(np.array([band.lower, band.upper]))
            yield *self._warped_reading(band.channel, u), lower, upper

    def _warped_reading(self, channel: int, u: Array) -> tuple[Array, Array]:
        model = self._models[channel]
        mean, sd = model.predict(u)
        return mean, self._widening[channel] * np.hypot(sd, max(model.reading_sd, LEAST_SCATTER))

    def _costs(self, u: Array, caution: float = CAUTION) -> Array:
        """(points, objectives), in spreads of the readings. Less is better."""

        def cost(model: Committee, sign: float) -> Array:
            mean, sd = model.predict(u)
            return sign * model.warp.inverse(mean + sign * caution * sd)

        costs = [cost(self._models[it.channel], it.sign) for it in self.problem.objectives]
        return np.asarray(np.column_stack(costs) / self._spreads)

    def _best(self, cost: Cost, generations: int, near: Array | None = None, dearer: float = 1.0) -> Array:
        def score(u: Array) -> Array:
            u, permitted = self.problem.admit(u)
            costs = self._costs(u) + dearer * self._prices * self._doubt(u)[:, None]
            merit = -cost(costs + self._exposure(u, LIMIT_SIGMAS)[:, None])
            return np.where(permitted & self.is_supported(u), merit, -np.inf)

        found = self._maximum(score, generations, near)
        if self.chance(found[None])[0] < FAIR_CHANCE and dearer < 10:
            return self._best(cost, generations, found[None], 4 * dearer)
        return found

    def _maximum(self, score: Callable[[Array], Array], generations: int, near: Array | None = None) -> Array:
        starts = np.vstack([self._data.measured.clip(0, 1), *([] if near is None else [near])])
        leaders = starts[np.argsort(-score(starts))[: POPULATION // 3]]
        anywhere = self._rng.random((SEEDS * (near is None), self.problem.dimension))
        seeds = np.vstack([leaders, evolution.scatter(leaders, self._rng, SEEDS // 2), anywhere])
        return self.problem.admit(evolution.maximise(score, seeds, self._rng, POPULATION, generations)[0])[0]


def least_points(problem: Problem) -> int:
    """One more than a plane takes, or nothing is known of the error."""
    return problem.dimension + 2


def ranking(problem: Problem, observations: Sequence[Observation]) -> list[Array]:
    """The setpoints that are fit to be confirmed as the result; none, if the carried points cannot tell."""
    carried = Evidence.of(problem, [it for it in observations if it.is_carried])
    if len(np.unique(carried.x[carried.sound], axis=0)) < least_points(problem):
        return []
    try:
        evidence = Evidence.of(problem, _as_of_today(problem, carried, observations))
        predictor = Predictor(problem, Surrogate(problem, evidence).models, evidence)
        found = predictor.candidates()[:1]
    except LinAlgError:
        return []
    return list(problem.from_unit(found[predictor.is_fit(found)]))


def _as_of_today(
    problem: Problem, carried: Evidence, observations: Sequence[Observation]
) -> list[Observation]:
    """Where today's readings are all off the same way, the engine has changed. The carried ones follow."""
    today = Evidence.of(problem, [it for it in observations if not it.is_carried])
    today, shifts = today.rows(np.flatnonzero(today.sound)), np.zeros(len(problem.channels))
    for channel, model in enumerate(Surrogate(problem, carried).models if len(today.x) > 1 else ()):
        mean, sd = model.predict(today.x)
        expected = model.warp.inverse(mean)
        misses = today.y[:, channel] - expected
        weights = (model.warp.slope(expected) / np.hypot(sd, max(model.reading_sd, LEAST_SCATTER))) ** 2
        shift = weights @ misses / weights.sum()
        if abs(shift) * np.sqrt(weights.sum()) > SHIFT_SIGMAS and (misses * shift > 0).all():
            shifts[channel] = shift
    return [
        replace(it, y=it.y + shifts, way=None) if it.is_carried and shifts.any() else it
        for it in observations
    ]
