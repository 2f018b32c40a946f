"""A calibration brought onto the ECU's own axes, and what the ECU will make of it."""

from dynotune.ecu_maps.cells import maps_of, nodes_without_cells
from dynotune.ecu_maps.checking import describe_changes, describe_doubts, list_changes
from dynotune.ecu_maps.fitted import EcuMaps

__all__ = ["EcuMaps", "describe_changes", "describe_doubts", "list_changes", "maps_of", "nodes_without_cells"]
