"""Axes, marks and a legend, laid out as one SVG."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from markupsafe import Markup

from dynotune.presenting.charts.marks import Colour, Mark
from dynotune.presenting.charts.scales import Axis, Scale
from dynotune.presenting.charts.svg import NAMESPACE, element

_FONT_PX, CHARACTER_PX, ROW_PX = 12, 7, 18
_SWATCH_PX = 22
_TEXT, _GRID = "#4a5866", "#e6eaee"


@dataclass(frozen=True)
class Chart:
    """Marks are drawn in order, and cut off at the axes' ends."""

    title: str
    """For screen readers."""
    x: Axis
    y: Axis
    marks: Sequence[Mark]
    width: int = 420
    height: int = 270

    @property
    def keys(self) -> dict[str, Mark]:
        """One mark for each label."""
        return {mark.label: mark for mark in self.marks if mark.label}

    def svg(self, *, legend: bool = True) -> Markup:
        """Fit both for a page and for a .svg file. The legend adds a row for each label."""
        left = 30 + CHARACTER_PX * max([3, *map(len, self.y.ticks().values())])
        x, y = Scale(self.x, left, self.width - 14), Scale(self.y, self.height - 42, 8)
        box = {"x": x.start, "y": y.end, "width": x.end - x.start, "height": y.start - y.end}
        marks = (mark.draw(x, y) for mark in self.marks)
        keys = list(self.keys.values()) if legend else []
        return picture(
            self.title,
            self.width,
            self.height + ROW_PX * len(keys),
            *_x_axis(x, y),
            *_y_axis(x, y),
            element("svg", *marks, viewBox=" ".join(map(str, box.values())), **box),
            *(key(mark, x, self.height + ROW_PX * row) for row, mark in enumerate(keys)),
        )

    def sparkline(self) -> Markup:
        """The marks alone, to stand beside a number."""
        x, y = Scale(self.x, 0, self.width), Scale(self.y, self.height, 0)
        return picture(self.title, self.width, self.height, *(mark.draw(x, y) for mark in self.marks))


def picture(title: str, width: int, height: int, *parts: Markup) -> Markup:
    """The outermost element, with a white ground."""
    return element(
        "svg",
        element("rect", width=width, height=height, fill="white"),
        *parts,
        xmlns=NAMESPACE,
        viewBox=f"0 0 {width} {height}",
        width=width,
        height=height,
        role="img",
        aria_label=title,
        font_family="system-ui, sans-serif",
        font_size=_FONT_PX,
        fill=_TEXT,
    )


def swatch(mark: Mark) -> Markup:
    """A mark's look, for a legend that several charts share."""
    unit = Axis("", 0, 1)
    drawn = mark.sample().draw(Scale(unit, 0, _SWATCH_PX), Scale(unit, _FONT_PX, 0))
    return element("svg", drawn, width=_SWATCH_PX, height=_FONT_PX, overflow="visible", aria_hidden="true")


def _x_axis(x: Scale, y: Scale) -> Iterator[Markup]:
    length = x.end - x.start
    widest = max([1, *map(len, x.axis.ticks().values())])
    yield element("path", d=f"M{x.start} {y.start}H{x.end}", stroke=Colour.GREY)
    for value, label in x.axis.ticks(min(max(int(length / (CHARACTER_PX * widest + 8)), 2), 8)).items():
        at = float(x(value))
        yield element("path", d=f"M{at:.1f} {y.start}v4", stroke=Colour.GREY)
        yield element("text", label, x=at, y=y.start + 17, text_anchor="middle")
    yield _title(x, x=x.start + length / 2, y=y.start + 35)


def _y_axis(x: Scale, y: Scale) -> Iterator[Markup]:
    for value, label in y.axis.ticks().items():
        at = float(y(value))
        yield element("path", d=f"M{x.start} {at:.1f}H{x.end}", stroke=_GRID)
        yield element("text", label, x=x.start - 6, y=at + 4, text_anchor="end")
    yield _title(y, transform=f"translate(13 {(y.start + y.end) / 2}) rotate(-90)")


def _title(scale: Scale, **place: str | float) -> Markup:
    label = fitted(scale.axis.label, scale.length)
    return element("text", label, text_anchor="middle", fill=Colour.INK, **place)


def key(mark: Mark, x: Scale, top: float) -> Markup:
    """A row of the legend."""
    label = element("text", fitted(mark.label, x.length), x=_SWATCH_PX + 6, y=_FONT_PX - 2)
    return element("g", swatch(mark), label, transform=f"translate({x.start} {top})")


def fitted(text: str, room_px: float) -> str:
    """Shortened in the middle, so that the unit at the end stays."""
    half = int(room_px / CHARACTER_PX / 2)
    return text if len(text) <= 2 * half + 1 else f"{text[:half]}…{text[-half:]}"
