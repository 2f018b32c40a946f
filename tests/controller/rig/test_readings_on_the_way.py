import pytest

from benchmarks.engines import complete, engine_of, stepping_text
from controller.journal.point_log import observe
from controller.plan import make_plan
from policies.models.evidence import Evidence


def test_the_journal_keeps_them_and_the_models_leave_out_the_slow_exhaust(tmp_path):
    plan = make_plan(stepping_text(0, budget=9), tmp_path)
    points, problem = complete(plan, tmp_path).points, plan.policy.problem
    steps = [step for point in points for step in point.way]
    assert len(steps) > 12
    for step in steps:
        assert step["read"]["p_max"] == pytest.approx(
            engine_of(0).steady(step["setpoints"])["p_max"], rel=0.06
        )
    on_the_way = Evidence.of(problem, [observe(problem, it) for it in points]).on_the_way
    used = {name for name, column in zip(problem.channels, on_the_way.y.T, strict=True) if column[0] > -1e9}
    assert "p_max" in used
    assert "t_exh" not in used
