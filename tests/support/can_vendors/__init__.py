"""The vendors' libraries under python-can's own classes, faked on one simulated bus.

Each fake has the functions that python-can calls, with the codes of its headers. None is a vendor's code.
"""

from tests.support.can_vendors import gs_usb, ixxat, kvaser, peak, socketcan, vector
from tests.support.can_vendors.wire import NOTICE, Frame, Wire

__all__ = ["NOTICE", "VENDORS", "Frame", "Wire"]

VENDORS = {
    "socketcan": socketcan,
    "pcan": peak,
    "vector": vector,
    "kvaser": kvaser,
    "ixxat": ixxat,
    "gs_usb": gs_usb,
}
"""Each has a `CHANNEL`, and `install(monkeypatch, wire)`."""
