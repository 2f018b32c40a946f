"""Rules 7 and 9 with real processes, signals and disks. DYNOTUNE_KILLS sets the number of kills."""

import contextlib
import fcntl
import json
import os
import pty
import random
import resource
import signal
import termios
import time
from itertools import pairwise

import pytest

from controller.journal import read_journal
from controller.results.run import open_run
from drivers.files.errors import InputError
from tests.support.cli import PATIENCE_S, dynotune, in_process, start_dynotune, wait_until

KILLS = int(os.environ.get("DYNOTUNE_KILLS", "4"))
SAFE = [2, 2]
CAMPAIGN = """
budget = {budget}
policy.name = "{policy}"
actuators.a = {{ min = 0, max = 10, safe = 2, max_step = 1 }}
actuators.b = {{ min = 0, max = 10, safe = 2, max_step = 1, resolution = 0.1 }}
objectives.cost = "minimize"
limits.heat.max = 100
interlocks.corner = "a + b <= 16"
bench.model = {{ driver = "python", target = "model.py:evaluate" }}
"""
MODEL = """
import json, time
from pathlib import Path

HERE = Path(__file__).parent

def evaluate(setpoints):
    a, b = setpoints["a"], setpoints["b"]
    with open(HERE / "calls", "a") as calls:
        calls.write(json.dumps([a, b]) + "\\n")
    while a > 4 and (HERE / "hold").exists():
        (HERE / "held").touch()
        time.sleep(0.005)
    time.sleep(0.002)
    hot = (a - 6) ** 2 + (b - 6) ** 2 < 4
    return {"cost": (a - 6.5) ** 2 + (b - 6) ** 2, "heat": 150 if hot else 50 + a}
"""


class Job:
    """A campaign on a function that logs its calls, and that waits away from the safe point while held."""

    def __init__(self, folder, budget=12, policy="lhs"):
        folder.mkdir(exist_ok=True)
        self.folder, self.out, self.processes = folder, folder / "run", []
        (folder / "campaign.toml").write_text(CAMPAIGN.format(budget=budget, policy=policy))
        (folder / "model.py").write_text(MODEL)
        (folder / "calls").touch()

    def start(self, **options):
        begun = (self.out / "journal.sqlite").exists()
        command = ["resume", self.out] if begun else ["run", self.folder / "campaign.toml", "--out", self.out]
        self.processes.append(start_dynotune(*command, **options))
        return self.processes[-1]

    def start_held(self, **options):
        (self.folder / "hold").touch()
        process = self.start(**options)
        wait_until((self.folder / "held").exists)
        return process

    def finish(self):
        (self.folder / "hold").unlink(missing_ok=True)
        self.errors = self.processes[-1].communicate(timeout=PATIENCE_S)[1]
        return self.processes[-1].returncode

    def calls(self):
        return [json.loads(line) for line in (self.folder / "calls").read_text().split("\n")[:-1]]

    def results(self):
        try:
            with read_journal(self.out) as journal:
                return [point for point in journal.points() if point.status and not point.needs_retry]
        except InputError:  # Not begun yet.
            return []

    def assert_left_safe(self):
        calls = self.calls()
        assert max(a for a, _ in calls) > 4
        assert calls[-1] == SAFE
        assert all(abs(a - c) <= 1 + 1e-9 and abs(b - d) <= 1 + 1e-9 for (a, b), (c, d) in pairwise(calls))


@pytest.fixture
def new_job(tmp_path):
    jobs = []

    def make(**options):
        jobs.append(Job(tmp_path / str(len(jobs)), **options))
        return jobs[-1]

    yield make
    for process in (process for job in jobs for process in job.processes):
        with process:
            process.kill()


def essence(points):
    return [(point.kind, point.status, point.setpoints, point.measured) for point in points]


def kill_at_random(job, chance):
    """Kill the next process while it starts up, or soon after it has finished a few more points."""
    seen = job.results()
    goal = len(seen) + chance.randint(1, 2)
    process = job.start()
    if chance.random() < 0.25:
        time.sleep(chance.uniform(0, 2))
    else:
        wait_until(lambda: time.sleep(0.02) or process.poll() is not None or len(job.results()) >= goal)
        calls = len(job.calls()) + chance.randint(0, 3)  # Or most kills would find the policy thinking.
        wait_until(lambda: process.poll() is not None or len(job.calls()) >= calls)
        time.sleep(chance.uniform(0, 0.005))
    process.kill()
    assert job.finish() in (0, -signal.SIGKILL), job.errors
    assert job.results()[: len(seen)] == seen
    return process.returncode != 0


@pytest.mark.timeout(300 + 30 * KILLS)
def test_a_run_that_is_killed_at_random_moments_measures_the_same_points_as_an_unbroken_one(new_job):
    unbroken = new_job(budget=25, policy="auto")
    unbroken.start()
    assert unbroken.finish() == 0, unbroken.errors
    assert "limit" in {point.status for point in unbroken.results()}

    chance = random.Random(0)
    left = KILLS
    while left:
        job = new_job(budget=25, policy="auto")
        while left and kill_at_random(job, chance):
            left -= 1
        job.start()
        assert job.finish() == 0, job.errors
        assert essence(job.results()) == essence(unbroken.results())
        assert job.calls()[-1] == SAFE
        assert all(a + b <= 16 for a, b in job.calls())


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_no_number_of_signals_cuts_the_way_to_the_safe_point_short(new_job, number, code):
    job = new_job()
    process = job.start_held(start_new_session=True)
    os.killpg(process.pid, number)  # As a terminal does it.
    (job.folder / "hold").unlink()
    wait_until(lambda: process.send_signal(number) or process.poll() is not None)
    assert job.finish() == code, job.errors
    job.assert_left_safe()
    assert open_run(job.out).state == "interrupted"
    assert "Traceback" not in job.errors


def test_a_terminal_that_hangs_up_ends_the_run_at_the_safe_point(new_job):
    job = new_job()
    master, terminal = pty.openpty()
    job.start_held(
        stdin=terminal,
        stdout=terminal,
        stderr=terminal,
        start_new_session=True,
        preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
    )
    os.close(terminal)
    os.close(master)
    assert job.finish() == 143
    job.assert_left_safe()


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
def test_a_disk_that_fills_up_stops_the_run_at_the_safe_point_and_it_can_be_resumed(new_job):
    job = new_job()
    process = job.start_held()
    before = job.results()
    room = (job.out / "journal.sqlite-wal").stat().st_size
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (room, room))
    assert job.finish() == 3, job.errors
    assert "the journal cannot be written" in job.errors
    job.assert_left_safe()
    job.start()
    assert job.finish() == 0, job.errors
    assert (job.results()[: len(before)], open_run(job.out).evaluations) == (before, 12)


def test_a_full_pipe_on_standard_error_holds_up_nothing_but_the_exit(new_job):
    job = new_job()
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    with contextlib.suppress(BlockingIOError):
        while True:
            os.write(writer, b".")
    os.set_blocking(writer, True)
    job.start(stderr=writer)
    os.close(writer)
    wait_until(lambda: job.results() and open_run(job.out).state == "finished")
    job.assert_left_safe()
    assert "limit" in {point.status for point in job.results()}
    with os.fdopen(reader) as log:
        assert "finished" in log.read()
    assert job.finish() == 0


def test_a_running_campaign_can_be_read_but_not_run_a_second_time(new_job):
    job = new_job()
    job.start_held()
    calls = job.calls()
    status = json.loads(in_process("status", job.out, "--json").stdout)
    assert (status["state"], status["evaluations"]) == ("running", len(job.results()))
    second = dynotune("resume", job.out)
    assert (second.returncode, job.calls()) == (2, calls)
    assert "another dynotune is running" in second.stderr
    assert job.finish() == 0
