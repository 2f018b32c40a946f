"""Ways round a map's cells that change the slow conditions as seldom as they can."""

from collections.abc import Collection, Iterable, Sequence

from policies.problem import MapGrid


def tour(grid: MapGrid, cells: Collection[int], start: Sequence[int], *, winding: bool = True) -> list[int]:
    """Line by line: if `winding`, each from where the last ended, and else from the start's position."""
    position = list(start)

    def through(cells: Collection[int], axis: int) -> list[int]:
        if axis == len(position):
            return list(cells)
        order, is_last = [], axis == len(position) - 1
        for value in _outward({grid.cells[it].place[axis] for it in cells}, position[axis]):
            order += through([it for it in cells if grid.cells[it].place[axis] == value], axis + 1)
            position[axis] = value if winding or not is_last else position[axis]
        return order

    return through(cells, 0) if cells else []


def _outward(values: Iterable[int], start: int) -> list[int]:
    """To the nearer end, then back and on to the other. So each is next to one that came before it."""
    ordered = sorted(values)
    if ordered[-1] - start < start - ordered[0]:
        return [-it for it in _outward([-it for it in ordered], -start)]
    return [it for it in reversed(ordered) if it <= start] + [it for it in ordered if it > start]
