"""The job as it is signed off, on diesels that were not used for tuning.

    python -m benchmarks.sign_off two-cycles --out runs/cycles
    python -m benchmarks.sign_off front --out runs/cycles
    python -m benchmarks.sign_off hot-and-cold --out runs/cycles
    python -m benchmarks.sign_off smoothness --out runs/cycles

The exported DCM is read as an ECU would read it, and judged on the true engine.
"""

import itertools
import re
import shutil
import statistics
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated
from unittest import mock

import numpy as np
import typer
from scipy.optimize import minimize

from benchmarks.cycle_jobs import ROOM, TIGHT, Cycle
from benchmarks.cycles import job_of
from benchmarks.engines import FIRST_REPORTED, Setpoints, complete, engine_of
from controller.plan import make_plan
from controller.results.run import Run
from controller.results.summary import summary_of
from drivers.files.dcm import Axis, DcmFile, Parameter, dcm_text
from dynotune.presenting.exports import as_dcm

JOB = "diesel-cycle"
IN_TOWN = np.array([1, 1, 0.5, 0.5, 0.5, 0, 0, 0])
"""Of each cell's weight. The rest is that of the road."""
SPEEDS, LOADS = [1500, 2250, 3000], [4, 6, 8, 10]
BASE = {
    "soi": (2.0, 4.0, 0.0),
    "rail": (700.0, 300.0, 300.0),
    "egr": (25.0, -5.0, -10.0),
    "vanes": (55.0, -15.0, 0.0),
}
"""A plane for each label: its value in the first cell, and its rise over the speeds and over the loads."""
MONOTONE = {
    "soi": ("speed", "rising"),
    "rail": ("load", "rising"),
    "egr": ("load", "falling"),
    "vanes": ("speed", "falling"),
}
SMOKE_AT_SPEEDS = [0.8, 1.2, 1.6]
MAP = """
budget = {budget}
seed = {seed}
base.file = "plane.dcm"
objectives.bsfc = "minimize"
bench.engine = {{ driver = "python", target = "bench.py:evaluate" }}
[conditions]
speed = {{ values = {speeds}, safe = 1500 }}
load = {{ values = {loads}, safe = 4 }}
{coolant}
[actuators]
soi = {{ base = {soi}, around = [-5, 7], min = -4, max = 16 {soi_more} }}
rail = {{ base = {rail}, around = [-400, 400], min = 500, max = 1800 {rail_more} }}
egr = {{ base = {egr}, around = [-25, 25], min = 0, max = 100 {egr_more} }}
vanes = {{ base = {vanes}, around = [-20, 20], min = 10, max = 90 {vanes_more} }}
[constraints]
smoke = {{ max = {{ over = "speed", at = {speeds}, values = {smoke} }} }}
nox.max = 7
[limits]
smoke.max = 5
p_max.max = 170
"""

Out = Annotated[Path, typer.Option()]
app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def two_cycles(out: Out, engines: int = 10, first: int = FIRST_REPORTED) -> None:
    """Caps on NOx and smoke in town, and on NOx per kWh on the road, at 8 points a cell."""
    scores = [_two_cycles(it, out) for it in range(first, first + engines)]
    shares, holds, met = zip(*scores, strict=True)
    print(
        f"share of the gain: median {100 * statistics.median(shares):.0f} %, least "
        f"{100 * min(shares):.0f} %; "
        f"truly met {sum(holds)} of {engines}; said to be {sum(met)}"
    )


@app.command()
def front(out: Out, engines: int = 3, first: int = FIRST_REPORTED) -> None:
    """BSFC against NOx over the cycle, at 10 points a cell."""
    for variant in range(first, first + engines):
        cycle, (base, *_) = Cycle(variant, JOB), job_of(variant, JOB, out)
        text = re.sub(r"(?m)^constraints\..*\n", "", cycle.text(base, {}, 80, 'name = "auto"', out))
        run = _run(text.replace('bsfc = "minimize"', 'bsfc = "minimize"\nnox = "minimize"'), out, "front")
        members = [
            [[*cell.calibration.setpoints.values()] for cell in it.cells] for it in summary_of(run).map_front
        ]
        totals = [cycle.totals(np.array(it)) for it in members]
        best = [cycle.totals(cycle.optimum(base, cycle.on_means({"nox": it["nox"]}))) for it in totals]
        gaps = [100 * (it["bsfc"] / true["bsfc"] - 1) for it, true in zip(totals, best, strict=True)]
        print(
            f"{variant}: {len(gaps)} calibrations from {totals[-1]['nox']:.2f} to "
            f"{totals[0]['nox']:.2f} g/kWh, "
            f"above the true front by a median of {statistics.median(gaps):.2f} %, at most {max(gaps):.2f} %",
            np.round(gaps, 2).tolist(),
            flush=True,
        )


@app.command()
def hot_and_cold(out: Out, engines: int = 5, first: int = FIRST_REPORTED) -> None:
    """3 × 2 cells at two coolant temperatures, each with its own bound, at 10 points a cell."""
    for variant in range(first, first + engines):
        run, labels = _map(variant, out, LOADS[1::2], [30, 90], 10)
        changes = itertools.pairwise([90, *(it.setpoints["t_cool"] for it in run.points), 90])
        gaps = [_gap(variant, cell, _read(labels, cell)) for cell in run.campaign.cells]
        print(
            f"{variant}: the coolant changed {sum(a != b for a, b in changes)} times; "
            f"{sum(it <= 0.01 for it in gaps)} of {len(gaps)} cells good, worst {100 * max(gaps):.2f} %",
            flush=True,
        )


@app.command()
def smoothness(out: Out, engines: int = 5, first: int = FIRST_REPORTED) -> None:
    """3 × 4 cells from a base that is a plane, at 7 points a cell. Roughness is the RMS second difference."""
    for title, price, is_monotone in (
        ("free", 0.0, False),
        ("default", None, False),
        ("monotone", None, True),
    ):
        rows = []
        for variant in range(first, first + engines):
            with mock.patch.dict(
                "policies.choosing.job.__dict__", {} if price is None else {"WIGGLE_PRICE": price}
            ):
                run, labels = _map(variant, out, LOADS, [], 7, is_monotone)
            truth, cells, plane = _truth(variant), run.campaign.cells, _plane(LOADS, [""])
            old, new = (sum(truth(it | _read(each, it))["bsfc"] for it in cells) for each in (plane, labels))
            nodes = [labels[name].nodes / np.ptp(it.around) for name, it in run.campaign.actuators.items()]
            bends = np.concatenate([np.diff(it, 2, axis).ravel() for it in nodes for axis in (0, 1)])
            falls = sum(
                (np.diff(it, axis=int(along == "load")) * (1 if way == "rising" else -1) < 0).sum()
                for it, (along, way) in zip(nodes, MONOTONE.values(), strict=True)
            )
            rows.append((100 * (1 - new / old), 100 * np.sqrt(np.mean(bends**2)), falls))
        gain, roughness, falls = np.mean(rows, axis=0)
        print(
            f"{title}: gain {gain:.2f} %, roughness {roughness:.0f} % of around, {falls:g} steps the "
            "wrong way",
            flush=True,
        )


def _two_cycles(variant: int, out: Path) -> tuple[float, bool, bool]:
    cycle, (base, *_) = Cycle(variant, JOB), job_of(variant, JOB, out)
    cells, weights, start = cycle.campaign.cells, np.array(cycle.campaign.weights), cycle.read(base)
    town, road = weights * IN_TOWN, weights * (1 - IN_TOWN)
    work = road * [it["speed"] * it["load"] for it in cells]
    caps = [cycle.cap(it / it.sum(), "nox", ROOM, start) for it in (town, work)]
    caps.append(cycle.cap(town / town.sum(), "smoke", TIGHT["smoke"], cycle.optimum(base, caps)))

    def table(name: str, shares: np.ndarray) -> str:
        rows = (
            f"{{ speed = {it['speed']}, load = {it['load']}, weight = {w} }}"
            for it, w in zip(cells, shares, strict=True)
            if w
        )
        return f"[cycles.{name}]\nweight = {shares.sum()}\ncells = [{', '.join(rows)}]\n"

    tables = (
        f"{table('town', town)}constraints.nox.max = {caps[0].most}\nconstraints.smoke.max = {caps[2].most}\n"
        f'{table("road", road)}constraints.nox_flow = {{ max = {caps[1].most}, per = "power" }}\n'
        '[channels]\nnox_flow.formula = "nox * power"\n'
    )
    text = re.sub(r"(?s)\[cycle\].*?\n\n", tables, cycle.text(base, {}, 8 * len(cells), 'name = "auto"', out))
    exported = DcmFile(as_dcm(run := _run(text, out, "two-cycles")).text)
    settings = cycle.read({name: exported.parameter(it.name) for name, it in base.items()})
    before, found, best = (cycle.totals(it)["bsfc"] for it in (start, settings, cycle.optimum(base, caps)))
    holds = cycle.meets_every_cell(settings) and all(cycle.is_kept(it, settings) for it in caps)
    return (before - found) / (before - best), holds, bool(summary_of(run).met)


def _run(text: str, out: Path, name: str) -> Run:
    shutil.rmtree(out / name, ignore_errors=True)
    return complete(make_plan(text, out.resolve()), out / name)


def cooled(bench: Callable[[Setpoints], dict[str, float]]) -> Callable[[Setpoints], dict[str, float]]:
    """A cold engine ignites later, rubs more, smokes more and makes less NOx."""

    def evaluate(sent: Setpoints) -> dict[str, float]:
        cold = (90 - sent.get("t_cool", 90)) / 60
        read = bench({**sent, "soi": sent["soi"] - 2.5 * cold})
        return read | {
            it: read[it] * (1 + more * cold) for it, more in (("bsfc", 0.06), ("smoke", 0.3), ("nox", -0.2))
        }

    return evaluate


def _truth(variant: int) -> Callable[[Setpoints], dict[str, float]]:
    return cooled(engine_of(variant, JOB).steady)


def _plane(loads: Sequence[float], endings: Sequence[object]) -> dict[str, Parameter]:
    across, down = np.meshgrid(np.linspace(0, 1, len(SPEEDS)), (np.array(loads) - 4) / 6, indexing="ij")
    axes = [Axis(SPEEDS), Axis(loads)]
    return {
        f"{name}{it}": Parameter(f"{name}{it}", axes, np.ravel(first + a * across + b * down).tolist())
        for name, (first, a, b) in BASE.items()
        for it in endings
    }


def _map(
    variant: int, out: Path, loads: list[int], coolants: list[int], points: int, is_monotone: bool = False
) -> tuple[Run, dict[str, Parameter]]:
    out.mkdir(parents=True, exist_ok=True)
    (out / "plane.dcm").write_text(dcm_text((plane := _plane(loads, coolants or [""])).values()))
    (out / "bench.py").write_text(
        "from benchmarks.engines import settled_bench\nfrom benchmarks.sign_off import cooled\n\n"
        f"evaluate = cooled(settled_bench({variant}, {JOB!r}))\n"
    )
    text = MAP.format(
        budget=points * len(SPEEDS) * len(loads) * max(len(coolants), 1),
        seed=variant,
        speeds=SPEEDS,
        loads=loads,
        smoke=SMOKE_AT_SPEEDS,
        coolant=f"t_cool = {{ values = {coolants}, safe = 90 }}" * bool(coolants),
        **{
            f"{name}_more": f', monotone.{along} = "{way}"' * is_monotone
            for name, (along, way) in MONOTONE.items()
        },
        **{name: [it for it in plane if it.startswith(name)] for name in BASE},
    )
    exported = DcmFile(as_dcm(run := _run(text, out, "map")).text)
    return run, {it: exported.parameter(it) for it in plane}


def _read(labels: Mapping[str, Parameter], cell: Setpoints) -> dict[str, float]:
    ending = f"{cell['t_cool']:g}" if "t_cool" in cell else ""
    return {name: float(labels[name + ending].at(cell["speed"], cell["load"])) for name in BASE}


def _gap(variant: int, cell: Mapping[str, float], found: Setpoints) -> float:
    """From the best of several local optima. It is infinite if the setting breaks a bound."""
    base = np.array([*_read(_plane(LOADS, ["30", "90"]), cell).values()])
    lower = np.maximum(base + np.array([-5, -400, -25, -20]), [-4, 500, 0, 10])
    span = np.minimum(base + np.array([7, 400, 25, 20]), [16, 1800, 100, 90]) - lower
    most = {"smoke": np.interp(cell["speed"], SPEEDS, SMOKE_AT_SPEEDS), "nox": 7, "p_max": 170}

    def truth(u: np.ndarray) -> dict[str, float]:
        return _truth(variant)({**cell, **dict(zip(BASE, (lower + u * span).tolist(), strict=True))})

    def margins(u: np.ndarray) -> np.ndarray:
        return np.array([1 - read[name] / it for read in [truth(u)] for name, it in most.items()])

    if (margins(own := (np.array([*found.values()]) - lower) / span) < 0).any():
        return np.inf
    bounds = {"bounds": [(0, 1)] * len(BASE), "constraints": {"type": "ineq", "fun": margins}}
    starts = [own, *np.random.default_rng(0).random((5, len(BASE)))]
    ends = [minimize(lambda u: truth(u)["bsfc"] / 10, it, method="SLSQP", **bounds).x for it in starts]
    return truth(own)["bsfc"] / min(truth(it)["bsfc"] for it in (own, *ends) if margins(it).min() > -1e-4) - 1


if __name__ == "__main__":
    app()
