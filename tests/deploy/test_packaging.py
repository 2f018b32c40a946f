import shlex
import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest

from drivers.files.errors import InputError
from dynotune.extras import missing_extra
from dynotune.studies.workers import run_on_cluster
from tests.support.cli import CHECKOUT

PACKAGES = ("controller", "drivers", "dynotune", "policies", "simulators")
PROJECT = tomllib.loads((CHECKOUT / "pyproject.toml").read_text("utf-8"))["project"]


def test_a_wheel_built_from_what_docker_gets_holds_every_file_of_the_packages(tmp_path):
    leftovers = shutil.ignore_patterns("__pycache__", ".*")
    for line in (CHECKOUT / ".dockerignore").read_text("utf-8").splitlines():
        if line.startswith("!") and (path := CHECKOUT / line[1:]).is_dir():
            shutil.copytree(path, tmp_path / path.name, ignore=leftovers)
        elif line.startswith("!"):
            shutil.copy(path, tmp_path)
    files = [path for package in PACKAGES for path in (tmp_path / package).rglob("*") if path.is_file()]
    build = "from setuptools import build_meta; build_meta.build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=tmp_path, capture_output=True, check=True)
    with zipfile.ZipFile(next((tmp_path / "dist").glob("*.whl"))) as wheel:
        shipped = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert shipped == {path.relative_to(tmp_path).as_posix() for path in files}
    assert {name.partition("/")[0] for name in shipped} == set(PACKAGES)


@pytest.mark.parametrize("extra", ["cluster", "learn", "mdf"])
def test_the_advice_for_an_extra_installs_its_packages_into_this_python(monkeypatch, extra):
    monkeypatch.setattr(sys, "executable", "/cell 3/bin/python")
    need, _, advice = str(missing_extra(extra, "it")).partition(": ")
    assert need == f"it needs the extra dynotune[{extra}]"
    packages = PROJECT["optional-dependencies"][extra]
    assert shlex.split(advice) == ["/cell 3/bin/python", "-m", "pip", "install", *packages]


def test_without_dask_a_scheduler_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"dynotune\[cluster\]"):
        next(run_on_cluster([], "never-used"))
