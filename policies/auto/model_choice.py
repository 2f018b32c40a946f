"""The models that `auto` searches: cold ones, or for each channel whichever has been foretelling better."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from policies.choosing.outlook import Outlook
from policies.experience import prior as priors
from policies.experience.file import open_experience
from policies.experience.likeness import Likeness
from policies.experience.transfer_model import fit_transfer_model
from policies.experience.trust import REMARK, TRUSTED, Bet, trust, updated_odds
from policies.models.evidence import Evidence
from policies.models.surrogate import AdditiveModel, ChannelModel, EdgeModel, Surrogate
from policies.policy import SettingError
from policies.problem import Array, Band, Problem

COLD_POINTS = 4
"""A cold model of fewer points says nothing, not even how large the channel's changes are."""
FIRST_ODDS = 1.0
LANDMARKS = 400
FAMILY = 3
"""So many logs show how engines differ."""
TRUSTED_STRIDES = (1, FAMILY), (1.6, 2.5)
"""How much further than otherwise the search may reach while experience is trusted on every channel, by the
number of logs."""


@dataclass(frozen=True, eq=False)
class Models:
    """Every model that is fitted for one proposal."""

    cold: Surrogate
    transferred: Mapping[int, ChannelModel] = field(default_factory=dict)
    odds: Mapping[int, float] = field(default_factory=dict)
    """For each channel with experience, the log-odds that it beats the cold one."""
    count: int = 0
    """Of the evidence's rows, before any thinning."""
    landmarks: Array | None = None
    """The best points of the earlier engines."""
    logs: int = 0

    @property
    def trust(self) -> dict[int, float]:
        weights = trust(np.array(list(self.odds.values()))).tolist() if self.odds else []
        return dict(zip(self.odds, weights, strict=True))

    @property
    def chosen(self) -> list[ChannelModel]:
        trusted = {channel: self.transferred[channel] for channel, it in self.trust.items() if it > TRUSTED}
        return [trusted.get(channel, model) for channel, model in enumerate(self.cold.models)]

    @property
    def experienced(self) -> bool:
        """Whether experience is trusted on every channel."""
        return sum(it > TRUSTED for it in self.trust.values()) == len(self.cold.models)

    @property
    def stride(self) -> float:
        return float(np.interp(self.logs, *TRUSTED_STRIDES)) if self.experienced else 1.0

    @property
    def can_guide(self) -> bool:
        return self.count >= COLD_POINTS or self.experienced

    def outlook(self, problem: Problem, aims: Sequence[Band] = ()) -> Outlook:
        """Of one cell."""
        return Outlook(
            problem,
            self.chosen,
            self.cold.evidence,
            aims=aims,
            stride=self.stride,
            landmarks=self.landmarks,
            is_familiar=self.experienced and self.logs >= FAMILY,
        )

    def remarks(self, problem: Problem) -> dict[str, float]:
        return {REMARK.format(problem.channels[channel]): round(it, 2) for channel, it in self.trust.items()}

    def memo(self, u: Array) -> dict[str, Any]:
        """What to remember, with the bets on the point that is proposed."""
        memo: dict[str, Any] = {"fit": self.cold.memory} if self.count >= COLD_POINTS else {}
        for channel, model in self.transferred.items():
            memo[str(channel)] = {
                "theta": model.process.theta.round(4).tolist(),
                "odds": self.odds[channel],
                "bets": [Bet.of(model, u).to_json(), self._cold_bet(channel, u).to_json()],
                "row": self.count,
                "at": u.tolist(),
            }
        return memo

    def _cold_bet(self, channel: int, u: Array) -> Bet:
        if self.count >= COLD_POINTS:
            return Bet.of(self.cold.models[channel], u)
        warp = self.transferred[channel].warp  # Near the readings so far, within the spread of the logs.
        return Bet(warp, float(np.nanmean(warp(self.cold.evidence.y[:, channel]))), 1.0)


class ModelChooser:
    """Holds the experience, if there is any. Raises `SettingError`."""

    def __init__(self, problem: Problem, experience: str | None) -> None:
        self._problem = problem
        self._priors: dict[int, priors.ChannelPrior] = {}
        self._landmarks: Array | None = None
        self._logs = 0
        self.logged: Evidence | None = None
        """The points of the earlier engines."""
        if experience is None:
            return
        loaded, self._fit = open_experience(problem, experience)
        for channel, theirs in enumerate(self._fit.channels):
            if theirs is not None and (prior := priors.from_part(loaded.parts.get(priors.PART, {}), theirs)):
                self._priors[channel] = prior
        if not self._priors:
            raise SettingError("experience", f"{experience} has no readings of the campaign's channels")
        columns = {channel: it for channel, it in enumerate(self._fit.channels) if it is not None}
        self._likeness = Likeness(loaded.corpus, self._priors, columns)
        self._logs = len(loaded.corpus.sources)
        self.logged = logged = loaded.corpus.evidence(self._fit)
        self._landmarks = logged.x[logged.ranking(problem)[:LANDMARKS]].clip(0, 1)

    def can_fit(self, evidence: Evidence) -> bool:
        enough = bool(self._priors) or len(evidence.x) >= COLD_POINTS
        return enough and bool(np.isfinite(evidence.y).any(axis=0).all())

    def fit(self, evidence: Evidence, memo: Mapping[str, Any], focus: Evidence | None = None) -> Models:
        """From all the evidence, or just a `focus` in it, which it `can_fit`. Raises `LinAlgError`."""
        form = EdgeModel if len(self._problem.objectives) > 1 and not self._problem.grid else AdditiveModel
        cold = Surrogate(self._problem, focus or evidence, memo.get("fit"), form)
        transferred, odds = {}, {}
        blended = self._likeness.priors(cold.evidence, self._fit.to_corpus) if self._priors else {}
        for channel, prior in blended.items():
            last = memo.get(str(channel), {})
            transferred[channel] = fit_transfer_model(
                prior, self._fit.to_corpus, cold.evidence, channel, last.get("theta")
            )
            odds[channel] = _settle(last, evidence, channel) if last else self._first_odds(evidence, channel)
        return Models(cold, transferred, odds, len(evidence.x), self._landmarks, self._logs)

    def _first_odds(self, evidence: Evidence, channel: int) -> float:
        """The prior alone foretells the first reading, against a guess that knows only the logs' spread."""
        prior, row = self._likeness.unmeasured(channel), int(np.isfinite(evidence.y[:, channel]).argmax())
        mean, features, left_out = prior.expect(self._fit.to_corpus(evidence.x[[row]]))
        variance = (features**2).sum() + left_out[0] + np.exp(prior.theta[[-3, -1]]).sum()
        bet = Bet(prior.warp, float(mean[0]), float(np.sqrt(variance)))
        return updated_odds(FIRST_ODDS, bet, Bet(prior.warp, 0.0, 2.0), evidence.y[row, channel])


def _settle(last: Mapping[str, Any], evidence: Evidence, channel: int) -> float:
    """Score the bets on the last proposal, if it was reached and read."""
    row, odds = last["row"], float(last["odds"])
    reached = row < len(evidence.x) and np.allclose(evidence.x[row], last["at"])
    if reached and np.isfinite(y := evidence.y[row, channel]):
        experienced, cold = map(Bet.from_json, last["bets"])
        return updated_odds(odds, experienced, cold, y)
    return odds
