"""Reads an ECU's description (ASAM MCD-2 MC): where each value lies in its memory, and what it means."""

from drivers.files.a2l.coding import Address, Coding, Scalar
from drivers.files.a2l.description import Description
from drivers.files.a2l.layouts import Lookup, Placed
from drivers.files.a2l.syntax import A2lError

__all__ = ["A2lError", "Address", "Coding", "Description", "Lookup", "Placed", "Scalar"]
