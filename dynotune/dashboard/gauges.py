"""The engine as it is now: each limit channel against its limit, and each actuator's demand and readback."""

import math
from dataclasses import dataclass

import numpy as np

from controller.campaign import Actuator, Bounds
from controller.journal.records import Series
from controller.operator.requests import SILENT_S
from dynotune.charts import Axis, Chart, Dots, Line, Mark
from dynotune.dashboard.feed import WINDOW_S, Moment
from dynotune.report.wording import number
from dynotune.views import plots
from policies.problem import Array

NEAR = 0.05
"""A margin is pointed out below this share of the limit, or of the span between two."""
BUCKETS = 150


@dataclass(frozen=True)
class LimitGauge:
    name: str
    unit: str
    bounds: Bounds
    reading: str
    verdict: str
    tone: str
    chart: Chart


@dataclass(frozen=True)
class ActuatorGauge:
    name: str
    unit: str
    actuator: Actuator
    demand: float | None
    readback: float | None
    flaw: str
    """Why the readback is not to be believed, if it is not."""

    def place(self, value: float) -> str:
        """Along the range."""
        share = (value - self.actuator.min) / (self.actuator.max - self.actuator.min)
        return f"{min(max(share, 0), 1):.1%}"

    def text(self, value: float | None) -> str:
        return steady(value, max(abs(self.actuator.min), abs(self.actuator.max)))


def limit_gauges(moment: Moment) -> list[LimitGauge]:
    def gauge(name: str, bounds: Bounds) -> LimitGauge:
        value, size = _latest(moment, name), max(abs(bounds.min or 0), abs(bounds.max or 0))
        verdict, tone = _judge(moment, name, bounds, size)
        unit = moment.run.units.get(name, "")
        return LimitGauge(name, unit, bounds, steady(value, size), verdict, tone, _chart(moment, name))

    return [gauge(*it) for it in moment.run.campaign.limits.items()]


def actuator_gauges(moment: Moment) -> list[ActuatorGauge]:
    units = moment.run.units
    return [
        ActuatorGauge(
            name, units.get(name, ""), it, moment.demand.get(name), _latest(moment, name), _flaw(moment, name)
        )
        for name, it in moment.run.campaign.driven.items()
    ]


def steady(value: float | None, size: float) -> str:
    """With as many decimals as suit a quantity of this size, so that a live figure does not jump about."""
    if value is None or not 1e-3 <= size < 1e7 or abs(value) >= 1e9:
        return number(value, 4)
    return f"{value:z.{max(3 - math.floor(math.log10(size)), 0)}f}".replace("-", "−")


def _latest(moment: Moment, name: str) -> float | None:
    value = moment.signals[name].values[-1] if name in moment.signals else math.nan
    return float(value) if math.isfinite(value) else None


def _flaw(moment: Moment, name: str) -> str:
    run = moment.run
    if name not in moment.signals:
        return ""
    is_due = run.state.is_live and name in run.facts.get("streamed", ())
    if is_due and moment.ages_s[name] > run.campaign.measure.stale_s + SILENT_S:
        return f"stale for {moment.ages_s[name]:.0f} s"
    return "invalid" if _latest(moment, name) is None else ""


def _judge(moment: Moment, name: str, bounds: Bounds, size: float) -> tuple[str, str]:
    value, live = _latest(moment, name), moment.run.state.is_live
    if flaw := _flaw(moment, name):
        return flaw.capitalize(), "stale"
    if value is None:
        return "No reading", "stale" if live else "past"
    margin, span = bounds.margin(value), bounds.upper - bounds.lower
    if margin < 0:
        verdict, tone = f"Beyond by {steady(-margin, size)}", "bad"
    elif margin < NEAR * (span if math.isfinite(span) else size):
        verdict, tone = f"Near: margin {steady(margin, size)}", "caution"
    else:
        verdict, tone = f"Margin {steady(margin, size)}", ""
    if not live:
        return "Last reading", "past"
    if (age_s := moment.ages_s[name]) > SILENT_S:  # A function gives a value only when it is called.
        return f"{verdict}, read {age_s:.0f} s ago", tone or "past"
    return verdict, tone


def _chart(moment: Moment, name: str) -> Chart:
    rules = plots.bound_rules(moment.run.campaign, name)
    times_s, values = _envelope(moment.signals[name]) if name in moment.signals else (np.empty(0),) * 2
    now_s = max((it.times_s[-1] for it in moment.signals.values()), default=0.0)
    minutes = (times_s - now_s) / 60
    x = Axis("Minutes of bench time", -WINDOW_S / 60, WINDOW_S / 6000, whole=True)
    y = Axis.around(moment.run.units.get(name, ""), [*values, *(rule.y for rule in rules)])
    marks: list[Mark] = [*rules, Line(minutes, values), Dots(minutes[-1:], values[-1:])]
    return Chart(f"{name} against its limit", x, y, marks, height=160)


def _envelope(series: Series) -> tuple[Array, Array]:
    """Few enough samples to draw, with every spike and the last sample among them."""
    if series.values.size <= 2 * BUCKETS:
        return series.times_s, series.values
    buckets = np.floor(series.times_s * (BUCKETS / WINDOW_S))
    starts = [0, *(np.flatnonzero(np.diff(buckets)) + 1)]
    kept = {series.values.size - 1}
    for start, values in zip(starts, np.split(series.values, starts[1:]), strict=True):
        kept |= {start + int(values.argmin()), start + int(values.argmax())}
    return series.times_s[sorted(kept)], series.values[sorted(kept)]
