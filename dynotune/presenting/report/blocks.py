"""What a section is made of. Strings are plain text, and page.html has a macro for each kind of block."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

from markupsafe import Markup

from dynotune.presenting.charts import HeatMap, Picture, swatch

Tone = Literal["", "good", "caution", "bad", "chosen"]


@dataclass(frozen=True)
class Text:
    macro: ClassVar = "text"
    text: str
    tone: Tone = ""


@dataclass(frozen=True)
class Verdict:
    """The one thing that a reader in a hurry should take from a section."""

    macro: ClassVar = "verdict"
    headline: str
    detail: str
    tone: Tone


@dataclass(frozen=True)
class Facts:
    macro: ClassVar = "facts"
    values: dict[str, str]


@dataclass(frozen=True)
class Row:
    cells: Sequence[str]
    tone: Tone = ""
    anchor: str = ""
    """Of the `Choice` that the first cell links to."""


@dataclass(frozen=True)
class Table:
    macro: ClassVar = "table"
    title: str
    columns: Sequence[str]
    rows: Sequence[Row]
    numeric: range = range(0)
    """The columns to align as numbers."""
    summary: bool = False
    """Whether the columns are of equal width, and the last stands out."""


@dataclass(frozen=True)
class Figure:
    """Charts side by side, under one legend."""

    macro: ClassVar = "figure"
    title: str
    charts: Sequence[Picture]
    small: bool = False

    @property
    def width(self) -> int:
        """Of the widest heat map, in pixels. Other charts take whatever room there is."""
        return max((it.width for it in self.charts if isinstance(it, HeatMap)), default=0)

    @property
    def legend(self) -> dict[str, Markup]:
        return {label: swatch(mark) for chart in self.charts for label, mark in chart.keys.items()}


@dataclass(frozen=True)
class Listing:
    macro: ClassVar = "listing"
    text: str


@dataclass(frozen=True)
class Choice:
    anchor: str
    title: str
    blocks: Sequence["Block"]


@dataclass(frozen=True)
class Choices:
    """Shows only the choice whose link was followed last. That takes no script, and the address keeps it."""

    macro: ClassVar = "choices"
    choices: Sequence[Choice]


@dataclass(frozen=True)
class Setting:
    name: str
    value: str
    low: str
    high: str
    place: float
    """Along the range, from 0 to 1."""
    safe_place: float


@dataclass(frozen=True)
class Settings:
    """Each with its place in its range."""

    macro: ClassVar = "settings"
    title: str
    rows: Sequence[Setting]


@dataclass(frozen=True)
class Explorer:
    macro: ClassVar = "explorer"
    data: Mapping[str, object]


Block = Text | Verdict | Facts | Table | Figure | Listing | Choices | Settings | Explorer


@dataclass(frozen=True)
class KeyFigure:
    """One large number on the first screen."""

    label: str
    value: str
    note: str = ""
    tone: Tone = ""


@dataclass(frozen=True)
class Caution:
    """One line under "Beware of"."""

    text: str
    tone: Tone = "caution"


@dataclass(frozen=True)
class Section:
    """It is folded to its title and summary, unless it `is_open`. The last three fields go to the opening."""

    title: str
    blocks: Sequence[Block]
    summary: str = ""
    tone: Tone = ""
    is_open: bool = False
    answer: Sequence[Block] = ()
    key_figures: Sequence[KeyFigure] = ()
    cautions: Sequence[Caution] = ()

    @property
    def anchor(self) -> str:
        return "-".join(re.findall(r"\w+", self.title.lower()))
