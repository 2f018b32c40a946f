"""The literature's test problems, by name."""

from collections.abc import Callable
from functools import partial

from simulators.suites import cec2006, dtlz, zdt
from simulators.suites.benchmark import Benchmark

__all__ = ["SUITES", "Benchmark", "named"]

SUITES: dict[str, tuple[Callable[..., Benchmark], tuple[str, ...]]] = {
    **{f"dtlz{n}": (partial(dtlz.dtlz, n), ("variables", "objectives")) for n in range(1, 8)},
    **{f"zdt{n}": (partial(zdt.zdt, n), ("variables",)) for n in (1, 2, 3, 4, 6)},
    **{make.__name__: (make, ()) for make in (cec2006.g01, cec2006.g07, cec2006.g09)},
}
"""What makes each problem, and which of its sizes can be chosen."""


def named(
    name: str, variables: int | None = None, objectives: int | None = None, shifted: bool = False
) -> Benchmark:
    """By default DTLZ and ZDT have 10 variables, and DTLZ has 3 objectives. Raises `ValueError`."""
    make, free = SUITES[name]
    sizes = {"variables": variables, "objectives": objectives}
    benchmark = make(**{key: sizes[key] for key in free if sizes[key] is not None})
    for key, size in (("variables", len(benchmark.lower)), ("objectives", benchmark.objectives)):
        if sizes[key] not in (None, size):
            raise ValueError(f"{name} always has {size} {key}")
    return benchmark.shifted() if shifted else benchmark
