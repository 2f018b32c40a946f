"""A map, one cell to a row."""

from collections.abc import Callable, Iterator
from functools import partial

from controller.errors import InputError
from controller.results.maps import MapCell
from controller.results.run import Run
from dynotune.exports.sheets import sheet
from dynotune.views.cells import loss_of, reading_of, requirements, setting_of

Column = Callable[[MapCell], object]


def map_as_csv(run: Run) -> str:
    """Raises `InputError`."""
    if not run.campaign.conditions:
        raise InputError(
            f"{run.folder} is no map, since its campaign has no [conditions]; "
            "--format csv gives its points, and --format dcm its calibration"
        )
    return sheet(_columns(run), run.map())


def _columns(run: Run) -> Iterator[tuple[str, Column]]:
    def condition(name: str) -> Column:
        return lambda cell: cell.conditions[name]

    campaign = run.campaign
    yield from ((name, condition(name)) for name in campaign.conditions)
    yield from ((name, partial(setting_of, actuator=name)) for name in campaign.actuators)
    yield from ((name, partial(reading_of, channel=name)) for name in run.channels)
    yield from ((f"{it.channel}_{it.kind}_margin", it.margin) for it in requirements(campaign))
    yield "smoothing_loss", loss_of
    yield "state", lambda cell: cell.state
    yield "reason", lambda cell: cell.reason
