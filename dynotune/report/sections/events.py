"""What went wrong on the way: limits, faults, and whatever else the operator was warned of."""

from controller.journal.records import Event, Point, Status
from controller.results.run import Run
from dynotune.report.blocks import Block, Row, Section, Table, Text
from dynotune.report.wording import UNKNOWN, clock, number, quantity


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
    return Section("Limits and faults", blocks)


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
    texts = {key: number(it) if isinstance(it, float) else str(it) for key, it in event.details.items()}
    details = "; ".join(it if key == "reason" else f"{key}: {it}" for key, it in texts.items())
    return Row([clock(event.time_s), event.name, details], "" if event.level == "warning" else "bad")
