"""A channel's model that starts from the family's prior."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from policies.experience.prior import ChannelPrior
from policies.models import gp
from policies.models.evidence import Evidence
from policies.models.surrogate import COLD_STEPS, WARM_STEPS, ChannelModel
from policies.problem import Array

ToCorpus = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class TransferModel(ChannelModel):
    """The family's mean, plus a GP of how this engine differs."""

    prior: ChannelPrior
    to_corpus: ToCorpus

    def predict(self, u: Array) -> tuple[Array, Array]:
        x = self.to_corpus(u)
        expected, features, left_out = self.prior.expect(x)
        mean, sd = self.process.predict(x, features)
        return expected + mean, np.sqrt(sd**2 + left_out)

    def _inputs(self, u: Array) -> Array:
        return self.to_corpus(u)


def fit_transfer_model(
    prior: ChannelPrior, to_corpus: ToCorpus, evidence: Evidence, channel: int, theta: Sequence[float] | None
) -> TransferModel:
    """The deviation's hyperparameters are fitted anew, so that it grows when the predictions miss."""
    rows = evidence.rows(np.flatnonzero(np.isfinite(evidence.y[:, channel])))
    prior = prior.resolving(to_corpus(rows.x))
    data = prior.data(to_corpus(rows.x), rows.y[:, channel], rows.sem[:, channel], rows.rough)
    process = gp.condition(data, prior.hyperprior, np.array(theta) if theta else None)
    process = gp.fit(process, prior.hyperprior, WARM_STEPS if theta else COLD_STEPS)
    return TransferModel(process, prior.warp, prior, to_corpus)
