"""How well `sab-de` tells which variables decide feasibility, as in section 4.3.1 of Yu's thesis.

python -m benchmarks.division
"""

import numpy as np

from policies.published.ordinal.division import lower_level_chances
from simulators import suites

MODIFIED = {
    "g01": ([1, 2, 3, 4, 5, 6], {1, 2, 3, 10, 11, 12}),
    "g07": ([3, 4, 5, 8], {1, 2, 3, 4, 9, 10}),
    "g09": ([1, 2], {1, 2, 3, 4, 5}),
}
"""The constraints that are kept, and the variables in them."""
SETS = [(70, 0.2), (70, 0.8), (300, 0.2), (300, 0.8)]
"""The size of a data set, and the share of it that is feasible. Only that share bears on the division."""
REPEATS = 30


def feasible_points(name: str, count: int, rng: np.random.Generator) -> np.ndarray:
    """Uniform over the feasible region, in the unit cube."""
    problem, found = suites.named(name), []
    # In g01, x10 <= 8 x1 <= 8 and likewise x11 and x12, so no draw above 8 could be kept.
    upper = np.minimum(problem.upper, 8) if name == "g01" else problem.upper
    while len(found) < count:
        x = rng.uniform(problem.lower, upper, (20_000, len(upper)))
        found += list(x[(problem.function(x)[:, MODIFIED[name][0]] <= 0).all(axis=1)])
    return (np.array(found[:count]) - problem.lower) / (problem.upper - problem.lower)


def scores(name: str, count: int, rng: np.random.Generator) -> np.ndarray:
    """The mean accuracy and efficiency (equations 4.12 and 4.13) with so many feasible points."""
    truth, pairs = MODIFIED[name][1], []
    for points in np.split(feasible_points(name, count * REPEATS, rng), REPEATS):
        found = set(1 + np.flatnonzero(lower_level_chances(points) > 0.5))
        pairs.append([len(found & truth) / len(truth), len(found & truth) / len(found | truth)])
    return np.mean(pairs, axis=0)


def main() -> None:
    rng = np.random.default_rng(1000)
    print(
        "| Problem |", " | ".join(f"{size} points, {100 * share:.0f} % feasible" for size, share in SETS), "|"
    )
    print("|---" * (1 + len(SETS)) + "|")
    for name in MODIFIED:
        cells = ("{:.2f} / {:.2f}".format(*scores(name, round(size * share), rng)) for size, share in SETS)
        print(f"| {name} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
