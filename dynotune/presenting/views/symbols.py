"""What each symbol means, in every chart. No two share a shape, so they hold in grey too."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from dynotune.presenting.charts import Colour, Dots, Shape


@dataclass(frozen=True)
class Symbol:
    label: str
    colour: Colour
    shape: Shape

    def at(self, x: ArrayLike, y: ArrayLike) -> Dots:
        return Dots(x, y, self.label, self.colour, self.shape)


FEASIBLE = Symbol("Feasible", Colour.BLUE, "dot")
NOT_FEASIBLE = Symbol("Not feasible", Colour.GREY, "ring")
RESULT = Symbol("Result", Colour.INK, "diamond")
ON_FRONT = Symbol("On the front", Colour.GREEN, "box")
BASE = Symbol("The base", Colour.BLUE, "square")
MEASURED_AGAIN = Symbol("Measured again", Colour.INK, "plus")
PREDICTED = Symbol("Predicted, not measured", Colour.AMBER, "star")
OUTLIER = Symbol("Outlier (at the edge, if beyond it)", Colour.AMBER, "triangle")
AT_LIMIT = Symbol("Ended at a limit (no value)", Colour.RED, "cross")
NOT_REACHED = Symbol("Not reached (no value)", Colour.RED, "dash")
AFTER_PAUSE = Symbol("First after a pause", Colour.RED, "bar")
THIN_DATA = Symbol("Too little data", Colour.AMBER, "wedge")
