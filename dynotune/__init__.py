"""Hardware-in-the-loop engine calibration. Only what this package exports is public Python API."""

__all__: list[str] = []
