"""Chromium, for pages that are opened from a file."""

import contextlib

from playwright.sync_api import sync_playwright

from .services import require_program

OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextlib.contextmanager
def chromium():
    path = require_program("chromium", "chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFFLINE)


@contextlib.contextmanager
def opened(browser, path, **options):
    """The page, which may neither raise an error nor ask for another file."""
    page = browser.new_page(**{"viewport": {"width": 1400, "height": 900}} | options)
    page.set_default_timeout(90_000)
    problems, requests = [], []
    page.on("pageerror", lambda error: problems.append(error.stack))
    page.on("console", lambda said: said.type == "error" and problems.append(said.text))
    page.on("request", lambda request: requests.append(request.url))
    try:
        page.goto(path.as_uri())
        yield page
    finally:
        page.close()
        assert not problems
    assert requests == [path.as_uri()]
