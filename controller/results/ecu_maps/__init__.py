"""A calibration brought onto the ECU's own axes, and what the ECU will make of it."""

from controller.results.ecu_maps.cells import maps_of, nodes_without_cells
from controller.results.ecu_maps.fitted import EcuMaps

__all__ = ["EcuMaps", "maps_of", "nodes_without_cells"]
