"""A campaign checked against its drivers and its policy."""

from controller.plan.loading import load_plan
from controller.plan.plan import (
    BenchPlan,
    Plan,
    PolicyRecipe,
    Station,
    bench_plan_of,
    choose_policy,
    driver_of,
    job_of,
    make_plan,
    plan_of,
    policy_recipe,
    station_of,
)

__all__ = [
    "BenchPlan",
    "Plan",
    "PolicyRecipe",
    "Station",
    "bench_plan_of",
    "choose_policy",
    "driver_of",
    "job_of",
    "load_plan",
    "make_plan",
    "plan_of",
    "policy_recipe",
    "station_of",
]
