"""A person at a real terminal as the bench."""

import re
import time

import pytest

from controller import launch
from controller.plan import make_plan
from controller.results.run import open_run
from drivers.files.errors import InputError
from tests.support.terminal import CTRL_C, CTRL_D, at_terminal

CAMPAIGN = """
budget = 2
[actuators]
spark = { min = 0, max = 40, safe = 10, max_step = 2, resolution = 0.5, unit = "°CA" }
[channels]
bsfc = { formula = "1000 * fuel / power" }
[objectives]
bsfc = "minimize"
[limits]
knock = { max = 3 }
[measure]
stale_s = 0.05
follow_s = 0.05
recover_s = 0.05
[policy]
name = "lhs"
screen = false
[bench.cell]
driver = "manual"
"""
KEEP, THERE = "Press Enter to keep", "Press Enter when the engine is there: "


@pytest.fixture
def run(tmp_path):
    (tmp_path / "job.toml").write_text(CAMPAIGN, encoding="utf-8")
    return "run", tmp_path / "job.toml", "--out", tmp_path / "run"


def type_point(terminal, fuel="5"):
    """Return the values of spark that were shown, in order."""
    shown = terminal.answer(r".*?  knock: ", "0,5")[0]
    terminal.answer("  fuel: ", fuel)
    terminal.answer("  power: ", "20")
    terminal.answer(KEEP)
    return way_in(shown)


def way_in(text):
    return [float(it) for it in re.findall(r"(?:step \d+|SET) +([\d.]+)", text)]


def test_a_person_mends_typos_and_is_asked_once_a_point(run):
    with at_terminal(*run) as terminal:
        terminal.expect(r"spark \(°CA\)\n +SET +10\n.*?  knock: ")
        time.sleep(1.2)  # Beyond every time of the campaign.
        terminal.press("35\n")
        terminal.answer("BEYOND ITS LIMIT of 3", "0,35")
        terminal.answer("  fuel: ", "1.234,5")
        terminal.answer("Type one number.*?  fuel: ", "5,2")
        terminal.answer("  power: ", "2")
        terminal.answer(KEEP, "Power = 20")
        terminal.answer(KEEP)
        out = type_point(terminal, fuel="48")
        assert "fuel = 48   <- check: it was 5.2 before" in terminal.text
        back = type_point(terminal)
        assert terminal.exit_code() == 0

    first, second, confirmation = open_run(run[-1]).points
    assert first.measured == pytest.approx({"knock": 0.35, "fuel": 5.2, "power": 20, "bsfc": 260})
    assert (out[-1], back[-1], confirmation.kind) == (second.setpoints["spark"], 10, "confirm")
    assert len(out) > 2
    assert max(abs(a - b) for a, b in zip([10, *out], out, strict=False)) <= 2
    assert terminal.text.count("  knock: ") == 3
    assert "bsfc: " not in terminal.text


def test_a_limit_and_ctrl_c_show_the_way_back_and_only_a_person_confirms_the_safe_point(run):
    with at_terminal(*run) as terminal:
        type_point(terminal)
        terminal.expect("  knock: ")
        terminal.press("1" + CTRL_C)
        assert way_in(terminal.expect(f".*?{THERE}")[0])[-1] == 10
        terminal.press(CTRL_C)
        assert terminal.exit_code() == 4

    with at_terminal("resume", run[-1]) as terminal:
        terminal.answer(THERE)
        terminal.answer("  knock: ", "30")
        terminal.answer("BEYOND ITS LIMIT")
        way_back = terminal.answer(r".*?  knock: ", "0.5")[0]
        assert (way_in(way_back)[-1], "fuel" in way_back) == (10, False)
        terminal.answer(KEEP)
        terminal.expect("  knock: ")
        terminal.press(CTRL_C)
        assert terminal.exit_code() == 130
    assert [it.status for it in open_run(run[-1]).points] == ["ok", "interrupted", "limit", "interrupted"]


def test_beside_another_bench_each_step_is_confirmed_and_an_ended_input_is_no_answer(run, tmp_path):
    meter = '[bench.meter]\ndriver = "python"\ntarget = "meter.py:read"\n'
    run[1].write_text(f'{CAMPAIGN}write = ["spark"]\nread = ["knock"]\n{meter}', encoding="utf-8")
    (tmp_path / "meter.py").write_text("def read(_): return {'fuel': 5, 'power': 25}")
    with at_terminal(*run) as terminal:
        terminal.answer(THERE)
        terminal.answer("  knock: ", "1")
        terminal.answer(KEEP)
        assert len(way_in(terminal.answer(f".*?{THERE}")[0])) == 1
        terminal.expect(THERE)
        terminal.press(CTRL_D)
        assert terminal.exit_code() == 4
    assert open_run(run[-1]).points[0].measured["bsfc"] == 200


def test_without_any_input_nothing_is_measured(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.stdin", None)
    with pytest.raises(InputError, match="needs a terminal"):
        launch.start(make_plan(CAMPAIGN, tmp_path), tmp_path / "run")


@pytest.mark.parametrize(
    ("more", "problem"),
    [
        ('[bench.other]\ndriver = "manual"\nwrite = []', "only one"),
        ('[bench.other]\ndriver = "python"\ntarget = "os:getcwd"\n', "bench.cell.read"),
        ('read = ["knock", "fuel"]', 'no bench reads "power"'),
    ],
)
def test_it_must_be_clear_what_the_person_reads(tmp_path, more, problem):
    text = CAMPAIGN.replace('"manual"\n', '"manual"\nwrite = ["spark"]\n') + more
    with pytest.raises(InputError, match=problem):
        make_plan(text, tmp_path)
