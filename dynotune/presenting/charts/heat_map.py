"""A grid of numbers, each on a shade that shows its size."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from markupsafe import Markup

from dynotune.presenting.charts.chart import CHARACTER_PX, ROW_PX, fitted, key, picture
from dynotune.presenting.charts.marks import Band, Colour, Hatch, Mark, Sample, Spots
from dynotune.presenting.charts.scales import Axis, Scale
from dynotune.presenting.charts.svg import element

_ROOMY = 12
"""With more columns or rows than this, the tiles are packed tightly."""
_LEAST_WIDTH_PX, _TOP_PX, _FOOT_PX = 310, 24, 40
_PALEST, _DARKEST = 0.06, 0.6
"""Opacities. Dark text can be read on all of them, in colour and in grey."""
BLANK = "#f5f7f9"


@dataclass(frozen=True)
class Headings:
    """The columns from the left, or the rows from the bottom."""

    label: str
    texts: Sequence[str]


@dataclass(frozen=True)
class Tile:
    value: float | None = None
    tentative: bool = False
    """Whether the value is set in brackets."""
    hatched: bool = False
    """Whether the lack of a value is final."""
    flag: Band | None = None
    """If it is to stand out: its colour, and what that means."""
    changed: bool = False
    """Whether it has a thin frame, and a bold value."""


@dataclass(frozen=True)
class HeatMap:
    """It grows with its grid, so that the numbers keep their size."""

    title: str
    x: Headings
    y: Headings
    tiles: Sequence[Tile]
    """Column by column."""
    hatched_label: str = ""
    colour: Colour = Colour.BLUE
    darker_is_less: bool = False
    digits: int = 4
    picked: int | None = None
    """The tile to draw a frame around."""
    span: tuple[float, float] | None = None
    """The values of the palest and the darkest shade, if several maps are to share them."""
    signed: bool = False
    """Whether the values are differences: blue above 0, and red below."""
    spots: Spots | None = None
    """In tiles from the lower left corner."""
    notes: Sequence[Sample] = ()
    """For the legend: what brackets, blanks and frames mean here."""

    @property
    def keys(self) -> dict[str, Mark]:
        marks: list[Mark | None] = [*self.notes, *(it.flag for it in self.tiles), self.spots]
        marks += [Hatch(self.hatched_label)] * any(it.hatched for it in self.tiles)
        return {it.label: it for it in marks if it}

    @property
    def width(self) -> int:
        return max(self._left + len(self.x.texts) * self._tile_width + 2, _LEAST_WIDTH_PX)

    def svg(self, *, legend: bool = True) -> Markup:
        """Fit both for a page and for a .svg file."""
        columns, rows = len(self.x.texts), len(self.y.texts)
        depth = max(rows * (16 if rows > _ROOMY else 28), 84 if self.y.label else 0)
        x = Scale(Axis(self.x.label, 0, columns), self._left, self.width - 2)
        y = Scale(Axis(self.y.label, 0, rows), _TOP_PX + depth, _TOP_PX)
        height, keys = int(y.start) + _FOOT_PX, list(self.keys.values()) if legend else []
        title = fitted(self.title, self.width)
        return picture(
            self.title,
            self.width,
            height + ROW_PX * len(keys),
            element("text", title, y=14, fill=Colour.INK, font_weight=600),
            *(mark.draw(x, y) for mark in self.keys.values() if isinstance(mark, Hatch)),
            element("g", *self._grid(x, y), text_anchor="middle", font_size=self._font_px),
            element("text", fitted(x.axis.label, x.length), x=x.middle, y=height - 7, text_anchor="middle"),
            element(
                "text",
                fitted(y.axis.label, depth + 2 * _TOP_PX),
                transform=f"translate(11 {y.middle}) rotate(-90)",
                text_anchor="middle",
            ),
            *(key(mark, x, height + ROW_PX * row) for row, mark in enumerate(keys)),
        )

    def _grid(self, x: Scale, y: Scale) -> Iterator[Markup]:
        across, up = (x(range(len(self.x.texts) + 1)).tolist(), y(range(len(self.y.texts) + 1)).tolist())
        width, height, drop = across[1] - across[0], up[0] - up[1], self._font_px / 3
        for left, text in zip(across, self.x.texts, strict=False):
            yield element("text", text, x=left + width / 2, y=y.start + 15)
        for bottom, text in zip(up, self.y.texts, strict=False):
            yield element("text", text, x=x.start - 5, y=bottom - height / 2 + drop, text_anchor="end")
        corners = list(zip(itertools.product(across[:-1], up[1:]), self.tiles, self._texts, strict=True))
        for (left, top), tile, _ in corners:
            box = f"M{left:.1f} {top:.1f}h{width:.1f}v{height:.1f}h{-width:.1f}z"
            yield element("path", d=box, fill=self._fill(tile), stroke="white")
            if tile.changed:
                inside = {"x": left + 1, "y": top + 1, "width": width - 2, "height": height - 2}
                yield element("rect", fill="none", stroke=Colour.INK, stroke_width=0.8, **inside)
        if self.spots:
            yield self.spots.draw(x, y)
        for (left, top), tile, text in corners:
            if text:
                middle = {"x": left + width / 2, "y": top + height / 2 + drop}
                bold = {"font_weight": 600} if tile.changed else {}
                yield element("text", text, fill=Colour.INK, **middle, **bold)
        if self.picked is not None:
            column, row = divmod(self.picked, len(self.y.texts))
            frame = {"x": across[column], "y": up[row + 1], "width": width, "height": height}
            yield element("rect", fill="none", stroke=Colour.INK, stroke_width=3, **frame)

    def _fill(self, tile: Tile) -> str:
        low, high = self._range
        if tile.flag:
            colour, opacity = tile.flag.colour, tile.flag.opacity
        elif tile.value is None:
            return "none" if tile.hatched else BLANK
        elif self.signed:
            colour = Colour.RED if tile.value < 0 else Colour.BLUE
            opacity = _PALEST + (_DARKEST - _PALEST) * abs(tile.value) / (max(-low, high) or 1.0)
        else:
            share = (tile.value / 2 - low / 2) / (high / 2 - low / 2) if high / 2 > low / 2 else 0.5
            colour = self.colour
            opacity = _PALEST + (_DARKEST - _PALEST) * (1 - share if self.darker_is_less else share)
        # Mixed with white here, since the hatching lies beneath.
        return "#" + bytes(round(255 + opacity * (it - 255)) for it in bytes.fromhex(colour[1:])).hex()

    @cached_property
    def _range(self) -> tuple[float, float]:
        values = [it.value for it in self.tiles if it.value is not None]
        return self.span or (min(values, default=0.0), max(values, default=0.0))

    @cached_property
    def _texts(self) -> list[str]:
        """With as many decimals in each, and a digit less where room is short."""
        digits = max(self.digits - (len(self.x.texts) > _ROOMY), 3)
        size = max(map(abs, self._range)) or 1.0
        decimals = max(digits - 1 - math.floor(math.log10(size)), 0)
        style = "+" * self.signed + (f"z.{decimals}f" if 1e-2 <= size < 1e6 else f"z.{digits}g")
        texts = ("" if it.value is None else format(it.value, style).replace("-", "−") for it in self.tiles)
        return [f"({text})" if it.tentative else text for it, text in zip(self.tiles, texts, strict=True)]

    @property
    def _font_px(self) -> int:
        return 10 if max(len(self.x.texts), len(self.y.texts)) > _ROOMY else 12

    @property
    def _tile_width(self) -> int:
        per_character = (0.7 if any(it.changed for it in self.tiles) else 0.62) * self._font_px
        return math.ceil(per_character * max(map(len, [*self._texts, *self.x.texts]))) + 4

    @property
    def _left(self) -> int:
        return 24 + CHARACTER_PX * max(map(len, self.y.texts))
