"""Asks the policy, from a distance at which its slowness or its crash cannot delay a guard."""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from controller.agenda.hosts import Host, LocalHost, Question, WorkerHost
from controller.errors import Halt, Interrupted
from controller.journal.recorder import Recorder
from controller.plan import Plan
from controller.results.predicted_front import PredictedFront
from policies.models import outliers
from policies.problem import Array, CellChoice, Observation, Proposal


class Planner:
    """A policy that fails or hangs is replaced by a new one, told the same, up to `retries` times."""

    def __init__(self, plan: Plan, recorder: Recorder) -> None:
        self._plan = plan
        self._recorder = recorder
        self._thread = ThreadPoolExecutor(1, "policy")
        self._host: Host | None = None
        self._told = 0
        self._check_works = True

    async def ask(self, observations: Sequence[Observation]) -> Proposal:
        proposal: Proposal = await self._put("ask", observations)
        return proposal

    async def recommend(self, observations: Sequence[Observation]) -> list[Array]:
        ranking: list[Array] = await self._put("recommend", observations)
        return ranking

    async def predict(self, observations: Sequence[Observation]) -> list[Array]:
        ranking: list[Array] = await self._put("predict", observations)
        return ranking

    async def recommend_map(
        self, observations: Sequence[Observation], settled: Mapping[int, Array]
    ) -> list[CellChoice]:
        choices: list[CellChoice] = await self._put("recommend_map", observations, settled)
        return choices

    async def front(self, observations: Sequence[Observation]) -> PredictedFront:
        found: PredictedFront = await self._put("front", observations)
        return found

    async def reason_to_stop(self, observations: Sequence[Observation], within: float) -> str:
        """Empty while the search should go on."""
        reason: str = await self._put("reason_to_stop", observations, within)
        return reason

    async def doubt(self, observations: Sequence[Observation]) -> outliers.Doubt | None:
        """The outlier check is only a help. If it keeps failing, the session goes on without it."""
        doubt: outliers.Doubt | None = None
        if self._check_works:
            try:
                doubt = await self._put("doubt", observations)
            except Halt as failure:
                self._check_works = False
                self._recorder.event("no more rechecks of outliers", logging.WARNING, reason=str(failure))
        return doubt

    async def warning(self, observations: Sequence[Observation], x: Array) -> str | None:
        """What the screen has against an operator's setpoints."""
        if not self._plan.policy.is_screened:
            return None
        try:
            warning: str | None = await self._put("warn", observations, x)
        except Halt as failure:
            return f"nothing is known of its risk, since {failure}"
        return warning

    def start(self) -> Host:
        """Have the policy ready. Called before the bench connects, since starting a process takes a while."""
        if self._host is None:
            self._host = (WorkerHost if self._plan.isolates_policy else LocalHost)(self._plan.policy)
            self._told = 0
        return self._host

    async def close(self) -> None:
        if host := self._host:
            self._host = None
            await asyncio.get_running_loop().run_in_executor(None, host.close)

    async def _put(self, question: Question, observations: Sequence[Observation], *about: Any) -> Any:
        campaign, loop = self._plan.campaign, asyncio.get_running_loop()
        who = {"doubt": "outlier screen", "warn": "screen"}.get(question, "policy")
        for _ in range(campaign.measure.retries + 1):
            try:
                host = self.start()
                news, self._told = observations[self._told :], len(observations)
                answer = loop.run_in_executor(self._thread, host.answer, news, question, *about)
                # If an alarm ends the wait, the policy must still hear the news, and its answer is dropped.
                answer.add_done_callback(lambda done: done.cancelled() or done.exception())
                return await asyncio.wait_for(asyncio.shield(answer), campaign.policy.timeout_s)
            except Interrupted:
                raise
            except TimeoutError:
                reason = f"no answer within policy.timeout_s = {campaign.policy.timeout_s:g}"
            except (Exception, SystemExit) as error:
                reason = str(error) if isinstance(error, Halt) else f"{type(error).__name__}: {error}"
            self._recorder.event(f"{who} failed", logging.WARNING, reason=reason)
            await self.close()
        raise Halt(f"the {who} failed: {reason}")
