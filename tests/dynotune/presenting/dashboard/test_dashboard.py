"""What the page says of hand-written journals, and whom its server obeys."""

import contextlib
import http.client
import json
import os
import re
import socket
import subprocess
import sys
import time
from dataclasses import replace
from urllib.parse import urlsplit

import numpy as np
import pytest

from controller.journal import Journal
from controller.journal.records import Event, Fact, Kind, Point, Status, Step
from drivers.files.errors import InputError
from dynotune.presenting.dashboard import admission, listener, view
from dynotune.presenting.dashboard.feed import Feed
from dynotune.presenting.dashboard.server import Dashboard
from tests.support.cli import PATIENCE_S
from tests.support.journals import CAMPAIGN, confirmed_points, measured_points, write_run
from tests.support.page import live, series, shown, unhurried  # noqa: F401

# What it says


@pytest.mark.parametrize(
    ("state", "headline", "tone"),
    [
        ("finished", "Finished", "ended"),
        ("interrupted", "Stopped", "ended"),
        ("stopped", "Stopped by a fault or a limit", "bad"),
        ("unsafe", "Safe point not confirmed", "bad"),
        ("running", "Crashed", "bad"),
    ],
)
def test_an_ended_run_says_how_and_offers_no_command(tmp_path, state, headline, tone):
    banner, _ = shown(write_run(tmp_path, confirmed_points(3), state=state, paused="tea"))
    assert (banner.headline, banner.tone, banner.commands, banner.ended) == (headline, tone, (), True)


@pytest.mark.parametrize(
    ("events", "detail"),
    [(["starting", "at the safe point"], "At the safe point."), (["at the safe point", "starting"], "")],
)
def test_the_safe_point_is_claimed_only_if_the_last_session_confirmed_it(tmp_path, events, detail):
    write_run(tmp_path, [*confirmed_points(3), *(Event(0, "info", it, {}) for it in (*events, "finished"))])
    assert shown(tmp_path)[0].detail == detail


def test_a_run_that_found_nothing_feasible_does_not_look_finished_and_well(tmp_path):
    banner, _ = shown(write_run(tmp_path, measured_points(3, lambda *_: {"bsfc": 250, "t_exh": 950})))
    assert (banner.headline, banner.tone) == ("Finished, but the job is not met", "bad")
    assert banner.detail.startswith("Nothing feasible was found.")


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (800, "800.0 °C Margin 180.0"),
        (975.5, "975.5 °C Near: margin 4.5"),
        (990, "990.0 °C Beyond by 10.0"),
        (np.nan, "– °C Invalid"),
    ],
)
def test_a_limit_channel_stands_against_its_limit(tmp_path, value, text):
    with live(tmp_path, [series("t_exh", [700, value])]):
        assert shown(tmp_path)[1]["limits"].startswith(f"t_exh {text}")


def test_a_streamed_signal_that_lags_the_others_is_stale(tmp_path):
    samples = [series("t_exh", [800]), series("lam", [0.9]), series("spark", [11.5], start_s=200)]
    with live(tmp_path, [*samples, Step(0, {"spark": 12, "lam": 0.9})], streamed=["t_exh", "lam"]):
        parts = shown(tmp_path)[1]
    assert re.search(r"Stale for 2\d\d s", parts["limits"])
    assert re.search(r"spark 12.00 11.50 lam 0.900 stale for 2\d\d s", parts["actuators"])


@pytest.mark.parametrize(
    ("streamed", "words"), [(["t_exh"], r"Stale for 3\d\d\d s"), ([], r"read 3\d\d\d s ago")]
)
def test_a_page_that_is_opened_late_shows_the_true_age_of_a_reading(tmp_path, streamed, words):
    with live(tmp_path, [series("t_exh", [800], start_s=9999)], streamed=streamed):
        for path in tmp_path.glob("journal.sqlite*"):
            os.utime(path, (0, time.time() - 3600))
        assert re.search(words, shown(tmp_path)[1]["limits"])


def test_a_run_that_has_gone_is_not_shown_as_yet_to_begin(tmp_path):
    page = view.View(tmp_path)
    assert page.now()[0].headline == "Waiting"
    with live(tmp_path) as (journal, _):
        page.now()
        journal.discard()
    assert page.now()[0].tone == "stale"


def test_the_server_starts_without_the_policies_mathematics():
    code = "import sys, dynotune.presenting.dashboard.server; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert ("jinja2" in loaded, "scipy" in loaded) == (True, False)


def test_one_wild_sample_among_thousands_is_in_the_chart(tmp_path):
    values = np.full(30_000, 800.0)
    values[12_345] = 2000
    parts = view.View(write_run(tmp_path, [series("t_exh", values, period_s=0.01)])).now()[1]
    assert ">2000</text>" in parts["limits"].html
    assert len(parts["limits"].html) < 15_000


def test_a_fault_is_in_the_banner_until_a_point_has_been_measured(tmp_path):
    with live(tmp_path, [Event(1, "error", "fault", {"reason": "the cable is out"})]) as (journal, _):
        banner = shown(tmp_path)[0]
        assert (banner.tone, banner.detail) == ("bad", "Fault: the cable is out.")
        journal.write([Fact("paused", "tea")])
        banner = shown(tmp_path)[0]
        assert (banner.headline, banner.detail) == ("Paused, with a fault", "Tea. Fault: the cable is out.")
        journal.write([Event(2, "info", "point", {"index": 0, "status": "ok", "measured": {}})])
        assert shown(tmp_path)[0].headline == "Paused"


def test_a_controller_that_holds_the_run_and_shows_no_pulse_is_not_shown_as_running(tmp_path):
    with Journal(write_run(tmp_path, state="running")):
        banner = shown(tmp_path)[0]
    assert (banner.headline, banner.tone, banner.commands) == (
        "Controller not responding",
        "stale",
        ("stop",),
    )


def test_a_journal_that_cannot_be_read_still_offers_a_stop(tmp_path):
    (tmp_path / "journal.sqlite").write_bytes(b"no database" * 100)
    banner = shown(tmp_path)[0]
    assert (banner.tone, banner.commands) == ("stale", ("stop",))


def test_several_objectives_bring_the_front(tmp_path):
    campaign = CAMPAIGN.replace("[objectives]", '[objectives]\nt_exh = "minimize"')
    assert shown(write_run(tmp_path / "one", measured_points(20)))[1]["overview"] == ""
    assert "On the front" in shown(write_run(tmp_path / "two", measured_points(20), campaign))[1]["overview"]


def test_a_map_shows_each_cell_that_has_a_feasible_reading(tmp_path):
    campaign = f"{CAMPAIGN}[conditions]\nspeed = {{ values = [1500, 2500], safe = 1500 }}\n"
    campaign += "load = { values = [5, 8], safe = 5 }"
    cell = {"speed": 2500, "load": 8}
    point = Point(0, Kind.SEARCH, cell | {"spark": 17.25, "lam": 1}, Status.OK, {"bsfc": 241.5, "t_exh": 800})
    with live(tmp_path, [replace(point, conditions=cell)], campaign=campaign):
        parts = shown(tmp_path)[1]
    assert "(241.5)" in parts["overview"]
    assert "(17.25)" in parts["overview"]
    assert parts["fields"].startswith("speed 1500 to 2500 load 5 to 8 spark")


def test_the_feed_takes_up_each_row_once_and_starts_over_for_another_run(tmp_path):
    points, feed = measured_points(3), Feed(tmp_path)
    with live(tmp_path, [points[0], replace(points[1], status=None), series("t_exh", [1, 2])]) as (
        journal,
        _,
    ):
        moment = feed.look()
        assert (moment.run.points, moment.current.index) == (points[:1], 1)
        journal.write([*points[1:], series("t_exh", [3], 1), series("t_exh", [4], 2)])
        moment = feed.look()
        assert (moment.run.points, moment.current) == (points, None)
        assert moment.signals["t_exh"].values.tolist() == [1, 2, 3, 4]
        journal.write([series("t_exh", [5], 301.5)])
        assert feed.look().signals["t_exh"].values.tolist() == [4, 5]
        journal.discard()
    write_run(tmp_path, [points[0], Fact("created", "2026-01-01T00:00:00+00:00")])
    assert (feed.look().run.points, feed.look().signals) == (points[:1], {})


# Whom it obeys


class Client:
    def __init__(self, dashboard):
        url = urlsplit(dashboard.url)
        self.address = (url.hostname, url.port)
        self.headers = {
            "Host": url.netloc,
            "Origin": f"http://{url.netloc}",
            "Authorization": f"Bearer {url.fragment.removeprefix('token=')}",
        }

    def ask(self, method, path, body=b"", **changes):
        """The response, with its `text`. A header that is changed to None is left out."""
        headers = {name: it for name, it in (self.headers | changes).items() if it is not None}
        with contextlib.closing(http.client.HTTPConnection(*self.address, timeout=PATIENCE_S)) as connection:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            response.text = response.read().decode()
        return response


@pytest.fixture
def served(tmp_path):
    with (
        live(tmp_path, measured_points(5)) as (_, operator),
        Dashboard(tmp_path, "127.0.0.1", 0) as dashboard,
    ):
        yield Client(dashboard), operator


def test_a_command_needs_the_token_the_origin_and_the_host(served):
    client, operator = served
    for change in (
        {"Authorization": None},
        {"Authorization": "Bearer "},
        {"Authorization": client.headers["Authorization"][:-1] + "é"},
        {"Origin": None},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Host": "other.example", "Origin": "http://other.example"},
    ):
        assert [client.ask("POST", it, **change).status for it in ("/pause", "/stop")] == [403, 403], change
    assert client.ask("GET", "/stop").status == 404
    assert (operator.paused, operator.stop_signal) == (None, None)
    assert client.ask("POST", "/pause").status == 200
    assert operator.paused


def test_looking_needs_no_token_but_a_host_name_of_this_machine(served):
    client, _ = served
    assert json.loads(client.ask("GET", "/view", Authorization=None).text)["trusted"] is False
    hosts = {"localhost:9": 200, "[::1]:9": 200, "other.example": 403, "127.0.0.1.other.example": 403}
    assert {it: client.ask("GET", "/view", Host=it).status for it in hosts} == hosts
    assert client.ask("GET", "/../server.py").status == 404
    assert "default-src 'none'" in client.ask("GET", "/").headers["Content-Security-Policy"]


def test_a_part_that_a_tab_has_is_not_sent_again(served):
    client, _ = served
    parts = json.loads(client.ask("GET", "/view?tab").text)["parts"]
    again = json.loads(client.ask("GET", f"/view?tab.{parts['convergence']['digest']}").text)["parts"]
    assert parts.keys() - again.keys() == {"convergence"}


def test_a_suggestion_must_be_small_and_hold_only_finite_numbers(served):
    client, operator = served
    for body in (b"", b"[1]", b'{"a": "1"}', b'{"a": true}', b'{"a": NaN}', b'{"a": 1e999}', b"[" * 60_000):
        assert client.ask("POST", "/suggest", body).status == 400, body
    for length in ("70000", "-1", "9" * 5000):
        assert client.ask("POST", "/suggest", **{"Content-Length": length}).status == 413
    assert not operator.suggestions


def test_a_flood_of_commands_is_refused_but_never_a_stop(served, monkeypatch):
    monkeypatch.setattr(admission, "PER_S", PATIENCE_S)
    client, operator = served
    statuses = [client.ask("POST", "/suggest").status for _ in range(admission.MAX_COMMANDS + 1)]
    assert statuses[-2:] == [400, 429]
    assert client.ask("POST", "/stop").status == 200
    assert operator.stop_signal
    assert json.loads(client.ask("GET", "/view").text)["headline"] == "Going to the safe point"


def test_dead_connections_give_way_to_a_stop(served, monkeypatch):
    monkeypatch.setattr(listener, "MAX_CONNECTIONS", 8)
    monkeypatch.setattr(listener, "MAX_AGE_S", 2 * PATIENCE_S)
    client, operator = served
    with contextlib.ExitStack() as stack:
        dead = [stack.enter_context(socket.create_connection(client.address, PATIENCE_S)) for _ in range(20)]
        assert client.ask("POST", "/stop").status == 200
        assert dead[0].recv(1) == b""
    assert operator.stop_signal


def test_a_token_from_the_environment_is_obeyed_and_not_shown(tmp_path, monkeypatch):
    monkeypatch.setenv("DYNOTUNE_TOKEN", "short")
    with pytest.raises(InputError, match="16 to 200"):
        Dashboard(tmp_path, "127.0.0.1", 0)
    monkeypatch.setenv("DYNOTUNE_TOKEN", token := os.urandom(16).hex())
    with live(tmp_path), Dashboard(tmp_path, "127.0.0.1", 0) as dashboard:
        assert token not in dashboard.url
        assert Client(dashboard).ask("POST", "/pause", Authorization=f"Bearer {token}").status == 200
