"""The rows of a trace or a log in which the engine does not run."""

from collections.abc import Mapping

import numpy as np

from controller.campaign.actuators import Actuator, Condition
from controller.campaign.campaign import Campaign
from drivers.files.tables import units
from drivers.files.tables.headings import key
from policies.problem import Array, Mask

ENGINE_SPEEDS = (
    *("engine speed", "engine rpm", "eng speed", "eng spd", "eng rpm", "crank speed", "motordrehzahl"),
    *("nmot", "nmot_w", "n_eng", "n_engine", "Epm_nEng", "rpm", "drehzahl", "dyno speed", "n_dyno", "speed"),
)
"""Names of the engine's speed, with the surest first."""
STOPPED_RPM = 200.0
"""No engine idles below it, but for the largest, which get a quarter of their top speed."""
_NOISE_RPM = 10.0
_SURELY_RPM = 400.0
"""Without a unit, a speed that stays lower may be a vehicle's, or a percentage in which 0 is idle."""


def engine_speed_of(campaign: Campaign) -> str | None:
    """The condition, actuator or channel that is the engine's speed: by its role, its name or its unit."""
    settings: Mapping[str, Actuator | Condition] = {**campaign.conditions, **campaign.actuators}
    free = [it for it in (*settings, *campaign.channel_keys) if it not in settings or not settings[it].role]
    found = [
        *(name for name, it in settings.items() if it.role == "speed"),
        *(name for usual in ENGINE_SPEEDS for name in free if key(name) == key(usual)),
        *(
            name
            for name, it in campaign.conditions.items()
            if name in free and (name in ("n", "N") or units.canonical(it.unit) == "rpm")
        ),
    ]
    return next(iter(found), None)


def stopped_rows(speeds: Array, unit: str, top: float) -> Mask:
    """None, unless the speeds are in rpm. `top` is the highest at which the engine is known to run."""
    stated = units.canonical(unit)
    is_rpm = stated == "rpm" or (not units.is_known(unit) and top >= _SURELY_RPM)
    return np.asarray(is_rpm & (np.abs(speeds) < np.clip(top / 4, _NOISE_RPM, STOPPED_RPM)))
