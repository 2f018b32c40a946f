"""Whole campaigns on a user's function."""

import signal
import sys
import textwrap

import pytest

from controller.results.run import open_run
from drivers.files.errors import InputError
from tests.support.fake_bench import Cell, calibrate, carry_on, reasons, rows

MODEL = """
import asyncio, math, sys, threading
calls, threads, release = [], set(), threading.Event()

{prefix}def evaluate(setpoints):
    a, b = setpoints["a"], setpoints["b"]
    calls.append((a, b))
    threads.add(threading.get_ident())
{body}
    return {{"cost": 20 - a - b, "heat": 50}}
"""
METER = """
import threading
calls, release = [], threading.Event()

def measure(setpoints):
    calls.append((a := setpoints["a"], setpoints["b"]))
    {body}
    return {{"cost": 20 - a}}
"""


@pytest.fixture(autouse=True)
def _isolated(monkeypatch):
    monkeypatch.setattr("controller.ending.MAX_BACKOFF_S", 0)
    monkeypatch.setattr(sys, "path", list(sys.path))


def run_function(folder, body="", points=([4, 2],), prefix="", cell=None, bench=(), **tables):
    (folder / "model.py").write_text(MODEL.format(prefix=prefix, body=textwrap.indent(body, "    ")))
    table = {"driver": "python", "target": "model.py:evaluate", **dict(bench)}
    return calibrate(folder, cell or Cell(), list(points), bench={"model": table}, **tables)


def model():
    return sys.modules["_dynotune_bench_model"]


def path():
    return [a for a, _ in model().calls]


@pytest.mark.parametrize("prefix", ["", "async "])
def test_the_function_is_called_at_each_step_from_one_thread_and_last_at_the_safe_point(tmp_path, prefix):
    ending, run = run_function(tmp_path, prefix=prefix)
    assert (ending.exit_code, path(), len(model().threads)) == (0, [2, 3, 4, 4, 3, 2], 1)
    assert run.best().measured == {"cost": 14, "heat": 50}


def test_a_pure_model_is_not_parked(tmp_path):
    ending, _ = run_function(tmp_path, bench={"park": False})
    assert (ending.exit_code, path()) == (0, [2, 3, 4, 4])


@pytest.mark.parametrize(
    ("misdeed", "reason"),
    [
        ("1 / 0", "ZeroDivisionError: division by zero (model.py, line 9)"),
        ("sys.exit(1)", "SystemExit"),
        ("return [1, 2]", "returned list, not a dict"),
        ("return {'cots': 1, 'heat': 50}", 'no number for cost; did you mean "cots"'),
        ("return {'cost': 'low', 'heat': 50}", "no number for cost"),
        ("return {'cost': 1, 'heat': math.nan}", "no number for heat"),
    ],
)
@pytest.mark.parametrize("prefix", ["", "async "])
def test_a_point_where_the_function_always_fails_is_given_up(tmp_path, misdeed, reason, prefix):
    ending, run = run_function(tmp_path, f"if a == 4: {misdeed}", [[4, 2], [3, 2]], prefix)
    assert (ending.exit_code, path()[-1]) == (0, 2)
    assert rows(run) == ["search ok", *["search fault"] * 3, "search ok", "confirm ok"]
    assert [point.given_up for point in run.points[1:4]] == [False, False, True]
    assert reason in reasons(run, "fault")[0]


def test_many_failing_points_are_given_up_but_not_for_ever(tmp_path):
    ending, run = run_function(
        tmp_path, "if a == 3: raise OSError", [[3, 2]], measure={"retries": 1}, budget=50
    )
    assert (ending.exit_code, sum(point.given_up for point in run.points), path()[-1]) == (3, 20, 2)


def test_a_single_failure_is_measured_again(tmp_path):
    _, run = run_function(tmp_path, "if len(calls) == 3: raise OSError")
    assert rows(run) == ["search ok", "search fault", "search ok", "confirm ok"]


def test_a_function_that_never_works_exits_3_as_nothing_has_moved(tmp_path):
    ending, _ = run_function(tmp_path, "raise OSError('no meter')")
    assert (ending.exit_code, set(path())) == (3, {2})
    assert "no meter" in ending.reason


def test_a_function_that_stops_working_exits_4_and_no_point_is_blamed(tmp_path):
    ending, run = run_function(tmp_path, "if len(calls) > 2: raise OSError")
    assert (ending.exit_code, path()[-1]) == (4, 2)
    assert not any(point.given_up for point in run.points)


def test_a_call_that_hangs_is_never_overlapped_and_exits_4(tmp_path):
    ending, _ = run_function(tmp_path, "if a == 4: release.wait()", bench={"timeout_s": 2})
    model().release.set()
    assert (ending.exit_code, path()) == (4, [2, 3, 4])


def test_a_stop_does_not_wait_for_ever_on_a_call_that_hangs(tmp_path, monkeypatch):
    cell = Cell()
    monkeypatch.setattr(sys, "stop", lambda: cell.operator.stop(signal.SIGINT), raising=False)
    ending, _ = run_function(
        tmp_path, "if a == 4: sys.stop(); release.wait()", cell=cell, measure={"recover_s": 0}
    )
    model().release.set()
    assert ending.exit_code == 4


def test_a_resume_goes_round_a_limit_that_lies_on_the_short_way_back(tmp_path):
    island = "if 4 <= a <= 6 and 4 <= b <= 6: return {'cost': 1, 'heat': 150}"
    run_function(tmp_path, island, [[8, 2], [8, 8], [5, 8]], budget=3)
    ending, run = carry_on(tmp_path, Cell(), budget=4)
    assert (ending.exit_code, rows(run)[4:]) == (0, ["search ok", "confirm ok"])
    assert model().calls.index((8, 8)) < model().calls.index((5, 8))


def meter_beside_a_wire(folder, cell, body):
    (folder / "model.py").write_text(METER.format(body=body))
    bench = {
        "cell": {"driver": "fake", "reads": ["heat"], "real_time": True},
        "meter": {"driver": "python", "target": "model.py:measure"},
    }
    measure = {"dwell_s": 0, "settle_s": 0, "average_s": 0, "stale_s": 30, "follow_s": 30}
    return calibrate(folder, cell, [[5, 2]], bench=bench, measure=measure)


def test_a_retreat_does_not_wait_for_a_slow_meter(tmp_path):
    def heat(cell):
        if cell.path()[-2:] == [3, 2]:
            model().release.set()
        return 120.0 if cell.a == 5 and path()[-1] == 5 else 50.0

    cell = Cell(heat=heat, period_s=0.005)
    ending, run = meter_beside_a_wire(tmp_path, cell, "if a == 5: assert release.wait(60)")
    assert (ending.exit_code, rows(run)) == (0, ["search ok", "search limit", "search limit", "confirm ok"])
    assert path() == [2, 5, 2]


def test_a_dead_meter_does_not_cast_doubt_on_a_safe_point_that_is_read_back(tmp_path):
    cell = Cell(period_s=0.005)
    ending, _ = meter_beside_a_wire(tmp_path, cell, "if len(calls) > 1: raise OSError")
    assert (ending.exit_code, cell.a) == (3, 2)


def test_a_file_that_cannot_be_imported_is_bad_input_and_leaves_no_run(tmp_path):
    with pytest.raises(InputError, match=r"bench\.model\.target: cannot load .*ModuleNotFoundError"):
        run_function(tmp_path, prefix="import no_such_module\n")
    assert not (tmp_path / "run" / "journal.sqlite").exists()


def test_a_resume_that_cannot_load_its_function_does_not_look_like_a_crash(tmp_path):
    _, run = run_function(tmp_path)
    (tmp_path / "model.py").write_text("from no_such_module import evaluate")
    with pytest.raises(InputError, match="cannot load"):
        carry_on(tmp_path, Cell(), budget=3)
    assert open_run(run.folder).state == "stopped"
