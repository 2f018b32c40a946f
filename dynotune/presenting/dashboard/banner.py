"""What the top of the page says: the one thing that can be read from across the room."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal

from controller.journal.records import CROSSED, Event, State, Status
from controller.operator.requests import SILENT_S
from controller.results.run import Run
from controller.results.summary import Summary
from dynotune.presenting.dashboard.feed import Moment
from dynotune.presenting.dashboard.gauges import beyond_limits
from dynotune.presenting.report.wording import quantity
from dynotune.presenting.views.crash import describe_crash

Tone = Literal["running", "caution", "bad", "ended", "stale"]

_ENDINGS: dict[State, tuple[str, Tone]] = {
    State.FINISHED: ("Finished", "ended"),
    State.INTERRUPTED: ("Stopped", "ended"),
    State.STOPPED: ("Stopped by a fault or a limit", "bad"),
}
_LET_GO = "Nothing more is sent to that bench until dynotune resume."
_WHEREABOUTS = ("at the safe point", "the engine was not moved")


@dataclass(frozen=True)
class Banner:
    """All of it is plain text."""

    headline: str
    tone: Tone
    detail: str = ""
    name: str = "dynotune"
    commands: tuple[str, ...] = ()
    """Those that make sense now."""
    ended: bool = False


def banner(moment: Moment, summary: Summary) -> Banner:
    """A reading that is beyond its limit comes before all else that there is to say."""
    run = moment.run
    if run.state.is_live:
        headline, tone, detail, commands = _live(moment)
        said = Banner(headline, tone, detail, run.campaign.name, ("stop", *commands))
    else:
        said = Banner(*_ending(run, summary), name=run.campaign.name, ended=True)
    beyond = [
        f"{name} {'is' if run.state.is_live else 'was last read at'} {quantity(run, name, value, 4)}, "
        f"{quantity(run, name, excess, 3)} beyond its limit."
        for name, (value, excess) in beyond_limits(moment).items()
    ]
    if not beyond or said.tone == "stale":
        return said
    return replace(said, tone="bad", detail=" ".join([*beyond, said.detail]).rstrip())


def _sentence(text: str) -> str:
    return text and f"{text[0].upper()}{text[1:].rstrip('.')}."


def _live(moment: Moment) -> tuple[str, Tone, str, tuple[str, ...]]:
    run = moment.run
    if moment.silent_s > SILENT_S:
        detail = "Nothing below is live. If this lasts, use the cell's emergency stop."
        return "Controller not responding", "stale", detail, ()
    if takeover := _latest(run, "letting go", since=("starting",)):
        return "Letting go to the cell", "bad", f"{_sentence(takeover.details['reason'])} {_LET_GO}", ()
    if moment.stopping:
        trouble = _on_the_way_back(run)
        return (
            "Going to the safe point",
            "bad" if trouble else "caution",
            f"The campaign is ending. {trouble}".rstrip(),
            (),
        )
    after, tone, trouble = _trouble(run)
    if run.state is State.PAUSED:
        detail = f"{_sentence(run.facts['reason'])} {trouble}".rstrip()
        if _latest(run, "holding at the safe point", since=("paused",)):
            return f"Paused at the safe point{after}", tone or "caution", detail, ("resume", "suggest")
        return f"Paused{after}", tone or "caution", detail, ("resume", "pause-safe", "suggest")
    commands = ("pause", "pause-safe", "suggest")
    if rule := run.facts.get("waiting"):
        return (
            "Waiting until ready",
            tone or "caution",
            f"At the safe point, until {rule}. {trouble}".rstrip(),
            commands,
        )
    if not moment.current and (
        permits := _latest(run, "waiting for the permits", since=("starting", "point"))
    ):
        return (
            "Waiting for the permits",
            "caution",
            f"Nothing is sent, since {permits.details['reason']}.",
            (),
        )
    return f"Running{after}", tone or "running", trouble, commands


def _latest(run: Run, name: str, since: Collection[str]) -> Event | None:
    """Unless one of the other events has come after it."""
    event = next((it for it in reversed(run.events) if it.name == name or it.name in since), None)
    return event if event and event.name == name else None


def _on_the_way_back(run: Run) -> str:
    """What has gone wrong since the last point."""
    troubles = []
    if crossing := _latest(run, CROSSED, since=("starting", "point")):
        channel, value, bound = (crossing.details[it] for it in ("channel", "value", "bound"))
        troubles.append(f"{channel} reached {quantity(run, channel, value)}, beyond its limit of {bound:g}.")
    if muted := _latest(run, "no more heartbeats", since=("starting", "point", "at the safe point")):
        troubles.append(f"Heartbeats have stopped, for the watchdog to act: {muted.details['reason']}.")
    return " ".join(troubles)


def _ending(run: Run, summary: Summary) -> tuple[str, Tone, str]:
    reason = run.facts.get("reason", "")
    if run.imported_from:
        return "Imported", "ended", f"These points come from {run.imported_from}."
    if run.is_unmeasured:
        return "Predicted", "ended", "This run was made at a desk. It has not been on a bench."
    if run.state is State.CRASHED:
        return "Crashed", "bad", describe_crash(run)
    if run.state is State.UNSAFE:
        sentences = _sentence(reason), _on_the_way_back(run), _LET_GO * bool(run.facts.get("let_go"))
        return "Safe point not confirmed", "bad", " ".join(filter(None, sentences))
    # A Python function with park = false is left where it was.
    whereabouts = [event.name for event in run.events if event.name in (*_WHEREABOUTS, "starting")][-1:]
    where = [it for it in whereabouts if it in _WHEREABOUTS]
    headline, tone = _ENDINGS[run.state]
    trouble = _on_the_way_back(run)
    detail = " ".join(_sentence(it) for it in (*where, reason) if it) + f" {trouble}".rstrip()
    if run.facts.get("let_go"):
        return "Let go to the cell", "bad", f"{detail} {_LET_GO}"
    if summary.met is False:
        return (
            "Finished, but the job is not met",
            "bad",
            f"{_sentence('; and '.join(summary.shortfalls))} {detail}",
        )
    return (
        (f"{headline}, after a limit", "caution", detail)
        if trouble and tone == "ended"
        else (headline, tone, detail)
    )


def _trouble(run: Run) -> tuple[str, Tone | None, str]:
    """A fault or a limit stays in the banner until a point has been measured again."""
    for event in reversed(run.events):
        details = event.details
        if event.name == "fault":
            return ", with a fault", "bad", f"Fault: {details['reason']}."
        if event.name == "point" and details["status"] == Status.LIMIT:
            return ", after a limit", "caution", f"Point {details['index']}: {details['note']}."
        if event.name == "starting" or (event.name == "point" and details["status"] != Status.REJECTED):
            break
    return (", after a limit", "caution", trouble) if (trouble := _on_the_way_back(run)) else ("", None, "")
