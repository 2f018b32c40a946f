from dynotune.commands.arguments import CampaignFile
from dynotune.presenting.console.printing import show


def check(campaign: CampaignFile) -> None:
    """Validate a campaign file and show its plan, touching no hardware."""
    from controller.plan import load_plan
    from dynotune.presenting.console.campaign_summary import describe_plan

    show(f"{describe_plan(load_plan(campaign))}\n\n{campaign} is valid.")
