"""Any policy behind gest-api, the generator standard of Xopt, optimas and libEnsemble."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from gest_api import vocs as kinds
from gest_api.generator import Generator
from gest_api.vocs import VOCS
from threadpoolctl import ThreadpoolController

from controller.campaign import Campaign, tables
from controller.guard import Guard
from controller.plan import policy_recipe
from drivers.files.errors import InputError
from policies.problem import Array, Observation, Outcome


class PolicyGenerator(Generator):  # type: ignore[misc]
    """`settings` are the policy's keys, as in `[policy]`. Raises `ValueError` for a problem it cannot take.

    Until its result comes, a suggested point counts as a failed one, so the policy looks elsewhere.
    """

    returns_id = True

    def __init__(
        self, vocs: VOCS, policy: str = "auto", *, budget: int = 100, seed: int = 0, **settings: Any
    ) -> None:
        super().__init__(vocs)
        self.vocs = vocs
        table = _campaign_table(vocs) | {
            "budget": budget,
            "seed": seed,
            "policy": settings | {"name": policy},
        }
        try:
            campaign = tables.validate(Campaign, table)
            self._recipe = policy_recipe(campaign, Guard(campaign, {}), {}, Path.cwd())
        except InputError as error:
            raise ValueError(str(error)) from None
        self._observations: list[Observation] = []
        self._awaited: set[int] = set()
        self._blas = ThreadpoolController()

    def _validate_vocs(self, vocs: VOCS) -> None:
        for name, variable in vocs.variables.items():
            if not isinstance(variable, kinds.ContinuousVariable) or not np.isfinite(variable.domain).all():
                raise ValueError(f"{name}: a variable must be continuous, between finite bounds")
        for name, objective in vocs.objectives.items():
            if not isinstance(objective, kinds.MinimizeObjective | kinds.MaximizeObjective):
                raise ValueError(f"{name}: an objective must be MINIMIZE or MAXIMIZE")

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """By default one point. Each has the variables, the constants and an `_id`."""
        count = 1 if num_points is None else num_points
        if count < 0:
            raise ValueError(f"cannot suggest {count} points")
        problem, fresh = self._recipe.problem, list[Observation]()
        with self._blas.limit(limits=1):
            policy = self._recipe.make()  # Told anew, since results may have come in any order.
            for observation in self._observations:
                policy.tell(observation)
            for _ in range(count):
                proposal, unknown = policy.ask(), np.full(len(problem.channels), np.nan)
                memo = json.loads(json.dumps(dict(proposal.memo)))
                fresh.append(Observation(np.array(proposal.x, float), unknown, Outcome.FAILED, memo=memo))
                policy.tell(fresh[-1])
        numbered = dict(enumerate(fresh, len(self._observations)))
        self._observations += fresh
        self._awaited |= numbered.keys()
        constants = {name: constant.value for name, constant in self.vocs.constants.items()}
        return [
            dict(zip(problem.actuators, it.x.tolist(), strict=True)) | constants | {"_id": number}
            for number, it in numbered.items()
        ]

    def ingest(self, results: Sequence[Mapping[str, Any]]) -> None:
        """Take results in any order, of suggested points or of others. An output of NaN or None has failed.

        If one of them raises `ValueError`, none is taken.
        """
        observations, awaited = list(self._observations), set(self._awaited)
        for result in results:
            observation = self._observation(result)
            alike = (it for it in sorted(awaited) if np.array_equal(observations[it].x, observation.x))
            number = result["_id"] if "_id" in result else next(alike, None)
            if number is None:
                observations.append(observation)
            elif number in awaited:
                awaited.remove(number)
                observations[int(number)] = replace(observation, memo=observations[int(number)].memo)
            else:
                raise ValueError(f"_id = {number!r} is not that of a suggested point that awaits its result")
        self._observations, self._awaited = observations, awaited

    def _observation(self, result: Mapping[str, Any]) -> Observation:
        problem = self._recipe.problem
        x, y = _numbers(result, problem.actuators), _numbers(result, problem.channels)
        for name, value, lower, upper in zip(problem.actuators, x, problem.lower, problem.upper, strict=True):
            if not lower <= value <= upper:
                raise ValueError(f"{name} = {value:g} is outside {lower:g} to {upper:g}")
        if np.isfinite(y).all():
            return Observation(x, y)
        return Observation(x, np.full(len(y), np.nan), Outcome.FAILED)


def _numbers(result: Mapping[str, Any], names: Sequence[str]) -> Array:
    values = []
    for name in names:
        try:
            values.append(np.nan if result[name] is None else float(result[name]))
        except (KeyError, TypeError, ValueError):
            raise ValueError(f"a result needs a number for {name}") from None
    return np.array(values)


def _campaign_table(vocs: VOCS) -> dict[str, Any]:
    def bounds(constraint: Any) -> dict[str, float]:
        if isinstance(constraint, kinds.BoundsConstraint):
            return dict(zip(("min", "max"), constraint.range, strict=True))
        return {"max" if isinstance(constraint, kinds.LessThanConstraint) else "min": constraint.value}

    return {
        "actuators": {
            name: {"min": lower, "max": upper, "safe": lower}
            for name, (lower, upper) in zip(vocs.variable_names, vocs.bounds, strict=True)
        },
        "objectives": {
            name: "maximize" if isinstance(it, kinds.MaximizeObjective) else "minimize"
            for name, it in vocs.objectives.items()
        },
        "constraints": {name: bounds(it) for name, it in vocs.constraints.items()},
        "bench": {"unused": {}},
    }
