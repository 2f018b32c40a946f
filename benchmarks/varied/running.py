"""One job through the real controller, and how a search on it is judged."""

import math
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import dynotune
from benchmarks.varied.job import NEAR, Bench, Job, Values
from controller.results.run import open_run
from controller.results.summary import summary_of

BENCHES: dict[str, Bench] = {}
"""By the folder of the campaign that is running, for its `bench.py` to find."""


@dataclass(frozen=True)
class Score:
    """One search, judged on the true model. Every call of the bench counts, retries and rechecks too."""

    calls_to_target: float
    """Until a truly feasible setting within 1 % was measured; infinite if none was."""
    best_gap: float
    calls: int
    failed: int
    beyond_limit: int
    confirmed_gap: float | None = None
    """None without a confirmed result; infinite if that is not truly feasible."""
    ended_by_within: bool = False
    trouble: str = ""
    """Why the campaign was refused or stopped."""

    @classmethod
    def of(cls, job: Job, calls: Sequence[Values]) -> Self:
        gaps = [job.gap(it) for it in calls]
        return cls(
            calls_to_target=next((count for count, gap in enumerate(gaps, 1) if gap <= NEAR), math.inf),
            best_gap=min(gaps, default=math.inf),
            calls=len(calls),
            failed=sum(not job.model(**it) for it in calls),
            beyond_limit=sum(map(job.is_beyond_limit, calls)),
        )

    @property
    def is_good(self) -> bool:
        return self.confirmed_gap is not None and self.confirmed_gap <= NEAR


def run_auto(job: Job, seed: int, keep: Path | None = None) -> Score:
    """With default settings. The campaign and its run folder stay in a new folder below `keep`, if given."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(tempfile.mkdtemp(prefix=f"{job.name}-{seed}-", dir=keep or scratch))
        bench = BENCHES[folder.name] = Bench(job, seed)
        (folder / "campaign.toml").write_text(job.campaign(seed), encoding="utf-8")
        (folder / "bench.py").write_text(
            f"from {__name__} import BENCHES\n\nevaluate = BENCHES[{folder.name!r}]\n"
        )
        try:
            dynotune.run_campaign(folder / "campaign.toml", folder / "run")
        except (dynotune.InputError, dynotune.CampaignStopped) as error:
            return replace(Score.of(job, bench.calls), trouble=str(error))
        finally:
            del BENCHES[folder.name]
        run = open_run(folder / "run")
        best = summary_of(run).best
        return replace(
            Score.of(job, bench.calls),
            confirmed_gap=job.gap(best.setpoints) if best and best.confirmed else None,
            ended_by_within=bool(run.early_end()),
        )
