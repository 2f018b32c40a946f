"""The report as a reader sees it."""

import html
import re

import numpy as np

from dynotune.presenting.report import write_report


def text_of(folder):
    """The report's words, with a bar after each cell."""
    page = write_report(folder).read_text(encoding="utf-8")
    page = re.sub(r"<(script|head)\b.*?</\1>", "", page, flags=re.DOTALL)
    assert not re.search(r"nan|\binf\b", page)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page.replace("</td>", " | "))).split())


class Explorer:
    """The explorer of a folder's report, on a Playwright page that is tall enough for all its rows."""

    def __init__(self, page, folder, width=1300, height=1200):
        self.page = page
        page.set_viewport_size({"width": width, "height": height})
        page.goto(f"{(folder / 'report.html').as_uri()}#explorer")
        self.wait()

    def wait(self):
        """Until the curves are final. Return what it says of the setting."""
        self.page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
        self.page.locator('.sheet[aria-busy="false"]').wait_for()
        return self.page.locator(".standing").inner_text()

    def type(self, **settings):
        for name, value in settings.items():
            field = self.page.get_by_role("textbox", name=re.compile(rf"^{name}\b"))
            field.press("ControlOrMeta+a")
            field.press_sequentially(str(value))
            field.press("Enter")
        return self.wait()

    def prediction(self, channel):
        """The interval's lower end, the median, and the upper end."""
        readout = self.page.locator(f'.readout:has(b[title="{channel}"])')
        return [float(it) for it in readout.get_attribute("data-prediction").split()]

    def curve(self, channel, actuator):
        """As it is drawn: its places from 0 to 1, its values, and the height of its scale."""
        box = self.page.get_by_label(f"Effect of {actuator} on {channel}", exact=True)
        low, high = map(float, box.get_attribute("data-scale").split())
        across, down = np.array(box.locator(".median").get_attribute("d")[1:].split(), float).reshape(-1, 2).T
        return across / 100, high - down / 100 * (high - low), high - low
