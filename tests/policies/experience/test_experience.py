from dataclasses import replace

import numpy as np
import pytest
import safetensors.numpy

from policies.auto import Auto, AutoSettings
from policies.experience import file
from policies.experience.corpus import Corpus, Mismatch
from policies.experience.likeness import Likeness
from policies.experience.transfer_model import fit_transfer_model
from policies.learning import prior as learning
from policies.learning.experience import learn
from policies.learning.prior import ChannelLearner
from policies.models.evidence import Evidence
from policies.policy import SettingError
from policies.problem import Outcome
from policies.search.sampling import latin_hypercube
from tests.support.asking import cube_problem, search
from tests.support.families import PROBLEM, SAFE, logged, member, write_experience


@pytest.fixture(scope="module")
def experience(tmp_path_factory):
    path = tmp_path_factory.mktemp("learned") / "family"
    return write_experience(path, [logged(seed, member(seed)) for seed in range(4)])


def calibrate(function, experience, problem=PROBLEM, first=SAFE, points=None):
    return search(Auto(problem, AutoSettings(experience=experience), 0), function, first, points)


def readings(x, y):
    clean = np.zeros(len(x), dtype=bool)
    return Evidence(x, y, np.zeros_like(y), clean, ~clean, x[:0], x[:0])


def points_to_target(policy, cost=1.01):
    return next(count for count, seen in enumerate(policy.history, 1) if seen.y[0] <= cost)


def test_a_sibling_takes_a_handful_of_points_and_fewer_than_without(experience):
    cold, transferred = (points_to_target(calibrate(member(9), it)) for it in (None, experience))
    assert transferred <= 6 < cold


def test_logs_that_put_the_optimum_elsewhere_cost_few_points(experience):
    stranger = member(9, centre=(0.3, 0.9, 0.1))
    cold, misled = (points_to_target(calibrate(stranger, it)) for it in (None, experience))
    assert misled <= 1.3 * cold


def ended(function, experience):
    """The points until the search may end, and the true cost of its result."""
    policy = calibrate(function, experience, replace(PROBLEM, budget=60), points=2)
    while not policy.reason_to_stop(0.01) and len(policy.history) < 60:
        search(policy, function, points=len(policy.history) + 1)
    return len(policy.history), function(policy.recommend()[0])[0]


def test_a_sibling_ends_sooner_than_without_and_a_stranger_no_worse(experience):
    (cold, _), (transferred, cost) = (ended(member(9), it) for it in (None, experience))
    assert transferred <= 12 < cold
    assert cost <= 1.01
    assert ended(member(9, centre=(0.3, 0.9, 0.1)), experience)[1] <= 1.01


def test_trust_is_lost_in_the_channel_that_the_logs_get_wrong(experience):
    remarks = (
        calibrate(lambda u: [30 + 9 * np.sin(4 * u.sum()), member(9)(u)[1]], experience, points=8)
        .ask()
        .remarks
    )
    assert remarks["trust in cost"] < 0.5 < remarks["trust in heat"]


def test_a_prior_that_is_right_at_the_safe_point_does_not_carry_it_past_a_limit(experience):
    hotter = member(9, slope=95)  # The logs' optimum is beyond this one's limit.
    assert hotter(np.array([0.7, 0.6, 0.75]))[1] > 100
    assert {seen.outcome for seen in calibrate(hotter, experience).history} == {Outcome.MEASURED}


def test_it_resumes_exactly(experience):
    first = calibrate(member(9), experience, points=7)
    second = Auto(PROBLEM, first.settings, 0)
    for seen in first.history:
        second.tell(seen)
    assert (first.ask().x == second.ask().x).all()


def test_it_serves_a_campaign_with_other_ranges_another_order_and_a_new_channel(experience):
    problem = replace(
        cube_problem(3, ("cost", "novel"), 14), actuators=("x2", "x0", "x1"), upper=np.array([0.9, 1.2, 0.8])
    )
    policy = calibrate(lambda x: [member(9)(x[[1, 2, 0]])[0], x[0]], experience, problem)
    assert policy.ask().remarks.keys() == {"trust in cost"}
    assert points_to_target(policy) <= 9


def test_logs_with_other_ranges_and_channels_are_joined_in_their_own_units():
    wide = replace(cube_problem(2, ("b", "a")), actuators=("x1", "x0"), upper=np.array([4.0, 2.0]))
    corpus = Corpus.of(
        [logged(0, lambda x: x[0], cube_problem(2, ("a",))), logged(1, lambda x: [x[0], x[1]], wide)]
    )
    assert corpus.upper.tolist() == [2, 4]
    assert corpus.y[:, 0] == pytest.approx(2 * corpus.x[:, 0])
    assert np.isnan(corpus.y[:25, 1]).all()
    assert corpus.y[25:, 1] == pytest.approx(4 * corpus.x[25:, 1])


def test_logs_in_different_units_are_not_joined():
    logs = [logged(0, member(0), replace(PROBLEM, units={"heat": unit})) for unit in ("K", "°C")]
    with pytest.raises(Mismatch, match=r"heat in °C, but .* in K"):
        Corpus.of(logs)


def test_many_tiny_campaigns_give_the_function_that_they_share():
    rng, problem = np.random.default_rng(0), cube_problem(1)
    offsets = rng.normal(0, 0.3, 300)
    logs = [logged(n, lambda x, n=n: np.sin(6 * x[0]) + offsets[n], problem, points=3) for n in range(300)]
    prior, x = ChannelLearner(Corpus.of(logs), 0, rng).prior(), np.linspace(0.05, 0.95, 9)[:, None]
    assert prior.warp.inverse(prior.expect(x)[0]) == pytest.approx(np.sin(6 * x[:, 0]), abs=0.1)


def test_readings_settle_what_the_basis_leaves_out(monkeypatch):
    monkeypatch.setattr(learning, "ANCHORS", 2)
    problem = cube_problem(1)
    corpus = Corpus.of([logged(n, lambda x: np.sin(12 * x[0]), problem, points=40) for n in range(3)])
    prior = ChannelLearner(corpus, 0, np.random.default_rng(0)).prior()
    x = np.append(np.linspace(0, 1, 30), np.linspace(0.1, 0.9, 7))[:, None]
    assert np.abs(prior.warp.inverse(prior.expect(x)[0]) - np.sin(12 * x[:, 0])).max() > 0.3
    model = fit_transfer_model(prior, lambda u: u, readings(x[:30], np.sin(12 * x[:30])), 0, None)
    assert model.quantile(x[30:]) == pytest.approx(np.sin(12 * x[30:, 0]), abs=0.01)
    assert model.predict(x[30:])[1].max() < 0.02


def test_one_log_is_taken_whole_as_the_shared_function():
    def function(x):
        return 40 + np.exp(3 * x[0]) * x[1] + np.sin(9 * x[1])

    corpus = Corpus.of([logged(0, function, cube_problem(2), points=150)])
    prior, x = (
        ChannelLearner(corpus, 0, np.random.default_rng(0)).prior(),
        latin_hypercube(np.random.default_rng(1), 20, 2),
    )
    assert prior.warp.inverse(prior.expect(x)[0]) == pytest.approx(function(x.T), abs=0.1)


def test_an_offset_that_one_channel_shows_is_expected_of_the_others():
    def function(x):
        return np.array([np.sin(5 * x[0]), (x[0] - 0.5) ** 2])

    corpus = Corpus.of([logged(0, function, cube_problem(1, ("angle", "fuel")), points=60)])
    priors = {it: ChannelLearner(corpus, it, np.random.default_rng(0)).prior() for it in (0, 1)}
    x = np.linspace(0.1, 0.8, 6)[:, None]
    y = function(x.T + 0.1).T
    y[1:, 1] = np.nan
    fuel = Likeness(corpus, priors, {0: 0, 1: 1}).priors(readings(x, y), lambda u: u)[1]
    grid = np.linspace(0, 1, 101)[:, None]
    assert grid[priors[1].expect(grid)[0].argmin(), 0] == pytest.approx(0.5, abs=0.011)
    assert grid[fuel.expect(grid)[0].argmin(), 0] < 0.45


def test_a_higher_level_than_the_one_log_has_is_no_reason_to_distrust_it(tmp_path):
    def fuel(level):
        return lambda u: [level * (200 + 20 * ((u - 0.7) ** 2).sum() ** 2), 50 + 30 * u[0]]

    path = write_experience(tmp_path / "one", [logged(0, fuel(1), points=80)])
    policy = calibrate(fuel(0.97), path, points=1)
    assert policy.ask().remarks["trust in cost"] > 0.5


def test_the_check_tells_a_family_from_unrelated_logs():
    problem, waves = cube_problem(2, ("shared", "own", "flat")), np.random.default_rng(0).normal(0, 5, (5, 2))
    logs = [
        logged(n, lambda x, n=n: [np.sin(5 * x[0]) + n / 9, np.sin(waves[n] @ x), 7], problem, 20)
        for n in range(5)
    ]
    _, checks = learn(Corpus.of(logs), mdkl=False)
    assert checks["shared"].experienced < 0.2 * checks["shared"].cold
    assert checks["own"].experienced > 0.8 * checks["own"].cold
    assert checks["flat"].experienced == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda raw: b"", "damaged"),
        (lambda raw: raw[: len(raw) // 2], "damaged"),
        (lambda raw: raw[:-500] + bytes([raw[-500] ^ 1]) + raw[-499:], "checksum"),
        (lambda raw: raw.replace(b"heat", b"hear"), "checksum"),
        (lambda raw: raw.replace(b'"format":"2"', b'"format":"3"'), "format 3.*upgrade"),
        (lambda raw: safetensors.numpy.save({"weights": np.ones(3)}), "no experience file"),
    ],
)
def test_a_damaged_or_foreign_file_is_refused_with_the_reason(experience, tmp_path, damage, message):
    (tmp_path / "bad").write_bytes(damage((tmp_path / experience).read_bytes()))
    with pytest.raises(SettingError, match=f"experience: .*{message}"):
        file.open_experience(PROBLEM, str(tmp_path / "bad"))


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (cube_problem(2), "the actuators x0, x1, but the experience has x0, x1, x2"),
        (cube_problem(3, ("torque",)), "none of the campaign's channels, only cost, heat"),
    ],
)
def test_experience_of_something_else_is_refused_with_the_difference(experience, problem, message):
    with pytest.raises(SettingError, match=message):
        Auto(problem, AutoSettings(experience=experience), 0)
