"""Which setpoints are safe enough to visit: `auto`'s models and its safe region, of the limits alone."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from policies.auto.first_points import first_step
from policies.auto.model_choice import ModelChooser, Models
from policies.models.acquisition import sigmas_within
from policies.models.evidence import Evidence
from policies.models.safe_region import SafeRegion
from policies.policy import SettingError
from policies.problem import Array, Band, Objective, Observation, Problem
from policies.search.sampling import SAME

TOO_FAR = "it is too far from the points that are known to be safe"


class LimitForecaster:
    """For a problem with limits. `experience` is used if it knows any of their channels."""

    def __init__(self, problem: Problem, experience: str | None = None) -> None:
        self._whole = problem
        self._channels = sorted({band.channel for band in problem.limits})
        limits = self._renumbered(problem.limits)
        self._problem = replace(
            problem,
            channels=tuple(problem.channels[it] for it in self._channels),
            # A long campaign is thinned to its best points, which here are those nearest to a limit.
            objectives=(Objective(limits[0].channel, -1.0 if np.isfinite(limits[0].upper) else 1.0),),
            constraints=(),
            limits=limits,
            formulas={},
        )
        try:
            self._chooser = ModelChooser(self._problem, experience)
        except SettingError:
            self._chooser = ModelChooser(self._problem, None)

    def around(
        self, x: Array, observations: Sequence[Observation], memory: Mapping[str, Any]
    ) -> "LimitForecast | None":
        """At the conditions among these setpoints. None until a point was measured within the limits."""
        problem, evidence = self._problem, self._evidence(observations)
        # A point that never settled is still a way in, where there is no other.
        is_sound = evidence.sound if evidence.sound.any() else evidence.violation(problem) == 0
        if not is_sound.any():
            return None
        fitted = None
        if self._chooser.can_fit(evidence):
            with contextlib.suppress(LinAlgError):
                fitted = self._chooser.fit(evidence, memory)
        if grid := problem.grid:
            problem = replace(problem, fixed=(fixed := np.where(problem.is_condition, x, np.nan)))
            own = [it.limits for it in grid.cells if np.allclose(it.fixed, fixed, equal_nan=True)]
            if len(set(own)) == 1 and own[0]:
                problem = replace(problem, limits=self._renumbered(own[0]))
        return LimitForecast(problem, replace(evidence, sound=is_sound), fitted)

    def warning(self, x: Array, observations: Sequence[Observation]) -> str | None:
        """Why these setpoints are not safe enough, if they are not."""
        forecast = self.around(x, observations, {})
        return forecast.objection(self._whole.to_unit(x)) if forecast else None

    def _renumbered(self, limits: Sequence[Band]) -> tuple[Band, ...]:
        return tuple(replace(it, channel=self._channels.index(it.channel)) for it in limits)

    def _evidence(self, observations: Sequence[Observation]) -> Evidence:
        """Of the limits' channels. A refusal says nothing of them, so only trips count as mishaps."""
        whole, kept = Evidence.of(self._whole, observations), self._channels
        ways = whole.on_the_way
        return replace(
            whole,
            y=whole.y[:, kept],
            sem=whole.sem[:, kept],
            mishaps=whole.trips,
            failures=None,
            on_the_way=ways and replace(ways, y=ways.y[:, kept], error=ways.error[kept]),
        )


class LimitForecast:
    """Points are in the unit cube. In a map, `problem` holds them at one cell's conditions."""

    def __init__(self, problem: Problem, evidence: Evidence, fitted: Models | None) -> None:
        self.problem = problem
        self._fitted = fitted
        sound = evidence.x[evidence.sound]
        is_free = np.isnan(problem.fixed) if problem.fixed is not None else np.ones(problem.dimension, bool)
        here = sound if problem.fixed is None else np.where(is_free, sound, problem.to_unit(problem.fixed))
        self.known = sound[(np.abs(here - sound) < SAME).all(axis=1)]
        """The points that were measured within the limits, at these conditions."""
        self.starts = self.known if len(self.known) else here
        """Those; or in a new cell, the other cells' settings."""
        self._first_step = first_step(problem, evidence)
        self._region = None
        if fitted and fitted.can_guide:
            abreast = self.known if problem.grid else None
            self._region = SafeRegion(problem, fitted.chosen, fitted.cold.evidence, fitted.stride, abreast)

    def risk(self, u: Array) -> Array:
        """0 for a point that is safe enough, and more the less it is."""
        if self._region:
            return self._region.recklessness(u, self._region.forecast(u))
        step = np.abs(u[:, None] - self.starts).max(axis=2).min(axis=1)
        return np.asarray(np.maximum(step - self._first_step, 0))

    def objection(self, u: Array) -> str | None:
        """In words, why one point is not safe enough. There is none to a point that has been measured."""
        if (np.abs(self.known - u) < SAME).all(axis=1).any() or not self.risk(u[None])[0]:
            return None
        if not self._region or not self._region.exposure(forecast := self._region.forecast(u[None]))[0]:
            return TOO_FAR
        sides = []
        for band in self.problem.limits:
            warp, name = self._region.models[band.channel].warp, self.problem.channels[band.channel]
            for bound, others in (
                (band.lower, (warp(band.lower), np.inf)),
                (band.upper, (-np.inf, warp(band.upper))),
            ):
                if np.isfinite(bound):
                    sides.append((float(sigmas_within(*forecast[band.channel], *others)[0]), name, bound))
        _, name, bound = min(sides)
        return f"{name} may go beyond its limit of {bound:g}"

    def memory(self, u: Array) -> dict[str, Any]:
        """What makes the next forecast quick, once this point is to be measured."""
        return self._fitted.memo(u) if self._fitted else {}
