"""A comparison as one HTML file that opens offline, in the style of a run's report."""

from datetime import UTC, datetime
from pathlib import Path

from dynotune.desk.comparing.differences import Comparison
from dynotune.presenting import report
from dynotune.presenting.comparison import figures, tables
from dynotune.presenting.report.blocks import Block, Section, Text
from dynotune.presenting.templating import templates_of
from dynotune.saving import save

_MAPS = (
    "Each map is drawn as dynotune export would write it, so a cell without a calibration holds its base or "
    "its safe value. A channel's difference is in brackets if it is provisional or predicted."
)


def write_comparison(comparison: Comparison, path: Path) -> None:
    """Raises `InputError`."""
    pages = templates_of(__name__, report.__name__)
    page = pages.get_template("comparison.html").render(
        names=dict.fromkeys(it.run.campaign.name for it in comparison.outcomes),
        sections=_sections(comparison),
        written=datetime.now(UTC),
    )
    save(path, page.encode(errors="replace"))


def _sections(comparison: Comparison) -> list[Section]:
    results: list[Block] = [
        tables.runs_table(comparison),
        *(Text(it, "caution") for it in comparison.cautions),
        *tables.result_tables(comparison),
        Text(tables.ERRORS),
    ]
    maps = [*figures.label_blocks(comparison), *figures.channel_figures(comparison)]
    sections = (
        Section("Results", results, is_open=True),
        Section("Maps", [Text(_MAPS), *maps] if maps else [], is_open=True),
        Section(
            "Cell by cell",
            list(tables.map_tables(comparison)),
            "Each value and difference, with its error",
            is_open=not maps,
        ),
    )
    return [it for it in sections if it.blocks]
