"""The console in headless Chromium."""

import re
import shutil
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from .waiting import wait_for

_OPEN = ("sent", "accepted")
_REFUSED = re.compile("WebSocket connection to|Failed to load resource: net::")
_FLAGS = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)
DESKTOP = {"viewport": {"width": 1280, "height": 760}}
PHONE = {"viewport": {"width": 390, "height": 780}, "has_touch": True, "is_mobile": True}


@contextmanager
def chromium():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    assert program, "Chromium is not installed; `make test` installs it"
    expect.set_options(timeout=90_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_FLAGS, timeout=120_000)
        try:
            yield browser
        finally:
            browser.close()


class Tab:
    """Use in a ``with``. It keeps the errors that the page logs, and the addresses it asks for."""

    def __init__(self, browser, url, device=DESKTOP, **options):
        self.page = page = browser.new_context(**device, **options).new_page()
        self.errors, self.requests = [], []
        page.set_default_timeout(90_000)
        page.on("pageerror", lambda error: self.errors.append(error.stack or str(error)))
        page.on("console", lambda m: m.type == "error" and self.errors.append(m.text))
        page.on("request", lambda request: self.requests.append(request.url))
        page.goto(url)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.page.context.close()
        print(*self.errors, sep="\n")

    def __getitem__(self, selector):
        return self.page.locator(selector)

    @property
    def faults(self):
        """The errors, but for the browser's own notes of connections that an absent hub refused."""
        return [error for error in self.errors if not _REFUSED.match(error)]

    def read(self, expression):
        """JavaScript, with the page's ``app`` in scope."""
        return self.page.evaluate(f"import('./static/main.js').then(({{ app }}) => {expression})")

    def wait_for(self, condition):
        """Asking less often leaves the page time to work."""
        return wait_for(lambda: self.page.wait_for_timeout(50) or condition())

    def until(self, expression):
        return self.wait_for(lambda: self.read(expression))

    def until_map(self):
        self.until(
            "app.site.live && !app.stage.scene.loading && app.stage.scene.parts.some(p => p.sheet)"
        )

    def row(self, robot):
        return self[f'[data-robot="{robot}"]']

    def order(self, act, *statuses):
        """Do what gives a command, and wait for one of these statuses. Returns the command."""
        latest = "[...app.site.tables.command].at(-1) ?? [null, {}]"
        self.until("app.site.live")
        before = self.read(latest)[0]
        act()

        def settled():
            name, command = self.read(latest)
            status = name != before and command["status"]
            return status and (status in statuses or status not in _OPEN) and command

        command = self.wait_for(settled)
        assert command["status"] in statuses, command
        return command

    def pixel(self, x, y):
        """Where on the page a point of the view is."""
        u, v = self.read(f"(app.refresh(), app.stage.camera.toScreen([{x}, {y}]))")
        box = self["#map"].bounding_box()
        return box["x"] + u, box["y"] + v
