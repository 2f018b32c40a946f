"""The report as a reader sees it."""

import html
import re

from dynotune.report import write_report


def text_of(folder):
    """The report's words, with a bar after each cell."""
    page = write_report(folder).read_text(encoding="utf-8")
    page = re.sub(r"<(script|head)\b.*?</\1>", "", page, flags=re.DOTALL)
    assert not re.search(r"nan|\binf\b", page)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page.replace("</td>", " | "))).split())
