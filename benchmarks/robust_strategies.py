"""The nested searches on Lu's test functions: each strategy's saving and IGD. It can be resumed.

python -m benchmarks.robust_strategies --out DIR [--problems tf1 tf3] [--variants standard I+II]
"""

import argparse
import statistics
from pathlib import Path

from dynotune.studies import store
from dynotune.studies.robust_problem import SIGNS, RobustProblem
from dynotune.studies.trial import Result, Trial, run_trial

SEEDS = range(1000, 1005)
GENERATIONS = {
    "point-based": {"tf1": 150, "tf2": 150, "tf3": 300},
    "envelope-based": {"tf1": 75, "tf2": 75, "tf3": 200},
}
VARIANTS: dict[str, dict[str, object]] = {
    "standard": {},
    **{name: {"strategies": [n]} for n, name in enumerate(("I", "II", "III", "IV", "V", "VI"), 1)},
    "I+II": {"strategies": [1, 2]},
    "GP": {"preselect": True},
}


def results(folder: Path, problem: str, algorithm: str, variant: str) -> list[Result]:
    policy, found = {"name": algorithm, **VARIANTS[variant]}, []
    for seed in SEEDS:
        budget, table = GENERATIONS[algorithm][problem], RobustProblem(model=problem)
        trial = Trial(f"{algorithm}-{variant}", problem, seed, policy, table, budget, folder)
        path = store.path_of(folder, trial)
        if not (result := store.recall(path, SIGNS)):
            path.parent.mkdir(parents=True, exist_ok=True)
            store.keep(path, result := run_trial(trial))
        found.append(result)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--problems", nargs="+", default=["tf1", "tf3"], choices=["tf1", "tf2", "tf3"])
    parser.add_argument("--variants", nargs="+", default=list(VARIANTS), choices=list(VARIANTS))
    options = parser.parse_args()
    print("| Problem | Algorithm | Variant | Evaluations | Saved | IGD | Fewest parts | CPU, s |")
    print("|---" * 8 + "|")
    for problem in options.problems:
        for algorithm in GENERATIONS:
            standard = results(options.out, problem, algorithm, "standard")
            full = statistics.fmean(it.final("evaluations") for it in standard)
            for variant in options.variants:
                runs = results(options.out, problem, algorithm, variant)
                spent = statistics.fmean(it.final("evaluations") for it in runs)
                igd = [it.final("igd") for it in runs]
                print(
                    f"| {problem} | {algorithm} | {variant} | {spent:,.0f} | {1 - spent / full:.1%} "
                    f"| {statistics.fmean(igd):.3f} ± {statistics.stdev(igd) / len(igd) ** 0.5:.3f} "
                    f"| {min(it.final('parts') for it in runs):.0f} "
                    f"| {statistics.fmean(it.cpu_s for it in runs):.1f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
