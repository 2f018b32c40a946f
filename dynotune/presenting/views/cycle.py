"""A cycle's totals in words, for every view."""

from collections.abc import Iterator

from controller.campaign import Campaign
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


def describe_total(run: Run, name: str, total: Estimate) -> str:
    error = "" if total.sem is None else f" ± {total.sem:.2g}"
    return f"{total.mean:.5g}{error} {run.units.get(name, '')}".rstrip()


def rows(run: Run, result: CycleResult) -> Iterator[tuple[str, ...]]:
    """Under `COLUMNS`."""
    campaign, mark = run.campaign, "~" * (result.state is CellState.PREDICTED)
    for name, total in result.totals.items():
        asked, margin, base = str(campaign.objectives.get(name, "")), "", ""
        if bounds := campaign.cycle_constraints.get(name):
            room = bounds.margin(total.mean)
            asked, margin = str(bounds), f"{'MISSED by ' * (room < 0)}{mark}{abs(room):.3g}"
        if before := result.base.get(name):
            change = (
                f" (now {100 * (total.mean - before.mean) / abs(before.mean):+.2f} %)" if before.mean else ""
            )
            base = describe_total(run, name, before) + change
        yield name, mark + describe_total(run, name, total), asked, margin, base


def doubts(run: Run, result: CycleResult) -> Iterator[str]:
    """What somebody who ships the map has to know."""
    campaign = run.campaign
    if result.totals and result.covered < 1:
        yield f"The totals leave out cells with {100 * (1 - result.covered):.3g} % of the cycle's weight."
    if result.state is CellState.PROVISIONAL and run.state.is_live:
        return
    for name in missed(campaign, result.totals, CLEAR_SIGMAS):
        total, bounds = describe_total(run, name, result.totals[name]), campaign.cycle_constraints[name]
        if name in result.missed:
            yield f"THE CYCLE MISSES ITS CONSTRAINT: the mean of {name} is {total}, and is to be {bounds}."
        else:
            yield f"The cycle's mean of {name}, {total}, is within the noise of its bound, {bounds}."


def plan_rows(campaign: Campaign) -> Iterator[tuple[str]]:
    """What `check` says."""
    if campaign.cycle is None:
        return
    weights = campaign.weights
    count = sum(map(bool, weights))
    heaviest = max(range(len(weights)), key=weights.__getitem__)
    where = ", ".join(f"{name} = {value:g}" for name, value in campaign.cells[heaviest].items())
    source = f" from {campaign.cycle.trace}" if campaign.cycle.trace else ""
    yield (f"{count} cell(s) have a weight{source}; the most is {100 * max(weights):.3g} %, at {where}.",)
    yield from (
        (f"The weighted mean of {name} is to be {it}.",) for name, it in campaign.cycle_constraints.items()
    )
    yield from ((note,) for note in (campaign.time_shares.notes if campaign.time_shares else ()))
