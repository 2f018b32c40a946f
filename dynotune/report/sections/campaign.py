"""The campaign file as it was run."""

from controller.campaign import tables
from controller.results.run import Run
from dynotune.report.blocks import Block, Listing, Section, Text


def section(run: Run) -> Section:
    text = run.facts["campaign"]
    blocks: list[Block] = [Listing(text)]
    if tables.parse(text).get("budget") != run.campaign.budget:
        blocks.insert(0, Text(f"The budget was later changed to {run.campaign.budget}."))
    return Section("Campaign file", blocks, "As it was run")
