"""Whole campaigns from the command line, through Mosquitto, to a bench in another process."""

import contextlib
import csv
import io
import itertools
import subprocess

import pytest

from tests.support.cli import COMMAND, in_process
from tests.support.mosquitto import PATIENCE_S, Mosquitto, wait_for
from tests.support.mqtt_bench import ENGINE, SAFE, MqttBench, bsfc


@pytest.fixture
def bench(broker):
    with MqttBench(broker.port) as serving:
        yield serving


@contextlib.contextmanager
def campaign(folder, wire, *, budget=4, settle_s=0.1, stale_s=10, retries=3):
    (folder / "cell.toml").write_text(
        f'budget = {budget}\npolicy.name = "lhs"\npolicy.screen = false\n{ENGINE}{wire}\n'
        f"[measure]\ndwell_s = 0.02\nsettle_s = {settle_s}\naverage_s = 0.05\nlookahead_s = 0\n"
        f"stale_s = {stale_s}\nfollow_s = 20\nretries = {retries}\n"
    )
    command = [*COMMAND, "run", "cell.toml", "--out", "run", "--yes"]
    with (
        (folder / "output").open("w") as output,
        subprocess.Popen(command, cwd=folder, stdout=output, stderr=output) as process,
    ):
        try:
            yield process
        finally:
            process.kill()


def ending(process, folder):
    code, output = process.wait(2 * PATIENCE_S), (folder / "output").read_text()
    print(output)
    assert "Traceback" not in output
    return code, " ".join(output.split())


def rows(folder):
    export = in_process("export", folder / "run", "--format", "csv")
    assert export.returncode == 0, export.stderr
    return list(csv.DictReader(io.StringIO(export.stdout)))


def assert_steps_were_small_and_end_safe(bench):
    path = [SAFE, *(command.setpoints for command in bench.commands)]
    for before, after in itertools.pairwise(path):
        assert abs(after["spark"] - before["spark"]) <= 5 + 1e-6
        assert abs(after["throttle"] - before["throttle"]) <= 10 + 1e-6
    assert path[-1] == SAFE


def test_a_campaign_measures_what_the_bench_did_and_ends_safe(tmp_path, bench):
    with campaign(tmp_path, bench.wire, settle_s=0.3) as process:
        assert ending(process, tmp_path)[0] == 0
    table = rows(tmp_path)
    assert [(row["kind"], row["status"]) for row in table] == [*[("search", "ok")] * 4, ("confirm", "ok")]
    for row in table:
        assert float(row["bsfc"]) == pytest.approx(
            bsfc(float(row["spark"]), float(row["throttle"])), abs=1e-3
        )
        assert float(row["t_exh"]) == pytest.approx(700)
    assert bench.beats > 0
    assert_steps_were_small_and_end_safe(bench)


def test_a_sample_beyond_a_limit_is_answered_by_the_step_back(tmp_path, bench):
    bench.t_exh = lambda spark, throttle: 1000.0 if throttle > 55 else 700.0
    with campaign(tmp_path, bench.wire, budget=5) as process:
        assert ending(process, tmp_path)[0] == 0
    path = [command.setpoints for command in bench.commands]
    hot = [index for index, setpoints in enumerate(path) if setpoints["throttle"] > 55]
    assert hot
    assert path[hot[0] + 1] == path[hot[0] - 1]
    for index in hot:  # A second try goes out in shorter steps, and comes back in whole ones.
        assert path[index + 1] in path[:index]
        assert path[index + 1]["throttle"] <= path[index - 1]["throttle"]
    assert sum(row["status"] == "limit" for row in rows(tmp_path)) == len(hot)
    assert_steps_were_small_and_end_safe(bench)


@pytest.mark.parametrize(("read_back", "exit_code"), [(False, 3), (True, 4)])
def test_silence_is_a_fault_and_only_a_silent_readback_leaves_doubt(tmp_path, bench, read_back, exit_code):
    lines = [line for line in bench.wire.splitlines() if read_back or not line.startswith("readback")]
    with campaign(tmp_path, "\n".join(lines), budget=100, stale_s=2, retries=0) as process:
        wait_for(lambda: bench.setpoints != SAFE, "the first step")
        bench.silent = True
        code, output = ending(process, tmp_path)
    assert code == exit_code
    assert "is stale" in output
    wait_for(lambda: bench.setpoints == SAFE, "the safe point")
    assert_steps_were_small_and_end_safe(bench)


def test_a_campaign_outlives_a_restart_of_the_broker(tmp_path, broker, bench):
    with campaign(tmp_path, bench.wire, settle_s=0.3, retries=6) as process:
        wait_for(lambda: bench.setpoints != SAFE, "the first step")
        broker.stop()
        broker.start()
        code, output = ending(process, tmp_path)
    assert code == 0
    assert f"the connection to {broker.url} is lost" in output
    assert sum((row["kind"], row["status"]) == ("search", "ok") for row in rows(tmp_path)) == 4
    assert_steps_were_small_and_end_safe(bench)


def test_a_refused_login_is_named_and_its_secrets_are_kept_nowhere(tmp_path, monkeypatch):
    monkeypatch.setenv("CELL_USER", "operator-ada")
    monkeypatch.setenv("CELL_PASSWORD", "wrong-horse")
    login = 'username_env = "CELL_USER"\npassword_env = "CELL_PASSWORD"\n'
    with (
        Mosquitto(tmp_path, passwords={"operator-ada": "right-horse"}) as broker,
        campaign(tmp_path, MqttBench(broker.port).wire + login, retries=0) as process,
    ):
        code, output = ending(process, tmp_path)
    assert code == 3
    assert "Not authorized" in output
    kept = output.encode() + b"".join(path.read_bytes() for path in (tmp_path / "run").iterdir())
    assert b"CELL_PASSWORD" in kept
    assert b"wrong-horse" not in kept
    assert b"operator-ada" not in kept
