"""How every view words a value that nobody measured, and where a run's points came from."""

from collections.abc import Iterator

from controller import results
from controller.journal.records import Interval
from controller.results.run import Run

NOT_MEASURED = "Nobody has measured these settings. Models of the earlier points predict the values."


def describe_interval(interval: Interval) -> str:
    return f"95 % between {interval.low:.5g} and {interval.high:.5g}"


def plus_minus(found: results.Calibrated, channel: str) -> str:
    """To follow a value: the longer side of its 95 % interval. Nothing, for one that was measured."""
    if (it := found.predicted.get(channel)) is None:
        return ""
    return f" ±\N{NO-BREAK SPACE}{float(f'{max(it.high - it.value, it.value - it.low):.2g}'):g}"


def cautions(run: Run) -> list[str]:
    """What `optimize` had to say of its models, for as long as some of its predictions stand."""
    return list(run.facts["prediction"]["cautions"]) if results.predictions(run.points) else []


def describe_sources(run: Run) -> str:
    return ", ".join(f"{it['points']} points of {it['run']}" for it in run.sources)


def describe_offsets(run: Run) -> Iterator[tuple[str, str]]:
    """For each of several runs whose meters differ: its name, and by how much."""
    for source in (it for it in run.sources if "offsets" in it):
        sizes = (
            f"{name} {it['percent']:+.2f} %" if it["percent"] else f"{name} {it['amount']:+.3g}"
            for name, it in source["offsets"].items()
        )
        yield source["run"], ", ".join(sizes)


def describe_amendments(run: Run) -> Iterator[tuple[str, str]]:
    """When each change was made, and what it was."""
    for amendment in run.amendments:
        yield from ((f"before point {amendment['first_point']}", it) for it in amendment["changes"])
