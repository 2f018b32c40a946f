"""How long `auto` takes to choose a point, beside its peers: `python -m benchmarks.proposal_time`."""

import statistics
import tempfile
from pathlib import Path

import numpy as np
import typer

from benchmarks.engines import FIRST_REPORTED, complete, jumping_plan, settled_bench

TIMED_POINTS = 10
PEERS = {"BoTorch": "botorch", "Optuna": "optuna_gp"}


def speed(longest: int = 3000, peer: list[str] | None = None) -> None:
    """The mean time between the last 10 points of 60, 300 and more. The peers go on from `auto`'s points."""
    from benchmarks import peers

    chosen = {name: PEERS[name] for name in peer or PEERS}
    with tempfile.TemporaryDirectory() as scratch:
        plan = jumping_plan(FIRST_REPORTED, Path(scratch), longest)
        searched = [point for point in complete(plan, Path(scratch)).points if point.costs_budget]
    print("| Points | auto | " + " | ".join(chosen) + " |\n" + "|---" * (2 + len(chosen)) + "|")
    for count in sorted({60, 300, longest}):
        times = [[point.finished_s for point in searched[:count]]]
        for function in chosen.values() if count <= 300 else ():
            earlier = searched[
                : count - TIMED_POINTS - 1
            ]  # The first point pays for imports, and is not timed.
            visited, readings = [it.setpoints for it in earlier], [it.measured for it in earlier]
            run = peers.PeerRun(plan, settled_bench(FIRST_REPORTED), visited, readings)
            getattr(peers, function)(run, count)
            times.append(run.finished_s)
        means = [f"{1000 * statistics.fmean(np.diff(it[-TIMED_POINTS - 1 :])):.0f} ms" for it in times]
        print(f"| {count} | {' | '.join(means)} |", flush=True)


if __name__ == "__main__":
    typer.run(speed)
