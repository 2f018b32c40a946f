"""A family of turbocharged common-rail diesel engines, as mean-value models."""

from simulators.diesel.diesel import Diesel

__all__ = ["Diesel"]
