"""What went wrong on the way: limits, faults, and whatever else the operator was warned of."""

import textwrap
from collections import Counter
from collections.abc import Iterator

from controller.journal.records import Event, Point, Status
from controller.results.run import Run
from dynotune.presenting.report.blocks import Block, Caution, Row, Section, Table, Text
from dynotune.presenting.report.wording import UNKNOWN, clock, counted, listed, number, quantity

_GRAVE = ("files differ",)
"""The warnings that put the result in doubt. So does every error."""


def section(run: Run) -> Section:
    blocks: list[Block] = []
    if trips := [_trip(run, point) for point in run.points if point.status is Status.LIMIT]:
        columns = ["Point", "Time", "Channel", "Limit", "Reading", "Heading for", "Settings"]
        blocks += [
            Text("The controller retreats when a reading is beyond a limit, or its trend is heading there."),
            Table("Limit events", columns, trips, range(3, 6)),
        ]
    else:
        blocks.append(Text("No point ended at a limit."))
    if warnings := [_warning(event) for event in run.events if _is_news(event)]:
        blocks.append(Table("Faults and warnings", ["Time", "Event", "Details"], warnings))
    else:
        blocks.append(Text("There were no faults or other warnings."))
    summary = f"{counted(len(trips), 'limit event')}, {len(warnings)} faults or warnings"
    return Section("Limits and faults", blocks, summary, cautions=list(_cautions(run)))


def _cautions(run: Run) -> Iterator[Caution]:
    if trips := [it for it in run.points if it.status is Status.LIMIT]:
        channels = list(dict.fromkeys(it.breach.channel for it in trips if it.breach))
        yield Caution(
            f"{counted(len(trips), 'point')} ended at a limit{': ' * bool(channels)}{listed(channels)}."
        )
    for name, it in run.crossings().items():
        text = f"{name} went beyond its limit of {number(it.bound)}, to {quantity(run, name, it.worst)}"
        text += f" at worst, in {it.times} crossings" * (it.times > 1)
        yield Caution(f"{text}.", "bad")
    errors = [
        it
        for it in run.events
        if _is_news(it) and it.name != run.state and (it.level != "warning" or it.name in _GRAVE)
    ]
    for name, count in Counter(it.name for it in errors).items():
        _, _, details = _warning(next(it for it in reversed(errors) if it.name == name)).cells
        title = name[:1].upper() + name[1:] + f" ({count} times)" * (count > 1)
        yield Caution(": ".join(filter(None, [title, textwrap.shorten(details, 200).rstrip(".")])) + ".")


def _trip(run: Run, point: Point) -> Row:
    when = [str(point.index), clock(point.finished_s or point.started_s)]
    breach = point.breach
    setpoints = {**point.conditions, **((breach and breach.at) or point.setpoints)}
    settings = ", ".join(f"{name}\N{NO-BREAK SPACE}{number(value, 4)}" for name, value in setpoints.items())
    if breach is None:
        return Row([*when, *[UNKNOWN] * 4, settings])
    heading = None if breach.expected == breach.value else breach.expected
    values = (quantity(run, breach.channel, it) for it in (breach.bound, breach.value, heading))
    return Row([*when, breach.channel, *values, settings])


def _is_news(event: Event) -> bool:
    """A point's own event repeats its row among the limit events or the points."""
    return event.level not in ("debug", "info") and event.name != "point"


def _warning(event: Event) -> Row:
    def text(value: object) -> str:
        if isinstance(value, dict):
            return ", ".join(f"{name}\N{NO-BREAK SPACE}{text(it)}" for name, it in value.items())
        return number(value) if isinstance(value, float) else str(value)

    texts = {key: text(it) for key, it in event.details.items()}
    details = "; ".join(it if key == "reason" else f"{key}: {it}" for key, it in texts.items())
    return Row([clock(event.time_s), event.name, details], "" if event.level == "warning" else "bad")
