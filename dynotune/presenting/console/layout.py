"""Plain text in sections and columns."""

from collections.abc import Mapping, Sequence

Rows = Sequence[Sequence[str]]


def in_sections(title: str, sections: Mapping[str, Rows]) -> str:
    return "\n\n".join([title, *(f"{heading}:\n{table(rows)}" for heading, rows in sections.items() if rows)])


def table(rows: Rows) -> str:
    """Rows of equal length, indented and in columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(f"  {'  '.join(map(str.ljust, row, widths))}".rstrip() for row in rows)
