"""A run for other programs, one format to a module."""

from dynotune.presenting.exports.dcm import as_dcm
from dynotune.presenting.exports.map_csv import map_as_csv
from dynotune.presenting.exports.mdf import as_mdf
from dynotune.presenting.exports.points_csv import as_csv
from dynotune.presenting.exports.run_json import as_json
from dynotune.presenting.exports.status import status_as_json, status_document

__all__ = ["as_csv", "as_dcm", "as_json", "as_mdf", "map_as_csv", "status_as_json", "status_document"]
