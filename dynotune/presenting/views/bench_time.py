"""Where the bench time went, in words."""

from collections.abc import Iterator, Mapping

from controller.results.bench_time import BenchTime


def rows(time: BenchTime) -> Iterator[tuple[str, str]]:
    """None for a run that took less than a second."""

    def shares(parts: Mapping[str, float]) -> str:
        largest_first = sorted(parts.items(), key=lambda it: -it[1])
        percents = ((name, round(100 * it / time.total_s)) for name, it in largest_first)
        return ", ".join(f"{name} {percent} %" for name, percent in percents if percent)

    if time.total_s >= 1:
        yield "In all", f"{time.total_s / 60:,.1f} min"
        yield "By activity", shares(time.by_activity)
        yield "By kind of point", shares(time.by_kind)
