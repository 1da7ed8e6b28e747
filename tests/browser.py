"""Chromium, for the tests and the benchmark of the page."""

import shutil
from contextlib import closing, contextmanager

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    flags = [*_QUIET, "--disable-gpu", "--disable-quic", "--no-first-run"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        with closing(browser):
            yield browser


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def reach_a_beam(page):
    """As a newcomer would, by the one button that stands out. Gives the gain that is shown."""
    for label in ("Calibrate", "Next: beamform"):
        page.locator("button.primary", has_text=label).click()
    return float(page.locator(".gain").inner_text().split()[0].replace("−", "-"))
