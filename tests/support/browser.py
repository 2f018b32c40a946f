"""A headless Chromium. A test module imports both fixtures, and asks for `tab`."""

from dataclasses import dataclass, field

import pytest

from tests.support.programs import find_program, require_program

# Without these, Chromium calls home as it starts.
QUIET_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PATIENCE_MS = 120_000


@dataclass
class Tab:
    """A Playwright page, with all that it has asked for and complained of."""

    page: object
    requests: list = field(default_factory=list)
    errors: list = field(default_factory=list)
    """Console errors, uncaught exceptions and dialogs."""


@pytest.fixture(scope="module")  # Playwright holds the thread's event loop, which other modules need.
def browser():
    program = find_program("chromium-headless-shell") or require_program("chromium")  # The first is lighter.
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=program, args=QUIET_FLAGS, timeout=PATIENCE_MS)
        yield chromium
        chromium.close()


@pytest.fixture
def tab(browser):
    page = browser.new_page()
    page.set_default_timeout(PATIENCE_MS)
    tab = Tab(page)

    def on_dialog(dialog):
        tab.errors.append(f"dialog: {dialog.message}")
        dialog.dismiss()

    page.on("request", lambda request: tab.requests.append(request.url))
    page.on("console", lambda message: message.type == "error" and tab.errors.append(message.text))
    page.on("pageerror", lambda error: tab.errors.append(str(error)))
    page.on("dialog", on_dialog)
    yield tab
    page.close()
