"""What a chart can show. A NaN leaves a gap, and a mark with a `label` appears in the legend."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Literal, Protocol

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from dynotune.presenting.charts.scales import Scale
from dynotune.presenting.charts.svg import element


class Colour(StrEnum):
    """Each stands out on white. Shapes and dashes repeat what colour says, for print."""

    INK = "#1c2733"
    BLUE = "#1f62a8"
    GREEN = "#1d7a4c"
    GREY = "#8793a0"
    AMBER = "#b26a00"
    RED = "#b3261e"


class Mark(Protocol):
    @property
    def label(self) -> str: ...

    def draw(self, x: Scale, y: Scale) -> Markup: ...

    def sample(self) -> "Mark":
        """The same look within the unit square, for a legend."""


@dataclass(frozen=True, eq=False)
class Line:
    x: ArrayLike
    y: ArrayLike
    label: str = ""
    colour: Colour = Colour.BLUE
    dashed: bool = False
    stepped: bool = False
    """Whether each value holds until the next."""

    def draw(self, x: Scale, y: Scale) -> Markup:
        way = "H{:.1f}V{:.1f}" if self.stepped else "L{:.1f} {:.1f}"
        path = "".join(
            "M{:.1f} {:.1f}h0".format(*first) + "".join(way.format(*at) for at in rest)
            for first, *rest in _stretches(x(self.x), y(self.y))
        )
        return _stroke(path, self.colour, 1.4 if self.dashed else 2.6, "3 4" if self.dashed else "none")

    def sample(self) -> Mark:
        return replace(self, x=[0, 1], y=[0.5, 0.5])


@dataclass(frozen=True, eq=False)
class Band:
    x: ArrayLike
    low: ArrayLike
    high: ArrayLike
    label: str = ""
    colour: Colour = Colour.BLUE
    opacity: float = 0.14

    def draw(self, x: Scale, y: Scale) -> Markup:
        outlines = (
            [f"{at:.1f} {low:.1f}" for at, low, _ in rows]
            + [f"{at:.1f} {top:.1f}" for at, _, top in rows[::-1]]
            for rows in _stretches(x(self.x), y(self.low), y(self.high))
        )
        path = "".join(f"M{' '.join(outline)}z" for outline in outlines)
        return element("path", d=path, fill=self.colour, fill_opacity=self.opacity)

    def sample(self) -> Mark:
        return replace(self, x=[0, 1], low=[0, 0], high=[1, 1])


Shape = Literal[
    "dot", "ring", "cross", "diamond", "triangle", "wedge", "box", "square", "plus", "star", "dash", "bar"
]
_SHAPES: dict[Shape, tuple[str, float]] = {
    "dot": ("h0", 6.0),
    "ring": ("m-2.5 0a2.5 2.5 0 1 0 5 0a2.5 2.5 0 1 0-5 0", 1.1),
    "cross": ("m-3-3l6 6m0-6l-6 6", 1.6),
    "diamond": ("m0-7l7 7-7 7-7-7z", 2.0),
    "triangle": ("m0-4l4 7h-8z", 1.6),
    "wedge": ("m0 4l4-7h-8z", 1.6),
    "box": ("m-2-2h4v4h-4z", 4.0),
    "square": ("m-5-5h10v10h-10z", 1.6),
    "plus": ("m-5 0h10m-5-5v10", 1.8),
    "star": ("m0-6l1.6 4.4 4.4 1.6-4.4 1.6-1.6 4.4-1.6-4.4-4.4-1.6 4.4-1.6z", 1.4),
    "dash": ("m-5 0h10", 2.6),
    "bar": ("m0-9v18", 2.0),
}
"""A path from the centre, and its stroke width."""


@dataclass(frozen=True, eq=False)
class Dots:
    x: ArrayLike
    y: ArrayLike
    label: str = ""
    colour: Colour = Colour.BLUE
    shape: Shape = "dot"

    def draw(self, x: Scale, y: Scale) -> Markup:
        outline, width = _SHAPES[self.shape]
        places = (at for rows in _stretches(x(self.x), y(self.y)) for at in rows)
        # One path for them all keeps thousands of dots quick to open.
        return _stroke("".join(f"M{a:.1f} {b:.1f}{outline}" for a, b in places), self.colour, width)

    def sample(self) -> Mark:
        return replace(self, x=[0.5], y=[0.5])


@dataclass(frozen=True)
class Rule:
    """A level across the whole chart."""

    y: float
    label: str = ""
    colour: Colour = Colour.AMBER
    dashed: bool = False

    def draw(self, x: Scale, y: Scale) -> Markup:
        path = f"M{x.start:.1f} {float(y(self.y)):.1f}H{x.end:.1f}"
        return _stroke(path, self.colour, 1.2, "7 4" if self.dashed else "none")

    def sample(self) -> Mark:
        return replace(self, y=0.5)


@dataclass(frozen=True)
class Hatch:
    """Slanting lines over the whole area."""

    label: str = ""

    def draw(self, x: Scale, y: Scale) -> Markup:
        path = "".join(f"M{at} 0l{-y.length} {y.length}" for at in range(0, int(x.length + y.length), 6))
        lines = _stroke(path, Colour.GREY, 1.0)
        return element("svg", lines, x=x.start, y=y.end, width=x.length, height=y.length)

    def sample(self) -> Mark:
        return self


@dataclass(frozen=True)
class Sample:
    """The look of a heat map's tile, for a legend."""

    label: str
    text: str = ""
    fill: str = "white"
    frame_px: float = 0.0

    def draw(self, x: Scale, y: Scale) -> Markup:
        box = {"x": x.start, "y": y.end, "width": x.length, "height": y.length}
        edge = Colour.INK if self.frame_px else Colour.GREY
        return element(
            "g",
            element("rect", fill=self.fill, stroke=edge, stroke_width=self.frame_px or 0.5, **box),
            element("text", self.text, x=x.middle, y=y.start - 2.5, text_anchor="middle", font_size=10),
        )

    def sample(self) -> Mark:
        return self


@dataclass(frozen=True, eq=False)
class Spots:
    """Discs that are pale enough to write on."""

    x: ArrayLike
    y: ArrayLike
    label: str = ""
    radius_px: float = 9.0

    def draw(self, x: Scale, y: Scale) -> Markup:
        places = (at for rows in _stretches(x(self.x), y(self.y)) for at in rows)
        discs = (element("circle", cx=a, cy=b, r=self.radius_px) for a, b in places)
        return element("g", *discs, fill="#ffd966", fill_opacity=0.85, stroke=Colour.AMBER, stroke_width=0.6)

    def sample(self) -> Mark:
        return replace(self, x=[0.5], y=[0.5], radius_px=5.5)


def _stroke(path: str, colour: Colour, width: float, dashes: str = "none") -> Markup:
    return element(
        "path",
        d=path,
        fill="none",
        stroke=colour,
        stroke_width=width,
        stroke_dasharray=dashes,
        stroke_linecap="round",
        stroke_linejoin="round",
    )


def _stretches(*columns: ArrayLike) -> Iterator[list[list[float]]]:
    """The runs of consecutive rows that hold no NaN."""
    rows = np.column_stack(columns)
    known = np.flatnonzero(~np.isnan(rows).any(axis=1))
    for stretch in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1):
        if stretch.size:
            yield rows[stretch].tolist()
