"""A run as one HTML file that opens offline."""

from datetime import UTC, datetime
from pathlib import Path

import jinja2

from controller.results.run import open_run
from dynotune.saving import save

__all__ = ["write_report"]


def write_report(folder: Path, out: Path | None = None) -> Path:
    """Write the report of a run folder, by default into it, and return its path. Raises `InputError`."""
    from dynotune.report.sections import sections_of  # Slow, and the operator's page needs only `wording`.

    run = open_run(folder)
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = pages.get_template("page.html").render(
        run=run,
        written=datetime.now(UTC),
        sections=sections_of(run),
    )
    path = out or folder / "report.html"
    save(path, page.encode(errors="replace"))
    return path
