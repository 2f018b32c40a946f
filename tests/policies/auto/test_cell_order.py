import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from policies.auto.maps.cell_order import tour
from policies.problem import Cell, MapGrid


def grid(lines, positions):
    places = [(line, position) for line in range(lines) for position in range(positions)]
    return MapGrid(tuple(Cell({}, it, np.zeros(1), ()) for it in places), np.ones(1), (0, 0))


def test_a_tour_from_a_corner_winds_from_neighbour_to_neighbour():
    assert tour(grid(3, 3), range(9), (2, 2)) == [8, 7, 6, 3, 4, 5, 2, 1, 0]
    assert tour(grid(2, 3), range(6), (0, 0), winding=False) == [0, 1, 2, 3, 4, 5]


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.sets(st.integers(0, 34), min_size=1), st.tuples(st.integers(0, 6), st.integers(0, 4)))
def test_a_tour_visits_each_cell_once_and_each_line_once(cells, start):
    order = tour(grid(7, 5), cells, start)
    assert sorted(order) == sorted(cells)
    lines = [it // 5 for it in order]
    assert np.count_nonzero(np.diff(lines)) == len(set(lines)) - 1
