"""A real engine's measurements, smoothed, as a model for the simulated bench.

The logs hold steady points of a 4.5 l hydrogen-diesel engine, from the University of Alberta's data set
(doi 10.5281/zenodo.16902579). They are not part of this project: `DYNOTUNE_H2DF` names the folder that
holds them, as `h2df-*.csv`.
"""

import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np
from scipy.interpolate import RBFInterpolator

from simulators.model import Input, Output

FOLDER = "DYNOTUNE_H2DF"
INPUTS = {
    "diesel_ms": ("mabx_DOImain", 1e3),
    "soi": ("mabx_SOImain", 1),
    "h2_ms": ("mabx_DOI_H2", 1e3),
    "p2m_us": ("mabx_P2M", 1),
}
OUTPUTS = {
    "nox": ("can_NOx_NOx", 1),
    "imep": ("fpga_lastCycle_IMEP", 1e-5),
    "rise": ("fpga_lastCycle_MPRR_new", 1),
    "fuel_kj": ("mabx_Energy_Total_perInjection_kJ", 1),
}
KJ_PER_BAR = 0.1125
"""The work of one cylinder."""
SHARE_OF_ROWS = 0.7


def read_log(log: Path) -> tuple[np.ndarray, np.ndarray]:
    """The inputs and outputs of the rows that have them all."""
    table = np.genfromtxt(log, delimiter=",", names=True)
    x, y = (
        np.column_stack([table[it] * scale for it, scale in names.values()]) for names in (INPUTS, OUTPUTS)
    )
    whole = np.isfinite(np.hstack([x, y])).all(axis=1)
    return x[whole], y[whole]


@cache
def _all_rows() -> tuple[np.ndarray, np.ndarray]:
    if not (logs := sorted(Path(os.environ.get(FOLDER, "")).glob("h2df-*.csv"))):
        raise SystemExit(f"set {FOLDER} to the folder that holds h2df-*.csv")
    x, y = zip(*map(read_log, logs), strict=True)
    return np.vstack(x), np.vstack(y)


class MeasuredEngine:
    """Thin-plate splines through a share of the rows, which the variant draws.

    Averaged over 50 samples, the noise of `imep` and `rise` is 5 % of their spread over the box.
    """

    def __init__(self, variant: int = 0) -> None:
        x, y = _all_rows()
        rows = np.random.default_rng(variant).random(len(x)) < SHARE_OF_ROWS
        lower, middle, upper = np.quantile(x, [0.05, 0.5, 0.95], axis=0)
        self.inputs = {
            name: Input(*values, lag_s=0.1)
            for name, *values in zip(INPUTS, x.min(axis=0), x.max(axis=0), middle, strict=True)
        }
        self.outputs = {
            "nox": Output("ppm", lag_s=2.0, noise=70.0),
            "imep": Output("bar", lag_s=0.5, noise=0.35),
            "rise": Output("bar/°", lag_s=0.4, noise=0.37),
            "efficiency": Output("%", lag_s=1.0, relative_noise=0.02),
        }
        nox, imep, rise, fuel_kj = y[rows].T
        values = np.column_stack([nox, imep, rise, 100 * KJ_PER_BAR * imep / fuel_kj])
        self._extent = upper - lower
        self._spline = RBFInterpolator(x[rows] / self._extent, values, smoothing=1.0)

    def steady(self, setpoints: Mapping[str, float]) -> dict[str, float]:
        x = np.array([[setpoints.get(name, it.default) for name, it in self.inputs.items()]])
        return dict(zip(self.outputs, self._spline(x / self._extent)[0].tolist(), strict=True))
