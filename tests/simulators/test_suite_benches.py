import numpy as np
import pytest
from pymoo.problems import get_problem

from controller import launch
from controller.plan import make_plan
from controller.results.run import open_run
from drivers.files.errors import InputError


def campaign(bench, variables=4, needs='objectives = { f1 = "minimize", f2 = "minimize" }'):
    actuators = "".join(
        f"actuators.x{n + 1} = {{ min = 0, max = 1, safe = 0.5 }}\n" for n in range(variables)
    )
    head = 'budget = 6\npolicy.name = "lhs"\nmeasure = { dwell_s = 0, settle_s = 1, average_s = 1 }'
    return f'{head}\n{needs}\n{actuators}[bench.it]\ndriver = "simulator"\n{bench}'


@pytest.mark.parametrize(
    ("bench", "variables", "oracle"),
    [
        ('model = "dtlz2"', 4, get_problem("dtlz2", n_var=4, n_obj=3)),
        ('model = "dtlz7"\nobjectives = 2', 12, get_problem("dtlz7", n_var=12, n_obj=2)),
        ('model = "zdt3"', 3, get_problem("zdt3", n_var=3)),
    ],
)
def test_a_campaign_measures_what_pymoo_computes(tmp_path, bench, variables, oracle):
    launch.start(make_plan(campaign(bench, variables), tmp_path), tmp_path / "run")
    points = open_run(tmp_path / "run").points
    assert len(points) > 6
    expected = oracle.evaluate(np.array([list(point.setpoints.values()) for point in points]))
    measured = [[point.measured[f"f{n + 1}"] for n in range(oracle.n_obj)] for point in points]
    np.testing.assert_allclose(measured, expected, rtol=1e-9)


def test_the_centre_is_on_the_front_unless_shifted(tmp_path):
    radii = []
    for shifted in ("false", "true"):
        plan = make_plan(campaign(f'model = "dtlz2"\nshifted = {shifted}'), tmp_path)
        radii.append(np.linalg.norm(list(plan.stations[0].driver.plant(plan.job).measure().values())))
    assert radii[0] == pytest.approx(1)
    assert radii[1] >= 1.02


@pytest.mark.parametrize(
    ("bench", "message"),
    [
        ('model = "zdt5"', 'bench.it.model: there is no "zdt5"; choose engine, knocking, diesel, dtlz1'),
        ('model = "zdt1"\nvariant = 2', "bench.it.variant: it does not apply"),
        ("shifted = true", "bench.it.shifted: it does not apply"),
        ('model = "g09"\nvariables = 4', "bench.it.model: g09 always has 7 variables"),
        ('model = "zdt1"\nvariables = 3', "actuators.x4: no bench writes it"),
    ],
)
def test_a_mistake_names_its_key(tmp_path, bench, message):
    with pytest.raises(InputError, match=message):
        make_plan(campaign(bench), tmp_path)
