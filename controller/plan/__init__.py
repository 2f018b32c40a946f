"""A campaign checked against its drivers and its policy."""

from controller.plan.plan import (
    Plan,
    PolicyRecipe,
    Station,
    choose_policy,
    job_of,
    load_plan,
    make_plan,
    plan_of,
    policy_recipe,
    station_of,
)

__all__ = [
    "Plan",
    "PolicyRecipe",
    "Station",
    "choose_policy",
    "job_of",
    "load_plan",
    "make_plan",
    "plan_of",
    "policy_recipe",
    "station_of",
]
