"""Small SVG charts that need no style sheet, script or font file: for a page, or as files of their own."""

from dynotune.presenting.charts.chart import Chart, swatch
from dynotune.presenting.charts.heat_map import Headings, HeatMap, Tile
from dynotune.presenting.charts.marks import Band, Colour, Dots, Line, Mark, Rule, Sample, Shape, Spots
from dynotune.presenting.charts.scales import Axis

Picture = Chart | HeatMap

__all__ = [
    "Axis",
    "Band",
    "Chart",
    "Colour",
    "Dots",
    "Headings",
    "HeatMap",
    "Line",
    "Mark",
    "Picture",
    "Rule",
    "Sample",
    "Shape",
    "Spots",
    "Tile",
    "swatch",
]
