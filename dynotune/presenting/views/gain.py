"""The gain over the base, in words."""

from collections.abc import Iterator, Sequence

from controller.journal.records import BASE
from controller.results import maps
from controller.results.gain import Gain
from controller.results.maps import MapCell
from controller.results.run import Run
from controller.results.summary import Summary


def percents(found: Sequence[Gain | None]) -> list[float | None]:
    return [it.percent if it else None for it in found]


def describe_basis(summary: Summary) -> str:
    """What the overall gain is a mean of."""
    assert summary.gain is not None
    cells = f"{summary.gain.cells} of {len(summary.gains)} cells"
    whose = "cycle's" if len(summary.cycles) == 1 else "cycles'"
    return f"in the {whose} weighted mean of {cells}" if summary.cycles else f"on average over {cells}"


def describe_gain(run: Run, summary: Summary) -> str:
    """Nothing, while there is no overall gain."""
    if not (gain := summary.gain):
        return ""
    objective, found = next(iter(run.campaign.objectives)), summary.gains
    error, side = f" ± {gain.sem:.2f}" if gain.sem else "", "worse" if gain.percent < 0 else "better"
    text = f"{objective} is {abs(gain.percent):.2f}{error} % {side} than with the base"
    if len(found) > 1:
        known = [it for it in percents(found) if it is not None]
        text += f", {describe_basis(summary)} ({min(known):+.2f} to {max(known):+.2f} %)"
    if not gain.is_back_to_back:
        text += ". The base was measured earlier, so this includes any drift since"
    if missed := sum(not it.is_base_feasible for it in found if it and it.percent is not None):
        where = f" in {missed} of them" * (len(found) > 1)
        text += f". The base missed a constraint{where}, which the calibration meets"
    return " ".join([f"{text}.", *describe_other_objectives(run, summary)])


def describe_other_objectives(run: Run, summary: Summary) -> Iterator[str]:
    """On a front, what the gain in the first objective has cost."""
    for whole in (it.whole for it in summary.map_front if it.is_result):
        for name in [*run.campaign.objectives][1:]:
            if (before := whole.base.get(name)) and before.mean:
                change = (
                    100 * run.campaign.sign(name) * (whole.totals[name].mean - before.mean) / abs(before.mean)
                )
                yield f"{name} is {abs(change):.2f} % {'worse' if change > 0 else 'better'}."


def describe_bad_bases(run: Run, cells: Sequence[MapCell]) -> Iterator[str]:
    """For each cell that keeps a base at which, or on the way to which, a limit was met."""
    kept = [it.conditions for it in cells if not it.calibration]
    for point in run.points:
        if BASE in point.remarks and point.breach and point.conditions in kept:
            yield f"THE BASE MET A LIMIT at or before {maps.describe(point.conditions)}: {point.breach}."
