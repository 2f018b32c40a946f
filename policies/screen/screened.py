"""Any policy, with each proposal passed, pulled back or refused before the guard sees it."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from policies.choosing.outlook import Outlooks
from policies.models.evidence import Evidence, squared_distances
from policies.policy import Policy, Settings
from policies.problem import Array, CellChoice, Observation, Outcome, Problem, Proposal
from policies.screen.limit_forecast import LimitForecast, LimitForecaster
from policies.screen.pull_back import pulled_back

REMARK, ASKED = "screen", "asked"
"""The remarks on a point that was not passed: what was done and why, and the setpoints that were wanted."""
LEAST_NEWS = 0.02
"""Pulled back to within this distance of a measured point, in the unit cube, a proposal is refused."""
MAX_REFUSALS = 3
"""In a row. A policy that insists gets the nearest safe point, so that the campaign goes on."""
OUT_OF_REACH, LEAST_HEADWAY = 0.08, 0.04
"""How far short of a proposal the nearest safe point falls, and how much nearer a further step must get.
Both are root mean squares over the actuators, as shares of their ranges."""
LEADERS = 3
_PULLED_BACK, _REFUSED = "pulled back", "refused"
_MEMO = "dynotune.screen"


class Screened(Policy[Settings]):
    """The `policy` is told the point that was measured, with its own memo. The screen's travels beside it."""

    def __init__(self, policy: Policy[Any], problem: Problem, forecaster: LimitForecaster) -> None:
        super().__init__(problem, Settings(), 0)
        self.policy = policy
        self._forecaster = forecaster

    def tell(self, observation: Observation) -> None:
        theirs = dict(observation.memo)
        # A copy, since the policy may change what it is given.
        super().tell(copy.deepcopy(replace(observation, memo=theirs.pop(_MEMO, {}))))
        self.policy.tell(replace(observation, memo=theirs))

    def ask(self) -> Proposal:
        if further := self._further():
            return further
        proposal, problem = self.policy.ask(), self.problem
        x = np.array(proposal.x, dtype=float)
        if (forecast := self._forecast(x)) is None:
            return proposal
        u = problem.to_unit(problem.rules.snap(x) if problem.rules else x)
        if not (objection := forecast.objection(u)):
            return replace(proposal, memo={**proposal.memo, _MEMO: {"models": forecast.memory(u)}})
        nearest = self._instead(forecast, u)
        if nearest is None or not self._is_worth_measuring(forecast, nearest):
            refused = replace(proposal, refusal=f"the screen refuses it, since {objection}")
            return self._noted(refused, x, f"{_REFUSED}: {objection}", forecast.memory(u))
        instead = replace(proposal, x=forecast.problem.from_unit(nearest))
        return self._noted(instead, x, f"{_PULLED_BACK}: {objection}", forecast.memory(nearest))

    def recommend(self) -> list[Array]:
        """A result is measured again, so setpoints that never were must be safe enough."""
        return [x for x in self.policy.recommend() if self._may_confirm(np.array(x, dtype=float))]

    def recommend_map(self, settled: Mapping[int, Array]) -> list[CellChoice]:
        assert self.problem.grid is not None
        choices = list(self.policy.recommend_map(settled))
        for index, (cell, choice) in enumerate(zip(self.problem.grid.cells, choices, strict=False)):
            if index not in settled and choice.x is not None and np.shape(choice.x) == cell.fixed.shape:
                x = np.where(np.isnan(cell.fixed), np.array(choice.x, dtype=float), cell.fixed)
                choices[index] = choice if self._may_confirm(x) else CellChoice(None)
        return choices

    def reason_to_stop(self, within: float) -> str | None:
        return self.policy.reason_to_stop(within)

    def outlooks(self, evidence: Evidence) -> Outlooks:
        return self.policy.outlooks(evidence)

    def _instead(self, forecast: LimitForecast, asked: Array) -> Array | None:
        """The nearest safe point. But proposals that are out of reach anyway set out from the best points
        by turns, or a start across the whole box would be spent around the safe point."""
        nearest = pulled_back(forecast, forecast.starts, asked)
        if (
            nearest is None
            or self.problem.grid
            or len(self.history) % 2
            or _rms(asked - nearest) < OUT_OF_REACH
        ):
            return nearest
        best = self._best_first()
        leaders = best[forecast.risk(best) == 0][:LEADERS]
        return pulled_back(forecast, leaders, asked) if len(leaders) else nearest

    def _best_first(self) -> Array:
        evidence = Evidence.of(self.problem, self.history)
        ranking = evidence.ranking(self.problem)
        return np.asarray(evidence.x[ranking[evidence.sound[ranking]]])

    def _further(self) -> Proposal | None:
        """On toward the last proposal, while each point on the way is the best so far."""
        last = self.history[-1] if self.history else None
        if (
            self.problem.grid
            or last is None
            or last.outcome is not Outcome.MEASURED
            or ASKED not in last.memo
        ):
            return None
        x = np.array([last.memo[ASKED][name] for name in self.problem.actuators])
        u, here = self.problem.to_unit(x), self.problem.to_unit(last.x)
        if not np.array_equal(self._best_first()[:1], [here]) or (forecast := self._forecast(x)) is None:
            return None
        nearest = pulled_back(forecast, here[None], u)
        if nearest is None or _rms(u - here) - _rms(u - nearest) < LEAST_HEADWAY:
            return None
        further = Proposal(forecast.problem.from_unit(nearest))
        return self._noted(further, x, "one step further toward the last proposal", forecast.memory(nearest))

    def _forecast(self, x: Array) -> LimitForecast | None:
        """None also for setpoints that the guard will refuse, since that says best why."""
        problem = self.problem
        if x.shape != problem.lower.shape or not ((problem.lower <= x) & (x <= problem.upper)).all():
            return None
        if problem.rules and not problem.rules.permits(problem.rules.snap(x)):
            return None
        return self._forecaster.around(x, self.history, self.memo.get("models", {}))

    def _is_worth_measuring(self, forecast: LimitForecast, u: Array) -> bool:
        refusals = sum(it.outcome is Outcome.REJECTED for it in self.history[-MAX_REFUSALS:])
        nearest = squared_distances(u[None], forecast.known).min(initial=np.inf)
        return bool(nearest > LEAST_NEWS**2 or refusals == MAX_REFUSALS)

    def _may_confirm(self, x: Array) -> bool:
        read = (Outcome.MEASURED, Outcome.UNSETTLED)
        if any(it.outcome in read and np.array_equal(x, it.x) for it in self.history + self.repeats):
            return True
        forecast = self._forecast(x)
        return not (forecast and forecast.objection(self.problem.to_unit(x)))

    def _noted(self, proposal: Proposal, asked: Array, verdict: str, models: Mapping[str, Any]) -> Proposal:
        named = dict(zip(self.problem.actuators, asked.tolist(), strict=True))
        ours = {ASKED: named, "models": models}
        remarks = {REMARK: verdict, ASKED: ", ".join(f"{name} = {it:.6g}" for name, it in named.items())}
        return replace(proposal, memo={**proposal.memo, _MEMO: ours}, remarks={**proposal.remarks, **remarks})


def is_refusal(remarks: Mapping[str, float | str]) -> bool:
    return str(remarks.get(REMARK, "")).startswith(_REFUSED)


def asked_for(memo: Mapping[str, Any]) -> Mapping[str, float] | None:
    """From a point's memo: the setpoints that the policy wanted, if the screen did not pass them."""
    asked: Mapping[str, float] | None = memo.get(_MEMO, {}).get(ASKED)
    return asked


def _rms(offsets: Array) -> float:
    return float(np.sqrt(np.mean(offsets**2)))
