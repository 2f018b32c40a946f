"""From injection to flame: how well the fuel mixes, how much of its heat it gives, and how fast."""

import math
from dataclasses import dataclass

from simulators.engine.design import Design


@dataclass(frozen=True)
class Burn:
    """One charge's combustion."""

    released: float
    """The share of the fuel's heating value."""
    duration_deg: float
    """From the spark to the end of the flame."""
    cov_percent: float
    """The cycle-to-cycle scatter of the indicated work."""
    spare_oxygen: float
    """As a share of the air."""


def burn(design: Design, speed: float, spark: float, soi: float, lam: float, residual: float) -> Burn:
    piston_down = (1 - math.cos(math.radians(soi))) / 2
    film = 0.06 * math.exp(-piston_down / (2 * design.spray_reach))
    mixing_ms = (soi - 150) / (0.006 * speed) * math.sqrt(speed / 3000)
    unevenness = 0.015 + 0.55 * math.exp(-mixing_ms / design.mixing_ms)

    # Rich pockets lack oxygen even where the whole is lean: a minimum of 1 and lam, rounded by the spread.
    oxidised = (1 + lam - math.hypot(1 - lam, 1.4 * unevenness)) / 2
    # Fuel without oxygen is cracked to CO and H2, which takes heat from the rest.
    released = (oxidised - 0.30 * (1 - oxidised)) * (1 - film)

    slowing = design.dilution_factor * (4.0 * (lam - 0.88) ** 2 + 2.0 * residual)
    laminar = design.flame_speed_factor * math.exp(-slowing)
    # Turbulence rises almost with speed, so the flame takes only a few more degrees. An early spark
    # meets a cold, thin charge and is slower to start.
    duration_deg = 49.0 * (speed / 3000) ** 0.28 / laminar**0.8 * (1 + 0.004 * (spark - 20))

    # A flame that is still burning far into the expansion is quenched, in some cycles more than others.
    lateness = max(duration_deg - spark, 0.0) / 60
    cov_percent = 0.7 + 0.8 * (duration_deg / 60) ** 4 + 2.2 * lateness**3 + 6 * unevenness
    quenched = 1 - math.exp(-((cov_percent / 20) ** 2))
    return Burn(released * (1 - 0.6 * quenched), duration_deg, cov_percent, (lam - oxidised) / lam)
