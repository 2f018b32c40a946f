"""A run as one HTML file that opens offline."""

import base64
import hashlib
from datetime import UTC, datetime
from pathlib import Path

from markupsafe import Markup

from controller.results.run import open_run
from dynotune.presenting.templating import templates_of
from dynotune.saving import save

__all__ = ["write_report"]

_SCRIPTS = (
    "../views/typed_number.js",
    "page.js",
    *(f"explorer/{it}.js" for it in ("model", "rules", "curve", "controls", "explorer")),
)
"""They make up one module. The page lets no other script run."""


def write_report(folder: Path, out: Path | None = None) -> Path:
    """Write the report of a run folder, by default into it, and return its path. Raises `InputError`."""
    # Slow, and the operator's page needs only `wording`.
    from dynotune.presenting.report.opening import Opening
    from dynotune.presenting.report.sections import sections_of

    run = open_run(folder)
    pages = templates_of(__name__)
    sections = sections_of(run)
    script = "".join(Path(__file__).parent.joinpath(it).read_text(encoding="utf-8") for it in _SCRIPTS)
    page = pages.get_template("page.html").render(
        run=run,
        written=datetime.now(UTC),
        sections=sections,
        opening=Opening.of(sections),
        script=Markup(script),
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    path = out or folder / "report.html"
    save(path, page.encode(errors="replace"))
    return path
