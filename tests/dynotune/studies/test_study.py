import csv
import json
import math
import re
import signal
import socket
import xml.etree.ElementTree as ET

import numpy as np
import psutil
import pytest
from pymoo.indicators.hv import HV
from pymoo.indicators.igd import IGD
from pymoo.indicators.igd_plus import IGDPlus
from pymoo.problems import get_problem
from pymoo.util.nds.non_dominated_sorting import find_non_dominated

from drivers.files.errors import InputError
from dynotune import templates
from dynotune.studies.findings import Findings
from dynotune.studies.output import write_findings
from dynotune.studies.runner import conduct
from dynotune.studies.study import load_study
from dynotune.studies.trial import Progress, Result, run_trial
from policies.lhs import LatinHypercube
from policies.problem import Outcome, Proposal
from simulators.engine import Engine
from tests.support import cli
from tests.support.cluster import cluster

STUDIES = cli.CHECKOUT / "benchmarks" / "studies"
SMALL = """
seeds = 3
budget = 30
policies = { lhs = {}, bred = { name = "nsga2", population = 6 } }
problems = { zdt1 = { variables = 3 }, bent = { model = "dtlz2", variables = 3, shifted = true } }
"""


def written(folder, text):
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def run(folder, text, out="out", **where):
    return conduct(load_study(written(folder, text)), folder / out, **(where or {"cores": 1}))


def rows(out):
    """Less the CPU times, which alone depend on the machine."""
    return [row | {"cpu_s": None} for row in csv.DictReader((out / "results.csv").read_text().splitlines())]


def kept(out):
    return {path: path.stat().st_mtime_ns for path in out.glob("trials/*/*/*.json")}


@pytest.fixture
def told(monkeypatch):
    """All that `lhs` is told."""
    observations, tell = [], LatinHypercube.tell
    monkeypatch.setattr(LatinHypercube, "tell", lambda self, it: (observations.append(it), tell(self, it)))
    return observations


@pytest.fixture(scope="module")
def small_rows(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    assert run(folder, SMALL) == 0
    assert len(rows(folder / "out")) == 12
    return rows(folder / "out")


def test_the_gate_is_passed(tmp_path):
    done = cli.dynotune("study", STUDIES / "gate.toml", "--out", tmp_path, "--workers", 1)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("| met ") == 2
    assert done.stdout == (tmp_path / "summary.md").read_text("utf-8")
    assert "8 of 8: " in done.stderr
    assert {"saea-me", "nsga2"} < set(
        ET.parse(tmp_path / "charts" / "zdt1-igd_plus.svg").getroot().itertext()
    )


def test_a_suite_starts_from_the_policys_own_design_and_is_measured_as_pymoo_does(tmp_path, told):
    text = "budget = 40\nseeds = 1\npolicies.lhs = {}\nproblems.zdt2 = { variables = 2 }"
    result = run_trial(load_study(written(tmp_path, text)).trials[0])
    x, zdt2 = np.array([seen.x for seen in told]), get_problem("zdt2", n_var=2)
    assert np.sort((40 * x).astype(int), axis=0).T.tolist() == [list(range(40))] * 2
    costs, front = zdt2.evaluate(x), zdt2.pareto_front(5000)
    costs = costs[find_non_dominated(costs)]
    assert result.final("igd") == pytest.approx(IGD(front)(costs))
    assert result.final("igd_plus") == pytest.approx(IGDPlus(front)(costs))
    assert result.final("hypervolume") == pytest.approx(HV(ref_point=np.array([1.1, 1.1]))(costs))


def test_an_engine_starts_at_the_safe_point_is_read_with_noise_and_is_judged_without(tmp_path, told):
    job = templates.read("engine").replace('bsfc = "minimize"', 'bmep = "maximize"')
    (tmp_path / "job.toml").write_text(re.sub(r"(ca50|bmep) += \{.*", "", job))
    text = 'budget = 40\nseeds = 1\nfirst_seed = 7\nproblems.engine.campaign = "job.toml"\n'
    text += "policies.lhs = { screen = false }"
    result = run_trial(load_study(written(tmp_path, text)).trials[0])
    assert told[0].x.tolist() == [30, 100, 15, 10, 290, 0.9]
    names = ("throttle", "wastegate", "spark", "cam", "soi", "lam")
    truth = [Engine(7).steady(dict(zip(names, seen.x, strict=True))) for seen in told]
    feasible = [it["bmep"] for it in truth if it["t_exh"] <= 900 and it["p_max"] <= 90]
    beyond = [it["t_exh"] > 980 or it["p_max"] > 115 for it in truth]
    assert (result.final("best"), result.final("feasible")) == (max(feasible), len(feasible))
    assert (
        result.final("beyond_limit") == sum(seen.outcome is Outcome.LIMIT for seen in told) == sum(beyond) > 0
    )
    errors = [(seen.y[0] - it["bmep"]) / seen.sem[0] for seen, it in zip(told, truth, strict=True)]
    assert np.std(errors) == pytest.approx(1, abs=0.35)


def test_only_new_changed_or_garbled_trials_are_run_again(tmp_path, small_rows):
    out = tmp_path / "out"
    run(tmp_path, SMALL.replace("seeds = 3", "seeds = 2"))
    garbled, *_ = before = kept(out)
    garbled.write_text('{"format": 1, "poi')
    del before[garbled]
    run(tmp_path, SMALL)
    assert before.items() < kept(out).items()
    assert rows(out) == small_rows
    before = kept(out)
    run(tmp_path, SMALL.replace("population = 6", "population = 8"))
    assert {path.parts[-3] for path, _ in kept(out).items() - before.items()} == {"bred"}
    assert before.items() < kept(out).items()


def test_a_trial_changes_with_the_content_of_a_file_that_it_names(tmp_path):
    (tmp_path / "job.toml").write_text(templates.read("engine"))
    text = 'budget = 5\npolicies.lhs = {}\nproblems.engine.campaign = "job.toml"'
    trial = load_study(written(tmp_path, text)).trials[0]
    before = trial.fingerprint()
    (tmp_path / "job.toml").write_text(templates.read("engine").replace("900", "890"))
    assert trial.fingerprint() != before


def test_a_later_format_is_refused_and_left_alone(tmp_path):
    run(tmp_path, SMALL.replace("seeds = 3", "seeds = 1"))
    next(iter(kept(tmp_path / "out"))).write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match="later dynotune"):
        run(tmp_path, SMALL)


def test_the_order_of_trials_makes_no_difference(tmp_path, small_rows):
    trials = load_study(written(tmp_path, SMALL)).trials
    assert [str(run_trial(it).final("igd")) for it in trials[::-1]] == [
        row["igd"] for row in small_rows[::-1]
    ]


def test_ctrl_c_ends_the_workers_and_the_study_goes_on_to_the_same_numbers(tmp_path, small_rows):
    endless = written(tmp_path, SMALL.replace("seeds = 3", "seeds = 500"))
    study = cli.start_dynotune("study", endless, "--out", tmp_path / "out", "--workers", 2)
    try:
        cli.wait_until(lambda: len(kept(tmp_path / "out")) >= 6)
        workers = psutil.Process(study.pid).children()
        study.send_signal(signal.SIGINT)
        _, errors = study.communicate(timeout=cli.PATIENCE_S)
    finally:
        study.kill()
    assert (study.returncode, "Traceback" in errors) == (130, False), errors
    assert len(workers) >= 2
    cli.wait_until(lambda: all(has_ended(worker) for worker in workers))
    assert run(tmp_path, SMALL) == 0
    assert rows(tmp_path / "out") == small_rows


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_cluster_gives_the_same_numbers_though_a_worker_is_killed_midway(tmp_path, small_rows):
    with cluster(tmp_path, workers=2) as (client, (_, victim, _)):
        address = next(
            it for it, pid in client.run(lambda: psutil.Process().pid).items() if pid == victim.pid
        )
        victim.send_signal(signal.SIGSTOP)  # So that it still holds trials, however quick the other is.
        arguments = ("--out", tmp_path / "out", "--scheduler", client.scheduler.address)
        study = cli.start_dynotune("study", written(tmp_path, SMALL), *arguments)
        try:
            cli.wait_until(lambda: kept(tmp_path / "out"))
            assert client.processing()[address]
            victim.kill()
            _, errors = study.communicate(timeout=cli.PATIENCE_S)
        finally:
            study.kill()
    assert study.returncode == 0, errors
    assert rows(tmp_path / "out") == small_rows


def test_a_lost_scheduler_ends_the_study_with_one_error(tmp_path):
    with cluster(tmp_path, workers=0) as (client, (scheduler,)):
        arguments = ("--out", tmp_path / "out", "--scheduler", client.scheduler.address)
        study = cli.start_dynotune("study", written(tmp_path, SMALL), *arguments)
        try:
            cli.wait_until(
                lambda: client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)) == 12
            )
            client.close()
            scheduler.kill()
            tables, errors = study.communicate(timeout=cli.PATIENCE_S)
        finally:
            study.kill()
    assert (study.returncode, errors.count("the scheduler was lost"), "Traceback" in errors) == (
        1,
        1,
        False,
    ), errors
    assert "0 of 12 trials" in tables


@pytest.mark.parametrize(
    ("ask", "reason"),
    [
        (lambda self: 1 / 0, "ZeroDivisionError"),
        (lambda self: Proposal(np.full(3, 9.0)), "x1 = 9 is outside"),
    ],
)
def test_a_policy_that_fails_is_named_and_the_others_go_on(tmp_path, monkeypatch, capsys, ask, reason):
    monkeypatch.setattr(LatinHypercube, "ask", ask)
    assert run(tmp_path, SMALL.replace("seeds = 3", "seeds = 1")) == 1
    output = capsys.readouterr()
    assert re.search(f"lhs on zdt1, seed 0 failed: .*{reason}", output.err)
    assert "2 of 4 trials" in output.out
    assert {row["policy"] for row in rows(tmp_path / "out")} == {"bred"}


def test_a_missed_threshold_is_exit_code_1(tmp_path, capsys):
    text = (
        SMALL.replace("seeds = 3", "seeds = 1")
        + 'thresholds = [{ measure = "igd", max = 1e-9, note = "<a|b>" }]'
    )
    assert run(tmp_path, text) == 1
    assert capsys.readouterr().out.count(r"| MISSED  | \<a\|b\> |") == 4


def findings_of(folder, finals, thresholds=""):
    """Made-up results: the same values for `best`, where less is better, and `feasible`, where more is."""
    policies = "".join(f'policies.{label}.name = "lhs"\n' for label in finals)
    study = load_study(written(folder, f"budget = 9\nseeds = 4\nproblems.g09 = {{}}\n{policies}{thresholds}"))
    values = [[finals[trial.policy_label][trial.seed]] for trial in study.trials]
    return Findings(study, [Result(Progress([9], dict.fromkeys(study.measures, it)), 0.0) for it in values])


def test_the_table_has_means_deviations_and_rank_sum_tests(tmp_path):
    # Four against four: a clean split has p = 2/70, and a single overlap p = 4/70.
    finals = {
        "a": [2, 4, 6, 8],
        "low": [0, 1, 1.5, 1.9],
        "near": [0, 1, 1.5, 3],
        "lost": [9, 11, math.nan, math.nan],
    }
    text = re.sub(" +", " ", write_findings(findings_of(tmp_path, finals), tmp_path))
    best, feasible = (text.split(f"## {name}\n")[1].splitlines()[3] for name in ("best", "feasible"))
    assert best == "| g09 | 5 (2.6) | 1.1 (0.82) + | 1.375 (1.2) ≈ | 10 (1.4) [none in 2 of 4] − |"
    assert feasible == "| g09 | 5 (2.6) | 1.1 (0.82) − | 1.375 (1.2) ≈ | 10 (1.4) [none in 2 of 4] ≈ |"
    assert rows(tmp_path)[-1]["best"] == ""


def test_a_threshold_judges_the_mean_or_median_and_is_missed_by_a_seed_without_a_value(tmp_path):
    thresholds = (
        'thresholds = [{ measure = "best", max = 3 }, { measure = "best", max = 3, statistic = "median" }]'
    )
    findings = findings_of(tmp_path, {"skewed": [1, 1, 1, 13], "gappy": [1, 1, 1, math.nan]}, thresholds)
    assert [verdict.met for verdict in findings.verdicts()] == [False, False, True, False]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seeds", "seed", 'seed: unknown key; did you mean "seeds"'),
        ("seeds = 3", "seeds = 99999", "limit of 100,000 trials"),
        ("budget = 30", "", "problems.zdt1.budget: this key is required"),
        ('"dtlz2"', '"dltz2"', 'problems.bent.model: there is no "dltz2"; did you mean "dtlz2"'),
        ('"dtlz2"', "[]", "problems.bent.model: there is no"),
        ('"dtlz2"', '"g09"', "problems.bent.model: g09 always has 7 variables"),
        ("shifted", "shift", 'problems.bent.shift: unknown key; did you mean "shifted"'),
        ("shifted = true", "reference_point = [1]", "problems.bent.reference_point: it needs"),
        ("shifted = true", "settings.bread = {}", 'problems.bent.settings: there is no "bread"'),
        ("shifted = true", "settings.bred.population = 1", r"policies.bred.population: .* \(on bent\)"),
        ('"nsga2"', '"ga"', 'policies.bred.name: "ga" cannot work with several objectives'),
        ("bred", '"../up"', "a label names a folder"),
        (
            "zdt1 = { variables = 3 }",
            'engine.campaign = "gone.toml"',
            "engine.campaign: gone.toml: cannot read",
        ),
        ("seeds = 3", 'measures = ["idg"]', 'measures: there is no "idg"'),
        ("seeds = 3", 'thresholds = [{ measure = "best", max = 1 }]', r"thresholds.0.measure \(on zdt1\)"),
        ("seeds = 3", 'thresholds = [{ measure = "igd" }]', "thresholds.0: give min, max or both"),
        ("seeds = 3", 'thresholds = [{ measure = "igd", max = 1, policy = "x" }]', "thresholds.0.policy"),
    ],
)
def test_a_mistake_names_the_file_and_the_key(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"study.toml: .*{message}"):
        load_study(written(tmp_path, SMALL.replace(old, new)))


def test_a_folder_that_cannot_be_made_is_refused_before_any_trial(tmp_path, told):
    with pytest.raises(InputError, match="cannot write"):
        run(tmp_path, SMALL, out="study.toml")
    assert not told


@pytest.mark.parametrize("address", ["", "pigeon://127.0.0.1:{port}", "tcp://127.0.0.1:{port}"])
def test_a_scheduler_that_cannot_be_reached_is_bad_input(tmp_path, monkeypatch, address):
    monkeypatch.setattr("dynotune.studies.workers.CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="--scheduler"):
            run(tmp_path, SMALL, scheduler=address.format(port=deaf.getsockname()[1]))
