"""A policy that proposes what a test tells it to, sense or not."""

import os
import sys
import time
from typing import Any, ClassVar

from policies.policy import Capabilities, Policy, Settings
from policies.problem import CellChoice, Outcome, Proposal


class Script(Settings):
    points: list[Any]
    """Proposals, in turn and then over again; or the words raise, exit, crash, hang and wait."""
    ranking: list[Any] | None = None
    labels: dict[str, Any] = {}  # noqa: RUF012
    """The `remarks` and `conditions` of every proposal."""
    maps: list[Any] = []  # noqa: RUF012
    """By the number of settled cells, and then the last again. Each has setpoints, or none, for each cell."""
    loss: Any = 0.0


class Scripted(Policy[Script]):
    capabilities = Capabilities(constraints=True, conditions=True, own_screen=True)
    settings_model = Script
    heard: ClassVar[list] = []
    """The history of the latest one to be asked in this process."""

    def ask(self):
        Scripted.heard = self.history
        points = self.settings.points
        match point := points[(len(self.history) - 1) % len(points)]:
            case "raise":
                raise ArithmeticError("the fit diverged")
            case "exit":
                sys.exit(0)
            case "crash":
                os._exit(9)
            case "hang":
                time.sleep(3600)
            case "wait":
                (self.problem.folder / "thinking").touch()
                while not (self.problem.folder / "go").exists():
                    time.sleep(0.01)
                point = [3, 3]
        return Proposal(point, memo={"asked": len(self.history)}, **self.settings.labels)

    def recommend_map(self, settled):
        chosen = self.settings.maps[min(len(settled), len(self.settings.maps) - 1)]
        return [CellChoice(None if x == "none" else x, self.settings.loss) for x in chosen]

    def recommend(self):
        Scripted.heard = self.history
        if self.settings.ranking is not None:
            return self.settings.ranking
        feasible = [
            seen
            for seen in self.history
            if seen.outcome is Outcome.MEASURED
            and all(band.lower <= seen.y[band.channel] <= band.upper for band in self.problem.constraints)
        ]
        return [seen.x for seen in sorted(feasible, key=lambda seen: seen.y[0])]
