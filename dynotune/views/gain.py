"""The gain over the base, in words."""

from collections.abc import Iterator, Sequence
from statistics import fmean

from controller.journal.records import BASE
from controller.results import maps
from controller.results.gain import Gain
from controller.results.maps import MapCell
from controller.results.run import Run


def percents(found: Sequence[Gain | None]) -> list[float | None]:
    return [it.percent if it else None for it in found]


def overall(run: Run, found: Sequence[Gain | None]) -> tuple[float, str] | None:
    """The gain in percent, and what it is a mean of. None until a cell has a base and a calibration."""
    campaign = run.campaign
    known = {index: it.percent for index, it in enumerate(found) if it and it.percent is not None}
    if not known:
        return None
    cells = f"{len(known)} of {len(found)} cells"
    if campaign.cycle:
        objective, weights = next(iter(campaign.objectives)), campaign.weights
        shares = [
            weights[at] * abs(it.base.measured[objective])
            for at, it in enumerate(found)
            if it and at in known
        ]
        if any(shares):
            return fmean(known.values(), shares), f"in the cycle's weighted mean of {cells}"
    return fmean(known.values()), f"on average over {cells}"


def describe_gain(run: Run, found: Sequence[Gain | None]) -> str:
    """Nothing, while there is no `overall` gain."""
    if not (gain := overall(run, found)):
        return ""
    objective, (mean, basis) = next(iter(run.campaign.objectives)), gain
    text = f"{objective} is {abs(mean):.2f} % {'worse' if mean < 0 else 'better'} than with the base"
    if len(found) > 1:
        known = [it for it in percents(found) if it is not None]
        text += f", {basis} ({min(known):+.2f} to {max(known):+.2f} %)"
    if missed := sum(not it.is_base_feasible for it in found if it and it.percent is not None):
        where = f" in {missed} of them" * (len(found) > 1)
        text += f". The base missed a constraint{where}, which the calibration meets"
    return f"{text}."


def describe_bad_bases(run: Run, cells: Sequence[MapCell]) -> Iterator[str]:
    """For each cell that keeps a base at which, or on the way to which, a limit was met."""
    kept = [it.conditions for it in cells if not it.calibration]
    for point in run.points:
        if BASE in point.remarks and point.breach and point.conditions in kept:
            yield f"THE BASE MET A LIMIT at or before {maps.describe(point.conditions)}: {point.breach}."
