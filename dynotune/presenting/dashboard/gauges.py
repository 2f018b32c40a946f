"""The engine as it is now: each channel against what is asked of it, and each demand and readback."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.campaign import Actuator, Bounds
from controller.journal.records import Series
from controller.operator.requests import SILENT_S
from controller.results import Calibrated
from dynotune.presenting.charts import Axis, Chart, Colour, Line, Mark, Rule
from dynotune.presenting.dashboard.feed import WINDOW_S, Moment
from dynotune.presenting.report.wording import number
from dynotune.presenting.views import plots
from dynotune.presenting.views.margins import NEAR
from dynotune.presenting.views.predictions import plus_minus
from policies.problem import Array

BUCKETS = 150
RECENT_S = 2.0
"""A goal shows the mean of so long, or its verdict would flicker with the noise."""


@dataclass(frozen=True)
class ChannelGauge:
    name: str
    unit: str
    asked: str
    """Its limit, its constraint, or its direction as an objective."""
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


def limit_gauges(moment: Moment) -> list[ChannelGauge]:
    def gauge(name: str, bounds: Bounds) -> ChannelGauge:
        value, size = _latest(moment, name), max(abs(bounds.min or 0), abs(bounds.max or 0))
        verdict, tone = _judge(moment, name, bounds, size)
        unit = moment.run.units.get(name, "")
        chart = _chart(moment, name, plots.bound_rules(moment.run.campaign, name, moment.demand))
        return ChannelGauge(name, unit, f"Limit: {bounds} {unit}", steady(value, size), verdict, tone, chart)

    return [gauge(name, it.at(moment.demand)) for name, it in moment.run.campaign.limits.items()]


def beyond_limits(moment: Moment) -> dict[str, tuple[float, float]]:
    """The latest readings that are, and by how much."""
    return {
        name: (value, -margin)
        for name, limit in moment.run.campaign.limits.items()
        if (value := _latest(moment, name)) is not None
        and (margin := limit.at(moment.demand).margin(value)) < 0
    }


def goal_gauges(moment: Moment, cell: Mapping[str, float], best: Calibrated | None) -> Iterator[ChannelGauge]:
    """The objectives, then the constraints in a map's `cell`. A search may miss these, so none is red."""
    run = moment.run

    def gauge(
        name: str, asked: str, size: float, verdict: str, tone: str, levels: Sequence[float]
    ) -> ChannelGauge:
        value, rules = _recent(moment, name), [Rule(it, "", Colour.AMBER, dashed=True) for it in levels]
        verdict, tone = _with_age(moment, name, verdict, tone)
        chart = replace(_chart(moment, name, rules), width=220, height=36)
        return ChannelGauge(name, run.units.get(name, ""), asked, steady(value, size), verdict, tone, chart)

    for name, goal in run.campaign.objectives.items():
        size = abs(next((it.measured[name] for it in run.points if name in it.measured), 0.0))
        what = ("Predicted" if best and best.predicted else "Best") + " in this cell" * bool(cell)
        record = f"{what}: {steady(best.measured[name], size)}{plus_minus(best, name)}" if best else ""
        lack = "In no cell" if run.campaign.conditions and not cell else "Nothing feasible yet"
        yield gauge(name, goal, size, record or lack * bool(run.campaign.budget), "", [])
    for name, constraint in run.campaign.constraints.items():
        bounds = constraint.at(cell) if cell or not run.campaign.conditions else None
        value = _recent(moment, name)
        levels = [it for it in (bounds.min, bounds.max) if it is not None] if bounds else []
        size, verdict, tone = max(map(abs, levels), default=0.0), "In no cell", "past"
        if bounds and value is not None:
            margin = bounds.margin(value)
            verdict, tone = (
                (f"Met, by {steady(margin, size)}", "good")
                if margin >= 0
                else (f"Missed, by {steady(-margin, size)}", "caution")
            )
        yield gauge(name, str(bounds or constraint), size, verdict, tone, levels)


def actuator_gauges(moment: Moment) -> list[ActuatorGauge]:
    def readback(name: str, actuator: Actuator) -> float | None:
        if (value := _latest(moment, name)) is None or actuator.send == "value":
            return value
        return value + (actuator.safe_at(moment.demand) if moment.demand else actuator.safe)

    units = moment.run.units
    return [
        ActuatorGauge(
            name, units.get(name, ""), it, moment.demand.get(name), readback(name, it), _flaw(moment, name)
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


def _recent(moment: Moment, name: str) -> float | None:
    if _latest(moment, name) is None:
        return None
    series = moment.signals[name]
    values = series.values[series.times_s > series.times_s[-1] - RECENT_S]
    return float(values[np.isfinite(values)].mean())


def _flaw(moment: Moment, name: str) -> str:
    run = moment.run
    if name not in moment.signals:
        return ""
    is_due = run.state.is_live and name in run.facts.get("streamed", ())
    if is_due and moment.ages_s[name] > run.campaign.measure.stale_s + SILENT_S:
        return f"stale for {moment.ages_s[name]:.0f} s"
    return "invalid" if _latest(moment, name) is None else ""


def _judge(moment: Moment, name: str, bounds: Bounds, size: float) -> tuple[str, str]:
    if (value := _latest(moment, name)) is None:
        return _with_age(moment, name, "", "")
    margin, span = bounds.margin(value), bounds.upper - bounds.lower
    if margin < 0:
        return _with_age(moment, name, f"Beyond by {steady(-margin, size)}", "bad")
    if margin < NEAR["limit"] * (span if math.isfinite(span) else size):
        return _with_age(moment, name, f"Near: margin {steady(margin, size)}", "caution")
    return _with_age(moment, name, f"Margin {steady(margin, size)}", "")


def _with_age(moment: Moment, name: str, verdict: str, tone: str) -> tuple[str, str]:
    """A verdict and its tone, unless the reading is too old or too flawed for one."""
    live = moment.run.state.is_live
    if flaw := _flaw(moment, name):
        return flaw.capitalize(), "stale"
    if _latest(moment, name) is None:
        return "No reading", "stale" if live and name in moment.run.campaign.limits else "past"
    if not live:
        return (f"Last reading: {verdict.lower()}", tone) if tone == "bad" else ("Last reading", "past")
    if (age_s := moment.ages_s[name]) > SILENT_S:  # A function gives a value only when it is called.
        return f"{verdict}, read {age_s:.0f} s ago", tone if tone in ("bad", "caution") else "past"
    return verdict, tone


def _chart(moment: Moment, name: str, rules: Sequence[Rule]) -> Chart:
    times_s, values = _envelope(moment.signals[name]) if name in moment.signals else (np.empty(0),) * 2
    now_s = max((it.times_s[-1] for it in moment.signals.values()), default=0.0)
    minutes = (times_s - now_s) / 60
    x = Axis("Minutes of bench time", -WINDOW_S / 60, WINDOW_S / 6000, whole=True)
    y = Axis.around(moment.run.units.get(name, ""), [*values, *(rule.y for rule in rules)])
    marks: list[Mark] = [*rules, Line(minutes, values)]
    return Chart(f"{name} in the last minutes", x, y, marks, height=160)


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
