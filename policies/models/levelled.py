"""A channel over the cells of a map, less a level for each cell.

A fuel flow differs tenfold between cells, and the actuators change it by a few percent. A model of the
readings as they are spends itself on the first, and this one sees only the second.
"""

from dataclasses import dataclass

import numpy as np

from policies.models import gp
from policies.models.evidence import Evidence, one_hot
from policies.models.surrogate import COLD_STEPS, ROUGH_NOISE, AdditiveModel
from policies.models.warping import Warp, log_warp, straight_warp
from policies.problem import Array, Mask

SAME_CELL = 1e-6
LEVEL_SD = 2.0
"""A cell's mean reading is only near its level, since each cell is measured at other settings."""


@dataclass(frozen=True, eq=False)
class LevelledModel:
    """It speaks only of the cells that it `knows`. Its distributions are normal in the warped values."""

    process: gp.GaussianProcess
    warp: Warp
    is_condition: Mask
    cells: Array
    """(cells, conditions), in the unit cube."""
    levels: Array
    scale: float
    """Of the warped values within a cell."""
    choices: dict[int, int]

    @classmethod
    def fitted(cls, evidence: Evidence, channel: int, is_condition: Mask) -> "LevelledModel":
        """With the logarithm, or without if that is likelier. Raises `LinAlgError`."""
        rows = evidence.rows(np.flatnonzero(np.isfinite(evidence.y[:, channel])))
        y, sem = rows.y[:, channel], rows.sem[:, channel]
        cells, cell_of = np.unique(rows.x[:, is_condition].round(7), axis=0, return_inverse=True)
        counts, choices = np.bincount(cell_of), dict(rows.choices)

        def with_warp(warp: Warp) -> tuple[float, LevelledModel]:
            levels = np.bincount(cell_of, warp(y)) / counts
            within = warp(y) - levels[cell_of]
            scale = float(np.sqrt(within @ within / max(len(y) - len(cells), 1))) or 1e-3
            slopes = warp.slope(y) / scale
            inputs, features = _terms(rows.x, np.eye(len(cells))[cell_of], choices)
            data = gp.Data(
                inputs, within / scale, features, (sem * slopes) ** 2 + ROUGH_NOISE**2 * rows.rough
            )
            prior = gp.Prior.of(inputs.shape[1])
            process = gp.fit(gp.condition(data, prior, None, gp.AdditiveProcess), prior, COLD_STEPS)
            model = cls(process, warp, is_condition, cells, levels, scale, choices)
            return process.log_likelihood + float(np.log(slopes).sum()), model

        return max(map(with_warp, {log_warp(y): None, straight_warp(y): None}), key=lambda it: it[0])[1]

    def knows(self, u: Array) -> Mask:
        return np.asarray(self._is_in(u).any(axis=1))

    def predict(self, u: Array) -> tuple[Array, Array]:
        """The warped mean and standard deviation of the true value."""
        is_in = self._is_in(u)
        mean, sd = self.process.predict(*_terms(u, is_in.astype(np.float64), self.choices))
        return is_in @ self.levels + self.scale * mean, self.scale * sd

    @property
    def reading_sd(self) -> float:
        """The warped scatter of a typical reading."""
        return self.scale * float(np.sqrt(self.process.noise + np.median(self.process.data.noise)))

    def _is_in(self, u: Array) -> Mask:
        return np.asarray((np.abs(u[:, None, self.is_condition] - self.cells) < SAME_CELL).all(axis=2))


def _terms(u: Array, is_in: Array, choices: dict[int, int]) -> tuple[Array, Array]:
    inputs, features = AdditiveModel.terms(one_hot(u, choices))
    return inputs, np.hstack([LEVEL_SD * is_in, features])
