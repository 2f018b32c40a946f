"""Formulas in `import`, `replay`, `probe`, `check` and the page."""

import math

import pytest

from controller import launch
from controller.journal.records import Status
from controller.plan import load_plan
from controller.results.run import open_run
from controller.rig.probing import listen
from dynotune.desk.replaying import replay
from dynotune.presenting.console.campaign_summary import describe_plan
from dynotune.presenting.console.probe_summary import describe_hearings, problems
from dynotune.presenting.dashboard.feed import Feed
from dynotune.presenting.dashboard.gauges import actuator_gauges, limit_gauges
from simulators.engine import Engine
from tests.support import logs
from tests.support.base import CAMPAIGN, plan_with_base

LOGGED = logs.CAMPAIGN.replace("t_exh = { max = 980", "bsfc = { max = 400").replace(', unit = "°C"', "")
LOGGED += '[channels]\npower = { formula = "2 * torque" }\nbsfc = { formula = "fuel / power" }\n'
ENGINE = """
budget = 3
actuators.spark = { min = 10, max = 20, safe = 15, max_step = 5 }
channels.stress = { formula = "p_max / 100 + spark", unit = "points" }
objectives.bsfc = "minimize"
limits.stress = { max = 30 }
measure = { settle_s = 1, average_s = 1 }
policy.name = "lhs"
bench.engine.driver = "simulator"
"""


def test_an_import_works_out_a_row_and_its_error_and_trusts_no_logged_result(tmp_path):
    log = "spark,fuel,torque,bsfc,fuel_sem,torque_sem\n10,5000,10,1,30,0.08\n12,0,0,1,,\n14,9000,10,1,,\n"
    run, said = logs.imported(tmp_path, log, LOGGED)
    assert [it.measured.get("bsfc") for it in run.points] == [250, None, 450]
    assert run.points[0].sem["bsfc"] == pytest.approx(250 * math.hypot(0.006, 0.008), rel=1e-4)
    assert run.points[2].status is Status.LIMIT
    assert "bsfc is invalid" in said


def test_an_import_takes_the_formulas_own_column_if_told_to_do_without_the_inputs(tmp_path):
    run, said = logs.imported(tmp_path, "spark,bsfc\n10,251\n", LOGGED, columns={"fuel": "", "torque": ""})
    assert run.points[0].measured == {"bsfc": 251}
    assert "bsfc is taken from its own column" in said


def test_an_import_drops_what_is_not_valid_before_any_formula(tmp_path):
    campaign = LOGGED + "torque = { valid = [1, 500] }"
    run, said = logs.imported(tmp_path, "spark,fuel,torque\n10,5000,10\n12,5000,600\n", campaign)
    assert [it.measured.get("bsfc") for it in run.points] == [250, None]
    assert "torque is outside valid" in said


def test_a_time_series_gives_the_quotient_of_the_means_and_judges_every_sample(tmp_path):
    def row(tick):
        spark, torque = 10 + 2 * (tick // 40), 4 if tick == 52 else 8 + 4 * (tick % 2)
        return f"{tick / 10},{spark},{5000 if tick % 5 == 0 else ''},{torque}\n"

    run, _ = logs.imported(tmp_path, "time,spark,fuel,torque\n" + "".join(map(row, range(80))), LOGGED)
    first, second = run.points
    assert (first.status, first.measured["bsfc"]) == (Status.OK, 250)
    assert (second.status, second.breach.value) == (Status.LIMIT, 625)


@pytest.fixture
def plan(tmp_path):
    (tmp_path / "c.toml").write_text(ENGINE)
    return load_plan(tmp_path / "c.toml")


def test_a_replay_works_out_another_formula_from_the_recorded_inputs(tmp_path, plan):
    launch.start(plan, tmp_path / "run")
    assert replay(tmp_path / "run").identical
    (tmp_path / "other.toml").write_text(ENGINE.replace("+ spark", "+ 2 * spark"))
    replayed, points = replay(tmp_path / "run", tmp_path / "other.toml"), open_run(tmp_path / "run").points
    expected = [it.index for it in points if it.measured["p_max"] / 100 + 2 * it.setpoints["spark"] > 30]
    assert expected
    assert {it.point for it in replayed.differences["samples"]} >= set(expected)
    assert {it.point for it in replayed.differences["points"] if "stress = " in it.reason} == set(expected)


def test_a_probe_shows_a_formula_and_judges_its_limit(tmp_path, plan):
    hearings = listen(plan, 2)
    (line,) = [it.split() for it in describe_hearings(plan, hearings).splitlines() if "stress" in it]
    p_max = [value for _, value in hearings[0].samples["p_max"]]
    assert float(line[line.index("points") - 1]) == pytest.approx(
        15 + sum(p_max) / len(p_max) / 100, rel=1e-4
    )
    (tmp_path / "c.toml").write_text(ENGINE.replace("max = 30", "max = 15"))
    assert "stress = 15." in problems(load_plan(tmp_path / "c.toml"), hearings)[0]


def test_check_says_which_inputs_it_cannot_vouch_for(tmp_path):
    plan = plan_with_base(tmp_path, CAMPAIGN + '[channels]\nflow = { formula = "fuel * speed * rho" }')
    assert "The formulas need fuel, rho." in describe_plan(plan)


def test_the_page_shows_a_formula_and_the_whole_value_of_an_offset_that_a_simulated_ecu_adds(tmp_path):
    (tmp_path / "base.dcm").write_text("FESTWERT ZW\nWERT 15\nEND")
    text = ENGINE.replace("safe = 15", 'base = "ZW", send = "offset"') + 'base.file = "base.dcm"\n'
    (tmp_path / "c.toml").write_text(text.replace("budget = 3", "budget = 1") + "bench.engine.noise = 0")
    launch.start(load_plan(tmp_path / "c.toml"), tmp_path / "run")
    moment = Feed(tmp_path / "run").look()
    (stress,), (spark,) = limit_gauges(moment), actuator_gauges(moment)
    assert (moment.signals["spark"].values[-1], spark.demand, spark.readback) == (0, 15, 15)
    assert float(stress.reading) == pytest.approx(
        15 + Engine().steady({"spark": 15})["p_max"] / 100, abs=0.01
    )
