"""Small SVG charts that need no style sheet, script or font file: for a page, or as files of their own."""

from dynotune.charts.chart import Chart, swatch
from dynotune.charts.marks import Band, Colour, Dots, Line, Mark, Rule
from dynotune.charts.scales import Axis

__all__ = ["Axis", "Band", "Chart", "Colour", "Dots", "Line", "Mark", "Rule", "swatch"]
