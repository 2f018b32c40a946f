import json
from dataclasses import replace

import numpy as np
import pytest

from controller import launch
from controller.journal import Journal
from controller.journal.records import Breach, Event, Kind, Point, Series, Status, Step
from controller.plan import load_plan
from controller.results.run import open_run
from drivers.files.errors import InputError
from dynotune.desk.replaying import replay
from dynotune.presenting.console.replay_summary import describe_replay
from tests.support import journals, logs
from tests.support.cli import in_process

ENGINE = """
budget = 5
[actuators]
throttle = { min = 10, max = 100, safe = 30, max_step = 15 }
spark = { min = 0, max = 39, safe = 15, max_step = 6, resolution = 0.75 }
[objectives]
bsfc = "minimize"
[limits]
p_max = { max = 55 }
[measure]
settle_s = 1
average_s = 1
reference_every = 3
[policy]
name = "POLICY"
screen = false
[bench.engine]
driver = "simulator"
model = "engine"
"""
STEPPED = journals.CAMPAIGN.replace("safe = 10 }", "safe = 10, max_step = 5 }")


def found(replayed, what):
    return [(it.point, it.reason) for it in replayed.differences[what]]


@pytest.mark.parametrize("policy", ["auto", "lhs"])
def test_an_extended_run_replays_identically_and_an_altered_one_does_not(tmp_path, policy):
    (tmp_path / "c.toml").write_text(ENGINE.replace("POLICY", policy))
    folder = tmp_path / "run"
    launch.start(load_plan(tmp_path / "c.toml"), folder)
    launch.resume(launch.plan_to_resume(open_run(folder), 8), folder)
    points = open_run(folder).points
    assert policy == "auto" or any(point.status is Status.LIMIT for point in points)

    for replayed in (replay(folder), replay(folder, tmp_path / "c.toml")):
        assert (replayed.identical, replayed.unchecked) == (True, [])
        assert replayed.checked["proposals"] == 7 + 2  # All but the safe point, and two recommendations.

    last = [point for point in points if point.kind is Kind.SEARCH][-1]
    with Journal(folder) as journal:
        journal.write([replace(last, setpoints={**last.setpoints, "throttle": 12.345})])
    index, reason = found(replay(folder), "proposals")[0]
    assert (index, reason) == (last.index, f"throttle = {last.setpoints['throttle']:.6g} (logged: 12.345)")


def at(spark):
    return {"spark": spark, "lam": 0.9}


@pytest.fixture
def folder(tmp_path):
    breach = Breach("t_exh", 980, 960, 990, at(25))
    records = [
        Point(0, Kind.SEARCH, at(10), Status.OK, {"bsfc": 250, "t_exh": 800}, started_s=0, finished_s=9),
        Point(1, Kind.SEARCH, at(18), Status.OK, {"bsfc": 240, "t_exh": 890}, started_s=10, finished_s=19),
        Point(
            2, Kind.SEARCH, at(25), Status.LIMIT, {"t_exh": 960}, started_s=20, finished_s=25, breach=breach
        ),
        Point(3, Kind.SEARCH, at(45), Status.REJECTED, started_s=30, finished_s=30, note="outside"),
        *(Step(time_s, at(spark)) for time_s, spark in [(0, 10), (10, 14), (11, 18), (20, 23), (21, 25)]),
        Series("t_exh", np.array([5.0, 12, 13, 14, 24, 27]), np.array([800, 905, 910, np.nan, 960, 930])),
    ]
    return journals.write_run(tmp_path / "run", records, STEPPED)


def under(folder, old, new):
    assert old in STEPPED
    (other := folder.parent / "other.toml").write_text(STEPPED.replace(old, new))
    return replay(folder, other)


def test_a_tighter_limit_shows_the_points_and_samples_that_would_trip_it(folder):
    replayed = under(folder, "max = 980", "max = 902")
    assert found(replayed, "points") == [(1, "a limit trips: t_exh reaches 910, and must be at most 902")]
    samples = [(it.point, it.time_s, it.count) for it in replayed.differences["samples"]]
    assert samples == [(1, 12, 2), (2, 24, 1), (None, 27, 1)]


def test_looser_rules_show_what_would_have_been_allowed(folder):
    assert [it.point for it in under(folder, "max = 980", "max = 995").differences["points"]] == [2]
    assert found(under(folder, "max = 40", "max = 50"), "points") == [
        (3, "admitted, but it was refused: outside")
    ]


@pytest.mark.parametrize(
    ("old", "new", "points", "step_times_s"),
    [
        ("max = 40", "max = 20", [2], [20, 21]),
        ("max_step = 5", "max_step = 4.5", [], [20]),
        ("[limits]", '[interlocks]\nhole = "abs(spark - 14) > 1"\n[limits]', [], [10]),
    ],
)
def test_ranges_steps_and_interlocks_refuse_points_and_the_steps_on_the_way(
    folder, old, new, points, step_times_s
):
    differences = under(folder, old, new).differences
    assert [it.point for it in differences["points"]] == points
    assert [it.time_s for it in differences["steps"]] == step_times_s


@pytest.mark.parametrize(
    ("why", "identical"),
    [
        ([], False),
        ([Event(39, "info", "starting", {})], True),
        ([Series("spark", np.array([39.0]), np.array([10.1]))], True),
    ],
)
def test_a_jump_is_refused_unless_the_actuator_had_gone_there_by_itself(folder, why, identical):
    with Journal(folder) as journal:
        journal.write([*why, Step(40, at(10))])
    assert replay(folder).identical is identical


def test_what_cannot_be_checked_is_named_and_not_called_identical(folder):
    text = describe_replay(under(folder, "[limits]", "[limits]\nknock = { max = 2 }"))
    assert "no difference in what could be checked" in text
    assert "the limit on knock: the run has no such channel" in text
    assert 'the policy: policy.name: there is no "uninstalled"' in text
    with pytest.raises(InputError, match="must be those of the run: spark, lam"):
        under(folder, "lam =", "cam =")


def test_an_import_is_judged_by_the_guards_alone(tmp_path):
    run, _ = logs.imported(tmp_path, "spark,bsfc,t_exh\n12,250,800\n30,240,950\n")
    assert (replay(run.folder).identical, replay(run.folder).unchecked) == (True, [])
    (tmp_path / "other.toml").write_text(logs.CAMPAIGN.replace("980", "900"), encoding="utf-8")
    assert [it.point for it in replay(run.folder, tmp_path / "other.toml").differences["points"]] == [1]


def test_the_command_prints_json_and_leaves_the_folder_as_it_was(folder):
    def contents():
        return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}

    before = contents()
    (other := folder.parent / "other.toml").write_text(STEPPED.replace("max = 40", "max = 20"))
    done = in_process("replay", folder, "--campaign", other, "--json")
    document = json.loads(done.stdout)
    assert (done.returncode, document["identical"]) == (0, False)
    assert document["differences"]["points"] == [
        {"point": 2, "time_s": 20, "reason": "refused: spark = 25 is outside 0 to 20", "count": 1}
    ]
    assert contents() == before
