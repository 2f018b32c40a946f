"""Whatever the manual points to is there."""

import posixpath
import re

import pytest

from tests.support import manual
from tests.support.cli import CHECKOUT

SOURCE_PATH = r"(benchmarks|controller|deploy|drivers|dynotune|policies|simulators|tests)/[\w./@-]*"


def targets(page):
    """The file and the anchor of each link."""
    for link in manual.links(page):
        path, _, anchor = link.partition("#")
        yield posixpath.normpath(posixpath.join(posixpath.dirname(page), path)) if path else page, anchor


@pytest.mark.parametrize("page", manual.PAGES)
def test_every_link_and_anchor_resolves(page):
    broken = [
        f"{path}#{anchor}"
        for path, anchor in targets(page)
        if not (CHECKOUT / path).exists() or (anchor and anchor not in manual.anchors(path))
    ]
    assert broken == []


@pytest.mark.parametrize("page", manual.PAGES)
def test_every_file_and_benchmark_that_is_named_exists(page):
    scripts = [text for language, text in manual.blocks(page) if language == "sh"]
    words = " ".join([*manual.code_spans(page), *scripts]).split()
    paths = [
        word for word in words if re.fullmatch(SOURCE_PATH, word) and word != "dynotune/probe"
    ]  # a topic
    modules = (word.replace(".", "/") for word in words if word.startswith("benchmarks."))
    paths += [f"{it}/__main__.py" if (CHECKOUT / it).is_dir() else f"{it}.py" for it in modules]
    assert [path for path in paths if not (CHECKOUT / path).exists()] == []


def test_the_readme_leads_to_every_page_within_two_links():
    near = {path for path, _ in targets(manual.README)} & set(manual.PAGES)
    further = {path for page in near for path, _ in targets(page)}
    assert set(manual.PAGES) - near - further == {manual.README}


def test_the_architecture_names_every_folder_of_the_packages():
    named = manual.code_spans("docs/architecture.md")
    folders = [
        path.parent.relative_to(CHECKOUT / package).as_posix()
        for package in ("controller", "drivers", "dynotune", "policies", "simulators")
        for path in (CHECKOUT / package).glob("*/__init__.py")
    ]
    assert [it for it in folders if not any(span.endswith(f"{it}/") for span in named)] == []
