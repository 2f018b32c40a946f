"""Limits, faults, stops and kills amid references, rechecks and the confirmation of a map."""

import math
import shutil
import threading
from types import SimpleNamespace

import pytest

from controller.guard import Guard
from controller.journal import read_journal
from controller.journal.records import Kind, Point, Status
from controller.results import drift, maps
from drivers.bench import BenchFault, Grid
from drivers.files.errors import InputError
from policies.models.outliers import Doubt, OutlierCheck
from tests.support.cli import wait_until
from tests.support.fake_bench import MAP, SAFE, Cell, calibrate, carry_on, reasons, rows
from tests.support.scripted_policy import Scripted

BRISK = {"dwell_s": 0.1, "settle_s": 0, "average_s": 0.1}
SMOOTH = [[2, 3], [4, 4], [6, 5]]


@pytest.fixture(autouse=True)
def _no_real_waiting(monkeypatch):
    monkeypatch.setattr("controller.clock.time", SimpleNamespace(sleep=lambda _: None))


def doubting(monkeypatch, after):
    """`after` gives, for a number of observations, the place among them of the one to doubt."""

    def doubt(self, observations):
        place = after.get(len(observations))
        return None if place is None else Doubt(observations[place].point, 0, expected=10.0)

    monkeypatch.setattr(OutlierCheck, "doubt", doubt)


def map_on(folder, cell, points=([4, 3],), measure=None, **policy):
    measure = BRISK | (measure or {})
    return calibrate(folder, cell, list(points), policy={"maps": [SMOOTH]} | policy, measure=measure, **MAP)


def found(run):
    return [it.calibration and it.calibration.setpoints["b"] for it in run.map()]


def outcomes(run):
    return [(it.kind, it.setpoints, it.rechecks is None) for it in run.points if it.is_result]


@pytest.mark.parametrize("mishap", ["stop", "kill", "fault"])
def test_a_map_with_references_and_rechecks_ends_the_same_wherever_it_is_cut(tmp_path, monkeypatch, mishap):
    doubting(monkeypatch, {2: 1, 7: 6})
    options = {"points": [[4, 3], [4, 4]], "measure": {"reference_every": 2, "confirm": 2}}
    _, whole = map_on(tmp_path, Cell(), **options)
    assert (found(whole), sum(it.rechecks is not None for it in whole.points)) == ([3, 4, 5], 2)
    for point in whole.points[1:]:
        folder, cell = tmp_path / str(point.index), Cell()

        def cut(device, folder=folder, cell=cell, at_s=point.started_s):
            if cell.now >= at_s - 0.11:
                cell.on_write = lambda device: None
                if mishap == "fault":
                    raise BenchFault("the cable is out")
                shutil.copytree(folder / "run", folder / "killed/run")
                cell.operator.stop()

        cell.on_write = cut
        ending, run = map_on(folder, cell, **options)
        if mishap != "fault":
            ending, run = carry_on(folder / "killed" if mishap == "kill" else folder, cell)
        assert any(it.needs_retry for it in run.points)
        assert (ending.exit_code, outcomes(run), found(run)) == (0, outcomes(whole), found(whole))
        assert (cell.demand, cell.longest_step()) == (SAFE, 1)


def soaking(a, b):
    """A cell that is paused at one point, and there gets too hot after a while."""
    since = []

    def script(cell):
        if (cell.a, cell.b) == (a, b) and not since:
            since.append(cell.now)
            cell.operator.pause("tea")
        elif since and cell.now > since[0] + 12:
            cell.operator.resume()

    return Cell(
        script=script, heat=lambda cell: 120.0 if since and 10 < cell.now - since[0] < 10.15 else 50.0
    )


def test_a_cell_that_trips_a_limit_while_the_engine_stays_there_is_not_confirmed(tmp_path):
    ending, run = map_on(tmp_path, soaking(6, 5))
    assert rows(run)[-2:] == ["confirm ok", "reference limit"]
    assert (ending.exit_code, found(run)) == (0, [3, 4, None])
    assert "limit: heat = 120" in run.map()[2].reason


def test_nor_is_a_single_point(tmp_path):
    cell = soaking(5, 2)
    _, run = calibrate(tmp_path, cell, [[3, 2]], policy={"ranking": [[5, 2], [3, 2]]}, measure=BRISK)
    assert rows(run)[2:] == ["confirm ok", "reference limit", "confirm ok"]
    assert (run.best().setpoints, run.best().confirmed) == ({"a": 3, "b": 2}, True)


@pytest.mark.parametrize("is_map", [True, False])
def test_after_a_tripped_confirmation_its_twin_from_the_search_is_not_offered(tmp_path, is_map):
    def heat(cell):
        if cell.a == 2 and cell.b == 5:
            tripped.append(cell.now)
        elif tripped:
            cell.operator.stop()
        return 120.0 if cell.a == 2 and cell.b == 5 else 50.0

    tripped, cell, points = [], Cell(heat=heat), [[2, 4], [2, 4.99]]
    if is_map:
        _, run = map_on(
            tmp_path, cell, points, maps=[[[2, 5], [4, 5], [6, 5]]], labels={"conditions": {"a": 2}}
        )
    else:
        _, run = calibrate(tmp_path, cell, points, policy={"ranking": [[2, 5]]}, measure=BRISK)
    assert "confirm limit" in rows(run)
    assert (found(run)[0] if is_map else run.best().setpoints["b"]) == 4


def test_a_limit_in_a_cells_confirmation_is_retreated_from_and_another_setting_is_tried(tmp_path):
    cell = Cell(heat=lambda cell: 120.0 if cell.b >= 5 else 50.0)
    ending, run = map_on(tmp_path, cell, maps=[SMOOTH, [[2, 3], [4, 4], [6, 4]]])
    assert rows(run)[-2:] == ["confirm limit", "confirm ok"]
    assert (ending.exit_code, found(run), cell.path()[-9:]) == (0, [3, 4, 4], [6, 5, 4, 5, 6, 5, 4, 3, 2])


@pytest.mark.parametrize("after", [3, 4])
def test_a_recheck_that_meets_a_limit_leaves_the_confirmation_of_its_cell_alone(tmp_path, monkeypatch, after):
    doubting(monkeypatch, {after: 1})
    visits = []

    def script(cell):
        if cell.b == 1 and cell.received[-1] is not (visits or [None])[-1]:
            visits.append(cell.received[-1])
        if cell.now > 60:
            cell.operator.stop()

    cell = Cell(script=script, heat=lambda cell: 120.0 if cell.b == 1 and len(visits) > 1 else 50.0)
    ending, run = map_on(tmp_path, cell, [[2, 1]], {"confirm": 2}, labels={"conditions": {"a": 2}})
    assert rows(run)[after] == "confirm limit"
    assert (ending.exit_code, found(run), rows(run).count("confirm ok")) == (0, [3, 4, 5], 6)


def test_a_late_recheck_does_not_bring_back_a_cell_whose_neighbours_have_moved_on(tmp_path):
    def visit(index, a, b, heat=50.0, **more):
        reading = {"cost": 1.0, "heat": heat}
        return Point(index, Kind.CONFIRM, {"a": a, "b": b}, Status.OK, reading, conditions={"a": a}, **more)

    campaign, memo = map_on(tmp_path, Cell())[1].campaign, maps.round_memo([], {})
    pardon = {"rechecks": 0, "channel": "heat", "doubted": 500.0, "expected": 50.0}
    failed = visit(0, 2, 0, heat=500.0, memo=memo)
    at_once = [failed, visit(1, 2, 0, remarks=pardon)]
    late = [failed, visit(1, 4, 9, memo=memo), visit(2, 2, 0, remarks=pardon)]
    assert [bool(maps.confirmations_of(campaign, it)[0].confirmed) for it in (at_once, late)] == [True, False]


def test_a_finished_map_is_extended_and_confirmed_anew(tmp_path):
    cell = Cell()
    map_on(tmp_path, cell, measure={"reference_every": 2})
    ending, run = carry_on(tmp_path, cell, budget=3)
    assert rows(run)[5:] == ["reference ok", "search ok", *["confirm ok"] * 3]
    assert (ending.exit_code, found(run)) == (0, [3, 4, 5])


def test_a_round_ends_although_the_wire_rounds_otherwise_after_a_resume(tmp_path, monkeypatch):
    cell = Cell(script=lambda cell: (cell.b > 4 or cell.now > 60) and cell.operator.stop())
    map_on(tmp_path, cell, maps=[[[2, 3], [4, 4], [6, 5.2]]])
    cell.script = lambda cell: cell.now > 60 and cell.operator.stop()
    build = Guard.__init__
    monkeypatch.setattr(Guard, "__init__", lambda it, campaign, _: build(it, campaign, {"b": Grid(0, 0.5)}))
    ending, run = carry_on(tmp_path, cell)
    assert (ending.exit_code, found(run)) == (0, [3, 4, 5])


def test_a_condition_that_its_wire_cannot_carry_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"conditions\.a\.values: the wire would send 2 as 2\.25"):
        calibrate(tmp_path, Cell(), [], bench={"cell": {"driver": "fake", "wire_step": 0.75}}, **MAP)


@pytest.mark.parametrize(
    "policy",
    [{"maps": [SMOOTH[:2]]}, {"maps": [[3, 4, 5]]}, {"maps": [[[1, 2, 3]] * 3]}, {"loss": math.nan}],
    ids=["too few", "bare numbers", "too long", "no loss"],
)
def test_a_map_that_is_nonsense_is_the_policys_failure(tmp_path, policy):
    ending, run = map_on(tmp_path, Cell(), **policy)
    assert (ending.exit_code, ending.reason[:17], rows(run)) == (3, "the policy failed", ["search ok"] * 2)


def test_a_policy_cannot_pass_for_the_operator_and_so_be_refused_for_ever(tmp_path, monkeypatch):
    monkeypatch.setattr("controller.calibration.MAX_REFUSALS", 3)
    policy = {"labels": {"remarks": {"suggested": "yes"}}}
    ending, _ = calibrate(tmp_path, Cell(), [*[[11, 2]] * 3, [3, 3]], policy=policy, measure=BRISK)
    assert "the guard refused 3 proposals" in ending.reason


def test_a_policy_that_changes_what_it_is_told_is_told_the_truth_again(tmp_path, monkeypatch):
    def tell(self, seen):
        seen.y[0] *= -1
        self.history += [seen] * (not seen.repeat)

    monkeypatch.setattr(Scripted, "tell", tell)
    calibrate(tmp_path, Cell(), [[3, 2], [4, 2]], measure=BRISK | {"reference_every": 2})
    assert [it.y[0] for it in Scripted.heard] == [-16, -15, -14]


def test_an_outlier_screen_that_fails_is_done_without(tmp_path, monkeypatch):
    monkeypatch.setattr(OutlierCheck, "doubt", lambda self, observations: [][0])
    ending, run = calibrate(tmp_path, Cell(), [[3, 2], [4, 2]], measure=BRISK)
    assert (ending.exit_code, run.best().confirmed) == (0, True)
    (reason,) = reasons(run, "no more rechecks of outliers")
    assert reason.startswith("the outlier screen failed: IndexError")


@pytest.mark.parametrize(
    "work", ["drift.excess", "maps.confirmations_of", "maps.latest_round", "maps.round_memo"]
)
def test_a_limit_is_answered_during_work_that_grows_with_the_campaign(tmp_path, monkeypatch, work):
    module, name = {"drift": drift, "maps": maps}[work.split(".")[0]], work.split(".")[1]
    plain, working, answered, waits = getattr(module, name), threading.Event(), threading.Event(), []

    def slow(*arguments):
        if not working.is_set():
            working.set()
            waits.append(threading.current_thread() is not threading.main_thread() and answered.wait(60))
        return plain(*arguments)

    monkeypatch.setattr(module, name, slow)
    cell = Cell(period_s=0.005, heat=lambda cell: 120.0 if working.is_set() > answered.is_set() else 50.0)
    cell.on_write = lambda device: working.is_set() and (answered.set(), cell.operator.stop())
    measure = {"dwell_s": 0, "settle_s": 0, "average_s": 0, "stale_s": 60, "reference_every": 1}
    bench = {"cell": {"driver": "fake", "real_time": True}}
    calibrate(tmp_path, cell, [[3, 2]], policy={"maps": [SMOOTH]}, measure=measure, bench=bench, **MAP)
    wait_until(lambda: waits)
    assert waits == [True]


def test_samples_keep_their_order_when_a_killed_simulation_is_resumed(tmp_path, monkeypatch):
    monkeypatch.setattr("controller.journal.recorder.FLUSH_PERIOD_S", 0)

    def kill(cell):
        if cell.a == 6 and not (tmp_path / "killed").exists():
            shutil.copytree(tmp_path / "run", tmp_path / "killed/run")
            cell.operator.stop()

    calibrate(tmp_path, Cell(script=kill, period_s=0.5), [[7, 2]])
    monkeypatch.undo()
    carry_on(tmp_path / "killed", Cell())
    with read_journal(tmp_path / "killed/run") as journal:
        sampled = [time for block in journal.samples() if block.name == "heat" for time in block.times_s]
        stepped = [it.time_s for it in journal.steps()]
    assert (sampled, stepped) == (sorted(sampled), sorted(stepped))
