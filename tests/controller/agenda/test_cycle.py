"""A cycle through the controller, on a bench whose best map is known: a = 8, 6 and 4."""

import csv
import io

import numpy as np
import pytest

from controller import launch
from controller.journal.records import Kind, Point, Status
from controller.plan import make_plan
from controller.results import totals
from controller.results.run import open_run
from dynotune.presenting.console.campaign_summary import describe_plan
from dynotune.presenting.console.summaries import describe_run
from dynotune.presenting.exports import as_dcm, map_as_csv, status_document
from dynotune.presenting.report.sections import sections_of
from policies.auto import Auto
from policies.problem import CellChoice

BENCH = """
def evaluate(sent):
    return {"fuel": 200 + (sent["a"] - 10) ** 2, "nox": sent["speed"] * sent["a"]}
"""
CAMPAIGN = """
budget = {budget}
conditions = {{ speed.safe = 1, load.safe = 2 }}
actuators.a = {{ min = 0, max = 10, safe = 5 }}
objectives.fuel = "minimize"
bench.engine = {{ driver = "python", target = "bench.py:evaluate" }}
[cycle]
cells = [
  {{ speed = 1, load = 2, weight = 2 }},
  {{ speed = 2, load = 5, weight = 1 }},
  {{ speed = 3, load = 2, weight = 1 }},
]
constraints.nox = {{ max = 10 }}
"""


def plan_in(folder, budget):
    (folder / "bench.py").write_text(BENCH)
    return make_plan(CAMPAIGN.format(budget=budget), folder)


def calibrate(folder, budget):
    assert launch.start(plan_in(folder, budget), folder / "run").exit_code == 0
    return open_run(folder / "run")


def recommending(monkeypatch, *rounds):
    """Each round is `a` in each cell. The last is repeated."""
    heard = []

    def recommend_map(self, settled):
        heard.append(set(settled))
        chosen = rounds[min(len(heard), len(rounds)) - 1]
        return [CellChoice(None if it is None else np.array([0.0, 0.0, it])) for it in chosen]

    monkeypatch.setattr(Auto, "recommend_map", recommend_map)
    return heard


def test_one_cell_pays_for_another_and_every_view_has_the_totals(tmp_path):
    run = calibrate(tmp_path, 21)
    status = status_document(run)
    a = np.array([it["setpoints"]["a"] for it in status["map"]])
    assert a == pytest.approx([8, 6, 4], abs=0.6)
    assert [it["weight"] for it in status["map"]] == [0.5, 0.25, 0.25]
    assert (status["cycle"]["state"], status["cycle"]["met"]) == ("confirmed", True)
    nox = status["cycle"]["totals"]["nox"]
    assert nox["mean"] == pytest.approx(a @ [0.5, 0.5, 0.75])
    assert 3 * a[2] > nox["max"] == 10 >= nox["mean"]
    assert f"{nox['mean']:.5g}" in describe_run(run)
    assert f"{nox['mean']:.5g}" in next(it.summary for it in sections_of(run) if it.title == "Cycle")
    assert [it["weight"] for it in csv.DictReader(io.StringIO(map_as_csv(run)))] == ["0.5", "0.25", "0.25"]


def test_check_describes_the_cycle(tmp_path):
    assert "The weighted mean of nox is to be at most 10." in describe_plan(plan_in(tmp_path, 2))


def test_if_a_total_misses_only_the_cells_that_count_most_are_measured_anew(tmp_path, monkeypatch):
    heard = recommending(monkeypatch, (9, 6, 4), (7.5, 6, 4))
    run = calibrate(tmp_path, 2)
    assert heard == [set(), {1, 2}]
    assert sorted(it.setpoints["a"] for it in run.points if it.kind is Kind.CONFIRM) == [4, 6, 7.5, 9]
    assert status_document(run)["cycle"]["totals"]["nox"]["mean"] == 9.75


@pytest.mark.parametrize(("first", "rounds", "is_met"), [(7.9, 3, True), (9, 9, False)])
def test_a_total_that_is_narrowly_met_gets_fewer_rounds_than_one_that_is_missed(
    tmp_path, monkeypatch, first, rounds, is_met
):
    """The error is 0.3, and each round gains at most 0.02."""
    exact = totals.readings_of
    monkeypatch.setattr(
        totals, "readings_of", lambda it: {name: at._replace(sem=0.5) for name, at in exact(it).items()}
    )
    heard = recommending(monkeypatch, *(np.array([first, 6, 4]) - 0.01 * it for it in range(20)))
    run = calibrate(tmp_path, 2)
    assert (len(heard), status_document(run)["cycle"]["met"]) == (rounds, is_met)


def test_a_cycle_that_misses_its_bound_says_so_everywhere(tmp_path, monkeypatch):
    recommending(monkeypatch, (9, 6, 4))
    run = calibrate(tmp_path, 2)
    assert status_document(run)["cycle"]["met"] is False
    assert "THE CYCLE MISSES" in describe_run(run)
    assert any("THE CYCLE MISSES" in it for it in as_dcm(run).cautions)
    assert sections_of(run)[0].answer[0].tone == "bad"


def test_totals_without_a_cell_are_not_called_met(tmp_path, monkeypatch):
    recommending(monkeypatch, (8, 6, None))
    run = calibrate(tmp_path, 2)
    cycle = status_document(run)["cycle"]
    assert (cycle["met"], cycle["covered"]) == (None, 0.75)
    assert "leave out cells with 25 %" in describe_run(run)


def test_the_error_of_a_total_follows_from_those_of_the_cells(tmp_path):
    def visit(value, sem):
        return Point(0, Kind.CONFIRM, {}, Status.OK, measured={"fuel": value, "nox": 1}, sem={"fuel": sem})

    cells = [[visit(10, 0.6)], [visit(20, 1.6)], [visit(27.6, 0.1), visit(32.4, 0.1)]]
    campaign = plan_in(tmp_path, 2).campaign
    found = totals.totals_of(campaign, campaign.whole, list(map(totals.readings_of, cells)))
    assert found["fuel"] == pytest.approx((17.5, (0.3**2 + 0.4**2 + 0.6**2) ** 0.5))
    assert found["nox"] == (1, None)
