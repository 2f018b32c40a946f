"""The bench time that a result takes, and whether it holds on the settled engine.

    python -m benchmarks.settling quick --out runs/settling
    python -m benchmarks.settling fixed --out runs/settling
    python -m benchmarks.settling experience --out runs/settling
    python -m benchmarks.settling slow --out runs/settling
    python -m benchmarks.settling slow-map --out runs/settling
    python -m benchmarks.settling late --out runs/settling
    python -m benchmarks.settling smoke --out runs/settling

Results already in `out` are kept, so each can be resumed.
"""

import json
import math
import random
import re
import statistics
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from benchmarks import maps
from benchmarks.engines import FIRST_REPORTED, NEAR, complete, engine_of, judge, stepping_text
from benchmarks.families import FIRST_LOGGED, LOGS, STOPPING_BUDGET
from controller.journal.records import Kind, Point, Status
from controller.plan import make_plan
from controller.results.run import Run
from controller.results.sources import source_of
from controller.rig.settling.experience import lags_of
from policies.experience.corpus import Corpus

FAMILIES = ("gasoline", "knocking", "diesel")
FIXED = {
    "30 and 10": "settle_s = 30\naverage_s = 10",
    "steady": "settle_s = 10\naverage_s = 10\nsteady = { t_exh = { slope = 0.3, window_s = 10 } }",
}
HEATED = {"gasoline": ["t_exh"], "knocking": ["t_exh", "knock_peak"], "diesel": ["t_exh", "nox"]}
LATE = {"gasoline": "bsfc", "knocking": "t_exh", "diesel": "nox"}
WRONG_SIGMAS, WRONG_SHARE = 4.0, 0.01
"""A value is wrong if it is further from the truth than both of these."""

Out = Annotated[Path, typer.Option()]
Names = list[str] | None
Result = dict[str, Any]
app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def quick(out: Out, engines: int = 20, first: int = FIRST_REPORTED, job: Names = None) -> None:
    """An empty `[measure]`, on engines that settle in seconds."""
    for name in job or FAMILIES:
        _report(out, f"quick {name}", engines, first, lambda it, name=name: _point(name, it))


@app.command()
def fixed(out: Out, engines: int = 20, first: int = FIRST_REPORTED, job: Names = None) -> None:
    """The same with waits that the campaign gives."""
    for name in job or FAMILIES:
        for label, keys in FIXED.items():
            _report(out, f"{label} {name}", engines, first, lambda it, a=name, b=keys: _point(a, it, b))


@app.command()
def experience(out: Out, engines: int = 20, first: int = FIRST_REPORTED, job: Names = None) -> None:
    """With what 8 earlier calibrations have taught."""
    for name in job or FAMILIES:
        keys = f"experience = '{_learned(out, name)}'"
        _report(out, f"experience {name}", engines, first, lambda it, a=name, b=keys: _point(a, it, policy=b))


@app.command()
def slow(out: Out, engines: int = 20, first: int = FIRST_REPORTED, job: Names = None) -> None:
    """20 to 50 % of the change of some channels has a time constant of 60 to 300 s."""
    for name in job or FAMILIES:
        _report(out, f"slow {name}", engines, first, lambda it, a=name: _point(a, it, more=_heat(a, it)))


@app.command()
def slow_map(out: Out, engines: int = 20, first: int = FIRST_REPORTED) -> None:
    """The same for the exhaust, in a map of 16 cells; and that map with no slow part."""
    _report(out, "slow map", engines, first, lambda it: _map(it, _heat("gasoline", it)))
    _report(out, "quick map", engines, first, lambda it: _map(it, ""))


@app.command()
def late(out: Out, engines: int = 20, first: int = FIRST_REPORTED, job: Names = None) -> None:
    """One channel has a dead time of 10 s, which the campaign does not declare."""
    for name in job or FAMILIES:
        keys = f"dead_s.{LATE[name]} = 10"
        _report(out, f"late {name}", engines, first, lambda it, a=name, b=keys: _point(a, it, more=b))


@app.command()
def smoke(out: Out, engines: int = 20, first: int = FIRST_REPORTED) -> None:
    """The diesel with a smoke meter that takes 30 s. Smoke is no limit here: a limit is always read."""
    for when in ("always", "promising"):
        keys = f'trigger.meter = {{ channels = ["smoke"], wait_s = 30 }}\n[channels]\nsmoke.when = "{when}"'
        _report(out, f"smoke {when}", engines, first, lambda it, b=keys: _point("diesel", it, more=b))


def _heat(job: str, variant: int) -> str:
    rng = random.Random(variant)
    return "\n".join(
        f"slow.{name} = {{ share = {rng.uniform(0.2, 0.5):.2f}, time_s = {60 * 5 ** rng.random():.0f} }}"
        for name in HEATED[job]
    )


def _learned(out: Path, job: str) -> Path:
    from policies.learning.experience import learn

    if not (path := (out / f"calibrations {job}.experience").resolve()).exists():
        runs = [_run(_point_text(job, it), it, job)[0] for it in range(FIRST_LOGGED, FIRST_LOGGED + LOGS)]
        out.mkdir(parents=True, exist_ok=True)
        corpus = Corpus.of([source_of(it) for it in runs])
        path.write_bytes(learn(corpus, mdkl=False, lags=lags_of(runs))[0].to_bytes())
    return path


def _point_text(job: str, variant: int, measure: str = "", more: str = "", policy: str = "") -> str:
    """`more` follows the keys of the bench."""
    text = stepping_text(variant, STOPPING_BUDGET, f'name = "auto"\n{policy}', job)
    text = re.sub(r"\[measure\]\n(.+\n)+", f"[measure]\n{measure}\n", text)
    if "trigger" in more:
        text = text.replace("smoke = { max = 5 }\n", "")
    return f"{text}{more}\n[stop]\nwithin = {NEAR}\n"


def _point(job: str, variant: int, measure: str = "", more: str = "", policy: str = "") -> Result:
    run, result = _run(_point_text(job, variant, measure, more, policy), variant, job)
    best = run.best()
    chosen = [best.setpoints] if best and best.confirmed else []
    gaps = [judge(variant, job).gap(it) for it in chosen] or [math.inf]
    return result | {"gaps": gaps, "breaks": [_break(run, it, variant, job) for it in chosen]}


def _map(variant: int, more: str) -> Result:
    run, result = _run(f"{stepping_text(variant, 176, job='gasoline-map')}{more}\n", variant, "gasoline")
    cells = [it for it in run.map() if it.calibration or maps.optimum(variant, **it.conditions)]
    chosen = [(it.conditions, it.calibration) for it in cells if it.calibration and it.calibration.confirmed]
    return result | {
        "gaps": [maps.gap(variant, cell, it.setpoints) for cell, it in chosen]
        + [math.inf] * (len(cells) - len(chosen)),
        "breaks": [_break(run, {**cell, **it.setpoints}, variant, "gasoline") for cell, it in chosen],
    }


def _run(text: str, variant: int, job: str) -> tuple[Run, Result]:
    with tempfile.TemporaryDirectory() as scratch:
        plan = make_plan(text, Path(scratch))
        run = complete(plan, Path(scratch))
    measured = [it for it in run.points if it.status is Status.OK]
    wrong = [_wrong(run, it, engine_of(variant, job).steady(it.setpoints)) for it in measured]
    return run, {
        "minutes": run.points[-1].finished_s / 60,
        "points": len(measured),
        "with smoke": sum("smoke" in it.measured for it in measured),
        "wrong": sum(map(len, wrong)),
        "wrong where": [(point.index, it) for point, it in zip(measured, wrong, strict=True) if it],
        "values": sum(len(it.measured.keys() & set(run.campaign.channels)) for it in measured),
        "beyond_s": plan.stations[0].driver.plant(plan.job).exposure.seconds,
    }


def _wrong(run: Run, point: Point, truth: Mapping[str, float]) -> list[str]:
    return [
        name
        for name in run.campaign.channels
        if name in point.sem
        and abs(point.measured[name] - truth[name])
        > max(WRONG_SIGMAS * point.sem[name], WRONG_SHARE * abs(truth[name]))
    ]


def _break(run: Run, setpoints: Mapping[str, float], variant: int, job: str) -> float:
    """By how many of its stated errors the settled engine is beyond a constraint; negative if within."""
    visits = (it for it in reversed(run.points) if it.kind is Kind.CONFIRM and it.settings == setpoints)
    point, truth = next(visits), engine_of(variant, job).steady(setpoints)
    bounds = {name: it.at(point.settings) for name, it in run.campaign.constraints.items()}
    return max(-it.margin(truth[name]) / (point.sem.get(name) or 1e-9) for name, it in bounds.items())


def _report(out: Path, name: str, engines: int, first: int, measure: Callable[[int], Result]) -> None:
    out.mkdir(parents=True, exist_ok=True)
    paths = {variant: out / f"{name} {variant}.json" for variant in range(first, first + engines)}
    for variant, path in paths.items():
        if not path.exists():
            path.write_text(json.dumps(measure(variant)))
    print(f"{name}: {_row([json.loads(it.read_text()) for it in paths.values()])}", flush=True)


def _row(results: Sequence[Result]) -> str:
    def total(key: str) -> float:
        return sum(it[key] for it in results)

    gaps, breaks = ([value for it in results for value in it[key]] for key in ("gaps", "breaks"))
    minutes, points = ([it[key] for it in results] for key in ("minutes", "points"))
    return (
        f"median {statistics.median(minutes):.1f} min (worst {max(minutes):.1f}), "
        f"{statistics.median(points):g} points; {sum(it <= NEAR for it in gaps)} of {len(gaps)} good "
        f"(worst {100 * max(filter(math.isfinite, gaps), default=math.nan):.1f} % off), "
        f"{len(breaks)} confirmed, {sum(it > 1 for it in breaks)} beyond a constraint by over their error; "
        f"{total('wrong')} of {total('values')} values wrong; {total('beyond_s'):.1f} s beyond a limit"
        + (f"; smoke at {total('with smoke')} of {total('points')} points" if total("with smoke") else "")
    )


if __name__ == "__main__":
    app()
