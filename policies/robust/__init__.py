"""The worst cost within a tolerance, against that tolerance. Arrays in, arrays out."""
