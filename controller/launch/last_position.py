"""Where the last session left the engine, as far as the journal tells, and where it is safe to take it."""

from collections.abc import Mapping

import numpy as np

from controller.errors import Refusal
from controller.journal import read_journal
from controller.journal.records import State
from controller.plan import BenchPlan
from controller.results.run import Run
from policies.problem import Array


def is_left_safe(run: Run) -> bool:
    return run.state not in (State.CRASHED, State.UNSAFE)


def has_started(run: Run) -> bool:
    """Whether the safe point has been measured within the limits, under the campaign as it is now."""
    return any(it.is_good and not it.carried for it in run.points)


def last_step(run: Run) -> Mapping[str, float] | None:
    with read_journal(run.folder) as journal:
        return step.setpoints if (step := journal.last_step()) else None


def last_written(run: Run, plan: BenchPlan) -> dict[str, float]:
    """The journal's last step, in the wire's terms. After a crash, it may be a second behind."""
    return plan.guard.to_wire(plan.guard.vector(step)) if (step := last_step(run)) else {}


def last_sent(run: Run, plan: BenchPlan) -> dict[str, float]:
    """Where a crash left the actuators that have no readback, unless a watchdog or a person has them."""
    if is_left_safe(run) or (step := last_step(run)) is None:
        return {}
    sent = plan.guard.to_wire(plan.guard.vector(step))
    unattended = (
        it
        for it in plan.stations
        if not it.wiring.beat_period_s and it.name not in run.facts.get("let_go", ())
    )
    return {name: sent[name] for station in unattended for name in station.writes & plan.unseen}


def left_at(run: Run, plan: BenchPlan) -> dict[str, float]:
    """As `last_sent`. Until an amended campaign has started, the others are at the earlier safe point."""
    home = None
    if run.amendments and plan.has_engine and not has_started(run):
        home = last_step(run) if is_left_safe(run) else run.amendments[-1]["safe"]
    sent = plan.guard.to_wire(plan.guard.vector(home)) if home else {}
    return {name: it for name, it in sent.items() if name in plan.unseen} | last_sent(run, plan)


def proven_home(run: Run, plan: BenchPlan) -> Array | None:
    """The earlier safe point, until a new one has been measured. None if the campaign now rules it out."""
    good = [it for it in run.points if it.is_good]
    if not good or not good[-1].carried or not plan.has_engine:
        return None
    proof, guard = next(it for it in good if it.age == good[-1].age), plan.guard
    limits = plan.campaign.limits.items()
    if any(
        it.at(proof.settings).margin(proof.measured[name]) < 0
        for name, it in limits
        if name in proof.measured
    ):
        return None
    if any(it.breach and it.breach.at == proof.setpoints for it in run.points[good[-1].index :]):
        return None
    x = guard.vector(proof.setpoints)
    try:
        return x if np.array_equal(guard.on_base(guard.admit(x)), x) else None
    except Refusal:
        return None
