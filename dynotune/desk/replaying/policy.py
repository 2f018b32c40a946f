"""Logged proposals beside those that the policy makes today."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from controller.agenda.hosts import LocalHost, Question
from controller.errors import Refusal
from controller.journal.point_log import Briefing
from controller.journal.records import BASE, CHOSEN, SUGGESTED, Kind, Point, Status
from controller.plan import PolicyRecipe, choose_policy
from controller.results import beyond_limits, rests_on_carried
from controller.results.run import Run
from dynotune.desk.offline_plan import OfflinePlan
from dynotune.desk.replaying.differences import Difference, are_same, describe_changes
from policies import screen
from policies.problem import Array, CellChoice, Proposal


def ask_again(run: Run, now: OfflinePlan, *, own_memos: bool) -> tuple[int, list[Difference]]:
    """At each point the policy is told what was logged before it, whatever it would have proposed itself.

    The logged memos may mean nothing under another campaign, so there the policy gets its `own_memos` back.
    """
    if run.imported_from:
        return 0, []
    kind, settings = choose_policy(now.campaign, now.folder)
    budgets = _budgets(run)
    briefing = Briefing(now.problem)
    differences: list[Difference] = []
    memo: Mapping[str, Any] = {}
    host, budget, told, asked = None, 0, 0, 0
    last = None
    for point in run.points:
        if briefing.has_started and last and (question := _question(run, last, point)):
            if host is None or budgets.get(point.index, budget) != budget:
                budget, told = budgets.get(point.index, run.facts["budget"]), 0
                problem = replace(now.problem, budget=budget)
                host = LocalHost(
                    PolicyRecipe(kind, problem, settings, now.campaign.seed, now.campaign.policy.screen)
                )
            asked += 1
            settled: list[object] = [{}] if question == "recommend_map" else []
            try:
                answer = host.answer(briefing.observations[told:], question, *settled)
            except Exception as error:
                reason = f"the policy fails, and is asked no further: {type(error).__name__}: {error}"
                return asked, [*differences, Difference(point.index, point.started_s, reason)]
            told = len(briefing.observations)
            if question == "ask":
                memo, change = answer.memo, _other_proposal(now, point, answer)
            elif question == "recommend_map":
                change = _other_map(now, point, answer)
            else:
                change = _other_recommendation(now, run.points[: point.index + 1], answer)
            if change:
                differences.append(Difference(point.index, point.started_s, change))
        last = point if point.rechecks is None else last
        briefing.add(replace(point, memo=memo) if own_memos and point.kind is Kind.SEARCH else point)
    return asked, differences


def _question(run: Run, last: Point, point: Point) -> Question | None:
    """What the policy was asked for a point. One that was cut short is measured again without asking."""
    if point.kind is Kind.SEARCH:
        again = last.needs_retry and last.kind is Kind.SEARCH and SUGGESTED not in last.remarks
        return None if again or {SUGGESTED, BASE} & point.remarks.keys() else "ask"
    if point.kind is Kind.CONFIRM and point.rechecks is None and last.costs_budget:
        if CHOSEN in point.remarks or rests_on_carried(run.points[: point.index]):
            return None  # A user chose it, or it was predicted.
        return "recommend_map" if point.conditions else "recommend"
    return None


def _budgets(run: Run) -> dict[int, int]:
    """The budget at each point. A policy may plan by it, and `resume --budget` changes it."""
    ends = (event.details for event in run.events if event.name == "point" and "spent" in event.details)
    return {it["index"]: int(it["spent"].partition("/")[2]) for it in ends}


def _other_proposal(now: OfflinePlan, point: Point, proposal: Proposal) -> str | None:
    if proposal.refusal and point.status is not Status.REJECTED:
        return f"its proposal is refused: {proposal.refusal}"
    if screen.is_refusal(point.remarks) and not proposal.refusal:
        return f"a proposal is measured where one was refused: {now.guard.describe(proposal.x)}"
    change = _other_choice(now, point, proposal.x)
    verdict = proposal.remarks.get(screen.REMARK)
    return f"{change}; {verdict}" if change and verdict else change


def _other_choice(now: OfflinePlan, point: Point, x: Array) -> str | None:
    logged = now.guard.vector(point.setpoints)
    try:
        choices = [x, now.guard.admit(x)]
    except Refusal as refusal:
        return None if point.status is Status.REJECTED else f"its proposal is refused: {refusal}"
    return (
        None
        if any(are_same(now, logged, it) for it in choices)
        else describe_changes(now, logged, choices[1])
    )


def _other_map(now: OfflinePlan, point: Point, choices: Sequence[CellChoice]) -> str | None:
    """The first confirmation is of one cell, and stands for the map."""
    cells = zip(now.campaign.cells, choices, strict=True)
    if (x := next((it.x for cell, it in cells if cell == point.conditions), None)) is None:
        return "it recommends nothing for this cell"
    change = _other_choice(now, point, x)
    return change and f"it recommends {change}"


def _other_recommendation(now: OfflinePlan, points: Sequence[Point], ranking: Sequence[Array]) -> str | None:
    """The last of the `points` is the first confirmation. What met a limit is passed over."""
    refuted = beyond_limits(points[:-1])
    for x in ranking:
        with contextlib.suppress(Refusal):
            if now.guard.named(now.guard.admit(x)) not in refuted:
                change = _other_choice(now, points[-1], x)
                return change and f"it recommends {change}"
    return "it recommends nothing"
