"""A channel that has no slow part is not called drifting, and costs no minutes, however it scatters."""

import math
import statistics

import pytest

from controller import launch
from controller.journal.records import Status
from controller.plan import make_plan
from controller.results.run import open_run
from controller.rig.settling.learning import Learnt
from tests.controller.rig.test_settling import AUTO, PERIOD_S, Sensor, cost, engine, stays_s
from tests.support.fake_bench import calibrate

SWEEPS = {
    "engine": ("spark", 6, 27, "t_exh = { max = 1050 }\np_max = { max = 115 }"),
    "knocking": ("spark", 6, 20, "t_exh = { max = 1050 }\nknock_peak = { max = 4 }\nmisfire = { max = 5 }"),
    "diesel": ("soi", 0, 7, "t_exh = { max = 720 }\nsmoke = { max = 5 }"),
}
PLAN = """
seed = {seed}
actuators.{name} = {{ min = 0, max = {last}, safe = {first}, max_step = 1.5 }}
plan.sweep.{name} = {{ from = {first}, to = {last}, step = {step} }}
bench.engine = {{ driver = "simulator", model = "{model}", variant = {seed} }}
[limits]
{limits}
"""


def filtered(time_s):
    kept, state = math.exp(-PERIOD_S / time_s), [0.0]

    def noise(random):
        state[0] = kept * state[0] + math.sqrt(1 - kept**2) * random.gauss(0, 1)
        return state[0]

    return noise


NOISES = {
    "white": lambda: lambda random: random.gauss(0, 1),
    "spiky": lambda: lambda random: random.gauss(0, 0.1) + 10 * (random.random() < 0.02),
    "skewed": lambda: lambda random: random.lognormvariate(0, 1),
    "heavy-tailed": lambda: lambda random: min(random.paretovariate(2), 100),
    "coarse": lambda: lambda random: round(random.gauss(0, 0.3)),
    "filtered": lambda: filtered(1.5),
    "none": lambda: lambda _: 0,
}


def sweep(folder, cell, count, **tables):
    plan = {"sweep": {"a": {"from": 2, "to": 2 + (count - 1) / 2, "step": 0.5}}}
    bench = {"cell": {"driver": "fake", "reads": list(cell.channels)}}
    return calibrate(folder, cell, [], plan=plan, bench=bench, **{"measure": AUTO} | tables)[1]


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("model", SWEEPS)
def test_a_sweep_on_a_simulated_engine_settles_at_every_point(tmp_path, model, seed):
    name, first, last, limits = SWEEPS[model]
    keys = {"name": name, "first": first, "last": last, "step": (last - first) / 7, "limits": limits}
    ending = launch.start(make_plan(PLAN.format(seed=seed, model=model, **keys), tmp_path), tmp_path / "run")
    run = open_run(tmp_path / "run")
    assert ending.exit_code == 0
    assert {it.status for it in run.points} == {Status.OK}
    assert max(stays_s(run)) < 60
    assert all(it.dead_s < 4 for it in Learnt().up_to(run.points).lags.values())


@pytest.mark.parametrize("kind", NOISES)
def test_a_steady_channel_holds_up_no_point_of_a_plan(tmp_path, kind):
    cell, noises = engine(), [NOISES[kind]() for _ in range(2)]
    cell.random.seed(4)
    cell.channels["still"] = lambda cell: 5 + noises[0](cell.random)
    cell.channels["moved"] = lambda cell: 20 * cell.a + noises[1](cell.random)
    run = sweep(tmp_path, cell, 11, constraints={"still": {"max": 50}, "moved": {"max": 500}})
    assert {it.status for it in run.points} == {Status.OK}
    assert max(stays_s(run)) < 60
    assert statistics.median(stays_s(run)[3:]) < 30
    assert Learnt().up_to(run.points).lags["moved"].dead_s < 4


def test_a_logged_channel_that_never_settles_fails_no_point(tmp_path):
    cell = engine()
    cell.channels["t_oil"] = lambda cell: 60 + 0.05 * cell.now + cell.random.gauss(0, 0.02)
    run = sweep(tmp_path, cell, 4)
    assert {it.status for it in run.points} == {Status.OK}
    assert max(stays_s(run)) < 60
    for point in run.points:
        assert point.measured["t_oil"] == pytest.approx(60 + 0.05 * point.finished_s, abs=0.5)
        assert "read while moving: t_oil" in point.note


def test_an_objective_that_still_moves_when_the_time_is_up_is_drifting(tmp_path):
    cell = engine(Sensor(lambda a, b: 10 * cost(a, b), quick_s=60))
    run = sweep(tmp_path, cell, 2, measure=AUTO | {"settle_timeout_s": 10})
    assert "still drifting: cost" in [it.note for it in run.points]
