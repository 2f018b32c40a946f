"""A run's models, for a notebook."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from controller.results.run import open_run
from drivers.files.errors import InputError
from dynotune.desk.fitting import CannotFit, Fit, fit_logged, fit_run
from dynotune.desk.model_errors import SIGMAS
from policies.problem import Array


class Models:
    """Those that the report and `optimize` use."""

    def __init__(self, fit: Fit, logged: Fit) -> None:
        self._problem, self._models = fit.problem, {**fit.models, **logged.models}

    @property
    def inputs(self) -> tuple[str, ...]:
        """The columns that `predict` needs: the conditions that are sent, and the actuators."""
        return self._problem.actuators

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(self._models)

    def predict(self, table: Mapping[str, Any]) -> dict[str, dict[str, Array]]:
        """For each channel and row, the true `value`, and the `low` and `high` end of its 95 % interval.

        The table is a mapping of columns, such as a DataFrame. A single number serves every row.
        """
        if missing := [it for it in self.inputs if it not in table]:
            raise InputError(
                f"the table has no column {', '.join(missing)}; it needs {', '.join(self.inputs)}"
            )
        try:
            columns = np.broadcast_arrays(*(np.asarray(table[it], dtype=float).ravel() for it in self.inputs))
        except (TypeError, ValueError):
            raise InputError(
                f"{', '.join(self.inputs)} must be columns of numbers, all of one length"
            ) from None
        x = np.column_stack(columns)
        for axis, name in enumerate(self.inputs):
            if not np.isfinite(x[:, axis]).all():
                raise InputError(f"{name} is empty or not finite in row {np.isfinite(x[:, axis]).argmin()}")
            if axis in self._problem.choices and not np.isin(x[:, axis], self._problem.choices[axis]).all():
                raise InputError(
                    f"{name} can only be {', '.join(f'{it:g}' for it in self._problem.choices[axis])}"
                )
        u, ends = self._problem.to_unit(x), {"value": 0.0, "low": -SIGMAS, "high": SIGMAS}
        return {
            name: {key: it.quantile(u, sigmas) for key, sigmas in ends.items()}
            for name, it in self._models.items()
        }


def load_models(run: str | PathLike[str]) -> Models:
    """Fit a model to each channel of a run folder. Raises `InputError`, also if it has too few points."""
    opened = open_run(Path(run))
    try:
        return Models(fit_run(opened), fit_logged(opened))
    except CannotFit as reason:
        raise InputError(f"{run}: {reason}; measure or import more points") from None
