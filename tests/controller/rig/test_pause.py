"""A pause holds the engine, and nothing that protects it."""

from itertools import pairwise
from types import SimpleNamespace

import pytest

from controller.journal.records import State
from tests.support.fake_bench import SAFE, Cell, calibrate, carry_on, reasons, rows

PAUSE_S = 60


@pytest.fixture(autouse=True)
def slept(monkeypatch):
    """The real seconds that the virtual clock would have waited."""
    naps = []
    monkeypatch.setattr("controller.clock.time", SimpleNamespace(sleep=naps.append))
    return naps


class Break:
    """A cell's script: pause once `begins(cell)`, and `PAUSE_S` later do `then` to the operator."""

    def __init__(self, begins, then="resume"):
        self.begins, self.then, self.at = begins, then, None

    def __call__(self, cell):
        if self.at is None and self.begins(cell):
            self.at = cell.now
            cell.operator.pause("tea")
        elif self.then and self.lasted(cell, PAUSE_S):
            getattr(cell.operator, self.then)()
            self.then = None

    def lasted(self, cell, seconds):
        return self.at is not None and cell.now >= self.at + seconds

    def sent(self, cell):
        """The values of a that arrived in the pause."""
        writes = zip(cell.received_at, cell.received, strict=True)
        return [demand["a"] for time, demand in writes if self.at < time < self.at + PAUSE_S]


def test_a_pause_in_mid_route_sends_no_step_and_keeps_the_heartbeat(tmp_path):
    cell = Cell(script=(pause := Break(lambda cell: cell.a == 4)))
    ending, run = calibrate(tmp_path, cell, [[7, 2]])
    assert pause.sent(cell) == []
    assert cell.path()[:6] == [2, 3, 4, 5, 6, 7]
    assert max(later - earlier for earlier, later in pairwise(cell.beats)) < 0.21
    assert (ending.exit_code, rows(run)) == (0, ["search ok", "search ok", "confirm ok"])
    assert [it.name for it in run.events if it.name in ("paused", "resumed")] == ["paused", "resumed"]
    assert reasons(run, "paused") == ["tea"]


def test_a_reading_under_way_is_finished_and_the_next_point_waits(tmp_path):
    cell = Cell(script=(pause := Break(lambda cell: cell.a == 4)))
    _, run = calibrate(tmp_path, cell, [[4, 2], [6, 2]])
    assert pause.sent(cell) == []
    assert run.points[1].finished_s < pause.at + 10
    assert run.points[2].started_s >= pause.at + PAUSE_S


def test_a_paused_campaign_with_nothing_left_to_do_does_not_leave_for_the_safe_point(tmp_path):
    cell = Cell(script=(pause := Break(lambda cell: cell.a == 4)))
    ending, _ = calibrate(tmp_path, cell, [[4, 2]], measure={"confirm": 0})
    assert (pause.sent(cell), ending.exit_code, cell.demand) == ([], 0, SAFE)


def test_virtual_time_passes_as_real_time_in_a_pause_and_only_then(tmp_path, slept):
    calibrate(tmp_path, Cell(script=Break(lambda cell: cell.a == 4)), [[7, 2]])
    assert PAUSE_S - 2 < sum(slept) < PAUSE_S + 1


def test_a_watched_simulation_keeps_to_its_top_speed(tmp_path, slept):
    cell = Cell()
    cell.operator.top_speed = 50
    calibrate(tmp_path, cell, [[7, 2]])
    assert sum(slept) == pytest.approx(cell.now / 50, rel=0.02)


@pytest.mark.parametrize(
    ("target", "retreat", "row"),
    [([8, 2], [5, 4], "search limit"), ([6, 2], [5, 4, 3, 2], "reference limit")],
)
def test_a_limit_in_a_pause_is_answered_at_once_and_the_pause_goes_on(tmp_path, target, retreat, row):
    pause = Break(lambda cell: cell.a == 6)

    def heat(cell):
        return 120.0 if cell.a == 6 and pause.lasted(cell, 30) and not pause.lasted(cell, 40) else 50.0

    cell = Cell(script=pause, heat=heat)
    ending, run = calibrate(tmp_path, cell, [[4, 2], target, [3, 3]])
    assert pause.sent(cell) == retreat
    assert min(time for time in cell.received_at if time > pause.at) < pause.at + 30.25
    assert row in rows(run)
    assert ending.exit_code == 0


def test_a_fault_in_a_pause_leads_to_the_safe_point_and_the_engine_stays_there(tmp_path):
    pause = Break(lambda cell: cell.a == 6)

    def heat(cell):
        return None if pause.lasted(cell, 10) and not pause.lasted(cell, 12) else 50.0

    cell = Cell(script=pause, heat=heat)
    ending, run = calibrate(tmp_path, cell, [[4, 2], [8, 2]])
    assert pause.sent(cell)[:4] == [5, 4, 3, 2]
    assert set(pause.sent(cell)[4:]) <= {2}
    assert "heat is stale" in reasons(run, "fault")[0]
    assert (ending.exit_code, rows(run)[2:4]) == (0, ["search fault", "search ok"])


def test_a_stop_ends_a_pause_at_the_safe_point_and_a_later_session_is_not_paused(tmp_path):
    cell = Cell(script=Break(lambda cell: cell.a == 5, then="stop"))
    ending, run = calibrate(tmp_path, cell, [[8, 2]])
    assert (ending.exit_code, run.state, cell.path()) == (130, State.INTERRUPTED, [2, 3, 4, 5, 4, 3, 2])
    ending, run = carry_on(tmp_path, cell)
    assert (ending.exit_code, run.facts["paused"]) == (0, "")


def test_a_meter_that_sets_nothing_is_still_called_for_its_limit(tmp_path):
    (tmp_path / "meter.py").write_text(
        "import pathlib\n"
        "def read(setpoints):\n"
        "    hot = pathlib.Path(__file__).with_name('hot').exists() and setpoints['a'] == 4\n"
        "    return {'heat': 120 if hot else 50}\n"
    )

    def script(cell):
        if cell.a == 4 and not cell.operator.paused:
            cell.operator.pause("tea")
            script.since = cell.now
        elif cell.operator.paused and cell.now > script.since + 0.5:
            (tmp_path / "hot").touch()
            if cell.a == 2:
                cell.operator.stop()

    cell = Cell(script=script, period_s=0.01)
    bench = {
        "cell": {"driver": "fake", "reads": ["cost"]},
        "meter": {"driver": "python", "target": "meter.py:read"},
    }
    quick = {"dwell_s": 0.02, "settle_s": 0, "average_s": 0.03, "stale_s": 60, "follow_s": 60}
    _, run = calibrate(tmp_path, cell, [[8, 2]], bench=bench, measure=quick)
    assert cell.path() == [2, 3, 4, 3, 2]
    assert rows(run)[1] == "search limit"
