from dynotune.commands.arguments import CampaignFile


def check(campaign: CampaignFile) -> None:
    """Validate a campaign file and show its plan, touching no hardware."""
    from controller.plan import load_plan
    from dynotune.summaries import describe_plan

    print(describe_plan(load_plan(campaign)))
    print(f"\n{campaign} is valid.")
