"""Ways round a map's cells that change the slow condition as seldom as they can."""

from collections.abc import Collection, Iterable

from policies.problem import MapGrid


def tour(grid: MapGrid, cells: Collection[int], start: tuple[int, int], *, winding: bool = True) -> list[int]:
    """Line by line: if `winding`, each from where the last ended, and else from the start's position."""
    at = {grid.cells[index].place: index for index in cells}
    order, position = [], start[1]
    for line in _outward({place[0] for place in at}, start[0]):
        positions = _outward([place[1] for place in at if place[0] == line], position)
        order += [at[line, it] for it in positions]
        position = positions[-1] if winding else position
    return order


def _outward(values: Iterable[int], start: int) -> list[int]:
    """To the nearer end, then back and on to the other. So each is next to one that came before it."""
    ordered = sorted(values)
    if ordered[-1] - start < start - ordered[0]:
        return [-it for it in _outward([-it for it in ordered], -start)]
    return [it for it in reversed(ordered) if it <= start] + [it for it in ordered if it > start]
