"""Plans and results in plain text."""

from collections.abc import Iterable, Mapping, Sequence

from controller import results
from controller.campaign import Campaign
from controller.journal.records import State
from controller.plan import Plan
from controller.results import Calibrated
from controller.results.run import Run
from controller.results.summary import summary_of
from drivers.bench import Pace
from dynotune.presenting.console import base_summary
from dynotune.presenting.console.map_summary import Rows, map_sections
from dynotune.presenting.views import cycle, drift_and_outliers, predictions
from dynotune.presenting.views.cells import describe_states
from dynotune.presenting.views.crash import describe_crash
from dynotune.presenting.views.gain import describe_bad_bases, describe_gain

MAX_LISTED = 8


def describe_plan(plan: Plan) -> str:
    campaign, units = plan.campaign, plan.policy.problem.units
    moves = {
        name: (f"safe {safe:g}", f"steps of up to {it.max_step:g}" if it.max_step else "one jump")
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
            f"at most {it.max_gradient:g} between cells" if it.max_gradient else "",
        )
        for name, it in campaign.actuators.items()
    ]
    cells = f" for {len(campaign.cells)} cells" if conditions else ""
    experience = (campaign.policy.model_extra or {}).get("experience")
    policy = campaign.policy.name + (f", with the experience {experience}" if experience else "")
    return _sections(
        f"{campaign.name}: {campaign.budget} points{cells} by the policy {policy}",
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
            "Cycle": list(cycle.plan_rows(campaign)),
            "Limits": [
                (name, f"{it} {units.get(name, '')}", _how_it_trips(campaign, name))
                for name, it in campaign.limits.items()
            ],
            "Permits": list(campaign.permits.items()),
            "Ready": [(campaign.measure.ready,)] if campaign.measure.ready else [],
            "Load comes off before speed": _roles(plan),
            "Interlocks": list(campaign.interlocks.items()),
            "Time": _least_time(plan) if plan.has(Pace.WIRE) else (),
            "Beware": [(caution,) for caution in _cautions(plan)],
        },
    )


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


def _least_time(plan: Plan) -> Rows:
    measure = plan.campaign.measure
    minutes = plan.campaign.budget * (measure.settle_s + measure.average_s) / 60
    each = f"Each point settles for {measure.settle_s:g} s and is averaged for {measure.average_s:g} s"
    rows: Rows = [(f"{each}: {minutes:,.1f} min in all, and the steps on top.",)]
    if within := plan.campaign.stop.within:
        return [
            *rows,
            (f"It ends sooner once the result is likely within {100 * within:g} % of the optimum.",),
        ]
    return rows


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


def describe_run(run: Run) -> str:
    campaign = run.campaign
    title = f"{campaign.name}: {run.state}, {run.evaluations} of {campaign.budget} points"
    title += f", of which {run.failures} gave no reading" * bool(run.failures)
    if run.imported_from:
        title = f"{campaign.name}: {len(run.points)} points, imported from {run.imported_from}"
    if run.is_unmeasured:
        title = f"{campaign.name}: predicted from {predictions.describe_sources(run)}"
    elif run.sources:
        title += f", after {predictions.describe_sources(run)}"
    if reason := describe_crash(run) if run.state is State.CRASHED else run.facts.get("reason"):
        title += f"\n{reason}"
    if run.state.is_live and (rule := run.facts.get("waiting")):
        title += f"\nWaiting at the safe point until {rule}"
    if (summary := summary_of(run)).met is False:
        title += f"\nTHE JOB IS NOT MET: {'; and '.join(summary.shortfalls)}."
    if cells := summary.cells:
        title += f"\n\nMap: {describe_states(cells)}."
        sections = map_sections(run, cells)
    elif not (sections := _calibration(run)):
        title += "\n\nNothing has been measured."
    against_base = [describe_gain(run, summary), *describe_bad_bases(run, cells)]
    sections["Against the base"] = [(it,) for it in against_base if it]
    sections["Beware"] = [(it,) for it in predictions.cautions(run)]
    sections["Amendments"] = list(predictions.describe_amendments(run))
    return _sections(title, {"Limits that were crossed": _crossings(run)} | sections | _steadiness(run))


def _crossings(run: Run) -> Rows:
    return [
        (name, f"reached {it.worst:.5g} {run.units.get(name, '')}", f"limit {it.bound:g}", f"{it.times} ×")
        for name, it in run.crossings().items()
    ]


def _calibration(run: Run) -> dict[str, Rows]:
    campaign = run.campaign
    if best := run.best():
        heading = "Calibration, confirmed" if best.confirmed else "Best so far, not confirmed"
        heading = "Predicted calibration, not measured and not confirmed" if best.predicted else heading
    elif best := results.nearest(campaign, run.points):
        heading = "Nothing feasible was found. The nearest"
    else:
        return {}
    readings = "Predicted" if best.predicted else "Measured"
    sections: dict[str, Rows] = {heading: _values(run, best.setpoints), readings: _measured(run, best)}
    if len(campaign.objectives) > 1 and (front := results.front(campaign, run.points)):
        header = ["point", *campaign.objectives, *campaign.actuators, ""]
        sections["Front"] = [header, *(_front_row(campaign, it, best) for it in front)]
    return sections


def _front_row(campaign: Campaign, member: Calibrated, best: Calibrated) -> list[str]:
    notes = {"predicted": member.predicted, "the result": member.setpoints == best.setpoints}
    return [
        str(member.point),
        *(f"{member.measured[it]:.5g}{predictions.plus_minus(member, it)}" for it in campaign.objectives),
        *(f"{member.setpoints[it]:.5g}" for it in campaign.actuators),
        ", ".join(note for note, applies in notes.items() if applies),
    ]


def _steadiness(run: Run) -> dict[str, Rows]:
    tracks, outliers = drift_and_outliers.reference_tracks(run), drift_and_outliers.outliers(run).values()
    return {
        "Drift at the safe point": [
            (name, drift_and_outliers.describe_share(it)) for name, it in tracks.items()
        ],
        "Beyond max_drift": [(it,) for it in drift_and_outliers.describe_excesses(run)] if tracks else [],
        "Outliers, replaced by a second reading": [(f"point {it.index}", str(it)) for it in outliers],
    }


def _values(run: Run, values: Mapping[str, float]) -> list[Sequence[str]]:
    return [(name, f"{value:.5g} {run.units.get(name, '')}") for name, value in values.items()]


def _measured(run: Run, best: Calibrated) -> list[Sequence[str]]:
    campaign, rows = run.campaign, list[Sequence[str]]()
    shown = {name: best.measured[name] for name in campaign.channels if name in best.measured}
    for name, value in _values(run, shown):
        if bounds := campaign.constraints.get(name) or campaign.limits.get(name):
            margin = bounds.margin(shown[name])
            rows.append(
                (name, value, str(bounds), f"{'margin' if margin >= 0 else 'MISSED by'} {abs(margin):.3g}")
            )
        else:
            rows.append((name, value, campaign.objectives[name], ""))
        if best.predicted:
            rows[-1] = (*rows[-1], predictions.describe_interval(best.predicted[name]))
    return rows


def _sections(title: str, sections: Mapping[str, Rows]) -> str:
    return "\n\n".join([title, *(f"{heading}:\n{table(rows)}" for heading, rows in sections.items() if rows)])


def table(rows: Rows) -> str:
    """Rows of equal length, indented and in columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(f"  {'  '.join(map(str.ljust, row, widths))}".rstrip() for row in rows)
