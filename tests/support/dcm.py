"""Another project's DCM reader, as an oracle."""

from unittest import mock

with mock.patch("logging.basicConfig"):  # It would set the root logger to DEBUG.
    from dcmReader import dcm_reader


def read_with_dcmreader(path):
    reader = dcm_reader.DcmReader()
    with mock.patch.object(dcm_reader, "logger") as logger:
        reader.read(str(path))
    assert not logger.warning.called  # It only logs a wrong size or an unknown line.
    assert not logger.error.called
    return reader
