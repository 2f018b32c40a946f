"""The README and the pages under docs/, as a Markdown renderer reads them."""

import re
import shlex
from functools import cache

from markdown_it import MarkdownIt

from tests.support.cli import CHECKOUT

README = "README.md"
PAGES = [README, *sorted(path.relative_to(CHECKOUT).as_posix() for path in CHECKOUT.glob("docs/**/*.md"))]


@cache
def _tokens(page):
    return MarkdownIt().enable("table").parse((CHECKOUT / page).read_text("utf-8"))


def _inline(page):
    return [child for token in _tokens(page) for child in token.children or ()]


def blocks(page):
    """The language and the text of each code block, in order."""
    return [(token.info, token.content) for token in _tokens(page) if token.type in ("fence", "code_block")]


def examples(language):
    """Each block of this language in the whole manual, by its page and its place among the page's blocks."""
    return {
        f"{page}:{number}": text
        for page in PAGES
        for number, (kind, text) in enumerate(blocks(page), 1)
        if kind == language
    }


def commands(script):
    """The words of each line of a shell block, less comments."""
    return [words for line in script.splitlines() if (words := shlex.split(line, comments=True))]


def code_spans(page):
    return [token.content for token in _inline(page) if token.type == "code_inline"]


def links(page):
    """The targets of links and pictures, but for those on the web."""
    targets = (token.attrs.get("href") or token.attrs.get("src") for token in _inline(page))
    return [target for target in targets if target and "://" not in target]


def anchors(page):
    """Those that GitHub gives the headings."""
    tokens = _tokens(page)
    titles = [tokens[place + 1].content for place, token in enumerate(tokens) if token.type == "heading_open"]
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}
