"""A map, one cell to a row."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

from controller.journal.records import Interval
from controller.results.gain import Gain
from controller.results.maps import CellState, MapCell
from controller.results.run import Run
from controller.results.summary import summary_of
from drivers.files.errors import InputError
from dynotune.presenting.exports.sheets import interval_columns, sheet
from dynotune.presenting.views.cells import loss_of, reading_of, requirements, setting_of

Column = Callable[[MapCell], object]


def map_as_csv(run: Run) -> str:
    """Raises `InputError`."""
    if not run.campaign.conditions:
        raise InputError(
            f"{run.folder} is no map, since its campaign has no [conditions]; "
            "--format csv gives its points, and --format dcm its calibration"
        )
    if not run.campaign.budget:
        raise InputError(f"{run.folder} has only measured a plan; take its points with --format csv")
    return sheet(_columns(run), run.map())


def _columns(run: Run) -> Iterator[tuple[str, Column]]:
    def condition(name: str) -> Column:
        return lambda cell: cell.conditions[name]

    def setting(name: str) -> Column:
        """A cell that is not calibrated keeps its base, so that the file can be the next base."""
        actuator = campaign.actuators[name]
        return lambda cell: (
            actuator.safe_at(cell.conditions)
            if actuator.base and not cell.calibration
            else setting_of(cell, name)
        )

    def measured(column: Column) -> Column:
        return lambda cell: None if cell.state is CellState.PREDICTED else column(cell)

    def of_gain(value: Callable[[Gain], object]) -> Column:
        return lambda cell: (gain := found[tuple(cell.conditions.values())]) and value(gain)

    campaign = run.campaign
    yield from ((name, condition(name)) for name in campaign.conditions)
    yield from ((name, setting(name)) for name in campaign.actuators)
    yield from ((name, measured(partial(reading_of, channel=name))) for name in run.channels)
    yield from ((f"{it.channel}_{it.kind}_margin", measured(it.margin)) for it in requirements(campaign))
    for name in campaign.channels if "prediction" in run.facts else ():
        yield from interval_columns(name, _predicted)
    if campaign.base:
        objective = next(iter(campaign.objectives))
        found = {
            tuple(cell.values()): it for cell, it in zip(campaign.cells, summary_of(run).gains, strict=True)
        }
        yield f"{objective}_base", of_gain(lambda it: it.base.measured[objective])
        yield "gain", of_gain(lambda it: it.amount)
        yield "gain_percent", of_gain(lambda it: it.percent)
    if campaign.cycle_tables:
        weights = {
            tuple(cell.values()): it for cell, it in zip(campaign.cells, campaign.weights, strict=True)
        }
        yield "weight", lambda cell: weights[tuple(cell.conditions.values())]
    yield "smoothing_loss", loss_of
    yield "state", lambda cell: cell.state
    yield "reason", lambda cell: cell.reason


def _predicted(cell: MapCell) -> Mapping[str, Interval]:
    return cell.calibration.predicted if cell.calibration else {}
