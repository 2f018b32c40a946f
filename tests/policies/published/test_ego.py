import subprocess
import sys
from dataclasses import replace

import moocore
import numpy as np
import pytest
from scipy.optimize import minimize

from policies.experience.corpus import Corpus, Source
from policies.experience.file import Experience
from policies.models.evidence import Evidence
from policies.policy import SettingError
from policies.problem import Objective
from policies.published.ego.constrained import ConstrainedEgo
from policies.published.ego.moead import MoeadEgo
from policies.published.ego.parego import Parego
from policies.published.ego.tchebycheff import Tchebycheff, weight_lattice
from policies.published.ego.temo_mps import TemoMps, mixture
from tests.support.asking import cube_problem, observe, search

TWO_GOALS = {"channels": ("cost", "power"), "objectives": (Objective(0), Objective(1, sign=-1.0))}
MDKL = {"surrogate": "mdkl", "experience": "fleet"}
QUICK = {MoeadEgo: {"weight_vectors": 30, "generations": 15, "batch": 3}, Parego: {"generations": 15}}
QUICK |= {TemoMps: QUICK[Parego], ConstrainedEgo: {"generations": 10}}


def make(kind, problem, **keys):
    return kind(problem, kind.settings_model(**QUICK[kind] | keys), 0)


def trade_off(x):
    """Cost and power, in units far apart. The front is where all but the first actuator are at 0.3."""
    waste = 4 * ((x[1:] - 0.3) ** 2).sum()
    return 1000 * (x[0] + waste), 0.01 * (x[0] - waste)


def gap_to_front(policy):
    along = np.linspace(0, 1, 50)
    costs = np.array([seen.y for seen in policy.history]) / [1000, -0.01]
    return moocore.igd_plus(costs, np.column_stack([along, -along]))


def logged(problem, function, points=40):
    x = np.random.default_rng(points).random((points, problem.dimension))
    return Source("earlier", problem, Evidence.of(problem, [observe(problem, function, it) for it in x]))


def with_experience(problem, folder, sources, parts=None):
    (folder / "fleet").write_bytes(Experience(Corpus.of(sources), parts or {}).to_bytes())
    return replace(problem, folder=folder)


def straight_kernels(dimension, channels):
    """A network that only shifts its inputs, so that the kernel is a plain squared exponential."""
    eye, zeros = np.eye(dimension), np.zeros(dimension)
    arrays = {"first_weights": eye, "first_biases": zeros + 2, "second_weights": eye, "second_biases": zeros}
    stacked = {name: np.array([it] * len(channels)) for name, it in (arrays | {"log_theta": zeros}).items()}
    return {"mdkl": {"channels": np.array(channels), **stacked}}


def test_the_lattices_have_the_published_11_and_15_vectors():
    assert [len(weight_lattice(objectives, 11)) for objectives in (1, 2, 3)] == [1, 11, 15]


@pytest.mark.parametrize(("objectives", "tolerance"), [(2, 0.01), (3, 0.06)])
def test_the_moments_of_an_aggregate_are_those_of_its_samples(objectives, tolerance):
    """Clark's formula is exact for two terms, and an approximation for more."""
    rng = np.random.default_rng(0)
    aggregate = Tchebycheff.of(rng.uniform(0.3, 1, objectives), rng.normal(-5, 1, (objectives, 9)))
    means, sds = rng.normal(size=(objectives, 1)), rng.uniform(1, 3, (objectives, 1))
    costs = rng.normal(means, sds, (objectives, 100_000))
    samples = aggregate(costs) - 0.05 * ((costs - means) / aggregate.extent).sum(axis=0)
    moments = np.ravel(aggregate.of_normals(means, sds))
    assert moments == pytest.approx([samples.mean(), samples.std()], rel=tolerance)


def test_a_weight_of_zero_lets_the_other_objective_gain_past_the_ideal():
    aggregate = Tchebycheff.of(np.array([1.0, 0.0]), np.array([[0.0, 1.0], [1.0, 0.0]]))
    assert aggregate(np.array([[0.0, -0.5], [1.0, 1.5]])) == pytest.approx([0.05, -0.45])


def test_the_mixture_is_the_one_that_a_general_solver_finds():
    rng = np.random.default_rng(0)
    values = rng.normal(size=30)
    predictions = values[:, None] + rng.normal([0, 0, 0.5, 3, 5], [1, 2, 0.3, 1, 0.1], (30, 5))
    expected = minimize(
        lambda shares: ((predictions @ shares - values) ** 2).mean(),
        np.full(5, 0.2),
        bounds=[(0, 1)] * 5,
        constraints={"type": "eq", "fun": lambda shares: shares.sum() - 1},
        tol=1e-12,
    ).x
    assert mixture(1e6 * predictions, 1e6 * values) == pytest.approx(expected, abs=1e-5)
    assert mixture(np.column_stack([values + 1, values]), values) == pytest.approx([0, 1])


@pytest.mark.parametrize("kind", [ConstrainedEgo, Parego])
@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_it_finds_a_small_feasible_disc_and_the_best_point_on_its_rim(kind, sign):
    goal = (Objective(0, sign),)
    problem = cube_problem(2, ("sum", "off"), 22, [(1, -np.inf, 0.1**2)], objectives=goal)
    policy = search(make(kind, problem, start_points=5), lambda x: (x.sum(), ((x - 0.7) ** 2).sum()))
    assert min(seen.y[1] for seen in policy.history[:5]) > 0.1**2
    best = min(sign * seen.y[0] for seen in policy.history if seen.y[1] <= 0.1**2)
    assert best == pytest.approx(sign * 1.4 - 0.1 * 2**0.5, abs=0.015)


@pytest.mark.parametrize("kind", [Parego, MoeadEgo])
def test_it_covers_a_front_far_better_than_its_latin_hypercube(kind):
    problem = cube_problem(4, budget=28, **TWO_GOALS)
    searching, spreading = (search(make(kind, problem, start_points=it), trade_off) for it in (10, 28))
    assert gap_to_front(searching) < gap_to_front(spreading) / 2


def test_a_batch_of_moead_ego_is_spread_along_the_front():
    policy = search(make(MoeadEgo, cube_problem(2, **TWO_GOALS), start_points=10), trade_off, points=13)
    assert np.diff(sorted(seen.x[0] for seen in policy.history[10:])).sum() > 0.3


@pytest.mark.parametrize(
    ("kind", "plain", "experienced"), [(ConstrainedEgo, 40, 6), (Parego, 16, 6), (MoeadEgo, 60, 6)]
)
def test_the_starts_are_the_papers(kind, plain, experienced, tmp_path):
    problem = cube_problem(6, **TWO_GOALS)
    problem = with_experience(problem, tmp_path, [logged(problem, trade_off)], straight_kernels(6, [0]))
    assert [make(kind, problem, **keys).design_size() for keys in ({}, MDKL)] == [plain, experienced]


@pytest.mark.parametrize("kind", [ConstrainedEgo, Parego, MoeadEgo, TemoMps])
def test_with_experience_and_failed_points_a_new_instance_goes_on_exactly(kind, tmp_path):
    """The experience has wider ranges, and knows no kernel for the second channel."""
    problem = cube_problem(3, budget=14, constraints=[(1, 0.002, np.inf)], **TWO_GOALS)
    source = logged(replace(problem, upper=np.full(3, 1.5)), trade_off)
    problem = with_experience(problem, tmp_path, [source], straight_kernels(3, [0]))
    keys = {"start_points": 5} | ({"experience": "fleet"} if kind is TemoMps else MDKL)

    def function(x):
        return None if int(1e4 * x.sum()) % 4 == 0 else trade_off(x)

    whole, resumed = search(make(kind, problem, **keys), function), make(kind, problem, **keys)
    for seen in whole.history[:10]:
        resumed.tell(seen)
    assert [it.x.tolist() for it in search(resumed, function).history] == [
        it.x.tolist() for it in whole.history
    ]
    assert any(np.isnan(seen.y).all() for seen in whole.history)
    if kind is not TemoMps:
        assert {"gp 1", "mdkl 0"} <= whole.state.keys()
        assert np.abs(whole.state["mdkl 0"]).max() >= 0.01


def test_constrained_ego_starts_from_the_best_feasible_point_of_each_log(tmp_path):
    problem = cube_problem(3, ("cost", "heat"), constraints=[(1, -np.inf, 0.5)])
    sources = [logged(problem, lambda x: [-x[0], x[0]], points) for points in (10, 40)]
    problem = with_experience(problem, tmp_path, sources, straight_kernels(3, [0, 1]))
    policy = search(make(ConstrainedEgo, problem, **MDKL), lambda x: [-x[0], x[0]], points=2)
    best = [it.evidence.x[it.evidence.x[:, 0] <= 0.5, 0].max() for it in sources]
    assert [it.x[0] for it in policy.history] == pytest.approx(sorted(best, reverse=True))


@pytest.mark.parametrize(
    ("kind", "keys", "reason"),
    [
        (Parego, {"surrogate": "mdkl"}, "experience: required"),
        (MoeadEgo, {"experience": "fleet"}, 'only with surrogate = "mdkl"'),
        (ConstrainedEgo, MDKL, "no MDKL kernel"),
        (ConstrainedEgo, MDKL | {"experience": "absent"}, "there is no file"),
        (TemoMps, {"experience": "fleet"}, "none of its campaigns has 3 readings of every objective"),
    ],
)
def test_experience_that_cannot_be_used_is_refused(kind, keys, reason, tmp_path):
    problem = with_experience(cube_problem(2, **TWO_GOALS), tmp_path, [logged(cube_problem(2), sum)])
    with pytest.raises(SettingError, match=reason):
        make(kind, problem, **keys)


def test_without_a_source_temo_mps_is_parego():
    problem = cube_problem(2, budget=11, **TWO_GOALS)
    first, second = (
        [it.x for it in search(make(kind, problem), trade_off).history] for kind in (Parego, TemoMps)
    )
    np.testing.assert_allclose(first, second)


def test_temo_mps_leans_on_a_related_source_and_drops_a_misleading_one(tmp_path):
    problem = cube_problem(6, budget=16, **TWO_GOALS)

    def run(function):
        transferred = with_experience(problem, tmp_path, [logged(problem, function, 60)])
        return search(make(TemoMps, transferred, experience="fleet", start_points=8), trade_off)

    related, misleading = run(lambda x: trade_off(x + 0.01)), run(lambda x: trade_off(1 - x))
    assert related.ask().remarks["sources' share"] > 0.8
    assert misleading.ask().remarks["sources' share"] < 0.2
    assert gap_to_front(related) < gap_to_front(search(make(Parego, problem, start_points=8), trade_off)) / 2


def test_none_of_them_imports_torch():
    modules = ", ".join(f"policies.published.ego.{it}" for it in ("constrained", "moead", "temo_mps"))
    subprocess.run(
        [sys.executable, "-c", f"import sys, {modules}; assert 'torch' not in sys.modules"], check=True
    )


def test_temo_mps_homes_in_though_its_source_is_worse_everywhere(tmp_path):
    def bowl(x):
        return ((x - 0.3) ** 2).sum()

    problem = cube_problem(6, budget=12)
    problem = with_experience(problem, tmp_path, [logged(problem, lambda x: bowl(x) + 0.05, 60)])
    policy = make(TemoMps, problem, experience="fleet", start_points=8, generations=60)
    policy = search(policy, bowl, first=np.full(6, 0.36))
    assert policy.history[8].y[0] < bowl(np.full(6, 0.36)) / 4
