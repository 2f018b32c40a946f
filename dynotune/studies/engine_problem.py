"""A campaign on the simulated engine, in a study. The engine jumps to each point and is read once settled."""

import math
from collections.abc import Mapping
from functools import cache

import numpy as np
from pydantic import NonNegativeInt

from controller.campaign import Campaign, tables
from controller.plan import Plan, plan_of
from drivers.files.errors import InputError
from dynotune import templates
from dynotune.studies import measures
from dynotune.studies.function_search import Reading, search
from dynotune.studies.trial import ProblemTable, Progress, Trial
from policies.problem import Array
from simulators.driver import SimulatorDriver
from simulators.engine import Engine
from simulators.optimum import true_optimum


class EngineProblem(ProblemTable):
    """`campaign` is a file, by default the `engine` template. Without a `variant`, each seed has its own."""

    campaign: str | None = None
    variant: NonNegativeInt | None = None
    reference_point: list[float] | None = None

    def check(self, trial: Trial) -> Mapping[str, float]:
        return {name: it.sign for name, it in self._measures(*self._prepare(trial)).items()}

    def run(self, trial: Trial) -> Progress:
        plan, driver = self._prepare(trial)
        engine, channels, truth = Engine(driver.variant), plan.campaign.channels, []
        floor, share = np.array(
            [(engine.outputs[it].noise, engine.outputs[it].relative_noise) for it in channels]
        ).T
        samples = max(plan.campaign.measure.average_s * driver.rate_hz, 1)
        rng = np.random.default_rng(np.random.SeedSequence(trial.seed).spawn(1)[0])

        def measure(x: Array) -> Reading:
            outputs = engine.steady(driver.fixed | plan.guard.named(x))
            truth.append(np.array([outputs[name] for name in channels]))
            sem = driver.noise * (floor + share * np.abs(truth[-1])) / math.sqrt(samples)
            return rng.normal(truth[-1], sem), sem

        search(plan.policy, plan.guard, measure, first=plan.guard.safe)
        return measures.progress(self._measures(plan, driver), np.array(truth))

    def _prepare(self, trial: Trial) -> tuple[Plan, SimulatorDriver]:
        try:
            text = (
                tables.read_text(trial.folder / self.campaign) if self.campaign else templates.read("engine")
            )
            ours = {"budget": trial.budget, "seed": trial.seed, "policy": {}}
            table = tables.parse(text) | ours
            campaign = tables.validate(Campaign, table)
        except InputError as error:
            raise InputError(f"campaign: {self.campaign}: {error}") from error
        (name, bench), *others = campaign.bench.items()
        engine = bench.get("driver") == "simulator" and bench.get("model", "engine") == "engine"
        if others or not engine or campaign.conditions:
            raise InputError(
                f"campaign: {self.campaign} must have the simulated engine alone, and no conditions"
            )
        bench = bench | {"variant": trial.seed if self.variant is None else self.variant}
        plan = plan_of(
            tables.validate(Campaign, table | {"policy": trial.policy, "bench": {name: bench}}), trial.folder
        )
        driver = plan.stations[0].driver
        assert isinstance(driver, SimulatorDriver)
        return plan, driver

    def _measures(self, plan: Plan, driver: SimulatorDriver) -> dict[str, measures.Measure]:
        campaign, problem = plan.campaign, plan.policy.problem
        general = measures.general(problem, self.reference_point)
        if list(campaign.objectives.items()) != [("bsfc", "minimize")]:
            return general

        @cache
        def least() -> float:
            box = {name: (it.min, it.max) for name, it in campaign.actuators.items()}
            bounds = dict.fromkeys(campaign.channels, (-math.inf, math.inf))
            for name, it in (*campaign.constraints.items(), *campaign.limits.items()):
                bounds[name] = (max(bounds[name][0], it.lower), min(bounds[name][1], it.upper))
            optimum = true_optimum(Engine(driver.variant), "bsfc", box, bounds, driver.fixed)
            return optimum.outputs["bsfc"] if optimum else math.nan

        return {
            "gap_percent": measures.on_front(problem, lambda it: 100 * (it[0, 0] / least() - 1))
        } | general
