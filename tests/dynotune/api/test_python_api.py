import asyncio
import json
import re
import subprocess
import sys
from importlib.metadata import entry_points

import numpy as np
import pytest
from gest_api.generator import Generator
from gest_api.vocs import VOCS

import dynotune
from dynotune import PolicyGenerator, templates
from tests.support import cli

MANUAL = "".join(
    (cli.CHECKOUT / f"docs/{page}.md").read_text("utf-8")
    for page in ("reference/python-api", "developing/driver", "developing/policy")
)
CAMPAIGN = """
budget = 4
actuators.x = { min = 0, max = 1, safe = 0.5 }
objectives.cost = "minimize"
limits.cost = { max = 100 }
measure.retries = 0
policy.name = "lhs"
bench.model = { driver = "python", target = "model.py:evaluate" }
"""
BOWL = VOCS(variables={"x": [-2, 2], "y": [0, 10]}, objectives={"f": "MINIMIZE"}, constants={"rpm": 3000})


def campaign(folder, body='return {"cost": setpoints["x"]}'):
    (folder / "model.py").write_text(f"import os, signal, time\ndef evaluate(setpoints):\n    {body}\n")
    (folder / "job.toml").write_text(CAMPAIGN)
    return str(folder / "job.toml")


def measured(points):
    return [point | {"f": (point["x"] - 1) ** 2 + (point["y"] / 5 - 1) ** 2} for point in points]


def test_every_export_exists_and_is_in_the_manual():
    assert all(getattr(dynotune, name).__name__ == name for name in dynotune.__all__)
    assert [name for name in dynotune.__all__ if not re.search(rf"`{name}\b", MANUAL)] == []
    assert not hasattr(dynotune, "Journal")


def test_importing_the_package_loads_no_numerics():
    code = "import sys, dynotune; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_campaign_runs_inside_an_event_loop_and_can_be_extended_and_read(tmp_path):
    async def notebook():
        return dynotune.run_campaign(campaign(tmp_path), tmp_path / "run")

    assert asyncio.run(notebook())["evaluations"] == 4
    run = dynotune.resume_campaign(tmp_path / "run", budget=6)
    assert (run["state"], run["evaluations"]) == ("finished", 6)
    assert run["best"]["measured"]["cost"] == min(point["setpoints"]["x"] for point in run["points"])
    assert run == dynotune.read_run(str(tmp_path / "run"))
    with pytest.raises(dynotune.InputError):
        dynotune.run_campaign(campaign(tmp_path), tmp_path / "run")


def test_a_wire_is_not_moved_without_yes(tmp_path):
    (tmp_path / "job.toml").write_text(templates.read("mqtt"))
    with pytest.raises(dynotune.InputError, match="yes=True"):
        dynotune.run_campaign(tmp_path / "job.toml", tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_campaign_that_a_limit_stops_raises(tmp_path):
    with pytest.raises(dynotune.CampaignStopped, match="cost") as stopped:
        dynotune.run_campaign(campaign(tmp_path, 'return {"cost": 500}'), tmp_path / "run")
    assert stopped.value.safe


def test_ctrl_c_reaches_the_script_once_the_run_has_ended_safely(tmp_path):
    body = (
        'setpoints["x"] == 0.5 or os.kill(os.getpid(), signal.SIGINT) or time.sleep(0.3); return {"cost": 1}'
    )
    with pytest.raises(KeyboardInterrupt):
        dynotune.run_campaign(campaign(tmp_path, body), tmp_path / "run")
    assert dynotune.read_run(tmp_path / "run")["state"] == "interrupted"


def test_the_generator_maximises_within_each_kind_of_constraint():
    constraints = {"p": ["LESS_THAN", 1], "q": ["GREATER_THAN", 0.5], "r": ["BOUNDS", 0, 0.25]}
    vocs = VOCS(
        variables={name: [0, 2] for name in "xyz"}, objectives={"f": "MAXIMIZE"}, constraints=constraints
    )
    generator, feasible = PolicyGenerator(vocs), []
    assert isinstance(generator, Generator)
    for _ in range(20):
        (point,) = generator.suggest()
        x, y, z = point["x"], point["y"], point["z"]
        generator.ingest([point | {"f": x - y + z, "p": x, "q": y, "r": z}])
        feasible += [x - y + z] * (x <= 1 and y >= 0.5 and z <= 0.25)
    assert max(feasible) == pytest.approx(0.75, abs=0.05)


@pytest.mark.parametrize("name", sorted(entry_points(group="dynotune.policies").names))
def test_every_policy_suggests_distinct_points_while_others_are_awaited(name):
    one = entry_points(group="dynotune.policies")[name].load().capabilities.one_objective
    objectives = dict.fromkeys(["f"] if one else ["f", "g"], "MINIMIZE")
    generator = PolicyGenerator(VOCS(variables=dict(BOWL.variables), objectives=objectives), name)
    points = generator.suggest(3) + generator.suggest(2)
    generator.ingest([point | {"g": point["x"]} for point in measured(points[1:])])
    points += generator.suggest(2)
    assert len({(point["x"], point["y"]) for point in points}) == 7
    assert all(-2 <= point["x"] <= 2 and 0 <= point["y"] <= 10 for point in points)


def test_the_order_of_results_and_their_ids_make_no_difference():
    def next_generation(shuffle):
        generator = PolicyGenerator(BOWL, "ga", population=6)
        for _ in range(2):
            generator.ingest(shuffle(measured(generator.suggest(6))))
        return generator.suggest(6)

    expected = next_generation(list)
    assert expected[0]["rpm"] == 3000
    assert json.dumps(next_generation(reversed)) == json.dumps(expected)
    assert next_generation(lambda rows: [{key: it[key] for key in "xyf"} for it in rows]) == expected


@pytest.mark.parametrize(
    ("change", "message"),
    [({"_id": 7}, "_id = 7"), ({"x": 3}, "x = 3 is outside"), ({"f": "low"}, "a number for f")],
)
def test_a_bad_result_is_refused_with_the_rest_of_its_list(change, message):
    generator = PolicyGenerator(BOWL, "lhs")
    good, other = measured(generator.suggest(2))
    with pytest.raises(ValueError, match=message):
        generator.ingest([good, other | change])
    generator.ingest([good, other | {"f": np.nan}])


@pytest.mark.parametrize(
    ("vocs", "arguments", "message"),
    [
        (BOWL, {"policy": "nsga2"}, "cannot work with a single objective"),
        (BOWL, {"policy": "ga", "populaton": 5}, 'did you mean "population"'),
        (VOCS(variables={"x": {1, 2}}, objectives={"f": "MINIMIZE"}), {}, "continuous"),
        (VOCS(variables={"x": [0, 1]}, objectives={"f": "EXPLORE"}), {}, "MINIMIZE or MAXIMIZE"),
    ],
)
def test_a_problem_that_the_policy_cannot_take_is_a_value_error(vocs, arguments, message):
    with pytest.raises(ValueError, match=message):
        PolicyGenerator(vocs, **arguments)


def test_the_command_lists_every_policy_with_its_purpose_and_keys():
    entries = dict(block.split("\n", 1) for block in cli.in_process("policies").stdout.split("\n\n"))
    assert entries.keys() == entry_points(group="dynotune.policies").names
    assert all("Works with: " in text.split("\n", 1)[1] for text in entries.values())
    assert "Works with: several objectives, constraints\n  Keys: population=20," in entries["nsga2"]
