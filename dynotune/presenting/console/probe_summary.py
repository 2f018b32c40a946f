"""What `probe` heard, in plain text, and what of it would stop a campaign."""

import itertools
import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from controller.plan import Plan
from controller.rig.probing import SignalSummary, formulas_of
from drivers.bench import Pace
from dynotune.presenting.console.layout import table

SHOWN_SOURCES = 20
SHOWN_CONTENT = 80
_HEADINGS = ("signal", "role", "value", "unit", "rate, Hz", "noise", "longest gap, s")


def describe_hearings(plan: Plan, hearings: Sequence[SignalSummary]) -> str:
    parts = [_describe(plan, hearing) for hearing in hearings]
    parts += [
        f"bench.{station.name}: {station.wiring.summary}\n  Not probed: it measures only at a setpoint."
        for station in plan.stations
        if station.wiring.pace is Pace.CALL
    ]
    if worked_out := _worked_out(plan, hearings):
        rows = [_row(plan, worked_out, name) for name in worked_out.samples]
        parts.append(f"Formulas:\n{table([_HEADINGS, *rows])}")
    if found := problems(plan, hearings):
        parts.append(f"Problems:\n{table([(_printable(problem),) for problem in found])}")
    elif hearings:
        parts.append("Every signal was heard, valid and within its limit. No setpoint was sent.")
    return "\n\n".join(parts)


def problems(plan: Plan, hearings: Sequence[SignalSummary]) -> list[str]:
    found = []
    for hearing in hearings:
        if hearing.fault:
            found.append(hearing.fault)
        else:
            found += [f"{name} {it}" for name in _signals(hearing) for it in _flaws(plan, hearing, name)]
    if worked_out := _worked_out(plan, hearings):
        found += [f"{name} {it}" for name in worked_out.samples for it in _flaws(plan, worked_out, name)]
    return found


def _worked_out(plan: Plan, hearings: Sequence[SignalSummary]) -> SignalSummary | None:
    """The formulas, as if a bench had sent them."""
    if not hearings or not (samples := formulas_of(plan, hearings)):
        return None
    return replace(min(hearings, key=lambda it: it.ended_s), samples=defaultdict(list, samples))


def _flaws(plan: Plan, hearing: SignalSummary, name: str) -> Iterator[str]:
    campaign, values = plan.campaign, _valid(hearing, name)
    count, stale_s = len(hearing.samples[name]), campaign.measure.stale_s
    if not count:
        yield f"was not heard; check its entry in bench.{hearing.station.name}, or listen for more --seconds"
        return
    if len(values) < count:
        yield f"was invalid or not a number in {count - len(values)} of {count} samples"
    limit, actuator = campaign.limits.get(name), campaign.driven.get(name)
    if (name in campaign.protecting_channels or actuator) and (
        gap_s := _longest_gap_s(hearing, name)
    ) > stale_s:
        yield f"was silent for {gap_s:.2g} s; have it sent more often, or raise stale_s = {stale_s:g}"
    limit = limit and limit.at({axis: it.home for axis, it in campaign.conditions.items()})
    if limit and values and limit.margin(worst := min(values, key=limit.margin)) < 0:
        yield f"= {worst:.5g} is beyond its limit, {limit}; check the engine, then scale and offset"
    if actuator and values:
        mean, slack = statistics.fmean(values), (actuator.max - actuator.min) / 100
        sent = plan.job.actuators[name]
        if not sent.min - slack <= mean <= sent.max + slack:
            yield f"reads back as {mean:.5g}, outside {sent.min:g} to {sent.max:g}; check its scale"


def _describe(plan: Plan, hearing: SignalSummary) -> str:
    lines = [f"bench.{hearing.station.name}: {hearing.station.wiring.summary}"]
    if rows := [_row(plan, hearing, name) for name in _signals(hearing)]:
        lines.append(table([_HEADINGS, *rows]))
    others = [
        (f"  {_printable(source)}", f"{count} ×", _printable(hearing.latest[source][:SHOWN_CONTENT]))
        for source, count in hearing.others.most_common(SHOWN_SOURCES)
    ]
    if others:
        lines += ["  Heard, but giving no value:", table(others)]
    if len(hearing.others) > SHOWN_SOURCES:
        lines.append(f"    and {len(hearing.others) - SHOWN_SOURCES} more")
    return "\n".join(lines)


def _row(plan: Plan, hearing: SignalSummary, name: str) -> Sequence[str]:
    samples, values = hearing.samples[name], _valid(hearing, name)
    span_s = samples[-1][0] - samples[0][0] if samples else 0.0
    return (
        name,
        _role(plan, name),
        f"{statistics.fmean(values):.5g}" if values else "invalid" if samples else "missing",
        plan.policy.problem.units.get(name, ""),
        f"{(len(samples) - 1) / span_s:.3g}" if span_s else "",
        f"{statistics.stdev(values):.2g}" if len(values) > 1 else "",
        f"{_longest_gap_s(hearing, name):.2g}" if samples else "",
    )


def _role(plan: Plan, name: str) -> str:
    campaign = plan.campaign
    if actuator := campaign.driven.get(name):
        return "readback of the offset" if actuator.send == "offset" else f"readback, safe {actuator.safe:g}"
    if limit := campaign.limits.get(name):
        return f"limit, {limit}"
    return (
        "objective" if name in campaign.objectives else "constraint" if name in campaign.constraints else ""
    )


def _signals(hearing: SignalSummary) -> list[str]:
    wiring = hearing.station.wiring
    return list(dict.fromkeys([*sorted(wiring.readbacks), *sorted(wiring.channels or hearing.samples)]))


def _valid(hearing: SignalSummary, name: str) -> list[float]:
    return [value for _, value in hearing.samples[name] if math.isfinite(value)]


def _longest_gap_s(hearing: SignalSummary, name: str) -> float:
    times = [*(time for time, _ in hearing.samples[name]), hearing.ended_s]
    return max(later - earlier for earlier, later in itertools.pairwise(times))


def _printable(text: str) -> str:
    """A device's bytes must not steer the terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
