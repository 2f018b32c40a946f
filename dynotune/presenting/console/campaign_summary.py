"""What `check` says of a campaign, and what the operator agrees to before it starts."""

from collections.abc import Iterable, Sequence

from controller.campaign import Actuator, Campaign
from controller.errors import Refusal
from controller.journal.records import CALIBRATION, LINE
from controller.plan import Plan
from controller.plan.rows import moving_s
from controller.results import maps
from controller.rig.settling.learning import PATIENT_S
from controller.rig.settling.stay import LEAST_AVERAGE_S
from drivers.bench import Pace
from dynotune.presenting.console import base_summary
from dynotune.presenting.console.layout import Rows, in_sections
from dynotune.presenting.views import cycle

MAX_LISTED = 8


def describe_plan(plan: Plan) -> str:
    campaign, units = plan.campaign, plan.policy.problem.units
    moves = {
        name: (f"safe {safe:g}", _steps(it))
        for (name, it), safe in zip(campaign.driven.items(), plan.guard.safe, strict=True)
    }
    conditions = [
        (
            name,
            f"{_listed(it.values)} {units.get(name, '')}",
            *(moves[name] if name in campaign.sent else ("not sent", "")),
        )
        for name, it in campaign.conditions.items()
    ]
    actuators = [
        (
            name,
            (f"one of {_listed(it.choices)}" if it.choices else f"{it.min:g} to {it.max:g}")
            + f" {units.get(name, '')}",
            *moves[name],
            "; ".join(_shape(it)),
        )
        for name, it in campaign.actuators.items()
    ]
    cells = f" for {len(campaign.cells)} cells" if conditions else ""
    experience = (campaign.policy.model_extra or {}).get("experience")
    policy = campaign.policy.name + (f", with the experience {experience}" if experience else "")
    parts = [f"a plan of {len(plan.rows)} points"] * bool(campaign.plan)
    parts += [f"{campaign.budget} points{cells} by the policy {policy}"] * bool(campaign.budget)
    return in_sections(
        f"{campaign.name}: {', then '.join(parts)}",
        {
            "Benches": [(station.name, station.wiring.summary) for station in plan.stations],
            "Conditions": conditions,
            "Actuators": actuators,
            "Base": list(base_summary.rows(campaign)),
            "Formulas": [
                (name, f"= {it.formula}", it.unit)
                for name, it in campaign.channel_table.items()
                if it.formula
            ],
            "Objectives": list(campaign.objectives.items()),
            "Constraints": [
                (name, str(it) if it.near else f"{it} {units.get(name, '')}")
                for name, it in campaign.constraints.items()
            ],
            **{cycle.title(it): list(cycle.plan_rows(campaign, it)) for it in campaign.cycles.values()},
            "Limits": [
                (name, f"{it} {units.get(name, '')}", _how_it_trips(campaign, name))
                for name, it in campaign.limits.items()
            ],
            "Permits": list(campaign.permits.items()),
            "Ready": [(campaign.measure.ready,)] if campaign.measure.ready else [],
            "Load comes off before speed": _roles(plan),
            "Interlocks": list(campaign.interlocks.items()),
            "Plan": [(it,) for it in campaign.plan_files.notes],
            "The guard refuses these points of the plan, so they will not be measured": _refused(plan),
            "Time": [(it,) for it in _times(plan)]
            if plan.has(Pace.WIRE) or (plan.rows and plan.streams)
            else (),
            "Beware": [(caution,) for caution in _cautions(plan)],
        },
    )


def _steps(actuator: Actuator) -> str:
    steps = f"steps of up to {actuator.max_step:g}" if actuator.max_step else "one jump"
    return f"{steps}, and {actuator.max_rate:g} a second" if actuator.max_rate else steps


def _shape(actuator: Actuator) -> Iterable[str]:
    """What is asked of its label. A base's axes have their own section."""
    if actuator.axes is not None and not actuator.base:
        yield f"by {' and '.join(map(str, actuator.axes))}" if actuator.axes else "one value for all cells"
    yield from (f"{direction} along {name}" for name, direction in actuator.monotone.items())
    if actuator.max_gradient:
        yield f"at most {actuator.max_gradient:g} between cells"


def _how_it_trips(campaign: Campaign, name: str) -> str:
    limit, delay_s = campaign.limits[name], campaign.delay_of([name])
    notes = {
        f"for {limit.persist_s:g} s": limit.persist_s,
        f"read {delay_s:g} s late, so each step waits that long": delay_s,
        "stops the campaign": limit.action == "stop",
    }
    return "; ".join(note for note, applies in notes.items() if applies)


def _roles(plan: Plan) -> Rows:
    named = {
        role: [name for name, it in plan.guard.roles.items() if it == role] for role in ("load", "speed")
    }
    return [(role, ", ".join(names)) for role, names in named.items() if names] if named["speed"] else []


def _listed(values: Sequence[float]) -> str:
    if len(values) > MAX_LISTED:
        return f"{len(values)} values from {values[0]:g} to {values[-1]:g}"
    return ", ".join(f"{it:g}" for it in values)


def _refused(plan: Plan) -> Rows:
    refused: dict[str, str] = {}
    for row in plan.rows:
        try:
            plan.guard.admit(row.x)
        except Refusal as refusal:
            where = f"{row.remarks.get(CALIBRATION, '')} {maps.describe(plan.guard.named(row.x))}".strip()
            refused[f"line {row.remarks[LINE]}" if LINE in row.remarks else where] = str(refusal)
    return list(refused.items())


def _times(plan: Plan) -> Iterable[str]:
    campaign, measure = plan.campaign, plan.campaign.measure
    settle_s, average_s = (getattr(measure, it) * measure.gives(it) for it in ("settle_s", "average_s"))
    settles = f"for {settle_s:g} s" if measure.gives("settle_s") else "for as long as its channels need"
    averaged = f"for {average_s:g} s" if measure.gives("average_s") else "until it is known well enough"
    each = f"Each point settles {settles} and is averaged {averaged}"
    if campaign.budget and measure.gives("settle_s") and measure.gives("average_s"):
        minutes = campaign.budget * (settle_s + average_s) / 60
        yield f"{each}: {minutes:,.1f} min in all, and the steps on top."
    else:
        yield f"{each}."
    if plan.rows:
        stay_s = (
            (settle_s + (average_s or LEAST_AVERAGE_S))
            if measure.gives("settle_s")
            else max(PATIENT_S, average_s)
        )
        minutes = (len(plan.rows) * stay_s + moving_s(campaign, plan.guard, plan.rows)) / 60
        yield f"With its steps, the plan takes {minutes:,.1f} min, or more if a channel is slow."
    if campaign.budget and (within := campaign.stop.within):
        yield f"It ends sooner once the result is likely within {100 * within:g} % of the optimum."


def _cautions(plan: Plan) -> Iterable[str]:
    yield from base_summary.cautions(plan.campaign)
    offered = {name for station in plan.stations for name in station.wiring.channels or ()}
    formulas = plan.campaign.formulas
    if unseen := [name for name in formulas.keys if name not in offered and name not in formulas]:
        yield f"The formulas need {', '.join(unseen)}. Only the first point will show if the bench has them."
    wires = [station for station in plan.stations if station.wiring.pace is Pace.WIRE]
    if wires and not plan.campaign.limits:
        yield "There are no limits: nothing that is measured will make the controller retreat."
    if plan.campaign.permits and any(it.wiring.pace is Pace.CALL and it.writes for it in plan.stations):
        yield "A permit that only the Python function reads is known after each call, the first one included."
    read_back = {name for station in plan.stations for name in station.wiring.readbacks}
    for station in wires:
        if blind := sorted(station.writes - read_back):
            yield f"No readback for {', '.join(blind)}: set the safe value by hand before starting."
        if station.writes and not station.wiring.has_watchdog:
            yield (
                f"bench.{station.name} has no watchdog: if the controller dies, what it wrote stays in force "
                "until you run dynotune park."
            )
        elif station.writes and not station.wiring.beat_period_s:
            yield f"bench.{station.name} gets no heartbeat: if the controller dies, its actuators stay put."
        if labels := ", ".join(station.wiring.overwrites.values()):
            yield f"The nodes of {labels} around the operating point are overwritten, and then put back."
