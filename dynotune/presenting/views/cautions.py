"""What to beware of in a result, in words."""

from collections.abc import Iterator

from controller.results import maps
from controller.results.run import Run
from controller.results.summary import Summary

IN_DOUBT = "A limit tripped there later, and it is not known whether these settings were the cause."


def describe_range_ends(run: Run, summary: Summary) -> Iterator[str]:
    for it in summary.range_ends:
        side, around = "upper" if it.is_upper else "lower", run.campaign.actuators[it.actuator].around
        end = f"around (base {around[it.is_upper]:+g})" if around and it.is_around else "its range"
        where = f" in {len(it.cells)} of {len(summary.cells)} cells" * bool(summary.cells)
        if summary.cells and len(it.cells) == 1:
            where = f" at {maps.describe(it.cells[0])}"
        yield f"{it.actuator} is at the {side} end of {end}{where}. A wider range might do better."
