"""A cycle's totals in words, for every view."""

from collections.abc import Iterator

from controller.campaign import Campaign
from controller.campaign.cycle import WeightedCycle
from controller.results import maps
from controller.results.cycle import CycleResult
from controller.results.maps import CellState
from controller.results.run import Run
from controller.results.totals import CLEAR_SIGMAS, Estimate, missed

COLUMNS = ("", "Weighted mean", "Asked", "Margin", "With the base")
_SOURCES = {
    CellState.CONFIRMED: "Measured with the final settings; ± is the standard error of those readings.",
    CellState.PREDICTED: "Predicted by the models, and not measured; ± is a standard deviation.",
    CellState.PROVISIONAL: (
        "Provisional: from each cell's best reading so far, whatever it does to the cycle's constraints."
    ),
}


def describe_source(result: CycleResult) -> str:
    return _SOURCES.get(result.state, "No cell of the cycle has a calibration.")


def title(cycle: WeightedCycle) -> str:
    return f"Cycle {cycle.name}".rstrip()


def unit_of(run: Run, cycle: WeightedCycle, channel: str) -> str:
    cap = cycle.caps.get(channel)
    return cap.unit if cap and cap.per else run.units.get(channel, "")


def describe_total(run: Run, cycle: WeightedCycle, channel: str, total: Estimate) -> str:
    error = "" if total.sem is None else f" ± {total.sem:.2g}"
    return f"{total.mean:.5g}{error} {unit_of(run, cycle, channel)}".rstrip()


def rows(run: Run, result: CycleResult) -> Iterator[tuple[str, ...]]:
    """Under `COLUMNS`, in the order of the totals."""
    cycle, mark = result.cycle, "~" * (result.state is CellState.PREDICTED)
    for name, total in result.totals.items():
        asked, margin, base = str(run.campaign.objectives.get(name, "")), "", ""
        if bounds := cycle.caps.get(name):
            room = bounds.margin(total.mean)
            asked, margin = str(bounds), f"{'MISSED by ' * (room < 0)}{mark}{abs(room):.3g}"
        if before := result.base.get(name):
            change = (
                f" (now {100 * (total.mean - before.mean) / abs(before.mean):+.2f} %)" if before.mean else ""
            )
            base = describe_total(run, cycle, name, before) + change
        yield cycle.name_of(name), mark + describe_total(run, cycle, name, total), asked, margin, base


def doubts(run: Run, result: CycleResult) -> Iterator[str]:
    """What somebody who ships the map has to know."""
    cycle = result.cycle
    if result.totals and result.covered < 1:
        yield f"The totals leave out cells with {100 * (1 - result.covered):.3g} % of {cycle.title}'s weight."
    if result.state is CellState.PROVISIONAL and run.state.is_live:
        return
    for name in missed(cycle, result.totals, CLEAR_SIGMAS):
        what, total = cycle.describe(name), describe_total(run, cycle, name, result.totals[name])
        if name in result.missed:
            who = f"THE CYCLE {cycle.name}".rstrip()
            yield f"{who} MISSES ITS CONSTRAINT: the {what} is {total}, and is to be {cycle.caps[name]}."
        else:
            whose = f"T{cycle.title[1:]}'s"
            yield f"{whose} {what}, {total}, is within the noise of its bound, {cycle.caps[name]}."


def plan_rows(campaign: Campaign, cycle: WeightedCycle) -> Iterator[tuple[str]]:
    """What `check` says."""
    weights, table = cycle.weights, cycle.table
    assert table is not None
    heaviest = max(range(len(weights)), key=weights.__getitem__)
    count, source = sum(map(bool, weights)), f" from {table.trace}" * bool(table.trace)
    most = f"{100 * max(weights):.3g} %, at {maps.describe(campaign.cells[heaviest])}"
    yield (f"{count} cell(s) have a weight{source}; the most is {most}.",)
    for name, cap in cycle.caps.items():
        yield (f"The {'' if cap.per else 'weighted '}{cycle.describe(name)} is to be {cap}.",)
    if not table.weight:
        yield ("It has no share in the objective.",)
    yield from ((note,) for note in (cycle.time_shares.notes if cycle.time_shares else ()))
