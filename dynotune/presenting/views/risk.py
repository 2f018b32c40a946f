"""What the screen has against a suggestion, before the campaign is asked to take it."""

from collections.abc import Mapping

from controller.errors import Refusal
from controller.plan import PolicyRecipe, choose_policy
from controller.results.run import Run
from controller.results.sources import observations_of
from drivers.files.errors import InputError
from dynotune.desk.offline_plan import make_offline_plan


def describe_risk(run: Run, setpoints: Mapping[str, float]) -> str | None:
    """A clause. None also for a point that the guard will refuse, since the campaign then says why."""
    if not run.campaign.policy.screen or not run.campaign.limits:
        return None
    try:
        plan = make_offline_plan(run.facts["campaign"], run.campaign_folder, run.facts)
        x = plan.guard.admit(plan.guard.vector(setpoints))
        kind, settings = choose_policy(plan.campaign, plan.folder)
        recipe = PolicyRecipe(kind, plan.problem, settings, plan.campaign.seed)
        return recipe.forecaster().warning(x, observations_of(run, plan.problem))
    except Refusal:
        return None
    except (InputError, ArithmeticError, ValueError) as error:
        return f"nothing is known of its risk, since {error}"
