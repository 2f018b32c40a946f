"""The gasoline engine with a higher compression ratio and poorer fuel, so that knock bounds the spark."""

import math
from collections.abc import Mapping
from dataclasses import replace

from simulators.engine.design import Design
from simulators.engine.engine import Engine
from simulators.model import Output

_ONSET_WIDTH = 0.03
"""In the logarithm of the autoignition integral: the scatter between cycles, which rounds the onset."""
_HOT_SPOT_PER_DEG = 0.02
"""An early spark heats the plug and the valves, which the end gas touches."""
_MISFIRE_COV, _MISFIRE_WIDTH = 8.0, 0.5


class KnockingEngine(Engine):
    """Adds two channels that lie flat and then rise steeply, as a cell's knock and misfire detection do."""

    def __init__(self, variant: int = 0) -> None:
        super().__init__(variant)
        self.outputs |= {
            "knock_peak": Output("bar", lag_s=0.4, noise=0.05, relative_noise=0.12),
            "misfire": Output("%", lag_s=1.0, noise=0.05, relative_noise=0.15),
        }

    @staticmethod
    def design_of(variant: int) -> Design:
        design = Design.of_variant(variant)
        return replace(design, compression_ratio=design.compression_ratio + 1.0, octane=design.octane - 10)

    def steady(self, setpoints: Mapping[str, float]) -> dict[str, float]:
        outputs = super().steady(setpoints)
        spark = setpoints.get("spark", self.inputs["spark"].default)
        past_onset = math.log(outputs["knock"]) + _HOT_SPOT_PER_DEG * (spark - 15)
        excess = _ONSET_WIDTH * math.log1p(math.exp(past_onset / _ONSET_WIDTH))
        return outputs | {
            "knock_peak": 0.2 + 0.001 * outputs["p_max"] + 8 * excess + 30 * excess**2 / (1 + excess),
            "misfire": 0.1 + 50 * (1 + math.tanh((outputs["cov"] - _MISFIRE_COV) / (2 * _MISFIRE_WIDTH))),
        }
