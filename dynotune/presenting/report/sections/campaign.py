"""The campaign file as it was run."""

from controller.campaign import tables
from controller.results.run import Run
from dynotune.presenting.report.blocks import Block, Listing, Row, Section, Table, Text
from dynotune.presenting.views.predictions import describe_amendments


def section(run: Run) -> Section:
    text = run.facts["campaign"]
    blocks: list[Block] = [Listing(text)]
    if run.amendments:
        blocks.insert(
            0, Table("Amendments", ["When", "Change"], [Row(it) for it in describe_amendments(run)])
        )
    if tables.parse(text).get("budget") != run.campaign.budget and "prediction" not in run.facts:
        blocks.insert(0, Text(f"The budget was later changed to {run.campaign.budget}."))
    return Section("Campaign file", blocks, "As it was last amended" if run.amendments else "As it was run")
