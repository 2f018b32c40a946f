"""A policy on a plain function. There is a guard, but no stepping, settling or journal."""

import json
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from controller.errors import Halt, Refusal
from controller.guard import Guard
from controller.plan import PolicyRecipe
from policies.problem import Array, Observation, Outcome, Proposal

MAX_REFUSALS = 100

Reading = tuple[Array, Array | None]
"""Each channel's value, and its standard error if there is noise."""


def search(
    recipe: PolicyRecipe, guard: Guard, measure: Callable[[Array], Reading], first: Array | None = None
) -> None:
    """Spend the budget on `measure`: at the point `first`, if any, and then where the policy wants."""
    policy, problem = recipe.make(), recipe.problem
    threadpool_limits(1)  # Repeatable. It is not undone, since other threads may be in a trial too.
    spent = refusals = 0
    while spent < problem.budget:
        proposal = Proposal(first) if first is not None and not spent else policy.ask()
        x, memo = np.array(proposal.x, dtype=float), json.loads(json.dumps(dict(proposal.memo)))
        try:
            if proposal.refusal:
                raise Refusal(proposal.refusal)
            x = guard.admit(x)
        except Refusal as refusal:
            if (refusals := refusals + 1) > MAX_REFUSALS:
                raise Halt(f"{MAX_REFUSALS} proposals in a row were refused: {refusal}") from refusal
            policy.tell(Observation(x, np.full(len(problem.channels), np.nan), Outcome.REJECTED, memo=memo))
            continue
        y, sem = measure(x)
        within = all(limit.lower <= y[limit.channel] <= limit.upper for limit in problem.limits)
        policy.tell(Observation(x, y, Outcome.MEASURED if within else Outcome.LIMIT, sem, memo=memo))
        spent, refusals = spent + 1, 0
