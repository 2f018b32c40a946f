"""Everything that `dynotune learn` makes of a corpus."""

from collections.abc import Callable

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from policies.experience import prior
from policies.experience.corpus import Corpus
from policies.experience.file import LAGS, Experience, Part
from policies.experience.mdkl import PART as MDKL_PART
from policies.learning.holdout import Errors, leave_one_out
from policies.learning.mdkl import learn_mdkl
from policies.learning.prior import ChannelLearner

PRIOR_SHARE = 0.5
"""Of the time, for the progress bar. MDKL takes the rest."""


def learn(
    corpus: Corpus,
    seed: int = 0,
    progress: Callable[[float], None] = lambda _: None,
    *,
    mdkl: bool = True,
    lags: Part | None = None,
) -> tuple[Experience, dict[str, Errors | None]]:
    """The experience, and each channel's leave-one-campaign-out errors. `progress` is told the share done."""
    torch.set_num_threads(1)
    priors, checks = {}, {}
    with threadpool_limits(1):
        for channel, name in enumerate(corpus.channels):
            rng = np.random.default_rng([seed, channel])
            if corpus.tasks(channel):
                learner = ChannelLearner(corpus, channel, rng)
                priors[channel], checks[name] = learner.prior(), leave_one_out(learner, rng)
            progress(PRIOR_SHARE * (channel + 1) / len(corpus.channels))
        parts: dict[str, Part] = {prior.PART: prior.to_part(priors), LAGS: lags or {}}
        if mdkl:
            parts[MDKL_PART] = learn_mdkl(
                corpus, seed, lambda it: progress(PRIOR_SHARE + (1 - PRIOR_SHARE) * it)
            )
    return Experience(corpus, parts), checks
