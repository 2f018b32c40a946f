"""From injection to heat: the ignition delay, the premixed spike, and the burn that mixing controls."""

import math
from dataclasses import dataclass

from simulators.diesel.air import Charge
from simulators.diesel.design import Design

_POLYTROPIC = 1.36
_POST_SHARE = 0.1
"""Of the fuel, with three injections."""


@dataclass(frozen=True)
class Injection:
    """One cycle's injections: the main one, then a pilot before it, then a post injection too."""

    count: int
    fuel_mg: float
    soi_deg: float
    """Of the main injection, before top dead centre."""
    rail_bar: float
    pilot_mg: float
    gap_ms: float


@dataclass(frozen=True)
class Burn:
    """One cycle's combustion."""

    efficiency: float
    """Gross indicated."""
    ca50_deg: float
    peak_bar: float
    nox_g_kg: float
    """For each kilogram of fuel."""
    smoke_fsn: float
    noise_db: float


def burn(design: Design, charge: Charge, shot: Injection, speed: float, swirl: float) -> Burn:
    deg_per_ms = 0.006 * speed
    pilot_mg = shot.pilot_mg if shot.count >= 2 else 0.0
    post = _POST_SHARE if shot.count >= 3 else 0.0
    pressure = shot.rail_bar / 1000

    # Arrhenius, as Assanis and others fit it. A pilot that burns in time leaves hot gas for the main spray.
    squeeze = _compression(design, 3 - shot.soi_deg)
    gas_k = (charge.kelvin + 30) * squeeze ** (_POLYTROPIC - 1)
    gas_bar = charge.boost_bar * squeeze**_POLYTROPIC
    primed = (1 - math.exp(-pilot_mg / 1.2)) * math.exp(-(math.log(shot.gap_ms / design.pilot_gap_ms) ** 2))
    delay_ms = 0.062 * 52 / design.cetane * (60 / gas_bar) ** 0.7 * math.exp(2100 / gas_k) / charge.oxygen
    delay_ms *= 1 - 0.7 * primed

    # What is injected and mixed during the delay burns at once. The rest burns as fast as it finds air.
    mg_per_ms = 36 * design.nozzle_factor * math.sqrt(pressure)
    premixed = 1 - math.exp(-0.6 * delay_ms * mg_per_ms / shot.fuel_mg)
    matched = math.exp(-1.3 * (swirl - design.matched_swirl * (2000 / speed) ** 0.5) ** 2)
    mixing = pressure**0.4 * matched * charge.oxygen / design.nozzle_factor
    spare_air = 1 - math.exp(-1.6 * max(charge.lam - 0.6, 0.1))
    duration_deg = deg_per_ms * shot.fuel_mg / mg_per_ms
    duration_deg += 24 * (speed / 2000) ** 0.4 * (1 - 0.6 * premixed) / (mixing * spare_air)
    ignition_deg = delay_ms * deg_per_ms - shot.soi_deg
    ca50_deg = ignition_deg + 0.3 * duration_deg

    # Heat that comes late or slowly is expanded less. Heat that comes early, or in a swirl, goes to the wall.
    ideal = 1 - design.compression_ratio ** -(0.31 - 0.06 / max(charge.lam, 1.0))
    phasing = 1 / (1 + 2.6e-4 * (ca50_deg - 3) ** 2 + 2.2e-5 * duration_deg**2)
    wall = design.heat_loss_factor * (0.10 + 0.03 * swirl**2) * math.exp(-ca50_deg / 60)
    wasted = 0.12 * pilot_mg * shot.gap_ms / shot.fuel_mg + 0.08 * post
    burned = 1 - 0.5 * math.exp(-7 * max(charge.lam - 0.8, 0.0))

    # Zeldovich: NO follows the temperature of the stoichiometric flame, which dilution lowers.
    flame_k = (charge.kelvin + 30) * _compression(design, ca50_deg) ** (_POLYTROPIC - 1)
    flame_k = 0.6 * flame_k + 2150 * charge.oxygen**0.8
    nox = 30 * math.exp(42_000 * (1 / 2700 - 1 / flame_k)) * pressure**0.45 * (2000 / speed) ** 0.5
    nox *= spare_air * math.exp(-(ca50_deg - 8) / 40)

    # Hiroyasu: soot forms in the rich core of the spray, and most of it burns again while there is air.
    formed = (1 - 0.7 * premixed) * (1 + 0.09 * pilot_mg) * (shot.fuel_mg / 25) ** 0.5
    oxidised = 4.6 * mixing**0.6 * spare_air * math.exp(-ca50_deg / 150) + 4.0 * design.post_factor * post
    soot = 29 * formed * math.exp(-oxidised)

    # The ear hears the steepest rise of pressure: the premixed spike, and a large pilot's own.
    spike = premixed * shot.fuel_mg * pressure**0.3 * _compression(design, ignition_deg + 4) / 15
    top_bar = charge.boost_bar * design.compression_ratio**_POLYTROPIC
    return Burn(
        efficiency=ideal * phasing * (1 - wall - wasted) * burned,
        ca50_deg=ca50_deg,
        peak_bar=top_bar + 2.6 * shot.fuel_mg / (1 + math.exp((ca50_deg - 7) / 6)),
        nox_g_kg=nox,
        smoke_fsn=10 * (1 - math.exp(-soot / 10)),
        noise_db=72 + 10 * math.log10((4 + spike**2 + (0.9 * pilot_mg) ** 2) * speed / 2000),
    )


def _compression(design: Design, angle_deg: float) -> float:
    """The whole volume over that at an angle from top dead centre."""
    travel = 0.65 * (1 - math.cos(math.radians(min(abs(angle_deg), 90))))
    return design.compression_ratio / (1 + (design.compression_ratio - 1) * travel)
