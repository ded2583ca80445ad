"""Open a page in headless Chromium, as a colleague who was sent the file would."""

import os
import shutil
from pathlib import Path

import pytest

WIDTHS_PX = (1280, 390)
_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
_BROKEN_IMAGES = """async () => {
    const broken = [];
    for (const image of document.images) await image.decode().catch(() => broken.push(image.src.slice(0, 200)));
    return broken;
}"""
_OVERHANG_PX = "document.documentElement.scrollWidth - document.documentElement.clientWidth"


def _missing(what):
    # In CI a skip would look like a pass.
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"The browser test needs {what}.")


def _problems(browser, url, width_px):
    found = []

    def requested(request):
        if request.url != url and not request.url.startswith("data:"):
            found.append(f"request for {request.url}")

    # Offline, so that a faulty page's requests are seen but never sent.
    page = browser.new_page(viewport={"width": width_px, "height": 844}, offline=True)
    page.on("console", lambda message: message.type == "error" and found.append(f"console error: {message.text}"))
    page.on("pageerror", lambda error: found.append(f"page error: {error}"))
    page.on("request", requested)
    page.goto(url)
    found += [f"image not decoded: {source}" for source in page.evaluate(_BROKEN_IMAGES)]
    if (overhang_px := page.evaluate(_OVERHANG_PX)) > 0:
        found.append(f"scrolls sideways by {overhang_px} px")
    page.close()
    return [f"at {width_px} px: {problem}" for problem in found]


def assert_renders(path):
    """At desktop and phone width: no error, no request for anything else, no broken image, no sideways scroll."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or _missing("chromium on PATH")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        _missing("the playwright package")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=_QUIET)
        url = Path(path).resolve().as_uri()
        problems = [problem for width_px in WIDTHS_PX for problem in _problems(browser, url, width_px)]
        browser.close()
    assert not problems, "\n".join(problems)
