"""The example job's study step, in the shell that GitHub Actions gives it."""

import subprocess

import pytest
import yaml

from tests.support.cli import PATIENCE_S
from tests.support.compose import DEPLOY, ENVIRONMENT


@pytest.mark.parametrize(("policy", "code"), [("auto", 0), ("lhs", 1)])
def test_the_job_passes_as_it_is_and_fails_with_a_worse_policy(tmp_path, policy, code):
    steps = yaml.safe_load((DEPLOY / "ci/gate.yml").read_text("utf-8"))["jobs"]["gate"]["steps"]
    (script,) = (step["run"] for step in steps if step.get("name") == "Study")
    study = (DEPLOY / "ci/gate.toml").read_text("utf-8").replace('"auto"', f'"{policy}"')
    (tmp_path / "gate.toml").write_text(study.replace("seeds = 3", "seeds = 1"), "utf-8")
    job = subprocess.run(
        ["bash", "-ec", script],
        cwd=tmp_path,
        env=ENVIRONMENT | {"GITHUB_STEP_SUMMARY": "summary.md"},
        capture_output=True,
        timeout=PATIENCE_S,
        check=False,
    )
    assert job.returncode == code, job.stderr
    assert ("missed" in (tmp_path / "summary.md").read_text("utf-8").lower()) == bool(code)
