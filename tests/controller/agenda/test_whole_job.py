"""A calibration as it is signed off. Each result is read from the exported DCM, and judged on the true
bench."""

import itertools
import json
import re
import runpy
import shutil

import numpy as np
import pytest

from controller.results.run import open_run
from drivers.files.dcm import Axis, DcmFile, Parameter, dcm_text
from dynotune import templates
from dynotune.presenting.report.sections import sections_of
from tests.support.cli import in_process

BENCH = """
def evaluate(sent):
    speed, load, soi = sent["speed"], sent["load"], sent["soi"]
    cold = (90 - sent.get("t_cool", 90)) / 60
    power = speed * load / 400
    loss = 0.3 * (soi - 10 - 3 * cold) ** 2 + 0.02 * (sent.get("dwell", 15) - 15) ** 2
    fuel = power * (200 + 10 * cold + loss)
    return {"fuel": fuel, "nox": power * 0.2 * 1.15**soi, "power": power, "t_exh": 600 + speed / 20 + 6 * soi}
"""
CONDITIONS = """
bench.cell = { driver = "python", target = "bench.py:evaluate" }
base.file = "base.dcm"
[conditions]
speed = { values = [2000, 3000], safe = 2000 }
load = { values = [4, 12], safe = 4 }
"""
SOI = '[actuators]\nsoi = { base = "SOI", around = [-4, 12], min = -5, max = 22 }\n'
NO_BASE = CONDITIONS.replace('base.file = "base.dcm"', "")
COOLANT = 't_cool = { values = [30, 90], safe = 90, role = "other" }\n'
FUEL = 'objectives.fuel = "minimize"\n'
CELLS = list(itertools.product([2000, 3000], [4, 12]))
AXES = [Axis([2000, 3000]), Axis([4, 12])]


def write(folder, text):
    labels = [Parameter(it, AXES, [2] * 4) for it in ("SOI", "SOI_COLD", "SOI_HOT", "BOOST")]
    (folder / "base.dcm").write_text(dcm_text([*labels, Parameter("T3_MAX", AXES[:1], [760, 800], "°C")]))
    (folder / "bench.py").write_text(BENCH)
    (folder / "campaign.toml").write_text(text)
    return folder / "campaign.toml"


def calibrate(folder, text, code=0):
    assert in_process("check", write(folder, text)).returncode == 0
    done = in_process("run", folder / "campaign.toml", "--out", folder / "run")
    assert done.returncode == code, done.stdout + done.stderr
    assert in_process("report", folder / "run").returncode == 0
    return folder / "run"


def exported(run):
    done = in_process("export", run, "--format", "dcm")
    assert done.returncode == 0, done.stderr
    return DcmFile(done.stdout)


def status(run):
    return json.loads(in_process("status", run, "--json").stdout)


def truth(run, **sent):
    return runpy.run_path(str(run.parent / "bench.py"))["evaluate"](sent)


def means(run, label, weights):
    truths = [truth(run, speed=it[0], load=it[1], soi=float(label.at(*it))) for it in CELLS]
    return {name: np.average([it[name] for it in truths], weights=weights) for name in truths[0]}


def test_two_cycles_hold_their_caps_per_km_and_per_kwh(tmp_path):
    (tmp_path / "town.csv").write_text(
        "time,speed,load\n" + "".join(f"{it},2000,{4 + 8 * (it >= 450)}\n" for it in range(601))
    )
    cycles = """
    [cycles.town]
    trace = "town.csv"
    distance_km = 5
    constraints.nox = { max = 0.5, per = "km" }
    [cycles.road]
    weight = 0.1
    cells = [{ speed = 2000, load = 12, weight = 1 }, { speed = 3000, load = 12, weight = 3 }]
    constraints.nox = { max = 0.4, per = "power" }
    """
    run = calibrate(tmp_path, f'budget = 32\nobjectives.fuel = "minimize"\n{CONDITIONS}{SOI}{cycles}')
    label, stated = exported(run).parameter("SOI"), status(run)["cycles"]
    town, road = means(run, label, [3, 1, 0, 0]), means(run, label, [0, 1, 0, 3])
    per_km, per_kwh = town["nox"] * 600 / 3600 / 5, road["nox"] / road["power"]
    assert 0.48 < per_km <= 0.5
    assert 0.385 < per_kwh <= 0.4
    assert stated["town"]["totals"]["nox"]["mean"] == pytest.approx(per_km, rel=0.005)
    assert stated["road"]["totals"]["nox"]["mean"] == pytest.approx(per_kwh, rel=1e-4)
    assert stated["town"]["met"]
    assert stated["road"]["met"]
    assert {"Cycle town", "Cycle road"} <= {it.title for it in sections_of(open_run(run))}


def test_hot_and_cold_maps_each_keep_their_bound_and_the_coolant_seldom_changes(tmp_path):
    rest = """t_cool = { values = [30, 90], safe = 90 }
    [actuators]
    soi = { base = ["SOI_COLD", "SOI_HOT"], around = [-4, 12], min = -5, max = 22 }
    dwell = { min = 5, max = 30, safe = 10, axes = [] }
    boost = { base = "BOOST", around = [0, 0], min = 1, max = 2.8 }
    [constraints]
    t_exh = { max = "T3_MAX" }
    """
    run = calibrate(tmp_path, f'budget = 56\nobjectives.fuel = "minimize"\n{CONDITIONS}{rest}')
    dcm, points = exported(run), open_run(run).points
    assert sum(a.setpoints["t_cool"] != b.setpoints["t_cool"] for a, b in itertools.pairwise(points)) <= 4
    assert {it.setpoints["boost"] for it in points} == {2}
    assert dcm.parameter("BOOST").values == (2,) * 4
    assert dcm.parameter("T3_MAX").values == (760, 800)
    (dwell,) = dcm.parameter("dwell").values
    for (speed, load), (t_cool, label) in itertools.product(CELLS, [(30, "SOI_COLD"), (90, "SOI_HOT")]):
        cell, bound = {"speed": speed, "load": load, "t_cool": t_cool}, 760 if speed == 2000 else 800
        found = truth(run, **cell, soi=float(dcm.parameter(label).at(speed, load)), dwell=dwell)
        best = truth(run, **cell, soi=min(10 + (90 - t_cool) / 20, (bound - 600 - speed / 20) / 6))
        assert found["t_exh"] <= bound
        assert found["fuel"] < 1.01 * best["fuel"]


def test_without_a_base_the_file_has_one_map_for_each_value_of_a_third_axis(tmp_path):
    text = CONDITIONS.replace('base.file = "base.dcm"', 'budget = 32\nobjectives.fuel = "minimize"')
    text += 't_cool = { values = [-7.5, 90], safe = 90, role = "other" }\n[actuators]\n'
    run = calibrate(tmp_path, text + "soi = { min = 0, max = 20, safe = 4 }")
    dcm = exported(run)
    assert [*dcm.labels] == ["soi_t_cool_m7p5", "soi_t_cool_90"]
    for cell in status(run)["map"]:
        speed, load, t_cool = cell["conditions"].values()
        label = dcm.parameter([*dcm.labels][t_cool == 90])
        assert label.at(speed, load) == pytest.approx(cell["setpoints"]["soi"], abs=1e-4)
    assert "by speed across and load / t_cool down" in in_process("status", run).stdout


def test_two_objectives_give_a_front_of_maps_and_confirm_makes_one_the_result(tmp_path):
    objectives = 'budget = 40\nobjectives = { fuel = "minimize", nox = "minimize" }'
    run = calibrate(tmp_path, f"{objectives}\n{CONDITIONS}{SOI}")
    front = status(run)["front"]
    fuel, nox = np.array([[it["totals"][name]["mean"] for it in front] for name in ("fuel", "nox")])
    assert len(front) >= 10
    assert (np.diff(fuel) > 0).all()
    assert (np.diff(nox) < 0).all()
    # Each cell's fuel and NOx are the same curves times its power, so the true front has one soi for all.
    power = np.mean([speed * load / 400 for speed, load in CELLS])
    assert fuel == pytest.approx(
        power * (200 + 0.3 * (np.log(nox / power / 0.2) / np.log(1.15) - 10) ** 2), rel=0.005
    )
    assert "from 0" in in_process("confirm", run, "--point", -1).stderr
    chosen = next(it for it in front[2:] if not it["result"])
    assert in_process("confirm", run, "--point", chosen["point"]).returncode == 0
    assert [it["point"] for it in status(run)["front"] if it["result"]] == [chosen["point"]]
    true_nox = means(run, exported(run).parameter("SOI"), [1] * 4)["nox"]
    assert true_nox == pytest.approx(chosen["totals"]["nox"]["mean"], rel=0.01)
    told = in_process("status", run).stdout
    assert "From the point before" in told
    assert re.search(r"better than with the base.* nox is [\d.]+ % worse", told)
    assert "The base" in next(it for it in sections_of(open_run(run)) if it.title == "Front").blocks[1].legend
    assert (
        in_process(
            "optimize", run, "--campaign", tmp_path / "campaign.toml", "--out", tmp_path / "desk"
        ).returncode
        == 0
    )
    assert len(status(tmp_path / "desk")["front"]) >= 10


def test_a_monotone_label_is_monotone_in_the_file_although_its_cells_would_not_be(tmp_path):
    soi = SOI.replace("max = 22", 'max = 22, monotone = { speed = "rising" }')
    text = f'budget = 28\nobjectives.fuel = "minimize"\nconstraints.t_exh.max = 780\n{CONDITIONS}{soi}'
    nodes = exported(calibrate(tmp_path, text)).parameter("SOI").nodes
    assert (np.diff(nodes, axis=0) >= 0).all()
    assert nodes.ravel() == pytest.approx([5] * 4, abs=0.4)


def test_the_template_meets_its_job_on_the_simulated_engine(tmp_path):
    (tmp_path / "base.dcm").write_text(templates.read("dcm"))
    (tmp_path / "cycles.toml").write_text(templates.read("cycles"))
    done = in_process("run", tmp_path / "cycles.toml", "--out", tmp_path / "run")
    assert done.returncode == 0, done.stdout
    assert (np.diff(exported(tmp_path / "run").parameter("KFZW").nodes, axis=0) >= 0).all()
    assert status(tmp_path / "run")["gain"]["percent"] > 1
    # Under caps, the search trades tenths of a percent between cells.
    points = open_run(tmp_path / "run").points
    (objective,) = open_run(tmp_path / "run").campaign.objectives
    assert np.median([it.sem[objective] / it.measured[objective] for it in points if it.costs_budget]) < 0.002


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ('limits.t_exh = { max = "T3_MAX", unit = "K" }', "limits.t_exh.max: T3_MAX is in "),
        ('limits.t_exh.max = "T3_MAX"\nchannels.t_exh.valid = [0, 790]', "it must reach beyond the limit"),
        ('limits.t_exh.max = "T3_MAX"\nchannels.t_exh.valid = [0, 900]', "at most 760 to 800 by T3_MAX"),
        (
            'cycle = { cells = [{ speed = 2000, load = 4 }], constraints.nox = { max = 1, per = "load" } }',
            "formula",
        ),
    ],
)
def test_a_label_that_is_a_bound_is_checked_as_a_number_would_be(tmp_path, tables, message):
    done = in_process(
        "check", write(tmp_path, f'budget = 9\nobjectives.fuel = "minimize"\n{tables}{CONDITIONS}{SOI}')
    )
    assert message in done.stdout + done.stderr


def test_a_file_with_only_a_part_of_a_list_of_labels_is_refused(tmp_path):
    (tmp_path / "new.dcm").write_text(dcm_text([Parameter("SOI_HOT", AXES, [3] * 4)]))
    soi = SOI.replace('"SOI"', '["SOI_COLD", "SOI_HOT"]')
    text = f'plan.calibrations = ["new.dcm"]{CONDITIONS}t_cool = {{ values = [30, 90], safe = 90 }}\n{soi}'
    assert 'there is no "SOI_COLD"' in in_process("check", write(tmp_path, text)).stderr


@pytest.mark.parametrize(("where", "code"), [("speed == 3000 and load == 4", 0), ("True", 3)])
def test_a_chosen_map_is_mended_in_a_few_cells_and_else_the_result_stays(tmp_path, where, code):
    first = 'budget = 28\nobjectives = { fuel = "minimize", nox = "minimize" }\nconstraints.t_exh.max = 830'
    run = calibrate(tmp_path, f"{first}\n{CONDITIONS}{SOI}")
    before = status(run)["map"]
    (tmp_path / "bench.py").write_text(BENCH.replace("6 * soi", f"6 * soi + 200 * (soi > 8 and {where})"))
    assert in_process("confirm", run, "--point", 0).returncode == code
    assert (status(run)["met"], status(run)["map"] == before) == (True, bool(code))


def signed_off(folder, text, *files):
    (folder / "sign-off.toml").write_text(f"plan.calibrations = {json.dumps(files)}\n{text}")
    done = in_process("run", folder / "sign-off.toml", "--out", folder / "signed")
    assert done.returncode == 0, done.stdout + done.stderr
    return folder / "signed"


@pytest.mark.parametrize(
    ("conditions", "actuators"),
    [
        (COOLANT, "soi = { min = 0, max = 20, safe = 4 }"),
        (
            COOLANT + "oil = { values = [80], safe = 80 }\n",
            'soi = { min = 0, max = 20, safe = 4, label = "S" }',
        ),
        ("", 'soi = { min = 0, max = 20, safe = 4, axes = ["load", "speed"], label = ["SLOW", "FAST"] }'),
        (
            "",
            'soi = { min = 0, max = 20, safe = 4 }\n"a b" = { min = 30, max = 40, safe = 35, label = "soi" }',
        ),
    ],
)
def test_an_exported_file_is_signed_off_whatever_its_labels_are_called(tmp_path, conditions, actuators):
    text = f"{FUEL}constraints.t_exh.max = 790\n{NO_BASE}{conditions}[actuators]\n{actuators}"
    run = calibrate(tmp_path, f"budget = 24\n{text}")
    assert in_process("export", run, "--out", tmp_path / "new.dcm").returncode == 0
    (file,) = status(signed_off(tmp_path, text, "new.dcm"))["calibrations"]
    confirmed = [it["setpoints"] for it in status(run)["map"]]
    assert len({it["soi"] for it in confirmed}) > 1
    assert [it["setpoints"] for it in file["cells"]] == confirmed


def test_a_label_that_is_new_is_signed_off_against_its_safe_value_and_the_last_file_must_have_it(tmp_path):
    text = f"{CONDITIONS}{SOI}dwell = {{ min = 5, max = 30, safe = 10, axes = [] }}"
    write(tmp_path, f'plan.calibrations = ["new.dcm", "base.dcm"]{text}')
    (tmp_path / "new.dcm").write_text(dcm_text([Parameter("dwell", [], [15])]))
    assert 'base.dcm: there is no "dwell"' in in_process("check", tmp_path / "campaign.toml").stderr
    run = signed_off(tmp_path, text, "base.dcm", "new.dcm")
    power = np.mean([speed * load / 400 for speed, load in CELLS])
    assert status(run)["calibrations"][1]["differences"]["fuel"]["mean"] == pytest.approx(
        -0.02 * 5**2 * power
    )
    cautions = [it.text for section in sections_of(open_run(run)) for it in section.cautions]
    for note in (
        "base.dcm lacks dwell, so dwell keeps its safe value.",
        "new.dcm lacks SOI, so soi keeps its base.",
    ):
        assert note in in_process("status", run).stdout
        assert note in cautions


def test_compare_sets_a_total_beside_its_like_only_and_draws_hot_and_cold_maps(tmp_path):
    def cycle(cap):
        cells = "cells = [{ speed = 2000, load = 4, t_cool = 30 }]"
        return f"[cycle]\n{cells}\ndistance_km = 5\nduration_s = 900\nconstraints.nox = {cap}"

    def compared(other):
        done = in_process("compare", run, other, "--json", cwd=tmp_path)
        return json.loads(done.stdout)["cycles"]["cycle"]

    soi = SOI.replace('"SOI"', '["SOI_COLD", "SOI_HOT"]')
    job, per_km = f"{FUEL}{CONDITIONS}{COOLANT}{soi}", cycle('{ max = 2, per = "km", unit = "g/km" }')
    run = calibrate(tmp_path, f"budget = 20\n{job}{per_km}")
    new = float(exported(run).parameter("SOI_COLD").at(2000, 4))
    signed = signed_off(tmp_path, job + per_km, "base.dcm")
    difference = compared(signed)["nox per km"]["differences"][1]["value"]
    assert difference == pytest.approx(20 * 0.2 * (1.15**2 - 1.15**new) / 4 / 5)
    assert "nox per km (g/km)" in in_process("compare", run, signed, cwd=tmp_path).stdout
    for other in (cycle("{ max = 99 }"), per_km.replace("= 5", "= 10")):
        shutil.rmtree(signed)
        totals = compared(signed_off(tmp_path, job + other, "base.dcm"))
        assert not any(it["differences"][1] for name, it in totals.items() if "nox" in name)
    compared(run)
    assert "soi at t_cool = 30: B beside A" in (tmp_path / "comparison.html").read_text()


@pytest.mark.parametrize("change", ["axes = []", 'monotone = { speed = "rising" }', "resolution = 2"])
def test_a_confirmed_map_that_the_label_can_no_longer_hold_is_replaced(tmp_path, change):
    """t_exh allows a soi of 12.5 at 2000 rpm, and of 4.17 at 3000."""
    text = f"budget = 24\n{FUEL}constraints.t_exh.max = 775\n{NO_BASE}[actuators]\n"
    text += "soi = { min = 0, max = 20, safe = 2 }"
    run = calibrate(tmp_path, text)
    campaign = write(tmp_path, text.replace("safe = 2 }", f"safe = 2, {change} }}"))
    assert in_process("optimize", run, "--campaign", campaign, "--out", tmp_path / "desk").returncode == 0
    assert in_process("resume", run, "--campaign", campaign).returncode == 0
    best = [10, 10, 4, 4] if "resolution" in change else [4.17] * 4
    for found in (
        [it["setpoints"]["soi"] for it in status(each)["map"]] for each in (run, tmp_path / "desk")
    ):
        assert found == pytest.approx(best, abs=1e-9 if "resolution" in change else 0.4)


def test_a_base_with_other_nodes_is_noticed_beside_a_new_budget_in_a_run_that_has_kept_no_file(tmp_path):
    text = f"budget = 12\n{FUEL}constraints.t_exh.max = 775\n{CONDITIONS}{SOI}"
    source, run = calibrate(tmp_path, text), tmp_path / "desk"
    assert (
        in_process("optimize", source, "--campaign", tmp_path / "campaign.toml", "--out", run).returncode == 0
    )
    assert in_process("resume", run).returncode == 0
    campaign = write(tmp_path, text.replace("budget = 12", "budget = 4"))
    (tmp_path / "base.dcm").write_text(dcm_text([Parameter("SOI", [], [2])]))
    assert "the label of soi has other nodes" in in_process("resume", run, "--campaign", campaign).stderr
    assert exported(run).parameter("SOI").values == pytest.approx([4.17], abs=0.4)


def test_check_says_what_is_asked_of_each_label(tmp_path):
    rest = """t_cool = { values = [30, 90], safe = 90, max_step = 10, max_rate = 0.1 }
    [actuators]
    soi = { base = "SOI", min = -5, max = 22, monotone = { load = "falling" } }
    dwell = { min = 5, max = 30, safe = 10, axes = [] }
    boost = { base = "BOOST", around = [0, 0], min = 1, max = 2.8 }
    """
    said = in_process("check", write(tmp_path, f"budget = 9\n{FUEL}{CONDITIONS}{rest}")).stdout
    for words in ("and 0.1 a second", "falling along load", "one value for all cells", "not searched"):
        assert words in said
    assert "The nodes of BOOST" not in said


@pytest.mark.parametrize(
    ("rule", "rest", "best"),
    [
        (', monotone = { speed = "rising" }', "", [4.17] * 4),
        (", max_gradient = 2", "", [6.17, 6.17, 4.17, 4.17]),
        ("", "cycle = { cells = [{ speed = 2000, load = 4 }], constraints.nox.max = 1 }\n", [6]),
    ],
)
def test_a_base_that_misses_the_job_is_not_the_result_although_it_reads_better(tmp_path, rule, rest, best):
    """The base is each cell's own optimum. No soi meets the cap, and the least comes nearest."""
    soi = SOI.replace("max = 22", f"max = 22{rule}").replace("[-4, 12]", "[-7, 2]" if rule else "[-4, 2]")
    campaign = write(tmp_path, f"budget = 20\n{FUEL}constraints.t_exh.max = 775\n{rest}{CONDITIONS}{soi}")
    (tmp_path / "base.dcm").write_text(dcm_text([Parameter("SOI", AXES, [10, 10, 4.1, 4.1])]))
    assert in_process("run", campaign, "--out", tmp_path / "run").returncode == (5 if rest else 0)
    written = DcmFile(in_process("export", tmp_path / "run", "--format", "dcm").stdout).parameter("SOI")
    assert written.values[: len(best)] == pytest.approx(best, abs=0.4)


def test_a_base_that_is_not_monotone_where_no_cell_can_mend_it_is_refused(tmp_path):
    soi = SOI.replace("max = 22", 'max = 22, monotone = { speed = "rising" }')
    campaign = write(tmp_path, f"budget = 20\n{FUEL}{CONDITIONS}{soi}")
    (tmp_path / "base.dcm").write_text(dcm_text([Parameter("SOI", [Axis([2000, 3000, 4000])], [3, 2, 1])]))
    assert "breaks it between the nodes at (3000) and (4000)" in in_process("check", campaign).stderr


def test_a_file_that_is_refused_in_some_cells_says_why_and_how_much_its_totals_cover(tmp_path):
    campaign = write(tmp_path, f'plan.calibrations = ["base.dcm", "new.dcm"]{CONDITIONS}{SOI}')
    (tmp_path / "new.dcm").write_text(dcm_text([Parameter("SOI", AXES, [3, 3, 3, 20])]))
    done = in_process("run", campaign, "--out", tmp_path / "run")
    assert done.returncode == 5
    assert "soi = 20 is outside -2 to 14" in done.stdout
    assert re.search(r"share of the cells' weight +100 % +75 %", done.stdout)


def test_a_sign_off_names_each_total_and_the_bound_of_the_cell_that_misses(tmp_path):
    first = 'plan.calibrations = ["base.dcm", "new.dcm"]\nconstraints.t_exh.max = "T3_MAX"\n'
    cycle = 'cycle = { cells = [{ speed = 2000, load = 4 }], constraints.nox = { max = 1, per = "power" } }'
    campaign = write(tmp_path, f"{first}{cycle}{CONDITIONS}{SOI}")
    (tmp_path / "new.dcm").write_text(dcm_text([Parameter("SOI", AXES, [11, 3, 3, 3])]))
    assert in_process("run", campaign, "--out", tmp_path / "run").returncode == 5
    assert status(tmp_path / "run")["shortfalls"] == [
        "with new.dcm, t_exh is 766 at speed = 2000, load = 4, must be at most 760"
    ]
    plan = next(it for it in sections_of(open_run(tmp_path / "run")) if it.title == "Plan")
    assert {it.label: it.value for it in plan.key_figures}[
        "nox per power with new.dcm"
    ] == f"{100 * (1.15**9 - 1):+.2f} %"
