"""Real processes, beside files that have the names of our packages."""

import os
import subprocess
import sys

import pytest

from tests.support import cli

NAMES = ["controller", "policies", "drivers", "simulators"]
MUST_NOT_RUN = "raise SystemExit('this file was run')"
JOB = """
budget = 2
actuators.spark = { min = 10, max = 30, safe = 15 }
objectives.bsfc = "minimize"
policy.name = "lhs"
"""
SIMULATED = JOB + 'bench.engine.driver = "simulator"'
MODELLED = JOB + 'bench.model = { driver = "python", target = "model.py:evaluate" }'
MODEL = "\ndef evaluate(setpoints): return {'bsfc': 250}"
RUN = "import dynotune; print(dynotune.run_campaign('job.toml', 'run')['state'])"


def lay_out(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text, "utf-8")


def script(folder, code, files):
    lay_out(folder, {"script.py": code} | files)
    environment = os.environ | {"PYTHONPATH": str(cli.CHECKOUT)}
    return subprocess.run(
        [sys.executable, "script.py"], cwd=folder, env=environment, capture_output=True, text=True
    )


def assert_names(done, path):
    assert done.returncode != 0
    assert f"{path} has the same name as dynotune's own" in done.stderr.splitlines()[-1]
    assert "rename it, or move it" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize("file", ["{}.py", "{}/__init__.py"])
@pytest.mark.parametrize("name", NAMES[:3])
def test_a_script_is_told_which_file_is_in_the_way_and_the_file_is_not_run(tmp_path, name, file):
    done = script(tmp_path, RUN, {file.format(name): MUST_NOT_RUN})
    assert_names(done, tmp_path / file.format(name).removesuffix("/__init__.py"))


def test_so_is_a_script_that_has_imported_its_own_file_first(tmp_path):
    assert_names(script(tmp_path, "import drivers\n" + RUN, {"drivers.py": ""}), tmp_path / "drivers.py")


def test_so_is_a_test_of_a_driver(tmp_path):
    done = script(tmp_path, "import dynotune.testing", {"simulators.py": MUST_NOT_RUN})
    assert_names(done, tmp_path / "simulators.py")


def test_a_file_called_simulators_stops_only_a_campaign_that_needs_ours(tmp_path):
    done = script(tmp_path, RUN, {"simulators.py": "", "job.toml": SIMULATED})
    assert_names(done, tmp_path / "simulators.py")
    done = script(tmp_path, RUN, {"job.toml": MODELLED, "model.py": "import simulators" + MODEL})
    assert done.stdout == "finished\n", done.stderr


@pytest.mark.parametrize("line", ["import drivers.scope", "from drivers import scope"])
def test_a_script_is_told_when_ours_hides_its_bare_folder(tmp_path, line):
    done = script(tmp_path, f"import dynotune\n{line}", {"drivers/scope.py": ""})
    assert_names(done, tmp_path / "drivers")


def test_python_m_works_beside_all_of_them_as_the_command_does(tmp_path):
    lay_out(tmp_path, {f"{name}.py": MUST_NOT_RUN for name in NAMES} | {"job.toml": SIMULATED})
    done = cli.dynotune("check", "job.toml", cwd=tmp_path)
    assert done.returncode == 0, done.stderr


def test_the_command_names_a_file_on_the_python_path(tmp_path):
    lay_out(tmp_path, {"lib/controller.py": MUST_NOT_RUN})
    path = os.pathsep.join([str(tmp_path / "lib"), str(cli.CHECKOUT)])
    done = cli.dynotune("policies", cwd=tmp_path, env=os.environ | {"PYTHONPATH": path})
    assert_names(done, tmp_path / "lib/controller.py")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)


def test_the_policys_process_gets_our_packages_although_the_bench_has_put_its_folder_first(tmp_path):
    model = "import os, sys; sys.path.insert(0, os.path.dirname(__file__))" + MODEL
    files = {f"bench/{name}.py": MUST_NOT_RUN for name in (*NAMES, "dynotune")}
    lay_out(tmp_path, files | {"bench/job.toml": MODELLED, "bench/model.py": model})
    done = cli.dynotune("run", "bench/job.toml", "--out", "run", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
