"""How the readings at the safe point moved during the campaign."""

from controller.results.drift import Track
from controller.results.run import Run
from dynotune.presenting.report.blocks import Caution, Figure, Row, Section, Table, Text, Verdict
from dynotune.presenting.report.wording import column, number
from dynotune.presenting.views import plots
from dynotune.presenting.views.drift_and_outliers import describe_excesses, describe_share, reference_tracks


def section(run: Run) -> Section | None:
    if not (tracks := reference_tracks(run)):
        return None
    rows = [
        Row([plots.axis_label(run, name), *column([it.course[0], it.course[-1]]), _share(it)])
        for name, it in tracks.items()
    ]
    text = (
        f"The safe point was measured {len(next(iter(tracks.values())).indices)} times. The course is those "
        "readings without their noise, and the model is corrected by it. Readings are shown as they were "
        "taken. Drift is a share of the course's start, or of the channel's usual spread if that is more. "
        f"The campaign pauses beyond max_drift, which is {number(100 * run.campaign.measure.max_drift)} %."
    )
    charts = [plots.drift(run, name, track) for name, track in tracks.items()]
    verdict = _verdict(run, tracks)
    return Section(
        "Drift",
        [
            verdict,
            Text(text),
            Table("", ["Channel", "Course at first", "At last", "Drift"], rows, range(1, 4), summary=True),
            Figure("At the safe point", charts, small=True),
        ],
        summary=verdict.headline,
        tone=verdict.tone,
        cautions=[Caution(it) for it in describe_excesses(run)],
    )


def _verdict(run: Run, tracks: dict[str, Track]) -> Verdict:
    moved = ", ".join(f"{name} {_share(it)}" for name, it in tracks.items() if it.share)
    excesses = " ".join(describe_excesses(run))
    headline = f"Drift: {moved}" if moved else "No drift beyond noise"
    return Verdict(headline, excesses, "bad" if excesses else "caution" if moved else "good")


def _share(track: Track) -> str:
    return describe_share(track).replace("-", "−").replace(" %", "\N{NO-BREAK SPACE}%")
