"""Numbers as the report writes them."""

from controller.run import Run

UNKNOWN = "–"


def number(value: float | None, digits: int = 5) -> str:
    if value is None:
        return UNKNOWN
    text = f"{value + 0.0:.{digits}g}"
    return (f"{float(text):.0f}" if "e+" in text and abs(value) < 1e9 else text).replace("-", "−")


def quantity(run: Run, name: str, value: float | None, digits: int = 5) -> str:
    return UNKNOWN if value is None else with_unit(run, name, number(value, digits))


def with_unit(run: Run, name: str, text: str) -> str:
    return f"{text}\N{NO-BREAK SPACE}{unit}" if (unit := run.units.get(name)) else text


def clock(time_s: float) -> str:
    """Hours, minutes and seconds."""
    minutes, seconds = divmod(round(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
