"""The base is the safe value, and an export replaces it. So it has to be what the ECU holds now."""

import math
from collections.abc import Iterator

from controller.campaign import Actuator
from controller.plan.plan import BenchPlan, Station
from drivers.bench import EcuDriver, OwnValues
from drivers.files.errors import InputError

MAX_LISTED = 6


def labels_of(station: Station) -> dict[str, str]:
    """The ECU's parameter for each actuator that this bench writes into one."""
    driver = station.driver
    return dict(driver.labels() if isinstance(driver, EcuDriver) else station.wiring.overwrites)


def bases_in(plan: BenchPlan, ecu: Station) -> Iterator[tuple[str, Actuator]]:
    """The actuators whose base this ECU may hold: all that have one, less those that another ECU takes."""
    elsewhere = {name for it in plan.stations if it is not ecu for name in labels_of(it)}
    return (
        (name, it)
        for name, it in plan.campaign.actuators.items()
        if len(it.bases) == 1 and name not in elsewhere
    )


def check_is_held(name: str, actuator: Actuator, own: OwnValues, bench: str) -> None:
    """Raises `InputError`, which names the nodes that differ."""
    base = actuator.parameter
    assert base is not None
    # An earlier run has left a single value at its safe value, which is the base rounded.
    slack = max(own.rounding, (actuator.resolution or 0) * 0.501 * (not base.axes))
    differing = []
    for place, value in own.nodes.items():
        expected = float(base.at(*place)) if len(place) == len(base.axes) else math.nan
        if not math.isclose(value, expected, rel_tol=1e-4, abs_tol=slack):
            where = f" at {', '.join(f'{it:g}' for it in place)}" if place else ""
            differing.append(f"{value:g}{where} (base: {expected:g})")
    if differing:
        more = f"; and {len(differing) - MAX_LISTED} more" if len(differing) > MAX_LISTED else ""
        raise InputError(
            f"actuators.{name}.base: {base.name} in bench.{bench} is not the base. "
            f"It holds {'; '.join(differing[:MAX_LISTED])}{more}. Nothing was written. "
            "Get the ECU's values with dynotune pull, or load the base into the ECU"
        )
