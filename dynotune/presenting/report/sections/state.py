"""Where the run stands, and why."""

from datetime import datetime

from controller.journal.records import State, Status
from controller.results.run import Run
from controller.results.summary import Summary
from dynotune.presenting.report.blocks import Caution, Facts, Section, Tone, Verdict
from dynotune.presenting.report.wording import clock
from dynotune.presenting.views import bench_time, predictions
from dynotune.presenting.views.crash import describe_crash

_STATES: dict[State, tuple[str, str, Tone]] = {
    State.FINISHED: ("Finished", "The campaign ran to its end.", ""),
    State.RUNNING: ("Still running", "This report shows the points finished so far.", "caution"),
    State.PAUSED: ("Paused", "This report shows the points finished so far.", "caution"),
    State.INTERRUPTED: ("Interrupted", "The campaign was asked to stop. It can be resumed.", "caution"),
    State.STOPPED: ("Stopped", "A fault or a limit ended the campaign.", "bad"),
    State.UNSAFE: ("Safe point not confirmed", "Check the engine and its actuators before going on.", "bad"),
    State.CRASHED: ("Crashed", "", "bad"),
}


def section(run: Run, summary: Summary) -> Section:
    if run.imported_from:
        return _imported(run)
    headline, detail, tone = _STATES[run.state]
    if run.state is State.CRASHED:
        detail = describe_crash(run)
    if run.is_unmeasured:
        headline, detail = "Predicted", "This run was made at a desk. It has not been on a bench."
    if (benches := run.facts.get("let_go")) and run.state in (State.STOPPED, State.UNSAFE):
        took = f"Someone else took the engine, and dynotune let go of bench.{', bench.'.join(benches)}."
        headline, detail = (
            ("Let go to the cell", took) if run.state is State.STOPPED else (headline, f"{detail} {took}")
        )
    if run.state.is_live and (rule := run.facts.get("waiting")):
        detail += f" The engine waits at the safe point until {rule}."
    # A reason in the journal of a run that has not ended is that of an earlier stop.
    if run.state not in (State.RUNNING, State.CRASHED) and (reason := run.facts.get("reason")):
        detail += f" Reason: {reason}"
    times_s = [*(event.time_s for event in run.events), *(point.finished_s or 0 for point in run.points)]
    facts = {
        "Points": f"{run.evaluations} of {run.campaign.budget}"
        if run.campaign.budget or not summary.plan
        else f"{summary.plan.measured} of {len(summary.plan.rows)}",
        "Limit events": str(sum(point.status is Status.LIMIT for point in run.points)),
        "Faults": str(sum(event.name == "fault" for event in run.events)),
        "Bench time (h:min:s)": clock(max(times_s, default=0)),
        "Started": datetime.fromisoformat(run.facts["created"]).strftime("%Y-%m-%d %H:%M %Z"),
        "Policy": f"{run.campaign.policy.name}, seed {run.campaign.seed}",
        "dynotune": run.facts["version"],
    }
    facts |= {"Began with": predictions.describe_sources(run)} if run.sources else {}
    facts |= {f"Offsets taken out of {name}": it for name, it in predictions.describe_offsets(run)}
    facts |= {f"Bench time {title.lower()}": it for title, it in [*bench_time.rows(summary.time)][1:]}
    facts |= {f"Bench: {name}": it for name, it in run.facts["benches"].items()}
    verdict = Verdict(headline, detail, tone)
    return Section(
        "Run",
        [verdict, Facts(facts)],
        summary=f"{headline}: {facts['Points']} points in {clock(max(times_s, default=0))}",
        tone=tone,
        answer=[verdict] * (tone == "bad"),
        cautions=[
            *map(Caution, predictions.cautions(run)),
            *[Caution(f"{headline}. {detail}")] * (tone == "caution"),
        ],
    )


def _imported(run: Run) -> Section:
    account = run.facts["imported"]
    facts = {
        "Points": f"{len(run.points)}, from {account['taken']} of {account['rows']} rows",
        "Limit rows": str(sum(point.status is Status.LIMIT for point in run.points)),
        "Read as": "; ".join(account["reading"]),
        "Left out": ". ".join(account["left_out"]) or "nothing",
        "Imported": datetime.fromisoformat(run.facts["created"]).strftime("%Y-%m-%d %H:%M %Z"),
        "dynotune": run.facts["version"],
    }
    detail = f"These points come from {run.imported_from}. Nothing here has been measured again."
    summary = f"Imported from {run.imported_from}"
    return Section(
        "Run", [Verdict("Imported", detail, ""), Facts(facts)], summary, cautions=[Caution(detail)]
    )
