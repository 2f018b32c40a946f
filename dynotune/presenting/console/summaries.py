"""Where a run stands, in plain text."""

from collections.abc import Mapping, Sequence

from controller import results
from controller.campaign import Campaign
from controller.journal.records import Kind, State, Status
from controller.results import Calibrated
from controller.results.run import Run
from controller.results.summary import Summary, summary_of
from dynotune.presenting.console.layout import Rows, in_sections
from dynotune.presenting.console.map_summary import map_sections
from dynotune.presenting.views import bench_time, drift_and_outliers, predictions, written_plan
from dynotune.presenting.views.cautions import describe_range_ends
from dynotune.presenting.views.cells import describe_states
from dynotune.presenting.views.crash import describe_crash
from dynotune.presenting.views.gain import describe_bad_bases, describe_gain
from dynotune.presenting.views.whole_maps import files_table


def describe_run(run: Run) -> str:
    return account_of(run)[0]


def account_of(run: Run) -> tuple[str, bool]:
    """With False if the job is not met."""
    summary = summary_of(run)
    title, sections = (
        _title(run, summary),
        {"Limits that were crossed": _crossings(run), **_plan(run, summary)},
    )
    if summary.cells:
        title += f"\n\nMap: {describe_states(summary.cells)}."
        sections |= map_sections(run, summary)
    elif calibration := _calibration(run, summary):
        sections |= calibration
    elif not summary.plan:
        title += "\n\nNothing has been measured."
    against_base = [describe_gain(run, summary), *describe_bad_bases(run, summary.cells)]
    sections |= {
        "Against the base": [(it,) for it in against_base if it],
        "Offsets between the runs, taken out of the readings": list(predictions.describe_offsets(run)),
        "Beware": [(it,) for it in (*predictions.cautions(run), *describe_range_ends(run, summary))],
        "Amendments": list(predictions.describe_amendments(run)),
        **_steadiness(run),
        "Bench time": list(bench_time.rows(summary.time)),
    }
    return in_sections(title, sections), summary.met is not False


def account_of_last_point(run: Run) -> tuple[str, bool]:
    """Of the one more that was asked for, with False if it has no settled reading."""
    point = next((it for it in reversed(run.points) if it.is_suggested), None)
    if point is None or point.kind is not Kind.PLAN or point is not run.points[-1]:
        return "The point was not measured.", False
    verdict = "feasible" if results.is_feasible(run.campaign, point) else "not feasible"
    title = f"Point {point.index}: {verdict if point.status is Status.OK else point.status}"
    sections = {"Settings": _values(run, point.setpoints), "Measured": _values(run, point.measured)}
    return in_sections("; ".join(filter(None, [title, point.note])), sections), point.status is Status.OK


def _title(run: Run, summary: Summary) -> str:
    campaign = run.campaign
    counts = [written_plan.describe_progress(summary.plan)] if summary.plan else []
    counts += [f"{run.evaluations} of {campaign.budget} points"] * bool(campaign.budget)
    title = f"{campaign.name}: {run.state}, {'; then '.join(counts)}"
    title += f", of which {run.failures} gave no reading" * bool(run.failures and campaign.budget)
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
    if summary.met is False:
        title += f"\nTHE JOB IS NOT MET: {'; and '.join(summary.shortfalls)}."
    return title


def _plan(run: Run, summary: Summary) -> dict[str, Rows]:
    sweeps = list(written_plan.sweep_rows(summary.plan)) if summary.plan else []
    return {
        "Sweeps": [written_plan.SWEEP_COLUMNS, *sweeps] if sweeps else [],
        "Calibrations; ± is the standard error": files_table(run, summary),
        "No settled reading": list(written_plan.failure_rows(summary.plan)) if summary.plan else [],
        "Not in the files": [(it,) for it in written_plan.lacking_labels(run.campaign)],
        "Missed": [(it.file, text) for it in summary.files for text in it.shortfalls],
    }


def _crossings(run: Run) -> Rows:
    return [
        (name, f"reached {it.worst:.5g} {run.units.get(name, '')}", f"limit {it.bound:g}", f"{it.times} ×")
        for name, it in run.crossings().items()
    ]


def _calibration(run: Run, summary: Summary) -> dict[str, Rows]:
    campaign = run.campaign
    if best := summary.best:
        heading = "Calibration, confirmed" if best.confirmed else "Best so far, not confirmed"
        heading = "Predicted calibration, not measured and not confirmed" if best.predicted else heading
    elif best := summary.in_doubt:
        heading = "Best so far, but in doubt, since a limit tripped there later"
    elif best := summary.nearest:
        heading = "Nothing feasible was found. The nearest"
    else:
        return {}
    readings = "Predicted" if best.predicted else "Measured"
    sections: dict[str, Rows] = {heading: _values(run, best.setpoints), readings: _measured(run, best)}
    if front := summary.front:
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
