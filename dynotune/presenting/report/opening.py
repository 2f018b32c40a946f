"""The report's first screen, gathered from what each section gives for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from dynotune.presenting.report.blocks import Block, Caution, KeyFigure, Section, Verdict

MAX_CAUTIONS = 5
"""More are folded away. A bad one never is."""


@dataclass(frozen=True)
class Opening:
    """Each key figure and caution comes with the section that it links to."""

    verdicts: Sequence[Verdict]
    key_figures: Sequence[tuple[KeyFigure, Section]]
    blocks: Sequence[Block]
    cautions: Sequence[tuple[Caution, Section]]
    further_cautions: Sequence[tuple[Caution, Section]]

    @property
    def is_all_well(self) -> bool:
        """Whether the lack of cautions may be said aloud."""
        return all(it.tone == "good" for it in self.verdicts) and not self.cautions

    @classmethod
    def of(cls, sections: Sequence[Section]) -> Self:
        answers = [block for section in sections for block in section.answer]
        verdicts = [it for it in answers if isinstance(it, Verdict)]
        cautions = list({it.text: (it, section) for section in sections for it in section.cautions}.values())
        cautions.sort(key=lambda pair: pair[0].tone != "bad")
        shown = max(MAX_CAUTIONS, sum(it.tone == "bad" for it, _ in cautions))
        return cls(
            verdicts=sorted(verdicts, key=lambda it: it.tone != "bad"),
            key_figures=sorted(
                ((it, section) for section in sections for it in section.key_figures),
                key=lambda pair: pair[0].tone != "bad",
            ),
            blocks=[it for it in answers if not isinstance(it, Verdict)],
            cautions=cautions[:shown],
            further_cautions=cautions[shown:],
        )
