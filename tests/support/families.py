"""Logs of a small family of bowls, and experience learned from them."""

import numpy as np

from policies.experience.corpus import Corpus, Source
from policies.learning.experience import learn
from policies.models.evidence import Evidence
from policies.search.sampling import latin_hypercube
from tests.support.asking import cube_problem, observe

PROBLEM = cube_problem(3, ("cost", "heat"), 20, limits=[(1, -np.inf, 100)])
SAFE = np.full(3, 0.15)


def member(seed, centre=(0.7, 0.6, 0.75), slope=30):
    """A function whose least cost, 1, lies a little off `centre`."""
    best = np.array(centre) + np.random.default_rng(seed).uniform(-0.05, 0.05, 3)
    return lambda u: [1 + 3 * ((u - best) ** 2).sum(), 50 + seed % 3 + slope * (u[0] - 0.15)]


def logged(seed, function, problem=PROBLEM, points=25):
    design = problem.from_unit(latin_hypercube(np.random.default_rng(seed), points, problem.dimension))
    return Source(
        f"log-{seed}", problem, Evidence.of(problem, [observe(problem, function, x) for x in design])
    )


def write_experience(path, sources):
    path.write_bytes(learn(Corpus.of(sources), mdkl=False)[0].to_bytes())
    return str(path)
