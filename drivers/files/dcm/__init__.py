"""An ECU's scalars, curves and maps, and the DCM files in which calibration tools exchange them."""

from drivers.files.dcm.parameter import Axis, Parameter
from drivers.files.dcm.reading import DcmError, DcmFile
from drivers.files.dcm.writing import dcm_text, identifiers

__all__ = ["Axis", "DcmError", "DcmFile", "Parameter", "dcm_text", "identifiers"]
