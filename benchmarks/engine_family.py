"""How hard the gasoline job is across the simulated family: `python -m benchmarks.engine_family`."""

from dataclasses import dataclass

import numpy as np

from benchmarks.engines import campaign_of
from simulators.engine import Engine
from simulators.optimum import Optimum, true_optimum

CAMPAIGN = campaign_of("gasoline")
BOX = {name: (actuator.min, actuator.max) for name, actuator in CAMPAIGN.actuators.items()}
INTERIOR = 0.02
"""An actuator is interior when it is this share of its range from both ends."""


@dataclass(frozen=True)
class Survey:
    """One engine under the job's ranges, constraints and limits."""

    engine: Engine
    optimum: Optimum
    feasible_share: float
    harmful_share: float

    @property
    def interior(self) -> list[str]:
        shares = {
            name: (self.optimum.setpoints[name] - low) / (high - low) for name, (low, high) in BOX.items()
        }
        return [name for name, share in shares.items() if INTERIOR < share < 1 - INTERIOR]

    @property
    def binding(self) -> list[str]:
        outputs = self.optimum.outputs
        return [name for name, it in CAMPAIGN.constraints.items() if it.margin(outputs[name]) < 0.01]


def breaks_a_limit(outputs: dict[str, float]) -> bool:
    return any(limit.margin(outputs[name]) < 0 for name, limit in CAMPAIGN.limits.items())


def survey(variant: int, samples: int) -> Survey:
    engine = Engine(variant)
    bounds = {name: (it.lower, it.upper) for name, it in CAMPAIGN.constraints.items()}
    optimum = true_optimum(engine, "bsfc", BOX, bounds)
    assert optimum is not None, f"engine {variant} has no feasible setting"
    lower, upper = np.array(list(BOX.values())).T
    points = np.random.default_rng(variant).uniform(lower, upper, (samples, len(BOX)))
    outputs = [engine.steady(dict(zip(BOX, point, strict=True))) for point in points.tolist()]
    feasible, harmful = sum(map(CAMPAIGN.is_met_by, outputs)), sum(map(breaks_a_limit, outputs))
    return Survey(engine, optimum, feasible / samples, harmful / samples)


def main() -> None:
    surveys = [survey(variant, 1000) for variant in range(1000, 1020)]
    figures = {
        "best bsfc": [it.optimum.outputs["bsfc"] for it in surveys],
        **{f"best {name}": [it.optimum.setpoints[name] for it in surveys] for name in BOX},
        "interior actuators": [len(it.interior) for it in surveys],
        "% of the box feasible": [100 * it.feasible_share for it in surveys],
        "% of the box beyond a limit": [100 * it.harmful_share for it in surveys],
    }
    print(f"{'':28}{'least':>8}{'median':>8}{'most':>8}")
    for name, values in figures.items():
        print(f"{name:28}" + "".join(f"{value:8.4g}" for value in np.percentile(values, [0, 50, 100])))
    for name in CAMPAIGN.constraints:
        print(f"{name} binds on {sum(name in it.binding for it in surveys)} of {len(surveys)}")
    print(f"some constraint binds on {sum(bool(it.binding) for it in surveys)}")
    kept = [
        CAMPAIGN.is_met_by(host.engine.steady(guest.optimum.setpoints))
        for host in surveys
        for guest in surveys
        if guest is not host
    ]
    print(f"one engine's optimum is feasible on another in {sum(kept)} of {len(kept)} pairs")


if __name__ == "__main__":
    main()
