"""Text files that users take for a table or a DCM, and that are neither."""

import contextlib
import re
from collections.abc import Iterator

from drivers.files.errors import InputError

_KINDS = {
    rb"<.*<MSRSW\b": "an ASAM CDFX or PaCo file",
    rb"<.*(tableData|:curveData)\b": "a TunerStudio table",
    rb"<.*<msq\b": "a TunerStudio tune (MSQ)",
    rb"<.*XDFFORMAT\b": "a TunerPro definition (XDF)",
    rb"<.*office:spreadsheet": "a workbook in the XML of Excel 2003",
    rb"<(.*<)?(!DOCTYPE html|html|table)\b": "an HTML page",
    rb"<[?!a-z]": "an XML file",
    rb"\{\s*\"|\[\s*[{\[]": "a JSON file",
    rb".*(ASAP2_VERSION|/begin\s+PROJECT)\b": "an ECU's description (A2L), which holds no values",
    rb"(:[0-9A-F]{10,}\s+){2}": "an Intel HEX image",
    rb"(S[0-9][0-9A-F]{8,}\s+){2}": "a Motorola S-record image",
    rb"CALIBRATION VALUES V[0-9]": "an ASAM CVX file",
    rb"CANape PAR V[0-9]": "a CANape parameter file (PAR)",
    rb"(%[^\n]*\n\s*)*[\w.]+\s*=\s*\[": "a MATLAB script",
}


class OtherFormat(InputError):
    """The file is of a kind that is not read."""


@contextlib.contextmanager
def naming_other_formats(start: bytes) -> Iterator[None]:
    """If the reading fails, say what the file is. A table may have any preamble, so it is tried first."""
    try:
        yield
    except InputError as error:
        plain = re.sub(rb"[\0\x80-\xff]", b"", start).lstrip()  # The marks are ASCII, in any encoding.
        for mark, kind in _KINDS.items():
            if re.match(mark, plain, re.DOTALL | re.IGNORECASE):
                raise OtherFormat(f"it is {kind}; export the values as CSV") from error
        raise
