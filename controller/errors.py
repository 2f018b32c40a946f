"""The ways in which a campaign ends early. Those of a bench are in `drivers.bench`."""


class Refusal(Exception):
    """The guard will not let these setpoints through."""


class Halt(Exception):
    """The campaign cannot go on, and trying again would not help."""

    def __init__(self, reason: str, limit: str = "") -> None:
        super().__init__(reason)
        self.limit = limit
        """The channel whose limit is the cause, if one is."""


class PointCutShort(Exception):
    """The point in hand is void, and is to be measured again. The bench is sound, and stays where it is."""

    def __init__(self, reason: str, *, is_fault: bool = False) -> None:
        super().__init__(reason)
        self.is_fault = is_fault


class Interrupted(Exception):
    """The operator or the system asked for a stop."""
