"""TEMO-MPS: Tan, Sagarna, Gupta, Chandra and Ong, "Multi-problem surrogates", Algorithms 1 and 2.

It is ParEGO with a stack for a surrogate: the mixture of the sources' models and the target's own that
best predicts the target's points out of sample. So without a source it is ParEGO, and departs as that does.

Further departures:
- A source has a GP for each objective, aggregated on demand, where the paper keeps one for each weight
  vector. So any log will do, whichever policy made it, and the scale can follow the target's ranges.
- The sources' error at the best point so far is taken off. Where they all lie above the target, no mixture
  of them promises any improvement near the optimum, and the search would turn to hopeless corners.
- Leave-one-out predictions come from their closed form.
- Constraints and limits are modelled from the target's readings alone.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from pydantic import Field
from scipy.optimize import nnls

from policies.experience.corpus import Corpus, Mismatch, Source
from policies.experience.file import open_experience
from policies.models.evidence import Evidence
from policies.models.surrogate import affordable
from policies.policy import Capabilities, SettingError
from policies.problem import Array, Problem
from policies.published.ego.models import Model, fit_plain, fit_unwarped, in_own_units, predict_costs
from policies.published.ego.parego import AggregateModel, SubproblemPolicy, SubproblemSettings
from policies.published.ego.tchebycheff import Tchebycheff

LEAST_ROWS = 3
"""A source with fewer readings of all the objectives is no source yet."""
_ENOUGH = f"{LEAST_ROWS} readings of every objective"


class TemoMpsSettings(SubproblemSettings):
    experience: str | None = None
    follow: list[str] = Field(default_factory=list, max_length=20)
    max_sources: int = Field(default=20, ge=1, le=1000)


@dataclass(eq=False)
class _SourceModel:
    """Fitted when first needed, so that checking a campaign stays quick."""

    problem: Problem
    evidence: Evidence
    _models: dict[int, Model] | None = None

    def predict(self, u: Array, aggregate: Tchebycheff) -> tuple[Array, Array]:
        if self._models is None:
            evidence = affordable(self.problem, self.evidence)
            self._models = {
                it.channel: fit_plain(self.problem, evidence, it.channel, None)[0]
                for it in self.problem.objectives
            }
        return aggregate.of_normals(*predict_costs(self.problem, self._models, u))


class TemoMps(SubproblemPolicy[TemoMpsSettings]):
    """ParEGO on a mixture of its own GP and those of other campaigns, logged or still running."""

    capabilities = Capabilities(several_objectives=True, constraints=True, experience=True)
    settings_model = TemoMpsSettings

    def __init__(self, problem: Problem, settings: TemoMpsSettings, seed: int) -> None:
        super().__init__(problem, settings, seed)
        self.followed = tuple(settings.follow)
        self._logged: list[_SourceModel] = []
        self._live: dict[str, _SourceModel] = {}
        self._unusable: dict[str, str] = {}
        if settings.experience is not None:
            corpus = open_experience(problem, settings.experience)[0].corpus
            self._logged = _source_models(problem, corpus, settings.max_sources)
            if not self._logged:
                raise SettingError("experience", f"none of its campaigns has {_ENOUGH}; learn from others")

    def overhear(self, news: Mapping[str, Source | str]) -> None:
        """Take each followed campaign as it stands, or the reason why it could not be read."""
        heard = {name: it if isinstance(it, str) else self._live_model(name, it) for name, it in news.items()}
        self._live = {name: it for name, it in heard.items() if not isinstance(it, str)}
        self._unusable = {name: it for name, it in heard.items() if isinstance(it, str)}

    def model_aggregate(self, evidence: Evidence, aggregate: Tchebycheff) -> AggregateModel:
        values = aggregate(evidence.costs(self.problem).T)
        target, memory = fit_unwarped(evidence, values, self.state.get("aggregate"))
        sources = [*self._logged, *self._live.values()]
        features = [source.predict(evidence.x, aggregate)[0] for source in sources]
        features.append(target.warp.inverse(target.process.leave_one_out()[0]))
        *shares, own_share = mixture(np.column_stack(features), values)
        stack = [(share, source) for share, source in zip(shares, sources, strict=True) if share]
        leader = np.lexsort((values, evidence.violation(self.problem)))[0]
        bias = np.dot(shares, [it[leader] - values[leader] for it in features[:-1]])

        def predict(u: Array) -> tuple[Array, Array]:
            """Equations 10 and 17."""
            parts = [(own_share, *in_own_units(target, u))]
            parts += [(share, *source.predict(u, aggregate)) for share, source in stack]
            mean = np.sum([share * mean for share, mean, _ in parts], axis=0) - bias
            return mean, np.sqrt(np.sum([(share * sd) ** 2 for share, _, sd in parts], axis=0))

        remarks: dict[str, float | str] = {"sources' share": round(float(1 - own_share), 3)}
        remarks |= {f"not following {name}": reason for name, reason in self._unusable.items()}
        return AggregateModel(predict, {"aggregate": memory}, remarks)

    def _live_model(self, name: str, source: Source) -> _SourceModel | str:
        """The last model, if nothing is new; or the reason why there is none."""
        try:
            found = _source_models(self.problem, Corpus.of([source]), 1)
        except Mismatch as error:
            return str(error)
        if not found:
            return f"it does not have {_ENOUGH}"
        last = self._live.get(name)
        if last and np.array_equal(last.evidence.y, found[0].evidence.y, equal_nan=True):
            return last
        return found[0]


def mixture(predictions: Array, values: Array) -> Array:
    """Equation 9: the shares of the columns, none negative and 1 in all, with the least squared error.

    As the shares add up to 1, the mixture's errors are the mixture of the errors. That is homogeneous,
    so a soft sum changes only the scale of the answer.
    """
    errors = predictions - values[:, None]
    errors /= np.linalg.norm(errors, axis=0).min() or 1.0
    system = np.vstack([errors, np.ones(errors.shape[1])])
    shares = nnls(system, np.append(np.zeros(len(values)), 1.0), maxiter=100 * errors.shape[1])[0]
    return np.asarray(shares / shares.sum())


def _source_models(problem: Problem, corpus: Corpus, most: int) -> list[_SourceModel]:
    """The longest campaigns that measured every objective. Raises `Mismatch`."""
    whole = corpus.evidence(corpus.aligned_with(problem))
    usable = np.isfinite(whole.y[:, [goal.channel for goal in problem.objectives]]).all(axis=1)
    counts = np.bincount(corpus.task[usable])
    return [
        _SourceModel(problem, whole.rows(np.flatnonzero(usable & (corpus.task == task))))
        for task in np.argsort(-counts, kind="stable")[:most]
        if counts[task] >= LEAST_ROWS
    ]
