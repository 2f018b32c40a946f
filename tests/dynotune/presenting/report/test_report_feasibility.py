from tests.support.journals import CAMPAIGN, measured_points, write_run
from tests.support.reports import text_of


def test_sab_de_names_the_actuator_that_drives_feasibility_first(tmp_path):
    points = measured_points(
        80, lambda spark, lam: {"bsfc": 240, "t_exh": 800 if abs(lam - 1) < 0.04 else 950}
    )
    text = text_of(write_run(tmp_path, points, CAMPAIGN.replace("uninstalled", "sab-de")))
    cells = text.partition("Highest feasible")[2].split("|")
    assert [cells[0].strip(), cells[4].strip()] == ["lam", "spark"]
    assert int(cells[1].strip(" %")) > 85
    assert 0.96 < float(cells[2]) < float(cells[3]) < 1.04


def test_two_feasible_points_say_nothing_of_what_drives_feasibility(tmp_path):
    text = text_of(write_run(tmp_path, measured_points(2), CAMPAIGN.replace("uninstalled", "sab-de")))
    assert "it takes more feasible points than there are actuators" in text
