"""A policy asked directly, with no controller in between: the quick way to try one on a job."""

import json
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.engines import SAMPLES_AVERAGED, Setpoints, engine_of, settled_bench, stepping_text
from controller.plan import make_plan
from policies.problem import Observation, Outcome


class DirectRun:
    """Jumps to each point and reads it settled. Iterate for the setpoints, and stop when enough is known."""

    def __init__(
        self,
        variant: int,
        budget: int = 60,
        policy: str = 'name = "auto"',
        job: str = "gasoline",
        *,
        sem: bool = True,
    ) -> None:
        """Without `sem`, the policy is not told the readings' standard errors, as with a `python` bench."""
        self._tells_sem = sem
        self.plan = make_plan(stepping_text(variant, budget, policy, job), Path())
        self.policy = self.plan.policy.make()
        self.visited: list[Setpoints] = []
        self._evaluate = settled_bench(variant, job)
        outputs = [engine_of(variant, job).outputs[name] for name in self.policy.problem.channels]
        self._floor, self._share = np.array([(it.noise, it.relative_noise) for it in outputs]).T
        threadpool_limits(1)

    def __iter__(self) -> Iterator[Setpoints]:
        guard, problem = self.plan.guard, self.policy.problem
        while len(self.visited) < problem.budget:
            x, memo = guard.safe, {}
            if self.visited:
                proposal = self.policy.ask()
                x, memo = guard.admit(proposal.x), json.loads(json.dumps(dict(proposal.memo)))
                if proposal.refusal:
                    unknown = np.full(len(problem.channels), np.nan)
                    self.policy.tell(Observation(x, unknown, Outcome.REJECTED, memo=memo))
                    continue
            self.policy.tell(self.measure(x, memo))
            self.visited.append(guard.named(x))
            yield self.visited[-1]

    def measure(self, x: np.ndarray, memo: dict | None = None) -> Observation:
        problem, reading = self.policy.problem, self._evaluate(self.plan.guard.named(x))
        y = np.array([reading[name] for name in problem.channels])
        sem = (self._floor + self._share * np.abs(y)) / math.sqrt(SAMPLES_AVERAGED)
        within = all(it.lower <= y[it.channel] <= it.upper for it in problem.limits)
        return Observation(
            x,
            y,
            Outcome.MEASURED if within else Outcome.LIMIT,
            sem if self._tells_sem else None,
            memo=memo or {},
        )

    def recommended(self) -> Setpoints | None:
        """The policy's first choice, with no confirmation."""
        return next(map(self.plan.guard.named, self.policy.recommend()), None)
