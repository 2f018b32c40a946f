"""The whole engine in the steady state."""

import math
from collections.abc import Mapping

from simulators.engine.air import STOICHIOMETRIC, Breath, breathe, residual_share
from simulators.engine.cylinder import HEATING_VALUE, Cycle, Cylinder
from simulators.engine.design import CYLINDERS, Design
from simulators.engine.mixture import Burn, burn
from simulators.model import Input, Output

_PORT_WALL_K = 620.0
_FIRST_GUESS_K = 1120.0
_LEAST_BMEP_BAR, _LEAST_EFFICIENCY = 0.5, 0.1
"""Where the engine is being motored, BSFC is reckoned on the lower of these."""

_INPUTS = {
    "throttle": Input(0, 100, 30, "%", lag_s=0.1),
    "wastegate": Input(0, 100, 100, "%", lag_s=0.2),
    "spark": Input(-15, 55, 15, "°BTDC", lag_s=0.02),
    "cam": Input(-20, 50, 10, "°CA", lag_s=0.2),
    "soi": Input(200, 360, 290, "°BTDC", lag_s=0.02),
    "lam": Input(0.65, 1.3, 0.9, lag_s=0.15),
    "speed": Input(800, 6500, 3500, "rpm", lag_s=0.2),
}


class Engine:
    """One engine of the family. Variant 0 is the nominal one."""

    def __init__(self, variant: int = 0) -> None:
        self.design = self.design_of(variant)
        self.inputs = _INPUTS
        self.outputs = {
            "bsfc": Output("g/kWh", lag_s=1.0, relative_noise=0.02, drifts=True),
            "t_exh": Output("°C", lag_s=self.design.thermal_lag_s, noise=1.0),
            "p_max": Output("bar", lag_s=0.4, relative_noise=0.008),
            "ca50": Output("°ATDC", lag_s=0.2, noise=0.6),
            "bmep": Output("bar", lag_s=0.5, noise=0.05, relative_noise=0.005),
            "knock": Output("", lag_s=0.4, relative_noise=0.015),
            "cov": Output("%", lag_s=1.0, relative_noise=0.05),
            "nox": Output("ppm", lag_s=2.0, relative_noise=0.03),
        }
        self._cylinder = Cylinder(self.design)

    @staticmethod
    def design_of(variant: int) -> Design:
        return Design.of_variant(variant)

    def steady(self, setpoints: Mapping[str, float]) -> dict[str, float]:
        design = self.design
        throttle, wastegate, spark, cam, soi, lam, speed = (
            setpoints.get(name, it.default) for name, it in _INPUTS.items()
        )
        cam -= design.cam_offset_deg
        exhaust_k = _FIRST_GUESS_K
        for _ in range(2):  # The exhaust's heat drives the turbine, which changes the charge.
            breath = breathe(design, speed, throttle, wastegate, cam, lam, exhaust_k)
            residual = residual_share(design, breath, speed, cam)
            flame = burn(design, speed, spark, soi, lam, residual)
            cycle = self._cylinder.cycle(breath, flame, speed, spark, cam, lam, residual)
            exhaust_k = self._after_port(cycle.blowdown_k, breath)

        bmep_bar = self._brake_bar(cycle, breath, speed)
        fuel_kg_s = breath.air_kg_s / (STOICHIOMETRIC * lam)
        kw_per_bar = 100 * CYLINDERS * design.swept_m3 * speed / 120
        least_bar = min(_LEAST_BMEP_BAR, _LEAST_EFFICIENCY * fuel_kg_s * HEATING_VALUE / 1e3 / kw_per_bar)
        power_kw = kw_per_bar * least_bar * (1 + math.log1p(math.exp(bmep_bar / least_bar - 1)))
        return {
            "bsfc": fuel_kg_s * 3.6e6 / power_kw,
            "t_exh": exhaust_k - 273.15,
            "p_max": cycle.peak_pa / 1e5,
            "ca50": cycle.ca50_deg,
            "bmep": bmep_bar,
            "knock": cycle.knock,
            "cov": flame.cov_percent,
            "nox": _nox_ppm(cycle, flame, speed),
        }

    def _after_port(self, blowdown_k: float, breath: Breath) -> float:
        """A slow stream has more time to cool."""
        cooling = 0.10 * self.design.port_cooling_factor * (0.08 / breath.air_kg_s) ** 0.4
        return _PORT_WALL_K + (blowdown_k - _PORT_WALL_K) * math.exp(-cooling)

    def _brake_bar(self, cycle: Cycle, breath: Breath, speed: float) -> float:
        """Indicated, less pumping, less friction as Chen and Flynn have it."""
        piston_m_s = 2 * self.design.stroke_m * speed / 60
        pumping_bar = (breath.exhaust_pa - breath.manifold_pa) / 1e5 + 0.0012 * piston_m_s**2
        friction_bar = 0.3 + 0.005 * cycle.peak_pa / 1e5 + 0.02 * piston_m_s + 0.0018 * piston_m_s**2
        return (
            cycle.work_j / self.design.swept_m3 / 1e5
            - pumping_bar
            - self.design.friction_factor * friction_bar
        )


def _nox_ppm(cycle: Cycle, flame: Burn, speed: float) -> float:
    """Zeldovich's mechanism: NO climbs toward its equilibrium for as long as the gas stays hot."""
    equilibrium = (
        16_000 * math.sqrt(flame.spare_oxygen + 1e-4) * math.exp(10_900 * (1 / 2700 - 1 / cycle.flame_k))
    )
    exposure = (
        3000 / speed * math.sqrt(cycle.peak_pa / 70e5) * math.exp(38_000 * (1 / 2600 - 1 / cycle.flame_k))
    )
    return equilibrium * (1 - math.exp(-exposure))
