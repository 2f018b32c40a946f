"""What the model expects of each channel as one actuator moves and the others stay."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from controller import results
from controller.results import Calibrated
from controller.results.run import Run
from dynotune.charts import Axis, Band, Chart, Colour, Dots, Line, Mark
from dynotune.report.blocks import Figure, Section, Text
from dynotune.views.fitting import CannotFit, Fit, fit_run
from dynotune.views.plots import axis_label, bound_rules
from policies.problem import Array, Mask

STEPS = 81
SIGMAS = 1.96
MAX_ACTUATORS = 12
"""For each channel, only so many are drawn: those that move it most."""


@dataclass(frozen=True, eq=False)
class Sweep:
    """One actuator across its range. Predictions are NaN where an interlock forbids the setting."""

    actuator: str
    settings: Array
    predictions: Mapping[str, Array]
    """For each channel, (3, settings): the interval's lower end, the median, and the upper end."""
    feasible: Mask


def section(run: Run) -> Section | None:
    centre = run.best() or results.nearest(run.campaign, run.points)
    if (
        centre is None
        or run.campaign.conditions
        or not run.campaign.actuators.keys() <= centre.setpoints.keys()
    ):
        return None
    try:
        fit = fit_run(run)
    except CannotFit as reason:
        return Section("Effects", [Text(f"Not shown: {reason}.")])
    sweeps = [sweep(run, fit, centre.setpoints, name) for name in run.campaign.actuators]
    text = (
        "Each chart moves one actuator and holds the others at the settings above. The curves are a model's "
        "predictions, not measurements, and far from the measured points they are extrapolation. "
        "A gap is forbidden by an interlock. A channel's charts share one scale, and a curve may leave it."
    )
    if len(sweeps) > MAX_ACTUATORS:
        text += f" Only the {MAX_ACTUATORS} actuators that move a channel most are drawn."
    figures = [_figure(run, fit, centre, sweeps, channel) for channel in run.campaign.channels]
    return Section("Effects", [Text(text), *figures])


def sweep(run: Run, fit: Fit, centre: Mapping[str, float], actuator: str) -> Sweep:
    problem, span = fit.problem, run.campaign.actuators[actuator]
    settings = np.union1d(np.linspace(span.min, span.max, STEPS), [centre[actuator]])
    x = np.tile([float(centre[name]) for name in problem.actuators], (len(settings), 1))
    x[:, problem.actuators.index(actuator)] = settings
    u, permitted = problem.to_unit(x), problem.rules.permits(x) if problem.rules else True
    with np.errstate(all="ignore"):
        predictions = {
            channel: np.where(permitted, [model.quantile(u, it) for it in (-SIGMAS, 0, SIGMAS)], np.nan)
            for channel, model in fit.models.items()
        }
    feasible = np.ones(len(settings), dtype=bool)
    for channel, bounds in (*run.campaign.constraints.items(), *run.campaign.limits.items()):
        median = predictions[channel][1]
        feasible &= (bounds.lower <= median) & (median <= bounds.upper)
    return Sweep(actuator, settings, predictions, feasible)


def _figure(run: Run, fit: Fit, centre: Calibrated, sweeps: Sequence[Sweep], channel: str) -> Figure:
    def swing(it: Sweep) -> float:
        median = it.predictions[channel][1]
        return float(np.fmax.reduce(median) - np.fmin.reduce(median))

    strongest = sorted(sweeps, key=swing, reverse=True)[:MAX_ACTUATORS]
    rules, measured = bound_rules(run.campaign, channel), centre.measured.get(channel, np.nan)
    readings = fit.evidence.y[fit.evidence.sound, fit.problem.channels.index(channel)]
    curves = np.concatenate([it.predictions[channel] for it in strongest], axis=1)
    # Neither a wild extrapolation nor a wide interval may flatten the part that rests on readings.
    shown = _near(_near(curves, curves[1]), readings)
    y = Axis.around(axis_label(run, channel), [*shown.ravel(), measured, *(rule.y for rule in rules)])

    def chart(it: Sweep) -> Chart:
        low, median, high = it.predictions[channel]
        marks: list[Mark] = [
            Band(it.settings, low, high, "95 % interval"),
            Line(it.settings, np.where(it.feasible, median, np.nan), "Predicted feasible"),
            Line(it.settings, median, "" if it.feasible.all() else "Predicted not feasible", dashed=True),
            *rules,
            Dots([centre.setpoints[it.actuator]], [measured], "Measured result", Colour.INK, "diamond"),
        ]
        x = Axis.around(axis_label(run, it.actuator), it.settings)
        return Chart(f"Effect of {it.actuator} on {channel}", x, y, marks, width=320, height=200)

    return Figure(f"Effect on {channel}", [chart(it) for it in sweeps if it in strongest], small=True)


def _near(values: Array, others: Array) -> Array:
    """The values, cut off a little beyond the range of the others."""
    low, high = np.fmin.reduce(others), np.fmax.reduce(others)
    return np.asarray(values.clip(low - 0.2 * (high - low), high + 0.2 * (high - low)))
