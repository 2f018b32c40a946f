"""A `python` bench beside files that have the names of our packages."""

import asyncio
import importlib
import re
import sys

import pytest

from drivers.bench import Job, PointFailed, SetupError
from drivers.python import PythonDriver

NAMES = ["dynotune", "controller", "policies", "drivers", "simulators"]
FUNCTION = "\ndef evaluate(setpoints): return {'cost': 1}"


@pytest.fixture
def lay_out(tmp_path, monkeypatch):
    def lay_out(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(text, "utf-8")
        return Job(tmp_path, {}, {})

    monkeypatch.setattr(sys, "path", list(sys.path))
    for name in NAMES:
        importlib.import_module(name)
    return lay_out


def call(job, target="model.py:evaluate"):
    async def once():
        async with driver.connect(job) as bench:
            return (await bench.write({})).channels

    (driver := PythonDriver(target=target)).wiring(job)
    return asyncio.run(once())


def naming(path):
    return re.escape(f"{path} has the same name as dynotune's own") + ".*rename it"


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("line", "file", "named"),
    [
        ("import {}", "{}.py", "{}.py"),
        ("from {} import start", "{}/__init__.py", "{}"),
        ("from {} import serial", "{}/serial.py", "{}"),
        ("def later():\n    import {}.scope as it", "{}/scope.py", "{}"),
    ],
)
def test_checking_names_the_file_that_an_import_would_miss(lay_out, name, line, file, named):
    job = lay_out({"model.py": line.format(name) + FUNCTION, file.format(name): ""})
    with pytest.raises(SetupError, match=naming(job.folder / named.format(name))):
        PythonDriver(target="model.py:evaluate").wiring(job)


@pytest.mark.parametrize("target", ["model.py:evaluate", "model:evaluate", "controller:evaluate"])
def test_also_through_the_users_other_modules_and_in_the_target_itself(lay_out, target):
    files = {"model.py": "from lab import rig" + FUNCTION, "lab/rig.py": "import model, controller"}
    job = lay_out(files | {"controller.py": FUNCTION})
    with pytest.raises(SetupError, match=naming(job.folder / "controller.py")):
        PythonDriver(target=target).wiring(job)


@pytest.mark.parametrize("line", ["from drivers.scope import read", "import drivers; drivers.scope"])
def test_a_failure_names_a_file_in_a_folder_that_the_bench_adds_to_the_path(lay_out, tmp_path, line):
    model = f"import sys; sys.path.insert(0, {str(tmp_path / 'lib')!r})\ndef evaluate(setpoints): {line}"
    (tmp_path / "lib").mkdir()
    job = lay_out({"model.py": model, "lib/drivers/scope.py": ""})
    with pytest.raises(PointFailed, match=naming(tmp_path / "lib/drivers")):
        call(job)


def test_a_bench_that_means_ours_or_only_has_such_a_name_still_runs(lay_out):
    bench = "import dynotune\nfrom drivers.ports import claim" + FUNCTION
    job = lay_out({"controller.py": bench, "dynotune/README.md": "", "drivers/__init__.py": ""})
    assert call(job, "controller.py:evaluate") == {"cost": 1}
