"""Would experience have helped? Each of some campaigns is predicted from the others and its first points."""

from dataclasses import dataclass

import numpy as np

from policies.experience.prior import ChannelPrior
from policies.experience.transfer_model import fit_transfer_model
from policies.learning.prior import ChannelLearner
from policies.models.evidence import Evidence
from policies.models.surrogate import fit_channel
from policies.problem import Array

MAX_HELD_OUT = 8
KNOWN_POINTS = 5


@dataclass(frozen=True)
class Errors:
    """Median absolute errors, in the channel's own unit."""

    cold: float
    experienced: float


def leave_one_out(learner: ChannelLearner, rng: np.random.Generator) -> Errors | None:
    """None without two campaigns. The kernels are those of all campaigns; the mean is the others' alone."""
    corpus = learner.corpus
    usable = [rows for rows in learner.tasks if (~corpus.rough[rows]).sum() > 1]
    if len(learner.tasks) < 2 or not usable:
        return None
    misses = []
    for task in rng.permutation(len(usable))[:MAX_HELD_OUT]:
        rows = usable[task][~corpus.rough[usable[task]]]
        known = min(KNOWN_POINTS, len(rows) // 2)
        prior = learner.prior(without=[usable[task]])
        misses.append(prediction_errors(prior, corpus.x[rows], corpus.y[rows, learner.channel], known))
    return Errors(*np.median(np.abs(np.hstack(misses)), axis=1).tolist())


def prediction_errors(prior: ChannelPrior, x: Array, y: Array, known: int) -> Array:
    """(2, points): the errors at the later points, without and with the prior, given the first `known`."""
    none = np.empty((0, x.shape[1]))
    clean = np.zeros(known, dtype=bool)
    evidence = Evidence(x[:known], y[:known, None], np.zeros((known, 1)), clean, ~clean, none, none)
    models = fit_channel(evidence, 0, None)[0], fit_transfer_model(prior, lambda u: u, evidence, 0, None)
    return np.array([model.quantile(x[known:]) - y[known:] for model in models])
