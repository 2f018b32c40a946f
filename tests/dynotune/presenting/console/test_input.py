"""A user's function that calls `input`, on a real terminal."""

import time

from controller.results.run import open_run
from tests.support.terminal import CTRL_C, at_terminal

CAMPAIGN = """
budget = 5
[actuators]
spark = { min = 0, max = 40, safe = 10 }
[objectives]
bsfc = "minimize"
[policy]
name = "lhs"
[bench.cell]
driver = "python"
target = "bench.py:evaluate"
"""
BENCH = """
def evaluate(setpoints):
    while True:
        try:
            return {"bsfc": float(input(f"bsfc at {setpoints['spark']:g}? "))}
        except Exception:
            pass
"""


def test_its_question_stays_in_view_and_ctrl_c_ends_without_a_traceback(tmp_path, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    (tmp_path / "job.toml").write_text(CAMPAIGN)
    (tmp_path / "bench.py").write_text(BENCH)
    with at_terminal("run", tmp_path / "job.toml", "--out", tmp_path / "run") as terminal:
        terminal.expect(r"bsfc at 10\? ")
        time.sleep(0.6)  # The live view would be drawn twice meanwhile.
        terminal.press("250\n")
        assert "Ctrl-C stops" not in terminal.expect(r".*?bsfc at [\d.]+\? ")[0]
        terminal.press(CTRL_C)
        terminal.answer(r"bsfc at 10\? ", "251")
        assert terminal.exit_code() == 130
    assert [it.status for it in open_run(tmp_path / "run").points] == ["ok", "interrupted"]

    with at_terminal("resume", tmp_path / "run") as terminal:
        terminal.answer(r"bsfc at 10\? ", "252")
        for _ in range(2):
            terminal.expect(r"bsfc at [\d.]+\? ")
            terminal.press(CTRL_C)
        assert terminal.exit_code() == 4
        assert "never retrieved" not in terminal.text
