import shutil

import pytest
from playwright.sync_api import Error, sync_playwright

from tests.helpers import lacking


@pytest.fixture
def page():
    """A headless Chromium tab that reaches only files and loopback. `strays` lists its other requests."""
    with sync_playwright() as playwright:
        try:
            browser = playwright.chromium.launch(
                executable_path=shutil.which("chromium") or shutil.which("chromium-browser")
            )
        except Error:
            lacking("no Chromium was found: install it, or run `playwright install chromium`")
        tab = browser.new_page(viewport={"width": 1500, "height": 1100})
        tab.strays = []

        def guard(route):
            if route.request.url.startswith(("file:", "http://127.0.0.1:")):
                return route.continue_()
            tab.strays.append(route.request.url)
            return route.abort()

        tab.route("**/*", guard)
        yield tab
        browser.close()
