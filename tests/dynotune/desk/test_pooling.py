"""Runs from test cells whose meters differ."""

import json

import pytest

from tests.support import desk
from tests.support.cli import in_process


def predicted(folder, fuel, nox):
    """From two runs. The second reads these factors too high."""
    folder.mkdir()
    for seed, factors in enumerate([(1, 1), (fuel, nox)]):
        campaign = desk.write_job(folder, f"{seed}.toml", nox=50, budget=14)
        campaign.write_text(f"seed = {seed}" + campaign.read_text())
        bench = "def scaled(sent): return {{k: v * f for (k, v), f in zip(evaluate(sent).items(), {})}}\n"
        (folder / "bench.py").write_text(desk.BENCH + bench.format(factors))
        campaign.write_text(campaign.read_text().replace(":evaluate", ":scaled"))
        assert in_process("run", campaign, "--out", folder / str(seed)).returncode == 0
    done = in_process(
        "optimize", folder / "0", folder / "1", "--campaign", campaign, "--out", folder / "desk"
    )
    return json.loads(in_process("status", folder / "desk", "--json").stdout)["best"], done.stdout


def test_an_offset_between_two_fuel_meters_is_shown_and_costs_nothing(tmp_path):
    (plain, silent), (pooled, told) = (predicted(tmp_path / str(it), it, 1) for it in (1, 1.015))
    assert ("Offsets" in silent, "fuel +1.50 %" in told) == (False, True)
    assert pooled["setpoints"] == pytest.approx(plain["setpoints"], rel=0.01)
    widths = [it["predicted"]["fuel"]["high"] - it["predicted"]["fuel"]["low"] for it in (plain, pooled)]
    assert widths[1] < 1.5 * widths[0]


@pytest.mark.parametrize("nox", [1.2, 0.8])
def test_a_constraint_holds_by_both_meters(tmp_path, nox):
    best, _ = predicted(tmp_path / "runs", 1, nox)
    assert 48 < max(nox, 1) * (10 + 2 * best["setpoints"]["spark"]) <= 50
