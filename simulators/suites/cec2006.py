"""Three constrained problems from Liang and others' definitions for the CEC 2006 special session."""

from collections.abc import Callable, Sequence

import numpy as np

from simulators.suites.benchmark import Array, Benchmark


def g01() -> Benchmark:
    def formulas(x: Array) -> list[Array]:
        x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, _ = x
        return [
            5 * (x[:4] - x[:4] ** 2).sum(axis=0) - x[4:].sum(axis=0),
            2 * x1 + 2 * x2 + x10 + x11 - 10,
            2 * x1 + 2 * x3 + x10 + x12 - 10,
            2 * x2 + 2 * x3 + x11 + x12 - 10,
            -8 * x1 + x10,
            -8 * x2 + x11,
            -8 * x3 + x12,
            -2 * x4 - x5 + x10,
            -2 * x6 - x7 + x11,
            -2 * x8 - x9 + x12,
        ]

    return _benchmark(formulas, [0] * 13, [1] * 9 + [100] * 3 + [1], optimum=[1] * 9 + [3] * 3 + [1])


def g07() -> Benchmark:
    def formulas(x: Array) -> list[Array]:
        x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
        coupled = x1**2 + x2**2 + x1 * x2 - 14 * x1 - 16 * x2
        middle = (x3 - 10) ** 2 + 4 * (x4 - 5) ** 2 + (x5 - 3) ** 2 + 2 * (x6 - 1) ** 2
        last = 5 * x7**2 + 7 * (x8 - 11) ** 2 + 2 * (x9 - 10) ** 2 + (x10 - 7) ** 2
        return [
            coupled + middle + last + 45,
            4 * x1 + 5 * x2 - 3 * x7 + 9 * x8 - 105,
            10 * x1 - 8 * x2 - 17 * x7 + 2 * x8,
            -8 * x1 + 2 * x2 + 5 * x9 - 2 * x10 - 12,
            3 * (x1 - 2) ** 2 + 4 * (x2 - 3) ** 2 + 2 * x3**2 - 7 * x4 - 120,
            5 * x1**2 + 8 * x2 + (x3 - 6) ** 2 - 2 * x4 - 40,
            x1**2 + 2 * (x2 - 2) ** 2 - 2 * x1 * x2 + 14 * x5 - 6 * x6,
            0.5 * (x1 - 8) ** 2 + 2 * (x2 - 4) ** 2 + 3 * x5**2 - x6 - 30,
            -3 * x1 + 6 * x2 + 12 * (x9 - 8) ** 2 - 7 * x10,
        ]

    optimum = [2.171997834812, 2.363679362798, 8.773925117415, 5.095984215855, 0.990655966387]
    optimum += [1.430578427576, 1.321647038816, 9.828728107011, 8.280094195305, 8.375923511901]
    return _benchmark(formulas, [-10] * 10, [10] * 10, optimum)


def g09() -> Benchmark:
    def formulas(x: Array) -> list[Array]:
        x1, x2, x3, x4, x5, x6, x7 = x
        separate = (x1 - 10) ** 2 + 5 * (x2 - 12) ** 2 + x3**4 + 3 * (x4 - 11) ** 2 + 10 * x5**6
        return [
            separate + 7 * x6**2 + x7**4 - 4 * x6 * x7 - 10 * x6 - 8 * x7,
            2 * x1**2 + 3 * x2**4 + x3 + 4 * x4**2 + 5 * x5 - 127,
            7 * x1 + 3 * x2 + 10 * x3**2 + x4 - x5 - 282,
            23 * x1 + x2**2 + 6 * x6**2 - 8 * x7 - 196,
            4 * x1**2 + x2**2 - 3 * x1 * x2 + 2 * x3**2 + 5 * x6 - 11 * x7,
        ]

    optimum = [2.330499351474, 1.951372368471, -0.477541399511, 4.365726249236]
    optimum += [-0.624486959100, 1.038130994110, 1.594226678067]
    return _benchmark(formulas, [-10] * 7, [10] * 7, optimum)


def _benchmark(
    formulas: Callable[[Array], list[Array]],
    lower: Sequence[float],
    upper: Sequence[float],
    optimum: Sequence[float],
) -> Benchmark:
    """`formulas` takes the variables along the first axis, and gives the objective, then the constraints."""

    def function(x: Array) -> Array:
        return np.stack(formulas(np.moveaxis(x, -1, 0)), axis=-1)

    low, high, best = (np.array(values, dtype=float) for values in (lower, upper, optimum))
    at_best = function(best)
    return Benchmark(function, low, high, best, lambda: at_best[None, :1], constraints=len(at_best) - 1)
