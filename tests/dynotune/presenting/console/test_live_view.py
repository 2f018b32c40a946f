"""The panel on an 80-column terminal."""

import re

from controller.journal.records import Kind, Point, Status
from controller.plan import load_plan
from controller.session import Progress
from dynotune import templates
from dynotune.presenting.console.live_view import LiveView

SETPOINTS = {"throttle": 99.5, "wastegate": 20.25, "spark": 26.25, "cam": -4.125, "soi": 310.5, "lam": 1.075}
MEASURED = {"bsfc": 252.5, "t_exh": 880, "p_max": 75, "ca50": 9, "bmep": 13, "knock": 0.7}


def test_the_panel_shows_progress_the_best_and_the_margins(monkeypatch, capsys):
    for name, value in {"FORCE_COLOR": "1", "TERM": "xterm", "COLUMNS": "80", "LINES": "24"}.items():
        monkeypatch.setenv(name, value)
    points = [Point(0, Kind.SEARCH, SETPOINTS, Status.OK, MEASURED)]
    with LiveView(load_plan(templates.FOLDER / "engine.toml")) as view:
        view.update(Progress([], None, 0, SETPOINTS, {}))
        view.update(Progress(points, None, 1, SETPOINTS, {"t_exh": 955.0}))
        view.print("[bold] stays text")
    screen = re.sub(r"\x1b\[[\d;?]*\w", "", capsys.readouterr().err)
    assert re.search(r"1 of 60, about \d+:\d\d:\d\d left", screen)
    assert re.search(r"Best so far +bsfc 252.5 g/kWh", screen)
    assert re.search(r"t_exh +955 °C +margin 25 ", screen)
    assert re.search(r"p_max +no reading", screen)
    assert "[bold] stays text" in screen
    assert all(f"{name}={value}" in screen for name, value in SETPOINTS.items())
