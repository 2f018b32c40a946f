"""A campaign checked against its benches and its policy."""

import math

import pytest

from controller.plan import load_plan, make_plan
from drivers.files.errors import InputError
from policies.problem import Band, Objective

HEAD = """
budget = 10
objectives = { bsfc = "minimize", bmep = "maximize" }
constraints = { t_exh = { max = 900 } }
limits = { t_exh = { max = 980 }, p_max = { max = 115, unit = "barA" } }
policy = { name = "lhs" }
actuators.spark = { min = 0, max = 39, safe = 15 }
"""
SIMULATOR = 'bench.engine = { driver = "simulator" }\n'
RAIL = "actuators.rail = { min = 50, max = 200, safe = 100 }\n"
FUNCTION = 'bench.model = { driver = "python", target = "model.py:evaluate" }\n'
WIRE = """
[bench.cell]
driver = "mqtt"
url = "mqtt://127.0.0.1"
write.spark.topic = "spark"
read = { bsfc.topic = "a", bmep.topic = "b", t_exh.topic = "c", p_max.topic = "d" }
"""
TEXT = HEAD + SIMULATOR


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace('"lhs"', '"lsh"'), 'policy.name: there is no "lsh"; did you mean "lhs"?'),
        (
            TEXT.replace('"lhs"', '"lhs", timeout = 5'),
            'policy.timeout: unknown key; did you mean "timeout_s"?',
        ),
        (
            TEXT.replace('"lhs"', '"lhs", experience = "x"'),
            'policy.name: "lhs" cannot work with experience; these can: auto',
        ),
        (
            TEXT + "conditions.speed = { values = [2000], safe = 2000 }",
            'policy.name: "lhs" cannot work with conditions; these can: auto',
        ),
        (
            TEXT.replace("simulator", "simulater"),
            'bench.engine.driver: there is no "simulater"; did you mean',
        ),
        (HEAD + "bench.engine = {}", "bench.engine.driver: this key is required"),
        (HEAD + 'bench.driver = "simulator"', "bench.driver: should be a table"),
        (TEXT.replace('"simulator"', '"simulator", varient = 1'), "bench.engine.varient: unknown key; did"),
        (TEXT.replace("bsfc", "bfsc"), 'objectives.bfsc: no bench reads "bfsc"; did you mean "bsfc"?'),
        (TEXT.replace("p_max", "pmax"), 'limits.pmax: no bench reads "pmax"; did you mean "p_max"?'),
        (TEXT.replace("spark", "sprak"), 'actuators.sprak: no bench writes it; did you mean "spark"?'),
        (TEXT.replace("max = 39", "max = 90"), "bench.engine.model: it holds for spark from -15 to 55 only"),
        (
            TEXT + SIMULATOR.replace("engine", "twin"),
            "actuators.spark: written by bench.engine and bench.twin",
        ),
        (HEAD + FUNCTION, "bench.model.target: cannot read"),
    ],
    ids=lambda value: "" if "\n" in value else value.partition(":")[0],
)
def test_a_mismatch_is_refused_by_its_key(tmp_path, text, message):
    with pytest.raises(InputError) as caught:
        make_plan(text, tmp_path)
    assert str(caught.value).startswith(message)


def test_the_policy_gets_the_campaign_as_arrays(tmp_path):
    problem = make_plan(TEXT, tmp_path).policy.problem
    assert problem.channels == ("bsfc", "bmep", "t_exh", "p_max")
    assert problem.objectives == (Objective(0, 1.0), Objective(1, -1.0))
    assert problem.constraints == (Band(2, -math.inf, 900),)
    assert problem.limits == (Band(2, -math.inf, 980), Band(3, -math.inf, 115))
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([0], [39])


def test_a_unit_in_the_file_outranks_that_of_the_bench(tmp_path):
    units = make_plan(TEXT, tmp_path).policy.problem.units
    assert (units["p_max"], units["t_exh"]) == ("barA", "°C")


def test_a_function_takes_the_actuators_that_no_other_bench_writes(tmp_path):
    (tmp_path / "model.py").write_text("def evaluate(setpoints): ...")
    plan = make_plan(TEXT + RAIL + FUNCTION, tmp_path)
    assert {it.name: it.writes for it in plan.stations} == {"engine": {"spark"}, "model": {"rail"}}
    assert not plan.virtual


def test_checking_finds_the_function_beside_the_file_and_runs_none_of_it(tmp_path):
    (tmp_path / "model.py").write_text("raise SystemExit('the engine moved')\ndef evaluate(setpoints): ...")
    (tmp_path / "job.toml").write_text(HEAD + FUNCTION)
    assert load_plan(tmp_path / "job.toml").job.folder == tmp_path.resolve()


def test_a_new_budget_reaches_the_policy(tmp_path):
    plan = make_plan(TEXT, tmp_path).with_budget(25)
    assert (plan.campaign.budget, plan.policy.make().problem.budget) == (25, 25)


WIRED = """
budget = 9
base.file = "base.csv"
conditions.n = {{ values = [1500, 3000], safe = 1500, max_step = 500 }}
conditions.coolant = {{ values = [40, 90], safe = 90, max_step = 10{role} }}
actuators.spark = {{ base = "spark", min = 0, max = 40, max_step = 2{send} }}
objectives.fuel = "minimize"
[bench.cell]
driver = "modbus"
url = "tcp://127.0.0.1:1502"
write.n = {{ holding = 0, type = "u16" }}
write.coolant = {{ holding = 1, type = "u16" }}
write.spark = {{ holding = 2, type = "u16" }}
read.fuel = {{ input = 0, type = "u16" }}
"""


def test_on_a_wire_a_new_file_is_asked_what_a_stored_run_has_guessed(tmp_path):
    (tmp_path / "base.csv").write_text("n,coolant,spark\n1500,40,9\n1500,90,9\n3000,40,9\n3000,90,9\n")
    (path := tmp_path / "cell.toml").write_text(WIRED.format(role="", send=""))
    with pytest.raises(InputError, match=r"(?s)conditions\.coolant\.role: .*actuators\.spark\.send: "):
        load_plan(path)
    stored = make_plan(path.read_text(), tmp_path)
    assert (stored.guard.roles["coolant"], stored.campaign.actuators["spark"].send) == ("load", "value")
    path.write_text(WIRED.format(role=', role = "other"', send=', send = "value"'))
    assert load_plan(path).guard.roles == {"n": "speed", "coolant": "other", "spark": "other"}


@pytest.mark.parametrize(
    ("bench", "policy", "is_isolated"),
    [
        (WIRE, "lhs", True),
        (FUNCTION, "mine.py:Mine", True),
        (FUNCTION, "lhs", False),
        (SIMULATOR, "mine.py:Mine", False),
    ],
)
def test_a_policy_gets_its_own_process_where_it_could_hold_up_a_real_bench(
    tmp_path, bench, policy, is_isolated
):
    (tmp_path / "model.py").write_text("def evaluate(setpoints): ...")
    (tmp_path / "mine.py").write_text(
        "from policies.lhs import LatinHypercube\nclass Mine(LatinHypercube): ..."
    )
    text = HEAD.replace("lhs", policy).replace("safe = 15", "safe = 15, max_step = 1") + bench
    assert make_plan(text, tmp_path).isolates_policy is is_isolated
